"""Reading data: the first time, when items and covariates are learnt, and again to predict."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy import EvalEnvironment, EvalFactor

from .._base.argument_types import Table
from .._base.arrays import Array
from .._base.notes import Note, one_of, suggestion
from .._specification.arguments import Arguments
from .._specification.covariates import Covariate, Covariates
from .._specification.formula import Factor, FormulaError, canonical, quoted, spell, syntax_tree
from .._specification.items import Item
from . import sample as samples
from .answers import Answers, encode_answers
from .covariates import describe
from .expressions import Design, Expression, Inputs, finite
from .rows import Rows
from .sample import Sample, Selection
from .tables import as_frame, column


@dataclass(frozen=True)
class Reader:
    """How to find a model's items and covariates in other data."""

    formula: str | None
    expressions: dict[int, Expression]  # by item; the others are columns
    design: Design | None  # None without a formula's right side
    exog_labels: tuple[Hashable, ...] = ()  # the columns of an `exog` passed as a table
    complete_rows: bool = False  # whether a row with a missing answer is left out
    unavailable: str = ""  # why a loaded formula cannot be evaluated, if it cannot

    def _check_available(self) -> None:
        if self.unavailable:
            raise ValueError(self.unavailable)

    def frame_of(self, data: Table, items: Sequence[Item]) -> pd.DataFrame:
        """New `data` as a DataFrame; an array's columns are the items, in order."""
        frame = as_frame(data, "data")
        if isinstance(data, np.ndarray | list) and self.formula is None:
            if frame.shape[1] != len(items):
                raise ValueError(f"data has {frame.shape[1]} columns, for {len(items)} items.")
            return frame.set_axis([item.label for item in items], axis=1)
        return frame

    def codes(self, frame: pd.DataFrame, items: Sequence[Item]) -> Array:
        """The answers in `frame`, shape (items, rows)."""
        self._check_available()
        codes = np.empty((len(items), len(frame)), np.int8)
        for number, item in enumerate(items):
            expression = self.expressions.get(number)
            # Simulated data hold an expression's values under its own name.
            if expression is None or item.label in frame.columns:
                codes[number] = encode_answers(item, column(frame, item.label, "item"))
            else:
                codes[number] = encode_answers(item, expression.evaluate(frame))
        return codes

    def matrix(self, frame: pd.DataFrame, exog: Table | None, covariates: Covariates) -> Array:
        """The membership design (rows, k) of `frame`, or `exog` if given; NaN where missing."""
        k = len(covariates.names)
        if exog is not None:
            table = as_frame(exog, "exog", "x")
            if all(label in table.columns for label in self.exog_labels or [None]):
                table = table[list(self.exog_labels)]
            if table.shape != (len(frame), k):
                raise ValueError(f"exog must have shape {(len(frame), k)}, not {table.shape}.")
            return finite(_numeric(table), covariates.names)
        self._check_available()
        if self.design is not None:
            return finite(self.design.matrix(frame, np.ones(len(frame), bool)), covariates.names)
        result = np.ones((len(frame), k))
        for number, label in enumerate(self.exog_labels):
            if number != covariates.intercept:
                if label not in frame.columns:
                    raise ValueError(
                        f"The covariate {label!r} is not in the data. Add it, or pass exog."
                    )
                result[:, [number]] = _numeric(column(frame, label, "covariate").to_frame())
        return finite(result, covariates.names)


@dataclass(frozen=True)
class Reading:
    """Everything that the data decide."""

    items: tuple[Item, ...]
    covariates: Covariates
    sample: Sample
    reader: Reader
    notes: list[Note]


def _numeric(table: pd.DataFrame) -> Array:
    """`table` as floats (rows, columns), with NaN where a value is missing."""
    result = np.empty(table.shape)
    for number, label in enumerate(table.columns):
        try:
            result[:, number] = table.iloc[:, number].to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise ValueError(
                f"The column {label!r} of exog is not numeric. Use from_formula, which codes "
                "categories, or pass dummies."
            ) from None
    return result


class _Source:
    """The steps that formulas and arrays share."""

    def __init__(self, rows: Rows, arguments: Arguments) -> None:
        self.rows = rows
        policy = one_of(arguments.missing, "missing", ("fiml", "drop", "raise"))
        self.selection = Selection(len(rows.frame), policy)
        self.frequencies = rows.weights(arguments.freq_weights, "freq_weights")
        self.sample_weights = rows.weights(arguments.sample_weights, "sample_weights")
        for weights in (self.frequencies, self.sample_weights):
            if weights is not None:
                self.selection.drop(weights == 0, "of weight zero")

    def finish(
        self,
        answers: list[Answers],
        design: Array | None,
        names: list[str],
        terms: list[Covariate],
        reader: Reader,
        notes: list[Note],
        sources: dict[Hashable, pd.Series] | None = None,
    ) -> Reading:
        """Encode and compress the rows that are kept.

        `design` is (rows, k), or None for an intercept alone; `sources` are the columns behind it.
        """
        if design is not None:
            self.selection.drop_uncovered(dict(zip(names, np.isnan(design).T, strict=True)))
            design = finite(design[self.selection.kept], names)
        kept = self.selection.kept
        frequencies = None if self.frequencies is None else self.frequencies[kept]
        items, codes, item_notes = samples.encode(answers, kept, frequencies)
        weights = np.ones(codes.shape[1]) if frequencies is None else frequencies
        sample_weights = None
        if self.sample_weights is not None:
            unscaled = self.sample_weights[kept]
            sample_weights = unscaled / np.average(unscaled, weights=weights)
            weights = weights * sample_weights
        profiles, first, profile = samples.distinct_profiles(design, len(weights))
        covariates = describe(profiles, np.bincount(profile, weights), names, terms)
        patterns, pattern = samples.compress(codes, profiles, profile, weights, covariates)
        index = self.rows.frame.index
        columns = {
            label: values[kept].iloc[first].reset_index(drop=True)
            for label, values in (sources or {}).items()
        }
        sample = Sample(
            patterns,
            profiles,
            index,
            kept,
            pattern,
            frequencies,
            sample_weights,
            columns,
            self.rows,
        )
        reader = replace(reader, complete_rows=self.selection.policy == "drop")
        all_notes = self.selection.notes() + item_notes + notes
        return Reading(items, covariates, sample, reader, all_notes)


def _plain_label(label: Hashable) -> Hashable:
    return label.item() if isinstance(label, np.generic) else label


def read_arrays(endog: Table, exog: Table | None, arguments: Arguments) -> Reading:
    """Read the items `endog` and the design `exog`."""
    reserved = arguments.reserved
    rows = Rows(endog, "endog", named=False)
    frame = rows.frame
    if not frame.shape[1]:
        raise ValueError("The data are empty: endog has no columns, so there are no items.")
    source = _Source(rows, arguments)
    labels = [_plain_label(label) for label in frame.columns]
    answers = [Answers(c, spell(c, reserved), column(frame, c, "item")) for c in labels]
    source.selection.drop_unanswered(answers)
    if exog is None:
        return source.finish(answers, None, ["Intercept"], [], Reader(None, {}, None), [])
    table = as_frame(exog, "exog", "x")
    if len(table) != len(frame):
        raise ValueError(f"exog has {len(table)} rows and endog has {len(frame)}; they must match.")
    labelled = isinstance(exog, pd.DataFrame | pd.Series)
    if labelled and isinstance(endog, pd.DataFrame) and not table.index.equals(frame.index):
        raise ValueError("The indices of endog and exog differ. Align them, or reset both.")
    design = _numeric(table)
    if not labelled and (design[:, :1] == 1).all():  # statsmodels' names: const, x1, x2, ...
        table = table.set_axis(["const", *table.columns[:-1]][: table.shape[1]], axis=1)
    exog_labels = tuple(_plain_label(label) for label in table.columns)
    sources = {label: column(table, label, "covariate") for label in exog_labels}
    names = [spell(label, reserved) for label in exog_labels]
    terms = [Covariate(name, frozenset([canonical(name)]), (n,)) for n, name in enumerate(names)]
    reader = Reader(None, {}, None, exog_labels)
    return source.finish(answers, design, names, terms, reader, [], sources)


def _label_of(factor: Factor, frame: pd.DataFrame) -> Hashable | None:
    """The column that `factor` names, or None if it is an expression."""
    for text in (factor.code, factor.text):
        if text in frame.columns:
            return text
    label = factor.code if factor.code.isidentifier() else quoted(syntax_tree(factor.code))
    if label is None or label in frame.columns:
        return label
    for other in frame.columns:  # Q("3") for the integer name 3
        if str(other) == label:
            return _plain_label(other)
    raise FormulaError(
        f"The item {label!r} is not a column of the data. "
        + suggestion(label, frame.columns, "columns"),
        factor.origin,
    )


def read_formula(
    formula: str,
    factors: Sequence[Factor],
    right: str,
    rows: Rows,
    env: EvalEnvironment,
    arguments: Arguments,
) -> Reading:
    """Read the items `factors` and the right side `right` from `rows`."""
    reserved = arguments.reserved
    frame, source = rows.frame, _Source(rows, arguments)
    answers: list[Answers] = []
    expressions, seen = {}, set()
    for factor in factors:
        label = _label_of(factor, frame)
        if label is None:
            computed = EvalFactor(factor.code, factor.origin)
            expression, values = Expression.learn(computed, frame, env)
            expressions[len(answers)] = expression
            answers.append(Answers(factor.code, factor.code, values))
        elif label not in seen:
            seen.add(label)
            answers.append(Answers(label, spell(label, reserved), column(frame, label, "item")))
    source.selection.drop_unanswered(answers)
    if right.strip() == "1":
        reader = Reader(formula, expressions, None)
        return source.finish(answers, None, ["Intercept"], [], reader, [])
    inputs, frame = Design.inputs_of(right, frame, env)
    _check_sides(inputs, seen)
    source.selection.drop_uncovered(inputs.missing(frame, "covariate"))
    design, notes = Design.learn(right, inputs, frame, source.selection.kept, env)
    terms = [
        Covariate(
            term.name(),
            frozenset(canonical(factor.code) for factor in term.factors),
            tuple(range(where.start, where.stop)),
        )
        for term, where in design.info.term_slices.items()
        if term.factors
    ]
    matrix = design.matrix(frame, source.selection.kept)
    reader = Reader(formula, expressions, design)
    sources = {label: frame[label] for label in inputs.labels}
    return source.finish(answers, matrix, design.info.column_names, terms, reader, notes, sources)


def _check_sides(inputs: Inputs, item_labels: Collection[Hashable]) -> None:
    for label in inputs.labels:
        if label in item_labels:
            raise FormulaError(
                f"{label!r} is both an item and a covariate. Keep it on one side; a direct effect "
                f"is written with a colon (y1:{spell(label)}), not with a star."
            )


def with_fallback(reader: Reader, env: EvalEnvironment) -> Reader:
    """`reader`, looking in `env` for the functions that could not be saved with it."""

    def extended(state: dict[str, Any]) -> dict[str, object]:
        return state | {"eval_env": state["eval_env"].with_outer_namespace(env.namespace)}

    expressions = {
        item: replace(expression, state=extended(expression.state))
        for item, expression in reader.expressions.items()
    }
    design = reader.design
    if design is not None:
        infos = {
            factor: patsy.FactorInfo(
                factor, info.type, extended(info.state), info.num_columns, info.categories
            )
            for factor, info in design.info.factor_infos.items()
        }
        design_info = patsy.DesignInfo(design.info.column_names, infos, design.info.term_codings)
        design = replace(design, info=design_info)
    return replace(reader, expressions=expressions, design=design)
