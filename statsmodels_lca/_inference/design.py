"""Which sums of scores are independent: rows, clusters, or sampling units within strata."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.arrays import Array, distinct
from .._latent.interface import LatentStructure


@dataclass(frozen=True)
class Units:
    """The variance of a weighted total of scores e: sum d e e' + sum c (Z e)(Z e)'."""

    squares: Array | None  # d, shape (n,)
    sums: sparse.csc_matrix | None = None  # Z, shape (units, n)
    factors: Array | None = None  # c, shape (units,)

    def applied_to(self, values: Array) -> Array:
        """`values` (q, patterns) times the matrix of the variance's quadratic form."""
        result = np.zeros_like(values) if self.squares is None else values * self.squares
        if self.sums is not None and self.factors is not None:
            result += (self.sums.T @ (self.factors[:, None] * (self.sums @ values.T))).T
        return result

    def add_totals(self, totals: Array, rows: Array | slice, scores: Array) -> None:
        """Add the `scores` (k, n) of the patterns `rows` to their units' `totals` (units, k)."""
        assert self.sums is not None
        part = self.sums[:, rows].tocsr()
        touched = np.flatnonzero(np.diff(part.indptr))
        totals[touched] += part[touched] @ scores.T


def independent_units(latent: LatentStructure) -> Units:
    """The model's own units, each counted as often as the weight of its rows says."""
    weights, unit = latent.patterns.weights, latent.unit
    if unit is None:
        return Units(weights)
    return repeated_units(unit, np.arange(len(unit)), len(unit), weights)


def repeated_units(unit: Array, pattern: Array, n_patterns: int, frequencies: Array) -> Units:
    """Units of several rows. Each stands for as many as its rows' `frequencies` (rows,) say."""
    sums = sparse.csc_matrix((np.ones(len(unit)), (unit, pattern)), (unit.max() + 1, n_patterns))
    return Units(None, sums, np.bincount(unit, frequencies) / np.bincount(unit))


def sampling_units(
    pattern: Array,
    n_patterns: int,
    frequencies: Array,
    weights: Array,
    clusters: Array | None,
    strata: Array | None,
    stratum_sizes: Array | None = None,
) -> Units:
    """The units of rows that fall in `pattern`; the other arrays have shape (rows,) too.

    With `strata`, units are centred within each and corrected by n / (n - 1), which is the usual
    with-replacement estimator of survey sampling. `stratum_sizes` (strata,) gives n where some
    units have no rows here: their totals are zero.
    """

    def adder(unit: Array) -> sparse.csc_matrix:
        shape = (int(unit.max()) + 1, n_patterns)
        return sparse.csc_matrix((frequencies * weights, (unit, pattern)), shape=shape)

    if strata is None:
        if clusters is None:
            return Units(np.bincount(pattern, frequencies * weights**2, n_patterns))
        return Units(None, adder(clusters), np.ones(int(clusters.max()) + 1))
    if clusters is None:
        sizes = np.bincount(strata, frequencies) if stratum_sizes is None else stratum_sizes
        scaled = frequencies * weights**2 * (sizes / (sizes - 1))[strata]
        return Units(np.bincount(pattern, scaled, n_patterns), adder(strata), -1 / (sizes - 1))
    first, nested = distinct([strata, clusters])
    sizes = np.bincount(strata[first]) if stratum_sizes is None else stratum_sizes
    factors = np.concatenate([(sizes / (sizes - 1))[strata[first]], -1 / (sizes - 1)])
    return Units(None, sparse.vstack([adder(nested), adder(strata)], format="csc"), factors)


class Variance:
    """Accumulates `units`' variance for m separate vectors of k scores, chunk by chunk."""

    def __init__(self, units: Units, m: int, k: int) -> None:
        self.units, self._total = units, np.zeros((m, k, k))
        self._sums = np.zeros((0 if units.sums is None else units.sums.shape[0], m * k))

    def add(self, rows: slice, scores: Array) -> None:
        """Take in the `scores` (m, k, n) of the patterns `rows`."""
        if self.units.squares is not None:
            self._total += (scores * self.units.squares[rows]) @ scores.transpose(0, 2, 1)
        if self.units.sums is not None:
            self.units.add_totals(self._sums, rows, scores.reshape(-1, scores.shape[2]))

    def result(self) -> Array:
        """The variances, shape (m, k, k)."""
        if self.units.factors is None:
            return self._total
        sums = self._sums.T.reshape(*self._total.shape[:2], -1)
        return self._total + (sums * self.units.factors) @ sums.transpose(0, 2, 1)
