"""A fast branch for terms that are the same in all classes, such as the default table's pairs.

A complete row's score in class t is then x - m_t, for the term's statistic x and its class means m.
Only m differs between the classes, so what such rows lose is m' times the class indicators' rows of
the model's own M. That needs no pass over the rows, nor over the table or the draws behind the
expected information. I12 is then a few coefficients on a basis that all candidates share.

The default table is 3 times as fast with it on 30 binary items, and 15 times on 25 of six levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._inference.information import Expected
from .._likelihood.point import Point
from .candidates import Batch
from .coefficients import Coefficients
from .fitted import FittedModel, Information
from .moments import Products, RowSums, class_means, row_sums
from .plain import BatchMoments, Efficient, ExpectedMoments, along


def has_class_means(batch: Batch, point: Point) -> bool:
    """Whether a complete row's score in class t is x - m_t."""
    structure = batch.structure
    is_simple = structure.n_nodes == 1 and not structure.has_direct_effects
    is_new = batch.d > 0 and not batch.candidates.rules
    # M's first row for each class must be that of the class's indicator.
    has_indicators = np.allclose(point.design(slice(None))[0], 1, rtol=0)
    return is_simple and is_new and batch.is_common and batch.is_observed and has_indicators


@dataclass(frozen=True)
class _OnSharedBasis(Efficient):
    """With coefficients on the natural parameters and then on the class indicators' rows of M."""

    information: Information

    @cached_property
    def variance(self) -> Array:
        return self.among - self.coefficients.quadratic(self.information.square)

    @cached_property
    def regression(self) -> Array:
        return self.coefficients.times(self.solved_basis)

    def along(self, direction: Array) -> Array:
        through_model = self.coefficients.along(direction).quadratic(self.information.square)
        return along(self.among, direction) - through_model[:, 0, 0]


class _Expected(ExpectedMoments):
    """The draws enter V through the model's own M alone."""

    def _lost_along(self, direction: Array) -> list[Array]:
        coefficients, of_sets = (
            self.efficient.coefficients.along(direction),
            self.expected.lost_in_sets,
        )
        if coefficients.columns is None:
            fitted = coefficients.times(self.information.fitted)[:, 0]
            return [((fitted @ lost) * fitted).sum(axis=1) for lost in of_sets]
        squares = (self.information.fitted @ lost @ self.information.fitted.T for lost in of_sets)
        return [coefficients.quadratic(square).ravel() for square in squares]


class ClassMeanMoments(BatchMoments):
    """A batch that `has_class_means`."""

    def __init__(self, batch: Batch, model: FittedModel) -> None:
        super().__init__(batch, model)
        self.means = class_means(batch, self.point)  # (m, atoms, classes)

    def _of_complete_rows(self) -> RowSums:
        rows = self.model.observed.complete_rows
        return row_sums(self.batch, self.point, rows, self.model.all_units, self.means)

    def _with_class_means(self, coefficients: Coefficients) -> Coefficients:
        """`coefficients` on the natural parameters, followed by the class means."""
        size, (m, _, n_classes) = coefficients.length, self.means.shape
        of_classes = self.batch.of_parameters(self.means)
        if coefficients.columns is None or 2 * coefficients.columns.shape[1] > size:
            values = np.concatenate([coefficients.dense(), of_classes], axis=2)
            return Coefficients(values, None, size + n_classes)
        columns = np.hstack([coefficients.columns, np.tile(size + np.arange(n_classes), (m, 1))])
        return Coefficients(
            np.concatenate([coefficients.values, of_classes], axis=2), columns, size + n_classes
        )

    def _efficient(
        self,
        information: Information,
        complete: tuple[Array, Coefficients],
        lost: Sequence[Products],
    ) -> Efficient:
        """`lost` is the incomplete rows' alone. The complete rows' loss follows from M."""
        among, coefficients = complete
        if lost:
            less_lost = super()._efficient(information, complete, lost)
            among, coefficients = less_lost.among, less_lost.coefficients
        means, width = self.batch.of_parameters(self.means), information.width
        of_classes = information.source.lost_by_complete[::width, ::width]
        among = among - np.tensordot(means, of_classes, axes=1) @ means.transpose(0, 2, 1)
        coefficients = self._with_class_means(coefficients)
        return _OnSharedBasis(among, coefficients, information.solved_basis, information)

    def expected(self, expected: Expected, information: Information) -> ExpectedMoments:
        complete, lost = self._expected_complete(expected), self._lost_by_incomplete_rows()
        efficient = self._efficient(information, complete, lost)
        return _Expected(self.batch, efficient, expected, information, [])
