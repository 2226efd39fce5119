"""EM for the log-likelihood plus a log f, where f is a probability of moving between classes.

The added term counts as a pseudo-observations of those moves.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._latent.chain import ChainModel
from .._latent.interface import ClassModel
from .._likelihood.mixture import Expectations, Mixture
from .em_map import Push, Stepper
from .space import Space


@dataclass(frozen=True)
class MoveProbabilities:
    """m probabilities of moving from one class into some others, averaged over covariates."""

    origin: Array  # (m,)
    part: Array  # (m, classes) marks the destinations
    weights: Array  # (m, rows of the transitions' design), which sum to one

    def __len__(self) -> int:
        return len(self.origin)

    def take(self, rows: Array) -> "MoveProbabilities":
        """Some of them."""
        return MoveProbabilities(self.origin[rows], self.part[rows], self.weights[rows])

    def with_complements(self) -> "MoveProbabilities":
        """One less each of them, and then themselves."""
        part = np.vstack([~self.part, self.part])
        return MoveProbabilities(np.tile(self.origin, 2), part, np.tile(self.weights, (2, 1)))

    def cells(self, classes: ClassModel) -> Array:
        """What sums to each, at its own member of a batch: (destinations, m, design rows)."""
        assert isinstance(classes, ChainModel)
        steps = classes.tables[1][:, self.origin, np.arange(len(self))]
        return steps * self.part.T[:, :, None] * self.weights + 1e-300

    def values(self, mixture: Mixture, natural: Array) -> Array:
        """Each one at its own column of `natural` (classes, width, m)."""
        return self.cells(mixture.classes_at(natural)).sum(axis=(0, 2))

    def stepper(self, mixture: Mixture, space: Space, strength: Array) -> Stepper:
        """The EM map that pushes each of them with its `strength` (m,)."""
        return _TiltedMoves(mixture, space, self, strength)


class _TiltedMoves(Stepper):
    def __init__(
        self, mixture: Mixture, space: Space, wanted: MoveProbabilities, strength: Array
    ) -> None:
        super().__init__(mixture, space)
        self.wanted, self.strength = wanted, strength

    def _e_step(self, natural: Array, starts: Array) -> tuple[Expectations, Push | None]:
        expectations, _ = super()._e_step(natural, starts)
        classes, wanted = expectations.at.classes, self.wanted.take(starts)
        assert isinstance(classes, ChainModel)
        cells, strength = wanted.cells(classes), self.strength[starts]
        value = cells.sum(axis=(0, 2))
        first, steps = (np.zeros_like(table).transpose(3, 0, 1, 2) for table in classes.tables)
        steps[:, :, wanted.origin, np.arange(len(wanted))] = (
            cells.transpose(2, 0, 1) * strength / value
        )
        counts = expectations.class_counts.plus(classes.latent.counts_in([first, steps]))
        penalty = expectations.penalty + strength * np.log(value)
        return replace(expectations, penalty=penalty, class_counts=counts), None
