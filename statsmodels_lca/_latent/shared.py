"""A class that all rows of a unit share, as in a trajectory model.

P(unit) = sum over classes t of  P(t | x) x product over its rows r of f(y_r | t)
"""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array, normalize
from .._base.groups import earlier_sums
from .grouped import LEAST_SINGLE, Chunk, GroupedModel, GroupedRows, one_if_equal
from .interface import Posterior, drawn_from


class SharedClass(GroupedRows):
    """Units that keep their class."""

    @property
    def footprint(self) -> int:
        return len(self.groups) * self.n_classes

    def at(self, coefficients: Array) -> "SharedModel":
        return SharedModel(self, coefficients)

    @property
    def classified(self) -> Array:
        return self.patterns.weights / self.groups.sizes[self.groups.unit]


class SharedModel(GroupedModel):
    """`SharedClass` at a batch of coefficients."""

    def _log_shares(self, chunk: Chunk) -> Array:
        """log P(class and node | x), shape (components, batch, units)."""
        shares = self.tables[0][:, :, :, self.latent.first_row[chunk.units]]
        with np.errstate(divide="ignore"):
            logs = np.log(shares * self.latent.node_weights[:, None, None])
        return logs.reshape(-1, *logs.shape[2:])

    def _of_units(self, rows: slice, log_density: Array) -> tuple[Chunk, Array, Array]:
        """The units' posteriors (components, batch, units), and their log-likelihoods."""
        chunk, logs = self.latent.chunk(rows), self.latent.restricted(rows, log_density)
        joint = np.add.reduceat(logs, chunk.first_rows, axis=2, dtype=float)
        joint += self._log_shares(chunk)
        return chunk, joint, normalize(joint)

    def posterior(self, rows: slice, log_density: Array, weights: Array) -> Posterior:
        latent = self.latent
        chunk, posterior, loglikes = self._of_units(rows, log_density)
        if log_density.dtype == np.float32:
            posterior[posterior < LEAST_SINGLE] = 0
        posterior *= chunk.unit_weights(weights)
        design_rows = one_if_equal(latent.first_row[chunk.units])
        counts = latent.first_tally(design_rows, latent.by_shared(posterior))
        weighted = posterior.astype(log_density.dtype).take(chunk.unit, axis=2)
        return Posterior(weighted, latent.in_rows(chunk, loglikes), [counts])

    def shared_posterior(self, rows: slice, log_density: Array) -> Array:
        return self.latent.by_shared(self._of_units(rows, log_density)[1]).sum(axis=0)

    def jointly_of_rows(self) -> Array:
        unit = self.latent.groups.unit
        return self.tables[0].take(self.latent.first_row[unit], axis=3) * self.shared_prior(unit)

    def filtered(self, rows: slice, log_density: Array) -> tuple[Array, Array]:
        chunk = self.latent.chunk(rows)
        logs = np.maximum(self.latent.restricted(rows, log_density), np.log(1e-300) * 1e3)
        before = earlier_sums(logs, chunk.first_rows, chunk.unit)
        before += self._log_shares(chunk)[:, :, chunk.unit]
        after = before + logs
        normalize(before)
        normalize(after)
        return before, after

    def likeliest(self, rows: slice, log_density: Array) -> Array:
        chunk, posterior, _ = self._of_units(rows, log_density)
        by_class = posterior.reshape(self.latent.n_classes, -1, posterior.shape[2]).sum(axis=1)
        return by_class.argmax(axis=0)[chunk.unit]

    def _own_scores(self, chunk: Chunk) -> Array:
        """The gradient of log P(class | x), shape (components, classes x width, units)."""
        design_rows = self.latent.first_row[chunk.units]
        scores = self.latent.logits[0].scores(self.tables[0][:, 0, 0, design_rows], design_rows)
        return np.repeat(scores, len(self.latent.node_weights), axis=0)

    def deviations(
        self, rows: slice, log_density: Array, scores: Array, own: Array
    ) -> Iterator[Array]:
        chunk, posterior, _ = self._of_units(rows, log_density)
        totals = np.add.reduceat(scores, chunk.first_rows, axis=2)
        totals[:, own] += self._own_scores(chunk)
        totals -= (totals * posterior).sum(axis=0)
        totals *= np.sqrt(posterior * self.latent.patterns.weights[rows][chunk.first_rows])
        yield from totals

    def unit_scores(self, rows: slice, log_density: Array) -> Array:
        chunk, posterior, _ = self._of_units(rows, log_density)
        return (self._own_scores(chunk) * posterior).sum(axis=0)

    def past_scores(self, rows: slice, log_density: Array, scores: Array, own: Array) -> Array:
        chunk, before = self.latent.chunk(rows), self.filtered(rows, log_density)[0]
        totals = earlier_sums(scores, chunk.first_rows, chunk.unit)
        totals[:, own] += self._own_scores(chunk)[:, :, chunk.unit]
        return totals - (totals * before).sum(axis=0)

    def draw_states(self, rng: np.random.Generator) -> tuple[Array, Array]:
        classes = drawn_from(self.tables[0][:, 0, 0, self.latent.first_row], rng)
        return classes[self.latent.groups.unit], self.draw_shared(rng)
