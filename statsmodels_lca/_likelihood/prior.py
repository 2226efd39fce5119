"""The prior: the complete-data likelihood of a few pseudo-observations.

They have equal shares in every class, and the sample's covariates. Their answers are independent,
with the sample's margins.
"""

from functools import cached_property

import numpy as np

from .._base.arrays import Array, sum_by
from .._base.patterns import MISSING
from .._items.blocks import Blocks
from .._items.scaled import SCORE
from .._items.structure import Structure
from .._latent.interface import ClassCounts, ClassModel, LatentStructure


class PseudoData:
    """`size` pseudo-observations, for a sample with `margins` (items, most levels)."""

    def __init__(
        self, structure: Structure, latent: LatentStructure, margins: Array, size: float
    ) -> None:
        self.structure, self.latent, self.patterns = structure, latent, latent.patterns
        self._margins = margins
        self._share = size / (self.patterns.total * structure.n_classes)  # of a row, in one class

    @cached_property
    def margins(self) -> Array:
        """The margins among the answers that each class can give: (items, most levels, classes)."""
        margins = np.repeat(self._margins[:, :, None], self.structure.n_classes, axis=2)
        for item, t, level in self.structure.impossible:
            margins[item, level, t] = 0
            margins[item, :, t] /= margins[item, :, t].sum() or 1
        return margins

    def means(self, items: Array, levels: Array) -> Array:
        """Those (..., classes) of `items` at `levels`, which broadcast and may be scores."""
        of_scores = np.zeros((len(self.margins), self.structure.n_classes))
        for item, scale in enumerate(self.structure.scales if self.structure.has_scales else ()):
            of_scores[item] = np.array(scale or ()) @ self.margins[item, : len(scale or ())]
        is_score = levels == SCORE
        of_levels = self.margins[items, np.where(is_score, 0, levels)]
        return np.where(is_score[..., None], of_scores[items], of_levels)

    @property
    def mass(self) -> Array:
        """Their weight in each component, shape (components, covariate patterns)."""
        by_component = np.tile(self.structure.node_weights, self.structure.n_classes)
        return np.outer(by_component, self._share * self.patterns.covariate_weights)

    @cached_property
    def class_counts(self) -> ClassCounts:
        """Their counts for the latent structure."""
        in_a_class = self._share * self.patterns.covariate_weights[:, None]
        return self.latent.counts_of(np.tile(in_a_class, (self.structure.n_classes, 1, 1)))

    def in_stack(self, block: Blocks) -> tuple[Array, Array]:
        """Their mass (settings, X) and their statistics' means (monomials, 1, X) in a stack."""
        subpatterns, node_weights = block.subpatterns, self.structure.node_weights
        setting = subpatterns.row_setting[: len(self.patterns)]  # any further samples have the same
        rows = sum_by(setting, subpatterns.n_settings, self.patterns.weights)
        mass = np.multiply.outer(self._share * rows, np.ones(block.axes) * node_weights[:, None])
        levels = subpatterns.stack.monomials[:, None]
        of_items = self.means(subpatterns.stack.items, levels)
        means = np.where((levels == MISSING)[..., None], 1, of_items).prod(axis=2)
        means = means.reshape(len(means), -1)  # (monomials, blocks x classes)
        repeats = block.eta.shape[2] // means.shape[1]
        return mass.reshape(len(mass), -1), np.repeat(means, repeats, axis=1)[:, None]

    def loglike(self, classes: ClassModel, blocks: list[Blocks]) -> Array:
        """The log prior: their sum of log P(t | x) + log f(y | t, x), shape (batch,)."""
        total = classes.complete_loglike(self.class_counts)
        for block in blocks:
            mass, means = self.in_stack(block)
            in_block = mass * ((block.eta * means).sum(axis=0) - block.log_norm)
            total = total + in_block.reshape(-1, len(total)).sum(axis=0)
        return total
