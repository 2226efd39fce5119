"""The third step's likelihoods and their sandwich, on arrays.

Each row is assigned its likeliest class, w. With D[t, w] = P(assigned w | class t), the ML method
maximizes sum log sum_t D[t, w] f_t, and the BCH method sum_t D^-1[w, t] log f_t, where f_t is the
density of the row's outcome, or of its class given its covariates.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp
from statsmodels.tools.numdiff import approx_fprime

from .._base.arrays import Array
from .._fit.fit import Fit
from .._inference.design import Variance
from .._inference.goodness import assignment_counts
from .densities import Density


def _error_matrix(fit: Fit) -> tuple[Array, Array]:
    """D (classes, classes), and each pattern's influence on it, (classes^2, patterns).

    The influence is direct, and through the first step's estimates. That the assignments move with
    those estimates does not count: the correction is consistent for any fixed rule.
    """
    point, patterns = fit.point, fit.bound.patterns
    posterior, counts = point.class_posterior, assignment_counts(point)
    k, sizes = len(counts), counts.sum(axis=1)
    errors = counts / sizes[:, None]
    assigned = np.arange(k)[:, None] == posterior.argmax(axis=0)
    gaps = (assigned - errors[:, :, None]) / sizes[:, None, None]  # (true, assigned, patterns)
    direct = (gaps * posterior[:, None]).reshape(k * k, -1)
    slope = np.zeros((k, k, k, point.structure.width))
    for rows in point.row_chunks():
        mean = point.posterior_mean(point.complete_scores(rows), rows) * patterns.weights[rows]
        slope[np.arange(k), :, np.arange(k)] += gaps[:, :, rows] @ mean.transpose(0, 2, 1)
        slope -= (direct[:, rows] @ mean.reshape(-1, mean.shape[2]).T).reshape(slope.shape)
    through = slope.reshape(k * k, -1) @ fit.tester().observed_inverse
    return errors, direct + np.hstack([through @ point.scores(rows) for rows in point.row_chunks()])


def estimate(
    fit: Fit, density: Density, used: Array, method: str, start: Array
) -> tuple[Array, Array, bool]:
    """The parameters of `density`, their covariance, and whether they converged.

    `used` marks which of the fit's own rows the density describes.
    """
    sample = fit.bound.sample
    errors, influence = _error_matrix(fit)
    if np.linalg.cond(errors) > 1e6:
        raise ValueError(
            "Some class is hardly ever a row's likeliest, so misclassification cannot be "
            "corrected. See classification_table(), and fit fewer classes."
        )
    assigned = fit.point.class_posterior.argmax(axis=0)[sample.pattern[used]]
    shares = sample.row_weights[used] / sample.row_weights[used].sum()

    def evaluate(params: Array, matrix: Array) -> tuple[float, Array]:
        logs = density.log(params)
        if method == "bch":
            weights = np.linalg.inv(matrix)[assigned]
            value = (weights * logs).sum(axis=1)
        else:
            value = logsumexp(logs, axis=1, b=matrix.T[assigned])
            weights = matrix.T[assigned] * np.exp(logs - value[:, None])
        return float(shares @ value), density.scores(params, weights)

    def total(params: Array, matrix: Array = errors) -> Array:
        return shares @ evaluate(params, matrix)[1]

    def jacobian(function: object, at: Array) -> Array:
        return approx_fprime(at, function, 1e-5, centered=True).reshape(density.size, len(at))

    def objective(params: Array) -> tuple[float, Array]:
        value, scores = evaluate(params, errors)
        return -value, -(shares @ scores)

    failed = np.full(density.size, np.nan), np.full((density.size,) * 2, np.nan), False
    with np.errstate(all="ignore"):
        params = minimize(
            objective, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-14, "gtol": 1e-8}
        ).x
        for _ in range(10):
            hessian = jacobian(total, params)
            if (
                not np.isfinite(hessian).all()
                or np.linalg.eigvalsh(hessian + hessian.T).max() > -1e-9
            ):
                return failed
            step = np.linalg.solve(hessian, total(params))
            params = params - step
            if np.abs(step).max() < 1e-8:
                break
        else:
            return failed
    by_errors = jacobian(lambda flat: total(params, flat.reshape(errors.shape)), errors.ravel())
    rows = (by_errors @ influence)[:, sample.pattern]
    rows[:, used] += evaluate(params, errors)[1].T / sample.row_weights[used].sum()
    n = len(sample.pattern)
    variance = Variance(fit.units_of(np.arange(n), n), 1, density.size)
    variance.add(slice(0, n), np.linalg.solve(hessian, rows)[None])
    return params, variance.result()[0], True
