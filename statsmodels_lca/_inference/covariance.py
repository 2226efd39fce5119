"""Covariances of the estimates, and of functions of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise, product
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Matrix, dense
from .._estimation.curvature import Curvature
from .._estimation.geometry import Inverse, invert
from .._likelihood.point import Point
from .._likelihood.sparse_scores import sparse_scores
from .design import Units, independent_units


class ModelScores(NamedTuple):
    """Sums of the model's own scores S, for some sampling units."""

    squares: Array  # (natural, natural) the sum of d S S'
    unit_totals: Array  # (units, natural)
    variance: Array  # (natural, natural) of the total score


class BlockSquares:
    """The sum of S S' over chunks of scores that each involve only some of `size` parameters."""

    def __init__(self, size: int) -> None:
        self._total = np.zeros((size, size))
        self._places, self._open = np.zeros(0, np.intp), np.zeros((0, 0))

    def add(self, places: Array, scores: Array) -> None:
        """Add a chunk's `scores` (places, n); chunks in a row often share their `places`."""
        if not np.array_equal(places, self._places):
            self.total()
            self._places, self._open = places, np.zeros((len(places), len(places)))
        self._open += scores @ scores.T

    def total(self) -> Array:
        """The sum so far, shape (size, size)."""
        # The places come in a few long runs, and slices are far quicker than indices.
        edges = [0, *(np.flatnonzero(np.diff(self._places) != 1) + 1).tolist(), len(self._places)]
        runs = [
            (slice(a, b), slice(self._places[a], self._places[b - 1] + 1))
            for a, b in pairwise(edges)
            if b > a
        ]
        for (rows, to_rows), (columns, to_columns) in product(runs, runs):
            self._total[to_rows, to_columns] += self._open[rows, columns]
        self._places, self._open = np.zeros(0, np.intp), np.zeros((0, 0))
        return self._total


def model_scores(point: Point, units: Units) -> ModelScores:
    """The variance of the total score, and its parts."""
    size = point.structure.size
    products = BlockSquares(size)
    totals = np.zeros((0 if units.sums is None else units.sums.shape[0], size))
    for _, run in groupby(sparse_scores(point), key=lambda chunk: chunk[1].tobytes()):
        in_units = None
        for rows, places, scores in run:  # these share their `places`
            if units.sums is not None:
                in_units = np.zeros((len(totals), len(places))) if in_units is None else in_units
                units.add_totals(in_units, rows, scores)
            if units.squares is not None:
                scores *= np.sqrt(units.squares[rows])
                products.add(places, scores)
        if in_units is not None:
            totals[:, places] += in_units
    squares = products.total()
    if units.factors is None:
        return ModelScores(squares, totals, squares)
    return ModelScores(squares, totals, squares + (totals.T * units.factors) @ totals)


def score_variance(curvature: Curvature, units: Units) -> Array:
    """The variance of the total score, whitened."""
    return curvature.whiten_square(model_scores(curvature.point, units).variance)


def outer_product(curvature: Curvature) -> Inverse:
    """The inverse of the scores' outer product."""
    return invert(score_variance(curvature, independent_units(curvature.point.mixture.latent)))


def sandwich(curvature: Curvature, units: Units, correction: float = 1.0) -> Inverse:
    """The robust covariance: the score's variance between two inverse observed informations."""
    bread = curvature.inverse
    meat = correction * score_variance(curvature, units)
    return Inverse(bread.inner @ meat @ bread.inner, bread.flat)


def wald_statistic(estimate: Array, covariance: Array) -> float:
    """b' inverse(V) b. In standard errors, so that no estimate's units can cost V its rank."""
    errors = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.inf))
    standardized = estimate / errors
    return float(
        standardized @ np.linalg.pinv(covariance / np.outer(errors, errors)) @ standardized
    )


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
    # For a second step: what the first adds to the matrix, and its boundaries (natural, k).
    added: Array | float = 0.0
    held_boundary: Array | None = None

    def after_first_step(self, covariance: Array, boundary: Array) -> "Covariance":
        """With the `covariance` (natural, natural) of the parameters that the fit held fixed.

        A change d in those moves the estimates by (1 - inverse(I22) I) d. The first step's error is
        uncorrelated with the second's score, since it has the same mean at any second step.
        """
        curvature = self.curvature
        inverse = curvature.unwhiten_square(curvature.inverse.inner)
        slopes = np.eye(len(inverse)) - inverse @ curvature.point.information
        return replace(self, added=slopes @ covariance @ slopes.T, held_boundary=boundary)

    @property
    def boundary(self) -> Array:
        """Every direction in which the estimate is infinite, shape (natural, k)."""
        own = dense(self.curvature.boundary)
        return own if self.held_boundary is None else np.hstack([own, self.held_boundary])

    @cached_property
    def natural(self) -> Array:
        """The matrix, shape (natural, natural)."""
        return self.curvature.unwhiten_square(self.inverse.inner) + self.added

    @cached_property
    def flat(self) -> Array:
        """Every direction in which the estimate is not unique, shape (natural, k)."""
        return np.hstack([self.curvature.unwhiten(self.inverse.flat), self.unidentified])

    def errors(self, jacobian: Array) -> Array:
        """The standard errors of probabilities with `jacobian` (k, natural); NaN if not unique."""
        variance = np.maximum(((jacobian @ self.natural) * jacobian).sum(axis=1), 0)
        return np.where(touches(jacobian, self.flat), np.nan, np.sqrt(variance))


@dataclass(frozen=True)
class Delta:
    """The delta method for q estimates, of which some combinations may be undefined."""

    covariance: Array  # (q, q) with those held fixed
    undefined: Array  # (q, r) directions in which the estimates are infinite or arbitrary

    def is_undefined(self, jacobian: Array) -> Array:
        """Whether each function with `jacobian` (k, q) moves in such a direction."""
        return is_moved(jacobian, jacobian @ self.undefined)

    def variances(self, jacobian: Array) -> Array:
        """Of functions with `jacobian` (k, q): shape (k,), NaN where undefined."""
        variances = np.maximum(((jacobian @ self.covariance) * jacobian).sum(axis=1), 0)
        return np.where(self.is_undefined(jacobian), np.nan, variances)

    def of(self, jacobian: Array) -> Array:
        """Their covariance (k, k), NaN where undefined."""
        covariance, undefined = jacobian @ self.covariance @ jacobian.T, self.is_undefined(jacobian)
        covariance[undefined] = covariance[:, undefined] = np.nan
        return covariance

    def mapped(self, matrix: Array) -> "Delta":
        """For the estimates `matrix` @ these."""
        return Delta(matrix @ self.covariance @ matrix.T, matrix @ self.undefined)
