"""The third step's likelihoods and their sandwich, on arrays.

Each row is assigned its likeliest class, w. With D[t, w] = P(assigned w | class t), the ML method
maximizes sum log sum_t D[t, w] f_t, and the BCH method sum_t D^-1[w, t] log f_t, where f_t is the
density of the row's outcome, or of its class given its covariates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp
from statsmodels.tools.numdiff import approx_fprime

from .._base.arrays import Array
from .._fit.fit import Fit
from .._inference.design import Variance
from .._inference.goodness import assignment_counts
from .densities import Density

Method: TypeAlias = Literal["ml", "bch"]

_WORST_CONDITION = 1e6  # of D; past it the assignments do not tell the classes apart
_DIFFERENCE_STEP = 1e-5  # about the cube root of rounding error, as suits central differences
_SEARCH_TOLERANCES = {"ftol": 1e-14, "gtol": 1e-8}  # tight, to leave Newton little to do
_NEWTON_STEPS = 10  # a finite maximum needs far fewer after that search
_SETTLED_STEP = 1e-8  # negligible, since the design is orthonormal
_LEAST_CURVATURE = 1e-9  # flatter than this, the estimates are on their way to infinity


@dataclass(frozen=True)
class _Criterion:
    """The mean over rows that a method maximizes, given the parameters and D."""

    density: Density
    method: Method
    assigned: Array  # (rows,)
    shares: Array  # (rows,): weights that sum to one

    def evaluate(self, params: Array, error_matrix: Array) -> tuple[float, Array]:
        """The criterion, and each row's scores (rows, params)."""
        log_density = self.density.log(params)
        if self.method == "bch":
            weights = np.linalg.inv(error_matrix)[self.assigned]
            by_row = (weights * log_density).sum(axis=1)
        else:
            assignment_probs = error_matrix.T[self.assigned]  # (rows, classes)
            by_row = logsumexp(log_density, axis=1, b=assignment_probs)
            weights = assignment_probs * np.exp(log_density - by_row[:, None])
        return float(self.shares @ by_row), self.density.scores(params, weights)

    def gradient(self, params: Array, error_matrix: Array) -> Array:
        """Shape (params,)."""
        _, scores = self.evaluate(params, error_matrix)
        return self.shares @ scores


def estimate(
    fit: Fit, density: Density, used: Array, method: Method, start: Array
) -> tuple[Array, Array, bool]:
    """The parameters of `density`, their covariance, and whether they converged.

    `used` marks which of the fit's own rows the density describes.
    """
    sample = fit.bound.sample
    error_matrix, error_influence = _misclassification(fit)
    if np.linalg.cond(error_matrix) > _WORST_CONDITION:
        raise ValueError(
            "Some class is hardly ever a row's likeliest, so misclassification cannot be "
            "corrected. See classification_table(), and fit fewer classes."
        )
    assigned = fit.point.class_posterior.argmax(axis=0)[sample.pattern[used]]
    weights = sample.row_weights[used]
    criterion = _Criterion(density, method, assigned, weights / weights.sum())

    maximum = _maximize(criterion, error_matrix, start)
    if maximum is None:
        return np.full(density.size, np.nan), np.full((density.size, density.size), np.nan), False
    params, hessian = maximum
    influence = _influence_on_gradient(fit, used, criterion, params, error_matrix, error_influence)
    return params, _sandwich(fit, hessian, influence), True


def jacobian(function: Callable[[Array], Array], at: Array) -> Array:
    """The derivatives (outputs, inputs) of `function`, by central differences."""
    return approx_fprime(at, function, _DIFFERENCE_STEP, centered=True).reshape(-1, len(at))


def _misclassification(fit: Fit) -> tuple[Array, Array]:
    """D (classes, classes), and each pattern's influence on it, (classes^2, patterns).

    The influence is direct, and through the first step's estimates. That the assignments move with
    those estimates does not count: the correction is consistent for any fixed rule.
    """
    point, patterns = fit.point, fit.bound.patterns
    posterior, counts = point.class_posterior, assignment_counts(point)
    k, sizes = len(counts), counts.sum(axis=1)
    error_matrix = counts / sizes[:, None]
    is_assigned = np.arange(k)[:, None] == posterior.argmax(axis=0)  # (classes, patterns)
    # (true, assigned, patterns)
    gaps = (is_assigned - error_matrix[:, :, None]) / sizes[:, None, None]
    direct = (gaps * posterior[:, None]).reshape(k * k, -1)
    # The derivatives of D[true, assigned] in each class's natural parameters.
    slope = np.zeros((k, k, k, point.structure.width))
    for rows in point.row_chunks():
        # (classes, width, patterns)
        scores = point.posterior_mean(point.complete_scores(rows), rows) * patterns.weights[rows]
        slope[np.arange(k), :, np.arange(k)] += gaps[:, :, rows] @ scores.transpose(0, 2, 1)
        slope -= (direct[:, rows] @ scores.reshape(-1, scores.shape[2]).T).reshape(slope.shape)
    by_score = slope.reshape(k * k, -1) @ fit.tester().model.information.inverse
    indirect = np.hstack([by_score @ point.scores(rows) for rows in point.row_chunks()])
    return error_matrix, direct + indirect


def _maximize(
    criterion: _Criterion, error_matrix: Array, start: Array
) -> tuple[Array, Array] | None:
    """The estimates and the Hessian (params, params); None if there is no finite maximum.

    Newton steps finish the search, because it also stops on a slope that flattens without end.
    """

    def loss(params: Array) -> tuple[float, Array]:
        value, scores = criterion.evaluate(params, error_matrix)
        return -value, -(criterion.shares @ scores)

    def gradient(params: Array) -> Array:
        return criterion.gradient(params, error_matrix)

    with np.errstate(all="ignore"):
        params = minimize(loss, start, jac=True, method="L-BFGS-B", options=_SEARCH_TOLERANCES).x
        for _ in range(_NEWTON_STEPS):
            hessian = jacobian(gradient, params)
            if not np.isfinite(hessian).all():
                return None
            if np.linalg.eigvalsh(hessian + hessian.T).max() > -_LEAST_CURVATURE:
                return None
            step = np.linalg.solve(hessian, gradient(params))
            params = params - step
            if np.abs(step).max() < _SETTLED_STEP:
                return params, hessian
    return None


def _influence_on_gradient(
    fit: Fit,
    used: Array,
    criterion: _Criterion,
    params: Array,
    error_matrix: Array,
    error_influence: Array,
) -> Array:
    """Shape (params, the fit's rows). Every row acts through D, and a `used` one by its score."""
    sample = fit.bound.sample

    def gradient(flat_errors: Array) -> Array:
        return criterion.gradient(params, flat_errors.reshape(error_matrix.shape))

    by_errors = jacobian(gradient, error_matrix.ravel())  # (params, classes^2)
    influence = (by_errors @ error_influence)[:, sample.pattern]
    _, scores = criterion.evaluate(params, error_matrix)
    influence[:, used] += scores.T / sample.row_weights[used].sum()
    return influence


def _sandwich(fit: Fit, hessian: Array, influence: Array) -> Array:
    """The variance, under the fit's sampling design, of the total of inverse(H) `influence`."""
    n_params, n_rows = influence.shape
    variance = Variance(fit.units_of(np.arange(n_rows), n_rows), 1, n_params)
    variance.add(slice(0, n_rows), np.linalg.solve(hessian, influence)[None])
    return variance.result()[0]
