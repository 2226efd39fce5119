"""Subpatterns with missing answers, summed over every way to fill those in.

Where such completions are few, that costs far less than an elimination for each subpattern.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Matrix, all_cells, chunks, distinct, matrix, members
from .._base.patterns import MISSING
from .elimination import Graph

_COST_RATIO = 4  # completions that cost as much as one cell of an elimination's tables
_MOST_ELEMENTS = 2**20  # of the cells' statistics; and the most completions
_UNDERFLOW = 1e-250


def _filled_in(evidence: Array, n_levels: Array) -> tuple[Array, Array]:
    """All completions (n, items) of `evidence` (K, items), and the subpattern (n,) of each."""
    first, kind = distinct((evidence == MISSING).T)
    cells, owners = [evidence[:0]], [np.zeros(0, np.intp)]
    for example, rows in zip(first, members(kind, len(first)), strict=True):
        gaps = np.flatnonzero(evidence[example] == MISSING)
        fillings = all_cells(n_levels[gaps]).T
        owners.append(np.repeat(rows, len(fillings)))
        cells.append(evidence[owners[-1]])
        cells[-1][:, gaps] = np.tile(fillings, (len(rows), 1))
    return np.concatenate(cells), np.concatenate(owners)


class _Cells(NamedTuple):
    """The n completions of k subpatterns."""

    cells: Array  # (cells, items) each distinct completion
    cell: Array  # (n,)
    owner: Array  # (n,) the subpattern
    allows: Matrix  # (k, cells) whether a subpattern has that completion, as 0 or 1


@lru_cache(maxsize=16)
def _cells_of(evidence: bytes, n_levels: tuple[int, ...]) -> _Cells:
    """They depend on a block's items and not on its terms, so the models of a search share them."""
    subpatterns = np.frombuffer(evidence, np.int8).reshape(-1, len(n_levels))
    filled, owner = _filled_in(subpatterns, np.array(n_levels))
    first, cell = distinct(filled.T)
    allows = matrix(owner, cell, np.ones(len(cell)), (len(subpatterns), len(first)))
    return _Cells(filled[first], cell, owner, allows)


class Completions:
    """Those of the subpatterns `evidence` (K, items) that have few: the ones that are `listed`."""

    def __init__(self, graph: Graph, evidence: Array) -> None:
        self.graph, n_levels = graph, np.array(graph.n_levels)
        counts = np.where(evidence == MISSING, n_levels, 1).prod(axis=1, dtype=float)
        order = np.argsort(counts, kind="stable")
        in_all = np.cumsum(counts[order])
        n_cells = np.minimum(in_all, n_levels.prod(dtype=float))
        fits = np.maximum(in_all, n_cells * len(graph.monomials)) <= _MOST_ELEMENTS
        self.listed = order[fits & (counts[order] <= _COST_RATIO * graph.n_cells)]
        self.cells, self._cell, self._owner, self.allows = _cells_of(
            evidence[self.listed].tobytes(), graph.n_levels
        )
        self.statistics = graph.values(graph.monomials, self.cells)  # (monomials, cells)
        places = np.flatnonzero(self.statistics != 0)  # most are zero
        column, row = np.divmod(places, max(len(self.cells), 1))
        self.by_cell = matrix(row, column, self.statistics.take(places), self.statistics.T.shape)

    @cached_property
    def _adder(self) -> sparse.csc_array:
        """The matrix (monomials x k, completions) of each completion's statistics."""
        own, k = sparse.csr_array(self.by_cell)[self._cell], len(self.listed)
        rows = own.indices * k + np.repeat(self._owner, np.diff(own.indptr))
        return sparse.csc_array((own.data, rows, own.indptr), (own.shape[1] * k, len(self._cell)))

    def sums(self, weights: Array) -> Array:
        """The monomials in each subpattern, summed with `weights` (cells, X): (monomials, k, X)."""
        return (self._adder @ weights[self._cell]).reshape(-1, len(self.listed), weights.shape[1])


@lru_cache(maxsize=16)
def _remembered(graph: Graph, evidence: bytes) -> Completions:
    return Completions(graph, np.frombuffer(evidence, np.int8).reshape(-1, len(graph.n_levels)))


def completions_of(graph: Graph, evidence: Array) -> Completions:
    """`Completions`. The models of a search have most of their blocks in common, and share them."""
    return _remembered(graph, evidence.astype(np.int8).tobytes())


class Completed:
    """`completions` at the natural parameters `eta` (monomials, X). k subpatterns are listed."""

    def __init__(self, completions: Completions, eta: Array) -> None:
        self._of, self._allows = completions, completions.allows
        logits = completions.by_cell @ eta
        highest = np.maximum.reduce(logits)
        self._weights = np.exp(logits - highest)  # (cells, X)
        sums = self._allows @ self._weights
        self.underflows = bool((sums < _UNDERFLOW).any())  # then only an elimination is accurate
        self._sums = np.maximum(sums, _UNDERFLOW)
        self.log_sums = np.log(self._sums) + highest  # (k, X)
        self._latest = (np.zeros(0),) * 3  # events, with `_of_events`

    def _of_events(self, events: Array) -> tuple[Array, Array]:
        """Their values (cells, events), and their means (X, k, events) given each subpattern."""
        if self._latest[0] is not events:
            values = np.ascontiguousarray(self._of.graph.values(events, self._of.cells).T)
            sums = np.array([self._allows @ (values * own[:, None]) for own in self._weights.T])
            self._latest = events, values, sums / self._sums.T[:, :, None]
        return self._latest[1:]

    def means(self, events: Array) -> Array:
        """Of `events`, given each subpattern: shape (events, k, X)."""
        return self._of_events(events)[1].T

    @cached_property
    def own_means(self) -> Array:
        """Of the monomials."""
        return self._of.sums(self._weights) / self._sums

    def _spread(self, counts: Array) -> Array:
        """`counts` (k, X), spread over the cells: shape (cells, X)."""
        return self._weights * (self._allows.T @ (counts / self._sums))

    def totals(self, counts: Array) -> Array:
        """The monomials' means, summed with `counts` (k, X): shape (monomials, X)."""
        return self._of.by_cell.T @ self._spread(counts)

    def covariance_sum(self, counts: Array) -> Array:
        """Their covariances, summed likewise: shape (monomials, monomials, X)."""
        sums = np.empty((counts.shape[1], *[len(self._of.statistics)] * 2))
        for x, spread in enumerate(self._spread(counts).T):
            in_cells = self._of.statistics * np.sqrt(spread)
            means = self.own_means[:, :, x] * np.sqrt(counts[:, x])
            sums[x] = in_cells @ in_cells.T - means @ means.T
        return sums.transpose(1, 2, 0)

    def covariance_sums(self, events: Array, which: Array, weights: Array, models: slice) -> Array:
        """Those of `events`[`which`] with the monomials, each summed with its own `weights`.

        The weights are (x, e, k), for the x `models` among all X. The result is (x, e, monomials).
        """
        values, means = self._of_events(events)
        sums = np.empty((*weights.shape[:2], len(self._of.statistics)))
        for total, own, x in zip(sums, weights, range(models.start, models.stop), strict=True):
            weighted, shares = values * self._weights[:, x, None], own / self._sums[:, x]
            for part in chunks(len(which), len(self._weights)):
                spread = self._allows.T @ shares[part].T
                spread *= weighted.take(which[part], axis=1)
                total[part] = (self._of.by_cell.T @ spread).T
            total -= (own * means[x].T[which]) @ self.own_means[:, :, x].T
        return sums
