"""A batch's efficient score: its variance V under each kind of information, and its regression.

    L, OBS:  V = I11 - I12 inverse(I22) I21
    GS:      V = the variance of the total of e = S1 - I12 inverse(I22) S2

For a term that is the same in all classes, a complete row's score in class t is x - m_t. Only the
class means m differ between classes, so what such rows lose is m' times the class indicators' rows
of the model's own M, with no pass over them. I12 is then a few loadings on a shared basis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array, rounded
from .._estimation.curvature import Curvature
from .._inference.covariance import ModelScores, model_scores
from .._inference.design import Units
from .._inference.information import Expected, Loss, Observed, error_of_mean
from .._likelihood.point import Point
from .candidates import Batch
from .generalized import FactoredSums, design_variance
from .loadings import Loadings
from .moments import (
    Products,
    RowSums,
    class_means,
    complete_information,
    no_products,
    prior_score,
    row_sums,
    score_drift,
)

_CERTAIN = 1e-13  # a complete pattern whose class is this sure loses no information
_SAME_MASS = 1e-9  # relative: at a maximum, posterior and prior class sizes agree to rounding


@dataclass(frozen=True)
class Information:
    """One kind of information about the model's own parameters; all are (natural, natural)."""

    matrix: Array
    inverse: Array
    lost_by_complete: Array  # M
    width: int  # of a class's parameters, the first of which is its indicator

    @cached_property
    def square(self) -> Array:
        """B inverse(I22) B', where the basis B is the identity, then M's class indicators."""
        of_classes = self.lost_by_complete[:: self.width]
        mixed = of_classes @ self.inverse
        return np.block([[self.inverse, mixed.T], [mixed, mixed @ of_classes.T]])

    @property
    def regressor(self) -> Array:
        """B inverse(I22)."""
        return self.square[:, : len(self.inverse)]

    @cached_property
    def fitted(self) -> Array:
        """`regressor` with the class indicators: it gives x - e, up to the class shares."""
        fitted, size = self.regressor.copy(), len(self.inverse)
        fitted[size + np.arange(size // self.width), np.arange(0, size, self.width)] += 1
        return fitted


@dataclass(frozen=True)
class Efficient:
    """For a batch: V (m, k, k), and I12 inverse(I22) = `loadings` @ `regressor`."""

    among: Array  # (m, k, k) I11
    loadings: Loadings
    regressor: Array
    square: Callable[[], Array]  # gives the matrix between the loadings in I12 inverse(I22) I21

    @cached_property
    def variance(self) -> Array:
        """V."""
        return self.among - self.loadings.quadratic(self.square())

    def along(self, direction: Array) -> Array:
        """V along one `direction` (m, k) for each candidate, which is cheaper than all of it."""
        through_model = self.loadings.along(direction).quadratic(self.square())[:, 0, 0]
        return _along(self.among, direction) - through_model


class Model:
    """What all batches share at the maximum `curvature`."""

    def __init__(self, curvature: Curvature, units: Units | None) -> None:
        self.curvature, self.point, self.units = curvature, curvature.point, units
        self.observed = Observed(self.point)
        self.plain_units = Units(self.point.patterns.weights)

    @cached_property
    def information(self) -> Information:
        """The observed information."""
        inverse = self.curvature.unwhiten_square(self.curvature.inverse.inner)
        lost, width = self.observed.lost_by_complete, self.point.structure.width
        return Information(self.point.information, inverse, lost, width)

    def information_of(self, expected: Expected) -> Information:
        """The `expected` information."""
        matrix, inverse = expected.information, self.curvature.inverse_of(expected.information)
        return Information(matrix, inverse, expected.lost_by_complete, self.point.structure.width)

    @cached_property
    def mass(self) -> Array:
        """The weight of each component in the observed complete-data information."""
        return self.point.profile_mass()

    @cached_property
    def plain_scores(self) -> ModelScores:
        """The sums of the model's scores over respondents."""
        return model_scores(self.point, self.plain_units)

    @cached_property
    def inverse_of_squares(self) -> Array:
        """The inverse (natural, natural) of their outer product."""
        return self.curvature.inverse_of(self.plain_scores.squares)

    @cached_property
    def design_scores(self) -> ModelScores:
        """The same for the sampling design."""
        return self.plain_scores if self.units is None else model_scores(self.point, self.units)


def has_class_means(batch: Batch, point: Point) -> bool:
    """Whether a complete row's score in class t is x - m_t."""
    structure = batch.structure
    is_simple = structure.n_nodes == 1 and not structure.has_direct_effects
    is_new = batch.d > 0 and not batch.candidates.rules
    return (
        is_simple
        and is_new
        and batch.is_plain
        and batch.is_observed
        and point.patterns.has_constant
    )


class BatchMoments:
    """A batch at the model's maximum."""

    def __init__(self, batch: Batch, model: Model) -> None:
        self.batch, self.model, self.point = batch, model, model.point
        self.means = class_means(batch, self.point) if has_class_means(batch, self.point) else None
        self._complete = complete_information(batch, self.point, model.mass)

    @cached_property
    def factored(self) -> FactoredSums | None:
        """The sums that spare a pass over rows by candidates, where they apply and are cheaper."""
        batch, loadings = self.batch, self._complete[1]
        if self.means is None or not self.point.patterns.complete or batch.products[2]:
            return None
        columns = self._with_class_means(loadings, self.means).columns
        if columns is None:
            return None
        sums = FactoredSums(batch, columns, self.point)
        return sums if sums.cost < batch.m * batch.d * batch.structure.size else None

    @cached_property
    def _of_complete_rows(self) -> RowSums:
        rows = self.model.observed.complete_rows
        return row_sums(self.batch, self.point, rows, self.model.units, self.means)

    @cached_property
    def _of_incomplete_rows(self) -> RowSums:
        rows = self.model.observed.incomplete_rows
        return row_sums(self.batch, self.point, rows, self.model.units)

    @cached_property
    def _passes(self) -> list[RowSums]:
        observed = self.model.observed
        passes = [self._of_complete_rows] if len(observed.complete_rows) else []
        return passes + ([self._of_incomplete_rows] if len(observed.incomplete_rows) else [])

    @cached_property
    def score(self) -> Array:
        """The score, shape (m, k)."""
        batch, point, patterns = self.batch, self.point, self.point.patterns
        if self.factored is not None and self.means is not None:
            expected = self.means @ (point.class_posterior @ patterns.weights)
            gaps = self.factored.observed - expected
            score = batch.of_parameters(gaps[:, :, None])[:, :, 0]
        else:
            score = np.sum([sums.score for sums in self._passes], axis=0)
        score = score + prior_score(batch, point)
        if batch.candidates.rules:
            return np.append(score, point.score @ batch.directions)[None]
        return score

    @property
    def complete_variance(self) -> Array:
        """The complete-data information (m, k, k); for restrictions, its diagonal."""
        among, batch = self._complete[0], self.batch
        if not batch.candidates.rules:
            return among
        diagonal = self.point.complete_information[batch.structure.packing.diagonal]
        return np.diag(np.append(np.diag(among[0]), diagonal @ batch.directions**2))[None]

    def in_rows(self) -> tuple[Array, Array]:
        """The sums (m, k, k) of squares of the rows' scores, and of their residuals."""
        model, total = self.model, self._passes[0].outer
        for sums in self._passes[1:]:
            total = total.plus(sums.outer)
        among, cross = total.lifted(self.batch.directions, model.plain_scores.squares)
        return among, among - cross @ model.inverse_of_squares @ cross.transpose(0, 2, 1)

    def complete_efficient_variance(self, candidates: Array) -> Array:
        """V (n, k, k) for some `candidates`, if every row's class and answers were seen."""
        curvature, (among, loadings) = self.model.curvature, self._complete
        products = Products(among[candidates], loadings.take(candidates).dense())
        size, packed = self.batch.structure.size, self.point.complete_information
        information = self.batch.structure.packing.add_to(np.zeros((size, size)), packed)
        among, cross = products.lifted(self.batch.directions, information)
        whitened = curvature.whiten(cross.reshape(-1, size).T).T.reshape(*cross.shape[:2], -1)
        return among - whitened @ whitened.transpose(0, 2, 1)

    def _with_class_means(self, loadings: Loadings, means: Array) -> Loadings:
        """`loadings` on the natural parameters, followed by the class means."""
        size, (m, _, n_classes) = loadings.length, means.shape
        of_classes = self.batch.of_parameters(means)
        if loadings.columns is None or 2 * loadings.columns.shape[1] > size:
            values = np.concatenate([loadings.dense(), of_classes], axis=2)
            return Loadings(values, None, size + n_classes)
        columns = np.hstack([loadings.columns, np.tile(size + np.arange(n_classes), (m, 1))])
        return Loadings(
            np.concatenate([loadings.values, of_classes], axis=2), columns, size + n_classes
        )

    def _efficient(
        self, information: Information, complete: tuple[Array, Loadings], lost: Sequence[Products]
    ) -> Efficient:
        """V = I11 - I12 inverse(I22) I21, with I = `complete` less `lost`, and less M's part."""
        batch, (among, loadings) = self.batch, complete
        if lost or self.means is None:
            products = Products(among, loadings.dense())
            for part in lost:
                products = products.plus(part, -1)
            among, cross = products.lifted(batch.directions, information.matrix)
            loadings = Loadings(cross, None, loadings.length)
        if self.means is None:
            return Efficient(among, loadings, information.inverse, lambda: information.inverse)
        means, width = batch.of_parameters(self.means), information.width
        of_classes = information.lost_by_complete[::width, ::width]
        among = among - (means.reshape(-1, len(of_classes)) @ of_classes).reshape(
            means.shape
        ) @ means.transpose(0, 2, 1)
        loadings = self._with_class_means(loadings, self.means)
        return Efficient(among, loadings, information.regressor, lambda: information.square)

    @cached_property
    def observed(self) -> Efficient:
        """From observed information."""
        passes = [] if self.factored is not None else self._passes
        lost = [sums.lost for sums in passes if sums.lost is not None]
        if not self.batch.is_observed:
            lost.append(score_drift(self.batch, self.point))
        return self._efficient(self.model.information, self._complete, lost)

    def _lost_in(self, losses: Sequence[Loss]) -> Products:
        total = no_products(self.batch)
        for weight, point in losses:
            uncertain = np.flatnonzero(point.posterior.max(axis=0) < 1 - _CERTAIN)
            lost = row_sums(self.batch, point, uncertain).lost
            total = total if lost is None else total.plus(lost, weight)
        return total

    def expected(self, expected: Expected, information: Information) -> "ExpectedMoments":
        """From expected information."""
        complete, mass, observed_mass = self._complete, expected.mass, self.model.mass
        if not self.batch.by_profile:
            mass, observed_mass = (
                each.sum(axis=1, keepdims=True) for each in (mass, observed_mass)
            )
        if not np.allclose(mass, observed_mass, rtol=_SAME_MASS, atol=0):
            complete = complete_information(self.batch, self.point, expected.mass)
        lost, in_sets = [], []
        if len(self.model.observed.incomplete_rows) and self._of_incomplete_rows.lost is not None:
            lost.append(self._of_incomplete_rows.lost)
        if self.means is None:
            in_sets = [self._lost_in(losses) for losses in expected.sets]
            lost.append(self._lost_in(expected.exact))
            lost += [Products(*(sums / len(in_sets) for sums in each)) for each in in_sets]
        efficient = self._efficient(information, complete, lost)
        return ExpectedMoments(self, efficient, expected, information, in_sets)

    @cached_property
    def _regression(self) -> Array:
        """I12 inverse(I22) as observed, less any lifted direction: (m, k, natural)."""
        regression = self.observed.loadings.times(self.observed.regressor)
        regression[:, len(self.batch.mix) :] -= self.batch.directions.T
        return regression

    def _padded(self, parts: Sequence[Products | None]) -> Products | None:
        """The sum of `parts`, with zeros for the restrictions, whose scores are the model's."""
        present = [part for part in parts if part is not None]
        if not present:
            return None
        total = present[0] if len(present) == 1 else present[0].plus(present[1])
        return total.lifted(0 * self.batch.directions, self.model.information.matrix)

    def generalized(self, by_design: bool) -> Array:
        """The variance (m, k, k) of the total of e, over respondents or `by_design`."""
        model = self.model
        units = model.units if by_design and model.units is not None else model.plain_units
        if self.factored is not None:
            loadings, fitted = self.observed.loadings, model.information.fitted
            of_model = None if units.sums is None else model.design_scores.unit_totals
            return self.factored.variance(loadings, fitted, units, of_model)
        scores = model.design_scores if by_design else model.plain_scores
        squares = self._padded([sums.design if by_design else sums.outer for sums in self._passes])
        parts = [sums.unit_totals for sums in self._passes if sums.unit_totals is not None]
        totals = None
        if by_design and parts:
            totals = sum(parts[1:], parts[0])
            if self.batch.candidates.rules:
                totals = np.pad(totals, [(0, 0), (0, len(self.batch.candidates.rules))])
        return design_variance(squares, totals, self._regression, scores, units)


@dataclass(frozen=True)
class ExpectedMoments:
    """A batch under expected information, with what measures the error of its simulation."""

    moments: BatchMoments
    efficient: Efficient
    expected: Expected
    information: Information
    lost_in_sets: list[Products]

    def error_along(self, direction: Array) -> Array:
        """The relative Monte Carlo error (m,) of V along `direction` (m, k); NaN if it is exact."""
        expected, efficient, batch = self.expected, self.efficient, self.moments.batch
        if not expected.sets:
            return np.full(batch.m, np.nan)
        variance = _along(efficient.variance, direction)
        variance = np.where(variance > 0, variance, np.nan)
        loadings, lost = efficient.loadings.along(direction), []
        if self.moments.means is None:
            regression = loadings.times(efficient.regressor)
            for products, of_model in zip(self.lost_in_sets, expected.lost_in_sets, strict=True):
                among, cross = products.lifted(batch.directions, of_model)
                along = Products(
                    _along(among, direction)[:, None, None], direction[:, None] @ cross
                )
                lost.append(along.of_residuals(regression, of_model).ravel())
        elif loadings.columns is None:
            fitted = loadings.times(self.information.fitted)[:, 0]
            lost = [((fitted @ each) * fitted).sum(axis=1) for each in expected.lost_in_sets]
        else:
            lost = [self._lost_along(loadings, each) for each in expected.lost_in_sets]
        return error_of_mean(lost) / variance

    def _lost_along(self, loadings: Loadings, lost: Array) -> Array:
        """What the model's M, `lost`, takes from each V (m,), for one row of `loadings` each."""
        fitted = rounded(self.information.fitted, np.float32)  # an error needs few digits
        return loadings.quadratic(fitted @ rounded(lost, np.float32) @ fitted.T).ravel()


def _along(squares: Array, direction: Array) -> Array:
    return np.einsum("mi,mij,mj->m", direction, squares, direction)
