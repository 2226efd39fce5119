"""The covariates' columns, terms and scaling."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array


@dataclass(frozen=True)
class Covariate:
    """A term of the right side or of `covariates=`. It may act on items directly."""

    name: str
    factors: frozenset[str]  # canonical spellings
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Covariates:
    """The design's columns: k that predict class membership, then those of `covariates=` alone.

    The first k are orthonormal @ `triangle`, and all are `mean` + `scale` x standard.
    """

    names: tuple[str, ...]
    terms: tuple[Covariate, ...]
    intercept: int | None  # the column of ones
    triangle: Array  # (k, k)
    mean: Array  # (columns,)
    scale: Array  # (columns,)

    @property
    def k_membership(self) -> int:
        """The number of columns that predict class membership."""
        return len(self.triangle)

    @property
    def membership(self) -> "Covariates":
        """Those columns alone."""
        k = self.k_membership
        terms = tuple(term for term in self.terms if term.columns[0] < k)
        return Covariates(
            self.names[:k], terms, self.intercept, self.triangle, self.mean[:k], self.scale[:k]
        )

    def term_of(self, column: int) -> str:
        """The name of the term that `column` belongs to."""
        for term in self.terms:
            if column in term.columns:
                return term.name
        # A full set of dummies is listed without its first, which no direct effect needs.
        following = [term.name for term in self.terms if term.columns[0] == column + 1]
        return (
            following[0] if following and self.names[column].endswith("]") else self.names[column]
        )

    def transform(self, design: Array) -> tuple[Array, Array]:
        """The membership design (n, k) and the regressors (n, 1 + columns) of rows of `design`."""
        membership = np.linalg.solve(self.triangle.T, design[:, : self.k_membership].T).T
        regressors = np.column_stack([np.ones(len(design)), (design - self.mean) / self.scale])
        return np.ascontiguousarray(membership), regressors
