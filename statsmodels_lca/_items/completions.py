"""Subpatterns with a few missing answers, summed over every way to fill those in.

That costs far less than an elimination over the whole block for each of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, all_cells, distinct, members, normalize
from .._base.patterns import MISSING
from .elimination import Graph

_ELIMINATION_COST = 32  # of one cell of a graph's tables, in entries of a matrix product
_MOST_ELEMENTS = 2**23  # of all completions' statistics


class _Alike(NamedTuple):
    """k subpatterns with c completions each."""

    subpatterns: Array  # (k,)
    cells: Array  # (c x k, items)
    statistics: Array  # (c, k, monomials)


def _filled_in(evidence: Array, n_levels: Array) -> Array:
    """The completions (c, k, items) of `evidence` (k, items), which all have c of them."""
    first, kind = distinct((evidence == MISSING).T)
    n_completions = int(n_levels[evidence[0] == MISSING].prod())
    cells = np.repeat(evidence[None], n_completions, axis=0)
    for example, rows in zip(first, members(kind, len(first)), strict=True):
        gaps = np.flatnonzero(evidence[example] == MISSING)
        cells[:, rows[:, None], gaps] = all_cells(n_levels[gaps]).T[:, None]
    return cells


class Completions:
    """Those of the subpatterns `evidence` (K, items) that have few. The `others` are not listed."""

    def __init__(self, graph: Graph, evidence: Array, is_wanted: bool = True) -> None:
        self.graph, n_levels, n_monomials = graph, np.array(graph.n_levels), len(graph.monomials)
        counts = np.where(evidence == MISSING, n_levels, 1).prod(axis=1, dtype=float)
        self.groups: list[_Alike] = []
        is_listed, room = np.zeros(len(evidence), bool), float(_MOST_ELEMENTS)
        for count in np.unique(counts) if is_wanted else ():
            alike = np.flatnonzero(counts == count)
            room -= count * n_monomials * len(alike)
            if count * n_monomials > _ELIMINATION_COST * graph.n_cells or room < 0:
                break
            cells = _filled_in(evidence[alike], n_levels).reshape(-1, len(n_levels))
            statistics = np.ascontiguousarray(graph.values(graph.monomials, cells).T)
            self.groups.append(
                _Alike(alike, cells, statistics.reshape(-1, len(alike), n_monomials))
            )
            is_listed[alike] = True
        self.others = np.flatnonzero(~is_listed)
        self.n_listed = sum(len(group.cells) for group in self.groups)


class Completed:
    """`completions` at the natural parameters `eta` (monomials, X).

    Each method fills in its own subpatterns of an array for all K.
    """

    def __init__(self, completions: Completions, eta: Array) -> None:
        self._graph, self._groups = completions.graph, completions.groups
        self._shares = [  # (c, k, X) the probability of each completion, given the answers
            (group.statistics.reshape(-1, len(eta)) @ eta).reshape(*group.statistics.shape[:2], -1)
            for group in self._groups
        ]
        self._log_sums = [normalize(logits) for logits in self._shares]

    def _each(self) -> Iterator[tuple[_Alike, Array]]:
        return zip(self._groups, self._shares, strict=True)

    def put_log_sums(self, into: Array) -> None:
        """log sum exp(eta' m), shape (K, X)."""
        for group, log_sum in zip(self._groups, self._log_sums, strict=True):
            into[group.subpatterns] = log_sum

    def _values(self, group: _Alike, events: Array) -> Array:
        """Shape (k, events, c)."""
        if events is self._graph.monomials:
            return group.statistics.transpose(1, 2, 0)
        values = self._graph.values(events, group.cells)
        return values.reshape(len(events), -1, len(group.subpatterns)).transpose(2, 0, 1)

    def put_means(self, events: Array, into: Array) -> None:
        """The means of `events`, shape (events, K, X)."""
        for group, shares in self._each():
            means = self._values(group, events) @ shares.swapaxes(0, 1)
            into[:, group.subpatterns] = means.swapaxes(0, 1)

    def _centred(self, group: _Alike, shares: Array) -> Array:
        """The monomials less their means given the answers, shape (c, k, monomials, X)."""
        means = group.statistics.transpose(1, 2, 0) @ shares.swapaxes(0, 1)
        return group.statistics[..., None] - means

    def put_covariances(self, events: Array, into: Array) -> None:
        """Those of `events` with the monomials, shape (events, monomials, K, X)."""
        for group, shares in self._each():
            weighted = self._centred(group, shares) * shares[:, :, None]
            flat = weighted.reshape(*weighted.shape[:2], -1).swapaxes(0, 1)
            sums = (self._values(group, events) @ flat).reshape(
                len(flat), len(events), *weighted.shape[2:]
            )
            into[:, :, group.subpatterns] = sums.transpose(1, 2, 0, 3)

    def totals(self, counts: Array) -> Array:
        """The monomials' means, summed with `counts` (K, X): shape (monomials, X)."""
        total = np.zeros((len(self._graph.monomials), counts.shape[1]))
        for group, shares in self._each():
            weights = (shares * counts[group.subpatterns]).reshape(len(group.cells), -1)
            total += group.statistics.reshape(len(weights), -1).T @ weights
        return total

    def covariance_sum(self, counts: Array) -> Array:
        """Their covariances, summed likewise: shape (monomials, monomials, X)."""
        size = len(self._graph.monomials)
        total = np.zeros((counts.shape[1], size, size))
        for group, shares in self._each():
            root = np.sqrt(shares * counts[group.subpatterns])[:, :, None]
            scaled = (self._centred(group, shares) * root).reshape(-1, size, len(total))
            by_model = np.ascontiguousarray(scaled.transpose(2, 0, 1))
            total += by_model.swapaxes(1, 2) @ by_model
        return total.transpose(1, 2, 0)
