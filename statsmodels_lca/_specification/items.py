"""An item and its levels, under the user's own labels."""

import math
import numbers
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.argument_types import Level
from .._base.arrays import Array
from .._base.effects import Family
from .._base.notes import listing
from .._base.patterns import MISSING
from .kinds import TRAITS, Traits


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
    def traits(self) -> Traits:
        """What its kind has and allows."""
        return TRAITS[self.kind]

    @property
    def centre(self) -> float:
        """The likelihood sees (answer - centre) / unit."""
        return self.family.centre if self.family else 0.0

    @property
    def unit(self) -> float:
        """See `centre`."""
        return self.family.scale if self.family else 1.0

    @property
    def profile_keys(self) -> Sequence[Hashable]:
        """What each of its rows in a profile stands for: a level, or a power of its value."""
        if self.family is None:
            return self.levels
        return [(self.kind, power) for power in range(self.family.n_moments)]

    @property
    def sample_space(self) -> Hashable:
        """What its likelihood is a density of. Two fits to the same answers agree in it."""
        if self.family is None:
            return self.levels
        is_count = self.family.is_count
        return "counts" if is_count else f"mean {self.centre:.8g}, deviation {self.unit:.8g}"

    @property
    def mean_weights(self) -> tuple[float, ...]:
        """What makes its mean of its probabilities, or of its moments; empty if it has none."""
        if self.family is None:
            return self.scores or ()
        return (self.centre, self.unit, 0.0)[: self.family.n_moments]

    @property
    def mean_range(self) -> tuple[float, float]:
        """The least and the greatest value of its mean."""
        if self.scores:
            return self.scores[0], self.scores[-1]
        return self.traits.least_mean, math.inf

    def rough_variances(self, profile: Array) -> Array:
        """By class, from its rows of the `profile` (levels, classes). A count's are Poisson's."""
        means = np.array(self.mean_weights) @ profile
        if self.scores:
            return np.square(self.scores) @ profile - means**2
        return self.unit**2 * (profile[2] - profile[1] ** 2) if self.traits.has_spread else means

    @property
    def shape_name(self) -> str | None:
        """The spelling of what describes it beyond its place on a scale, if anything does."""
        return None if len(self.levels) == 2 else self.traits.shape.format(self.name) or None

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
    if text.lstrip("+-").isdecimal() and math.isfinite(number) and int(text) != number:
        return int(text)  # too long for a float
    return number if math.isfinite(number) and "_" not in text else text
