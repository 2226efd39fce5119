"""The mixture at one parameter value: posteriors, each pattern's score, and the information."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from .._base.arrays import Array, chunks, distinct, sum_by
from . import membership
from .blocks import Blocks
from .mixture import Expectations, Mixture

_CERTAIN = 1e-13  # a pattern whose class is this sure adds no missing information

# Chunks of patterns are sized to stay in the processor's cache, by what is computed on them.
_SCORE_ELEMENTS = 2**18
_COVARIANCE_ELEMENTS = 2**17
_PRODUCT_ELEMENTS = 2**16
_FEW_SCORES = 2**16  # with fewer, one product of all is quicker than one for each pair of classes
_LEAST_ROWS = 512  # in a chunk, even past those sizes: a thinner product is slow
_COMMON = 128  # patterns with the same possible classes, that repay a chunk of their own
_MOST_ELEMENTS = 2**22  # bounds the memory that so many rows of scores may take


def _score_chunks(n_rows: int, cost: int, elements: int) -> Iterator[slice]:
    """Chunks of about `elements`, for rows of `cost` elements each."""
    return chunks(n_rows, cost, max(elements, min(_LEAST_ROWS * cost, _MOST_ELEMENTS)))


def _by_possible_classes(possible: Array, cost: int) -> Iterator[Array]:
    """Chunks of patterns that agree in `possible` (classes, n), and then chunks of the rest."""
    kind = distinct([possible.sum(axis=0), *possible])[1]
    sizes = np.bincount(kind)
    order = np.lexsort((kind, sizes[kind] < _COMMON))
    for alike in np.split(order, np.cumsum(sizes[sizes >= _COMMON])):
        yield from (alike[part] for part in _score_chunks(len(alike), cost, _SCORE_ELEMENTS))


class Point:
    """`mixture` at the natural parameters `natural`, of shape (classes x width,).

    With `expected`, the patterns are draws from the model itself. If they are complete, the
    complete-data information then uses the exact class probabilities, and not their posteriors.
    """

    def __init__(self, mixture: Mixture, natural: Array, expected: bool = False) -> None:
        self.mixture, self.natural, self._expected = mixture, natural, expected
        self.structure, self.patterns = mixture.structure, mixture.patterns
        self.batch = self.structure.shaped(natural)
        self._swept: list[tuple[Array, Array]] = []  # what an E step of one chunk left

    @cached_property
    def expectations(self) -> Expectations:
        """The result of the E step."""
        return self.mixture.e_step(self.batch, blocks=self.blocks, kept=self._swept)

    @cached_property
    def loglike(self) -> float:
        """The log-likelihood."""
        return float(self.expectations.loglike[0])

    @property
    def objective(self) -> float:
        """The log-likelihood plus the log prior."""
        return self.loglike + float(self.expectations.penalty[0])

    @cached_property
    def blocks(self) -> list[Blocks]:
        """Each stack at these parameters."""
        return self.mixture.blocks_at(self.batch)

    @cached_property
    def _membership(self) -> tuple[Array, Array]:
        coefficients = self.batch[:, : self.structure.k_membership]
        shares, log_norm = membership.class_probabilities(self.patterns.membership, coefficients)
        return shares[:, :, 0], log_norm[:, 0]

    @property
    def class_shares(self) -> Array:
        """P(class | covariates), shape (classes, covariate patterns)."""
        return self._membership[0]

    @property
    def class_sizes(self) -> Array:
        """Those averaged over the sample, shape (classes,)."""
        return self.class_shares @ self.patterns.covariate_weights / self.patterns.total

    @cached_property
    def component_shares(self) -> Array:
        """P(class and node | covariates), shape (components, covariate patterns)."""
        shares = self.class_shares[:, None] * self.structure.node_weights[:, None]
        return shares.reshape(self.structure.n_components, -1)

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        loglike = -self._membership[1][self.patterns.covariate_pattern]
        for posterior, row_loglike in self._swept:
            return posterior[:, 0], loglike + row_loglike[0]
        posterior = np.empty((self.structure.n_components, len(self.patterns)))
        for rows, _, joint, total, row_loglike in self.mixture.sweep(self.batch, self.blocks):
            np.divide(joint[:, 0], total, out=posterior[:, rows])
            loglike[rows] += row_loglike[0]
        return posterior, loglike

    @property
    def posterior(self) -> Array:
        """The posterior of each class and node, shape (components, n)."""
        return self._rows[0]

    @property
    def row_loglike(self) -> Array:
        """Each pattern's log probability, shape (n,)."""
        return self._rows[1]

    @cached_property
    def class_posterior(self) -> Array:
        """The posterior of each class, shape (classes, n)."""
        return self.posterior.reshape(self.structure.n_classes, -1, len(self.patterns)).sum(axis=1)

    @cached_property
    def _uses_shares(self) -> bool:
        return self._expected and self.patterns.complete

    def covariate_mass(self) -> Array:
        """The weights (components, covariate patterns) in the complete-data information."""
        patterns = self.patterns
        if self._uses_shares:
            mass = self.component_shares * patterns.covariate_weights
        else:
            weighted = (self.posterior * patterns.weights).T
            mass = sum_by(patterns.covariate_pattern, len(patterns.membership), weighted).T
        return mass + self.pseudo_mass()

    def pseudo_mass(self) -> Array:
        """The prior's weight in each component, shape (components, covariate patterns)."""
        structure, patterns = self.structure, self.patterns
        nodes = np.tile(structure.node_weights, structure.n_classes) / structure.n_classes
        return np.outer(nodes, patterns.covariate_weights * self.mixture.prior / patterns.total)

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        expectations = self.expectations
        if self._uses_shares:
            weighted = (
                self.component_shares[:, self.patterns.covariate_pattern] * self.patterns.weights
            ).T
            counts = [subpatterns.counts_of(weighted) for subpatterns in self.mixture.subpatterns]
            expectations = replace(expectations, counts=counts)
        score, packed = self.mixture.derivatives(expectations)
        return score[:, 0], packed[:, 0]

    @property
    def score(self) -> Array:
        """The gradient of the objective, shape (natural,)."""
        return self._derivatives[0]

    @property
    def complete_information(self) -> Array:
        """The complete-data information, packed."""
        return self._derivatives[1]

    @cached_property
    def _subpattern_scores(self) -> list[Array | None]:
        """For each stack that needs it, (classes, nodes, monomials x regressors, blocks x K)."""
        tables: list[Array | None] = []
        for block in self.blocks:
            subpatterns = block.subpatterns
            if subpatterns.has_plain_scores:
                tables.append(None)
                continue
            residuals = block.residuals()
            split = residuals.reshape(*residuals.shape[:2], *block.axes[:3])
            table = np.einsum(
                "mkbtq,dkq->tqmdbk", split, subpatterns.regressors[:, subpatterns.setting]
            )
            table = table.reshape(*block.axes[1:3], -1, table[0, 0, 0, 0].size)
            tables.append(np.ascontiguousarray(table))
        return tables

    def complete_scores(self, rows: Array | slice) -> Array:
        """Each component's complete-data score, in its own class's columns: (T, nodes, width, n).

        The membership columns hold the design itself. Centring it would subtract the same vector
        in every component, which no posterior covariance sees.
        """
        structure, covariate_pattern = self.structure, self.patterns.covariate_pattern[rows]
        n = len(covariate_pattern)
        scores = np.empty((structure.n_classes, structure.n_nodes, structure.width, n))
        scores[:, :, : structure.k_membership] = self.patterns.membership[covariate_pattern].T
        for block, table in zip(self.blocks, self._subpattern_scores, strict=True):
            subpatterns = block.subpatterns
            target = scores[:, :, subpatterns.stack.columns]
            if table is None:
                mean = block.mean.reshape(-1, *block.axes[1:3]).transpose(1, 2, 0)
                np.subtract(subpatterns.row_statistics(rows), mean[..., None], out=target)
            else:
                index = subpatterns.index[:, rows]
                offset = np.arange(len(index))[:, None] * len(subpatterns.evidence)
                places = (index + offset).ravel()
                for t, node in np.ndindex(table.shape[:2]):  # contiguous, so that nothing is copied
                    into = target[t, node].reshape(table.shape[2], -1)
                    table[t, node].take(places, axis=1, out=into, mode="clip")
        return scores

    def posterior_mean(self, complete: Array, rows: Array | slice) -> Array:
        """The posterior mean of `complete_scores(rows)`, shape (classes, width, n)."""
        posterior = self.posterior[:, rows].reshape(*complete.shape[:2], -1)
        if self.structure.n_nodes == 1:
            return complete[:, 0] * posterior
        return np.einsum("tqwn,tqn->twn", complete, posterior)

    def row_chunks(self, extra: int = 0) -> Iterator[slice]:
        """Chunks of patterns whose scores, with `extra` more elements each, fit in memory."""
        cost = self.structure.n_components * self.structure.width + extra
        return _score_chunks(len(self.patterns), cost, _SCORE_ELEMENTS)

    def scores(self, rows: Array | slice) -> Array:
        """Each pattern's score S = sum h_t g_t, shape (natural, n)."""
        scores = self.posterior_mean(self.complete_scores(rows), rows)
        covariate_pattern = self.patterns.covariate_pattern[rows]
        centre = (
            self.class_shares[:, None, covariate_pattern]
            * self.patterns.membership[covariate_pattern].T
        )
        scores[:, : self.structure.k_membership] -= centre
        return scores.reshape(self.structure.size, -1)

    def sparse_scores(
        self, extra: int = 0, negligible: float = _CERTAIN
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Chunks of patterns (n,), the natural parameters (p,) in play, and the scores (p, n).

        Patterns go by their possible classes, so that a chunk can leave out the classes that none
        of its patterns belongs to with more than a `negligible` probability.
        """
        structure, k = self.structure, self.structure.k_membership
        possible = self.class_posterior > negligible
        places = np.arange(structure.size).reshape(structure.n_classes, -1)
        cost = structure.n_components * structure.width + extra
        for rows in _by_possible_classes(possible, cost):
            classes = np.flatnonzero(possible[:, rows].any(axis=1))
            if not self.has_plain_scores or len(classes) == structure.n_classes:
                yield rows, places.ravel(), self.scores(rows)
                continue
            covariate_pattern, posterior = (
                self.patterns.covariate_pattern[rows],
                self.posterior[:, None, rows],
            )
            design = self.patterns.membership[covariate_pattern].T
            membership = (posterior - self.class_shares[:, None, covariate_pattern]) * design
            items = self.statistics(rows)[k:] - self.centres[classes, k:, None]
            items *= posterior[classes]
            scores = np.vstack([*membership, *items])
            yield rows, np.append(places[:, :k], places[classes, k:]), scores

    @cached_property
    def has_plain_scores(self) -> bool:
        """Whether every class's complete-data score is `statistics` less its row of `centres`."""
        return self.structure.n_nodes == 1 and all(
            table is None for table in self._subpattern_scores
        )

    def statistics(self, rows: Array | slice) -> Array:
        """The membership design and the monomials of complete patterns, shape (width, n)."""
        covariate_pattern = self.patterns.covariate_pattern[rows]
        statistics = np.empty((self.structure.width, len(covariate_pattern)))
        statistics[: self.structure.k_membership] = self.patterns.membership[covariate_pattern].T
        for subpatterns in self.mixture.subpatterns:
            statistics[subpatterns.stack.columns] = subpatterns.row_statistics(rows)
        return statistics

    @cached_property
    def centres(self) -> Array:
        """Each class's means of the monomials, zero for the design: shape (classes, width)."""
        means = np.zeros(self.batch.shape[:2])
        for block in self.blocks:
            means[:, block.subpatterns.stack.columns] = block.mean.reshape(-1, len(means)).T
        return means

    def centred_products(
        self, shares: Array, t: int, s: int, negligible: float = _CERTAIN
    ) -> list[Array]:
        """Sums of g_t g_t', g_t g_s' and g_s g_s', weighted by count x `shares` (n,).

        One product of the statistics gives all three, and rows of negligible share are skipped.
        """
        width = self.structure.width
        square, total, mass = np.zeros((width, width)), np.zeros(width), 0.0
        relevant = np.flatnonzero(shares > negligible)
        for part in chunks(len(relevant), width, max(_PRODUCT_ELEMENTS, _LEAST_ROWS * width)):
            rows = relevant[part]
            root = np.sqrt(shares[rows] * self.patterns.weights[rows])
            scaled = self.statistics(rows)
            scaled -= self.centres[t][:, None]
            scaled *= root
            square += scaled @ scaled.T
            total += scaled @ root
            mass += root @ root
        shift = self.centres[t] - self.centres[s]
        mixed = square + np.outer(total, shift)
        return [square, mixed, mixed + np.outer(shift, total + mass * shift)]

    def _class_information_by_pairs(self) -> Array:
        """The fast branch: the sum over t < s of h_t h_s (g_t - g_s)(g_t - g_s)'."""
        n_classes, width = self.batch.shape[:2]
        lost = np.zeros((n_classes, width, n_classes, width))
        for t, s in combinations(range(n_classes), 2):
            shares = self.posterior[t] * self.posterior[s]
            first, mixed, second = self.centred_products(shares, t, s)
            lost[t, :, t] += first
            lost[s, :, s] += second
            lost[t, :, s], lost[s, :, t] = -mixed, -mixed.T
        return lost.reshape(self.structure.size, -1)

    @cached_property
    def class_information(self) -> Array:
        """The information lost by not knowing the component, shape (natural, natural).

        It is the posterior covariance of g: the weighted sum of (sum h_t g_t g_t') - S S'.
        """
        structure = self.structure
        n_classes, width = structure.n_classes, structure.width
        if self.has_plain_scores and len(self.patterns) * structure.size > _FEW_SCORES:
            return self._class_information_by_pairs()
        lost = np.zeros((structure.size, structure.size))
        squares = np.zeros((n_classes, width, width))
        uncertain = np.flatnonzero(self.posterior.max(axis=0) < 1 - _CERTAIN)
        cost = structure.n_components * width
        for part in _score_chunks(len(uncertain), cost, _COVARIANCE_ELEMENTS):
            rows = uncertain[part]
            scaled = self.complete_scores(rows)
            root = np.sqrt(self.posterior[:, rows]).reshape(n_classes, -1, 1, len(rows))
            scaled *= root * np.sqrt(self.patterns.weights[rows])
            for t in range(n_classes):
                flat = scaled[t].transpose(1, 0, 2).reshape(width, -1)
                squares[t] += flat @ flat.T
            scaled *= root
            mean = scaled.sum(axis=1) if structure.n_nodes > 1 else scaled
            mean = mean.reshape(structure.size, -1)
            lost -= mean @ mean.T
        classes = np.arange(n_classes)
        lost.reshape(n_classes, width, n_classes, width)[classes, :, classes] += squares
        return lost

    @cached_property
    def score_drift(self) -> Array:
        """`Blocks.score_drift` of every natural parameter, shape (natural,)."""
        drift = np.zeros(self.batch.shape[:2])
        for block, counts in zip(self.blocks, self.expectations.counts, strict=True):
            drift[:, block.subpatterns.stack.columns] = block.score_drift(counts)
        return drift.ravel()

    @cached_property
    def information(self) -> Array:
        """Minus the Hessian of the objective, by Louis's identity: shape (natural, natural).

        observed = complete-data information - lost to missing answers - lost to the unknown class
        """
        packed = self.complete_information.copy()
        packed[self.structure.packing.diagonal] -= self.score_drift
        start = (self.structure.n_classes * self.structure.k_membership) ** 2
        for block, counts in zip(self.blocks, self.expectations.counts, strict=True):
            m, d, n_blocks = block.subpatterns.stack.shape
            size = (m * d) ** 2 * n_blocks * self.structure.n_classes
            if block.subpatterns.has_partial:
                packed[start : start + size] -= block.missing_information(counts)[:, 0]
            start += size
        return self.structure.packing.add_to(-self.class_information, packed)
