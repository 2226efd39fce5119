"""Several samples whose rows differ in their answers alone, in one E step."""

import sys
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.patterns import Patterns
from .._items.densities import Items
from .._items.structure import Structure
from .mixture import Mixture


class Samples(Mixture):
    """The likelihoods of `n_samples` samples, whose rows stand end to end in `all_rows`.

    They share their covariates, weights and missing answers, and so one latent structure. A batch
    gives them turns: member m belongs to sample m mod `n_samples`. It is never taken in parts.
    """

    def __init__(
        self, structure: Structure, all_rows: Patterns, n_samples: int, prior: float = 0.0
    ) -> None:
        self.all_rows, self.n_samples = all_rows, n_samples
        super().__init__(structure, self.rows_of(0), prior)
        self.largest_batch = sys.maxsize

    def rows_of(self, sample: int) -> Patterns:
        """One sample."""
        n_rows = len(self.all_rows) // self.n_samples
        return self.all_rows.take(slice(sample * n_rows, (sample + 1) * n_rows))

    def take(self, samples: Array) -> "Samples":
        """Some of them."""
        rows = np.arange(len(self.all_rows)).reshape(self.n_samples, -1)[samples].ravel()
        return Samples(self.structure, self.all_rows.take(rows), len(samples), self.prior)

    @cached_property
    def items(self) -> Items:
        return Items(self.structure, self.all_rows, self.n_samples)

    @cached_property
    def margins(self) -> Array:
        return self.structure.margins(self.all_rows)

    def _row_constants(self, batch: int) -> Array:
        return np.tile(self.items.row_constant, (batch // self.n_samples, 1))
