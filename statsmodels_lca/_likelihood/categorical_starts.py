"""Starting values for categorical items, from their probabilities."""

from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .margins import level_starts
from .mixture import Mixture

_LEAST_SHARE = 1e-4  # of a level that nobody chose, in a move
_LEAST_MARGIN = 1e-3  # added to each share in a random start, for the same reason
_SHRINKAGE = 0.5  # of the sample's logits, so that no start lies near a boundary


class CategoricalStarts:
    """`ItemStarts` whose profile is probabilities, up to a factor for each item."""

    def __init__(self, mixture: Mixture) -> None:
        self.mixture, self.structure = mixture, mixture.structure
        self.items = np.flatnonzero(self.structure.has_levels)

    def drawn_inside(self, profile: Array) -> Array:
        return profile + _LEAST_SHARE * self.structure.is_probability

    def tilted(self, profile: Array, noise: Array) -> Array:
        return profile * np.exp(noise * self.structure.is_probability)

    def scattered(self, natural: Array, noise: Array, scatter: Array) -> Array:
        item, level, column = self.structure.logits
        log_margins = np.log(np.abs(self.mixture.margins) + _LEAST_MARGIN)
        logits = log_margins * _SHRINKAGE + noise * scatter
        natural = natural.copy()
        natural[:, :, column] = logits[:, :, item, level] - logits[:, :, item, 0]
        return natural

    def moved(self, natural: Array, solution: Array, before: Array, after: Array) -> Array:
        column, natural = self.structure.logits[2], natural.copy()
        offset = (natural[:, column] - self._logits(before)) * self._keeps_offset
        natural[:, column] = offset + self._logits(after)
        return natural

    @cached_property
    def _first_rows(self) -> Array:
        return level_starts(self.structure.n_levels)[self.structure.logits[0]]

    def _logits(self, profile: Array) -> Array:
        first, level = self._first_rows, self.structure.logits[1]
        return np.log(profile[:, first + level] / profile[:, first])

    @cached_property
    def _keeps_offset(self) -> Array:
        """Whether each logit's item keeps its dependence, loading or direct effect in a move."""
        keeps = np.zeros(len(self.structure.n_levels), bool)
        for stack in self.structure.stacks:
            keeps[stack.items] = stack.has_table and not stack.is_saturated
        return keeps[self.structure.logits[0]]
