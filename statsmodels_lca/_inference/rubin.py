"""Rubin's rules for estimates from m imputed data sets. A single one passes unchanged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from .._base.arrays import Array

NORMAL_DF = 1e10  # a t distribution with this many is the normal one


@dataclass(frozen=True)
class Combined:
    """k estimates, each with a t distribution; the arrays are (k,)."""

    values: Array
    errors: Array
    df: Array
    between_share: Array  # of each variance

    def critical(self, alpha: float) -> Array:
        """The standard errors on either side of an interval."""
        return -special.stdtrit(np.nan_to_num(self.df, nan=NORMAL_DF, posinf=NORMAL_DF), alpha / 2)

    def limits(self, alpha: float) -> Array:
        """The intervals, shape (2, k)."""
        return self.values + np.array([[-1], [1]]) * self.critical(alpha) * self.errors

    @property
    def tvalues(self) -> Array:
        """The estimates over their standard errors; NaN for a fixed one."""
        return self.values / np.where(self.errors > 0, self.errors, np.nan)

    @property
    def pvalues(self) -> Array:
        """Two-sided."""
        return 2 * special.stdtr(np.minimum(self.df, NORMAL_DF), -np.abs(self.tvalues))


def combine(values: Sequence[Array], variances: Sequence[Array], df: float) -> Combined:
    """Pool m sets of `values` (k,). `df` is that of complete data, and infinite for z tests.

    The degrees of freedom are Barnard and Rubin's (1999).
    """
    m, mean, within = len(values), np.mean(values, axis=0), np.mean(variances, axis=0)
    if m == 1:
        return Combined(mean, np.sqrt(within), np.full(len(mean), df), np.zeros(len(mean)))
    between = (1 + 1 / m) * np.var(values, axis=0, ddof=1)
    total = within + between
    with np.errstate(all="ignore"):
        share = np.where(total == 0, 0, between / total)
        inverse_df = share**2 / (m - 1)
        if np.isfinite(df):
            inverse_df += (df + 3) / ((df + 1) * df * (1 - share))
        return Combined(mean, np.sqrt(total), 1 / inverse_df, share)


def total_covariance(values: Sequence[Array], covariances: Sequence[Array]) -> Array:
    """The covariance (k, k) of the mean of m sets of `values` (k,)."""
    m, within = len(values), np.mean(covariances, axis=0)
    return within + (1 + 1 / m) * np.cov(np.transpose(values)) if m > 1 else within


def joint_df(k: int, m: int, increase: float, df: float) -> float:
    """The denominator's degrees of freedom in a test of k values from m imputations.

    `increase` is the mean relative increase in variance, and `df` is that of complete data. If it
    is infinite, they are those of Li, Raghunathan and Rubin (1991), and otherwise of Reiter (2007).
    Reiter matches an F's variance, which needs over 4 on both counts. With fewer, the two sources
    of error are added as Barnard and Rubin (1999) add them for one value.
    """
    t = k * (m - 1)
    if t > 4:
        a = increase * t / (t - 2)
        inverse = (a / (1 + a)) ** 2 / (t - 4)
        large = 4 + 1 / inverse if inverse else np.inf
    else:
        large = t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2 if increase else np.inf
    if np.isinf(df):
        return large
    complete = df * (df + 1) / (df + 3)
    if t <= 4 or complete <= 4 * (1 + a):
        return 1 / (1 / large + (1 + increase) / complete)
    less_2, less_4 = complete - 2 * (1 + a), complete - 4 * (1 + a)
    second_order = (
        less_2 / ((1 + a) ** 2 * less_4)
        + 8 * less_2 / ((1 + a) * less_4**2)
        + 4 / ((1 + a) * less_4)
        + 4 / (less_4 * less_2)
        + 16 * less_2 / less_4**3
        + 8 / less_4**2
    )
    return 4 + 1 / (1 / less_4 + a**2 / (t - 4) * second_order)


def joint_test(
    values: Sequence[Array], covariances: Sequence[Array], df: float
) -> tuple[float, int, float, float]:
    """That all k `values` are zero: F, its two degrees of freedom, and the p-value.

    With several imputations it is D1 of Li, Raghunathan and Rubin (1991), on `joint_df`.
    """
    m, mean, within = len(values), np.mean(values, axis=0), np.mean(covariances, axis=0)
    scale = np.sqrt(np.diag(within))
    if not (np.isfinite(within).all() and np.isfinite(mean).all() and scale.any()):
        return np.nan, len(mean), df, np.nan
    scale = np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    inverse = np.linalg.pinv(within / scale, 1e-10, hermitian=True) / scale
    k = round(float((inverse * within).sum()))
    increase = float((inverse * total_covariance(values, covariances)).sum()) / k - 1
    statistic = float(mean @ inverse @ mean) / (k * (1 + increase))
    if k == 1:
        along = np.linalg.eigh(within)[1][:, -1:]
        variances = [(along.T @ each @ along)[0] for each in covariances]
        df = float(combine([each @ along for each in values], variances, df).df[0])
    elif m > 1:
        df = joint_df(k, m, max(increase, 0.0), df)
    pvalue = stats.chi2.sf(k * statistic, k) if df > NORMAL_DF else stats.f.sf(statistic, k, df)
    return statistic, k, df, float(pvalue)
