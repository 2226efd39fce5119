"""The classes' profiles as "estimate (standard error)", for the summary and for an article."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._fit.estimates import Estimates
from .._specification.spec import Spec
from . import derived, formats
from .labels import CLASS_SIZE, article_titles, class_names, multi_index
from .printing import Column, Layout, readable

BOUNDARY, FIXED, UNIDENTIFIED = "boundary", "fixed", "not identified"
_NO_ERROR = 1e-12  # beside its estimate: what rounding leaves of a fixed value's error
_PROBABILITY_DECIMALS = 3
_OTHER_SCALE = 4  # the ratio of one item's typical error to the next smaller, where a scale ends
_LONGEST_HEADER = 32  # characters that fit beside the widest labels of rows
_REMARKS = {
    BOUNDARY: "An estimate at the end of its range has no standard error.",
    FIXED: "The model fixes this value, so it is not estimated.",
    UNIDENTIFIED: "The data do not determine this value: others fit equally well.",
}


class ProfileRow(NamedTuple):
    """One quantity in every class."""

    item: str
    what: str  # a level, or a word such as "mean"; empty for the class sizes
    is_probability: bool
    estimates: Array  # (classes,)
    errors: Array  # (classes,), NaN where there is none
    on_boundary: Array  # (classes,)
    scores: tuple[float, ...] | None = None  # of the ordinal item whose mean this is

    @property
    def reasons(self) -> list[str]:
        """Why each class's estimate has no standard error; empty where it has one."""
        is_fixed = self.errors <= _NO_ERROR * np.abs(self.estimates)
        cases = [self.on_boundary, np.isnan(self.errors), is_fixed]
        return list(np.select(cases, [BOUNDARY, UNIDENTIFIED, FIXED], "").tolist())

    def cells(self, write: Callable[[float, bool], str], words: Mapping[str, str]) -> list[str]:
        """Each class's text. `write` takes a figure, and whether it is a standard error.

        A reason stands in the place of an error, as it is or as `words` shortens it.
        """
        return [
            f"{write(estimate, False)} ({words.get(reason, reason) or write(error, True)})"
            for estimate, error, reason in zip(
                self.estimates, self.errors, self.reasons, strict=True
            )
        ]


def profile_rows(
    spec: Spec, estimates: Estimates, profile: pd.DataFrame, levels: Sequence[Sequence[int]]
) -> list[ProfileRow]:
    """The class sizes, and then item by item its `levels`, mean and standard deviation.

    `profile` is the `profile_table`. It is read by position, since an item can have any name.
    """
    figures = [profile["estimate"], profile["std_err"], profile["note"] == "on the boundary"]
    by_class = [column.to_numpy().reshape(-1, len(spec.classes)) for column in figures]
    places = count(1)
    level_places = [[next(places) for _ in item.levels] for item in spec.items]
    mean_places = {number: next(places) for number in spec.with_means}
    sd_places = {number: next(places) for number in spec.with_spreads}
    counts = derived.counts_with_spreads(spec)

    def row(item: object, what: object, is_probability: bool, place: int) -> ProfileRow:
        return ProfileRow(str(item), str(what), is_probability, *(x[place] for x in by_class))

    rows = [row(CLASS_SIZE, "", True, 0)]
    for number, item in enumerate(spec.items):
        for level in levels[number]:
            rows.append(row(item.label, item.levels[level], True, level_places[number][level]))
        if number in mean_places:
            mean = row(item.label, "mean", False, mean_places[number])
            rows.append(mean._replace(scores=item.scores))
        if number in sd_places:
            rows.append(row(item.label, "sd", False, sd_places[number]))
        elif number in counts:
            rows.append(_beside_mean(rows[-1], *derived.count_spreads(spec, estimates, number)))
    return rows


def _beside_mean(mean: ProfileRow, spreads: Array, errors: Array) -> ProfileRow:
    """A count's standard deviations, which have no error where its `mean` has none."""
    return mean._replace(
        what="sd",
        estimates=np.where(mean.on_boundary, 0, spreads),
        errors=np.where(np.isnan(mean.errors), np.nan, errors),
    )


def correlation_rows(spec: Spec, estimates: Estimates, errors: Array) -> list[ProfileRow]:
    """The partial correlations of freed pairs. `errors` (params,) are the coefficients'."""
    without_error = {
        parameter.term.key
        for parameter, error in zip(spec.parameters, errors, strict=True)
        if parameter.term and np.isnan(error)
    }
    rows = []
    for pair in derived.correlated_pairs(spec):
        values, own_errors = derived.partial_correlations(spec, estimates, pair)
        if pair.key in without_error:
            own_errors[:] = np.nan
        name, nowhere = spec.vocabulary.name(pair), np.zeros(len(values), bool)
        rows.append(ProfileRow(name, "partial corr.", False, values + 0.0, own_errors, nowhere))
    return rows


def _typical_error(row: ProfileRow) -> float:
    errors = row.errors[[not reason for reason in row.reasons]]
    return float(np.median(errors) if len(errors) else np.abs(row.estimates).max() / 10)


def _scales(rows: Sequence[ProfileRow]) -> list[dict[int, float]]:
    """The typical errors of the means by their place in `rows`, in a dict for each scale.

    Ordinal items share a scale if they share their scores, and others if their errors are alike.
    """
    errors = {
        place: _typical_error(row)
        for place, row in enumerate(rows)
        if not row.is_probability and row.what != "sd"
    }
    scales: dict[object, dict[int, float]] = defaultdict(dict)
    first, last = -1, 0.0
    for place, error in sorted(errors.items(), key=lambda pair: pair[1]):
        if not rows[place].scores:
            first, last = place if error > _OTHER_SCALE * last else first, error
        scales[rows[place].scores or first][place] = error
    return list(scales.values())


def _decimals(rows: Sequence[ProfileRow]) -> list[int]:
    """Three for probabilities, unless all in a row are tiny.

    The means on one scale show two digits of their typical error, and one of the smallest.
    """
    decimals = [
        formats.decimals_for(np.abs(row.estimates).max(), _PROBABILITY_DECIMALS) for row in rows
    ]
    for scale in _scales(rows):
        errors = list(scale.values())
        least = formats.decimals_for(10 * min(errors), 0)
        for place in scale:
            decimals[place] = formats.decimals_for(float(np.median(errors)), least)
    for place, row in enumerate(rows):
        if not row.is_probability and row.what == "sd":  # which keeps the decimals of its mean
            decimals[place] = decimals[place - 1]
    return decimals


def _article_cells(row: ProfileRow, decimals: int) -> list[str]:
    def write(value: float, is_error: bool) -> str:
        if is_error and round(value, decimals) == 0:  # which would read as a fixed value
            return f"<{formats.in_units(10.0**-decimals, decimals)}"
        return formats.in_units(value, decimals)

    return row.cells(write, {})


def _in_line(cells: pd.Series) -> list[str]:
    """Padded on the right, so that the estimates stand under one another."""
    parts = [formats.one_line(cell).partition(" (") for cell in cells]
    width = max(len(error) for _, _, error in parts)
    return [estimate + opening + error.ljust(width) for estimate, opening, error in parts]


def article_table(spec: Spec, rows: Sequence[ProfileRow], notes: Sequence[str]) -> pd.DataFrame:
    """`rows` as text, with the classes across and `notes` below."""
    titles = article_titles(spec)
    index = multi_index([(row.item, row.what) for row in rows], ["item", "level"])
    cells = list(map(_article_cells, rows, _decimals(rows)))
    frame = pd.DataFrame(cells, index, titles)
    reasons = {reason for row in rows for reason in row.reasons}
    remarks = [f"({reason}) {text}" for reason, text in _REMARKS.items() if reason in reasons]
    remarks += notes
    columns = []
    for title, name in zip(titles, class_names(spec), strict=True):
        is_long = len(title) > _LONGEST_HEADER and title != name
        columns.append(Column(title, _in_line, name if is_long else None))
        remarks += [f"{name}: {formats.one_line(title)}"] * is_long
    return readable(frame, Layout(columns, title_of(rows), remarks, most_rows=len(frame)))


def title_of(rows: Sequence[ProfileRow]) -> str:
    """What a table of `rows` is called."""
    what = "probabilities" if all(row.is_probability for row in rows) else "profiles"
    return f"Class sizes and item {what} (standard errors)"
