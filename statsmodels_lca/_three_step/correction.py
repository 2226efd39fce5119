"""The misclassification that a third step corrects for, and the variance of the correction."""

from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._fit.fit import Fit
from .._inference.design import Variance
from .._inference.goodness import assignment_counts
from .ascent import Summit

_WORST_CONDITION = 1e6  # of D; past it the assignments do not tell the classes apart


class Assignment:
    """The likeliest classes of the rows `used` of a first step, and D[t, w] = P(w | class t)."""

    def __init__(self, fit: Fit, used: Array) -> None:
        self.fit, self.used, sample = fit, used, fit.bound.sample
        counts = assignment_counts(fit.point)
        self._sizes = counts.sum(axis=1)
        self.errors = counts / self._sizes[:, None]
        if np.linalg.cond(self.errors) > _WORST_CONDITION:
            raise ValueError(
                "Hardly any row is assigned to one of the classes, so misclassification cannot be "
                "corrected. See classification_table(), and fit fewer classes."
            )
        self._of_patterns = fit.point.class_posterior.argmax(axis=0)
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
        sums = np.zeros((k * k, point.structure.size))
        for rows in point.row_chunks():
            scores = point.posterior_mean(point.complete_scores(rows), rows)
            sums += (cells[:, rows] * weights[rows]) @ scores.reshape(len(sums[0]), -1).T
        # A posterior h_t changes by h_t (g_t - S).
        own = np.einsum("qtw,wtc->qtc", gaps, sums.reshape(k, k, k, -1).sum(axis=0))
        gaps = gaps.reshape(len(gaps), -1)
        slope, curvature = own.reshape(len(gaps), -1) - gaps @ sums, self.fit.curvature
        by_score = curvature.unwhiten(curvature.inverse.inner @ curvature.whiten(slope.T)).T
        influence = gaps @ cells
        for rows in point.row_chunks():
            influence[:, rows] += by_score @ point.scores(rows)
        return influence

    @cached_property
    def _total(self) -> float:
        return float(self.fit.bound.sample.row_weights[self.used].sum())

    def variance(self, scores: Array, by_errors: Array | None = None) -> Array:
        """The variance (q, q), under the design, of the weighted mean of `scores` (q, used rows).

        With their derivatives `by_errors` (q, classes^2), it includes the uncertainty of D.
        """
        pattern = self.fit.bound.sample.pattern
        influence = np.zeros((len(scores), len(pattern)))
        if by_errors is not None:
            influence = self._influence_through_errors(by_errors).take(pattern, axis=1)
        influence[:, slice(None) if self.used.all() else self.used] += scores / self._total
        variance = Variance(
            self.fit.units_of(np.arange(len(pattern)), len(pattern)), 1, len(scores)
        )
        variance.add(slice(0, len(pattern)), influence[None])
        return variance.result()[0]

    def covariance(self, summit: Summit, size: int, first_step_uncertainty: bool) -> Array:
        """The sandwich (size, size) of the first `size` parameters."""
        scores, by_errors = summit.criterion.influence(summit.params, summit.inverse[:size])
        return self.variance(scores, by_errors if first_step_uncertainty else None)
