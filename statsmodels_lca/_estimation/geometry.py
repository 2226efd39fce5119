"""Coordinates in which the complete-data information is the identity, with boundaries left out.

A boundary is a direction in which even complete data would carry no information, because it only
moves probabilities that are already 0 or 1. That one definition covers an item's probability in
any class, an empty cell of a dependent pair, an empty class and a separating covariate.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._base.arrays import Array, Matrix, congruence, scaled_columns

BOUNDARY = 1e-10  # complete-data information per observation
FLAT = 1e-7  # the share of the complete-data information that is observed
_ONE_THREAD = 64  # rows of a matrix that is too small for LAPACK to start threads


@dataclass(frozen=True)
class Inverse:
    """A generalized inverse of an information matrix, in a `Geometry`'s whitened coordinates."""

    inner: Array  # (interior, interior)
    flat: Array  # (interior, k) directions with no information, or negative
    spectrum: tuple[Array, Array] | None = None  # of the information, if it had to be computed


def _invert_triangle(lower: Array) -> Array:
    """By halves, in NumPy. SciPy's threads would compete with its, and slow a wide fit by half."""
    if len(lower) <= _ONE_THREAD:
        return lapack.dtrtri(lower.T)[0].T if len(lower) else lower
    head, tail = slice(len(lower) // 2), slice(len(lower) // 2, None)
    inverse = np.zeros_like(lower)
    inverse[head, head] = _invert_triangle(lower[head, head])
    inverse[tail, tail] = _invert_triangle(lower[tail, tail])
    inverse[tail, head] = -inverse[tail, tail] @ (lower[tail, head] @ inverse[head, head])
    return inverse


def invert(information: Array) -> Inverse:
    """Invert whitened `information` where it is positive."""
    try:
        root = _invert_triangle(np.linalg.cholesky(information))
        inner = root.T @ root
        if np.trace(inner) < 1 / FLAT:
            return Inverse(inner, np.zeros((len(inner), 0)))
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(information)
    kept = values > FLAT
    inner = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
    return Inverse(inner, vectors[:, ~kept], (values, vectors))


class Geometry(ABC):
    """The `directions` (parameters, free) in which the complete-data information is diagonal.

    `strength` (free,) is that diagonal for each of `nobs` observations. `in_logits` is the same for
    a step of one logit, which in a narrow class is a long one.
    """

    def __init__(self, directions: Matrix, strength: Array, in_logits: Array, nobs: float) -> None:
        self.directions, self.strength, self.in_logits = directions, strength, in_logits
        self.interior = in_logits > BOUNDARY
        self.root = np.sqrt(strength[self.interior] * nobs)
        self.has_boundary = not self.interior.all()
        inside = directions[:, self.interior] if self.has_boundary else directions
        self._whitening = scaled_columns(inside, 1 / self.root)  # (parameters, interior)

    @property
    def boundary(self) -> Matrix:
        """The directions that are held fixed, shape (parameters, k)."""
        return self.directions[:, ~self.interior]

    def whiten(self, vectors: Array) -> Array:
        """Scores or gradients (parameters, ...) in whitened coordinates (interior, ...)."""
        return self._whitening.T @ vectors

    def unwhiten(self, steps: Array) -> Array:
        """Steps (interior, ...) as changes in the parameters (parameters, ...)."""
        return self._whitening @ steps

    def whiten_square(self, square: Array) -> Array:
        """An information matrix (parameters, parameters) in whitened coordinates."""
        return congruence(self._whitening, square)

    def unwhiten_square(self, inner: Array) -> Array:
        """A whitened covariance matrix as one of the parameters."""
        return congruence(self._whitening.T, inner)

    def inverse_of(self, square: Array) -> Array:
        """A generalized inverse of any information matrix, with boundaries held."""
        return self.unwhiten_square(invert(self.whiten_square(square)).inner)

    @abstractmethod
    def _observed(self) -> Array:
        """The observed information, shape (parameters, parameters)."""

    @cached_property
    def information(self) -> Array:
        """The observed information, whitened: its eigenvalues are at most one."""
        return self.whiten_square(self._observed())

    @cached_property
    def inverse(self) -> Inverse:
        """The inverse of the observed information."""
        return invert(self.information)
