"""Every pair of binary items at once, for complete data: the fast branch of `candidates`.

For items j and k in different blocks, with class means p and m = p_j p_k, the information between
their dependence and the model is B c. B holds each item's columns of the complete-data information
and the class-indicator columns of the missing information. c has only the entries p_k, p_j and m.
Every variance is then a quadratic form in c, and no array of rows by pairs is needed.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, chunks, matrix
from .._estimation.space import Space
from .._likelihood.margins import indicator_products
from .._likelihood.point import Point


def eligible_items(point: Point, space: Space) -> Array:
    """Whether this branch can test each item's pairs with items of other blocks."""
    structure, patterns = point.structure, point.patterns
    result = np.zeros(len(structure.n_levels), bool)
    if patterns.complete and patterns.has_constant and structure.n_nodes == 1:
        item, _, column = structure.dummies
        result[item] = space.free_columns[column] & (not structure.has_direct_effects)
    return result & (structure.n_levels == 2)


class _Fitted(NamedTuple):
    """The parts of f in `Pairs.generalized_variance`."""

    weights: Array  # W, (classes, width, classes x items + classes)
    centre: Array  # C, (classes x k, classes x items + classes)
    expected: Array  # z, (profiles, classes x k)
    negligible: float  # a posterior


class Pairs:
    """The dummy-coded dependencies among `items`; every result has shape (items, items)."""

    def __init__(self, point: Point, items: Array) -> None:
        structure = point.structure
        self.point, self.items = point, items
        item, _, column = structure.dummies
        columns = column[np.searchsorted(item, items)]
        self.classes = np.arange(structure.n_classes) * structure.width  # the constants' rows
        self.units = (self.classes[:, None] + columns).ravel()
        self.columns, self.p = columns, point.centres[:, columns]  # (classes, items)
        self.m = self.p[:, :, None] * self.p[:, None]  # (classes, items, items)

    def _quadratic(self, square: Array) -> Array:
        """c' square c for every pair; `square` has (classes x items + classes) rows."""
        p, (n_classes, n_items) = self.p, self.p.shape
        split = len(self.units)
        units = square[:split, :split].reshape(n_classes, n_items, n_classes, n_items)
        products = (p[:, None] * p).reshape(-1, n_items)
        same_item = np.einsum("tjsj->jts", units).reshape(n_items, -1) @ products
        mixed = square[:split, split:].reshape(n_classes, n_items, n_classes) * p.T
        same_item += 2 * mixed.transpose(1, 0, 2).reshape(n_items, -1) @ products
        cross = np.einsum("jsk,sj->jk", np.einsum("tjsk,tk->jsk", units, p), p)
        low = (products.T * square[split:, split:].ravel()) @ products
        return same_item + same_item.T + 2 * cross + low

    @cached_property
    def _counts(self) -> Array:
        """How often both items are 1."""
        patterns = self.point.patterns
        return indicator_products(patterns, self.items, np.ones(len(self.items), np.int8))

    def score(self) -> Array:
        """The score of each pair."""
        point, counts = self.point, self._counts.copy()
        if point.mixture.prior:
            margins = point.mixture.margins[self.items, 1]
            counts += point.mixture.prior * np.outer(margins, margins)
        return counts - np.tensordot(point.profile_mass().sum(axis=1), self.m, 1)

    def complete(self, point: Point) -> Array:
        """Each pair's complete-data information on `point`'s data."""
        return np.tensordot(point.profile_mass().sum(axis=1), self.m * (1 - self.m), 1)

    def _basis(self, point: Point) -> Array:
        """B, shape (natural, classes x items + classes)."""
        structure = self.point.structure
        rows, cols, position = structure.packing.coordinates
        place = np.full(structure.size, -1)
        place[self.units] = np.arange(len(self.units))
        kept = place[cols] >= 0
        basis = np.zeros((structure.size, len(self.units) + len(self.classes)))
        basis[rows[kept], place[cols[kept]]] = point.complete_information[position[kept]]
        basis[:, len(self.units) :] = point.class_information[:, self.classes]
        return basis

    def _left_product(self, basis: Array, other: Array) -> Array:
        """basis' other, using the zeros of `basis`."""
        rows, cols = np.nonzero(basis)
        return matrix(cols, rows, basis[rows, cols], basis.shape[::-1]) @ other

    def variance(self, point: Point, inverse: Array) -> tuple[Array, Array]:
        """I11 - I12 I22^-1 I21 from the information at `point`, whose inverse is `inverse`.

        Also returns I22^-1 B, which regresses every pair's score on the model's.
        """
        basis = self._basis(point)
        regression = np.ascontiguousarray(self._left_product(basis, inverse).T)
        square = self._left_product(basis, regression)
        split = len(self.units)
        square[split:, split:] += basis[self.classes, split:]
        return self.complete(point) - self._quadratic(square), regression

    def _with_class_means(self, regression: Array) -> Array:
        """Add the part of a pair's score that is the posterior mean of m."""
        result = regression.copy()
        result[self.classes, len(self.units) + np.arange(len(self.classes))] += 1
        return result

    def missing_parts(self, points: Sequence[Point], regression: Array) -> list[Array]:
        """What each point's uncertainty about the class takes from each pair's variance.

        They only measure the simulation's error, so single precision is plenty, and rows whose
        class is nearly sure are left out. Where few remain, their deviations are used directly.
        """
        weights = _single(self._with_class_means(regression))
        result = []
        for point in points:
            deviations = point.posterior * (1 - point.posterior)
            if (deviations > 1e-6).sum() > 2 * len(weights):
                result.append(
                    self._quadratic(weights.T @ _single(point.class_information) @ weights)
                )
                continue
            by_class = weights.reshape(len(self.classes), -1, weights.shape[1])
            parts = []
            for t, s in combinations(range(len(self.classes)), 2):
                shares = point.posterior[t] * point.posterior[s]
                rows = np.flatnonzero(shares > 1e-6)
                root, statistics = (
                    np.sqrt(shares[rows] * point.patterns.weights[rows]),
                    point.statistics(rows).T,
                )
                first, second = (
                    _single((statistics - point.centres[c]) * root[:, None]) @ by_class[c]
                    for c in (t, s)
                )
                parts.append(first - second)
            stacked = np.vstack([np.zeros_like(weights[:1]), *parts])
            result.append(self._quadratic(stacked.T @ stacked))
        return result

    def generalized_variance(self, regression: Array) -> Array:
        """The sum of each pair's squared residual scores, x_j x_k - c' f.

        f is W' S - C' z. S is the posterior mean of the complete-data scores and W the regression
        with the class means. S does not centre membership, so z, the class shares times the
        design, is taken off with C, the regression's membership rows.
        """
        point, n_classes = self.point, len(self.classes)
        weights = self._with_class_means(regression).reshape(n_classes, -1, regression.shape[1])
        centre = np.concatenate(
            regression.reshape(weights.shape)[:, : point.structure.k_membership]
        )
        expected = point.class_shares.T[:, :, None] * point.patterns.membership[:, None]
        # Dropping a class from a row errs by its posterior times the size of the weights.
        negligible = 1e-7 / max(1.0, float(np.abs(weights).max()))
        fitted = _Fitted(weights, centre, expected.reshape(len(expected), -1), negligible)
        mixed = self._with_fitted(fitted)
        return self._counts - 2 * (mixed + mixed.T) + self._quadratic(self._fitted_squares(fitted))

    def _with_fitted(self, fitted: _Fitted) -> Array:
        """The half of the sum of x_j x_k c' f that is sum_t p_tk x_j x_k (f_tj + p_tj f_t / 2)."""
        point, patterns = self.point, self.point.patterns
        (n_classes, n_items), split = self.p.shape, len(self.units)

        def folded(values: Array) -> Array:
            rows_of_class = values[..., :split].reshape(*values.shape[:-1], n_classes, n_items)
            return (rows_of_class + values[..., split:, None] * self.p / 2).reshape(
                *values.shape[:-1], split
            )

        weights, centre = folded(fitted.weights), -folded(fitted.centre)
        cross = np.zeros((split, n_items))
        order = np.argsort(point.posterior.argmax(axis=0), kind="stable")
        for part in chunks(len(order), split, max(2**19, 256 * split)):
            rows = order[part]
            statistics = np.ascontiguousarray(point.statistics(rows).T)
            values = fitted.expected[patterns.profile[rows]] @ centre
            for t, posterior in enumerate(point.posterior[:, rows]):
                relevant = posterior > fitted.negligible
                rows_of_class = slice(None) if relevant.all() else np.flatnonzero(relevant)
                values[rows_of_class] += (
                    (statistics[rows_of_class] - point.centres[t]) * posterior[rows_of_class, None]
                ) @ weights[t]
            answers = statistics.take(self.columns, axis=1)
            values.reshape(len(rows), n_classes, n_items)[...] *= answers[:, None]
            cross += values.T @ (answers * patterns.weights[rows, None])
        return np.einsum("tjk,tk->jk", cross.reshape(n_classes, n_items, n_items), self.p)

    def _fitted_squares(self, fitted: _Fitted) -> Array:
        """The sum over rows of f f'."""
        point, patterns = self.point, self.point.patterns
        (n_classes, width, _), expected, centre = (
            fitted.weights.shape,
            fitted.expected,
            fitted.centre,
        )
        # The posterior mean's square is the mean square less the posterior variance.
        outer = -point.class_information.reshape(n_classes, width, n_classes, width)
        for t, posterior in enumerate(point.posterior):
            outer[t, :, t] += point.centred_products(posterior, t, t, fitted.negligible)[0]
        with_centre = np.zeros((n_classes, width, expected.shape[1]))
        for rows in point.row_chunks():
            shares = (point.posterior[:, rows] * patterns.weights[rows])[:, :, None]
            shares = shares * expected[patterns.profile[rows]]
            with_centre += point.statistics(rows) @ shares
            with_centre -= point.centres[:, :, None] * shares.sum(axis=1)[:, None]
        flat = fitted.weights.reshape(n_classes * width, -1)
        mixed = (flat.T @ with_centre.reshape(len(flat), -1)) @ centre
        constant = centre.T @ ((expected.T * patterns.profile_weights) @ expected) @ centre
        return flat.T @ outer.reshape(len(flat), -1) @ flat - mixed - mixed.T + constant


def _single(values: Array) -> Array:
    """In single precision, without the subnormal numbers that would slow a product."""
    return np.where(np.abs(values) > 1e-12, values, 0).astype(np.float32)
