"""Each item's features, whose products are all the statistics that a model or a test has.

A categorical item's "levels" are the indicators of its answers. A numeric item's are the powers of
its value, and its one code is 0. An ordinal item has its score too (`scaled.py`).

Layers above ask what features can do, never which kind they are.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.effects import DISPERSION, Effect, Event, Family, Part
from .._base.patterns import MISSING, Patterns
from .scaled import POWER, Scale, factor_product, factor_values, in_dummies, in_scores, unit_scale


class Features:
    """Of items with `n_levels`, of which those with one of `families` are numeric.

    Ordinal items have `scores`. They are used as features only in a model without numeric items.
    """

    def __init__(
        self,
        n_levels: Sequence[int],
        families: Sequence[Family | None],
        scores: Sequence[Sequence[float] | None] = (),
    ) -> None:
        self.n_levels, self.families = np.array(n_levels), [*families] or [None] * len(n_levels)
        self.is_numeric = np.array([family is not None for family in self.families])
        self.has_numeric = bool(self.is_numeric.any())
        self.scales: list[Scale] = [None] * len(n_levels)
        if scores and not self.has_numeric:
            self.scales = [unit_scale(each) for each in scores]
        self.has_scales = any(self.scales)
        self.has_levels = ~self.is_numeric
        self.n_codes = np.where(self.is_numeric, 1, self.n_levels)

    @cached_property
    def is_probability(self) -> Array:
        """Which of all items' levels have a probability for their mean, shape (levels,)."""
        return np.repeat(self.has_levels, self.n_levels)

    @cached_property
    def can_vanish(self) -> Array:
        """Which of them have a mean that a boundary can send to zero, shape (levels,)."""
        is_positive = [family is None or family.is_count for family in self.families]
        return np.repeat(is_positive, self.n_levels)

    def features(self, items: Array, levels: Array, rows: Patterns) -> Array:
        """Whether `items` (e,) have their `levels`, or their values to those powers: (e, n)."""
        features = rows.codes[items] == levels[:, None].astype(np.int8)
        if self.has_scales and (levels >= POWER).any():
            features = features.astype(float)
            for item in np.unique(items[levels >= POWER]):
                own = items == item
                features[own] = factor_values(levels[own], rows.codes[item], self.scales[item])
        if not self.has_numeric or not len(numeric := np.flatnonzero(self.is_numeric[items])):
            return features
        features, values = features.astype(float), 0 if rows.values is None else rows.values
        features[numeric] = rows.codes[items[numeric]] != MISSING
        for power in range(levels[numeric].max()):
            raised = numeric[levels[numeric] > power]
            features[raised] *= np.broadcast_to(values, rows.codes.shape)[items[raised]]
        return features

    def margins(self, rows: Patterns) -> Array:
        """The means of each item's `features` among its answers, shape (items, most levels)."""
        if not self.has_numeric:
            return rows.margins(self.n_levels)
        margins, numeric = rows.margins(self.n_features), np.flatnonzero(self.is_numeric)
        totals = [
            self.features(numeric, np.full(len(numeric), p), rows) @ rows.weights for p in range(3)
        ]
        margins[numeric, :3] = np.transpose(totals / np.maximum(totals[0], 1e-300))
        return margins

    @cached_property
    def n_features(self) -> Array:
        """`n_levels`, with a count's square too."""
        return np.where(self.is_numeric, 3, self.n_levels)

    def powers(self, power: int) -> Array:
        """What makes of each item's `n_features` its position, or its value, to a `power`."""
        level = np.concatenate([np.arange(n) for n in self.n_features])
        return np.where(np.repeat(self.is_numeric, self.n_features), level == power, level**power)

    def product(self, first: Event, second: Event) -> Event | None:
        """The product of two events; None if it is always zero."""
        levels = dict(first)
        for item, level in second:
            if self.is_numeric[item]:
                levels[item] = levels.get(item, 0) + level
            elif item not in levels:
                levels[item] = level
            elif (factor := factor_product(levels[item], level)) is None:
                return None
            else:
                levels[item] = factor
        return tuple(sorted(levels.items()))

    def parts_of(self, effect: Effect) -> Sequence[Part]:
        """The parts of `effect` as the likelihood has them: in scores, where they can be."""
        return in_scores(effect.parts, self.scales) if self.has_scales else effect.parts

    def in_dummies(self, event: Event) -> list[tuple[Event, float]]:
        """The event of such a part, as a sum of the events that effects are written in."""
        return in_dummies(event, self.scales) if self.has_scales else [(event, 1.0)]

    def is_observed(self, event: Event) -> bool:
        """Whether the answers alone give `event`; a dispersion's score needs the parameters too."""
        return not any(self.is_numeric[item] and level == DISPERSION for item, level in event)
