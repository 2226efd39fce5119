"""EM for the log-likelihood plus a log f, where f is a probability in a logit of grouped rows.

Such are the transitions, and the classes of groups. The added term counts as a pseudo-observations
of those outcomes.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._latent.grouped import GroupedModel
from .._latent.interface import ClassModel
from .._likelihood.mixture import Expectations, Mixture
from .em_map import Push, Stepper
from .space import Space


@dataclass(frozen=True)
class LogitProbabilities:
    """m probabilities of some outcomes of one logit, averaged over its covariates."""

    logit: int  # its number
    copy: Array  # (m,) of the logit, such as the class of origin
    part: Array  # (m, outcomes) marks them
    weights: Array  # (m, rows of the logit's design), which sum to one

    def __len__(self) -> int:
        return len(self.copy)

    def take(self, rows: Array) -> "LogitProbabilities":
        """Some of them."""
        return LogitProbabilities(self.logit, self.copy[rows], self.part[rows], self.weights[rows])

    def with_complements(self) -> "LogitProbabilities":
        """One less each of them, and then themselves."""
        twice = self.take(np.tile(np.arange(len(self)), 2))
        return replace(twice, part=np.vstack([~self.part, self.part]))

    def cells(self, classes: ClassModel) -> Array:
        """What sums to each, at its own member of a batch: (outcomes, m, design rows)."""
        assert isinstance(classes, GroupedModel)
        shares = classes.tables[self.logit][:, self.copy, np.arange(len(self))]
        return shares * self.part.T[:, :, None] * self.weights + 1e-300

    def values(self, mixture: Mixture, natural: Array) -> Array:
        """Each one at its own column of `natural` (classes, width, m)."""
        return self.cells(mixture.classes_at(natural)).sum(axis=(0, 2))

    def stepper(self, mixture: Mixture, space: Space, strength: Array) -> Stepper:
        """The EM map that pushes each of them with its `strength` (m,)."""
        return _TiltedLogit(mixture, space, self, strength)


class _TiltedLogit(Stepper):
    def __init__(
        self, mixture: Mixture, space: Space, wanted: LogitProbabilities, strength: Array
    ) -> None:
        super().__init__(mixture, space)
        self.wanted, self.strength = wanted, strength

    def _e_step(self, natural: Array, starts: Array) -> tuple[Expectations, Push | None]:
        expectations, _ = super()._e_step(natural, starts)
        classes, wanted = expectations.at.classes, self.wanted.take(starts)
        assert isinstance(classes, GroupedModel)
        cells, strength = wanted.cells(classes), self.strength[starts]
        value = cells.sum(axis=(0, 2))
        tables = [np.zeros_like(table).transpose(3, 0, 1, 2) for table in classes.tables]
        added = cells.transpose(2, 0, 1) * strength / value
        tables[wanted.logit][:, :, wanted.copy, np.arange(len(wanted))] = added
        counts = expectations.class_counts.plus(classes.latent.counts_in(tables))
        penalty = expectations.penalty + strength * np.log(value)
        return replace(expectations, penalty=penalty, class_counts=counts), None
