"""Independent rows: each row is a unit, whose class follows a multinomial logit."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .._base.arrays import Array, Precision, chunks, sum_by
from .._base.class_layout import ClassLayout
from .._base.patterns import Patterns
from . import logit
from .interface import ClassCounts, LatentStructure, Posterior, RowModel

_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples, modulo one, spread most evenly
_LEAST_LOG_JOINT = -50  # in single precision; subnormal numbers would slow every later product


class IndependentRows(LatentStructure):
    """P(y | x) = sum over classes t of P(t | x) f(y | t, x), for each row by itself."""

    unit = None

    def __init__(self, patterns: Patterns, layout: ClassLayout, node_weights: Array) -> None:
        super().__init__(patterns, layout, node_weights)
        self._designs: dict[Precision, Array] = {}

    @property
    def has_closed_form(self) -> bool:
        return len(self.patterns.membership) == 1

    @property
    def footprint(self) -> int:
        return len(self.patterns.membership)

    def design(self, dtype: Precision) -> Array:
        """Each row's covariates, shape (k, n)."""
        if dtype not in self._designs:
            by_pattern = self.patterns.membership.T.astype(dtype)
            self._designs[dtype] = by_pattern.take(self.patterns.covariate_pattern, axis=1)
        return self._designs[dtype]

    def chunks(self, size: int) -> Iterator[slice]:
        return chunks(len(self.patterns), 1, size)

    def at(self, coefficients: Array) -> "IndependentClassModel":
        return IndependentClassModel(self, coefficients)

    def counts(self, parts: Sequence[object], weights: Array) -> ClassCounts:
        patterns, totals = self.patterns, np.add.reduce(np.array(parts), dtype=float)
        by_pattern = sum_by(patterns.covariate_pattern, len(patterns.membership), weights.T)
        return ClassCounts(totals, by_pattern)

    def counts_of(self, observations: Array) -> ClassCounts:
        return ClassCounts(self.patterns.membership.T @ observations, observations.sum(axis=0))

    def m_step(self, counts: ClassCounts, floor: float) -> tuple[Array, Array]:
        """log(n_t / n_0). The class sizes n_t stand for the diagonal of its information."""
        constant = self.patterns.membership[0, 0]
        sizes = np.maximum(counts.totals / constant, floor * self.patterns.total)
        return np.log(sizes / sizes[0]) / constant, sizes


class IndependentClassModel(RowModel):
    """The `latent` structure at `coefficients` (classes, k, batch)."""

    def __init__(self, latent: IndependentRows, coefficients: Array) -> None:
        self.latent, self.patterns, self.coefficients = latent, latent.patterns, coefficients

    @cached_property
    def shares(self) -> Array:
        return logit.class_probabilities(self.patterns.membership, self.coefficients)

    def sizes(self, weights: Array | None = None) -> Array:
        mass = self.patterns.mass_of(weights)
        return (self.shares * mass).sum(axis=1) / mass.sum(axis=0)

    @cached_property
    def _log_norm(self) -> Array:
        return logit.log_normalizers(self.patterns.membership, self.coefficients)

    def posterior(self, rows: slice, log_density: Array, weights: Array) -> Posterior:
        """h_t = P(t | x) f(y | t, x) / P(y | x)."""
        latent, dtype = self.latent, log_density.dtype.type
        design, joint = latent.design(dtype)[:, rows], latent.restricted(rows, log_density)
        by_class = joint.reshape(latent.n_classes, -1, *joint.shape[1:])  # a view, with the nodes
        log_shares, log_norm = self._log_shares(rows, design)
        by_class += log_shares
        total, log_total = _exponentiate(joint)
        joint *= np.divide(weights.astype(dtype, copy=False), total, out=total)

        totals = (joint.reshape(-1, joint.shape[2]) @ design.T).reshape(*by_class.shape[:3], -1)
        return Posterior(joint, log_total - log_norm, np.add.reduce(totals, 1).swapaxes(1, 2))

    def _log_shares(self, rows: slice, design: Array) -> tuple[Array, Array]:
        """log P(class, node | x): logits (classes, nodes, batch, n), less a constant (batch, n)."""
        log_norm = self._log_norm
        if log_norm.shape[1] == 1:  # without covariates, the first row stands for all
            design = design[:, :1]
        else:
            log_norm = log_norm[:, self.patterns.covariate_pattern[rows]]
        logits = (self.coefficients.swapaxes(1, 2).astype(design.dtype) @ design)[:, None]
        if len(self.latent.node_weights) > 1:
            logits = logits + np.log(self.latent.node_weights).astype(design.dtype)[:, None, None]
        return logits, log_norm

    def complete_loglike(self, counts: ClassCounts) -> Array:
        linear = (self.coefficients * counts.totals).sum(axis=(0, 1))
        return linear - (self._log_norm * counts.weights.T).sum(axis=1)

    def score(self, counts: ClassCounts) -> Array:
        design = self.patterns.membership
        return counts.totals - logit.expected_totals(design, self.coefficients, counts.weights)

    def information(self, counts: ClassCounts) -> Array:
        return logit.information(self.patterns.membership, self.coefficients, counts.weights)

    def design(self, rows: Array | slice) -> Array:
        return self.latent.design(np.float64)[:, rows]

    def centre(self, rows: Array | slice) -> Array:
        shares = self.shares[:, self.patterns.covariate_pattern[rows], 0]
        return shares[:, None] * self.design(rows)

    def draw(self, rng: np.random.Generator, balanced: bool = False) -> Array:
        n, node_weights = len(self.patterns), self.latent.node_weights
        uniform = (rng.random() + _GOLDEN * np.arange(n)) % 1 if balanced else rng.random(n)
        classes = np.zeros(n, np.intp)
        for edge in np.cumsum(self.shares[:-1, :, 0], axis=0):
            classes += uniform > edge[self.patterns.covariate_pattern]
        if len(node_weights) == 1:
            return classes
        return classes * len(node_weights) + rng.choice(len(node_weights), n, p=node_weights)


def _exponentiate(logs: Array) -> tuple[Array, Array]:
    """Overwrite `logs` (components, batch, n) with exp(a - max a), which cannot overflow.

    Returns their sum, and log sum exp(a): both (batch, n).
    """
    log_total = np.maximum.reduce(logs)
    logs -= log_total
    if logs.dtype == np.float32:
        # NumPy vectorizes the maximum with a row, and not with a scalar.
        np.maximum(logs, np.full(logs.shape[2], _LEAST_LOG_JOINT, np.float32), out=logs)
    np.exp(logs, out=logs)
    total = np.add.reduce(logs)
    log_total += np.log(total)
    return total, log_total
