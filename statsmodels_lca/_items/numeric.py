"""Blocks in which a continuous item or a count depends on another item, or on a covariate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from .._base.arrays import Array, chunks, distinct, distinct_values
from .._base.effects import CONSTANT, Family
from .._base.patterns import MISSING, Patterns
from .blocks import Blocks, Components, MStep, Spread, Stack, Subpatterns, Tolerances
from .conditional import Conditional, VariableLayout, quadratic_form
from .counts import dispersion_sums, draw_counts
from .elimination import holds
from .normal import log_integral, normal_m_step, product_covariances, second_moments


@dataclass(frozen=True)
class NumericStack(Stack):
    """One such block."""

    families: tuple[Family | None, ...]
    layout: VariableLayout

    @cached_property
    def factors(self) -> Array:
        """The two variables of each monomial, shape (2, monomials)."""
        return self.layout.factors(self.monomials)[:2]

    @cached_property
    def to_form(self) -> Array:
        """See `VariableLayout`."""
        return self.layout.to_form(self.monomials)

    @property
    def has_table(self) -> bool:
        return False

    @property
    def safe_coefficients(self) -> Array:
        highest = [family.n_moments - 1 if family else np.nan for family in self.families]
        is_of_one_item = (self.monomials != MISSING).sum(axis=1) == 1
        return np.where(is_of_one_item & (self.monomials == highest).any(axis=1), -0.5, 0)

    @property
    def is_bounded(self) -> bool:
        return bool(len(self.layout.continuous) or len(self.layout.dispersed))

    @cached_property
    def spreads(self) -> list[Spread]:
        a, b = self.factors
        is_in, n_regressors, spreads = self.monomials != MISSING, len(self.regressors), []
        for square in np.flatnonzero((a == b) & (a > 0) & (is_in.sum(axis=1) == 1)).tolist():
            member = is_in[square].argmax()
            has_item = is_in[:, member]
            spread = Spread(
                item=int(self.items[0, member]),
                column=self.start + square * n_regressors,
                columns=self.start + np.flatnonzero(np.repeat(has_item, n_regressors)),
                together=[self.items[0, each] for each in np.unique(is_in[has_item], axis=0)],
            )
            spreads.append(spread)
        return spreads

    def step_scales(self, natural: Array) -> Array | float:
        return 1 + np.abs(natural[:, self.columns]).max(axis=1) if self.spreads else 1.0

    def has_closed_form(self, is_free: Array, is_tied: Array) -> Array:
        """So have continuous items with all their pairs, whose covariance is equal or by class."""
        n_items, is_linear = self.items.size, self.factors[1] == 0
        is_normal = len(self.layout.continuous) == n_items and self.regressors == (CONSTANT,)
        if not is_normal or len(self.monomials) < n_items * (n_items + 3) // 2:
            return np.zeros(1, bool)
        return is_free[is_linear].all(0) & (is_free[~is_linear].all(0) | is_tied[~is_linear].all(0))

    def on(self, patterns: Patterns, nodes: Array) -> "NumericSubpatterns":
        return NumericSubpatterns(self, patterns, nodes)

    def draw(
        self, rows: Patterns, at: Components, into: Patterns, rng: np.random.Generator
    ) -> None:
        blank = np.broadcast_to(np.int8(MISSING), rows.codes.shape)
        self.draw_missing(replace(rows, codes=blank, values=None), at, into, rng)

    def draw_missing(
        self, rows: Patterns, at: Components, into: Patterns, rng: np.random.Generator
    ) -> None:
        items, layout = self.items[0], self.layout
        incomplete = np.flatnonzero((rows.codes[items] == MISSING).any(axis=0))
        assert into.values is not None
        for part in chunks(len(incomplete), len(layout.cells) * layout.n_variables**2 * at.count):
            chosen = incomplete[part]
            subpatterns = self.on(rows.take(chosen), at.nodes)
            given = subpatterns.at(at.natural).given(slice(None))
            cell, values = _drawn(given, subpatterns.index[0], at.of_row[chosen], rng)
            into.codes[items[:, None], chosen] = 0
            into.codes[items[layout.categorical, None], chosen] = layout.cells[cell].T
            into.values[items[layout.numeric, None], chosen] = values


def _drawn(
    given: Conditional, subpattern: Array, component: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A cell (n,) and numeric answers (numeric, n) for each `subpattern` and `component`."""
    layout, n = given.layout, len(subpattern)
    cell = (rng.random(n) > np.cumsum(given.weights[:-1, subpattern, component], axis=0)).sum(
        axis=0
    )
    values = given.mean[:, cell, subpattern, component]
    if len(layout.continuous):
        is_missing = given.is_missing[:, layout.continuous]
        first, kind = distinct([cell, subpattern, component])
        of_normals = given.covariance[layout.normal, layout.normal]
        covariance = of_normals[:, :, cell[first], subpattern[first], component[first]].T
        answered = np.eye(is_missing.shape[1]) * ~is_missing[subpattern[first], None]
        noise = rng.standard_normal((n, is_missing.shape[1])) * is_missing[subpattern]
        root = np.linalg.cholesky(covariance + answered)[kind]
        values[layout.normal] += np.einsum("nab,nb->an", root, noise)
    for number, item in enumerate(layout.counts):
        row, is_dispersed = layout.first_count + number, number < len(layout.dispersed)
        dispersion = given.dispersions[number, component] if is_dispersed else None
        counts = draw_counts(values[row], dispersion, rng)
        values[row] = np.where(given.is_missing[subpattern, item], counts, values[row])
    return cell, values[1 : layout.first_score]


class NumericSubpatterns(Subpatterns):
    """Each complete row is a subpattern of its own.

    Where the log density is linear in the statistics, they make its design. The counts are then
    their totals, and the whole mass.
    """

    stack: NumericStack

    def __init__(self, stack: NumericStack, patterns: Patterns, nodes: Array) -> None:
        super().__init__(stack, patterns, nodes)
        items, layout = stack.items[0], stack.layout
        codes = patterns.codes[items]
        answered = codes != MISSING
        values = (
            np.zeros(codes.shape) if patterns.values is None else patterns.values[items] * answered
        )
        is_complete = answered.all(axis=0)
        complete, partial = np.flatnonzero(is_complete), np.flatnonzero(~is_complete)
        self.n_complete, self.index = len(complete), np.cumsum(is_complete)[None] - 1
        if len(partial):
            keys = [self.row_setting[partial], distinct_values(values[:, partial])[1]]
            first, kind = distinct([*keys, *codes[:, partial]])
            self.index[0, partial], partial = self.n_complete + kind, partial[first]
        examples = np.append(complete, partial)
        self.evidence, self.values = codes.T[examples], values.T[examples]
        self.setting = self.row_setting[examples]
        log_scales = [math.log(family.scale) if family else 0.0 for family in stack.families]
        self.row_constant = -(log_scales @ answered) - gammaln(values[layout.counts] + 1).sum(
            axis=0
        )
        is_linear = stack.regressors == (CONSTANT,) and not len(layout.dispersed)
        if is_linear and not self.has_partial:
            self.design_size = len(stack.monomials)

    @property
    def has_shared_statistics(self) -> bool:
        return bool(self.design_size)

    def row_statistics(self, rows: Array | slice) -> Array:
        return self.statistics[:, rows]

    @property
    def footprint(self) -> int:
        n_monomials, n_cells = len(self.stack.monomials), len(self.stack.layout.cells)
        by_row = 0 if self.design_size else 2 * len(self.evidence)
        by_row += n_monomials * (len(self.evidence) - self.n_complete)
        return by_row + 8 * n_monomials**2 * n_cells * self.n_settings

    def at(self, natural: Array) -> "NumericBlocks":
        is_normal = len(self.stack.layout.continuous) == self.stack.items.size
        return (NormalBlocks if is_normal and self.is_constant else NumericBlocks)(self, natural)

    def products(self, events: Array) -> Array:
        """`events` in the complete subpatterns, with any dispersion's score as one: (events, K)."""
        layout, complete = self.stack.layout, slice(self.n_complete)
        variables = np.ones((layout.n_variables, self.n_complete))
        variables[1 : layout.first_score] = self.values[complete, layout.numeric].T
        codes = self.evidence[complete, layout.categorical]
        products = holds(events[:, layout.categorical], codes).astype(float)
        for factor in layout.factors(events):
            if factor.any():
                products *= variables[factor]
        return products

    @cached_property
    def statistics(self) -> Array:
        """The `products` of the monomials."""
        return self.products(self.stack.monomials)

    def design(self, rows: slice) -> Array:
        return self.statistics[:, rows]

    def counts_in(self, totals: Array, mass: Array) -> Array:
        return np.vstack([totals, mass])


class NumericBlocks(Blocks):
    """A numeric block at some parameters."""

    subpatterns: NumericSubpatterns

    def __init__(self, subpatterns: NumericSubpatterns, natural: Array) -> None:
        super().__init__(subpatterns, natural)
        self.stack, self.layout = subpatterns.stack, subpatterns.stack.layout
        self._form = quadratic_form(self.eta, self.stack.to_form)
        with np.errstate(all="ignore"):
            self.log_norm = self._log_integral()
        # A cell without a distribution leaves none for the block.
        self.log_norm[~np.isfinite(self.log_norm)] = np.nan

    def _log_integral(self) -> Array:
        return self._marginal.log_sum

    @cached_property
    def _marginal(self) -> Conditional:
        with np.errstate(all="ignore"):
            return self._unconditional(np.arange(self.subpatterns.n_settings))

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        """The monomials' means, shape (monomials, settings, X)."""
        return self._marginal.means(self.stack.monomials)

    def _unconditional(self, settings: Array) -> Conditional:
        blank = np.full((len(settings), self.stack.items.size), MISSING)
        return Conditional(self.layout, self._form, blank, np.zeros(blank.shape), settings)

    def given(self, part: slice | Array) -> Conditional:
        """The block in some of its subpatterns."""
        subpatterns = self.subpatterns
        answers = subpatterns.evidence[part], subpatterns.values[part], subpatterns.setting[part]
        with np.errstate(all="ignore"):
            return Conditional(self.layout, self._form, *answers)

    def _in_partial(self, compute: Callable[[Conditional], Array], size: int) -> Array:
        """What `compute` gives in the partial subpatterns: (`size` numbers in all, k, X)."""
        partial = np.arange(self.subpatterns.n_complete, len(self.subpatterns.evidence))
        cost = 4 * (size + self.layout.n_variables**2) * len(self._form) * self.eta.shape[2]
        parts = [compute(self.given(partial[part])) for part in chunks(len(partial), cost)]
        return np.concatenate(parts, axis=-2)

    @cached_property
    def _dispersed(self) -> list[tuple[int, Array]]:
        """Each dispersion's monomial, with its `dispersion_sums` in the complete subpatterns."""
        counts, found = self.subpatterns.values[: self.subpatterns.n_complete], []
        for number, item in enumerate(self.layout.dispersed):
            (monomial,) = np.flatnonzero(self.stack.factors[0] == self.layout.first_score + number)
            sums = dispersion_sums(counts[:, item, None], self._marginal.dispersions[number])
            found.append((int(monomial), sums))
        return found

    def log_probability(self) -> Array:
        subpatterns = self.subpatterns
        logs = self._linear_predictor(subpatterns.statistics)
        for monomial, (base, _, _) in self._dispersed:
            logs += base - self.by_subpattern(self.eta[monomial], slice(subpatterns.n_complete))
        if subpatterns.has_partial:
            logs = np.vstack([logs, self._in_partial(lambda given: given.log_sum, 1)])
        return logs - self.by_subpattern(self.log_norm)

    def design_coefficients(self) -> tuple[Array, Array]:
        return -self.log_norm[0], self.eta[:, 0]

    def event_means(self, events: Array) -> Array:
        products = self.subpatterns.products(events)[:, :, None]
        means = np.repeat(products, self.eta.shape[2], axis=2)
        for number, (_, (_, score, _)) in enumerate(self._dispersed):
            powers = (self.layout.factors(events) == self.layout.first_score + number).sum(axis=0)
            means[powers > 0] *= score ** powers[powers > 0, None, None]
        if not self.subpatterns.has_partial:
            return means
        return np.hstack([means, self._in_partial(lambda given: given.means(events), len(events))])

    def event_covariances(self, events: Array) -> Array:
        monomials = self.stack.monomials
        size = len(events) * len(monomials)
        return self._in_partial(lambda given: given.covariances(events, monomials), size)

    def residuals(self) -> Array:
        return self.event_means(self.stack.monomials) - self.by_subpattern(self.mean)

    def mass(self, counts: Array) -> Array:
        return counts[-1:] if self.subpatterns.design_size else super().mass(counts)

    def sufficient_statistics(self, counts: Array) -> tuple[Array, Array]:
        if self.subpatterns.design_size:
            return counts[:-1], counts[-1]
        return super().sufficient_statistics(counts)

    def residual_totals(self, counts: Array) -> Array:
        subpatterns, monomials = self.subpatterns, self.stack.monomials
        if subpatterns.design_size:
            return counts[:-1, None] - self.mean * counts[-1]
        if subpatterns.n_settings > 1:
            return self._residuals_by_setting(counts)
        complete, partial = np.split(counts, [subpatterns.n_complete])
        totals = subpatterns.statistics @ complete
        for monomial, (_, score, _) in self._dispersed:
            totals[monomial] = (score * complete).sum(axis=0)
        if subpatterns.has_partial:
            means = self._in_partial(lambda given: given.means(monomials), len(monomials))
            totals += np.einsum("mkx,kx->mx", means, partial)
        return totals[:, None] - self.mean * self.mass(counts)

    def _covariance_sum(
        self, of_part: Callable[[slice], Conditional], regressors: Array, weights: Array
    ) -> Array:
        monomials = self.stack.monomials

        def covariance(part: slice) -> Array:
            return of_part(part).covariances(monomials, monomials)

        return self._packed_sum(covariance, regressors, weights, 4 * len(self._form))

    def information(self, mass: Array) -> Array:
        settings = np.arange(self.subpatterns.n_settings)

        def of_part(part: slice) -> Conditional:
            return self._marginal if len(settings) == 1 else self._unconditional(settings[part])

        return self._covariance_sum(of_part, self.subpatterns.regressors, mass)

    def missing_information(self, counts: Array) -> Array:
        subpatterns = self.subpatterns
        partial = np.arange(subpatterns.n_complete, len(subpatterns.evidence))
        regressors = subpatterns.regressors[:, subpatterns.setting[partial]]
        return self._covariance_sum(
            lambda part: self.given(partial[part]), regressors, counts[partial]
        )

    def score_drift(self, counts: Array) -> Array:
        subpatterns, drift = self.subpatterns, super().score_drift(counts)
        partial = np.arange(subpatterns.n_complete, len(subpatterns.evidence))
        by_monomial = drift.reshape(len(drift), *self.stack.shape[:2])
        for number, (monomial, (_, _, slopes)) in enumerate(self._dispersed):
            if len(partial):
                slopes = np.vstack([slopes, self.given(partial).score_slope(number)])
            gaps = slopes - self.by_subpattern(self._marginal.score_slope(number))
            by_monomial[:, monomial, 0] = (gaps * counts).sum(axis=0)
        return drift


class NormalBlocks(NumericBlocks):
    """Continuous items alone, and no covariate. Their moments follow from the covariance matrix.

    That makes a fit with dependent continuous items about twice as fast.
    """

    def _log_integral(self) -> Array:
        return log_integral(self._form[0])

    @cached_property
    def _moments(self) -> Array:
        return second_moments(self._form[0, 0], np.isfinite(self.log_norm[0]))

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        a, b = self.stack.factors
        return self._moments[a, b, None]

    def information(self, mass: Array) -> Array:
        covariance = product_covariances(self._moments, self.stack.factors)
        return (covariance * mass).reshape(-1, self.axes[3])

    def m_step(self, totals: Array, mass: Array, is_tied: Array, limits: Tolerances) -> MStep:
        by_class = totals.reshape(len(totals), self.axes[1], -1), mass.reshape(self.axes[1], -1)
        return normal_m_step(self.stack.factors, *by_class, bool(is_tied.any()))
