"""Rows that are no respondents: the questions' wording or names, or the columns' totals."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.arrays import Array
from .._base.notes import Note, listing
from .._base.patterns import MISSING
from .._specification.items import Item, level_key
from .suspicions import ENOUGH_ROWS

_TOTAL_FACTOR = 5  # a column's total is at least so many times its highest answer
_ROUNDING = 1e-3  # of a total, which may be that of figures with more digits
_LEAST_SUMMANDS = 5  # one of fewer values may be the sum of the others by chance


def odd_row_notes(
    items: Sequence[Item],
    codes: Array,
    numbers: Mapping[int, Array],
    counts: Array,
    index: pd.Index,
    usual: Mapping[int, Array] | None = None,
) -> list[Note]:
    """A warning on rows in which most answers are like no other row's.

    `codes` is (items, n), and `counts` and `index` are (n,). `numbers` has the values (n,) of each
    numeric item, by its number. For new data, `usual` has values like those that were fitted.
    """
    oddities, labels = np.zeros(codes.shape[1], int), []
    for number, (item, answers) in enumerate(zip(items, codes, strict=True)):
        if number in numbers:
            is_odd = _is_total(numbers[number], np.zeros(0) if usual is None else usual[number])
        elif usual is None and len(item.levels) > 2:  # new data can have only the fitted levels
            is_odd = _is_odd_level(item, answers, counts)
        else:
            continue
        if is_odd.any():
            oddities += is_odd
            labels.append((item.label, is_odd))
    suspects = np.flatnonzero(oddities > 1)
    rows = suspects[oddities[suspects] > (codes[:, suspects] != MISSING).sum(axis=0) / 2]
    if usual is not None or len(numbers) > 1:  # a total may have anything for a categorical item
        of_numbers = (codes[list(numbers)][:, suspects] != MISSING).sum(axis=0)
        rows = np.union1d(rows, suspects[(oddities[suspects] >= of_numbers) & (of_numbers > 1)])
    if not len(rows):
        return []
    named = listing(repr(label) for label, is_odd in labels if is_odd[rows].any())
    text = (
        f"Row {listing(index[rows])} looks like a header or a total: in the items {named} it has "
        "values that no respondent gave, and they are taken for answers. Drop it, for example "
        "with skiprows= or skipfooter= in pd.read_csv."
    )
    return [Note(text, ValueWarning)]


def _is_total(values: Array, usual: Array) -> Array:
    """Which of `values` (n,) is the sum of the others, or dwarfs them and the `usual` ones."""
    sizes = np.abs(np.nan_to_num(values))
    row = int(sizes.argmax())
    others = np.append(np.delete(sizes, row), np.abs(usual))
    is_sum = abs(2 * values[row] - np.nansum(values)) <= _ROUNDING * sizes[row]
    is_sum = is_sum and np.count_nonzero(sizes) > _LEAST_SUMMANDS
    dwarfs = len(others) >= ENOUGH_ROWS - 1 and sizes[row] > _TOTAL_FACTOR * others.max()
    return (np.arange(len(values)) == row) & bool(is_sum or dwarfs)


def _is_odd_level(item: Item, answers: Array, counts: Array) -> Array:
    """Which `answers` (n,) are a text or a huge number that one row has, or the item's name."""
    keys = [level_key(level) for level in item.levels]
    odd = [n for n, key in enumerate(keys) if isinstance(key, str)]
    if counts.sum() < ENOUGH_ROWS:
        odd = []
    elif odd:
        totals = np.bincount(answers + 1, counts, len(keys) + 1)[1:]
        odd = [n for n in odd if totals[n] == 1 or item.levels[n] == str(item.label)]
    elif isinstance(keys[-1], int | float) and isinstance(keys[-2], int | float):
        last = len(keys) - 1
        is_huge = keys[-1] > _TOTAL_FACTOR * abs(keys[-2])
        odd = [last] * bool(is_huge and np.count_nonzero(answers == last) == 1)
    return np.isin(answers, odd) if odd else np.zeros(len(answers), bool)
