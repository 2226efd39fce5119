"""A block with numeric items, given some of its answers.

Given its categorical items' cell, the continuous items are jointly normal, and each count is
independent of the rest. Every statistic is a cell's indicator times two of the variables
u = (1, continuous items, counts, dispersion scores), so its moments follow from their cumulants.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from .._base.arrays import Array, all_cells, distinct, normalize
from .._base.effects import DISPERSION, Family
from .._base.patterns import MISSING
from .counts import Count, dispersion_sums
from .elimination import holds


class VariableLayout:
    """Where the items of a block, with `families` and `n_codes`, stand among its variables."""

    def __init__(self, families: Sequence[Family | None], n_codes: Sequence[int]) -> None:
        names = np.array([family.name if family else "" for family in families])
        self.categorical = np.flatnonzero(names == "")
        self.continuous = np.flatnonzero(names == "continuous")
        self.dispersed = np.flatnonzero(names == "negative_binomial")
        self.counts = np.append(self.dispersed, np.flatnonzero(names == "poisson"))
        self.numeric = np.append(self.continuous, self.counts)
        self.normal = slice(1, 1 + len(self.continuous))  # among the variables
        self.first_count, self.first_score = self.normal.stop, 1 + len(self.numeric)
        self.n_variables = self.first_score + len(self.dispersed)
        self.cells = all_cells(np.array(n_codes)[self.categorical]).T  # (C, categorical items)

    def factors(self, events: Array) -> Array:
        """The variables (4, events) whose product is each event's numeric part."""
        score_powers, powers = np.divmod(np.maximum(events, 0), DISPERSION)
        all_powers = np.hstack([powers[:, self.numeric], score_powers[:, self.dispersed]])
        reached = np.cumsum(all_powers, axis=1)
        variable = 1 + (reached <= np.arange(4)[:, None, None]).sum(axis=2)
        return variable % self.n_variables

    def to_form(self, monomials: Array) -> Array:
        """What each monomial adds to the quadratic form: (monomials, C, variables, variables)."""
        size, (a, b) = self.n_variables, self.factors(monomials)[:2]
        pairs = np.eye(size)[a, :, None] * np.eye(size)[b, None]
        pairs += pairs.transpose(0, 2, 1).copy()
        return self.in_cells(monomials)[:, :, None, None] * pairs[:, None]

    def in_cells(self, events: Array) -> Array:
        """Whether each event's categorical part holds in each cell, as 0 or 1: (events, C)."""
        return holds(events[:, self.categorical], self.cells).astype(float)


def quadratic_form(eta: Array, to_form: Array) -> Array:
    """The `form` of a `Conditional`, from the coefficients `eta` (monomials, settings, X)."""
    flat = eta.reshape(len(eta), -1).T @ to_form.reshape(len(eta), -1)
    return flat.reshape(*eta.shape[1:], *to_form.shape[1:]).transpose(2, 0, 1, 3, 4)


def _inverse_and_log_det(precision: Array) -> tuple[Array, Array]:
    """Of matrices (..., g, g); the second is NaN for one that is not positive definite."""
    if precision.shape[-1] <= 1:
        positive = np.where(precision > 0, precision, np.nan)
        return 1 / positive, np.log(positive).sum(axis=(-2, -1))
    with suppress(np.linalg.LinAlgError):
        roots = np.einsum("...jj->...j", np.linalg.cholesky(precision))
        return np.linalg.inv(precision), 2 * np.log(roots).sum(axis=-1)
    is_finite = np.isfinite(precision).all(axis=(-2, -1), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(is_finite, precision, 0))
    values = np.where(values > 0, values, np.nan)
    return (vectors / values[..., None, :]) @ vectors.swapaxes(-1, -2), np.log(values).sum(axis=-1)


class Conditional:
    """The variables in K subpatterns, where the log density is u' `form` u / 2 plus the counts' b.

    `form` is (C, settings, X, variables, variables), but for the dispersion scores: their entries
    are the log dispersions. `codes` and `values` are (K, items), and `setting` (K,).
    """

    def __init__(
        self, layout: VariableLayout, form: Array, codes: Array, values: Array, setting: Array
    ) -> None:
        self.layout, self.is_missing = layout, codes == MISSING
        self._shape = len(form), len(codes), form.shape[2]  # (C, K, X)
        self.mean = np.zeros((layout.n_variables, *self._shape))
        self.mean[0] = 1
        self.mean[1 : layout.first_score] = values.T[layout.numeric, None, :, None]
        linear = np.moveaxis(form[:, :, :, 0][:, setting], -1, 0)  # (variables, C, K, X)
        logs = linear[0] / 2
        if len(layout.continuous):
            logs = logs + self._integrate_normals(form, linear[layout.normal], setting)
        self.dispersions = np.exp(form[0, 0, :, 0, layout.first_score :].T)  # (dispersed, X)
        self.counts: list[Count] = []
        self._given_slopes: list[Array] = []
        for number in range(len(layout.counts)):
            logs = logs + self._sum_count(number, linear[layout.first_count + number], values)
        allowed = holds(codes[:, layout.categorical], layout.cells).T[:, :, None]
        self.weights = np.where(allowed, logs, -np.inf)  # (C, K, X) the cells' probabilities
        self.log_sum = normalize(self.weights)  # (K, X)

    def _integrate_normals(self, form: Array, linear: Array, setting: Array) -> Array:
        """Enter the missing continuous items' means. Returns their log integral (C, K, X)."""
        normal, is_missing = self.layout.normal, self.is_missing[:, self.layout.continuous]
        first, kind = distinct([setting, *is_missing.T])
        both = (is_missing[first, :, None] & is_missing[first, None])[:, None]
        precision = -form[:, setting[first], :, normal, normal]
        # An answered item stands apart with a precision of one, so that all matrices are alike.
        inverse, log_det = _inverse_and_log_det(np.where(both, precision, np.eye(both.shape[2])))
        self._normal_covariance = (inverse * both)[:, kind]  # (C, K, X, g, g)
        given, linear = np.moveaxis(self.mean[normal], 0, -1), np.moveaxis(linear, 0, -1)
        pull = linear - np.einsum("ckxab,ckxb->ckxa", precision[:, kind], given)
        means = np.einsum("ckxab,ckxb->ckxa", self._normal_covariance, pull)
        squares = (given * (linear + pull) + means * pull).sum(axis=-1)
        self.mean[normal] += np.moveaxis(means, -1, 0)
        volume = is_missing.sum(axis=1)[:, None] * math.log(2 * math.pi) - log_det[:, kind]
        return (squares + volume) / 2

    def _sum_count(self, number: int, theta: Array, values: Array) -> Array:
        """As `_integrate_normals`, for one count."""
        layout, item = self.layout, self.layout.counts[number]
        is_missing, is_dispersed = self.is_missing[:, item, None], number < len(layout.dispersed)
        count = Count(theta, self.dispersions[number] if is_dispersed else None)
        self.counts.append(count)
        answered = theta * values[:, item, None]
        self.mean[layout.first_count + number] += np.where(is_missing, count.mean, 0)
        if is_dispersed:
            base, score, slope = dispersion_sums(values[:, item, None], self.dispersions[number])
            self.mean[layout.first_score + number] = np.where(is_missing, count.score_mean, score)
            self._given_slopes.append(slope)
            answered = answered + base
        return np.where(is_missing, count.log_norm, answered)

    def score_slope(self, number: int) -> Array:
        """The mean (K, X) of the derivative of a dispersion's score."""
        expected = (self.weights * self.counts[number].score_slope).sum(axis=0)
        is_missing = self.is_missing[:, self.layout.dispersed[number], None]
        return np.where(is_missing, expected, self._given_slopes[number])

    @cached_property
    def covariance(self) -> Array:
        """Of the variables within each cell, shape (variables, variables, C, K, X)."""
        layout = self.layout
        covariance = np.zeros((layout.n_variables, *self.mean.shape))
        if len(layout.continuous):
            normal = self._normal_covariance.transpose(3, 4, 0, 1, 2)
            covariance[layout.normal, layout.normal] = normal
        for number, count in enumerate(self.counts):
            k, s = layout.first_count + number, layout.first_score + number
            is_missing = self.is_missing[:, layout.counts[number], None]
            covariance[k, k] = is_missing * count.cumulants[0]
            if number < len(layout.dispersed):
                covariance[k, s] = covariance[s, k] = is_missing * count.score_covariance
                covariance[s, s] = is_missing * count.score_variance
        return covariance

    @cached_property
    def _higher_cumulants(self) -> Array:
        """Each variable's third and fourth, shape (2, variables, C, K, X)."""
        cumulants = np.zeros((2, *self.mean.shape))
        for number, count in enumerate(self.counts):
            is_missing = self.is_missing[:, self.layout.counts[number], None]
            cumulants[:, self.layout.first_count + number] = is_missing * np.array(
                count.cumulants[1:]
            )
        return cumulants

    def _product_means(self, a: Array, b: Array) -> Array:
        """E[u_a u_b] within each cell."""
        products = self.mean[a] * self.mean[b]
        return products + self.covariance[a, b] if b.any() else products

    def _product_covariances(self, a: Array, b: Array, c: Array, d: Array) -> Array:
        """Cov(u_a u_b, u_c u_d) within each cell, for variables that broadcast."""
        mean, cov = self.mean, self.covariance
        total = cov[a, c] * (cov[b, d] + mean[b] * mean[d]) + mean[a] * mean[c] * cov[b, d]
        total += cov[a, d] * (cov[b, c] + mean[b] * mean[c]) + mean[a] * mean[d] * cov[b, c]
        if self.counts and (b.any() or d.any()):
            third, fourth = self._higher_cumulants
            for alone, (i, j, k) in [
                (a, (b, c, d)),
                (b, (a, c, d)),
                (c, (a, b, d)),
                (d, (a, b, c)),
            ]:
                total += ((i == j) & (j == k))[..., None, None, None] * mean[alone] * third[i]
            total += ((a == b) & (b == c) & (c == d))[..., None, None, None] * fourth[a]
        return total

    def means(self, events: Array) -> Array:
        """Of `events` with up to four numeric factors, shape (events, K, X)."""
        a, b, c, d = self.layout.factors(events)
        within = self._product_means(a, b)
        if c.any():
            within = within * self._product_means(c, d) + self._product_covariances(a, b, c, d)
        return np.einsum("ec,ckx,eckx->ekx", self.layout.in_cells(events), self.weights, within)

    def covariances(self, events: Array, others: Array) -> Array:
        """Of events with up to two numeric factors, shape (events, others, K, X)."""
        (a, b), (c, d) = (self.layout.factors(each)[:2] for each in (events, others))
        within = self._product_covariances(a[:, None], b[:, None], c, d)
        if len(self.weights) == 1:
            return within[:, :, 0]
        ours, theirs = (self.layout.in_cells(each)[:, :, None, None] for each in (events, others))
        gaps = [ours * self._product_means(a, b), theirs * self._product_means(c, d)]
        first, second = (gap - (gap * self.weights).sum(axis=1, keepdims=True) for gap in gaps)
        return ((within * ours[:, None] * theirs + first[:, None] * second) * self.weights).sum(
            axis=2
        )
