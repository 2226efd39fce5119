"""The Poisson and the negative binomial distribution, as one family.

    log P(k) = theta k + b(k) - log k! - A,      b(k) = sum over i < k of log(1 + i d)

With the dispersion d, the mean is mu = e^theta / (1 - d e^theta) and the variance mu + d mu^2. The
score of log d is s(k) - E s, where s is the derivative of b in log d. At d = 0 it is Poisson's.
"""

from functools import cached_property

import numpy as np

from .._base.arrays import Array

# The trapezoid rule in log u, for integrals of (1 - u) exp(-u) f(u). It errs by about 1e-11.
_SPACING = 0.36
_NODES = np.exp(np.arange(-22, 3.8, _SPACING))
_WEIGHTS = _SPACING * _NODES * (1 - _NODES) * np.exp(-_NODES)
_SUMMED = 64  # terms of b that are added one by one; a formula gives the rest, to about 1e-12
_LEAST_DISPERSION = 1e-100  # keeps that formula defined
_LARGEST_MEAN = 1e12  # that is drawn from; only a wild start comes near


def _terms(steps: Array) -> Array:
    """The terms of b, s and the derivative of s, at `steps` i d."""
    ratio = steps / (1 + steps)
    return np.array([np.log1p(steps), ratio, ratio / (1 + steps)])


def _antiderivatives(end: Array | float, dispersion: Array) -> Array:
    """Their sums over i < `end`, up to constants, by the Euler-Maclaurin formula."""
    steps = end * dispersion
    (log, ratio, _), rest = (terms := _terms(steps)), 1 / (1 + steps)
    integrals = np.array([(1 + steps) * log - steps, steps - log, log - ratio]) / dispersion
    slopes = np.array([rest, rest**2, 2 * rest**3 - rest**2]) * dispersion
    third = np.array([2 * rest**3, 6 * rest**4, 24 * rest**5 - 6 * rest**4]) * dispersion**3
    return integrals - terms / 2 + slopes / 12 - third / 720


def dispersion_sums(counts: Array, dispersion: Array) -> Array:
    """b, s and the derivative of s, for `counts` (n, 1 or X) and `dispersion` (X,): (3, n, X)."""
    summed = np.minimum(counts, _SUMMED).astype(np.intp)
    steps = np.arange(-1, summed.max(initial=0)).clip(0)[:, None] * dispersion
    sums = np.cumsum(_terms(steps), axis=1)[:, summed, np.arange(len(dispersion))]
    row, column = np.nonzero(np.broadcast_to(counts > _SUMMED, sums.shape[1:]))
    if len(row):
        ends, own = np.broadcast_to(counts, sums.shape[1:])[row, column], dispersion[column]
        own = np.maximum(own, _LEAST_DISPERSION)
        sums[:, row, column] += _antiderivatives(ends, own) - _antiderivatives(_SUMMED, own)
    return sums


class Count:
    """Counts with the natural parameters `theta`, and a `dispersion` that broadcasts to them."""

    def __init__(self, theta: Array, dispersion: Array | None) -> None:
        self.theta, self.dispersion = theta, 0.0 if dispersion is None else dispersion
        self.mean = self.log_norm = np.exp(theta)
        if dispersion is not None:
            ratio = np.where(dispersion * self.mean < 1, dispersion * self.mean, np.nan)
            self.mean, self.log_norm = self.mean / (1 - ratio), -np.log1p(-ratio) / dispersion

    @cached_property
    def cumulants(self) -> tuple[Array, Array, Array]:
        """The second, third and fourth."""
        excess = self.dispersion * self.mean
        variance = self.mean * (1 + excess)
        return variance, variance * (1 + 2 * excess), variance * (1 + 6 * excess * (1 + excess))

    @property
    def score_mean(self) -> Array:
        """E s."""
        return self.mean - self.log_norm

    @property
    def score_covariance(self) -> Array:
        """Cov(k, s)."""
        return self.dispersion * self.mean**2

    @cached_property
    def score_slope(self) -> Array:
        """The mean of the derivative of s, from the generating function of P(k > i)."""
        dispersion, mean = np.asarray(self.dispersion)[..., None], self.mean[..., None]
        gap = -np.expm1(-_NODES * dispersion)
        tail_sums = -np.expm1(-np.log1p(dispersion * mean * gap) / dispersion) / gap
        return (tail_sums - mean) @ _WEIGHTS

    @property
    def score_variance(self) -> Array:
        """Var s, which is the second derivative of A less `score_slope`."""
        variance = self.score_covariance - self.score_mean - self.score_slope
        return np.maximum(variance, self.score_covariance**2 / (self.cumulants[0] + 1e-300))


def draw_counts(mean: Array, dispersion: Array | None, rng: np.random.Generator) -> Array:
    """One count for each `mean` (n,)."""
    if dispersion is not None:
        mean = mean * rng.gamma(1 / dispersion, dispersion)
    return rng.poisson(np.minimum(mean, _LARGEST_MEAN))
