"""EM for the log-likelihood plus a log f, where f is a probability of the model.

Its maximum is the best fit among those with that value of f, and so a point of f's profile
likelihood, whose slope there is -a in log f. The added term acts as pseudo-observations.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._items.blocks import Blocks
from .._likelihood.margins import level_starts, profiles, setting_mass, settings_of
from .._likelihood.mixture import Expectations, Mixture
from .em_map import Push, Stepper
from .space import Space

OVERALL = -1
_TINY = 1e-290


@dataclass(frozen=True)
class Probabilities:
    """m probabilities, each P(part) / P(part or rest) in the table of class by one item.

    A cell may count in part, as it does for a mean score's place between the ends of its scale.
    """

    item: Array  # (m,)
    part: Array  # (m, classes, most levels) the share of each of the table's cells
    rest: Array
    covariate_pattern: Array  # (m,) whose class probabilities the table has, or OVERALL

    def __len__(self) -> int:
        return len(self.item)

    def values(self, mixture: Mixture, natural: Array) -> Array:
        """Each one at its own column of `natural` (classes, width, m)."""
        return Tables(mixture, self, natural).value

    def stepper(self, mixture: Mixture, space: Space, strength: Array) -> Stepper:
        """The EM map that pushes each of them with its `strength` (m,)."""
        return TiltedStepper(mixture, space, self, strength)

    def take(self, rows: Array) -> "Probabilities":
        """Some of them."""
        return Probabilities(
            self.item[rows], self.part[rows], self.rest[rows], self.covariate_pattern[rows]
        )

    def with_complements(self) -> "Probabilities":
        """One less each of them, and then themselves."""
        part, rest = np.vstack([self.rest, self.part]), np.vstack([self.part, self.rest])
        return Probabilities(np.tile(self.item, 2), part, rest, np.tile(self.covariate_pattern, 2))


class Tables:
    """The table of each of `wanted`, at its own column of `natural` (classes, width, m)."""

    def __init__(self, mixture: Mixture, wanted: Probabilities, natural: Array) -> None:
        patterns, n_levels = mixture.patterns, mixture.structure.n_levels
        n_codes = mixture.structure.n_codes
        members, levels = np.arange(len(wanted.item)), np.arange(wanted.part.shape[2])
        self.is_level = (levels < n_codes[wanted.item, None])[:, None]  # (m, 1, levels)
        rows = (level_starts(n_levels)[wanted.item, None] + levels) * self.is_level[:, 0]
        by_level = profiles(mixture, natural)[1][rows, :, members[:, None]]
        self.given_class = by_level.transpose(0, 2, 1) * self.is_level  # (m, classes, levels)
        is_own = np.arange(len(patterns.membership))[:, None] == wanted.covariate_pattern
        overall = patterns.covariate_weights[:, None] / patterns.total
        weights = np.where(wanted.covariate_pattern == OVERALL, overall, is_own)
        self.shares = mixture.item_shares(natural) * weights  # (classes, covariates, m)
        self.sizes = self.shares.sum(axis=1).T[:, :, None]  # (m, classes, 1)
        self.cells = self.sizes * self.given_class
        whole = wanted.part + wanted.rest
        in_part, in_whole = (
            (self.cells * mask).sum(axis=(1, 2), keepdims=True) + _TINY
            for mask in (wanted.part, whole)
        )
        self.value = (in_part / in_whole).ravel()
        self.slopes = wanted.part / in_part - whole / in_whole  # of log f in each cell


class TiltedStepper(Stepper):
    """The EM map whose start s maximizes the objective plus `strength`[s] x log `wanted`[s]."""

    def __init__(
        self, mixture: Mixture, space: Space, wanted: Probabilities, strength: Array
    ) -> None:
        super().__init__(mixture, space)
        self.wanted, self.strength = wanted, strength

    def _e_step(self, natural: Array, starts: Array) -> tuple[Expectations, Push | None]:
        expectations, _ = super()._e_step(natural, starts)
        wanted, strength = self.wanted.take(starts), self.strength[starts]
        tables = Tables(self.mixture, wanted, expectations.at.natural)
        push, by_covariates = self._tilt_items(expectations, wanted.item, tables, strength)
        # Probabilities sum to one, so a shift of all slopes is free. It keeps the counts positive.
        counts = tables.shares * (by_covariates - by_covariates.min(axis=0))
        class_counts = expectations.class_counts
        if self.mixture.patterns.groups is None:  # for groups, f is always within one class
            class_counts = class_counts.plus(self.mixture.latent.counts_of(counts))
        penalty = expectations.penalty + strength * np.log(tables.value)
        return replace(expectations, penalty=penalty, class_counts=class_counts), push

    def _tilt_items(
        self, expectations: Expectations, items: Array, tables: Tables, strength: Array
    ) -> tuple[Push, Array]:
        """Add pseudo-observations of independent items, in place.

        Returns the push of the others, and the mean of the added term's slopes over the
        item's answers in each class and covariate pattern: (classes, covariate patterns, m).
        """
        structure, score = self.mixture.structure, np.zeros_like(expectations.at.natural)
        slopes = tables.slopes * strength[:, None, None]
        least = np.where(tables.is_level, slopes, np.inf).min(axis=2, keepdims=True)
        pseudo = tables.cells * (slopes - least)
        first = expectations.at.blocks[0]
        by_subpattern = first.mass(expectations.item_counts[0]).reshape(-1, *first.axes)
        class_counts = (
            by_subpattern[:, 0].sum(axis=(0, 2)) + self.mixture.prior / len(score) + _TINY
        )
        # Without its curvature, a strong push would overshoot for ever. That of a log f is about
        # the information of a (1 - f) more rows, plus g g' f / (a (1 - f)) for its gradient g.
        n_added = strength * (1 - tables.value) + _TINY
        growth, added = (
            np.ones_like(score),
            np.minimum(pseudo.sum(axis=2).T, n_added) / class_counts,
        )
        by_class = (slopes * tables.given_class).sum(axis=2).T
        by_covariates = np.repeat(by_class[:, None], tables.shares.shape[1], axis=1)
        against_first = self._against_first(items, slopes)
        numbers, blocks, _ = np.array([structure.place[item] for item in items.tolist()]).T
        for number in np.unique(numbers).tolist():
            stack, members = structure.stacks[number], np.flatnonzero(numbers == number)
            block = expectations.at.blocks[number]
            if stack.is_saturated:
                n_levels = stack.shape[0] + 1
                counts = expectations.item_counts[number].reshape(-1, *block.axes)
                counts[:n_levels, blocks[members], :, 0, members] += pseudo[
                    members, :, :n_levels
                ].transpose(0, 2, 1)
                continue
            columns = structure.block_columns[items[members], : stack.shape[0] * stack.shape[1]]
            growth[:, columns, members[:, None]] += added[:, members, None]
            weights = against_first[:, stack.columns].reshape(len(score), *stack.shape, -1)
            score[:, stack.columns] = self._gradient(block, weights, tables.shares)
            if block.subpatterns.n_settings > 1:
                means = slopes[:, :, 0].T[:, None] + self._means(block, weights)
                by_covariates[:, :, members] = means[:, :, members]
        n_pushed = score.any(axis=1).sum(axis=0)  # the classes, among which g g' is shared out
        bend = score * np.sqrt(n_pushed * tables.value / n_added)
        return Push(
            *(each.reshape(structure.size, -1) for each in (score, growth, bend))
        ), by_covariates

    def _against_first(self, items: Array, slopes: Array) -> Array:
        """`slopes` less the first level's, on the dummies of `items`: (classes, width, m)."""
        structure = self.mixture.structure
        item, level, column = structure.dummies
        member, dummy = np.nonzero(items[:, None] == item)
        weights = np.zeros((structure.n_classes, structure.width, len(items)))
        weights[:, column[dummy], member] = (slopes - slopes[:, :, :1])[member, :, level[dummy]].T
        return weights

    def _gradient(self, block: Blocks, weights: Array, shares: Array) -> Array:
        """That of `_means` summed with `shares`, in the block's columns: (classes, columns, m).

        The statistics' means have the complete-data information as their Jacobian.
        """
        by_setting = setting_mass(self.mixture.patterns, block.subpatterns, shares)
        by_node = by_setting[:, None, :, None] * self.mixture.structure.node_weights[:, None]
        mass = (by_node * np.ones(block.axes)).reshape(len(by_node), -1)
        n_classes, monomials, regressors, n_blocks, m = weights.shape
        square = block.information(mass).reshape(*[monomials * regressors] * 2, -1, n_classes, m)
        weights = weights.reshape(n_classes, -1, n_blocks, m)
        return np.einsum("pqbts,tqbs->tpbs", square, weights).reshape(n_classes, -1, m)

    def _means(self, block: Blocks, weights: Array) -> Array:
        """The means (classes, covariate patterns, m) of the statistics summed with `weights`.

        Those are (classes, monomials, regressors, blocks, m), and zero but for the first regressor.
        """
        split = block.mean.reshape(*block.mean.shape[:2], *block.axes)
        node_weights = self.mixture.structure.node_weights
        by_setting = np.einsum("mkbtqs,tmbs,q->tks", split, weights[:, :, 0], node_weights)
        return by_setting[:, settings_of(self.mixture.patterns, block.subpatterns)]
