"""An item and its levels, under the user's own labels."""

import math
import numbers
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.argument_types import Level
from .._base.effects import Family
from .._base.notes import listing
from .._base.patterns import MISSING


@dataclass(frozen=True)
class Item:
    """One indicator."""

    label: Hashable  # as in the user's data and in tables
    name: str  # as in terms
    levels: tuple[Any, ...]  # each a `Level`
    declared: bool  # a categorical, whose levels are never merged or sorted
    scores: tuple[float, ...] | None = None  # of an ordinal item's levels, ascending
    family: Family | None = None  # of a numeric item, which has no levels

    @property
    def kind(self) -> str:
        """As in `item_types`."""
        if self.family is not None:
            return self.family.name
        return "nominal" if self.scores is None else "ordinal"

    @property
    def mean_weights(self) -> tuple[float, ...]:
        """What makes its mean of its probabilities, or of its moments; empty if it has none."""
        if self.family is None:
            return self.scores or ()
        return (self.family.centre, self.family.scale, 0.0)[: self.family.n_moments]

    @property
    def shape_name(self) -> str | None:
        """The spelling of what describes it beyond its place on a scale, if anything does."""
        spellings = {
            "ordinal": "C({})" if len(self.levels) > 2 else "",
            "continuous": "I({} ** 2)",
            "poisson": "dispersion({})",
            "negative_binomial": "log_dispersion({})",
        }
        return spellings.get(self.kind, "").format(self.name) or None

    def level_number(self, level: object) -> int:
        """The position of `level`, however it is typed."""
        number = self.positions([level])[0]
        if number is None or number == MISSING:
            raise ValueError(
                f"Item {self.label!r} has no level {level!r}. Its levels are "
                f"{listing(map(repr, self.levels))}."
            )
        return number

    def positions(self, values: Sequence[object]) -> list[int | None]:
        """Each value's level number; MISSING for a blank and None for a stranger."""
        exact = {level: number for number, level in enumerate(self.levels)}
        loose = {level_key(level): number for number, level in enumerate(self.levels)}
        if len(loose) < len(exact):
            loose = {}
        plain = [builtin_level(value) for value in values]
        return [
            MISSING if level_key(v) is None else exact.get(v, loose.get(level_key(v)))
            for v in plain
        ]


def builtin_level(value: object) -> Level:
    """A built-in bool, int, float or str. Whole floats are integers that sat beside a NaN."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Real):
        return int(value) if float(value).is_integer() else float(value)  # type: ignore[call-overload]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def level_key(value: Level) -> Level | None:
    """What equivalent spellings of a plain value share; None if it is missing."""
    if not isinstance(value, str):
        return None if math.isnan(value) else value
    text = " ".join(unicodedata.normalize("NFKC", value).split()).casefold()
    try:
        number = float(text)
    except ValueError:
        return {"": None, "true": True, "false": False}.get(text, text)
    return number if math.isfinite(number) and "_" not in text else text
