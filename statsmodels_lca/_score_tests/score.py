"""Score tests and expected parameter changes, with a reason wherever there is no number."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from .._base.argument_types import Kind
from .._base.arrays import Array
from .._base.parallel import with_progress
from .._inference.expected import expected_of
from .._inference.information import FINER, Expected
from . import paper
from .candidates import Batch, Candidates, sizes_of
from .class_means import ClassMeanMoments, has_class_means
from .factored import FactoredMoments
from .fitted import FittedModel, Information
from .grouped import grouped_moments
from .misfit import bending
from .plain import BatchMoments, Efficient
from .probability_scale import curvature_correction
from .rank import Span, count_all_but_empty, judge_rank
from .rare_moves import rare_move_pvalues
from .steps import Consequences
from .support import Support
from .term_tables import TermTables
from .thin_cells import chi2_pvalues, thin_cell_pvalues
from .uninformed import inseparable_directions, uninformed_directions, without_directions

KINDS: tuple[Kind, ...] = ("L", "GS", "OBS")
_LEAST_GROUPS = 20  # beyond the parameters tested, for GS
_COARSE, _IMPRECISE = 0.03, 0.2  # relative Monte Carlo errors: to draw again, and to give up
_MOST_COEFFICIENTS = 2**21  # in a batch whose coefficients are few
_MOST_ELEMENTS = 2**22  # of a batch's atoms by parameters, or by clusters, where they are not
_MOST_ATOMS = 2048  # so that a chunk of rows by atoms stays in the processor's cache
_LIBERAL = 2.0  # times the model's variance, at which a 5% test rejects 17% of the time
_PROPORTIONS = 2  # with a smaller total the data are a population's shares, and no cell is thin

# An EPC_P this many times L's step ends so near an empty cell that a small error in it is large.
_MOSTLY_CURVATURE, _NO_STEP = 3.0, 1e-3


class Trouble(IntEnum):
    """Why a test has no number."""

    NONE = 0
    NOT_IDENTIFIED = 1
    NOT_POSITIVE = 2
    IMPRECISE = 3
    BAD_FIT = 4
    FEW_GROUPS = 5


@dataclass
class Tests:
    """The tests of m candidates with at most k parameters; the dicts are by kind."""

    size: Array  # (m,) parameters
    df: Array  # (m,) fewer where a boundary or the design removes some
    n_draws: Array  # (m,) behind L; 0 if it is exact
    error: Array  # (m,) the relative Monte Carlo error of L; NaN if exact
    never_together: Array  # (m,) whether the design of missing answers removes some
    epc_p: Array  # (m, k) on the scale of probabilities, if asked for
    is_rough: Array  # (m,) that EPC, as where its step would have left the simplex
    is_liberal: Array  # (m,) L, since the rows' scores vary far more than the model says
    statistic: dict[str, Array] = field(default_factory=dict)  # (m,)
    pvalue: dict[str, Array] = field(default_factory=dict)  # (m,)
    thin: dict[str, Array] = field(default_factory=dict)  # (m,) the p-value is not chi-square's
    epc: dict[str, Array] = field(default_factory=dict)  # (m, k), NaN beyond a candidate's size
    trouble: dict[str, Array] = field(default_factory=dict)  # (m,)

    @classmethod
    def empty(cls, size: Array, kinds: Sequence[str]) -> "Tests":
        """Tests with no numbers yet."""
        m, k = len(size), int(size.max(initial=1))
        never_together, is_rough, is_liberal = np.zeros((3, m), bool)
        n_draws, error, epc_p = np.zeros(m, int), np.full(m, np.nan), np.full((m, k), np.nan)
        tests = cls(size, size.copy(), n_draws, error, never_together, epc_p, is_rough, is_liberal)
        for kind in kinds:
            tests.statistic[kind], tests.pvalue[kind] = np.full((2, m), np.nan)
            tests.thin[kind], tests.epc[kind] = np.zeros(m, bool), np.full((m, k), np.nan)
            tests.trouble[kind] = np.full(m, Trouble.BAD_FIT)
        return tests

    def put(self, rows: Array, other: "Tests") -> None:
        """Copy `other` into `rows`."""
        k = other.epc_p.shape[1]
        self.df[rows], self.n_draws[rows], self.error[rows] = other.df, other.n_draws, other.error
        self.never_together[rows], self.epc_p[rows, :k] = other.never_together, other.epc_p
        self.is_rough[rows], self.is_liberal[rows] = other.is_rough, other.is_liberal
        for kind in self.statistic:
            self.statistic[kind][rows] = other.statistic[kind]
            self.pvalue[kind][rows], self.thin[kind][rows] = other.pvalue[kind], other.thin[kind]
            self.epc[kind][rows, :k] = other.epc[kind]
            self.trouble[kind][rows] = other.trouble[kind]


class Tester:
    """Tests at the maximum of `model`; `n_draws` and `seed` are for the expected information."""

    def __init__(
        self,
        model: FittedModel,
        weight_effect: float,
        n_draws: int | None,
        seed: int,
        precision: int = 1,
    ) -> None:
        self.model, self.curvature = model, model.curvature
        self.point, self.space = self.curvature.point, self.curvature.space
        self.weight_effect = weight_effect  # Kish's design effect of the survey weights
        self.consequences = Consequences(self.point, self.space)
        self._n_draws, self._seed, self._precision = n_draws, seed, precision

    @cached_property
    def expected(self) -> Expected:
        """The expected information, with its draws."""
        return expected_of(
            self.curvature, self.model.observed, self._n_draws, self._seed, self._precision
        )

    @property
    def finer(self) -> "Tester":
        """These tests from many more draws, if their number is open; else the same tests."""
        if self._n_draws is not None or self._precision != 1 or not self.expected.can_grow:
            return self  # if it were cached, the cycle would keep all the draws in memory
        return self._finer

    @cached_property
    def _finer(self) -> "Tester":
        return Tester(self.model, self.weight_effect, None, self._seed, FINER)

    @cached_property
    def expected_information(self) -> Information:
        """The same, inverted."""
        return self.model.information_of(self.expected)

    @cached_property
    def support(self) -> Support:
        """The patterns that the data could have shown."""
        return Support(self.curvature)

    def batches(
        self, candidates: Sequence[Candidates], is_plain: bool = False
    ) -> Iterator[BatchMoments]:
        """The candidates in batches as large as memory allows, each by the branch that suits it."""
        wholes = (Batch(self.space, self.consequences.holding(each)) for each in candidates)
        if self.point.patterns.groups is not None:
            return grouped_moments(wholes, self.model)
        return (moments for whole in wholes for moments in self._of_rows(whole, is_plain))

    def _of_rows(self, whole: Batch, is_plain: bool) -> Iterator[BatchMoments]:
        model, structure, candidates = self.model, self.point.structure, whole.candidates
        n_units = sum(units.sums.shape[0] for units in model.all_units if units.sums is not None)
        in_a_pass = int(np.clip(_MOST_ELEMENTS // max(n_units, structure.size), 16, _MOST_ATOMS))
        if is_plain or not has_class_means(whole, self.point):
            yield from (BatchMoments(batch, model) for batch in whole.split(in_a_pass))
        elif not self.point.patterns.complete:
            yield from (ClassMeanMoments(batch, model) for batch in whole.split(in_a_pass))
        else:
            width = (
                structure.n_classes * structure.block_columns.shape[1] * len(candidates.template)
            )
            for large in whole.split(
                max(_MOST_COEFFICIENTS // min(width, structure.size), in_a_pass)
            ):
                if (factored := FactoredMoments(large, model)).pays:
                    yield factored
                else:
                    yield from (ClassMeanMoments(batch, model) for batch in large.split(in_a_pass))

    def solve(
        self, candidates: Sequence[Candidates], kinds: Sequence[str], is_plain: bool = False
    ) -> Iterator["Solution"]:
        """The tests of each batch. Those that the draws leave coarse come again, from more."""
        again = []
        for moments in with_progress(self.batches(candidates, is_plain), "batches of terms"):
            solution = Solution(self, moments, kinds)
            yield solution
            tests = solution.tests
            coarse = np.flatnonzero(
                (tests.error > _COARSE) | (tests.trouble["L"] == Trouble.NOT_POSITIVE)
            )
            if len(coarse) and self.finer is not self:
                again.append(moments.batch.candidates.take(coarse))
        if again:
            yield from self.finer.solve(again, kinds, is_plain)

    def test(
        self,
        candidates: Sequence[Candidates],
        kinds: Sequence[str],
        pvalues: bool = True,
        epc_p: bool = False,
        is_plain: bool = False,
    ) -> Tests:
        """Test each candidate; with `pvalues` and `epc_p` if asked, and `is_plain` by no branch."""
        tests = Tests.empty(sizes_of(candidates), kinds)
        for solution in self.solve(candidates, kinds, is_plain):
            if pvalues:
                solution.add_pvalues()
            if epc_p:
                solution.add_epc_p()
            tests.put(solution.batch.candidates.numbers, solution.tests)
        return tests


class Solution:
    """EPC = inverse(V) s and T = s' inverse(V) s for a batch, in its identified directions.

    L is always among them: it judges identification, and gives the variance where cells are thin.
    """

    def __init__(self, tester: Tester, moments: BatchMoments, kinds: Sequence[str]) -> None:
        self.tester, self.moments, self.batch, self.kinds = tester, moments, moments.batch, kinds
        batch, self.score = moments.batch, moments.score
        self.tables = [TermTables(batch, each, tester.point) for each in batch.candidates.submodels]
        self.expected = moments.expected(tester.expected, tester.expected_information)
        self.tests = Tests.empty(np.full(batch.m, batch.k), list(dict.fromkeys(("L", *kinds))))
        self.span, self._identified = self._judge_identification()
        self.changes: dict[str, Array] = {}  # (m, k) in the batch's scale, aliased or not
        self.inverses: dict[str, Array] = {}  # (m, k, k), zero where there is no test
        self._design_ratio = np.ones(batch.m)
        for kind in self.tests.statistic:
            self._solve(kind)
        if "L" not in kinds:
            self.tests.error[:] = np.nan
        elif not (self._has_tables or self._has_few_groups):  # a table's cells fix its variance
            ratio = np.einsum("mij,mji->m", self.inverses["L"], self._variance_in_rows)
            self.tests.is_liberal = ratio > _LIBERAL * self.tests.df

    @property
    def _has_tables(self) -> bool:
        """Whether every tested parameter acts on a finite table of answers."""
        in_tables = sum(len(table.tested) for table in self.tables)
        return in_tables == self.batch.k or self.batch.structure.has_table

    @property
    def _has_few_groups(self) -> bool:
        """Whether the groups are too few for a variance to be estimated from their scores."""
        patterns = self.tester.point.patterns
        n_groups = max(patterns.unit_weights.sum(), len(patterns.unit_weights))
        return patterns.groups is not None and n_groups < _LEAST_GROUPS + self.batch.k

    @cached_property
    def _variance_in_rows(self) -> Array:
        return self.moments.generalized(False)

    def _lost_by_design(self) -> dict[int, Array]:
        """The directions (k, n) of each candidate that the missing answers leave uninformed."""
        batch, patterns = self.batch, self.tester.point.patterns
        found = [inseparable_directions(table, batch.k) for table in self.tables]
        # With few rows, any score would be a combination of the others.
        has_rows = patterns.groups is None and len(patterns) > 2 * (batch.space.n_free + batch.k)
        if has_rows and not (self._has_tables or patterns.complete):
            found = [uninformed_directions(*self.moments.in_rows())]
        return {
            candidate: np.hstack([each[candidate] for each in found if candidate in each])
            for candidate in set().union(*found)
        }

    def _judge_identification(self) -> tuple[Span, Array]:
        tester, batch, tests = self.tester, self.batch, self.tests
        if tester.support.judges_identification:
            judge = tester.support.variance(batch)
        else:
            judge = self.expected.efficient.variance.copy()
        n_lost = np.zeros(batch.m, int)
        for candidate, lost in self._lost_by_design().items():
            judge[candidate] = without_directions(judge[candidate], lost)
            n_lost[candidate] = np.linalg.matrix_rank(lost, 1e-6)
        span = judge_rank(batch, judge, self.moments.complete_variance, tester.point.patterns.total)
        rank = span.kept.sum(axis=1)
        # Only the design, a boundary or cells that are all but empty may cost degrees of freedom;
        # any other loss is aliasing.
        identified = (rank > 0) & (tester.curvature.has_boundary | (rank + n_lost >= batch.k))
        if len(short := np.flatnonzero((rank > 0) & ~identified)):
            complete = self.moments.complete_efficient_variance(short)
            n_empty = count_all_but_empty(span, short, complete, tester.point.patterns.total)
            identified[short] = rank[short] + n_lost[short] + n_empty >= batch.k
        tests.df, tests.never_together = np.where(identified, rank, batch.k), n_lost > 0
        return span, identified

    def efficient(self, kind: str) -> Efficient:
        """The regression of the candidates' scores on the model's that `kind` uses."""
        return self.expected.efficient if kind == "L" else self.moments.observed

    def _solve(self, kind: str) -> None:
        tests, score, moments = self.tests, self.score, self.moments
        variance = self._variance_in_rows if kind == "GS" else self.efficient(kind).variance
        inverse, positive = self.span.invert(variance)
        change, of_statistic = paper.expected_parameter_change(score, inverse), inverse
        if kind == "GS" and moments.model.units is not None:
            # The design bears on a dependence's significance, and not on its size.
            by_design = moments.generalized(True)
            of_statistic, also_positive = self.span.invert(by_design)
            positive &= also_positive
            self._design_ratio = np.einsum("mij,mji->m", inverse, by_design) / tests.df
        trouble = np.where(positive, Trouble.NONE, Trouble.NOT_POSITIVE)
        if kind == "L":
            direction = np.where(change.any(axis=1, keepdims=True), change, 1)
            tests.error = np.where(positive, self.expected.error_along(direction), np.nan)
            tests.error[~self._identified] = np.nan
            tests.n_draws[:] = self.tester.expected.n_draws
            trouble[tests.error > _IMPRECISE] = Trouble.IMPRECISE
        if kind == "GS" and self._has_few_groups:
            trouble[:] = Trouble.FEW_GROUPS
        trouble[~self._identified] = Trouble.NOT_IDENTIFIED
        fine = trouble == Trouble.NONE
        self.changes[kind] = np.where(fine[:, None], change, np.nan)
        self.inverses[kind] = inverse * fine[:, None, None]
        tests.statistic[kind] = np.where(fine, paper.score_statistic(score, of_statistic), np.nan)
        tests.epc[kind] = np.where(
            self.span.aliased, np.nan, self.changes[kind] / self.batch.user_scale
        )
        tests.trouble[kind] = trouble

    def add_pvalues(self) -> None:
        """Give `tests` their p-values: the chi-square's, unless cells are thin."""
        tests, m = self.tests, self.batch.m
        for kind, statistic in tests.statistic.items():
            tests.pvalue[kind] = chi2_pvalues(statistic, tests.df)
        if self.tester.point.patterns.total < _PROPORTIONS:
            return
        has_model_variance = tests.trouble["L"] == Trouble.NONE
        inverse = self.inverses["L"]
        for kind in self.kinds:  # without L's, another variance can still tell what is thin
            inverse = np.where(
                inverse.any(axis=(1, 2), keepdims=True), inverse, self.inverses[kind]
            )
        # A thin cell's own design effect rests on few respondents; that of the weights is a floor.
        effect = np.maximum(self._design_ratio, self.tester.weight_effect)
        effects = {kind: effect if kind == "GS" else np.ones(m) for kind in self.kinds}
        found = thin_cell_pvalues(
            self.tables, self.tester.support, self.score, inverse, tests.df, effects
        )
        if self.batch.candidates.latent_directions is not None and not self.tables:
            found = rare_move_pvalues(
                self.batch, self.tester.point, self.score, inverse, tests.df, effects
            )
            tests.is_rough |= any(is_thin.any() for is_thin, _ in found.values())
        for kind, (is_thin, pvalues) in found.items():
            is_thin = is_thin & (tests.trouble[kind] == Trouble.NONE)
            corrected = np.where(has_model_variance, pvalues, np.nan)
            tests.thin[kind] = is_thin
            tests.pvalue[kind] = np.where(is_thin, corrected, tests.pvalue[kind])

    def add_epc_p(self) -> None:
        """Give `tests` their `epc_p`."""
        self.tests.epc_p = np.where(self.span.aliased, np.nan, self.epc_p)

    @cached_property
    def epc_p(self) -> Array:
        """The EPC on the scale of probabilities (m, k), from L's step."""
        tester, change, efficient = self.tester, self.changes["L"], self.expected.efficient
        if tester.expected.has_sample:
            factor = bending(
                self.batch,
                tester.point,
                tester.expected.sample,
                change,
                efficient,
                self.moments.observed,
            )
            change = change / factor[:, None]
        result = change.copy()
        for table in self.tables:
            if table.is_inside_a_term:
                self.tests.is_rough[:] = True
                continue
            step = tester.consequences.step(table, efficient, change)
            correction, held_back = curvature_correction(table, step)
            result[:, table.tested] += correction
            self.tests.is_rough |= held_back
        size, first_order = (np.abs(each).max(axis=1, initial=0) for each in (result, change))
        self.tests.is_rough |= size > _MOSTLY_CURVATURE * np.maximum(first_order, _NO_STEP)
        return result / self.batch.user_scale
