"""What every latent structure gives. The rest of the engine knows it through this alone.

The data fall into independent *units*, each of one row or several. A latent structure says how the
classes of a unit's rows are distributed. It is given each row's log density in each *component*: a
class, or a class and a *node*. A node is a value of the random effect, or a group class if that
acts on the items. It never sees an answer.

Results are by row. A unit's log-likelihood and its score are the sums of its rows' parts.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, sum_by
from .._base.class_layout import ClassLayout
from .._base.patterns import MISSING, Patterns


class ClassCounts(NamedTuple):
    """All that the M step of the class probabilities needs."""

    totals: Array  # (classes, k, batch) the design summed within each class
    weights: Array  # (rows of the logits' designs, 1 or batch)

    def plus(self, other: "ClassCounts") -> "ClassCounts":
        """These and `other` together."""
        return ClassCounts(self.totals + other.totals, self.weights + other.weights)


class Posterior(NamedTuple):
    """What the answers tell of the classes of a chunk of rows."""

    weighted: Array  # (components, batch, n) P(component | the unit's answers), times the weight
    loglikes: Array  # (batch, n) each row's part of its unit's log-likelihood
    counted: object  # the chunk's part of the `ClassCounts`, in the structure's own form


def drawn_from(shares: Array, rng: np.random.Generator) -> Array:
    """An outcome (n,) for each column of `shares` (outcomes, n)."""
    return (rng.random(shares.shape[1]) > np.cumsum(shares[:-1], axis=0)).sum(axis=0)


class LatentStructure(ABC):
    """The classes of `patterns`, each with a random effect whose nodes have `node_weights`."""

    unit: Array | None  # (n,) the unit of each row; None if each row is one

    def __init__(self, patterns: Patterns, layout: ClassLayout, node_weights: Array) -> None:
        self.patterns, self.layout, self.node_weights = patterns, layout, node_weights
        self.n_classes = layout.n_classes

    @property
    @abstractmethod
    def has_closed_form(self) -> bool:
        """Whether `m_step` applies."""

    @property
    @abstractmethod
    def footprint(self) -> int:
        """Roughly, the elements that one set of parameters adds to a batch's arrays."""

    @property
    def classified(self) -> Array:
        """The rows' weights (n,) in a count of what has a class: rows, or else whole units."""
        return self.patterns.weights

    @cached_property
    def _log_possible(self) -> Array | None:
        """Zero, or minus infinity where a row is known to be in another class: (components, n)."""
        known = self.patterns.known
        if known is None:
            return None
        classes = np.repeat(np.arange(self.n_classes), len(self.node_weights))[:, None]
        return np.where((known == MISSING) | (known == classes), 0, -np.inf).astype(np.float32)

    def restricted(self, rows: slice, log_density: Array) -> Array:
        """`log_density` (components, batch, n), without the classes that `rows` cannot be in."""
        possible = self._log_possible
        return log_density if possible is None else log_density + possible[:, None, rows]

    def by_covariates(self, shares: Array) -> Array:
        """The mean of `shares` (classes, batch, n): (classes, covariate patterns, batch)."""
        patterns = self.patterns
        weighted = (shares * patterns.weights).transpose(2, 0, 1)
        totals = sum_by(patterns.covariate_pattern, len(patterns.membership), weighted)
        mass = np.maximum(patterns.covariate_weights, 1e-300)
        return totals.swapaxes(0, 1) / mass[:, None]

    @abstractmethod
    def chunks(self, size: int) -> Iterator[slice]:
        """All rows, about `size` at a time and in whole units."""

    @abstractmethod
    def at(self, coefficients: Array) -> "ClassModel":
        """At its own parameters, `coefficients` (classes, k, batch)."""

    @abstractmethod
    def counts(self, parts: Sequence[object], weights: Array) -> ClassCounts:
        """From each chunk's `Posterior.counted`, for rows with `weights` (1 or batch, n)."""

    @abstractmethod
    def counts_of(self, observations: Array) -> ClassCounts:
        """Of pseudo-`observations` whose class is known: (classes, covariate patterns, batch)."""

    @abstractmethod
    def m_step(self, counts: ClassCounts, floor: float) -> tuple[Array, Array]:
        """The coefficients that fit `counts` with no share below `floor`, and their information.

        Both have shape (classes, k, batch).
        """


class ClassModel(ABC):
    """A latent structure at a batch of parameters."""

    @property
    @abstractmethod
    def shares(self) -> Array:
        """P(class | covariates), shape (classes, covariate patterns, batch)."""

    @abstractmethod
    def sizes(self, weights: Array | None = None) -> Array:
        """The classes' sizes (classes, batch), for rows with `weights` (batch, n) or their own."""

    @abstractmethod
    def posterior(self, rows: slice, log_density: Array, weights: Array) -> Posterior:
        """Bayes' rule for a chunk of `rows`, with `weights` (1 or batch, n).

        `log_density` (components, batch, n) is overwritten, and its precision is kept.
        """

    def pooled_posterior(self, rows: slice, log_density: Array, weights: Array) -> Posterior:
        """`posterior` for counting alone: one row may have the weight of all that are like it."""
        return self.posterior(rows, log_density, weights)

    @abstractmethod
    def complete_loglike(self, counts: ClassCounts) -> Array:
        """The log probability (batch,) of classes with these `counts`."""

    @abstractmethod
    def score(self, counts: ClassCounts) -> Array:
        """Its gradient, shape (classes, k, batch)."""

    @abstractmethod
    def information(self, counts: ClassCounts) -> Array:
        """Minus its Hessian, shape ((classes x k)^2, batch)."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, balanced: bool = False) -> Array:
        """A component (n,) for each row, from a batch of one.

        With `balanced`, independent rows get evenly spread classes, which lowers the variance
        of a Monte Carlo sum and makes the rows dependent.
        """


class RowModel(ClassModel):
    """A latent structure of independent rows, at a batch of one.

    If a row is in class t, its complete-data score is its `design` for the coefficients of t, less
    its `centre` for those of every class.
    """

    @abstractmethod
    def design(self, rows: Array | slice) -> Array:
        """The covariates x, shape (k, n)."""

    @abstractmethod
    def centre(self, rows: Array | slice) -> Array:
        """P(s | x) x for each class s, shape (classes, k, n)."""
