"""The saturated table of incomplete answers, by maximum likelihood.

A pattern with missing answers is a box of cells. The maximum puts all its mass where as many
patterns overlap as can. Those overlaps are boxes themselves, and far fewer than the cells.
"""

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from .._base import limits
from .._base.arrays import Array, distinct, sum_by
from .._base.patterns import MISSING, Patterns

_GAP = 5e-4  # the most log-likelihood that can be left to gain; the truth is far less
_MOST_STEPS, _CHECK_EVERY = 5_000, 10
_LEAST_MASS = 1e-15  # from which EM can still revive an overlap
_TINY = 1e-200


def _split(node: Array, row: Array, answers: Array) -> tuple[Array, Array] | None:
    """Cut each `node` by the `answers` of its `row`s. One without an answer joins every part."""
    known, n_nodes, stride = answers != MISSING, node.max() + 1, int(answers.max()) + 2
    has_level = np.zeros((n_nodes, stride), bool)
    has_level[node[known], answers[known]] = True
    has_level[:, -1] = ~has_level.any(axis=1)
    n_parts = has_level.sum(axis=1)
    copies = np.where(known, 1, n_parts[node])
    if copies.sum() > limits.MAX_OVERLAPS:
        return None
    numbers = (np.cumsum(has_level) - 1).reshape(has_level.shape)
    first = np.where(known, numbers[node, answers], (np.cumsum(n_parts) - n_parts)[node])
    offsets = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
    return np.repeat(first, copies) + offsets, np.repeat(row, copies)


def _overlaps(patterns: Patterns) -> tuple[sparse.csr_array, Array] | None:
    """Which patterns hold each overlap (n, overlaps), and its covariates; None past the limit."""
    node, row = patterns.covariate_pattern, np.arange(len(patterns))
    for item in np.argsort((patterns.codes == MISSING).sum(axis=1), kind="stable"):
        parts = _split(node, row, patterns.codes[item, row])
        if parts is None:
            return None
        node, row = parts
    holds = sparse.csc_array((np.ones(len(row)), (row, node)))
    # One box may have come about several times. The one with most holders has them all.
    order, starts = np.argsort(-np.diff(holds.indptr), kind="stable"), holds.indptr[:-1]
    codes = np.maximum.reduceat(patterns.codes[:, holds.indices], starts, axis=1)
    covariate_pattern = patterns.covariate_pattern[holds.indices[starts]]
    box = distinct([covariate_pattern[order], *codes[:, order]])[1]
    kept = order[np.unique(box, return_index=True)[1]]
    return sparse.csr_array(holds[:, kept]), covariate_pattern[kept]


class _Overlaps:
    """The log-likelihood of `counts` (n, batch) as a function of the masses (overlaps, batch)."""

    def __init__(self, holds: sparse.csr_array, counts: Array, sizes: Array) -> None:
        self.holds, self.held = holds, sparse.csr_array(holds.T)
        self.counts, self.sizes = counts, sizes

    def step(self, mass: Array) -> tuple[Array, Array]:
        """The factor by which EM multiplies `mass`, and the log-likelihood (batch,) before it."""
        probability = self.holds @ mass
        factor = self.held @ (self.counts / probability) / np.maximum(self.sizes, _TINY)
        excess = (self.sizes * mass).sum(axis=0) - self.counts.sum(axis=0)  # if not normalized
        return factor, xlogy(self.counts, probability).sum(axis=0) - excess

    def gap(self, mass: Array, factor: Array) -> Array:
        """A bound (batch,) on what is left to gain after the step of `factor` from `mass`.

        By duality, the maximum is below the log-likelihood of each pattern's probability times the
        largest factor of its overlaps.
        """
        largest = np.maximum.reduceat(factor[self.holds.indices], self.holds.indptr[:-1])
        reached = np.maximum(self.holds @ (mass * factor), _TINY)
        return xlogy(self.counts, self.holds @ mass * largest / reached).sum(axis=0)


def saturated_loglikes(patterns: Patterns, counts: Array) -> Array:
    """Each distinct pattern's log probability (n, batch) in the table of its covariate pattern.

    `counts` are (n, batch). A column is NaN if the table is out of reach, or EM does not get there.
    """
    batch, sizes = (
        counts.shape[1],
        sum_by(patterns.covariate_pattern, len(patterns.membership), counts),
    )
    if patterns.complete:
        return np.log(
            np.maximum(counts, _TINY) / np.maximum(sizes[patterns.covariate_pattern], _TINY)
        )
    overlaps = _overlaps(patterns)
    if overlaps is None:
        return np.full(counts.shape, np.nan)
    holds, covariate_pattern = overlaps
    table = _Overlaps(holds, counts, sizes[covariate_pattern])
    mass = np.ones(table.sizes.shape) / np.bincount(covariate_pattern)[covariate_pattern, None]
    ahead, before, run = mass, np.full(batch, -np.inf), np.zeros(batch)
    loglikes = np.full(counts.shape, np.nan)
    for number in range(_MOST_STEPS):
        factor, loglike = table.step(ahead)
        previous, mass = mass, np.maximum(ahead * factor, _LEAST_MASS)
        if number % _CHECK_EVERY == 1:
            is_done = table.gap(ahead, factor) < _GAP * patterns.scale
            loglikes = np.where(is_done & np.isnan(loglikes), np.log(holds @ mass), loglikes)
            if not np.isnan(loglikes[0]).any():
                break
        # Nesterov's momentum, in the logs. It starts afresh whenever it overshoots.
        run, before = np.where(loglike < before, 0, run + 1), loglike
        ahead = mass * np.clip(mass / previous, 0.5, 2) ** (np.maximum(run - 2, 0) / (run + 1))
    return loglikes
