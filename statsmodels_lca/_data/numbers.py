"""A column of measurements or counts, and what is wrong with it."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base import limits
from .._base.arrays import Array
from .._base.effects import Family
from .._base.notes import Note, listing
from .._base.patterns import MISSING, Patterns
from .._specification.items import Item, builtin_level, level_key
from .item_types import PARTLY_LABELLED
from .tables import is_blank, without_stata_codes

_FEW_VALUES = 5  # a continuous item with no more is a rating, on whose ties classes collapse


def as_numbers(label: Hashable, kind: str, column: pd.Series) -> Array:
    """`column` as floats (rows,), NaN where it is missing."""
    column = without_stata_codes(column)
    blank = is_blank(column)
    numbers = np.full(len(column), np.nan)
    if column.dtype.kind in "biuf":
        numbers[~blank] = column[~blank].to_numpy(float)
        return numbers
    present = [builtin_level(value) for value in column[~blank]]
    keys = [level_key(value) for value in present]
    words = [value for value, key in zip(present, keys, strict=True) if isinstance(key, str)]
    if words:
        raise ValueError(
            f"The {kind} item {label!r} has the text {listing(map(repr, dict.fromkeys(words)))}. "
            "Convert it with pd.to_numeric, make such answers missing, or make the item nominal."
            + (f" {PARTLY_LABELLED}" if len(words) < len(present) else "")
        )
    numbers[~blank] = np.array(keys, float)
    return numbers


def check_values(label: Hashable, kind: str, values: Array) -> None:
    """Refuse `values` (n,) that an item of this `kind` cannot have."""
    faults = {"infinite": np.isinf(values)}
    if kind != "continuous":
        faults |= {"negative": values < 0, "fractional": values > np.floor(values)}
    for fault, faulty in faults.items():
        if faulty.any():
            examples = listing((f"{value:g}" for value in np.unique(values[faulty])), 5)
            other = "" if fault == "infinite" else ', or make the item "continuous"'
            raise ValueError(
                f"The {kind} item {label!r} has {fault} values ({examples}). Correct them, make "
                f"them missing{other}."
            )
    if kind == "negative_binomial":
        largest, what = int(np.nanmax(values, initial=0)), f"The largest count of {label!r}"
        limits.check(largest, limits.MAX_COUNT, what, 'Take its log as a "continuous" item.')


def encoded(family: Family, values: Array) -> tuple[Array, Array]:
    """The codes and the values (n,) that the likelihood sees."""
    is_missing = np.isnan(values)
    standardized = np.where(is_missing, 0, (values - family.centre) / family.scale)
    return np.where(is_missing, MISSING, 0).astype(np.int8), standardized


def numeric_answers(item: Item, rows: Patterns, number: int) -> Array:
    """The values, scores or level numbers (n,) of `rows` for `item`, which has that `number`."""
    codes = rows.codes[number]
    if item.levels or rows.values is None:
        answers = np.array(item.scores)[codes] if item.scores else codes
    else:
        answers = item.centre + item.unit * rows.values[number]
    return np.where(codes == MISSING, np.nan, answers)


class Numbers:
    """A column on its way to being a numeric item, as `Answers` is to a categorical one."""

    def __init__(self, label: Hashable, name: str, kind: str, column: pd.Series) -> None:
        self.label, self.name, self.kind = label, name, kind
        self.values = as_numbers(label, kind, column)

    def missing(self) -> Array | None:
        """Which rows have no answer, shape (rows,); None if all have one."""
        is_missing = np.isnan(self.values)
        return is_missing if is_missing.any() else None

    def finish(self, kept: Array | slice, counts: Array) -> tuple[Item, Array, list[Note]]:
        """The item and its codes (n,) in the n rows `kept`, whose frequencies are `counts` (n,)."""
        values = self.values[kept]
        check_values(self.label, self.kind, values)
        given, weights = values[~np.isnan(values)], counts[~np.isnan(values)]
        if not len(given) or given.min() == given.max():
            fault = f"constant: every answer is {given[0]:g}" if len(given) else "wholly missing"
            raise ValueError(
                f"Item {self.label!r} is {fault}, in the rows that are used. It says nothing about "
                "the classes: leave it out."
            )
        family, notes = Family(self.kind), []
        if self.kind == "continuous":
            centre = float(np.average(given, weights=weights))
            scale = float(np.sqrt(np.average((given - centre) ** 2, weights=weights)))
            family, notes = Family(self.kind, centre, scale), self._tie_notes(given)
        return (
            Item(self.label, self.name, (), False, None, family),
            encoded(family, values)[0],
            notes,
        )

    def _tie_notes(self, given: Array) -> list[Note]:
        n_values = len(pd.unique(given))
        text = (
            f"The continuous item {self.label!r} has only {n_values} distinct values, so a class "
            'may collect the rows that share one value. Make it "ordinal" in item_types.'
        )
        return [Note(text, ValueWarning)] if n_values <= _FEW_VALUES else []
