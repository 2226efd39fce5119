"""The misclassification that a third step corrects for, and the variance of the correction."""

from functools import cached_property

import numpy as np
from scipy import special

from .._base.arrays import Array
from .._fit.fit import Fit
from .._inference.design import Variance
from .._inference.goodness import assignment_counts
from .._likelihood.point import Point
from .._likelihood.units import classes_of, scored_rows
from .ascent import Summit

_WORST_CONDITION = 1e6  # of D; past it the assignments do not tell the classes apart


def _has_rows_apart(point: Point) -> bool:
    """Whether there are groups, whose rows can be in different classes."""
    groups = point.patterns.groups
    return groups is not None and (point.structure.layout.is_chain or not groups.is_ordered)


def _likeliest(point: Point) -> Array:
    """Each pattern's assigned class (n,).

    Where a group's rows have classes of their own, it rests on the row's own answers alone. The
    other rows tell of their classes and of the group's, on which an outcome may depend too, and the
    correction would then not hold.
    """
    if not _has_rows_apart(point):
        return point.class_posterior.argmax(axis=0)
    structure, chunks = point.structure, point.mixture.log_densities(point.at)
    logs = np.hstack([point.mixture.latent.restricted(*each)[:, 0] for each in chunks])
    by_node = logs.reshape(structure.n_classes, -1, logs.shape[1])
    by_class = special.logsumexp(by_node, axis=1, b=structure.node_weights[:, None])
    return (by_class + np.log(point.class_sizes)[:, None]).argmax(axis=0)


def row_factors(fit: Fit, used: Array) -> Array:
    """Factors for the weights of the rows `used`, so that a group with one class counts once."""
    groups = fit.bound.sample.groups
    if groups is None or _has_rows_apart(fit.point):
        return np.ones(used.sum())
    return 1 / np.bincount(groups.group[used])[groups.group[used]]


class Assignment:
    """The likeliest classes of the rows `used` of a first step, and D[t, w] = P(w | class t)."""

    def __init__(self, fit: Fit, used: Array) -> None:
        self.fit, self.used, sample = fit, used, fit.bound.sample
        point = fit.point
        self._of_patterns = _likeliest(point)
        counts = assignment_counts(point, self._of_patterns)
        self._sizes = counts.sum(axis=1)
        self.errors = counts / self._sizes[:, None]
        if np.linalg.cond(self.errors) > _WORST_CONDITION:
            raise ValueError(
                "Hardly any row is assigned to one of the classes, so misclassification cannot be "
                "corrected. See classification_table(), and fit fewer classes."
            )
        self.assigned = self._of_patterns[sample.pattern[used]]

    def _influence_through_errors(self, by_errors: Array) -> Array:
        """Each pattern's influence (q, patterns) on functions with slopes (q, classes^2) in D.

        It is direct, and through the first step's estimates. That the assignments move with those
        does not count: the correction is consistent for any fixed rule.
        """
        point, k = self.fit.point, len(self.errors)
        weights, posterior = point.patterns.weights, point.class_posterior
        # How a pattern that is assigned w moves each function, for its share in class t: (q, t, w).
        slopes = by_errors.reshape(-1, k, k)
        gaps = (slopes - (slopes * self.errors).sum(axis=2, keepdims=True)) / self._sizes[:, None]
        # Each pattern's share in the cells (t, w) of the classification table.
        is_assigned = self._of_patterns == np.arange(k)[:, None]
        cells = (posterior[:, None] * is_assigned).reshape(k * k, -1)
        counted, curvature = point.mixture.latent.classified / weights, self.fit.curvature
        if point.patterns.groups is None:
            slope = self._slope_in_rows(gaps, cells)
        else:
            slope = self._slope_in_groups(gaps[:, :, self._of_patterns] * counted)
        by_score = curvature.unwhiten(curvature.inverse.inner @ curvature.whiten(slope.T)).T
        influence = gaps.reshape(len(gaps), -1) @ cells * counted
        for rows in point.row_chunks():
            influence[:, rows] += by_score @ point.scores(rows)
        return influence

    def _slope_in_rows(self, gaps: Array, cells: Array) -> Array:
        """The derivatives (q, natural) of the sum of the `gaps` (q, t, w) over the `cells`."""
        point, k = self.fit.point, len(self.errors)
        sums = np.zeros((k * k, point.structure.size))
        for rows in point.row_chunks():
            scores = point.posterior_mean(point.complete_scores(rows), rows)
            weighted = cells[:, rows] * point.patterns.weights[rows]
            sums += weighted @ scores.reshape(len(sums[0]), -1).T
        # A posterior h_t changes by h_t (g_t - S).
        own = np.einsum("qtw,wtc->qtc", gaps, sums.reshape(k, k, k, -1).sum(axis=0))
        return own.reshape(len(gaps), -1) - gaps.reshape(len(gaps), -1) @ sums

    def _slope_in_groups(self, values: Array) -> Array:
        """The same for the posterior means of `values` (q, classes, n)."""
        point, size = self.fit.point, self.fit.point.structure.size
        by_component = np.repeat(values.swapaxes(0, 1), point.structure.n_nodes, axis=0)
        slope = np.zeros((len(values), size))
        for chunk in scored_rows(point):
            scores = np.concatenate([chunk.scores, by_component[:, :, chunk.rows]], axis=1)
            for deviations in classes_of(point).deviations(*chunk._replace(scores=scores)):
                slope += deviations[size:] @ deviations[:size].T
        return slope

    @cached_property
    def _factors(self) -> Array:
        """What takes each used row's score to its part in their mean, but for its own weight."""
        factors = row_factors(self.fit, self.used)
        return factors / (self.fit.bound.sample.row_weights[self.used] @ factors)

    def variance(self, scores: Array, by_errors: Array | None = None) -> Array:
        """The variance (q, q), under the design, of the weighted mean of `scores` (q, used rows).

        With their derivatives `by_errors` (q, classes^2), it includes the uncertainty of D.
        """
        pattern = self.fit.bound.sample.pattern
        influence = np.zeros((len(scores), len(pattern)))
        if by_errors is not None:
            influence = self._influence_through_errors(by_errors).take(pattern, axis=1)
        influence[:, slice(None) if self.used.all() else self.used] += scores * self._factors
        variance = Variance(
            self.fit.units_of(np.arange(len(pattern)), len(pattern)), 1, len(scores)
        )
        variance.add(slice(0, len(pattern)), influence[None])
        return variance.result()[0]

    def covariance(self, summit: Summit, size: int, first_step_uncertainty: bool) -> Array:
        """The sandwich (size, size) of the first `size` parameters."""
        scores, by_errors = summit.criterion.influence(summit.params, summit.inverse[:size])
        return self.variance(scores, by_errors if first_step_uncertainty else None)
