"""Rows that are independent given what their unit shares: its group class, or a random effect.

    P(unit) = sum over g of  P(g | w) x product over its rows r of
              sum over classes t of  P(t | g, x_r) f(y_r | t, g)

Given g, rows with the same answers and covariates are alike, so each *kind* of row is computed
once. Arrays have the axes (classes, g, batch, kinds or units).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.arrays import Array, normalize
from .._base.class_layout import ClassLayout
from .._base.groups import earlier_sums
from .._base.patterns import Patterns
from .grouped import (
    LEAST_SHARE,
    LEAST_SINGLE,
    Chunk,
    ChunkCache,
    GroupedModel,
    GroupedRows,
    Tally,
    one_if_equal,
)
from .interface import ClassCounts, Posterior, drawn_from


class Kinds(NamedTuple):
    """The distinct rows of a chunk."""

    chunk: Chunk
    examples: Array  # (kinds,) a row of each, counted within the chunk
    of_row: Array  # (n,)
    design_rows: Array  # (kinds or 1,) of the membership logit
    in_units: sparse.csr_array  # (units, kinds) how many rows of each kind each unit has
    in_kinds: sparse.csr_array  # its transpose


class NestedRows(GroupedRows):
    """Units whose rows have no order, and each a class of its own."""

    def __init__(self, patterns: Patterns, layout: ClassLayout, node_weights: Array) -> None:
        assert patterns.groups is not None
        by_row = patterns.covariate_pattern, patterns.groups.unit
        super().__init__(patterns, layout, node_weights, by_row)
        self.kinds = ChunkCache(self._kinds_in)

    @property
    def footprint(self) -> int:
        return len(self.logits[0].design) * self.n_classes * self.n_shared

    def at(self, coefficients: Array) -> "NestedModel":
        return NestedModel(self, coefficients)

    def _kinds_in(self, rows: slice) -> Kinds:
        chunk, (examples, of_row) = self.chunk(rows), self.patterns.take(rows).distinct_rows()
        in_units = sparse.csr_array((np.ones(len(of_row)), (chunk.unit, of_row)))
        design_rows = one_if_equal(self.first_row[rows][examples])
        return Kinds(chunk, examples, of_row, design_rows, in_units, in_units.T.tocsr())


class _Given(NamedTuple):
    """What the answers in a chunk tell."""

    kinds: Kinds
    classes: Array  # (classes, g, batch, kinds) P(class | g, the row's answers)
    logs: Array  # (g, batch, kinds) log P(the row's answers | g)
    shared: Array  # (g, batch, units) P(g | the unit's answers)
    loglikes: Array  # (batch, units)


def _times(matrix: sparse.csr_array, values: Array) -> Array:
    """`matrix` (m, n) applied to the last axis of `values` (g, batch, n)."""
    product = matrix @ np.ascontiguousarray(values.reshape(-1, values.shape[2]).T, float)
    return np.ascontiguousarray(product.T).reshape(*values.shape[:2], -1)


class NestedModel(GroupedModel):
    """`NestedRows` at a batch of coefficients."""

    latent: NestedRows

    def _given(self, rows: slice, log_density: Array) -> _Given:
        latent, kinds = self.latent, self.latent.kinds(rows)
        logs = latent.restricted(rows, log_density).take(kinds.examples, axis=2)
        shares = np.maximum(self.tables[0].take(kinds.design_rows, axis=3), LEAST_SHARE)
        classes = latent.by_shared(logs) + np.log(shares)
        logs = normalize(classes)
        shared = _times(kinds.in_units, logs) + self.log_shared_prior(kinds.chunk.units)
        return _Given(kinds, classes, logs, shared, normalize(shared))

    def _counted(self, given: _Given, weights: Array) -> tuple[Array, list[Tally]]:
        """The expected counts (classes, g, batch, kinds) for units' `weights`; their tallies."""
        latent, kinds, mass = self.latent, given.kinds, given.shared * weights
        counts = given.classes * _times(kinds.in_kinds, mass)
        of_groups = latent.group_tallies(kinds.chunk.units, mass)
        return counts, [latent.first_tally(kinds.design_rows, counts), *of_groups]

    def posterior(self, rows: slice, log_density: Array, weights: Array) -> Posterior:
        given = self._given(rows, log_density)
        chunk = given.kinds.chunk
        of_units = chunk.unit_weights(weights)
        weighted = given.classes.take(given.kinds.of_row, axis=3)
        weighted *= (given.shared * of_units).take(chunk.unit, axis=2)
        loglikes = self.latent.in_rows(chunk, given.loglikes)
        return Posterior(self.latent.as_seen(weighted), loglikes, self._counted(given, of_units)[1])

    def pooled_posterior(self, rows: slice, log_density: Array, weights: Array) -> Posterior:
        given = self._given(rows, log_density)
        chunk = given.kinds.chunk
        counts, tallies = self._counted(given, chunk.unit_weights(weights))
        counts = self.latent.as_seen(counts)
        log_density[...] = 0
        log_density[:, :, given.kinds.examples] = counts * (counts > LEAST_SINGLE)
        return Posterior(log_density, self.latent.in_rows(chunk, given.loglikes), tallies)

    def shared_posterior(self, rows: slice, log_density: Array) -> Array:
        return self._given(rows, log_density).shared

    # Before the answers

    def jointly_of_rows(self) -> Array:
        latent = self.latent
        shares = self.tables[0].take(latent.first_row, axis=3)
        return shares * self.shared_prior(latent.groups.unit)

    def expected_counts(self) -> ClassCounts:
        """Those of rows with these covariates and no answers, for a batch of one."""
        latent, units = self.latent, slice(0, len(self.latent.groups))
        firsts = self.tables[0] * self.first_weights() * latent.patterns.total
        mass = self.shared_prior(units) * latent.patterns.unit_weights
        tallies = [Tally(0, np.arange(firsts.shape[3]), firsts), *latent.group_tallies(units, mass)]
        return latent.counts([tallies], latent.patterns.weights[None])

    def draw_states(self, rng: np.random.Generator) -> tuple[Array, Array]:
        latent, shared = self.latent, self.draw_shared(rng)
        copy = shared[latent.groups.unit] * (latent.layout.n_group_classes > 1)
        return drawn_from(self.tables[0][:, copy, 0, latent.first_row], rng), shared

    # Given the answers. "Earlier" rows are those that happen to stand first.

    def _jointly_filtered(self, rows: slice, given: _Given) -> tuple[Array, Array]:
        """P(class and g) before and after each row's answers, (classes, g, batch, n) each."""
        chunk, of_row = given.kinds.chunk, given.kinds.of_row
        before, after = self.shared_filter(chunk, given.logs.take(of_row, axis=2))
        shares = self.tables[0].take(self.latent.first_row[rows], axis=3)
        return shares * before, given.classes.take(of_row, axis=3) * after

    def filtered(self, rows: slice, log_density: Array) -> tuple[Array, Array]:
        before, after = self._jointly_filtered(rows, self._given(rows, log_density))
        return self.latent.as_seen(before), self.latent.as_seen(after)

    def likeliest(self, rows: slice, log_density: Array) -> Array:
        """Without an order, each row simply has its own likeliest class."""
        posterior = self.posterior(rows, log_density, np.ones((1, 1))).weighted[:, 0]
        return self.latent.by_shared(posterior).sum(axis=1).argmax(axis=0)

    def given_shared(self, rows: slice, log_density: Array, shared: Array) -> Array:
        """P(class | the row's answers), shape (classes, n), if all units have the g `shared`."""
        given = self._given(rows, log_density)
        return given.classes[:, shared[self.latent.groups.unit[rows]], 0, given.kinds.of_row]

    def _of_kinds(self, rows: slice, given: _Given, scores: Array, own: Array) -> Array:
        """The complete-data scores, but for that of g: shape (classes, g, q, kinds)."""
        kinds, latent = given.kinds, self.latent
        complete = np.empty((*given.classes.shape[:2], scores.shape[1], len(kinds.examples)))
        complete[...] = latent.by_shared(scores.take(kinds.examples, axis=2))
        self.add_first_scores(complete, latent.first_row[rows][kinds.examples], own)
        return complete

    def _of_units(self, given: _Given, means: Array, own: Array) -> Array:
        """Each unit's score given g (g, q, units), for its rows' `means` (g, q, kinds)."""
        totals = _times(given.kinds.in_units, means)
        self.add_group_scores(totals, given.kinds.chunk.units, own)
        return totals

    def deviations(
        self,
        rows: slice,
        log_density: Array,
        scores: Array,
        own: Array,
        of_classes: bool = True,
        of_shared: bool = True,
    ) -> Iterator[Array]:
        """Those `of_classes` are each row's given g, and those `of_shared` the unit's sum's."""
        given = self._given(rows, log_density)
        complete = self._of_kinds(rows, given, scores, own)
        means = (complete * given.classes).sum(axis=0)
        mass = given.shared * self.latent.patterns.weights[rows][given.kinds.chunk.first_rows]
        if of_classes:
            complete -= means
            complete *= np.sqrt(given.classes * _times(given.kinds.in_kinds, mass))
            yield from complete.reshape(-1, *complete.shape[2:])
        if of_shared:
            totals = self._of_units(given, means, own)
            yield from (totals - (totals * given.shared).sum(axis=0)) * np.sqrt(mass)

    def unit_scores(self, rows: slice, log_density: Array) -> Array:
        given, own = self._given(rows, log_density), np.arange(self.coefficients.size)
        none = np.broadcast_to(0.0, (len(log_density), len(own), log_density.shape[2]))
        means = (self._of_kinds(rows, given, none, own) * given.classes).sum(axis=0)
        return (self._of_units(given, means, own) * given.shared).sum(axis=0)

    def past_scores(self, rows: slice, log_density: Array, scores: Array, own: Array) -> Array:
        given, latent = self._given(rows, log_density), self.latent
        chunk, shares = given.kinds.chunk, self._jointly_filtered(rows, given)[0]
        means = (self._of_kinds(rows, given, scores, own) * given.classes).sum(axis=0)
        so_far = earlier_sums(means.take(given.kinds.of_row, axis=2), chunk.first_rows, chunk.unit)
        self.add_group_scores(so_far, latent.groups.unit[rows], own)
        by_state = np.repeat(so_far[None], latent.n_classes, axis=0)
        self.add_first_scores(by_state, latent.first_row[rows], own)
        return latent.centred_as_seen(by_state, shares)
