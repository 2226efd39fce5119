"""The one E step: the mixture on a set of patterns, for a batch of parameter values at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import CACHE_SIZE, WORK_SIZE, Array, Precision, chunks
from .._base.patterns import Patterns
from .._items.blocks import Blocks
from .._items.densities import Densities, ItemCounts, Items
from .._items.structure import Structure
from .._latent.choice import latent_structure
from .._latent.grouped import GroupedModel
from .._latent.interface import ClassCounts, ClassModel
from .prior import PseudoData

_LEAST_ROWS = 256  # in a chunk; a thinner matrix product is slow
_BATCH_ELEMENTS = 2**23  # bounds the memory of one E step; a larger batch is taken in parts
_EXP_COST = 30  # an exponential and its normalizing, in multiplications


@dataclass(frozen=True)
class Parameters:
    """Both halves of the model at a batch of natural parameters."""

    natural: Array  # (classes, width, batch)
    blocks: list[Blocks]  # P(answers | class), for each stack
    classes: ClassModel  # P(classes)


@dataclass(frozen=True)
class Expectations:
    """What an E step finds."""

    at: Parameters
    loglike: Array  # (batch,)
    penalty: Array  # (batch,) the log of the prior
    item_counts: list[Array]  # for each stack, the expected counts of its subpatterns, (K, X)
    class_counts: ClassCounts  # with the prior's


class Mixture:
    """The likelihood of `patterns`, with a prior worth `prior` observations."""

    def __init__(self, structure: Structure, patterns: Patterns, prior: float = 0.0) -> None:
        self.structure, self.patterns, self.prior = structure, patterns, prior
        self.latent = latent_structure(patterns, structure.layout, structure.node_weights)

    @cached_property
    def items(self) -> Items:
        """The answers, as the blocks see them."""
        return Items(self.structure, self.patterns)

    def __reduce__(self) -> tuple[type["Mixture"], tuple[Structure, Patterns, float]]:
        # Workers rebuild the caches, which are larger than the data.
        return Mixture, (self.structure, self.patterns, self.prior)

    def at(self, natural: Array) -> Parameters:
        """The model at `natural` (classes, width, batch)."""
        return Parameters(natural, self.items.at(natural), self.classes_at(natural))

    def classes_at(self, natural: Array) -> ClassModel:
        """Its latent structure alone."""
        return self.latent.at(natural[:, : self.structure.k_membership])

    def e_step(
        self, at: Parameters, weights: Array | None = None, dtype: Precision = np.float64
    ) -> Expectations:
        """The log-likelihood, and the counts that complete data would be expected to have.

        `weights` (batch, n) gives each member of the batch its own counts of the patterns.
        """
        batch = at.natural.shape[2]
        weights = self.patterns.weights[None] if weights is None else weights
        densities, item_counts = (
            Densities(self.items, at.blocks, dtype),
            ItemCounts(self.items, batch),
        )
        loglike = np.zeros(batch) + np.einsum("sn,sn->s", self._row_constants(batch), weights)
        counted = []
        for rows in self._row_chunks(batch):
            log_density = densities.of_rows(rows)
            posterior = at.classes.pooled_posterior(rows, log_density, weights[:, rows])
            loglike += np.einsum("sn,sn->s", posterior.loglikes, weights[:, rows])
            item_counts.add(rows, posterior.weighted)
            counted.append(posterior.counted)
        class_counts, penalty = self.latent.counts(counted, weights), np.zeros(batch)
        if self.prior:
            class_counts = class_counts.plus(self.pseudo_data.class_counts)
            penalty = self.pseudo_data.loglike(at.classes, at.blocks)
        return Expectations(at, loglike, penalty, item_counts.by_stack(), class_counts)

    def posteriors(self, at: Parameters) -> Iterator[tuple[slice, Array, Array]]:
        """Chunks of rows, with posteriors (components, batch, n) and log-likelihoods (batch, n)."""
        densities = Densities(self.items, at.blocks, np.float64)
        constants = self._row_constants(at.natural.shape[2])
        for rows in self._row_chunks(at.natural.shape[2]):
            posterior = at.classes.posterior(rows, densities.of_rows(rows), np.ones((1, 1)))
            yield rows, posterior.weighted, posterior.loglikes + constants[:, rows]

    def log_densities(self, at: Parameters, per_row: int = 1) -> Iterator[tuple[slice, Array]]:
        """Chunks of whole units, with their log densities (components, batch, n).

        A chunk is small enough for arrays of `per_row` elements for each of those.
        """
        densities = Densities(self.items, at.blocks, np.float64)
        n_shared = max(self.structure.n_nodes, self.structure.layout.n_group_classes)
        cost = per_row * self.structure.n_classes * n_shared * at.natural.shape[2]
        for rows in self.latent.chunks(max(WORK_SIZE // cost, _LEAST_ROWS)):
            yield rows, densities.of_rows(rows)

    def given_past(self, at: Parameters) -> tuple[Array, Array]:
        """For grouped rows, `GroupedModel.filtered` in all of them: (components, batch, n) each."""
        assert isinstance(at.classes, GroupedModel)
        parts = [at.classes.filtered(*each) for each in self.log_densities(at)]
        before, after = (np.concatenate(each, axis=2) for each in zip(*parts, strict=True))
        return before, after

    def shares_given_past(self, at: Parameters) -> Array:
        """`ClassModel.shares`, where a row's earlier answers count among its covariates."""
        if self.patterns.groups is None or not self.patterns.groups.is_ordered:
            return at.classes.shares
        before = self.given_past(at)[0]
        by_class = before.reshape(self.structure.n_classes, -1, *before.shape[1:]).sum(axis=1)
        return self.latent.by_covariates(by_class)

    def node_shares(self, classes: ClassModel) -> Array:
        """P(node | class, covariates): it broadcasts to (classes, nodes, their patterns, batch)."""
        if not self.structure.sees_group_class:
            return self.structure.node_weights[:, None, None]
        assert isinstance(classes, GroupedModel)
        joint = classes.jointly_of_rows()
        shares = self.latent.by_covariates(joint.reshape(-1, *joint.shape[2:])) + 1e-300
        shares = shares.reshape(*joint.shape[:2], *shares.shape[1:])
        return shares / shares.sum(axis=1, keepdims=True)

    def shared_posterior(self, at: Parameters) -> Array:
        """For grouped rows, `GroupedModel.shared_posterior` of all units: (g, batch, units)."""
        assert isinstance(at.classes, GroupedModel)
        parts = [at.classes.shared_posterior(*each) for each in self.log_densities(at)]
        return np.concatenate(parts, axis=2)

    @cached_property
    def has_lag_effects(self) -> bool:
        """Whether some item depends directly on an earlier answer."""
        lags = () if self.patterns.groups is None else self.patterns.groups.lags
        used = {regressor for stack in self.structure.stacks for regressor in stack.regressors}
        return any(used.intersection(lag.regressors) for lag in lags)

    def item_shares(self, natural: Array) -> Array:
        """P(class | all that acts on the items), shape (classes, covariate patterns, batch)."""
        if self.has_lag_effects:
            return self.shares_given_past(self.at(natural))
        return self.classes_at(natural).shares

    def row_loglikes(self, natural: Array) -> Array:
        """Each pattern's log probability (batch, n) at `natural` (classes, width, batch)."""
        return np.hstack([loglikes for *_, loglikes in self.posteriors(self.at(natural))])

    def score(self, expectations: Expectations) -> Array:
        """The objective's gradient (natural, batch).

        It is that of complete data with the expected counts (Fisher's identity).
        """
        at, score = expectations.at, np.zeros_like(expectations.at.natural)
        score[:, : self.structure.k_membership] = at.classes.score(expectations.class_counts)
        for block, counts in zip(at.blocks, expectations.item_counts, strict=True):
            totals = block.residual_totals(counts)
            if self.prior:
                pseudo_mass, means = self.pseudo_data.in_stack(block)
                totals = totals + pseudo_mass * (means - block.mean)
            score[:, block.subpatterns.stack.columns] = block.to_columns(totals)
        return score.reshape(self.structure.size, -1)

    def complete_information(self, expectations: Expectations) -> Array:
        """That of complete data with the expected counts and the prior's: (packed, batch)."""
        at, packing = expectations.at, self.structure.packing
        packed = np.zeros((packing.length, at.natural.shape[2]))
        packed[packing.of_latent] = at.classes.information(expectations.class_counts)
        for number, block in enumerate(at.blocks):
            mass = block.mass(expectations.item_counts[number])
            if self.prior:
                mass = mass + self.pseudo_data.in_stack(block)[0]
            packed[packing.of_stacks[number]] = block.information(mass)
        return packed

    @cached_property
    def margins(self) -> Array:
        """The sample's mean of each item's features, shape (items, most levels)."""
        return self.structure.margins(self.patterns)

    @cached_property
    def pseudo_data(self) -> PseudoData:
        """The observations that the prior stands for."""
        return PseudoData(self.structure, self.latent, self.margins, self.prior)

    @cached_property
    def offset(self) -> float:
        """The magnitude of the log-likelihood's constant terms, which adds to its rounding."""
        return float(np.abs(self.items.row_constant[0]) @ self.patterns.weights)

    @cached_property
    def cost(self) -> int:
        """Roughly, the operations in one E step for one set of parameters."""
        per_row = self.items.design.depth + self.structure.k_membership + _EXP_COST
        return len(self.patterns) * self.structure.n_components * per_row

    @cached_property
    def largest_batch(self) -> int:
        """The most sets of parameters that one E step may take."""
        footprint = self.items.footprint + self.latent.footprint + self.structure.packing.length
        return max(_BATCH_ELEMENTS // footprint, 1)

    def batch_parts(self, batch: int) -> Iterator[slice]:
        """Slices of a batch of parameters, each small enough for one E step."""
        return chunks(batch, 1, self.largest_batch)

    def _row_constants(self, batch: int) -> Array:
        """The rows' part of the log-likelihood that no parameter moves, shape (1 or batch, n)."""
        return self.items.row_constant

    def _row_chunks(self, batch: int) -> Iterator[slice]:
        per_row = max(self.structure.n_components * batch, self.items.design.depth // 2)
        return self.latent.chunks(max(CACHE_SIZE // per_row, _LEAST_ROWS))
