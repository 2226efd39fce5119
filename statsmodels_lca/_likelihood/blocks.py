"""A group of blocks on data: the probabilities of its answers, and their derivatives.

Rows that agree in a block's answers and covariates share a context, and each context is computed
once. The last axis, X, runs over (blocks, classes, nodes, batch).
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from .._base.arrays import (
    DENSE_ELEMENTS,
    Array,
    Matrix,
    all_cells,
    chunks,
    distinct,
    distinct_values,
    normalize,
    sum_by,
    summing,
)
from .._base.effects import CONSTANT, NODE
from .._base.patterns import MISSING, Patterns
from .elimination import holds
from .structure import Group

_ONE_TABLE = 1024  # cells
_MOST_PRODUCTS = 2**19
_UNDERFLOW = 1e-250  # a smaller probability is summed on the scale of logs


@lru_cache(maxsize=64)
def _listed_contexts(n_levels: tuple[int, ...], missing: bool) -> tuple[Array, Array]:
    """Every set of answers (K, items), complete ones first, and each one's place in that order."""
    answers = all_cells([n + missing for n in n_levels]).T - np.int8(missing)
    order = np.argsort((answers == MISSING).any(axis=1), kind="stable")
    return answers[order], np.argsort(order).astype(np.uint8)


def modifier_values(modifiers: Array | tuple[int, ...], rows: Array, nodes: Array) -> Array:
    """Each modifier's value for `rows` of `Patterns.modifiers`: shape (modifiers, rows, nodes)."""
    wanted = np.asarray(modifiers, np.intp)
    return np.where((wanted == NODE)[:, None, None], nodes, rows.T[wanted][:, :, None])


class Contexts:
    """The K distinct contexts of a group among some patterns; the complete ones come first."""

    def __init__(self, group: Group, patterns: Patterns, nodes: Array) -> None:
        self.group = group
        codes = patterns.codes[group.items.T]  # (items, blocks, n)
        covariates = [modifier for modifier in group.modifiers if modifier > CONSTANT]
        # A stratum is a distinct value of the covariates that act on the block directly.
        representative = np.zeros(1, np.intp)
        self.row_stratum = np.zeros(len(patterns), np.intp)
        if covariates:
            values = patterns.modifiers[patterns.profile][:, covariates].T
            first, self.row_stratum = distinct_values(values)
            representative = patterns.profile[first]
        self.n_strata = len(representative)
        self.modifiers = modifier_values(group.modifiers, patterns.modifiers[representative], nodes)
        if group.enumerated:
            missing = bool(codes.min(initial=0) < 0)
            self.evidence, place = _listed_contexts(group.graph.n_levels, missing)
            cell = codes[0] + np.int8(missing)
            for n, column in zip(group.graph.n_levels[1:], codes[1:], strict=True):
                cell = cell * np.int8(n + missing) + column + np.int8(missing)
            self.index = place[cell] if missing else cell  # (blocks, n)
            self.stratum = np.zeros(len(self.evidence), np.intp)
        else:
            answers = codes[:, 0]
            first, index = distinct([(answers == MISSING).any(axis=0), self.row_stratum, *answers])
            self.evidence, self.index = answers[:, first].T, index[None]
            self.stratum = self.row_stratum[first]
        self.n_complete = int((self.evidence != MISSING).all(axis=1).sum())
        self.has_partial = self.n_complete < len(self.evidence)
        complete = self.evidence[: self.n_complete]
        self.statistics = holds(group.graph.monomials, complete).astype(float)  # (monomials, K)
        # Whether one small table of cells serves for all contexts, with no elimination.
        is_constant = group.modifiers == (CONSTANT,) and len(nodes) == 1
        self.is_one_table = is_constant and math.prod(group.graph.n_levels) <= _ONE_TABLE

    def adder(self, rows: slice) -> tuple[Array | slice, Matrix]:
        """A lone block's contexts among `rows`, and the matrix (those, n) that sums by them."""
        if rows.stop - rows.start == self.index.shape[1]:
            return slice(None), self._adder_of_all
        seen, place = np.unique(self.index[0, rows], return_inverse=True)
        return seen, summing(place, len(seen))

    @cached_property
    def _adder_of_all(self) -> Matrix:
        adder = summing(self.index[0], len(self.evidence))
        return adder.toarray() if math.prod(adder.shape) <= DENSE_ELEMENTS else adder

    @cached_property
    def cells(self) -> Array:
        """Every complete set of answers, shape (cells, items)."""
        return all_cells(self.group.graph.n_levels).T

    @cached_property
    def cell_statistics(self) -> Array:
        """The monomials in each of `cells`, shape (monomials, cells)."""
        return holds(self.group.graph.monomials, self.cells).astype(float)

    @cached_property
    def cell_products(self) -> Array | None:
        """The products of two monomials in each cell, (monomials^2, cells), if they are few."""
        statistics = self.cell_statistics
        if len(statistics) * statistics.size > _MOST_PRODUCTS:
            return None
        return (statistics[:, None] * statistics).reshape(-1, statistics.shape[1])

    @cached_property
    def completions(self) -> Array:
        """Whether each context with missing answers allows each of `cells`, as 0 or 1."""
        return holds(self.evidence[self.n_complete :], self.cells).astype(float)


class Blocks:
    """A group's contexts at the natural parameters `natural`, of shape (classes, width, batch)."""

    def __init__(self, contexts: Contexts, natural: Array) -> None:
        self.contexts = contexts
        group = contexts.group
        self.graph = group.graph
        n_classes, _, batch = natural.shape
        self.axes = (len(group.items), n_classes, contexts.modifiers.shape[2], batch)
        coefficients = natural[:, group.columns].reshape(n_classes, *group.shape, batch)
        if group.modifiers == (CONSTANT,) and self.axes[2] == 1:
            eta = coefficients.transpose(1, 2, 3, 0, 4)
        else:
            eta = np.einsum("tmdbs,dkq->mkbtqs", coefficients, contexts.modifiers)
        self.eta = eta.reshape(len(eta), contexts.n_strata, -1)  # (monomials, strata, X)
        if contexts.is_one_table:
            self._cells = contexts.cell_statistics.T @ self.eta[:, 0]  # (cells, X)
            self.log_norm = normalize(self._cells)[None]
            self.mean = (contexts.cell_statistics @ self._cells)[:, None]
        else:
            self.log_norm, self.mean = self.graph.infer(self.eta, self.graph.no_evidence)

    def by_context(self, values: Array, part: slice = slice(None)) -> Array:
        """`values` (..., strata, X) for the contexts in `part`, broadcasting if there is one."""
        if self.contexts.n_strata == 1:
            return values
        return values[..., self.contexts.stratum[part], :]

    @cached_property
    def _partial(self) -> tuple[Array, Array]:
        """`Graph.infer` for the contexts that have missing answers."""
        part = slice(self.contexts.n_complete, None)
        return self.graph.infer(self.by_context(self.eta, part), self.contexts.evidence[part])

    @cached_property
    def _partial_probabilities(self) -> Array | None:
        """Those (K, X) of the contexts with missing answers, where one small table gives them."""
        if not self.contexts.is_one_table:
            return None
        probabilities = self.contexts.completions @ self._cells
        return probabilities if probabilities.min() > _UNDERFLOW else None

    def _log_partial_sums(self) -> Array:
        """log sum exp(eta) over what each context with missing answers allows: (K, X)."""
        if self._partial_probabilities is None:
            return self._partial[0]
        return np.log(self._partial_probabilities) + self.log_norm

    def log_probability(self) -> Array:
        """log P(y | t, x) = eta_t(y, x) - log Z_t(x) for each context's answers: shape (K, X)."""
        contexts = self.contexts
        if contexts.n_strata == 1:
            log_numerator = contexts.statistics.T @ self.eta[:, 0]
        else:
            eta = self.by_context(self.eta, slice(contexts.n_complete))
            log_numerator = np.einsum("mk,mkx->kx", contexts.statistics, eta)
        if contexts.has_partial:
            log_numerator = np.concatenate([log_numerator, self._log_partial_sums()])
        return log_numerator - self.by_context(self.log_norm)

    def residuals(self) -> Array:
        """The statistics' means given each context, less their means: (monomials, K, X)."""
        given = self.contexts.statistics[:, :, None]
        if self.contexts.has_partial:
            given = np.broadcast_to(given, (*given.shape[:2], self.eta.shape[2]))
            given = np.hstack([given, self._partial[1]])
        return given - self.by_context(self.mean)

    def mass(self, counts: Array) -> Array:
        """The expected `counts` (K, X) of contexts, summed to strata."""
        return sum_by(self.contexts.stratum, self.contexts.n_strata, counts)

    def residual_totals(self, counts: Array) -> Array:
        """The residuals summed with weights `counts` (K, X): shape (monomials, strata, X)."""
        contexts = self.contexts
        if contexts.n_strata > 1:
            weighted = (self.residuals() * counts).transpose(1, 0, 2)
            return sum_by(contexts.stratum, contexts.n_strata, weighted).transpose(1, 0, 2)
        totals = contexts.statistics @ counts[: contexts.n_complete]
        if contexts.has_partial and self._partial_probabilities is not None:
            ratios = counts[contexts.n_complete :] / self._partial_probabilities
            totals += contexts.cell_statistics @ (self._cells * (contexts.completions.T @ ratios))
        elif contexts.has_partial:
            totals += np.einsum("mkx,kx->mx", self._partial[1], counts[contexts.n_complete :])
        return totals[:, None] - self.mean * self.mass(counts)

    def to_columns(self, totals: Array) -> Array:
        """Totals (monomials, strata, X) as a score, of shape (classes, group's columns, batch)."""
        split = totals.reshape(*totals.shape[:2], *self.axes)
        score = np.einsum("mkbtqs,dkq->tmdbs", split, self.contexts.modifiers)
        return score.reshape(self.axes[1], -1, self.axes[3])

    def information(self, mass: Array) -> Array:
        """The packed complete-data information for the `mass` (strata, X) of each component."""
        contexts = self.contexts
        if contexts.is_one_table and contexts.cell_products is not None:
            mean = self.mean[:, 0]
            covariance = contexts.cell_products @ self._cells
            covariance -= (mean[:, None] * mean).reshape(covariance.shape)
            covariance *= mass
            return covariance.reshape(-1, self.axes[3])
        return self._covariance_sum(self.eta, self.graph.no_evidence, self.contexts.modifiers, mass)

    def missing_information(self, counts: Array) -> Array:
        """The packed information that missing answers take away, for `counts` (K, X)."""
        contexts, part = self.contexts, slice(self.contexts.n_complete, None)
        modifiers = contexts.modifiers[:, contexts.stratum[part]]
        eta = self.by_context(self.eta, part)
        return self._covariance_sum(eta, contexts.evidence[part], modifiers, counts[part])

    def _covariance_sum(
        self, eta: Array, evidence: Array, modifiers: Array, weights: Array
    ) -> Array:
        """The statistics' covariances given `evidence`, summed with `weights` (K, X), packed."""
        m, d, _ = self.contexts.group.shape  # monomials, modifiers
        total = np.zeros((m, d, m, d, *self.axes[:2], self.axes[3]))
        for part in chunks(len(weights), m * m * eta.shape[2]):
            covariance = self.graph.covariance(
                eta[:, part] if eta.shape[1] > 1 else eta,
                evidence[part] if len(evidence) > 1 else evidence,
                self.graph.monomials,
            )
            weighted = (covariance * weights[part]).reshape(m, m, -1, *self.axes)
            products = modifiers[:, None, part] * modifiers[:, part]
            total += np.einsum("mnkbtqs,dekq->mdnebts", weighted, products)
        return total.reshape(-1, self.axes[3])
