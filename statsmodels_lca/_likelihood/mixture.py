"""The one E step: the mixture on a set of patterns, for a batch of parameter values at once."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._base.arrays import Array, chunks, sum_by
from .._base.patterns import MISSING, Patterns
from . import membership
from .blocks import Blocks, Subpatterns
from .structure import Structure

Precision: TypeAlias = type[np.float32] | type[np.float64]
_Chunk: TypeAlias = tuple[slice, Array, Array, Array, Array]  # see `Mixture.sweep`

_CACHE_ELEMENTS = 2**17  # a chunk of posteriors this size stays in the processor's cache
_MOST_ROW_COST = 512  # elements charged to a row; more would leave chunks too thin for BLAS
_KEPT_DESIGN = 2**26  # a larger design is converted to floating point chunk by chunk
_BATCH_ELEMENTS = 2**23  # bounds the memory of one E step; a larger batch is taken in parts
_EXP_COST = 30  # an exponential and its normalizing, in multiplications
_LEAST_LOG_JOINT = -50  # in single precision; subnormal numbers would slow every later product


@dataclass(frozen=True)
class Expectations:
    """What an E step finds, for each of a batch of natural parameters."""

    natural: Array  # (classes, width, batch)
    loglike: Array  # (batch,)
    penalty: Array  # (batch,) the log of the prior
    blocks: list[Blocks]
    counts: list[Array]  # for each stack, the expected counts of its subpatterns, (K, X)
    class_totals: Array  # (classes, k, batch) of the membership design, with the prior's share
    covariate_weights: Array  # (covariate patterns, 1 or batch), with the prior's share


def _log_sum_exp(joint: Array) -> tuple[Array, Array]:
    """log sum exp(a) = max(a) + log sum exp(a - max(a)), over the components.

    Overwrites the logs in `joint` (components, batch, n) with exp(a - max(a)). Returns the sum of
    those, and the log of the whole sum, both (batch, n).
    """
    log_total = np.maximum.reduce(joint)
    joint -= log_total
    if joint.dtype == np.float32:
        # NumPy vectorizes the maximum with a row, and not with a scalar.
        np.maximum(joint, np.full(joint.shape[2], _LEAST_LOG_JOINT, np.float32), out=joint)
    np.exp(joint, out=joint)
    total = np.add.reduce(joint)
    log_total += np.log(total)
    return total, log_total


class Mixture:
    """The likelihood of `patterns`, with a prior worth `prior` observations.

    The prior is the complete-data likelihood of pseudo-observations: equal shares in every class,
    with the sample's covariates, whose answers are independent with the sample's margins.
    """

    def __init__(self, structure: Structure, patterns: Patterns, prior: float = 0.0) -> None:
        self.structure, self.patterns, self.prior = structure, patterns, prior
        self.subpatterns = [stack.on(patterns, structure.nodes) for stack in structure.stacks]
        self._log_node_weights = np.log(structure.node_weights)[:, None]
        # The design has a row of ones, the membership design, and the rows of any stack whose log
        # density is linear in some. Other stacks are looked up by row instead.
        self._design_rows: dict[int, slice] = {}
        self._depth = self._fixed_rows = 1 + structure.k_membership * (not self._has_no_covariates)
        for number, subpatterns in enumerate(self.subpatterns):
            if subpatterns.design_size:
                self._design_rows[number] = slice(
                    self._depth, self._depth + subpatterns.design_size
                )
                self._depth += subpatterns.design_size
        self._designs: dict[Precision, Array] = {}

    def __reduce__(self) -> tuple[type["Mixture"], tuple[Structure, Patterns, float]]:
        # Workers rebuild the caches, which are larger than the data.
        return Mixture, (self.structure, self.patterns, self.prior)

    @property
    def _has_no_covariates(self) -> bool:
        return self.patterns.membership.size == 1

    @cached_property
    def margins(self) -> Array:
        """The sample's mean of each item's features, shape (items, most levels)."""
        return self.structure.margins(self.patterns)

    @cached_property
    def cost(self) -> int:
        """Roughly, the operations in one E step for one set of parameters."""
        return len(self.patterns) * self.structure.n_components * (self._depth + _EXP_COST)

    @cached_property
    def footprint(self) -> int:
        """Roughly, the elements that one set of parameters adds to a batch's arrays."""
        per_subpattern = sum(subpatterns.footprint for subpatterns in self.subpatterns)
        return per_subpattern * self.structure.n_components + self.structure.packing.length

    @cached_property
    def _log_possible(self) -> Array | None:
        """Zero, or minus infinity where a row is known to be in another class: (components, n)."""
        known, structure = self.patterns.known, self.structure
        if known is None:
            return None
        classes = np.arange(structure.n_components)[:, None] // structure.n_nodes
        return np.where((known == MISSING) | (known == classes), 0, -np.inf).astype(np.float32)

    @cached_property
    def _row_constant(self) -> Array | None:
        constants = [
            each.row_constant for each in self.subpatterns if each.row_constant is not None
        ]
        return np.sum(constants, axis=0) if constants else None

    @cached_property
    def offset(self) -> float:
        """The size of what no parameter moves; a large count's log density nearly cancels it."""
        constant = self._row_constant
        return 0.0 if constant is None else float(np.abs(constant) @ self.patterns.weights)

    @cached_property
    def _bounded(self) -> list[Subpatterns]:
        structure, by_covariates = self.structure, self.structure.has_direct_effects
        bounded = (stack for stack in structure.stacks if stack.is_bounded)
        return [stack.on(self.patterns.blank(by_covariates), structure.nodes) for stack in bounded]

    @cached_property
    def is_bounded(self) -> bool:
        """Whether some values of the parameters give no distribution."""
        return bool(self._bounded)

    def is_valid(self, natural: Array) -> Array:
        """Whether each of `natural` (natural, batch) gives one: shape (batch,)."""
        valid = np.ones(natural.shape[1], bool)
        for subpatterns in self._bounded:
            log_norm = subpatterns.at(self.structure.shaped(natural)).log_norm
            valid &= np.isfinite(log_norm).reshape(-1, len(valid)).all(axis=0)
        return valid

    @cached_property
    def largest_batch(self) -> int:
        """The most sets of parameters that one E step may take."""
        return max(_BATCH_ELEMENTS // self.footprint, 1)

    def batch_parts(self, batch: int) -> Iterator[slice]:
        """Slices of a batch of parameters, each small enough for one E step."""
        return chunks(batch, 1, self.largest_batch)

    def _design(self, rows: slice, dtype: Precision) -> Array:
        """The design of the patterns `rows`, shape (depth, n)."""
        if self._depth * len(self.patterns) > _KEPT_DESIGN:
            return self._build_design(rows, dtype)
        if dtype not in self._designs:
            self._designs[dtype] = self._build_design(slice(0, len(self.patterns)), dtype)
        return self._designs[dtype][:, rows]

    def _build_design(self, rows: slice, dtype: Precision) -> Array:
        design = np.empty((self._depth, rows.stop - rows.start), dtype)
        design[0] = 1
        if not self._has_no_covariates:
            design[1 : self._fixed_rows] = self.patterns.membership[
                self.patterns.covariate_pattern[rows]
            ].T
        for number, place in self._design_rows.items():
            design[place] = self.subpatterns[number].design(rows)
        return design

    def blocks_at(self, natural: Array) -> list[Blocks]:
        """Each stack of blocks at `natural` (classes, width, batch)."""
        return [subpatterns.at(natural) for subpatterns in self.subpatterns]

    def _log_joint_coefficients(
        self, natural: Array, blocks: list[Blocks], dtype: Precision
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        """The terms of log P(y, component | x), short of the membership normalizer.

            log joint = coefficients @ design + sum over other blocks of table[:, subpattern]

        Returns the coefficients (components x batch, depth) and, for each block outside the
        design, its table (components x batch, K) with each pattern's subpattern (n,).
        """
        structure, batch = self.structure, natural.shape[2]
        size = structure.n_components * batch
        coefficients = np.empty((self._depth, size))
        linear = natural[:, : structure.k_membership].transpose(1, 0, 2)[:, :, None]
        fixed = coefficients[: self._fixed_rows].reshape(-1, len(natural), structure.n_nodes, batch)
        fixed[0] = self._log_node_weights
        if self._has_no_covariates:
            fixed[0] += linear[0] * self.patterns.membership[0, 0]
        else:
            fixed[1:] = linear
        looked_up = []
        for number, block in enumerate(blocks):
            if number in self._design_rows:
                constant, coefficients[self._design_rows[number]] = block.design_coefficients()
                coefficients[0] += constant
            else:
                looked_up.append(
                    (block.log_probability().T.astype(dtype), block.subpatterns.index[0])
                )
        return coefficients.T.astype(dtype), looked_up

    def sweep(
        self, natural: Array, blocks: list[Blocks], dtype: Precision = np.float64
    ) -> Iterator[_Chunk]:
        """P(y | x) = sum over components of P(component | x) P(y | component, x), chunk by chunk.

        A row whose class is known has that class's components alone.
        Yields the rows; their design (depth, n); the joint probabilities (components, batch, n),
        scaled so that the largest is one; their sums (batch, n); and the rows' log-likelihoods
        (batch, n), short of the membership normalizer.
        """
        coefficients, looked_up = self._log_joint_coefficients(natural, blocks, dtype)
        row_cost = min(max(len(coefficients), self._depth // 2), _MOST_ROW_COST)
        for rows in chunks(len(self.patterns), row_cost, _CACHE_ELEMENTS):
            design = self._design(rows, dtype)
            joint = coefficients @ design
            for table, subpattern in looked_up:
                joint += table.take(subpattern[rows], axis=1)
            joint = joint.reshape(self.structure.n_components, natural.shape[2], -1)
            if self._log_possible is not None:
                joint += self._log_possible[:, None, rows]
            total, row_loglike = _log_sum_exp(joint)
            if self._row_constant is not None:
                row_loglike = row_loglike + self._row_constant[rows]
            yield rows, design, joint, total, row_loglike

    def row_loglikes(self, natural: Array) -> Array:
        """Each pattern's log probability, shape (batch, n)."""
        blocks = self.blocks_at(natural)
        coefficients = natural[:, : self.structure.k_membership]
        _, log_norm = membership.class_probabilities(self.patterns.membership, coefficients)
        joint = np.hstack([values for *_, values in self.sweep(natural, blocks)])
        return joint - log_norm[self.patterns.covariate_pattern].T

    def e_step(
        self,
        natural: Array,
        weights: Array | None = None,
        dtype: Precision = np.float64,
        counts_too: bool = True,
        blocks: list[Blocks] | None = None,
        kept: list[tuple[Array, Array]] | None = None,
    ) -> Expectations:
        """The expected counts at `natural` (classes, width, batch).

        `weights` (batch, n) gives each member of the batch its own counts of the patterns. Without
        `counts_too`, only the log-likelihood and the penalty are meaningful. A caller that has
        `blocks_at(natural)` passes them as `blocks`. If the patterns make one chunk, their
        posteriors and log-likelihoods, as in `sweep`, are appended to `kept`.
        """
        blocks = blocks or self.blocks_at(natural)
        swept: Iterable[_Chunk] = self.sweep(natural, blocks, dtype)
        if kept is not None:
            swept = self._keeping(swept, kept)
        loglike, design_totals, looked_up = self._posterior_sums(
            swept, natural.shape[2], weights, counts_too
        )
        counts = [
            looked_up[number] if number in looked_up else self._listed_counts(number, design_totals)
            for number in range(len(blocks))
        ]
        class_totals = self._class_totals(design_totals)
        covariate_weights = self._covariate_weights(weights)
        coefficients = natural[:, : self.structure.k_membership]
        loglike -= membership.log_normalizer(
            self.patterns.membership, coefficients, covariate_weights
        )
        penalty = np.zeros(natural.shape[2])
        if self.prior:
            pseudo_weights, pseudo_totals = self._pseudo_membership
            class_totals = class_totals + pseudo_totals
            covariate_weights = covariate_weights + pseudo_weights
            penalty = self._log_prior(coefficients, blocks)
        return Expectations(
            natural, loglike, penalty, blocks, counts, class_totals, covariate_weights
        )

    def _keeping(
        self, swept: Iterable[_Chunk], kept: list[tuple[Array, Array]]
    ) -> Iterator[_Chunk]:
        for chunk in swept:
            *_, joint, total, row_loglike = chunk
            if joint.shape[2] == len(self.patterns):
                kept.append((joint / total, row_loglike))
            yield chunk

    def _posterior_sums(
        self, swept: Iterable[_Chunk], batch: int, weights: Array | None, counts_too: bool
    ) -> tuple[Array, Array, dict[int, Array]]:
        """Sums over the patterns, with their weights w and posteriors h_t = P(y, t | x) / P(y | x).

        Returns the sum of w log P(y | x), short of the membership normalizer, (batch,); the sum of
        w h_t times the design, (depth, components x batch); and, by the number of each stack
        outside the design, the sum of w h_t in each subpattern, (K, components x batch).
        """
        size = self.structure.n_components * batch
        loglike, design_totals = np.zeros(batch), np.zeros((self._depth, size))
        looked_up = {
            number: np.zeros((len(subpatterns.evidence), size))
            for number, subpatterns in enumerate(self.subpatterns)
            if number not in self._design_rows
        }
        for rows, design, joint, total, row_loglike in swept:
            if weights is None:
                row_weights = self.patterns.weights[rows]
                loglike += np.einsum("sn,n->s", row_loglike, row_weights)
            else:
                row_weights = weights[:, rows]
                loglike += np.einsum("sn,sn->s", row_loglike, row_weights)
            if not counts_too:
                continue
            joint *= np.divide(row_weights.astype(total.dtype, copy=False), total, out=total)
            weighted_posterior = joint.reshape(size, -1)
            if size > 2 * self._depth:  # BLAS is quicker with the taller factor first
                design_totals += (weighted_posterior @ design.T).T
            else:
                design_totals += design @ weighted_posterior.T
            for number, counts in looked_up.items():
                seen, adder = self.subpatterns[number].adder(rows)
                counts[seen] += adder @ weighted_posterior.T
        return loglike, design_totals, looked_up

    def _listed_counts(self, number: int, design_totals: Array) -> Array:
        """The expected counts of the stack `number`, which is in the design."""
        totals = design_totals[self._design_rows[number]]
        return self.subpatterns[number].counts_in(totals, design_totals[0])

    def _class_totals(self, design_totals: Array) -> Array:
        """The sum of w h_t x, for the membership design x: shape (classes, k, batch)."""
        structure = self.structure
        shape = (self._fixed_rows, structure.n_classes, structure.n_nodes, -1)
        by_node = design_totals[: self._fixed_rows].reshape(shape)
        totals = (by_node.sum(axis=2) if structure.n_nodes > 1 else by_node[:, :, 0]).swapaxes(0, 1)
        return totals * self.patterns.membership[0, 0] if self._has_no_covariates else totals[:, 1:]

    def _covariate_weights(self, weights: Array | None) -> Array:
        """`weights` (batch, n), or else the patterns', summed by covariate pattern."""
        patterns = self.patterns
        if weights is None:
            return patterns.covariate_weights[:, None]
        return sum_by(patterns.covariate_pattern, len(patterns.membership), weights.T)

    @cached_property
    def pseudo_margins(self) -> Array:
        """`margins` among the answers that each class can give: (items, most levels, classes)."""
        margins = np.repeat(self.margins[:, :, None], self.structure.n_classes, axis=2)
        for item, t, level in self.structure.impossible:
            margins[item, level, t] = 0
            margins[item, :, t] /= margins[item, :, t].sum() or 1
        return margins

    @cached_property
    def _pseudo_membership(self) -> tuple[Array, Array]:
        """The prior's weights (covariate patterns, 1), and a class's design totals (k, 1)."""
        patterns = self.patterns
        weights = self.prior * patterns.covariate_weights[:, None] / patterns.total
        return weights, patterns.membership.T @ weights / self.structure.n_classes

    def _log_prior(self, coefficients: Array, blocks: list[Blocks]) -> Array:
        """The pseudo-observations' sum of log P(t | x) + eta_t(y, x) - log Z_t(x): shape (batch,).

        `coefficients` (classes, k, batch) are those of class membership.
        """
        batch = coefficients.shape[2]
        weights, totals = self._pseudo_membership
        log_prior = np.zeros(batch)
        log_prior += (coefficients * totals).sum(axis=(0, 1))
        log_prior -= membership.log_normalizer(self.patterns.membership, coefficients, weights)
        for block in blocks:
            mass, means = self.pseudo_data(block)
            loglike = mass * ((block.eta * means).sum(axis=0) - block.log_norm)
            log_prior += loglike.reshape(-1, batch).sum(axis=0)
        return log_prior

    def pseudo_data(self, block: Blocks) -> tuple[Array, Array]:
        """A stack's prior mass (settings, X) and its statistics' means (monomials, 1, X)."""
        subpatterns, structure = block.subpatterns, self.structure
        share = sum_by(subpatterns.row_setting, subpatterns.n_settings, self.patterns.weights)
        share = share * self.prior / (self.patterns.total * structure.n_classes)
        mass = np.multiply.outer(share, np.ones(block.axes) * structure.node_weights[:, None])
        levels = subpatterns.stack.monomials[:, None]
        of_items = self.pseudo_margins[subpatterns.stack.items, levels]
        means = np.where((levels == MISSING)[..., None], 1, of_items).prod(axis=2)
        means = means.reshape(len(means), -1)  # (monomials, blocks x classes)
        repeats = block.eta.shape[2] // means.shape[1]
        return mass.reshape(len(mass), -1), np.repeat(means, repeats, axis=1)[:, None]

    def derivatives(
        self, expectations: Expectations, skipped: Container[int] = ()
    ) -> tuple[Array, Array]:
        """The score (natural, batch) and the packed complete-data information, with the prior's.

        The score is the weighted sum over patterns of S = sum h_t g_t. Both are left at zero for
        the stacks whose numbers are `skipped`, and for membership if -1 is.
        """
        structure, natural = self.structure, expectations.natural
        score = np.zeros_like(natural)
        k = structure.k_membership
        batch = natural.shape[2]
        packed = [np.zeros(((structure.n_classes * k) ** 2, batch))]
        if -1 not in skipped:
            expected, packed[0] = membership.moments(
                self.patterns.membership, natural[:, :k], expectations.covariate_weights
            )
            score[:, :k] = expectations.class_totals - expected
        for number, block in enumerate(expectations.blocks):
            if number in skipped:
                monomials, regressors, n_blocks = block.subpatterns.stack.shape
                length = (monomials * regressors) ** 2 * n_blocks * structure.n_classes
                packed.append(np.zeros((length, batch)))
                continue
            counts = expectations.counts[number]
            totals, mass = block.residual_totals(counts), block.mass(counts)
            if self.prior:
                pseudo_mass, means = self.pseudo_data(block)
                totals, mass = totals + pseudo_mass * (means - block.mean), mass + pseudo_mass
            score[:, block.subpatterns.stack.columns] = block.to_columns(totals)
            packed.append(block.information(mass))
        packed.append(np.zeros((1, natural.shape[2])))
        return score.reshape(structure.size, -1), np.concatenate(packed)
