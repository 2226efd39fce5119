"""Continuous items or counts that depend on nothing but the class, all computed in one array.

`numeric.py` could treat each as a block of its own. Twelve items then take ten times as long.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from .._base.arrays import Array
from .._base.effects import Family
from .._base.patterns import MISSING, Patterns
from .blocks import Blocks, Components, MStep, Spread, Stack, Subpatterns, Tolerances
from .conditional import Conditional, VariableLayout, quadratic_form
from .counts import Count, dispersion_sums, draw_counts
from .normal import VANISHED


@dataclass(frozen=True)
class UnivariateStack(Stack):
    """Items of one distribution. The monomials are the value, and then any spread's statistic."""

    families: tuple[Family, ...]  # of each item

    @cached_property
    def layout(self) -> VariableLayout:
        """Of any one of the items."""
        return VariableLayout(self.families[:1], [1])

    @property
    def is_normal(self) -> bool:
        """Whether the items are continuous."""
        return not self.families[0].is_count

    @property
    def is_dispersed(self) -> bool:
        """Whether they are negative binomial."""
        return bool(len(self.layout.dispersed))

    @property
    def has_table(self) -> bool:
        return False

    @property
    def safe_coefficients(self) -> Array:
        return np.array([0, -0.5] if self.is_normal else [-0.5, 0])[: len(self.monomials)]

    @property
    def is_bounded(self) -> bool:
        return self.is_normal or self.is_dispersed

    @cached_property
    def spreads(self) -> list[Spread]:
        columns = np.arange(self.columns.start, self.columns.stop).reshape(-1, len(self.items)).T
        return [
            Spread(int(item[0]), int(own[1]), own, [item])
            for item, own in zip(self.items, columns, strict=True)
            if self.is_normal
        ]

    def step_scales(self, natural: Array) -> Array | float:
        if not self.is_normal:
            return 1.0
        linear, square = np.split(np.abs(natural[:, self.columns]).swapaxes(0, 1), 2)
        return np.tile(1 + np.maximum(linear, square), (2, 1, 1))

    def has_closed_form(self, is_free: Array, is_tied: Array) -> Array:
        if self.is_dispersed:
            return np.zeros(len(self.items), bool)
        return is_free[0] & (is_free | is_tied)[-1]

    def on(self, patterns: Patterns, nodes: Array) -> "UnivariateSubpatterns":
        return UnivariateSubpatterns(self, patterns, nodes)

    def draw(
        self, rows: Patterns, at: Components, into: Patterns, rng: np.random.Generator
    ) -> None:
        self._draw(np.ones((len(self.items), len(rows)), bool), at, into, rng)

    def draw_missing(
        self, rows: Patterns, at: Components, into: Patterns, rng: np.random.Generator
    ) -> None:
        self._draw(rows.codes[self.items[:, 0]] == MISSING, at, into, rng)

    def _draw(
        self, is_wanted: Array, at: Components, into: Patterns, rng: np.random.Generator
    ) -> None:
        """Draw the answers that are marked in `is_wanted` (items, n)."""
        assert into.values is not None
        eta = at.natural[:, self.columns].reshape(len(at.natural), -1, len(self.items))
        for number, item in enumerate(self.items[:, 0]):
            wanted = is_wanted[number]
            linear, *spread = eta[at.of_row[wanted], :, number].T
            if self.is_normal:
                variance = -0.5 / spread[0]
                values = rng.normal(linear * variance, np.sqrt(variance))
            else:
                dispersion = np.exp(spread[0]) if spread else None
                values = draw_counts(Count(linear, dispersion).mean, dispersion, rng)
            into.codes[item, wanted], into.values[item, wanted] = 0, values


class UnivariateSubpatterns(Subpatterns):
    """Subpattern k stands for each item's own `values`[k], and the last for a missing answer.

    Without a dispersion the log density is linear in the monomials. They then make the design, with
    rows that mark any missing answers. The counts are their totals, those rows', and the mass.
    """

    stack: UnivariateStack

    def __init__(self, stack: UnivariateStack, patterns: Patterns, nodes: Array) -> None:
        super().__init__(stack, patterns, nodes)
        items = stack.items[:, 0]
        self._answered = answered = patterns.codes[items] != MISSING
        values = np.zeros(answered.shape) if patterns.values is None else patterns.values[items]
        self._by_row = values = values * answered
        index, self.values = np.broadcast_to(np.arange(len(patterns)), values.shape), values.T
        if stack.is_dispersed:  # counts have few distinct values, and each is computed once
            listed, places = zip(*(np.unique(v, return_inverse=True) for v in values), strict=True)
            longest = max(map(len, listed))
            index, self.values = (
                np.array(places),
                np.array([np.resize(v, longest) for v in listed]).T,
            )
        self.n_complete, has_gap = len(self.values), not answered.all()
        self.index = np.where(answered, index, self.n_complete) if has_gap else index
        self.evidence = np.zeros((self.n_complete + has_gap, 1), np.int8)
        self.evidence[self.n_complete :] = MISSING
        self.setting = np.zeros(len(self.evidence), np.intp)
        self.row_constant = -np.log([family.scale for family in stack.families]) @ answered
        if not stack.is_normal:
            self.row_constant -= gammaln(values + 1).sum(axis=0)
        if not stack.is_dispersed:
            self.design_size = (len(stack.monomials) + has_gap) * len(items)

    @property
    def has_shared_statistics(self) -> bool:
        return bool(self.design_size) and not self.has_partial

    @property
    def footprint(self) -> int:
        return len(self.index) * (32 if self.design_size else 4 * len(self.evidence) + 256)

    def at(self, natural: Array) -> "UnivariateBlocks":
        return UnivariateBlocks(self, natural)

    def row_statistics(self, rows: Array | slice) -> Array:
        values = self._by_row[:, rows]
        return np.vstack([values, values**2]) if self.stack.is_normal else values

    def design(self, rows: slice) -> Array:
        statistics = self.row_statistics(rows)
        return np.vstack([statistics, ~self._answered[:, rows]]) if self.has_partial else statistics

    def counts_in(self, totals: Array, mass: Array) -> Array:
        counts = np.zeros((len(self.stack.monomials) + 2, len(self.index), len(mass)))
        counts.reshape(-1, len(mass))[: len(totals)], counts[-1] = totals, mass
        return counts.reshape(len(counts), -1)


class UnivariateBlocks(Blocks):
    """Such items at some parameters."""

    subpatterns: UnivariateSubpatterns

    def __init__(self, subpatterns: UnivariateSubpatterns, natural: Array) -> None:
        super().__init__(subpatterns, natural)
        self.stack, linear = subpatterns.stack, self.eta[0]
        with np.errstate(all="ignore"):
            if self.stack.is_normal:
                variance = np.where(self.eta[1] < 0, -0.5 / self.eta[1], np.nan)
                mean = linear * variance
                self.log_norm = (linear * mean + np.log(2 * math.pi * variance)) / 2
                self.mean = np.array([mean, mean**2 + variance])
            else:
                self._count = count = Count(
                    linear, np.exp(self.eta[1]) if self.stack.is_dispersed else None
                )
                self.log_norm = np.where(np.isfinite(count.log_norm), count.log_norm, np.nan)
                self.mean = np.array([count.mean, count.score_mean][: len(self.eta)])

    @cached_property
    def _unanswered(self) -> Conditional:
        """Each item's distribution in its class, which is also that of a missing answer."""
        layout, blank = self.stack.layout, np.full((1, 1), MISSING)
        form = quadratic_form(self.eta, layout.to_form(self.stack.monomials))
        with np.errstate(all="ignore"):
            return Conditional(layout, form, blank, np.zeros((1, 1)), np.zeros(1, np.intp))

    @cached_property
    def _values(self) -> Array:
        """The answers in the complete subpatterns, shape (K, X)."""
        return np.repeat(self.subpatterns.values, self.eta.shape[2] // self.axes[0], axis=1)

    @cached_property
    def _dispersion_sums(self) -> Array:
        return dispersion_sums(self._values, np.exp(self.eta[1, 0]))

    def _and_missing(self, complete: Array, missing: Array) -> Array:
        """Values (..., K, X) of the `complete` subpatterns, and those (..., 1, X) of any other."""
        return np.concatenate([complete, missing], -2) if self.subpatterns.has_partial else complete

    def log_probability(self) -> Array:
        logs = self.eta[0] * self._values - self.log_norm
        if self.stack.is_dispersed:
            logs += self._dispersion_sums[0]
        elif self.stack.is_normal:
            logs += self.eta[1] * self._values**2
        return self._and_missing(logs, np.zeros_like(self.log_norm))

    def design_coefficients(self) -> tuple[Array, Array]:
        log_norm = self.log_norm.reshape(self.axes[0], -1)
        slopes = self.eta.reshape(-1, log_norm.shape[1])
        slopes = np.vstack([slopes, log_norm]) if self.subpatterns.has_partial else slopes
        return -np.add.reduce(log_norm), slopes

    def event_means(self, events: Array) -> Array:
        factors = self.stack.layout.factors(events)  # 1 is the value, and 2 a dispersion's score
        means = np.ones((len(events), *self._values.shape))
        for factor in factors:
            means[factor == 1] *= self._values
            if (factor == 2).any():
                means[factor == 2] *= self._dispersion_sums[1]
        return self._and_missing(means, self._unanswered.means(events))

    def event_covariances(self, events: Array) -> Array:
        return self._unanswered.covariances(events, self.stack.monomials)

    def residuals(self) -> Array:
        return self.event_means(self.stack.monomials) - self.mean

    def mass(self, counts: Array) -> Array:
        return counts[-1:] if self.subpatterns.design_size else super().mass(counts)

    def _missing(self, counts: Array) -> Array:
        """The mass (1, X) without an answer."""
        if self.subpatterns.design_size:
            return counts[-2:-1]
        return counts[self.subpatterns.n_complete :].sum(axis=0, keepdims=True)

    def sufficient_statistics(self, counts: Array) -> tuple[Array, Array]:
        if self.subpatterns.design_size:
            return counts[:-2], counts[-1] - counts[-2]
        answered, statistics = counts[: len(self._values)], (self._values, self._dispersion_sums[1])
        totals = [np.einsum("kx,kx->x", each, answered) for each in statistics]
        return np.array(totals), answered.sum(axis=0)

    def residual_totals(self, counts: Array) -> Array:
        totals, mass = self.sufficient_statistics(counts)
        return totals[:, None] - self.mean * mass

    def information(self, mass: Array) -> Array:
        return (self._covariance * mass).reshape(-1, self.axes[3])

    @cached_property
    def _covariance(self) -> Array:
        """Of the monomials, shape (monomials, monomials, 1, X)."""
        if self.stack.is_normal:
            mean, variance = self.mean[0], -0.5 / self.eta[1]
            mixed = 2 * mean * variance
            return np.array([[variance, mixed], [mixed, 2 * (mean * mixed + variance**2)]])
        if not self.stack.is_dispersed:
            return self.mean[None]
        count, mixed = self._count, self._count.score_covariance
        return np.array([[count.cumulants[0], mixed], [mixed, count.score_variance]])

    def missing_information(self, counts: Array) -> Array:
        return self.information(self._missing(counts))

    def score_drift(self, counts: Array) -> Array:
        drift = super().score_drift(counts)
        if self.stack.is_dispersed:
            gaps = self._dispersion_sums[2] - self._count.score_slope
            by_item = (gaps * counts[: len(gaps)]).sum(axis=0).reshape(self.axes[:2])
            drift[:, self.axes[0] :] = by_item.T
        return drift

    def m_step(self, totals: Array, mass: Array, is_tied: Array, limits: Tolerances) -> MStep:
        if not self.stack.is_normal:  # Poisson's: the log of the mean
            totals = np.maximum(totals, limits.floor * mass)
            return MStep(np.log(totals / mass), lambda change: (totals * change**2)[0])
        shape = self.axes[0], self.axes[1], -1
        mean, square = (totals / mass).reshape(2, *shape)
        variance, weights = square - mean**2, mass.reshape(shape)
        pooled = (variance * weights).sum(axis=1, keepdims=True) / weights.sum(
            axis=1, keepdims=True
        )
        variance = np.where(is_tied[1, :, None, None], pooled, variance)
        variance = np.where(variance > limits.rounding * square, variance, VANISHED).ravel()
        mean = mean.ravel()

        def size(change: Array) -> Array:
            """The mass times Var(a y + b y^2)."""
            a, b = change
            return mass * variance * ((a + 2 * b * mean) ** 2 + 2 * b**2 * variance)

        return MStep(np.array([mean / variance, -0.5 / variance]), size)
