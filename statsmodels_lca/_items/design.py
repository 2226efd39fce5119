"""Fixed matrices that take tables of coefficients to the rows, and posteriors back to counts.

Both kinds serve several samples of n rows each, as a bootstrap has them; the data are one sample.
The last axis of the coefficients runs over (components, batch), and in the batch the samples take
turns: with R samples, member m belongs to sample m mod R.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Precision
from .blocks import Subpatterns

_KEPT = 2**26  # elements; to save memory, a larger design is built chunk by chunk


class LinearDesign:
    """A row of ones, and then the rows in which the log density of each of `stacks` is linear."""

    def __init__(self, stacks: Sequence[Subpatterns], n_rows: int, n_samples: int) -> None:
        self._stacks, self._n_rows, self._n_samples = stacks, n_rows, n_samples
        ends = np.cumsum([1, *(each.design_size for each in stacks)]).tolist()
        self.places, self.depth = list(map(slice, ends, ends[1:])), ends[-1]
        self._kept: dict[Precision, Array] = {}

    def _built(self, rows: slice, dtype: Precision) -> Array:
        design = np.ones((self.depth, rows.stop - rows.start), dtype)
        for place, subpatterns in zip(self.places, self._stacks, strict=True):
            design[place] = subpatterns.design(rows)
        return design

    def _of(self, rows: slice, dtype: Precision) -> Array:
        """Shape (samples, depth, n)."""
        if self._n_samples == 1 and self.depth * self._n_rows > _KEPT:
            return self._built(rows, dtype)[None]
        if dtype not in self._kept:
            whole = self._built(slice(0, self._n_samples * self._n_rows), dtype)
            self._kept[dtype] = whole.reshape(self.depth, self._n_samples, -1).swapaxes(0, 1)
        return self._kept[dtype][:, :, rows]

    def times(self, coefficients: Array, rows: slice) -> Array:
        """`coefficients` (depth, size) applied to `rows`: shape (size, n)."""
        design = self._of(rows, coefficients.dtype.type)
        by_sample = np.ascontiguousarray(coefficients.reshape(self.depth, -1, len(design)).T)
        product = np.empty((by_sample.shape[1], len(design), design.shape[2]), design.dtype)
        np.matmul(by_sample, design, out=product.swapaxes(0, 1))
        return product.reshape(-1, design.shape[2])

    def totals(self, weighted: Array, rows: slice) -> Array:
        """The design of `rows` summed with `weighted` (size, n): shape (depth, size)."""
        design = self._of(rows, weighted.dtype.type)
        by_sample = weighted.reshape(-1, len(design), weighted.shape[1]).swapaxes(0, 1)
        return (by_sample @ design.swapaxes(1, 2)).T.reshape(self.depth, -1)


class LookupDesign:
    """Marks each row's subpattern in each block of `stacks`, whose log densities are tables."""

    def __init__(self, stacks: Sequence[Subpatterns], n_rows: int, n_samples: int) -> None:
        ends = np.cumsum([0, *(len(each.evidence) * len(each.index) for each in stacks)]).tolist()
        self.places, self.depth = list(map(slice, ends, ends[1:])), ends[-1]
        entries = [
            start + each.index.astype(np.intp) * len(each.index) + np.c_[: len(each.index)]
            for start, each in zip(ends, stacks, strict=False)
        ]
        by_sample = np.vstack(entries).T.reshape(n_samples, n_rows, -1)
        # Each sample has its own copy of every entry: shape (samples, n, blocks).
        self._entries = by_sample * n_samples + np.arange(n_samples)[:, None, None]
        self._chunks: dict[tuple[int, int, Precision], tuple[Array, sparse.csr_array]] = {}

    def _of(self, rows: slice, dtype: Precision) -> tuple[Array, sparse.csr_array]:
        """The entries that `rows` use, and the marks (samples x n, those entries)."""
        if (key := (rows.start, rows.stop, dtype)) not in self._chunks:
            if not rows.start:  # the rows are cut another way, and the old chunks are of no use
                self._chunks = {}
            entries = self._entries[:, rows]
            used, columns = np.unique(entries.ravel(), return_inverse=True)
            starts = np.arange(0, entries.size + 1, entries.shape[2])
            marks = sparse.csr_array((np.ones(entries.size, dtype), columns, starts))
            self._chunks[key] = used, marks
            return used, marks
        return self._chunks[key]

    def _by_sample(self, tables: Array) -> Array:
        """A view (entries, samples, the rest) of `tables` (depth, size)."""
        return tables.reshape(self.depth, -1, len(self._entries)).swapaxes(1, 2)

    def times(self, tables: Array, rows: slice) -> Array:
        """The sum of the `tables` (depth, size) of the blocks, in `rows`: shape (size, n)."""
        used, marks = self._of(rows, tables.dtype.type)
        entries = self._by_sample(tables)[np.divmod(used, len(self._entries))]
        return (marks @ entries).T.reshape(tables.shape[1], -1)

    def add_totals(self, totals: Array, weighted: Array, rows: slice) -> None:
        """Add `weighted` (size, n) to the `totals` (depth, size) of the entries of `rows`."""
        used, marks = self._of(rows, weighted.dtype.type)
        sums = marks.T @ weighted.reshape(-1, marks.shape[0]).T
        self._by_sample(totals)[np.divmod(used, len(self._entries))] += sums
