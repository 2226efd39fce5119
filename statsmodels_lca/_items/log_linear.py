"""Blocks of categorical items: a log-linear model of their table."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from .._base.arrays import CACHE_SIZE, Array, all_cells, chunks, distinct, normalize
from .._base.effects import CONSTANT
from .._base.patterns import MISSING, Patterns
from .blocks import Blocks, Components, MStep, Stack, Subpatterns, Tolerances
from .completions import Completed, Completions, completions_of
from .elimination import Graph

_LISTED_CELLS = 1024  # up to here one table gives the moments, a quarter faster than elimination


@lru_cache(maxsize=64)
def _listed_subpatterns(n_levels: tuple[int, ...], missing: bool) -> tuple[Array, Array]:
    """Every set of answers (K, items), complete ones first, and each one's place in that order."""
    answers = all_cells([n + missing for n in n_levels]).T - np.int8(missing)
    order = np.argsort((answers == MISSING).any(axis=1), kind="stable")
    return answers[order], np.argsort(order).astype(np.uint8)


@dataclass(frozen=True)
class TableStack(Stack):
    """Blocks of categorical items."""

    graph: Graph
    enumerated: bool  # so few sets of answers are possible that all are listed

    @property
    def is_saturated(self) -> bool:
        return self.items.shape[1] == 1 and self.regressors == (CONSTANT,)

    def on(self, patterns: Patterns, nodes: Array) -> "TableSubpatterns":
        return TableSubpatterns(self, patterns, nodes)

    def draw(
        self, rows: Patterns, at: Components, into: Patterns, rng: np.random.Generator
    ) -> None:
        answered = replace(rows, codes=np.broadcast_to(np.int8(0), rows.codes.shape))
        subpatterns = self.on(answered, at.nodes)
        eta = subpatterns.at(at.natural).eta
        flat = eta.reshape(len(eta), 1, -1)
        # Columns of eta run over (settings, blocks, components).
        model = subpatterns.row_setting * len(self.items) * at.count + at.of_row
        for part in chunks(len(self.items), len(rows), CACHE_SIZE):
            models = np.arange(part.start, part.stop)[:, None] * at.count + model
            levels = self.graph.sample(flat, self.graph.no_evidence, models.ravel(), rng)
            into.codes[self.items[part].T] = levels.reshape(len(levels), -1, len(rows))

    def draw_missing(
        self, rows: Patterns, at: Components, into: Patterns, rng: np.random.Generator
    ) -> None:
        block, row = np.nonzero((rows.codes[self.items] == MISSING).any(axis=1))
        cost = 1 if self.enumerated else self.graph.n_cells * at.count
        for part in chunks(len(row), cost):
            used, place = np.unique(row[part], return_inverse=True)
            subpatterns = self.on(rows.take(used), at.nodes)
            blocks = subpatterns.at(at.natural)
            model = subpatterns.index[block[part], place].astype(np.intp) * len(self.items)
            model = (model + block[part]) * at.count + at.of_row[row[part]]
            levels = self.graph.sample(
                blocks.by_subpattern(blocks.eta), subpatterns.evidence, model, rng
            )
            into.codes[self.items[block[part]].T, row[part]] = levels


class TableSubpatterns(Subpatterns):
    """An enumerated stack's design marks every subpattern but the first of each block."""

    stack: TableStack

    def __init__(self, stack: TableStack, patterns: Patterns, nodes: Array) -> None:
        super().__init__(stack, patterns, nodes)
        codes = patterns.codes[stack.items.T]  # (items, blocks, n)
        if stack.enumerated:
            missing = bool(codes.min(initial=0) < 0)
            self.evidence, place = _listed_subpatterns(stack.graph.n_levels, missing)
            cell = codes[0] + np.int8(missing)
            for n, column in zip(stack.graph.n_levels[1:], codes[1:], strict=True):
                cell = cell * np.int8(n + missing) + column + np.int8(missing)
            self.index = place[cell] if missing else cell  # (blocks, n)
            self.setting = np.zeros(len(self.evidence), np.intp)
        else:
            answers = codes[:, 0]
            first, index = distinct([(answers == MISSING).any(axis=0), self.row_setting, *answers])
            self.evidence, self.index = answers[:, first].T, index[None]
            self.setting = self.row_setting[first]
        self.n_complete = int((self.evidence != MISSING).all(axis=1).sum())
        self.design_size = (len(self.evidence) - 1) * len(self.index) * stack.enumerated
        if stack.enumerated:
            self.statistics = stack.graph.cell_statistics  # (monomials, complete subpatterns)
        else:
            complete = self.evidence[: self.n_complete]
            self.statistics = stack.graph.values(stack.graph.monomials, complete)
        # Whether one small table of cells gives the moments, with no elimination.
        self.is_one_table = self.is_constant and math.prod(stack.graph.n_levels) <= _LISTED_CELLS

    @property
    def has_shared_statistics(self) -> bool:
        return len(self.stack.regressors) == 1 and not self.has_partial

    @property
    def footprint(self) -> int:
        inferred = len(self.evidence) - self.n_complete + 2 * self.n_settings
        listed = len(self.evidence)
        if self.has_partial:
            inferred -= len(self.completions.listed)
            listed += len(self.completions.cells)
        return len(self.index) * (self.stack.shape[0] * inferred + listed)

    def at(self, natural: Array) -> "TableBlocks":
        return TableBlocks(self, natural)

    def design(self, rows: slice) -> Array:
        later = np.arange(1, len(self.evidence), dtype=self.index.dtype)
        indicators = np.ascontiguousarray(self.index[:, rows]) == later[:, None, None]
        return indicators.reshape(self.design_size, -1)

    def counts_in(self, totals: Array, mass: Array) -> Array:
        counts = np.empty((len(self.evidence), len(self.index), len(mass)))
        counts[1:] = totals.reshape(len(counts) - 1, -1, len(mass))
        np.maximum(mass - np.add.reduce(counts[1:]), 0, out=counts[0])
        return counts.reshape(len(counts), -1)

    def row_statistics(self, rows: Array | slice) -> Array:
        index = self.index[:, rows] if isinstance(rows, slice) else self.index.take(rows, axis=1)
        # A lone binary item's subpattern number is its dummy already.
        if self.stack.graph.n_levels == (2,) and self.stack.enumerated:
            return index
        return self.statistics.take(index, axis=1).reshape(-1, index.shape[1])

    @cached_property
    def completions(self) -> Completions:
        """Of the subpatterns with missing answers; none unless they share their parameters."""
        partial = self.evidence[self.n_complete :]
        return completions_of(self.stack.graph, partial if self.is_constant else partial[:0])


class TableBlocks(Blocks):
    """Summed over one table where that is small, and otherwise by elimination."""

    subpatterns: TableSubpatterns

    def __init__(self, subpatterns: TableSubpatterns, natural: Array) -> None:
        super().__init__(subpatterns, natural)
        self.graph = subpatterns.stack.graph
        if subpatterns.is_one_table:
            self._cells = self.graph.cell_statistics.T @ self.eta[:, 0]  # (cells, X)
            self.log_norm = normalize(self._cells)[None]
            self.mean = (self.graph.cell_statistics @ self._cells)[:, None]
        else:
            self.log_norm, self.mean = self.graph.infer(self.eta, self.graph.no_evidence)

    # Each subpattern with missing answers is summed over its completions, or by an elimination.

    @cached_property
    def _completed(self) -> Completed:
        return Completed(self.subpatterns.completions, self.eta[:, 0])

    @cached_property
    def _listed(self) -> Array:
        """The places of the first kind, among those with missing answers."""
        if not self.subpatterns.has_partial:
            return np.zeros(0, np.intp)
        listed = self.subpatterns.completions.listed
        return listed[:0] if len(listed) and self._completed.underflows else listed

    @cached_property
    def _unlisted(self) -> tuple[Array, Array, Array]:
        """The places of the second kind, their eta, and their evidence."""
        subpatterns = self.subpatterns
        is_unlisted = np.ones(len(subpatterns.evidence) - subpatterns.n_complete, bool)
        is_unlisted[self._listed] = False
        places = is_unlisted.nonzero()[0]
        own = subpatterns.n_complete + places
        return places, self.by_subpattern(self.eta, own), subpatterns.evidence[own]

    @cached_property
    def _inferred(self) -> tuple[Array, Array]:
        return self.graph.infer(*self._unlisted[1:])

    def _for_partial(self, *shape: int) -> Array:
        """An empty array (*shape, subpatterns with missing answers, X)."""
        n_partial = len(self.subpatterns.evidence) - self.subpatterns.n_complete
        return np.empty((*shape, n_partial, self.eta.shape[2]))

    def log_probability(self) -> Array:
        logs = self._linear_predictor(self.subpatterns.statistics)
        if self.subpatterns.has_partial:
            log_sums, unlisted = self._for_partial(), self._unlisted[0]
            if len(self._listed):
                log_sums[self._listed] = self._completed.log_sums
            if len(unlisted):
                log_sums[unlisted] = self._inferred[0]
            logs = np.concatenate([logs, log_sums])
        return logs - self.by_subpattern(self.log_norm)

    def event_means(self, events: Array) -> Array:
        subpatterns, is_own = self.subpatterns, events is self.graph.monomials
        complete = subpatterns.evidence[: subpatterns.n_complete]
        values = subpatterns.statistics if is_own else self.graph.values(events, complete)
        means = np.broadcast_to(values[:, :, None], (*values.shape, self.eta.shape[2]))
        if not subpatterns.has_partial:
            return means
        partial, (unlisted, eta, evidence) = self._for_partial(len(events)), self._unlisted
        if len(self._listed):
            completed = self._completed
            partial[:, self._listed] = completed.own_means if is_own else completed.means(events)
        if len(unlisted):
            of_others = (
                self._inferred[1] if is_own else self.graph.probability(eta, evidence, events)
            )
            partial[:, unlisted] = of_others
        return np.hstack([means, partial])

    def event_covariances(self, events: Array) -> Array:
        """Of the unlisted subpatterns alone."""
        return self.graph.covariance(*self._unlisted[1:], events)

    def covariance_sums(self, events: Array, which: Array, weights: Array, block: int) -> Array:
        sums = np.zeros((*weights.shape[:2], len(self.eta)))
        if len(unlisted := self._unlisted[0]):
            sums += super().covariance_sums(events, which, weights[:, :, unlisted], block)
        if len(self._listed):
            models = slice(block * len(weights), (block + 1) * len(weights))
            sums += self._completed.covariance_sums(
                events, which, weights[:, :, self._listed], models
            )
        return sums

    def residuals(self) -> Array:
        return self.event_means(self.graph.monomials) - self.by_subpattern(self.mean)

    def residual_totals(self, counts: Array) -> Array:
        subpatterns = self.subpatterns
        if subpatterns.n_settings > 1:
            return self._residuals_by_setting(counts)
        complete, partial = counts[: subpatterns.n_complete], counts[subpatterns.n_complete :]
        totals = subpatterns.statistics @ complete
        if len(self._listed):
            totals += self._completed.totals(partial[self._listed])
        if len(unlisted := self._unlisted[0]):
            totals += np.einsum("mkx,kx->mx", self._inferred[1], partial[unlisted])
        return totals[:, None] - self.mean * self.mass(counts)

    def information(self, mass: Array) -> Array:
        if self.subpatterns.is_one_table and self.graph.cell_products is not None:
            mean = self.mean[:, 0]
            covariance = self.graph.cell_products @ self._cells
            covariance -= (mean[:, None] * mean).reshape(covariance.shape)
            return (covariance * mass).reshape(-1, self.axes[3])
        return self._covariance_sum(
            self.eta, self.graph.no_evidence, self.subpatterns.regressors, mass
        )

    def missing_information(self, counts: Array) -> Array:
        subpatterns, (unlisted, eta, evidence) = self.subpatterns, self._unlisted
        partial = counts[subpatterns.n_complete :]
        regressors = subpatterns.regressors[
            :, subpatterns.setting[subpatterns.n_complete + unlisted]
        ]
        lost = self._covariance_sum(eta, evidence, regressors, partial[unlisted])
        if len(self._listed):
            lost += self._completed.covariance_sum(partial[self._listed]).reshape(lost.shape)
        return lost

    def sufficient_statistics(self, counts: Array) -> tuple[Array, Array]:
        """Of saturated items. A missing answer says nothing of one, and is not counted."""
        by_level = counts[: len(self.eta) + 1]
        return by_level[1:], np.add.reduce(by_level)

    def m_step(self, totals: Array, mass: Array, is_tied: Array, limits: Tolerances) -> MStep:
        """log(n_l / n_0), from the counts n_l of the levels."""
        # The first level's count is a difference, and so is noise below the rounding.
        first = np.maximum(mass - np.add.reduce(totals), max(limits) * mass)
        later = np.maximum(totals, limits.floor * mass)

        def size(change: Array) -> Array:
            moved = later * change
            whole = first + np.add.reduce(later)
            return np.add.reduce(moved * change) - np.add.reduce(moved) ** 2 / whole

        return MStep(np.log(later / first), size)

    def design_coefficients(self) -> tuple[Array, Array]:
        log_probability, size = self.log_probability(), self.eta.shape[2] // self.axes[0]
        constant = np.add.reduce(log_probability[0].reshape(-1, size))
        return constant, (log_probability[1:] - log_probability[0]).reshape(-1, size)

    def _covariance_sum(
        self, eta: Array, evidence: Array, regressors: Array, weights: Array
    ) -> Array:
        """The statistics' covariances given `evidence`, summed with `weights` (K, X), packed."""

        def covariance(part: slice) -> Array:
            return self.graph.own_covariance(
                eta[:, part] if eta.shape[1] > 1 else eta,
                evidence[part] if len(evidence) > 1 else evidence,
            )

        return self._packed_sum(covariance, regressors, weights)
