"""What every latent structure gives. The rest of the engine knows it through this alone.

The data fall into independent *units*, each of one row or several. A latent structure says how the
classes of a unit's rows are distributed. It is given each row's log density in each *component*: a
class, or a class and a node of the random effect. It never sees an answer.

Results are by row. A unit's log-likelihood and its score are the sums of its rows' parts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.patterns import Patterns


class ClassCounts(NamedTuple):
    """All that the M step of the class probabilities needs."""

    totals: Array  # (classes, k, batch) the design summed within each class
    weights: Array  # (covariate patterns, 1 or batch)

    def plus(self, other: "ClassCounts") -> "ClassCounts":
        """These and `other` together."""
        return ClassCounts(self.totals + other.totals, self.weights + other.weights)


class Posterior(NamedTuple):
    """What the answers tell of the classes of a chunk of rows."""

    weighted: Array  # (components, batch, n) P(component | the unit's answers), times the weight
    loglikes: Array  # (batch, n) each row's part of its unit's log-likelihood
    totals: Array  # (classes, k, batch) the chunk's part of `ClassCounts.totals`


class LatentStructure(ABC):
    """The classes of `patterns`, each with a random effect whose nodes have `node_weights`."""

    unit: Array | None  # (n,) the unit of each row; None if each row is one
    has_closed_form: bool  # whether `m_step` applies
    footprint: int  # roughly, the elements that one set of parameters adds to a batch's arrays

    def __init__(self, patterns: Patterns, n_classes: int, node_weights: Array) -> None:
        self.patterns, self.n_classes, self.node_weights = patterns, n_classes, node_weights

    @abstractmethod
    def chunks(self, size: int) -> Iterator[slice]:
        """All rows, about `size` at a time and in whole units."""

    @abstractmethod
    def at(self, coefficients: Array) -> "ClassModel":
        """At its own parameters, `coefficients` (classes, k, batch)."""

    @abstractmethod
    def counts(self, totals: Array, weights: Array) -> ClassCounts:
        """From the sum of all `Posterior.totals`, for rows with `weights` (1 or batch, n)."""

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
    def posterior(self, rows: slice, log_density: Array, weights: Array) -> Posterior:
        """Bayes' rule for a chunk of `rows`, with `weights` (1 or batch, n).

        `log_density` (components, batch, n) is overwritten, and its precision is kept.
        """

    @abstractmethod
    def complete_loglike(self, counts: ClassCounts) -> Array:
        """The log probability (batch,) of classes with these `counts`."""

    @abstractmethod
    def score(self, counts: ClassCounts) -> Array:
        """Its gradient, shape (classes, k, batch)."""

    @abstractmethod
    def information(self, counts: ClassCounts) -> Array:
        """Minus its Hessian, shape ((classes x k)^2, batch)."""

    # The rest is for a batch of one. If a row is in class t, its complete-data score is its
    # `design` for the coefficients of t, less its `centre` for those of every class.

    @abstractmethod
    def design(self, rows: Array | slice) -> Array:
        """The covariates x of a logit, shape (k, n)."""

    @abstractmethod
    def centre(self, rows: Array | slice) -> Array:
        """P(s | x) x for each class s of a logit, shape (classes, k, n)."""

    @abstractmethod
    def lost_between_rows(
        self, posterior: Array, scores: Callable[[slice], Array], own: Array
    ) -> Array | None:
        """The information (q, q) lost because a unit's classes go together; None if they do not.

        It is the posterior covariance of the units' complete-data scores, less that of each row's.
        `posterior` is (components, n). `scores` gives any q complete-data scores of a chunk of
        rows, (components, q, n); those numbered `own` (classes, k) are the structure's.
        """

    @abstractmethod
    def draw(self, rng: np.random.Generator, balanced: bool = False) -> Array:
        """A component (n,) for each row.

        With `balanced`, classes are spread evenly over the rows, which lowers the variance of a
        Monte Carlo sum and makes the rows dependent.
        """
