"""Residuals of the items' two-way tables."""

from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._likelihood.margins import expected_two_way, level_starts, observed_two_way
from .._likelihood.point import Point


def log_odds_ratios(tables: Array, n_levels: Array, floor: float = 0.0) -> Array:
    """Against each item's first level, for `tables` (levels, levels); NaN if a cell is empty."""
    first = np.repeat(level_starts(n_levels), n_levels)
    logs = np.log(np.where(tables > floor, tables, np.nan))
    return logs - logs[first] - logs[:, first] + logs[np.ix_(first, first)]


class TwoWay:
    """Observed and expected tables of every pair, among the rows that answered both."""

    def __init__(self, point: Point) -> None:
        structure = point.structure
        self.n_levels, self._powers = structure.n_features, structure.powers
        self.has_table = np.outer(structure.has_levels, structure.has_levels)  # (items, items)
        self.df = np.where(structure.has_levels, self.n_levels - 1, 1)  # (items,)
        self.starts = level_starts(self.n_levels)
        self.observed = observed_two_way(structure, point.patterns)
        self.expected = expected_two_way(point)

    def _by_pair(self, cells: Array) -> Array:
        return np.add.reduceat(np.add.reduceat(cells, self.starts, axis=0), self.starts, axis=1)

    def _moments(self, tables: Array, first: int, second: int) -> Array:
        """Each pair's sum of the product of its items to these powers, shape (items, items)."""
        return self._by_pair(tables * np.outer(self._powers(first), self._powers(second)))

    @cached_property
    def sizes(self) -> Array:
        """The rows that answered both items, shape (items, items)."""
        if self.has_table.all():  # every cell then counts once
            return self._by_pair(self.observed)
        return self._moments(self.observed, 0, 0)

    @cached_property
    def has_empty_cell(self) -> Array:
        """Whether a pair's observed table has a zero, shape (items, items)."""
        return (self._by_pair((self.observed == 0).astype(int)) > 0) & self.has_table

    @cached_property
    def bvr(self) -> Array:
        """Pearson's statistic over its degrees of freedom, shape (items, items)."""
        cells = (self.observed - self.expected) ** 2 / np.maximum(np.abs(self.expected), 1e-200)
        result = self._by_pair(cells) / np.outer(self.n_levels - 1, self.n_levels - 1)
        return np.where((self.sizes > 0) & self.has_table, result, np.nan)

    def log_odds_ratio(self) -> Array:
        """Observed less expected; for polytomous items, the largest in size: (items, items)."""
        cells = log_odds_ratios(self.observed, self.n_levels)
        cells -= log_odds_ratios(self.expected, self.n_levels)

        def extreme(pick: np.ufunc) -> Array:
            return pick.reduceat(pick.reduceat(cells, self.starts, axis=0), self.starts, axis=1)

        high, low = extreme(np.maximum), extreme(np.minimum)
        return np.where(self.has_table, np.where(high >= -low, high, low), np.nan)

    def correlation(self) -> Array:
        """Observed less expected, with levels scored 0, 1, ...: shape (items, items)."""

        def of(tables: Array) -> Array:
            total = self._moments(tables, 0, 0)
            mean = self._moments(tables, 1, 0) / total
            variance = self._moments(tables, 2, 0) / total - mean**2
            covariance = self._moments(tables, 1, 1) / total - mean * mean.T
            return covariance / np.sqrt(
                np.where(variance * variance.T > 0, variance * variance.T, np.nan)
            )

        with np.errstate(invalid="ignore", divide="ignore"):
            return of(self.observed) - of(self.expected)
