"""Which rows of the third step's table are the rows that were fitted."""

from dataclasses import replace

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from .._base.arrays import Array
from .._data.agreement import ROWS_PER_VALUE, Evidence, compare_columns, is_recoding
from .._data.columns import standard
from .._data.numbers import as_numbers, numeric_answers
from .._data.reader import with_fallback
from .._data.rows import ABSENT, Rows, settle
from .._data.tables import is_blank
from .._fit.bound_model import BoundModel
from .._specification.items import Item


def fitted_rows(bound: BoundModel, given: Rows, env: EvalEnvironment) -> tuple[Rows, Array]:
    """`given` within the fit's `subset`, and the position there of each row that was fitted."""
    rows, kept = bound.sample.rows, bound.sample.kept
    pairings = [rows.pair(given.index, bool(given.indexed), "data", kept)]
    order = given.index.argsort() if given.index.dtype.kind in "iu" else np.zeros(0, np.intp)
    is_shuffled = given.indexed and not given.index.is_monotonic_increasing
    if rows.indexed is False and is_shuffled and given.index[order].equals(rows.table_index):
        # The fit had no index. It may have seen these rows in this order, or before a shuffle.
        doubt = "the fit had no index, and data has a shuffled one and none of the items"
        pairings.append(replace(rows, indexed=True).pair(given.index, True, "data", kept))
        pairings = [pairing._replace(doubt=doubt) for pairing in pairings]
    evidence = [_evidence(bound, given.frame, each.positions[kept], env) for each in pairings]
    best = int(np.argmin([Evidence.CONTRADICTS in found.values() for found in evidence]))
    settle(pairings[best], evidence[best], "data")
    positions = pairings[best].positions
    if rows.selected is None:
        return given, positions[kept]
    is_held = positions != ABSENT
    return replace(given, selected=positions[is_held]), (np.cumsum(is_held) - 1)[kept]


def _evidence(
    bound: BoundModel, frame: pd.DataFrame, positions: Array, env: EvalEnvironment
) -> dict[object, Evidence]:
    """What each column says of taking `positions` (fitted rows,) of `frame` for the fitted rows."""
    sample = bound.sample
    fitted = sample.patterns.codes.take(sample.pattern, axis=1)
    labels = [item.label for item in bound.spec.items]
    from_array = not sample.rows.indexed and labels == [f"y{n + 1}" for n in range(len(labels))]
    evidence: dict[object, Evidence] = {}
    reader = with_fallback(bound.reader, env)
    for number, item in enumerate(bound.spec.items):
        try:
            column = reader.answers(frame, number, item, quiet=True)
            if not item.levels:
                given = as_numbers(item.label, item.kind, column)[positions]
                own = numeric_answers(item, sample.patterns, number)[sample.pattern]
                evidence[item.label] = _of_numbers(own, given, item.unit)
                continue
            if _are_the_levels(column, positions, item, fitted[number]):
                evidence[item.label] = Evidence.CONFIRMS
                continue
            answers = _codes(column)[positions]
        except (ValueError, TypeError):  # the table need not hold the items
            continue
        found = is_recoding(fitted[number], answers)
        if found is Evidence.CONTRADICTS:
            # An array's names are made up, and a median split may be cut again in a larger table.
            is_recut = number in reader.expressions and not reader.expressions[number].row_wise
            is_another = from_array and _is_any_item(fitted, answers)
            is_unrelated = from_array and not _same_counts(fitted[number], answers)
            if (is_recut and len(frame) != len(sample.kept)) or is_another or is_unrelated:
                found = Evidence.NONE
        evidence[item.label] = found
    if from_array and not evidence:
        evidence = {} if bound.spec.without_levels else _by_counts(fitted, frame, positions, bound)
    return evidence or _by_other_columns(sample.rows, sample.kept, frame, positions)


def _of_numbers(fitted: Array, given: Array, scale: float) -> Evidence:
    """Whether `given` (n,) are the `fitted` numbers, or those in another order."""

    def agree(first: Array, second: Array) -> bool:
        return np.allclose(first, second, rtol=1e-6, atol=1e-6 * scale, equal_nan=True)

    if agree(fitted, given):
        return Evidence.CONFIRMS
    return Evidence.CONTRADICTS if agree(np.sort(fitted), np.sort(given)) else Evidence.NONE


def _are_the_levels(column: pd.Series, positions: Array, item: Item, codes: Array) -> bool:
    """Whether a column of plain numbers is the fitted answers themselves, which is quickly seen."""
    is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
    if not is_plain or any(isinstance(level, str) for level in item.levels):
        return False
    values, levels = column.to_numpy()[positions], np.array([*item.levels, np.nan])
    is_telling = min((codes == 0).sum(), (codes > 0).sum()) >= ROWS_PER_VALUE * len(item.levels)
    return is_telling and bool(
        ((values == levels.take(codes)) | ((codes < 0) & np.isnan(values))).all()
    )


def _codes(values: pd.Series) -> Array:
    """A number for each distinct value, and -1 for a missing one."""
    return np.where(is_blank(values), -1, pd.factorize(values)[0])


def _same_counts(first: Array, second: Array) -> bool:
    """Whether two columns of codes could be the same answers in another order."""
    counts = [np.sort(np.unique(codes, return_counts=True)[1]) for codes in (first, second)]
    return np.array_equal(counts[0], counts[1])


def _is_any_item(fitted: Array, answers: Array) -> bool:
    return any(is_recoding(codes, answers) is Evidence.CONFIRMS for codes in fitted)


def _by_counts(
    fitted: Array, frame: pd.DataFrame, positions: Array, bound: BoundModel
) -> dict[object, Evidence]:
    """For items without names: the columns that have their counts, if each item has one."""
    columns = {}
    for number, label in enumerate(frame.columns):
        values = standard(frame.iloc[:, number])
        try:
            codes = _codes(values)[positions]
        except TypeError:  # lists or other containers
            continue
        if codes.max() < max(bound.spec.n_levels):
            columns[label] = codes
    evidence: dict[object, Evidence] = {}
    for answers in fitted:
        alike = [label for label, codes in columns.items() if _same_counts(answers, codes)]
        if not alike:
            return {}
        agrees = any(is_recoding(answers, columns[x]) is not Evidence.CONTRADICTS for x in alike)
        evidence[alike[0]] = Evidence.CONFIRMS if agrees else Evidence.CONTRADICTS
    return evidence


def _by_other_columns(
    rows: Rows, kept: Array, frame: pd.DataFrame, positions: Array
) -> dict[object, Evidence]:
    """What the columns that both tables have, such as an identifier, say of the pairing."""
    ours = rows.frame
    shared = [label for label in frame.columns if label in ours.columns]
    return {
        label: compare_columns(ours[label][kept], frame[label], positions)
        for label in shared
        if ours[label].ndim == frame[label].ndim == 1
    }
