"""What a third step maximizes, and its derivatives.

Each row is assigned its likeliest class, w. With D[t, w] = P(assigned w | class t), the ML method
maximizes sum log sum_t D[t, w] f_t, and the BCH method sum_t D^-1[w, t] log f_t, where f_t is the
density of the row's outcome, or of its class given its covariates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._base.arrays import Array, row_chunks
from .densities import Density, Terms

Method: TypeAlias = Literal["ml", "bch"]

_VANISHED = np.log(1e-6)


class Derivatives(NamedTuple):
    """A criterion at some parameters."""

    gradient: Array  # (size,)
    information: Array  # (size, size) minus the Hessian
    complete_information: Array  # (size, size) positive, and zero only along a boundary


@dataclass(frozen=True)
class Criterion:
    """A weighted mean over n rows."""

    density: Density
    method: Method
    errors: Array  # D
    assigned: Array  # (n,)
    shares: Array  # (n,) weights that sum to one
    kept: Array | None = None  # (classes, n) the terms of BCH that count; None for all

    def chunks(self) -> Iterator[slice]:
        """The rows, a few at a time."""
        return row_chunks(len(self.shares), len(self.errors) * self.density.size)

    def _weighted(self, terms: Terms, rows: slice) -> tuple[Array, Array, Array]:
        """Each row's value (n,); each class's weight in it, and that over D, (classes, n) each."""
        assigned = self.assigned[rows]
        if self.method == "bch":
            kept = np.ones_like(terms.log) if self.kept is None else self.kept[:, rows]
            weights = np.linalg.inv(self.errors).T[:, assigned] * kept
            return (weights * terms.log).sum(axis=0), weights, kept
        highest = terms.log.max(axis=0)
        ratios, chances = np.exp(terms.log - highest), self.errors[:, assigned]
        total = (ratios * chances).sum(axis=0) + 1e-300
        ratios /= total
        return highest + np.log(total), ratios * chances, ratios

    def value(self, params: Array) -> float:
        """The criterion."""
        return sum(
            self._weighted(self.density.at(params, rows), rows)[0] @ self.shares[rows]
            for rows in self.chunks()
        )

    def reach(self, params: Array, step: Array) -> float:
        """See `Density`."""
        return max(self.density.reach(params, step, rows) for rows in self.chunks())

    def derivatives(self, params: Array) -> Derivatives:
        """What a step of Newton's method needs."""
        gradient = np.zeros(self.density.size)
        information, geometry = np.zeros((2, len(gradient), len(gradient)))
        for rows in self.chunks():
            terms, shares = self.density.at(params, rows), self.shares[rows]
            _, weights, _ = self._weighted(terms, rows)
            mean, masses = terms.mean_scores(weights), weights * shares
            gradient += mean @ shares
            complete = terms.information(masses, expected=False)
            information += complete
            if self.method == "ml":
                information -= terms.lost(weights, shares, mean)
            is_same = terms.is_canonical and self.method == "ml"
            geometry += complete if is_same else terms.information(np.abs(masses), expected=True)
        return Derivatives(gradient, information, geometry)

    def influence(self, params: Array, bread: Array) -> tuple[Array, Array]:
        """`bread` (q, size) times each row's score (q, n), and times the gradient's slopes in D.

        Those are (q, classes^2).
        """
        k, scores = len(self.errors), np.empty((len(bread), len(self.shares)))
        sums = np.zeros((k, self.density.size, k))  # over the rows of each assigned class, last
        for rows in self.chunks():
            terms = self.density.at(params, rows)
            _, weights, factors = self._weighted(terms, rows)
            mean, is_assigned = (
                terms.mean_scores(weights),
                self.assigned[rows, None] == np.arange(k),
            )
            scores[:, rows] = bread @ mean
            masses = (factors * self.shares[rows])[:, :, None] * is_assigned
            sums += terms.scores @ masses - (mean @ masses if self.method == "ml" else 0)
        by_errors = sums.transpose(1, 0, 2)
        if self.method == "bch":
            inverse = np.linalg.inv(self.errors)
            by_errors = -np.einsum("wa,bt,tsw->sab", inverse, inverse, sums)
        return scores, bread @ by_errors.reshape(-1, k * k)

    def without_vanished(self, params: Array) -> "Criterion":
        """BCH without the terms whose probability has gone to zero.

        Their corrected count is negative, so they would gain without end, and pull at the rest.
        """
        log = np.hstack([self.density.at(params, rows).log for rows in self.chunks()])
        return replace(self, kept=(log > _VANISHED) * 1.0)
