"""The membership design's columns, terms and scaling."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array


@dataclass(frozen=True)
class Covariate:
    """A term of the right side, which may also act on items directly."""

    name: str
    factors: frozenset[str]  # canonical spellings
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Covariates:
    """The design's k columns. design = orthonormal @ `triangle` = `mean` + `scale` x standard."""

    names: tuple[str, ...]
    terms: tuple[Covariate, ...]
    intercept: int | None  # the column of ones
    triangle: Array  # (k, k)
    mean: Array  # (k,)
    scale: Array  # (k,)

    def transform(self, design: Array) -> tuple[Array, Array]:
        """The membership design (n, k) and the modifiers (n, 1 + k) of rows of `design`."""
        membership = np.linalg.solve(self.triangle.T, design.T).T
        modifiers = np.column_stack([np.ones(len(design)), (design - self.mean) / self.scale])
        return np.ascontiguousarray(membership), modifiers
