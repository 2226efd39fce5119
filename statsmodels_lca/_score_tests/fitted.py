"""What the tests of all candidates share: the fitted model's own information and scores."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._estimation.curvature import Curvature
from .._inference.covariance import ModelScores, model_scores
from .._inference.design import Units, independent_units
from .._inference.information import Expected, Observed


@dataclass(frozen=True)
class Information:
    """One kind of information about the model's own parameters; all are (natural, natural)."""

    matrix: Array  # I22
    inverse: Array
    # The rest serves `class_means.py` alone.
    source: Observed | Expected  # of M, what complete rows lose by not showing their class
    width: int  # of a class's parameters, the first of which is its indicator

    @cached_property
    def square(self) -> Array:
        """A inverse(I22) A', where the basis A is the identity, then M's class indicators."""
        of_classes = self.source.lost_by_complete[:: self.width]
        mixed = of_classes @ self.inverse
        return np.block([[self.inverse, mixed.T], [mixed, mixed @ of_classes.T]])

    @property
    def solved_basis(self) -> Array:
        """A inverse(I22)."""
        return self.square[:, : len(self.inverse)]

    @cached_property
    def fitted(self) -> Array:
        """`solved_basis` with the class indicators: it gives x - e, up to the class shares."""
        fitted, size = self.solved_basis.copy(), len(self.inverse)
        fitted[size + np.arange(size // self.width), np.arange(0, size, self.width)] += 1
        return fitted


class FittedModel:
    """What all batches share at the maximum `curvature`."""

    def __init__(self, curvature: Curvature, units: Units | None) -> None:
        self.curvature, self.point, self.units = curvature, curvature.point, units
        self.observed = Observed(self.point)
        # The model's own independent units, and then those of any sampling design.
        self.all_units = [independent_units(self.point.mixture.latent), *filter(None, [units])]
        self._scores: dict[int, ModelScores] = {}

    @cached_property
    def information(self) -> Information:
        """The observed information."""
        inverse = self.curvature.unwhiten_square(self.curvature.inverse.inner)
        return Information(
            self.point.information, inverse, self.observed, self.point.structure.width
        )

    def information_of(self, expected: Expected) -> Information:
        """The `expected` information."""
        matrix, inverse = expected.information, self.curvature.inverse_of(expected.information)
        return Information(matrix, inverse, expected, self.point.structure.width)

    @cached_property
    def mass(self) -> Array:
        """The weight of each component in the observed complete-data information."""
        return self.point.covariate_mass()

    def scores_in(self, which: int) -> ModelScores:
        """The sums of the model's scores in `all_units`[which]."""
        which %= len(self.all_units)
        if which not in self._scores:
            self._scores[which] = model_scores(self.point, self.all_units[which])
        return self._scores[which]

    @cached_property
    def inverse_of_squares(self) -> Array:
        """The inverse (natural, natural) of the outer product of the rows' scores."""
        return self.curvature.inverse_of(self.scores_in(0).squares)
