"""Rows of coefficients for many candidates, most of whose entries may be zero."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.arrays import CACHE_SIZE, Array, chunks


@dataclass(frozen=True)
class Coefficients:
    """k rows of `length` coefficients for each of m candidates."""

    values: Array  # (m, k, s)
    columns: Array | None  # (m, s) where they stand; None if s is the whole length
    length: int

    def dense(self) -> Array:
        """All the coefficients, shape (m, k, length)."""
        if self.columns is None:
            return self.values
        return self._sparse(self.columns).toarray().reshape(*self.values.shape[:2], self.length)

    def _sparse(self, columns: Array) -> sparse.csr_matrix:
        m, k, s = self.values.shape
        parts = self.values.ravel(), np.repeat(columns, k, axis=0).ravel(), np.arange(m * k + 1) * s
        return sparse.csr_matrix(parts, shape=(m * k, self.length))

    def take(self, candidates: Array) -> "Coefficients":
        """Those of some `candidates`."""
        columns = None if self.columns is None else self.columns[candidates]
        return Coefficients(self.values[candidates], columns, self.length)

    def along(self, direction: Array) -> "Coefficients":
        """The one row that combines each candidate's by `direction` (m, k)."""
        combined = np.einsum("mk,mks->ms", direction, self.values)[:, None]
        return Coefficients(combined, self.columns, self.length)

    def times(self, matrix: Array) -> Array:
        """The product with `matrix` (length, q), shape (m, k, q)."""
        m, k, s = self.values.shape
        rows = self.values.reshape(m * k, s) if self.columns is None else self._sparse(self.columns)
        return (rows @ matrix).reshape(m, k, matrix.shape[1])

    def times_at(self, matrix: Array, wanted: Array) -> Array:
        """The columns `wanted` (m, q) of `times(matrix)`, shape (m, k, q)."""
        if self.columns is None:
            return np.take_along_axis(self.times(matrix), wanted[:, None], axis=2)
        result = np.empty((*self.values.shape[:2], wanted.shape[1]))
        for rows in chunks(len(wanted), self.columns.shape[1] * wanted.shape[1], CACHE_SIZE):
            places = self.columns[rows, :, None] * matrix.shape[1] + wanted[rows, None]
            result[rows] = self.values[rows] @ matrix.take(places)
        return result

    def quadratic(self, square: Array) -> Array:
        """c `square` c' for each candidate's rows c, shape (m, k, k)."""
        turned = self.values.transpose(0, 2, 1)
        if self.columns is None:
            return self.times(square) @ turned
        return self.times_at(np.ascontiguousarray(square), self.columns) @ turned
