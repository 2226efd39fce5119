"""The plain computation: the sums over rows that `paper.py` needs, for any candidate.

Each information matrix is the complete-data information less what is lost to unknown classes and to
missing answers (Louis's identity). One pass over the rows gives that loss, the score and D.
`class_means.py` and `factored.py` are faster branches for tables of many terms, and are tested
against this.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._inference.information import Expected, Loss, error_of_mean
from .._likelihood.lost import uncertain_rows
from . import paper
from .candidates import Batch
from .coefficients import Coefficients
from .fitted import FittedModel, Information
from .moments import (
    Products,
    RowSums,
    complete_information,
    no_products,
    prior_score,
    row_sums,
    score_drift,
)

_SAME_MASS = 1e-9  # relative: at a maximum, posterior and prior class sizes agree to rounding


@dataclass(frozen=True)
class Efficient:
    """One kind of information about m candidates.

    B = I12 inverse(I22) is `coefficients` @ `solved_basis`. Here those are I12 and inverse(I22)
    themselves; `class_means.py` factors B differently.
    """

    among: Array  # (m, k, k) I11
    coefficients: Coefficients
    solved_basis: Array

    @cached_property
    def variance(self) -> Array:
        """V, shape (m, k, k)."""
        return paper.variance_from_information(
            self.among, self.coefficients.values, self.solved_basis
        )

    @cached_property
    def regression(self) -> Array:
        """I12 inverse(I22), shape (m, k, natural)."""
        return paper.regression(self.coefficients.values, self.solved_basis)

    def along(self, direction: Array) -> Array:
        """V along one `direction` (m, k) for each candidate."""
        return along(self.variance, direction)


def along(squares: Array, direction: Array) -> Array:
    """The quadratic forms (m,) of `squares` (m, k, k) in `direction` (m, k)."""
    return np.einsum("mi,mij,mj->m", direction, squares, direction)


def _total(parts: Sequence[Products]) -> Products:
    return Products(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


class BatchMoments:
    """A batch of candidates at the model's maximum."""

    def __init__(self, batch: Batch, model: FittedModel) -> None:
        self.batch, self.model, self.point = batch, model, model.point
        self._complete = complete_information(batch, self.point, model.mass)

    # The pass over the rows

    def _of_complete_rows(self) -> RowSums:
        return row_sums(
            self.batch, self.point, self.model.observed.complete_rows, self.model.all_units
        )

    @cached_property
    def _of_incomplete_rows(self) -> list[RowSums]:
        """Their sums, in a list that is empty if there are no such rows."""
        rows = self.model.observed.incomplete_rows
        return [row_sums(self.batch, self.point, rows, self.model.all_units)] if len(rows) else []

    @cached_property
    def _passes(self) -> list[RowSums]:
        complete = [self._of_complete_rows()] if len(self.model.observed.complete_rows) else []
        return complete + self._of_incomplete_rows

    def _score_of_rows(self) -> Array:
        return np.sum([sums.score for sums in self._passes], axis=0)

    def _lost_by_rows(self) -> list[Products]:
        return [sums.lost for sums in self._passes if sums.lost is not None]

    @cached_property
    def score(self) -> Array:
        """s1, shape (m, k)."""
        score = self._score_of_rows() + prior_score(self.batch, self.point)
        if self.batch.directions.size:
            return np.append(score, self.point.score @ self.batch.directions)[None]
        return score

    # L and OBS

    def _efficient(
        self,
        information: Information,
        complete: tuple[Array, Coefficients],
        lost: Sequence[Products],
    ) -> Efficient:
        """I11 and I12, as the `complete`-data information less what is `lost`."""
        products = Products(complete[0], complete[1].dense())
        for part in lost:
            products = products.plus(part, -1)
        I11, I12 = products.lifted(self.batch.directions, information.matrix)
        return Efficient(I11, Coefficients(I12, None, I12.shape[2]), information.inverse)

    @cached_property
    def observed(self) -> Efficient:
        """From observed information."""
        drift = [] if self.batch.is_observed else [score_drift(self.batch, self.point)]
        lost = self._lost_by_rows() + drift
        return self._efficient(self.model.information, self._complete, lost)

    def _lost_in(self, losses: Sequence[Loss]) -> Products:
        total = no_products(self.batch)
        for weight, point in losses:
            lost = row_sums(self.batch, point, uncertain_rows(point)).lost
            total = total if lost is None else total.plus(lost, weight)
        return total

    def _expected_complete(self, expected: Expected) -> tuple[Array, Coefficients]:
        """The complete-data information at the model's class sizes, and not the posterior's.

        The two are usually equal at a maximum, and then it is not computed again.
        """
        masses = [expected.mass, self.model.mass]
        if not self.batch.by_covariates:
            masses = [each.sum(axis=1, keepdims=True) for each in masses]
        if np.allclose(masses[0], masses[1], rtol=_SAME_MASS, atol=0):
            return self._complete
        return complete_information(self.batch, self.point, expected.mass)

    def _lost_by_incomplete_rows(self) -> list[Products]:
        return [sums.lost for sums in self._of_incomplete_rows if sums.lost is not None]

    def expected(self, expected: Expected, information: Information) -> "ExpectedMoments":
        """From expected information; `_inference/information.py` has its formula."""
        in_sets = [self._lost_in(losses) for losses in expected.sets]
        lost = [*self._lost_by_incomplete_rows(), self._lost_in(expected.exact)]
        lost += [Products(*(sums / len(in_sets) for sums in each)) for each in in_sets]
        efficient = self._efficient(information, self._expected_complete(expected), lost)
        return ExpectedMoments(self.batch, efficient, expected, information, in_sets)

    # GS

    def generalized(self, by_design: bool) -> Array:
        """V of GS (m, k, k), for the model's independent units or `by_design`."""
        model, directions, B = self.model, self.batch.directions, self.observed.regression
        which = -1 if by_design else 0
        units, of_model = model.all_units[which], model.scores_in(which)
        sums = [each.of_units[which] for each in self._passes]
        variance = np.zeros((self.batch.m, self.batch.k, self.batch.k))
        if squares := [each.squares for each in sums if each.squares is not None]:
            D11, D12 = _total(squares).lifted(directions, of_model.squares)
            variance += paper.generalized_variance(D11, D12, of_model.squares, B)
        if units.factors is not None:  # the efficient scores' totals in clusters and strata
            of_new = sum(each.totals for each in sums if each.totals is not None)
            S1 = np.hstack([of_new, of_model.unit_totals @ directions]).T
            absorbed = np.tensordot(B, of_model.unit_totals.T, axes=1)
            efficient = S1.reshape(absorbed.shape) - absorbed
            variance += (efficient * units.factors) @ efficient.transpose(0, 2, 1)
        return variance

    # For judging which directions are identified

    @property
    def complete_variance(self) -> Array:
        """The complete-data information (m, k, k); for restrictions, its diagonal."""
        among, batch = self._complete[0], self.batch
        if not batch.directions.size:
            return among
        diagonal = self.point.complete_information[batch.structure.packing.diagonal]
        return np.diag(np.append(np.diag(among[0]), diagonal @ batch.directions**2))[None]

    def in_rows(self) -> tuple[Array, Array]:
        """The sums (m, k, k) of squares of the rows' scores, and of their residuals."""
        model, outer = self.model, _total([sums.outer for sums in self._passes])
        D11, D12 = outer.lifted(self.batch.directions, model.scores_in(0).squares)
        return D11, paper.variance_from_information(D11, D12, model.inverse_of_squares)

    def complete_efficient_variance(self, candidates: Array) -> Array:
        """V (n, k, k) for some `candidates`, if every row's class and answers were seen."""
        curvature, (among, coefficients) = self.model.curvature, self._complete
        products = Products(among[candidates], coefficients.take(candidates).dense())
        size, packed = self.batch.structure.size, self.point.complete_information
        information = self.batch.structure.packing.add_to(np.zeros((size, size)), packed)
        among, cross = products.lifted(self.batch.directions, information)
        whitened = curvature.whiten(cross.reshape(-1, size).T).T.reshape(*cross.shape[:2], -1)
        return among - whitened @ whitened.transpose(0, 2, 1)


@dataclass(frozen=True)
class ExpectedMoments:
    """A batch under expected information, with what measures the error of its simulation."""

    batch: Batch
    efficient: Efficient
    expected: Expected
    information: Information
    lost_in_sets: list[Products]

    def error_along(self, direction: Array) -> Array:
        """The relative Monte Carlo error (m,) of V along `direction` (m, k); NaN if it is exact."""
        if not self.expected.n_draws:
            return np.full(self.batch.m, np.nan)
        variance = along(self.efficient.variance, direction)
        return error_of_mean(self._lost_along(direction)) / np.where(variance > 0, variance, np.nan)

    def _lost_along(self, direction: Array) -> list[Array]:
        """What each set of draws takes from V along `direction`, shape (m,) each."""
        row, lost = direction[:, None], []
        B = row @ self.efficient.regression
        for products, of_model in zip(self.lost_in_sets, self.expected.lost_in_sets, strict=True):
            among, cross = products.lifted(self.batch.directions, of_model)
            of_row = along(among, direction)[:, None, None]
            lost.append(paper.generalized_variance(of_row, row @ cross, of_model, B).ravel())
        return lost
