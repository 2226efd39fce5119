"""Which answers the pattern of missing answers rules out, and whether it depends on answers."""

from functools import cached_property

import numpy as np
from scipy import special

from .._base.arrays import Array, chunks, sum_by
from .._base.patterns import MISSING, Patterns
from .._likelihood.margins import level_starts

_BY_DESIGN = 15  # an answer that should meet a gap (or its absence) this often, and never does
_LEVEL = 0.01  # of the test that missing answers depend on other answers, for all pairs together
_JOINT_GATE_BITS = 12  # the log, to base 2, of a table's cells
_ROUNDING = 1e-9


class Gaps:
    """How each item's answers go together with the other items' being missing.

    A known class counts as a last item, and is among `n_levels`.
    """

    def __init__(self, patterns: Patterns, n_levels: Array) -> None:
        patterns = patterns.as_table()
        self.patterns, self.n_levels, self.starts = patterns, n_levels, level_starts(n_levels)
        self.item_of = np.repeat(np.arange(len(n_levels)), n_levels)
        self.incomplete = np.flatnonzero((patterns.codes == MISSING).any(axis=1))

    @cached_property
    def _counts(self) -> tuple[Array, Array]:
        """Observed and independent counts (answered or missing, levels, incomplete items)."""
        patterns = self.patterns
        level = (np.arange(len(self.item_of)) - self.starts[self.item_of]).astype(np.int8)
        counts = np.zeros((2 * len(self.incomplete), len(level)))
        for rows in chunks(len(patterns), len(level), 2**18):
            codes = patterns.codes[:, rows]
            is_missing = codes[self.incomplete] == MISSING
            weights = np.vstack([~is_missing, is_missing]) * patterns.weights[rows]
            counts += weights @ (codes[self.item_of] == level[:, None]).T.astype(float)
        observed = counts.reshape(2, -1, len(level)).transpose(0, 2, 1)
        by_gap = np.add.reduceat(observed, self.starts, axis=1)[:, self.item_of]
        return observed, by_gap * observed.sum(axis=0) / np.maximum(by_gap.sum(axis=0), 1e-300)

    def depends_on_answers(self, design_effect: float = 1.0) -> Array:
        """Whether each item's being missing is related to another's answers, shape (items,)."""
        related = np.zeros(len(self.n_levels), bool)
        if len(self.incomplete):
            observed, independent = self._counts
            terms = special.xlogy(observed, observed / np.maximum(independent, 1e-300))
            deviance = 2 * np.add.reduceat(terms.sum(axis=0), self.starts, axis=0) / design_effect
            pvalues = special.chdtrc(self.n_levels[:, None] - 1, np.maximum(deviance, 0))
            related[self.incomplete] = pvalues.min(axis=0) < _LEVEL / pvalues.size
            # A skip pattern shows in a table of proportions too, which has no sample to test.
            related[self.incomplete] |= self._excluded.any(axis=(0, 1))
            related[self.incomplete] |= self._excluded_cells.any(axis=(0, 1))
        return related

    @cached_property
    def _excluded(self) -> Array:
        return self._never(*self._counts)

    def _never(self, observed: Array, independent: Array) -> Array:
        total = self.patterns.total
        return (observed == 0) & (independent > (_BY_DESIGN if total > 2 else _ROUNDING))

    @cached_property
    def _always_answered(self) -> Array:
        """Those items, if their table is small enough to show a gate that several make together."""
        items = np.setdiff1d(np.arange(len(self.n_levels)), self.incomplete)
        return items if np.log2(self.n_levels[items]).sum() <= _JOINT_GATE_BITS else items[:0]

    def _cells(self, codes: Array) -> Array:
        """Each row's cell (n,) in the table of `_always_answered`."""
        cells = np.zeros(codes.shape[1], np.intp)
        for item in self._always_answered:
            cells = cells * self.n_levels[item] + codes[item]
        return cells

    @cached_property
    def _excluded_cells(self) -> Array:
        """As `_excluded`, for those cells: (answered or missing, cells, incomplete items)."""
        codes, weights = self.patterns.codes, self.patterns.weights
        n_cells, cells = int(self.n_levels[self._always_answered].prod()), self._cells(codes)
        sizes = np.bincount(cells, weights, n_cells)[:, None]
        is_missing = (codes[self.incomplete] == MISSING).T
        observed = np.array(
            [sum_by(cells, n_cells, gap * weights[:, None]) for gap in (~is_missing, is_missing)]
        )
        return self._never(observed, sizes * observed.sum(axis=1, keepdims=True) / sizes.sum())

    @property
    def has_gates(self) -> bool:
        """Whether some answer is never given with another item answered, or never without."""
        return bool(len(self.incomplete) and (self._excluded.any() or self._excluded_cells.any()))

    @property
    def gates(self) -> Array:
        """The items that have such an answer."""
        if not len(self.incomplete):
            return self.incomplete
        return np.unique(self.item_of[self._excluded.any(axis=(0, 2))])

    def impossible(self, codes: Array) -> Array:
        """Which of the answers `codes` (items, n) the design rules out, given each row's gaps."""
        result = np.zeros(codes.shape, bool)
        if len(self.incomplete):
            for gap, level, item in zip(*np.nonzero(self._excluded), strict=True):
                j = self.item_of[level]
                has_level = codes[j] == level - self.starts[j]
                result[j] |= has_level & ((codes[self.incomplete[item]] == MISSING) == gap)
            if self._excluded_cells.any():
                gaps = 1 * (codes[self.incomplete] == MISSING)
                ruled_out = self._excluded_cells[gaps, self._cells(codes), np.c_[: len(gaps)]]
                result[self._always_answered] |= ruled_out.any(axis=0)
        return result

    def possible(self, rows: Patterns) -> Patterns:
        """`rows`, less those that the design rules out."""
        return rows.take(np.flatnonzero(~self.impossible(rows.table_codes).any(axis=0)))
