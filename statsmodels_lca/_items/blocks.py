"""What every kind of block of items gives: its log density, its statistics' moments, and draws.

A `Stack` is blocks of one shape. On data it has `Subpatterns`: rows that agree in a block's answers
and covariates share one, which is computed once. At parameter values those give `Blocks`. Missing
answers are summed out. The last axis, X, runs over (blocks, classes, nodes, batch).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, chunks, distinct_values, sum_by
from .._base.effects import CONSTANT, NODE
from .._base.patterns import Patterns


def regressor_values(regressors: Array | tuple[int, ...], rows: Array, nodes: Array) -> Array:
    """Each regressor's value for `rows` of `Patterns.regressors`: (regressors, rows, nodes)."""
    wanted = np.asarray(regressors, np.intp)
    of_nodes = np.where((wanted == NODE)[:, None], nodes, wanted[:, None] == NODE - nodes)
    of_rows = rows.T[np.maximum(wanted, CONSTANT)]
    return np.where((wanted < CONSTANT)[:, None, None], of_nodes[:, None], of_rows[:, :, None])


class Spread(NamedTuple):
    """The variance of an item, which can shrink to zero in a class."""

    item: int
    column: int  # whose coefficient is minus half the precision, given the block's other items
    columns: Array  # of all statistics with the item; divided alike, they widen it about its mean
    together: list[Array]  # the sets of items in those statistics


class Tolerances(NamedTuple):
    """What an M step must allow for."""

    floor: float  # the least probability, or mean of a count
    rounding: float  # the relative error of the counts


class MStep(NamedTuple):
    """A stack's M step in closed form."""

    eta: Array  # (monomials, X) the new coefficients
    size: Callable[[Array], Array]  # v' I v (X,) of such a change v, for complete data


@dataclass(frozen=True)
class Stack(ABC):
    """Blocks of one shape, computed together."""

    items: Array  # (blocks, items in each)
    monomials: Array  # (monomials, items in each) the statistics, as in `event_array`
    regressors: tuple[int, ...]  # CONSTANT first
    start: int  # the first of its columns, which run over (monomials, regressors, blocks)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """Its numbers of monomials, regressors and blocks."""
        return len(self.monomials), len(self.regressors), len(self.items)

    @cached_property
    def columns(self) -> slice:
        """Its columns of the natural parameters."""
        return slice(self.start, self.start + math.prod(self.shape))

    @property
    def is_saturated(self) -> bool:
        """Whether each block is one item's levels, with the same shares throughout a class."""
        return False

    @property
    def has_table(self) -> bool:
        """Whether its answers are the cells of a finite table."""
        return True

    @property
    def safe_coefficients(self) -> Array:
        """Of its monomials (monomials,): every multiple above one gives a distribution."""
        return np.zeros(len(self.monomials))

    @property
    def is_bounded(self) -> bool:
        """Whether some values of its parameters give no distribution."""
        return False

    @property
    def spreads(self) -> list[Spread]:
        """The variances by which its density can grow without bound."""
        return []

    def step_scales(self, natural: Array) -> Array | float:
        """The change (classes, batch) in its parameters that is as large as one logit."""
        return 1.0

    def by_block(self, of_columns: Array) -> Array:
        """Its part of `of_columns` (width,), as (monomials x regressors, blocks)."""
        return of_columns[self.columns].reshape(-1, len(self.items))

    def has_closed_form(self, is_free: Array, is_tied: Array) -> Array:
        """Whether `Blocks.m_step` applies to each block (blocks,).

        The arguments are `by_block`: a coefficient is free in each class, or one for all classes.
        """
        return np.zeros(len(self.items), bool)

    @abstractmethod
    def on(self, patterns: Patterns, nodes: Array) -> "Subpatterns":
        """Its subpatterns among `patterns`."""

    @abstractmethod
    def draw(
        self, rows: Patterns, at: "Components", into: Patterns, rng: np.random.Generator
    ) -> None:
        """Write new answers for `rows` `into` the arrays of these patterns."""

    @abstractmethod
    def draw_missing(
        self, rows: Patterns, at: "Components", into: Patterns, rng: np.random.Generator
    ) -> None:
        """As `draw`, for the missing answers alone and given the others."""


@dataclass(frozen=True)
class Components:
    """The class and node in which each of some rows is to be drawn."""

    natural: Array  # (classes, width, 1)
    nodes: Array
    of_row: Array  # (n,)

    @property
    def count(self) -> int:
        """The classes times the nodes."""
        return len(self.natural) * len(self.nodes)


class Subpatterns(ABC):
    """The K subpatterns of a stack among some patterns; the complete ones come first."""

    evidence: Array  # (K, items) the codes in each
    index: Array  # (blocks, n) each row's
    setting: Array  # (K,)
    n_complete: int
    # The rows of a design in which the log density is linear. With none, it is looked up by row.
    design_size = 0
    row_constant: Array | None = None  # (n,) a part of the log density that no parameter moves

    def __init__(self, stack: Stack, patterns: Patterns, nodes: Array) -> None:
        self.stack = stack
        covariates = [regressor for regressor in stack.regressors if regressor > CONSTANT]
        # A setting is a distinct value of the covariates that act on the block directly.
        representative = np.zeros(1, np.intp)
        self.row_setting = np.zeros(len(patterns), np.intp)
        if covariates:
            values = patterns.regressors[patterns.covariate_pattern][:, covariates].T
            first, self.row_setting = distinct_values(values)
            representative = patterns.covariate_pattern[first]
        self.n_settings = len(representative)
        # Whether a class has one distribution of the block, whatever the row and the node.
        self.is_constant = stack.regressors == (CONSTANT,) and len(nodes) == 1
        self.regressors = regressor_values(
            stack.regressors, patterns.regressors[representative], nodes
        )

    @cached_property
    def has_partial(self) -> bool:
        """Whether any subpattern has a missing answer."""
        return self.n_complete < len(self.evidence)

    @property
    def has_shared_statistics(self) -> bool:
        """Whether a row's score is `row_statistics` less the class's means."""
        return False

    @property
    @abstractmethod
    def footprint(self) -> int:
        """Roughly, the elements that one component of one set of parameters takes."""

    @abstractmethod
    def at(self, natural: Array) -> "Blocks":
        """At the natural parameters `natural` (classes, width, batch)."""

    @abstractmethod
    def design(self, rows: slice) -> Array:
        """Its part of the design, shape (design_size, n)."""

    @abstractmethod
    def counts_in(self, totals: Array, mass: Array) -> Array:
        """The counts (..., X) that `Blocks` takes, from posterior sums over the patterns.

        `totals` (design_size, components x batch) are those of the design, and `mass` of one.
        """

    def row_statistics(self, rows: Array | slice) -> Array:
        """The monomials (columns, n) of `rows`, if it `has_shared_statistics`."""
        raise NotImplementedError

    def counts_of(self, weighted: Array) -> Array:
        """Counts with the right mass in each setting, for the rows' `weighted` (n, components)."""
        if self.design_size:
            return self.counts_in(np.zeros((self.design_size, weighted.shape[1])), weighted.sum(0))
        return np.hstack([sum_by(index, len(self.evidence), weighted) for index in self.index])


class Blocks(ABC):
    """A stack's subpatterns at the natural parameters `natural`, of shape (classes, width, batch).

    log P(y | t, x) = eta_t(x)' m(y) - log Z_t(x), for the monomials m.
    """

    log_norm: Array  # (settings, X); NaN where the parameters give no distribution
    mean: Array  # (monomials, settings, X)
    # The latest events, and their `event_covariances`.
    _covariances: tuple[Array, Array] = np.zeros(0), np.zeros(0)

    def __init__(self, subpatterns: Subpatterns, natural: Array) -> None:
        self.subpatterns, stack = subpatterns, subpatterns.stack
        n_classes, _, batch = natural.shape
        self.axes = (len(stack.items), n_classes, subpatterns.regressors.shape[2], batch)
        coefficients = natural[:, stack.columns].reshape(n_classes, *stack.shape, batch)
        if subpatterns.is_constant:
            eta = coefficients.transpose(1, 2, 3, 0, 4)
        else:
            eta = np.einsum("tmdbs,dkq->mkbtqs", coefficients, subpatterns.regressors)
        self.eta = eta.reshape(len(eta), subpatterns.n_settings, -1)  # (monomials, settings, X)

    @abstractmethod
    def log_probability(self) -> Array:
        """Of each subpattern's answers, shape (K, X)."""

    @abstractmethod
    def design_coefficients(self) -> tuple[Array, Array]:
        """The log density's constant (components x batch,) and slopes (design_size, the same)."""

    @abstractmethod
    def residuals(self) -> Array:
        """The statistics' means given each subpattern, less their means: (monomials, K, X)."""

    @abstractmethod
    def residual_totals(self, counts: Array) -> Array:
        """The residuals summed with the expected `counts`: shape (monomials, settings, X)."""

    @abstractmethod
    def information(self, mass: Array) -> Array:
        """The packed complete-data information for the `mass` (settings, X) of each component."""

    @abstractmethod
    def missing_information(self, counts: Array) -> Array:
        """The part of that information which missing answers lose, for the expected `counts`."""

    def score_drift(self, counts: Array) -> Array:
        """What each column's own second derivative has beyond its mean: (classes, columns).

        It is zero unless a statistic moves with its parameter, as a dispersion's score does. The
        observed information has it, and the expected information does not.
        """
        return np.zeros((self.axes[1], math.prod(self.subpatterns.stack.shape)))

    @abstractmethod
    def event_means(self, events: Array) -> Array:
        """The means (events, K, X) of any `events` (events, items) given each subpattern."""

    @abstractmethod
    def event_covariances(self, events: Array) -> Array:
        """Their covariances (events, monomials, k, X) with the statistics, in the partial ones."""

    def covariance_sums(self, events: Array, which: Array, weights: Array, block: int) -> Array:
        """`event_covariances` of `events`[`which`] in one `block`, each summed with its weights.

        `weights` is (components, e, k), and the result (components, e, monomials).
        """
        if self._covariances[0] is not events:
            self._covariances = events, self.event_covariances(events)
        table = self._covariances[1]
        of_block = table.reshape(*table.shape[:3], self.axes[0], -1)[:, :, :, block].transpose(
            3, 0, 2, 1
        )
        sums = np.empty((*weights.shape[:2], table.shape[1]))
        for part in chunks(len(which), of_block[:, 0].size):
            sums[:, part] = (weights[:, part, None] @ of_block[:, which[part]])[:, :, 0]
        return sums

    def sufficient_statistics(self, counts: Array) -> tuple[Array, Array]:
        """The monomials' totals (monomials, X) in rows of some mass (X,), given one setting."""
        mass = self.mass(counts)
        return (self.residual_totals(counts) + self.mean * mass)[:, 0], mass[0]

    def m_step(self, totals: Array, mass: Array, is_tied: Array, limits: Tolerances) -> MStep:
        """The fit to `sufficient_statistics`, where the stack `has_closed_form` or is saturated."""
        raise NotImplementedError

    def by_subpattern(self, values: Array, part: slice | Array = slice(None)) -> Array:
        """`values` (..., settings, X) for the subpatterns in `part`; a lone setting broadcasts."""
        if self.subpatterns.n_settings == 1:
            return values
        return values[..., self.subpatterns.setting[part], :]

    def mass(self, counts: Array) -> Array:
        """The expected `counts` (K, X) of subpatterns, summed to settings."""
        return sum_by(self.subpatterns.setting, self.subpatterns.n_settings, counts)

    def _linear_predictor(self, statistics: Array) -> Array:
        """eta' m (K, X) in the complete subpatterns, whose `statistics` are (monomials, K)."""
        if self.subpatterns.n_settings == 1:
            return statistics.T @ self.eta[:, 0]
        eta = self.by_subpattern(self.eta, slice(self.subpatterns.n_complete))
        return np.einsum("mk,mkx->kx", statistics, eta)

    def _residuals_by_setting(self, counts: Array) -> Array:
        """`residual_totals` from each subpattern's residuals, as several settings need."""
        weighted = (self.residuals() * counts).transpose(1, 0, 2)
        return sum_by(self.subpatterns.setting, self.subpatterns.n_settings, weighted).transpose(
            1, 0, 2
        )

    def to_columns(self, totals: Array) -> Array:
        """Totals (monomials, settings, X) as a score (classes, the stack's columns, batch)."""
        if self.subpatterns.is_constant:
            return totals.reshape(-1, self.axes[1], self.axes[3]).swapaxes(0, 1)
        split = totals.reshape(*totals.shape[:2], *self.axes)
        score = np.einsum("mkbtqs,dkq->tmdbs", split, self.subpatterns.regressors)
        return score.reshape(self.axes[1], -1, self.axes[3])

    def _packed_sum(
        self, covariance: Callable[[slice], Array], regressors: Array, weights: Array, cost: int = 1
    ) -> Array:
        """The `covariance` (monomials, monomials, k, X) of subpatterns, summed with `weights`."""
        m, d, _ = self.subpatterns.stack.shape  # monomials, regressors
        total = np.zeros((m, d, m, d, *self.axes[:2], self.axes[3]))
        for part in chunks(len(weights), m * m * self.eta.shape[2] * cost):
            weighted = (covariance(part) * weights[part]).reshape(m, m, -1, *self.axes)
            products = regressors[:, None, part] * regressors[:, part]
            total += np.einsum("mnkbtqs,dekq->mdnebts", weighted, products)
        return total.reshape(-1, self.axes[3])
