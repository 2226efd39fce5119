"""Every pair of binary items at once, for complete data: the fast branch of `candidates`.

For items j and k in different blocks, with class means p and m = p_j p_k, the information between
their dependence and the model is B c. B holds each item's columns of the complete-data information
and the class-indicator columns of the missing information. c has only the entries p_k, p_j and m.
Every variance is then a quadratic form in c, and no array of rows by pairs is needed.
"""

import numpy as np

from .._base.arrays import Array, matrix
from .._estimation.space import Space
from .._likelihood.point import Point


def eligible_items(point: Point, space: Space) -> Array:
    """Whether this branch can test each item's pairs with items of other blocks."""
    structure, patterns = point.structure, point.patterns
    result = np.zeros(len(structure.n_levels), bool)
    has_constant = bool(np.abs(patterns.membership[:, 0] - 1).max() < 1e-9)
    if patterns.complete and has_constant and structure.n_nodes == 1:
        item, _, column = structure.dummies
        result[item] = space.free_columns[column] & (not structure.has_direct_effects)
    return result & (structure.n_levels == 2)


class Pairs:
    """The dummy-coded dependencies among `items`; every result has shape (items, items)."""

    def __init__(self, point: Point, items: Array) -> None:
        structure = point.structure
        self.point, self.items = point, items
        item, _, column = structure.dummies
        columns = column[np.searchsorted(item, items)]
        self.classes = np.arange(structure.n_classes) * structure.width  # the constants' rows
        self.units = (self.classes[:, None] + columns).ravel()
        means = np.zeros((structure.width, structure.n_classes))
        for block in point.blocks:
            means[block.contexts.group.columns] = block.mean.reshape(-1, structure.n_classes)
        self.p = means[columns].T  # (classes, items)
        self.m = self.p[:, :, None] * self.p[:, None]  # (classes, items, items)

    def _quadratic(self, square: Array) -> Array:
        """c' square c for every pair; `square` has (classes x items + classes) rows."""
        p, (n_classes, n_items) = self.p, self.p.shape
        split = len(self.units)
        units = square[:split, :split].reshape(n_classes, n_items, n_classes, n_items)
        products = (p[:, None] * p).reshape(-1, n_items)
        own = np.einsum("tjsj->jts", units).reshape(n_items, -1) @ products
        mixed = square[:split, split:].reshape(n_classes, n_items, n_classes) * p.T
        own += 2 * mixed.transpose(1, 0, 2).reshape(n_items, -1) @ products
        cross = np.einsum("jsk,sj->jk", np.einsum("tjsk,tk->jsk", units, p), p)
        low = (products.T * square[split:, split:].ravel()) @ products
        return own + own.T + 2 * cross + low

    def score(self) -> Array:
        """The score of each pair."""
        point, patterns = self.point, self.point.patterns
        counts = np.zeros(self.m.shape[1:])
        for rows in point.row_chunks():
            answers = patterns.codes[self.items, rows] * np.sqrt(patterns.weights[rows])
            counts += answers @ answers.T
        if point.mixture.prior:
            margins = point.mixture.margins[self.items, 1]
            counts += point.mixture.prior * np.outer(margins, margins)
        return counts - np.tensordot(point.profile_mass().sum(axis=1), self.m, 1)

    def complete(self, points: list[Point]) -> Array:
        """Each pair's complete-data information, averaged over `points`."""
        mass = np.mean([point.profile_mass().sum(axis=1) for point in points], axis=0)
        return np.tensordot(mass, self.m * (1 - self.m), 1)

    def _basis(self, points: list[Point]) -> Array:
        """B, averaged over `points`: shape (natural, classes x items + classes)."""
        structure = self.point.structure
        rows, cols, position = structure.packing.coordinates
        place = np.full(structure.size, -1)
        place[self.units] = np.arange(len(self.units))
        kept = place[cols] >= 0
        packed = np.mean([point.complete_information for point in points], axis=0)
        basis = np.zeros((structure.size, len(self.units) + len(self.classes)))
        basis[rows[kept], place[cols[kept]]] = packed[position[kept]]
        for point in points:
            basis[:, len(self.units) :] += point.class_information[:, self.classes] / len(points)
        return basis

    def _left_product(self, basis: Array, other: Array) -> Array:
        """basis' other, using the zeros of `basis`."""
        rows, cols = np.nonzero(basis)
        return matrix(cols, rows, basis[rows, cols], basis.shape[::-1]) @ other

    def variance(self, points: list[Point], inverse: Array) -> tuple[Array, Array]:
        """I11 - I12 I22^-1 I21 from the information of `points`, whose inverse is `inverse`.

        Also returns I22^-1 B, which regresses every pair's score on the model's.
        """
        basis = self._basis(points)
        regression = np.ascontiguousarray(self._left_product(basis, inverse).T)
        square = self._left_product(basis, regression)
        split = len(self.units)
        square[split:, split:] += basis[self.classes, split:]
        return self.complete(points) - self._quadratic(square), regression

    def _with_class_means(self, regression: Array) -> Array:
        """Add the part of a pair's score that is the posterior mean of m."""
        result = regression.copy()
        result[self.classes, len(self.units) + np.arange(len(self.classes))] += 1
        return result

    def missing_part(self, point: Point, regression: Array) -> Array:
        """What `point`'s uncertainty about the class takes from each pair's variance."""
        weights = self._with_class_means(regression)
        return self._quadratic(weights.T @ point.class_information @ weights)

    def generalized_variance(self, regression: Array) -> Array:
        """The sum of each pair's squared residual scores."""
        point, patterns = self.point, self.point.patterns
        (n_classes, n_items), split = self.p.shape, len(self.units)
        gram = np.zeros((split + n_classes, split + n_classes))
        counts, cross = np.zeros((2, n_items, n_items))
        for rows in point.row_chunks():
            root = np.sqrt(patterns.weights[rows])
            fitted = regression.T @ point.scores(rows)
            fitted[split:] += point.posterior[:, rows]
            fitted *= root
            gram += fitted @ fitted.T
            answers = patterns.codes[self.items, rows] * root
            counts += answers @ answers.T
            for t in range(n_classes):
                own = fitted[t * n_items : (t + 1) * n_items]
                own = own + self.p[t][:, None] * fitted[split + t] / 2
                cross += ((own * patterns.codes[self.items, rows]) @ answers.T) * self.p[t]
        return counts - 2 * (cross + cross.T) + self._quadratic(gram)
