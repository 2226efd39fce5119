"""What is suspect in rows that are to be predicted.

They get the checks of fitted rows, as if they were added to the fit's own. Once those are removed,
values like them stand in, so that even a single row can be judged.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.arrays import Array
from .._base.notes import Note, listing
from .._base.patterns import MISSING
from .._specification.covariates import Covariates
from .._specification.formula import syntax_tree
from .._specification.items import Item, builtin_level
from .evaluated import simplified
from .expressions import Expression, Scope
from .missing_codes import is_code_number, suspect_numbers
from .numbers import as_numbers
from .odd_rows import odd_row_notes
from .reader import Reader
from .suspicions import ENOUGH_ROWS, column_notes, handled_values
from .syntax import variable_name
from .tables import is_blank

_STAND_INS = 500  # values, for a covariate of which only the mean and the variance are known
_MOST_SKEWNESS = 4.0
_FAR = 10  # standard deviations, by which a code that is transformed shows itself


def item_notes(
    reader: Reader,
    items: Sequence[Item],
    frame: pd.DataFrame,
    codes: Array,
    values: Array | None,
    usual: Mapping[int, Array],
) -> list[Note]:
    """Codes for "no answer" and rows of totals, among the answers in `frame`.

    `codes` and `values` are (items, rows), as in `Patterns`. `usual` has, by the number of each
    numeric item, the fitted answers or others like them.
    """
    notes, numbers, scope = [], {}, Scope(frame)
    for number, item in enumerate(items):
        expression = reader.expressions.get(number)
        distances = np.zeros(len(frame))
        if values is not None and number in usual:
            given = item.centre + item.unit * values[number]
            numbers[number] = np.where(codes[number] == MISSING, np.nan, given)
            distances = (numbers[number] - usual[number].mean()) / (usual[number].std() or 1)
            if expression is None:
                exact = as_numbers(item.label, item.kind, reader.answers(frame, number, item))
                notes += _code_notes(item.label, "item", _codes_beside(exact, usual[number]))
        if expression is not None and item.label not in frame.columns:
            notes += _input_notes(expression, scope, "column", {}, distances)
    if numbers:
        notes += odd_row_notes(items, codes, numbers, np.ones(len(frame)), frame.index, usual)
    return list(dict.fromkeys(notes))


def covariate_notes(
    reader: Reader,
    covariates: Covariates,
    frame: pd.DataFrame | None,
    design: Array,
    fitted: Mapping[Hashable, pd.Series],
) -> list[Note]:
    """Codes for "no answer" in the `design` (rows, k), or in the `frame` that it was made from.

    `fitted` has the columns behind the fit's own design, unless they were removed.
    """
    expressions = [] if reader.design is None else list(reader.design.expressions.values())
    place = {name: number for number, name in enumerate(covariates.names)}
    as_they_stand = {label: number for number, label in enumerate(reader.exog_labels)}
    for expression in expressions:
        label = variable_name(syntax_tree(expression.factor.code))
        if label is not None and expression.factor.code in place:
            as_they_stand[label] = place[expression.factor.code]
    usual = {
        label: _stand_ins(covariates.mean[number], covariates.scale[number], design[:, number])
        for label, number in as_they_stand.items()
        if label not in fitted and _ends_in_a_code(design[:, number])
    }
    notes = []
    if frame is None or not expressions:
        for label, number in as_they_stand.items():
            if _ends_in_a_code(design[:, number]):
                others = usual[label] if label in usual else _numbers(fitted[label])
                notes += _code_notes(label, "covariate", _codes_beside(design[:, number], others))
        return notes
    known = {label: pd.Series(values) for label, values in usual.items()} | dict(fitted)
    for expression in expressions:
        distances = np.zeros(len(design))
        if (column := place.get(expression.factor.code)) is not None:
            distances = (design[:, column] - covariates.mean[column]) / covariates.scale[column]
        notes += _input_notes(expression, Scope(frame), "covariate", known, distances)
    return list(dict.fromkeys(notes))


def _input_notes(
    expression: Expression,
    scope: Scope,
    role: str,
    usual: Mapping[Hashable, pd.Series],
    distances: Array,
) -> list[Note]:
    """The columns that `expression` reads. `distances` (rows,) are its standardized values."""
    handled, notes = handled_values(expression), []
    if handled is None:
        return []
    for label in expression.labels:
        if label in expression.categories or label not in scope:
            continue
        column = scope.column(label, role)
        if column.ndim != 1:
            continue
        present = ~is_blank(column)
        column = simplified(column[present])
        if column.dtype.kind not in "iuf":
            notes += column_notes(label, column, role, handled)
            continue
        values, suspects = column.to_numpy(float), []
        if label in usual:
            if _ends_in_a_code(values):
                suspects = _codes_beside(values, _numbers(usual[label]))
        else:
            far = np.unique(values[np.abs(distances[present]) > _FAR]).tolist()
            suspects = [value for value in far if is_code_number(value)]
            if len(values) >= ENOUGH_ROWS:
                suspects += _codes_beside(values, np.zeros(0))
        notes += _code_notes(label, role, sorted(set(suspects) - handled))
    return notes


def _numbers(column: pd.Series) -> Array:
    """The numbers in a fitted `column`."""
    return pd.to_numeric(column[~is_blank(column)], errors="coerce").dropna().to_numpy(float)


def _ends_in_a_code(values: Array) -> bool:
    values = values[~np.isnan(values)]
    return bool(len(values)) and (is_code_number(values.min()) or is_code_number(values.max()))


def _codes_beside(values: Array, usual: Array) -> list[float]:
    """The codes among `values`, which may have NaN, were they added to the `usual` ones."""
    if not _ends_in_a_code(values):
        return []

    def suspects(numbers: Array, share: float = 1.0) -> set[float]:
        return set(suspect_numbers(*np.unique(numbers, return_counts=True), in_question=share))

    values = values[~np.isnan(values)]
    together = np.append(values, usual)
    found = suspects(together, len(values) / len(together)) & set(values.tolist())
    accepted = set(usual[np.isin(usual, list(found))].tolist())
    return sorted(found - (accepted - suspects(usual)) if accepted else found)


def _stand_ins(mean: float, deviation: float, new: Array) -> Array:
    """Values with these moments: a normal's below the mean, and above it as skewed as a gamma's."""
    shares = (np.arange(_STAND_INS) + 0.5) / _STAND_INS
    skewness = min(2 * deviation / mean, _MOST_SKEWNESS) if mean > 0 else 0.0
    normal = stats.norm.ppf(shares)
    skewed = np.maximum(normal, stats.pearson3.ppf(shares, skewness))
    values = mean + deviation * np.where(normal > 0, skewed, normal)
    are_whole = deviation > 0.5 and (new[~np.isnan(new)] % 1 == 0).all()
    return values.round() if are_whole else values


def _code_notes(label: Hashable, role: str, suspects: Iterable[float]) -> list[Note]:
    shown = listing(repr(builtin_level(value)) for value in suspects)
    text = (
        f"The {role} {label!r} has the value {shown} in the new data, which looks like a "
        "missing-value code but is used as it stands. Replace it with NaN, unless it is meant so."
    )
    return [Note(text, ValueWarning)] if shown else []
