"""The column of known classes, as class numbers."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base import limits
from .._base.argument_types import Level, RowValues
from .._base.arrays import Array
from .._base.notes import Note, listing
from .._base.patterns import MISSING
from .._specification.items import Item, builtin_level, level_key
from .._specification.known import KnownClass
from .missing_codes import is_code_number, suspect_words
from .rows import Rows
from .tables import column, is_blank

_UNKNOWN = {"unknown", "unverified", "not verified", "unlabelled", "unlabeled", "?"}


class KnownColumn:
    """`known_class` on its way to class numbers; its levels wait until the rows are chosen."""

    def __init__(self, rows: Rows, given: RowValues) -> None:
        self.values = rows.values(given, "known_class")
        name = self.values.name
        self.name: Hashable | None = name.item() if isinstance(name, np.generic) else name
        self._called = "known_class" + f" ({self.name!r})" * (self.name is not None)
        # Values that merely carry a column's name may be a masked or a recoded copy of it.
        self._column = self.name if isinstance(given, str | int | np.integer) else None
        self.is_known = ~is_blank(self.values)

    def finish(self, kept: Array) -> tuple[KnownClass, Array, list[Note]]:
        """The labels, and the classes (used rows,) of the rows `kept`."""
        codes, values = _factorized(self.values[kept])
        seen = [values[code] for code in np.unique(codes[codes >= 0])]
        remedy = "It must hold each row's class, and be missing where that is unknown."
        limits.check(len(seen), limits.MAX_CLASSES, f"Levels of {self._called}", remedy)
        if not seen:
            raise ValueError(f"{self._called} is missing in every row that is used. Leave it out.")
        notes = []
        if isinstance(self.values.dtype, pd.CategoricalDtype):
            categories = map(builtin_level, self.values.cat.categories)
            levels = [level for level in categories if level_key(level) is not None]
            unused = tuple(level for level in levels if level not in seen)
        else:
            by_key = {level_key(value): value for value in sorted(seen, key=repr)}
            keys = sorted(by_key, key=lambda key: (isinstance(key, str), key))
            levels, unused = [by_key[key] for key in keys], ()
            notes = self._merge_notes(seen, levels) + self._missing_code_notes(levels)
        known = KnownClass(self._column, tuple(levels), unused)
        return known, class_numbers(known, self.values[kept]), notes

    def _merge_notes(self, seen: Sequence[Level], levels: Sequence[Level]) -> list[Note]:
        merged = [value for value in seen if value not in levels]
        text = (
            f"{self._called}: {listing(map(repr, merged))} is taken as another spelling of one of "
            f"{listing(map(repr, levels))}. To keep them apart, make the column a categorical."
        )
        return [Note(text, ValueWarning)] if merged else []

    def _missing_code_notes(self, levels: list[Level]) -> list[Note]:
        keys = {level: level_key(level) for level in levels}
        suspects = suspect_words(levels) + [
            level
            for level, key in keys.items()
            if (
                key in _UNKNOWN
                if isinstance(key, str)
                else key and (key < 0 or is_code_number(key))
            )
        ]
        text = (
            f"{self._called} has the level {listing(map(repr, dict.fromkeys(suspects)))}, which "
            "looks like a code for unknown but is fitted as a class. Replace it with NaN; if it is "
            "a class, make the column a categorical."
        )
        return [Note(text, ValueWarning)] if suspects else []


def _factorized(values: pd.Series) -> tuple[Array, list[Level]]:
    try:
        codes, uniques = pd.factorize(values)
    except TypeError:
        raise ValueError("known_class holds lists. Give each row one class, or none.") from None
    return np.where(is_blank(values), MISSING, codes), [builtin_level(each) for each in uniques]


def class_numbers(known: KnownClass, values: pd.Series) -> Array:
    """Each row's class (rows,), or MISSING."""
    classes = [t for t, level in enumerate(known.levels) if level is not None]
    as_item = Item(known.column, "", tuple(known.levels[t] for t in classes), False)
    codes, uniques = _factorized(values)
    positions = as_item.positions(uniques)
    strangers = [uniques[code] for code in np.unique(codes[codes >= 0]) if positions[code] is None]
    if strangers:
        raise ValueError(
            f"The known class {known.column!r} has the level {listing(map(repr, strangers))}, "
            f"which is none of {listing(map(repr, as_item.levels))}. Recode it, or drop the column."
        )
    numbers = [MISSING if p in (None, MISSING) else classes[p or 0] for p in [*positions, None]]
    return np.array(numbers, np.int8)[codes]


def known_in(known: KnownClass | None, frame: pd.DataFrame) -> Array | None:
    """The classes (rows,) in new data, if those have the column."""
    if known is None or known.column is None or known.column not in frame.columns:
        return None
    return class_numbers(known, column(frame, known.column, "known class"))
