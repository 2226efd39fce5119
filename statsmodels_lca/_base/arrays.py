"""Array helpers: chunks, distinct rows, sums by group, sparse or dense matrices, softmax."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy import sparse

Array: TypeAlias = np.ndarray
Matrix: TypeAlias = np.ndarray | sparse.csr_array | sparse.csc_array  # all multiply with `@`
Precision: TypeAlias = type[np.float32] | type[np.float64]

WORK_SIZE = 2**21  # elements in one temporary array
CACHE_SIZE = 2**17  # elements that stay in the processor's cache, if passed over several times
_LEAST_ROWS = 512  # in a chunk; a thinner matrix product is slow
_WORD_KEYS = 2**62  # distinct keys in one int64, with a bit to spare against overflow
_TABLE_KEYS_PER_ROW = 4  # up to so many possible keys, a table is five times as fast as a sort
DENSE_ELEMENTS = 40_000  # up to this size, a sparse product's overhead outweighs its saving


def chunks(length: int, cost: int, budget: int = WORK_SIZE) -> Iterator[slice]:
    """Slices that cover `length` positions, of `cost` elements each, within `budget`."""
    step = max(1, budget // max(1, cost))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def row_chunks(n_rows: int, cost: int) -> Iterator[slice]:
    """Chunks for matrix products, of rows with `cost` elements: within the cache, unless thin."""
    return chunks(n_rows, cost, max(CACHE_SIZE, min(_LEAST_ROWS * cost, 2 * WORK_SIZE)))


def distinct(columns: Sequence[Array] | Array) -> tuple[Array, Array]:
    """Group the rows of integer `columns`, each of shape (n,), in lexicographic order.

    Returns one row number for each group (groups,), and each row's group (n,). Columns are packed
    into as few 64-bit words as hold them, so that the sort sees one key for up to 61 binary items.
    """
    n = len(columns[0])
    if n == 0:
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    words, n_keys = [np.zeros(n, np.int64)], 1
    for column in columns:
        low = int(column.min())
        radix = int(column.max()) - low + 1
        if n_keys * radix >= _WORD_KEYS:
            words.append(np.zeros(n, np.int64))
            n_keys = 1
        n_keys *= radix
        words[-1] *= radix
        words[-1] += column
        if low:
            words[-1] -= low
    if len(words) == 1 and n_keys <= _TABLE_KEYS_PER_ROW * n:
        row = np.full(n_keys, -1)
        row[words[0]] = np.arange(n)
        seen = row >= 0
        return row[seen], (np.cumsum(seen) - 1)[words[0]]
    order = np.argsort(words[0]) if len(words) == 1 else np.lexsort(words[::-1])
    starts_group = np.zeros(n, bool)
    starts_group[0] = True
    for word in words:
        ordered = word[order]
        starts_group[1:] |= ordered[1:] != ordered[:-1]
    group = np.empty(n, np.intp)
    group[order] = np.cumsum(starts_group) - 1
    return order[starts_group], group


def distinct_values(columns: Array) -> tuple[Array, Array]:
    """As `distinct`, for real `columns` of shape (k, n)."""
    varying = [np.unique(c, return_inverse=True)[1] for c in columns if c.min() < c.max()]
    return distinct(varying or [np.zeros(columns.shape[1], np.int8)])


def members(group: Array, n_groups: int) -> list[Array]:
    """The positions in `group` (n,) of each group, ascending."""
    order = np.argsort(group, kind="stable")
    edges = [0, *np.cumsum(np.bincount(group, minlength=n_groups)).tolist()]
    return [order[start:end] for start, end in pairwise(edges)]


def summing(group: Array, n_groups: int) -> sparse.csc_array:
    """The matrix (n_groups, n) that sums rows within `group` (n,)."""
    n = len(group)
    return sparse.csc_array((np.ones(n), group, np.arange(n + 1)), shape=(n_groups, n))


def sum_by(group: Array, n_groups: int, values: Array) -> Array:
    """Sum the rows of `values` (n, ...) within `group` (n,), giving (n_groups, ...)."""
    if n_groups == 1:
        return np.add.reduce(values, keepdims=True)
    if values.ndim == 1:
        return np.bincount(group, values, n_groups)
    n, adder = len(group), summing(group, n_groups)
    width = int(np.prod(values.shape[1:]))
    return (adder @ values.reshape(n, width)).reshape(n_groups, *values.shape[1:])


def matrix(rows: Array, cols: Array, values: Array, shape: tuple[int, int]) -> Matrix:
    """The matrix with these entries, repeats summed: dense if small, where that is faster."""
    if shape[0] * shape[1] > DENSE_ELEMENTS:
        return sparse.csr_array((values, (rows, cols)), shape=shape)
    flat = np.bincount(rows * shape[1] + cols, values, shape[0] * shape[1])
    return flat.astype(float).reshape(shape)


def dense(values: Matrix) -> Array:
    """`values` as a NumPy array."""
    return values if isinstance(values, np.ndarray) else values.toarray()


def scaled_columns(values: Matrix, factors: Array) -> Matrix:
    """`values` (p, k), dense or sparse by rows, with each column times its one of `factors`."""
    if isinstance(values, np.ndarray):
        return values * factors
    parts = values.data * factors[values.indices], values.indices, values.indptr
    return sparse.csr_array(parts, shape=values.shape)


def congruence(basis: Matrix, square: Array) -> Array:
    """basis' square basis (k, k), for `basis` (p, k) and a symmetric `square` (p, p)."""
    return np.asarray(basis.T @ np.ascontiguousarray((basis.T @ square).T))


def normalize(logits: Array) -> Array:
    """Turn `logits` into probabilities along axis 0, in place, and return the log normalizers.

    One pass gives both; SciPy's `softmax` and `logsumexp` would each make their own.
    """
    top = np.maximum.reduce(logits)
    logits -= top
    np.exp(logits, out=logits)
    total = np.add.reduce(logits)
    logits /= total
    return np.log(total) + top


def all_cells(n_levels: Sequence[int] | Array) -> Array:
    """Every combination of levels, the last fastest: shape (items, cells)."""
    shape = tuple(int(n) for n in n_levels)
    return np.indices(shape, dtype=np.int8).reshape(len(shape), int(np.prod(shape)))


def rounded(values: Array, dtype: type) -> Array:
    """`values` as `dtype`; in single precision, with none so small that products turn subnormal."""
    if dtype != np.float32:
        return values
    single = values.astype(np.float32)
    single[np.abs(single) < 1e-15] = 0
    return single
