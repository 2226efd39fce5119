"""From the user's rows to patterns: which rows are used, their codes, and their covariates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError

from .._base import limits
from .._base.arrays import Array, distinct_values, sum_by
from .._base.notes import Note, listing, map_or_refuse_all
from .._base.patterns import Patterns
from .._specification.covariates import Covariates
from .._specification.items import Item
from .answers import Answers, decode_answers, duplicate_notes
from .collinear_items import collinearity_notes
from .numbers import Numbers, encoded, numeric_answers
from .rows import Rows

Column: TypeAlias = Answers | Numbers


class SampleGroups(NamedTuple):
    """Where the used rows stand, in a model with groups."""

    group: Array  # (used rows,)
    wave: Array  # (used rows,)
    labels: pd.Index  # of the groups

    @property
    def examples(self) -> Array:
        """A used row of each group, shape (groups,)."""
        return np.unique(self.group, return_index=True)[1]


@dataclass(frozen=True)
class Sample:
    """The data of a model."""

    patterns: Patterns
    design: Array  # (covariate patterns, columns) of `Covariates`, as the user gave them
    rows: Rows  # every row, used or not
    kept: Array  # (rows,) whether each is used
    pattern: Array  # (used rows,)
    frequencies: Array | None  # (used rows,)
    sample_weights: Array | None  # (used rows,) with a mean of one
    # The columns behind the design, (used rows,) each, for simulated data.
    columns: dict[Hashable, pd.Series] = field(default_factory=dict)
    # The frequencies of the rows that are not used, and then of those beyond the subset; None if
    # each is one respondent. A sampling design still counts them.
    unused_frequencies: Array | None = None
    groups: SampleGroups | None = None

    @property
    def n_groups(self) -> float | None:
        """The number of groups, counted by their frequencies; None for independent rows."""
        return (
            None if self.groups is None else float(self.row_frequencies[self.groups.examples].sum())
        )

    def by_unit(self, values: Array) -> Array:
        """`values` (patterns, ...) for each used row times its weight, summed within any groups."""
        weighted = (values[self.pattern].T * self.row_weights).T
        if self.groups is None:
            return weighted
        return sum_by(self.groups.group, len(self.groups.labels), weighted)

    @property
    def index(self) -> pd.Index:
        """The labels of every row, used or not."""
        return self.rows.index

    @property
    def row_frequencies(self) -> Array:
        """How many respondents each used row stands for, shape (used rows,)."""
        return np.ones(len(self.pattern)) if self.frequencies is None else self.frequencies

    @property
    def row_weights(self) -> Array:
        """Each used row's weight in the likelihood, shape (used rows,)."""
        return self.row_frequencies * (1 if self.sample_weights is None else self.sample_weights)

    def spread(self, values: Array) -> Array:
        """`values` (patterns, ...) for every row, NaN in those left out."""
        result = np.full((len(self.kept), *values.shape[1:]), np.nan)
        result[self.kept] = values[self.pattern]
        return result


class Selection:
    """The rows in use, and why the others are not."""

    def __init__(self, n_rows: int, missing: str) -> None:
        if not n_rows:
            raise ValueError("The data are empty: there are no rows to fit.")
        self.kept, self.policy = np.ones(n_rows, bool), missing
        self._left_out: list[str] = []
        self._refused: list[str] = []
        self._fiml_keeps_more = False

    def enforce_policy(self) -> None:
        """Under missing="raise", refuse every column that was found to have a missing value."""
        if self._refused:
            raise MissingDataError(
                f"There are missing values in {' and '.join(self._refused)}. Use "
                'missing="fiml" to keep every answer, or missing="drop" for complete rows.'
            )

    def drop(self, rows: Array, reason: str) -> None:
        """Leave out the mask `rows`."""
        count = int((rows & self.kept).sum())
        if count:
            self._left_out.append(f"{count:,} {reason}")
            self.kept = self.kept & ~rows
        if count and not self.kept.any():
            self.enforce_policy()
            raise ValueError(
                f"No rows are left to fit. Left out: {'; '.join(self._left_out)}. Check those "
                "columns" + (', or use missing="fiml".' if self._fiml_keeps_more else ".")
            )

    def _incomplete(self, missing: dict[Hashable, Array], role: str) -> list[Hashable]:
        """The columns with a missing value in a kept row."""
        labels = [label for label, rows in missing.items() if (rows & self.kept).any()]
        if labels and self.policy == "raise":
            self._refused.append(f"the {role} {listing(map(repr, labels), len(labels))}")
        return labels

    def drop_unanswered(self, answers: Sequence[Column], is_known: Array | None) -> None:
        """Apply the policy for missing answers. A row whose class `is_known` needs none."""
        missing = {a.label: rows for a in answers if (rows := a.missing()) is not None}
        if any(rows.all() for rows in missing.values()):
            encode(answers, self.kept, None)  # which refuses it, and whatever else is at fault
        if self._incomplete(missing, "item"):
            if len(missing) == len(answers):
                blank = np.logical_and.reduce(list(missing.values()))
                self.drop(blank if is_known is None else blank & ~is_known, "with no answers")
            if self.policy == "drop":
                incomplete = np.logical_or.reduce(list(missing.values()))
                self._fiml_keeps_more = bool((incomplete & self.kept).any())
                self.drop(incomplete, "with a missing answer")

    def drop_uncovered(self, missing: dict[Hashable, Array]) -> None:
        """Leave out the rows with a missing covariate."""
        labels = self._incomplete(missing, "covariate")
        if labels:
            rows = np.logical_or.reduce([missing[label] for label in labels])
            self.drop(rows, f"with a missing covariate ({listing(labels)})")

    def notes(self) -> list[Note]:
        """What the summary says of the rows left out."""
        if not self._left_out:
            return []
        count, total = int((~self.kept).sum()), len(self.kept)
        return [Note(f"{count:,} of {total:,} rows were left out: {'; '.join(self._left_out)}.")]


class Encoded(NamedTuple):
    """The items, and their answers in the used rows."""

    items: tuple[Item, ...]
    codes: Array  # (items, used rows)
    values: Array | None  # the same, as in `Patterns`
    notes: list[Note]

    def categorical(self) -> tuple[list[Item], Array]:
        """The categorical items with their codes."""
        numbers = [number for number, item in enumerate(self.items) if item.family is None]
        return [self.items[n] for n in numbers], self.codes if self.values is None else self.codes[
            numbers
        ]


def encode(answers: Sequence[Column], kept: Array, frequencies: Array | None) -> Encoded:
    """The columns `answers` in the rows `kept`."""
    limits.check(len(answers), limits.MAX_ITEMS, "Items", "Fit a subset of them.")
    rows = slice(None) if kept.all() else kept
    counts = np.ones(int(kept.sum())) if frequencies is None else frequencies
    codes, values = np.empty((len(answers), len(counts)), np.int8), None
    items, notes = [], []
    finished = map_or_refuse_all(lambda column: column.finish(rows, counts), answers)
    for number, (item, item_codes, item_notes) in enumerate(finished):
        column, codes[number] = answers[number], item_codes
        items.append(item)
        notes += item_notes
        if isinstance(column, Numbers) and item.family is not None:
            values = np.zeros(codes.shape) if values is None else values
            values[number] = encoded(item.family, column.values[rows])[1]
    if values is not None:
        notes += collinearity_notes(items, codes, values)
    result = Encoded(tuple(items), codes, values, notes)
    notes += duplicate_notes(*result.categorical(), counts)
    return result


def distinct_covariate_patterns(design: Array | None, n_rows: int) -> tuple[Array, Array, Array]:
    """The distinct rows of `design` (rows, k) or of a constant, their numbers, each row's place."""
    if design is None:
        return np.ones((1, 1)), np.zeros(1, np.intp), np.zeros(n_rows, np.intp)
    first, covariate_pattern = distinct_values(design.T)
    return design[first], first, covariate_pattern


def compress(
    codes: Array,
    covariate_patterns: Array,
    covariate_pattern: Array,
    weights: Array,
    covariates: Covariates,
    known: Array | None,
    values: Array | None,
) -> tuple[Patterns, Array]:
    """Rows as distinct patterns, and each row's pattern."""
    return Patterns(
        codes, covariate_pattern, weights, *covariates.transform(covariate_patterns), known, values
    ).compress()


def decoded(item: Item, rows: Patterns, number: int) -> pd.Categorical | Array:
    """The column of `item`, which has that `number`, for complete `rows`, in the user's terms."""
    if item.family is None:
        return decode_answers(item, rows.codes[number])
    values = numeric_answers(item, rows, number)
    return values.astype(np.int64) if item.family.is_count else values
