"""The one E step: the mixture on a set of patterns, for a batch of parameter values at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, chunks, sum_by
from .._base.patterns import MISSING, Patterns
from . import membership
from .blocks import Blocks, Contexts
from .structure import Structure

_CACHE_ELEMENTS = 2**17  # a chunk of posteriors this size stays in the processor's cache
_KEPT_DESIGN = 2**26  # a larger design is converted to floating point chunk by chunk


@dataclass(frozen=True)
class Expectations:
    """What an E step finds, for each of a batch of natural parameters."""

    natural: Array  # (classes, width, batch)
    loglike: Array  # (batch,)
    penalty: Array  # (batch,) the log of the prior
    blocks: list[Blocks]
    counts: list[Array]  # for each group, the expected counts of its contexts, (K, X)
    class_totals: Array  # (classes, k, batch) of the membership design, with the prior's share
    profile_weights: Array  # (profiles, 1 or batch), with the prior's share


class Mixture:
    """The likelihood of `patterns`, with a prior worth `prior` observations.

    The prior is the complete-data likelihood of pseudo-observations: equal shares in every class,
    with the sample's covariates, whose answers are independent with the sample's margins.
    """

    def __init__(self, structure: Structure, patterns: Patterns, prior: float = 0.0) -> None:
        self.structure, self.patterns, self.prior = structure, patterns, prior
        self.contexts = [Contexts(g, patterns, structure.nodes) for g in structure.groups]
        self._log_node_weights = np.log(structure.node_weights)[:, None]
        # The design has a row of ones, the membership design, and an indicator for every context
        # but the first of each enumerated block. Other blocks are looked up by row instead.
        self._design_rows: dict[int, slice] = {}
        self._depth = self._fixed_rows = 1 + structure.k_membership * (not self._one_profile)
        for number, contexts in enumerate(self.contexts):
            if contexts.group.enumerated:
                size = (len(contexts.evidence) - 1) * len(contexts.index)
                self._design_rows[number] = slice(self._depth, self._depth + size)
                self._depth += size
        self._designs: dict[Any, Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers rebuild the caches, which are larger than the data.
        return Mixture, (self.structure, self.patterns, self.prior)

    @property
    def _one_profile(self) -> bool:
        return self.patterns.membership.size == 1

    @cached_property
    def margins(self) -> Array:
        """The sample's share of each item's levels, shape (items, most levels)."""
        return self.patterns.margins(self.structure.n_levels)

    @cached_property
    def cost(self) -> int:
        """Roughly, the operations in one E step for one set of parameters."""
        return len(self.patterns) * self.structure.n_components * (self._depth + 30)

    @cached_property
    def footprint(self) -> int:
        """Roughly, the elements that one set of parameters adds to a batch's arrays."""
        per_context = sum(
            len(c.index) * c.group.shape[0] * (len(c.evidence) - c.n_complete + 2 * c.n_strata)
            + len(c.index) * len(c.evidence)
            for c in self.contexts
        )
        return per_context * self.structure.n_components + self.structure.packing.length

    def _design(self, rows: slice, dtype: Any) -> Array:
        if self._depth * len(self.patterns) > _KEPT_DESIGN:
            return self._build_design(rows, dtype)
        if dtype not in self._designs:
            self._designs[dtype] = self._build_design(slice(0, len(self.patterns)), dtype)
        return self._designs[dtype][:, rows]

    def _build_design(self, rows: slice, dtype: Any) -> Array:
        design = np.empty((self._depth, rows.stop - rows.start), dtype)
        design[0] = 1
        if not self._one_profile:
            design[1 : self._fixed_rows] = self.patterns.membership[self.patterns.profile[rows]].T
        for number, place in self._design_rows.items():
            contexts = self.contexts[number]
            later = np.arange(1, len(contexts.evidence), dtype=contexts.index.dtype)
            design[place] = (contexts.index[:, rows] == later[:, None, None]).reshape(
                -1, design.shape[1]
            )
        return design

    def blocks_at(self, natural: Array) -> list[Blocks]:
        """Each group of blocks at `natural` (classes, width, batch)."""
        return [Blocks(contexts, natural) for contexts in self.contexts]

    def sweep(
        self, natural: Array, blocks: list[Blocks], dtype: Any = np.float64
    ) -> Iterator[tuple[slice, Array, Array, Array, Array]]:
        """Visit the patterns in chunks.

        Yields the rows; their design; the joint probabilities (components, batch, n), scaled so
        that the largest is one; their sums (batch, n); and the rows' log-likelihoods (batch, n),
        short of the membership normalizer.
        """
        structure, batch = self.structure, natural.shape[2]
        size = structure.n_components * batch
        coefficients = np.empty((self._depth, size))
        linear = natural[:, : structure.k_membership].transpose(1, 0, 2)[:, :, None]
        first = coefficients[: self._fixed_rows].reshape(-1, len(natural), structure.n_nodes, batch)
        first[0] = self._log_node_weights
        if self._one_profile:
            first[0] += linear[0] * self.patterns.membership[0, 0]
        else:
            first[1:] = linear
        looked_up = []
        for number, block in enumerate(blocks):
            log_probability = block.log_probability()
            if number in self._design_rows:
                coefficients[0] += log_probability[0].reshape(-1, size).sum(axis=0)
                contrasts = log_probability[1:] - log_probability[0]
                coefficients[self._design_rows[number]] = contrasts.reshape(-1, size)
            else:
                looked_up.append((log_probability.T.astype(dtype), block.contexts.index[0]))
        left = coefficients.T.astype(dtype)
        for rows in chunks(
            len(self.patterns), min(max(size, self._depth // 2), 512), _CACHE_ELEMENTS
        ):
            design = self._design(rows, dtype)
            joint = left @ design
            for table, index in looked_up:
                joint += table.take(index[rows], axis=1)
            joint = joint.reshape(structure.n_components, batch, -1)
            top = joint.max(axis=0)
            joint -= top
            if dtype == np.float32:  # subnormal numbers would slow every later product
                np.maximum(joint, -50, out=joint)
            np.exp(joint, out=joint)
            total = joint.sum(axis=0)
            top += np.log(total)
            yield rows, design, joint, total, top

    def row_loglikes(self, natural: Array) -> Array:
        """Each pattern's log probability, shape (batch, n)."""
        blocks = self.blocks_at(natural)
        coefficients = natural[:, : self.structure.k_membership]
        _, log_norm = membership.class_probabilities(self.patterns.membership, coefficients)
        joint = np.hstack([values for *_, values in self.sweep(natural, blocks)])
        return joint - log_norm[self.patterns.profile].T

    def e_step(
        self,
        natural: Array,
        weights: Array | None = None,
        dtype: Any = np.float64,
        counts_too: bool = True,
        blocks: list[Blocks] | None = None,
    ) -> Expectations:
        """The expected counts at `natural` (classes, width, batch).

        `weights` (batch, n) gives each member of the batch its own counts of the patterns. Without
        `counts_too`, only the log-likelihood and the penalty are meaningful. A caller that has
        `blocks_at(natural)` passes them as `blocks`.
        """
        structure, patterns, batch = self.structure, self.patterns, natural.shape[2]
        blocks = blocks or self.blocks_at(natural)
        size = structure.n_components * batch
        totals, loglike = np.zeros((size, self._depth)), np.zeros(batch)
        counts = {
            number: np.zeros((len(contexts.evidence), size))
            for number, contexts in enumerate(self.contexts)
            if number not in self._design_rows
        }
        for rows, design, joint, total, row_loglike in self.sweep(natural, blocks, dtype):
            if weights is None:
                own = patterns.weights[rows]
                loglike += np.einsum("sn,n->s", row_loglike, own)
            else:
                own = weights[:, rows]
                loglike += np.einsum("sn,sn->s", row_loglike, own)
            if not counts_too:
                continue
            joint *= np.divide(own.astype(dtype, copy=False), total, out=total)
            posterior = joint.reshape(size, -1)
            totals += posterior @ design.T
            for number, count in counts.items():
                seen, place = np.unique(self.contexts[number].index[0, rows], return_inverse=True)
                count[seen] += sum_by(place, len(seen), posterior.T)
        totals = totals.T
        for number, own_rows in self._design_rows.items():
            n_later = len(self.contexts[number].evidence) - 1
            count = np.empty((n_later + 1, len(self.contexts[number].index), size))
            count[1:] = totals[own_rows].reshape(n_later, -1, size)
            count[0] = np.maximum(totals[0] - count[1:].sum(axis=0), 0)
            counts[number] = count.reshape(n_later + 1, -1)
        linear = totals[: self._fixed_rows].reshape(-1, len(natural), structure.n_nodes, batch)
        linear = linear.sum(axis=2).transpose(1, 0, 2)
        class_totals = linear * patterns.membership[0, 0] if self._one_profile else linear[:, 1:]
        profile_weights = patterns.profile_weights[:, None]
        if weights is not None:
            profile_weights = sum_by(patterns.profile, len(patterns.membership), weights.T)
        coefficients = natural[:, : structure.k_membership]
        loglike -= membership.log_normalizer(patterns.membership, coefficients, profile_weights)
        penalty = np.zeros(batch)
        if self.prior:
            pseudo = self.prior * patterns.profile_weights[:, None] / patterns.total
            pseudo_totals = patterns.membership.T @ pseudo / structure.n_classes
            class_totals, profile_weights = class_totals + pseudo_totals, profile_weights + pseudo
            penalty += (coefficients * pseudo_totals).sum(axis=(0, 1))
            penalty -= membership.log_normalizer(patterns.membership, coefficients, pseudo)
            for block in blocks:
                mass, means = self.pseudo_data(block)
                value = mass * ((block.eta * means).sum(axis=0) - block.log_norm)
                penalty += value.reshape(-1, batch).sum(axis=0)
        ordered = [counts[number] for number in range(len(blocks))]
        return Expectations(
            natural, loglike, penalty, blocks, ordered, class_totals, profile_weights
        )

    def pseudo_data(self, block: Blocks) -> tuple[Array, Array]:
        """The prior's mass (strata, X) and its statistics' means (monomials, 1, X) for a group."""
        contexts, structure = block.contexts, self.structure
        share = sum_by(contexts.row_stratum, contexts.n_strata, self.patterns.weights)
        share = share * self.prior / (self.patterns.total * structure.n_classes)
        mass = np.multiply.outer(share, np.ones(block.axes) * structure.node_weights[:, None])
        levels = block.graph.monomials[:, None]
        means = np.where(levels == MISSING, 1, self.margins[contexts.group.items, levels]).prod(2)
        repeats = block.eta.shape[2] // means.shape[1]
        return mass.reshape(len(mass), -1), np.repeat(means, repeats, axis=1)[:, None]

    def derivatives(self, found: Expectations) -> tuple[Array, Array]:
        """The score (natural, batch) and the packed complete-data information, with the prior's."""
        structure, natural = self.structure, found.natural
        score = np.empty_like(natural)
        k = structure.k_membership
        expected, information = membership.moments(
            self.patterns.membership, natural[:, :k], found.profile_weights
        )
        score[:, :k] = found.class_totals - expected
        packed = [information]
        for block, counts in zip(found.blocks, found.counts, strict=True):
            totals, mass = block.residual_totals(counts), block.mass(counts)
            if self.prior:
                pseudo_mass, means = self.pseudo_data(block)
                totals, mass = totals + pseudo_mass * (means - block.mean), mass + pseudo_mass
            score[:, block.contexts.group.columns] = block.to_columns(totals)
            packed.append(block.information(mass))
        packed.append(np.zeros((1, natural.shape[2])))
        return score.reshape(structure.size, -1), np.concatenate(packed)
