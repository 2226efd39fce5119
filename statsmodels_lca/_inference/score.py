"""Score tests and expected parameter changes, with a reason wherever there is no number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property, partial

import numpy as np

from .._base.arrays import Array
from .._estimation.curvature import Curvature, invert
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .candidates import Batch, Candidate, Moments, batches
from .design import Units, Variance
from .expected import Expected, expected_data, table_rows
from .pairs import Pairs
from .rank import judge_rank, variance_floor

KINDS = ("L", "GS", "OBS")
_SMALL_TABLE = 2**14  # up to here, expected information judges identification for every kind
_IMPRECISE = 0.2  # relative Monte Carlo error


class Trouble(IntEnum):
    """Why a test has no number."""

    NONE = 0
    NOT_IDENTIFIED = 1
    NOT_POSITIVE = 2
    IMPRECISE = 3
    BAD_FIT = 4


@dataclass
class Tests:
    """The tests of m candidates with at most k parameters, for each kind."""

    size: Array  # (m,) parameters
    df: Array  # (m,) fewer where a boundary removes some
    error: Array  # (m,) the relative Monte Carlo error of L; NaN if exact
    statistic: dict[str, Array] = field(default_factory=dict)  # (m,)
    epc: dict[str, Array] = field(default_factory=dict)  # (m, k), NaN beyond a candidate's size
    trouble: dict[str, Array] = field(default_factory=dict)  # (m,)
    # One solution for the EPCs, also where a boundary leaves some undefined; only within a batch.
    change: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def empty(cls, size: Array, kinds: Sequence[str]) -> "Tests":
        """Tests with no numbers yet."""
        m, k = len(size), int(size.max(initial=1))
        return cls(
            size,
            size.copy(),
            np.full(m, np.nan),
            {kind: np.full(m, np.nan) for kind in kinds},
            {kind: np.full((m, k), np.nan) for kind in kinds},
            {kind: np.full(m, Trouble.BAD_FIT) for kind in kinds},
        )

    def put(self, rows: Array | list[int], other: "Tests") -> None:
        """Copy `other` into `rows`."""
        self.df[rows], self.error[rows] = other.df, other.error
        for kind in self.statistic:
            self.statistic[kind][rows] = other.statistic[kind]
            self.epc[kind][rows, : other.epc[kind].shape[1]] = other.epc[kind]
            self.trouble[kind][rows] = other.trouble[kind]


@dataclass
class _Moments:
    """What both branches hand to `Tester._solve`, for m candidates of k parameters."""

    score: Array  # (m, k)
    complete: Array  # (m, k, k)
    scale: Array  # (m, k)
    of_kind: dict[str, Array] = field(default_factory=dict)  # (m, k, k)
    of_design: Array | None = None  # replaces GS's in the statistic, but not in the EPC
    of_data: Array | None = None  # L's without the prior, to judge identification
    of_draws: list[Array] = field(default_factory=list)  # L's, from each set of draws


class Tester:
    """Tests at the maximum `curvature`. `expected` is called if expected information is needed."""

    def __init__(
        self, curvature: Curvature, units: Units | None, expected: Callable[[], Expected]
    ) -> None:
        self.curvature, self.point, self.space = curvature, curvature.point, curvature.space
        self.units, self._make_expected = units, expected

    @cached_property
    def expected(self) -> Expected:
        """The expected data."""
        return self._make_expected()

    @cached_property
    def observed_inverse(self) -> Array:
        """The inverse of the observed information, shape (natural, natural)."""
        return self.curvature.unwhiten_square(self.curvature.inverse.inner)

    @cached_property
    def expected_inverse(self) -> Array:
        """The inverse of the expected information, shape (natural, natural)."""
        whitened = self.curvature.whiten_square(self.expected.information)
        return self.curvature.unwhiten_square(invert(whitened).inner)

    @cached_property
    def _table_is_small(self) -> bool:
        return table_rows(self.point) <= _SMALL_TABLE

    @cached_property
    def _unpenalized(self) -> "Tester | None":
        """These tests without the prior, which would make any candidate look identified."""
        if not (self.point.mixture.prior and self._table_is_small):
            return None
        point = Point(Mixture(self.point.structure, self.point.patterns), self.point.natural)
        exact = partial(expected_data, point, 0, np.random.default_rng(0))
        return Tester(Curvature(point, self.space), None, exact)

    def _needs_expected(self, kinds: Sequence[str]) -> bool:
        return "L" in kinds or self._table_is_small

    def batches(self, candidates: Sequence[Candidate]) -> list[tuple[list[int], Batch]]:
        """Batches small enough for their sums by cluster to fit in memory."""
        n_units = 1 if self.units is None or self.units.sums is None else self.units.sums.shape[0]
        widest = max(n_units, self.point.structure.size)
        return list(batches(candidates, self.space, int(np.clip(2**23 // widest, 16, 2048))))

    def test(self, candidates: Sequence[Candidate], kinds: Sequence[str]) -> Tests:
        """Test each candidate."""
        tests = Tests.empty(np.array([c.size for c in candidates], int), kinds)
        for numbers, batch in self.batches(candidates):
            tests.put(numbers, self.test_batch(batch, kinds)[0])
        return tests

    def test_batch(self, batch: Batch, kinds: Sequence[str]) -> tuple[Tests, dict[str, Array]]:
        """Test one batch. Also returns, by kind, I12 I22^-1 of shape (m, k, natural)."""
        observed = batch.moments(self.point)
        moments = _Moments(observed.score, observed.complete, batch.scale)
        regressions = {}
        if self._unpenalized is not None:
            moments.of_data = self._unpenalized.expected_variance(batch)[0]
        if self._needs_expected(kinds):
            moments.of_kind["L"], regressions["L"], moments.of_draws = self.expected_variance(batch)
        if "GS" in kinds or "OBS" in kinds:
            regression = regressions["GS"] = regressions["OBS"] = _times(
                observed.cross, self.observed_inverse
            )
            moments.of_kind["OBS"] = observed.information - regression @ observed.cross.transpose(
                0, 2, 1
            )
        if "GS" in kinds:
            shape = observed.score.shape
            plain = Variance(Units(self.point.patterns.weights), *shape)
            design = None if self.units is None else Variance(self.units, *shape)
            for rows, candidates, model in batch.row_scores(self.point):
                residuals = candidates - _times(regression, model)
                plain.add(rows, residuals)
                if design is not None:
                    design.add(rows, residuals)
            moments.of_kind["GS"] = plain.result()
            moments.of_design = None if design is None else design.result()
        return self._solve(moments, kinds), regressions

    def expected_variance(self, batch: Batch) -> tuple[Array, Array, list[Array]]:
        """V from expected information, I12 I22^-1, and V from each set of draws if simulated."""
        points = self.expected.sets or (self.expected.point,)
        parts = [batch.moments(point, with_score=False) for point in points]
        cross = np.mean([part.cross for part in parts], axis=0)
        regression = _times(cross, self.expected_inverse)
        information = np.mean([part.information for part in parts], axis=0)
        variance = information - regression @ cross.transpose(0, 2, 1)
        if len(points) == 1:
            return variance, regression, []
        each = [_residual(*both, regression) for both in zip(parts, points, strict=True)]
        return variance, regression, each

    def test_pairs(self, first: Array, second: Array, scale: float, kinds: Sequence[str]) -> Tests:
        """Test pairs that the fast branch can; a parameter is `scale` x the dummies' product."""
        items, place = np.unique(np.append(first, second), return_inverse=True)
        pairs, m = Pairs(self.point, items), len(first)

        def pick(square: Array) -> Array:
            return square[place[:m], place[m:], None, None]

        moments = _Moments(
            pick(pairs.score())[:, 0], pick(pairs.complete(self.point)), np.full((m, 1), scale)
        )
        if (plain := self._unpenalized) is not None:
            moments.of_data = pick(pairs.variance(plain.expected.point, plain.expected_inverse)[0])
        if self._needs_expected(kinds):
            variance, regression = pairs.variance(self.expected.point, self.expected_inverse)
            moments.of_kind["L"] = pick(variance)
            if self.expected.sets:
                parts = pairs.missing_parts(self.expected.sets, regression)
                moments.of_draws = [-pick(part) for part in parts]
        if "GS" in kinds or "OBS" in kinds:
            variance, regression = pairs.variance(self.point, self.observed_inverse)
            moments.of_kind["OBS"] = pick(variance)
        if "GS" in kinds:
            moments.of_kind["GS"] = pick(pairs.generalized_variance(regression))
        return self._solve(moments, kinds)

    def _solve(self, moments: _Moments, kinds: Sequence[str]) -> Tests:
        """EPC = inverse(V) s and T = s' inverse(V) s, in the directions that are identified."""
        score, (m, k) = moments.score, moments.score.shape
        # The first of these that was computed is the most dependable judge of rank.
        judges = (moments.of_data, *map(moments.of_kind.get, KINDS))
        floor = variance_floor(moments.complete, self.point.patterns.total)
        span = judge_rank(next(judge for judge in judges if judge is not None), floor)
        # Only a boundary may cost degrees of freedom; any other lost direction is aliasing.
        identified = span.kept.any(axis=1) if self.curvature.has_boundary else span.kept.all(axis=1)
        tests = Tests.empty(np.full(m, k), kinds)
        tests.df = np.where(identified, span.kept.sum(axis=1), k)
        for kind in kinds:
            inverse, positive = span.invert(moments.of_kind[kind])
            epc = (inverse @ score[:, :, None])[:, :, 0]
            if kind == "GS" and moments.of_design is not None:
                inverse, also_positive = span.invert(moments.of_design)
                positive &= also_positive
            trouble = np.where(positive, Trouble.NONE, Trouble.NOT_POSITIVE)
            if kind == "L" and moments.of_draws:
                tests.error = simulation_error(inverse, moments.of_draws) / tests.df
                trouble[tests.error > _IMPRECISE] = Trouble.IMPRECISE
            trouble[~identified] = Trouble.NOT_IDENTIFIED
            fine = trouble == Trouble.NONE
            tests.statistic[kind] = np.where(fine, score_statistic(score, inverse), np.nan)
            tests.change[kind] = np.where(fine[:, None], epc / moments.scale, np.nan)
            tests.epc[kind] = np.where(span.aliased, np.nan, tests.change[kind])
            tests.trouble[kind] = trouble
        return tests


def score_statistic(score: Array, inverse: Array) -> Array:
    """T = s' inverse(V) s, for `score` (m, k) and `inverse` (m, k, k)."""
    return np.einsum("mi,mij,mj->m", score, inverse, score)


def simulation_error(inverse: Array, of_draws: Sequence[Array]) -> Array:
    """The standard error (m,) of trace(inverse(V) V), from the V of each set of draws."""
    traces = [np.einsum("mij,mji->m", inverse, variance) for variance in of_draws]
    return np.std(traces, axis=0, ddof=1) / np.sqrt(len(traces))


def _times(stack: Array, right: Array) -> Array:
    """(m, k, natural) @ (natural, n), as one matrix product."""
    return (stack.reshape(-1, stack.shape[2]) @ right).reshape(*stack.shape[:2], -1)


def _residual(moments: Moments, point: Point, regression: Array) -> Array:
    """The information at `point` of the candidates' scores less their `regression` on the rest."""
    mixed = regression @ moments.cross.transpose(0, 2, 1)
    fitted = _times(regression, point.information) @ regression.transpose(0, 2, 1)
    return moments.information - mixed - mixed.transpose(0, 2, 1) + fitted
