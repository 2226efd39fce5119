"""A column of answers as level numbers, and what is suspicious about it."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base import limits
from .._base.argument_types import Level
from .._base.arrays import Array
from .._base.notes import Note, listing, map_or_refuse_all
from .._base.patterns import MISSING
from .._specification.items import Item, builtin_level, level_key
from .columns import declares_order
from .item_types import by_leading_number, level_positions, plain_scores, scale_of_unordered
from .missing_codes import is_code_number, is_spreadsheet_error, suspect_numbers, suspect_words

_LABELLED = re.compile(r"-?\d+\s*(\+|[-=:)]\s*\w|or )")  # a point of a scale: "3+", "1 - Never"
_MANY_LEVELS = 20  # more earn a warning: few rating scales are longer
_FEW_LEVELS = 12  # so few are taken as categories, even if fractional or in a tiny sample
_MAX_SPELLINGS = 20 * limits.MAX_LEVELS  # merging and dropping rows will not make more an item
_EXACT_WHOLE = 2**20  # whole numbers of this size are exact even in single precision
_PROBE_ROWS = 128  # enough to tell nearly any two items apart
_BEYOND_CHANCE = 25  # answers outside the commonest level, on which only copies would all agree


def _factorize(answers: pd.Series, label: Hashable) -> tuple[Array, list[Level]]:
    """Codes (rows,) into a list of plain values, some of which may not occur."""
    if isinstance(answers.dtype, pd.CategoricalDtype):
        return answers.cat.codes.to_numpy(), [builtin_level(v) for v in answers.cat.categories]
    if isinstance(answers.dtype, np.dtype) and answers.dtype.kind in "biuf" and len(answers):
        values = answers.to_numpy()  # small whole numbers need no hashing
        if values.dtype.kind == "b":
            return values.astype(np.int8), [False, True]  # NumPy 1.24's True need not be 1
        low, high = np.fmin.reduce(values).item(), np.fmax.reduce(values).item()
        if high - low < limits.MAX_LEVELS and abs(low) < _EXACT_WHOLE and low == int(low):
            shifted = values - values.dtype.type(low) if low else values
            if values.dtype.kind == "f":
                shifted = np.where(np.isnan(shifted), MISSING, shifted)
            codes = shifted.astype(np.int8, copy=False)
            if values.dtype.kind != "f" or (codes == shifted).all():
                return codes, list(range(int(low), int(high) + 1))
    try:
        codes, uniques = pd.factorize(answers)
    except TypeError:
        raise ValueError(
            f"Item {label!r} holds lists or other containers. Give each answer a single value."
        ) from None
    if len(uniques) > _MAX_SPELLINGS:
        raise _not_categorical(label, len(uniques))
    return codes, [builtin_level(value) for value in uniques]


def _not_categorical(label: Hashable, n_levels: int) -> ValueError:
    return ValueError(
        f"Item {label!r} has {n_levels:,} distinct values, so it looks like an identifier or a "
        f"continuous column. Use item_types={{{label!r}: 'continuous'}}, or 'poisson' for a count; "
        "leave it out; or cut it into a few levels (pd.cut, or I(x > 3) in the "
        f"formula). A categorical column may have up to {limits.MAX_LEVELS} levels."
    )


def _sorted_by(keys: Sequence[float], item: Item, codes: Array) -> tuple[Item, Array]:
    """`item` and its `codes` (n,), with the levels in the order of their `keys`."""
    order = np.argsort(keys)
    item = replace(item, levels=tuple(item.levels[number] for number in order))
    return item, np.append(np.argsort(order), MISSING).astype(np.int8)[codes]


class Answers:
    """A column on its way to being an item; its levels wait until the rows are chosen."""

    def __init__(
        self, label: Hashable, name: str, answers: pd.Series, kind: str = "nominal"
    ) -> None:
        self.label, self.name, self.kind = label, name, kind
        self.declared = isinstance(answers.dtype, pd.CategoricalDtype)
        self._ordered = declares_order(answers)
        self.fault: ValueError | None = None  # kept, so that all columns' are reported at once
        try:
            self._codes, self._values = _factorize(answers, label)
        except ValueError as error:
            self._codes, self._values, self.fault = np.zeros(len(answers), np.int8), [], error
        blank = [level_key(value) is None for value in self._values]
        if any(blank):
            self._codes = np.where(np.array([*blank, True])[self._codes], MISSING, self._codes)

    def missing(self) -> Array | None:
        """Which rows have no answer, shape (rows,); None if all have one."""
        return self._codes < 0 if self._codes.min(initial=0) < 0 else None

    def finish(self, kept: Array | slice, counts: Array) -> tuple[Item, Array, list[Note]]:
        """The item and its codes (n,) in the n rows `kept`, whose frequencies are `counts` (n,)."""
        item, codes, notes = self._as_nominal(kept, counts)
        if self.kind == "nominal":
            return item, codes, notes
        if self.declared:
            scale = [value for value in self._values if level_key(value) is not None]
            if not self._ordered:
                scale, doubts = scale_of_unordered(self.label, scale, item.levels)
                notes += doubts
            places = [scale.index(level) for level in item.levels]
            item, codes = _sorted_by(places, item, codes)
            scores = [level_positions(scale)[place] for place in sorted(places)]
            further = self._scored_missing_notes(item.levels)
        else:
            item, codes = _sorted_by(by_leading_number(self.label, item.levels), item, codes)
            scores, further = plain_scores(self.label, item.levels)
        return replace(item, scores=tuple(scores)), codes, notes + further

    def _scored_missing_notes(self, levels: Sequence[Level]) -> list[Note]:
        suspects = listing(map(repr, suspect_words(list(levels))))
        text = (
            f"The ordinal item {self.label!r} scores the level {suspects} as a point of its scale. "
            "If it is none, remove it with cat.remove_categories."
        )
        return [Note(text, ValueWarning)] if suspects else []

    def _as_nominal(self, kept: Array | slice, counts: Array) -> tuple[Item, Array, list[Note]]:
        if self.fault is not None:
            raise self.fault
        codes, values, notes = self._codes[kept], self._values, []
        if len(values) == 2 and isinstance(kept, slice) and self._is_surely_binary(codes):
            return Item(self.label, self.name, tuple(values), False), codes, []
        totals = np.bincount(codes + 1, counts, len(values) + 1)[1:]
        spellings: dict[Level | None, list[int]] = defaultdict(list)
        for number in np.flatnonzero(totals).tolist():
            spellings[number if self.declared else level_key(values[number])].append(number)
        if self.declared:
            empty = [value for value, total in zip(values, totals, strict=True) if not total]
            unused = [value for value in empty if level_key(value) is not None]
            if unused:
                dropped = listing(map(repr, unused))
                notes.append(Note(f"Item {self.label!r}: unused levels dropped: {dropped}."))
        keys = sorted(spellings, key=lambda key: (isinstance(key, str), key))
        levels, place = [], np.full(len(values) + 1, MISSING, np.int8)
        self._check_count(keys, len(codes), counts.sum())
        for position, key in enumerate(keys):
            # The level is named by a number before a text, then by the commonest spelling.
            merged = sorted(
                spellings[key],
                key=lambda n: (isinstance(values[n], str), -totals[n], repr(values[n])),
            )
            place[merged] = position
            level = values[merged[0]]
            levels.append(level.strip() if isinstance(level, str) and not self.declared else level)
            if len(merged) > 1:
                notes.append(self._merge_note([values[n] for n in merged], levels[-1]))
        if len(levels) < 2:
            raise self._uninformative(levels)
        if self.declared:
            notes += self._declared_notes(levels)
        else:
            by_level = np.array([totals[spellings[key]].sum() for key in keys])
            notes += self._suspicions(keys, levels, by_level)
        return Item(self.label, self.name, tuple(levels), self.declared), place[codes], notes

    def _uninformative(self, levels: list[Level]) -> ValueError:
        fault = f"constant: every answer is {levels[0]!r}" if levels else "wholly missing"
        text = (
            f"Item {self.label!r} is {fault}, in the rows that are used. It says nothing about the "
            "classes: leave it out."
        )
        if levels and self.missing() is not None:
            text += " If it is a tick box, whose blanks mean no, fill them in first: fillna(0)."
        return ValueError(text)

    def _is_surely_binary(self, codes: Array) -> bool:
        """Whether both of two ascending integers occur, so that `codes` are final."""
        first, second = self._values
        simple = isinstance(first, int) and isinstance(second, int) and second == first + 1
        return simple and not self.declared and codes.max() == 1 and not codes.all()

    def _check_count(self, keys: list[Level | None], n_rows: int, total: float) -> None:
        n_levels = len(keys)
        if any(isinstance(key, float) and math.isinf(key) for key in keys):
            raise ValueError(f"Item {self.label!r} has infinite values. Recode them as missing.")
        fractional = any(isinstance(key, float) and not key.is_integer() for key in keys)
        suspect = n_levels > _FEW_LEVELS and (fractional or n_levels > max(n_rows, total) / 2)
        if n_levels > limits.MAX_LEVELS or (suspect and not self.declared):
            raise _not_categorical(self.label, n_levels)

    def _merge_note(self, spellings: list[Level], level: Level) -> Note:
        text = (
            f"Item {self.label!r}: {listing(map(repr, spellings))} were merged into the level "
            f"{level!r}. To keep them apart, make the column a categorical."
        )
        # 1 and "1" are one answer beyond doubt; "Yes" and "yes" only probably.
        return Note(text, ValueWarning if isinstance(level, str) else None)

    def _declared_notes(self, levels: list[Level]) -> list[Note]:
        """A categorical is meant as it stands, but files from SPSS and Stata arrive as such."""
        suspects = listing(map(repr, suspect_words(levels)))
        text = (
            f"Item {self.label!r}: the level {suspects} is fitted as an answer, not as missing. If "
            "it means that there is no answer, replace it with NaN."
        )
        return [Note(text)] if suspects else []

    def _suspicions(
        self, keys: list[Level | None], levels: list[Level], totals: Array
    ) -> list[Note]:
        """Warn of missing-value codes, of text among numbers, and of very many levels."""
        numeric = [key for key in keys if isinstance(key, int | float)]
        suspects = suspect_words(levels)
        if len(numeric) >= 2:  # a spreadsheet's error is then reported as text among numbers
            suspects = [word for word in suspects if not is_spreadsheet_error(word)]
        codes = suspect_numbers(np.array(numeric, float), totals[: len(numeric)], is_scale=True)
        if len(keys) - len(numeric) >= 2 and all(map(is_code_number, numeric)):
            codes = numeric
        suspects += [builtin_level(code) for code in codes]
        remedy = "if it is meant as it stands, make the column a categorical."
        notes = []
        if suspects:
            text = (
                f"Item {self.label!r} has the level {listing(map(repr, suspects))}, which looks "
                f"like a missing-value code but is fitted as an answer. Replace it with NaN; "
                + remedy
            )
            notes.append(Note(text, ValueWarning))
        words = [level for level in levels if isinstance(level_key(level), str)]
        strays = [word for word in words if word not in suspects and not _LABELLED.match(str(word))]
        if strays and len(numeric) >= max(2, len(strays)):
            text = (
                f"Item {self.label!r} has the text {listing(map(repr, strays))} among numbers, and "
                f"it is fitted as an answer. Correct it or replace it with NaN; {remedy}"
            )
            notes.append(Note(text, ValueWarning))
        if len(keys) > _MANY_LEVELS:
            text = (
                f"Item {self.label!r} has {len(keys)} levels, each with parameters of its own, so "
                "it may be a continuous column. Say so in item_types, or cut it into a few "
                f"levels; {remedy}"
            )
            notes.append(Note(text, ValueWarning))
        return notes


def duplicate_notes(items: Sequence[Item], codes: Array, counts: Array) -> list[Note]:
    """Refuse items that are copies of each other, or warn where chance could explain it.

    `codes` is (items, n) and `counts` (n,). A copy may have other labels.
    """

    def partition_of(answers: Array) -> bytes:
        return pd.factorize(answers)[0].astype(np.int8).tobytes() + (answers < 0).tobytes()

    # Copies change value between the same rows; a few rows rule out nearly every pair.
    probe = codes[:, :: max(1, codes.shape[1] // _PROBE_ROWS)]
    alike = defaultdict(list)
    for number, changes in enumerate(probe[:, 1:] != probe[:, :-1]):
        alike[changes.tobytes()].append(number)
    copies = defaultdict(list)
    for number in (n for group in alike.values() if len(group) > 1 for n in group):
        copies[partition_of(codes[number])].append(number)

    def note_on(group: list[int]) -> Note:
        text = (
            f"The items {listing(repr(items[n].label) for n in group)} are duplicates: they agree "
            "in every row, and the classes would only reproduce them. Keep one of them."
        )
        totals = np.bincount(codes[group[0]] + 1, counts)[1:]
        if totals.sum() - totals.max() >= _BEYOND_CHANCE:
            raise ValueError(text)
        return Note(text, ValueWarning)

    return map_or_refuse_all(note_on, (group for group in copies.values() if len(group) > 1))


def encode_answers(item: Item, answers: pd.Series) -> Array:
    """Level numbers (rows,) for new `answers`."""
    codes, values = _factorize(answers, item.label)
    positions = item.positions(values)
    seen = np.bincount(codes + 1, minlength=len(values) + 1)[1:] > 0
    strangers = [v for v, p, s in zip(values, positions, seen, strict=True) if p is None and s]
    if strangers:
        raise ValueError(
            f"Item {item.label!r} has the level {listing(map(repr, strangers))}, which the fit "
            f"never saw. Recode it as one of {listing(map(repr, item.levels))}, or as missing."
        )
    return np.array([MISSING if p is None else p for p in [*positions, None]], np.int8)[codes]


def decode_answers(item: Item, codes: Array) -> pd.Categorical | Array:
    """A column of labels for complete `codes` (rows,)."""
    if item.declared and item.scores is not None:  # unused levels hold the others' positions
        positions = np.round(np.subtract(item.scores, item.scores[0])).astype(int)
        by_position = dict(zip(positions.tolist(), item.levels, strict=True))
        is_numbered = item.scores == item.levels
        categories = [
            by_position.get(n, item.levels[0] + n if is_numbered else f"unused {n}")
            for n in range(positions[-1] + 1)
        ]
        return pd.Categorical.from_codes(positions[codes], pd.Index(categories), ordered=True)
    if item.declared:
        return pd.Categorical.from_codes(codes, list(item.levels))
    return pd.Series(list(item.levels)).to_numpy()[codes]
