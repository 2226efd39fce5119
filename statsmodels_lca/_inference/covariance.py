"""Covariances of the estimates, and of functions of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array, Matrix, dense
from .._estimation.curvature import Curvature, Inverse, invert
from .design import Units, Variance


def score_variance(curvature: Curvature, units: Units) -> Array:
    """The variance of the total score, whitened."""
    point = curvature.point
    variance = Variance(units, 1, point.structure.size)
    for rows in point.row_chunks():
        variance.add(rows, point.scores(rows)[None])
    return curvature.whiten_square(variance.result()[0])


def outer_product(curvature: Curvature) -> Inverse:
    """The inverse of the scores' outer product."""
    return invert(score_variance(curvature, Units(curvature.point.patterns.weights)))


def sandwich(curvature: Curvature, units: Units, correction: float = 1.0) -> Inverse:
    """The robust covariance: the score's variance between two inverse observed informations."""
    bread = curvature.inverse
    meat = correction * score_variance(curvature, units)
    return Inverse(bread.inner @ meat @ bread.inner, bread.flat)


def is_moved(jacobian: Matrix, changes: Array) -> Array:
    """Whether each function with `jacobian` (k, natural) has any of `changes` (k, directions).

    The changes are along directions of unit length, and count if they are more than rounding.
    """
    length = np.sqrt((jacobian * jacobian).sum(axis=1))
    return np.abs(changes).max(axis=1, initial=0) > 1e-4 * length


def unit_columns(directions: Matrix) -> Array:
    """`directions` (natural, k), each scaled to unit length."""
    directions = dense(directions)
    return directions / np.linalg.norm(directions, axis=0)


def touches(jacobian: Matrix, directions: Matrix) -> Array:
    """Whether each row of `jacobian` (k, natural) changes along any of `directions`."""
    return is_moved(jacobian, jacobian @ unit_columns(directions))


@dataclass(frozen=True)
class Covariance:
    """The covariance of the natural parameters, with boundaries held fixed."""

    curvature: Curvature
    inverse: Inverse
    unidentified: Array  # (natural, k) further directions that the data cannot determine

    @cached_property
    def natural(self) -> Array:
        """The matrix, shape (natural, natural)."""
        return self.curvature.unwhiten_square(self.inverse.inner)

    @cached_property
    def flat(self) -> Array:
        """Every direction in which the estimate is not unique, shape (natural, k)."""
        return np.hstack([self.curvature.unwhiten(self.inverse.flat), self.unidentified])

    def errors(self, jacobian: Array) -> Array:
        """The standard errors of probabilities with `jacobian` (k, natural); NaN if not unique."""
        variance = np.maximum(((jacobian @ self.natural) * jacobian).sum(axis=1), 0)
        return np.where(touches(jacobian, self.flat), np.nan, np.sqrt(variance))
