"""The mixture at one parameter value: posteriors, each pattern's score, and the information."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array, row_chunks, sum_by
from .._items.scores import ItemScores
from .._latent.interface import RowModel
from . import units
from .lost import lost_within_rows
from .mixture import Expectations, Mixture, Parameters


class Point:
    """`mixture` at the natural parameters `natural`, of shape (classes x width,).

    With `expected`, the patterns are draws from the model itself. If they are complete, the
    complete-data information then uses the exact class probabilities, and not their posteriors.
    """

    def __init__(self, mixture: Mixture, natural: Array, expected: bool = False) -> None:
        self.mixture, self.natural = mixture, natural
        self.structure, self.patterns = mixture.structure, mixture.patterns
        self.batch = self.structure.shaped(natural)
        self._uses_shares = expected and self.patterns.complete

    @cached_property
    def at(self) -> Parameters:
        """The items and the latent structure at these parameters."""
        return self.mixture.at(self.batch)

    @cached_property
    def expectations(self) -> Expectations:
        """The result of the E step."""
        return self.mixture.e_step(self.at)

    @property
    def loglike(self) -> float:
        """The log-likelihood."""
        return float(self.expectations.loglike[0])

    @property
    def objective(self) -> float:
        """The log-likelihood plus the log prior."""
        return self.loglike + float(self.expectations.penalty[0])

    def moved(self, change: Array) -> "Point":
        """The same mixture at other parameters."""
        return Point(self.mixture, self.natural + change)

    # Class probabilities, before and after the answers

    @cached_property
    def class_shares(self) -> Array:
        """P(class | covariates and any earlier rows), shape (classes, covariate patterns)."""
        return self.mixture.shares_given_past(self.at)[:, :, 0]

    @cached_property
    def item_shares(self) -> Array:
        """The shares by which a profile averages over the covariates, in the same shape."""
        return (
            self.class_shares if self.mixture.has_lag_effects else self.at.classes.shares[:, :, 0]
        )

    @property
    def class_sizes(self) -> Array:
        """The classes' shares of the sample, shape (classes,)."""
        return self.at.classes.sizes()[:, 0]

    @cached_property
    def node_shares(self) -> Array:
        """P(node | class, covariates), which broadcasts to (classes, nodes, covariate patterns)."""
        return self.mixture.node_shares(self.at.classes)[..., 0]

    @cached_property
    def component_shares(self) -> Array:
        """P(class and node | covariates), shape (components, covariate patterns)."""
        shares = self.class_shares[:, None] * self.node_shares
        return shares.reshape(self.structure.n_components, -1)

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        posterior = np.empty((self.structure.n_components, len(self.patterns)))
        loglike = np.empty(len(self.patterns))
        for rows, of_rows, loglikes in self.mixture.posteriors(self.at):
            posterior[:, rows], loglike[rows] = of_rows[:, 0], loglikes[0]
        return posterior, loglike

    @property
    def posterior(self) -> Array:
        """The posterior of each class and node, shape (components, n)."""
        return self._rows[0]

    @property
    def row_loglike(self) -> Array:
        """Each pattern's log probability, shape (n,)."""
        return self._rows[1]

    @cached_property
    def class_posterior(self) -> Array:
        """The posterior of each class, shape (classes, n)."""
        return self.posterior.reshape(self.structure.n_classes, -1, len(self.patterns)).sum(axis=1)

    def covariate_mass(self) -> Array:
        """The weights (components, covariate patterns) in the complete-data information."""
        patterns = self.patterns
        if self._uses_shares:
            mass = self.component_shares * patterns.covariate_weights
        else:
            weighted = (self.posterior * patterns.weights).T
            mass = sum_by(patterns.covariate_pattern, len(patterns.membership), weighted).T
        return mass + self.mixture.pseudo_data.mass if self.mixture.prior else mass

    # The scores of rows

    @cached_property
    def item_scores(self) -> ItemScores:
        """The items' part of the complete-data scores."""
        return ItemScores(self.structure, self.at.blocks)

    def design(self, rows: Array | slice) -> Array:
        """The part (k, n) of the latent structure's complete-data score that goes to one class."""
        if isinstance(self.at.classes, RowModel):
            return self.at.classes.design(rows)
        return np.zeros((self.structure.k_membership, len(self.patterns.weights[rows])))

    def centre(self, rows: Array | slice) -> Array:
        """What is taken off that score in every class, shape (classes, k, n)."""
        if isinstance(self.at.classes, RowModel):
            return self.at.classes.centre(rows)
        return self._unit_centres[:, :, rows]

    @cached_property
    def _unit_centres(self) -> Array:
        return -units.latent_scores(self)

    def complete_scores(self, rows: Array | slice) -> Array:
        """g_t, the complete-data scores in each class's own columns: (classes, nodes, width, n).

        The latent structure's `centre` is not taken off. It is the same in every component, so no
        posterior covariance sees it.
        """
        design = self.design(rows)
        scores = self.item_scores.by_component(rows, design.shape[1])
        scores[:, :, : self.structure.k_membership] = design
        return scores

    def statistics(self, rows: Array | slice) -> Array:
        """The uncentred statistics (width, n); only if `item_scores.share_statistics`."""
        design = self.design(rows)
        statistics = self.item_scores.statistics(rows, design.shape[1])
        statistics[: self.structure.k_membership] = design
        return statistics

    def posterior_mean(self, complete: Array, rows: Array | slice) -> Array:
        """The posterior mean of `complete_scores(rows)`, shape (classes, width, n)."""
        posterior = self.posterior[:, rows].reshape(*complete.shape[:2], -1)
        if self.structure.n_nodes == 1:
            return complete[:, 0] * posterior
        return np.einsum("tqwn,tqn->twn", complete, posterior)

    def scores(self, rows: Array | slice) -> Array:
        """Each pattern's score S = sum h_t g_t, shape (natural, n). A unit's is its rows' sum."""
        scores = self.posterior_mean(self.complete_scores(rows), rows)
        scores[:, : self.structure.k_membership] -= self.centre(rows)
        return scores.reshape(self.structure.size, -1)

    def row_chunks(self, extra: int = 0) -> Iterator[slice]:
        """Chunks of patterns whose scores, with `extra` more elements each, fit in memory."""
        cost = self.structure.n_components * self.structure.width + extra
        return row_chunks(len(self.patterns), cost)

    # Their sum, and the information

    @cached_property
    def score(self) -> Array:
        """The gradient of the objective, shape (natural,)."""
        return self.mixture.score(self.expectations)[:, 0]

    @cached_property
    def complete_information(self) -> Array:
        """The complete-data information, packed."""
        expectations, patterns = self.expectations, self.patterns
        if self._uses_shares:
            weighted = (self.component_shares[:, patterns.covariate_pattern] * patterns.weights).T
            counts = [each.counts_of(weighted) for each in self.mixture.items.subpatterns]
            expectations = replace(expectations, item_counts=counts)
        return self.mixture.complete_information(expectations)[:, 0]

    @cached_property
    def class_information(self) -> Array:
        """The information (natural, natural) that is lost because the components are not seen."""
        return lost_within_rows(self) if self.patterns.groups is None else units.lost(self)

    @cached_property
    def score_drift(self) -> Array:
        """A correction (natural,) to the observed information's diagonal, for dispersions."""
        drift = np.zeros(self.batch.shape[:2])
        for block, counts in zip(self.at.blocks, self.expectations.item_counts, strict=True):
            drift[:, block.subpatterns.stack.columns] = block.score_drift(counts)
        return drift.ravel()

    @cached_property
    def information(self) -> Array:
        """Minus the Hessian of the objective, by Louis's identity: shape (natural, natural).

        observed = complete-data information - lost to missing answers - lost to unknown classes
        """
        packing, counts = self.structure.packing, self.expectations.item_counts
        packed = self.complete_information.copy()
        packed[packing.diagonal] -= self.score_drift
        for number, block in enumerate(self.at.blocks):
            if block.subpatterns.has_partial:
                packed[packing.of_stacks[number]] -= block.missing_information(counts[number])[:, 0]
        return packing.add_to(-self.class_information, packed)
