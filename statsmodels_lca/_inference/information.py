"""Observed and expected information, each as complete-data information less what is lost.

The expected information is that which is consistent when answers are missing at random:

    I = N E[S S'] - sum over incomplete rows of Var(S(y) | the row's answers),

where S(y) is the score of a complete pattern. With C the complete-data information, M what complete
patterns lose by not showing their class, and L what the incomplete rows lose in all, that is

    I = C(model) - M(the model's table) + M(the incomplete rows, completed) - L.

Only M needs the table of all patterns, and only M is ever simulated.

Rows whose class is known lose nothing to it. The M of the other complete rows is then estimated in
two ways, which both hold if rows are verified by their answers: as above, with the known rows
completed and stripped of their class too; and as observed. The first gets the share u of rows that
are not known, so that I is the usual one at u = 1 and the complete-data information at u = 0.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._base.parallel import with_progress
from .._base.patterns import MISSING, Patterns
from .._estimation.curvature import Curvature
from .._estimation.geometry import invert
from .._likelihood import sampling
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point

SETS = 6  # independent sets of draws, whose spread gives the precision
_PILOT_DRAWS = 3_000
_MOST_DRAWS, _MOST_DRAWS_WITH_NODES = 300_000, 30_000  # a random effect makes each far dearer
_SAMPLE = 2_048  # patterns behind a correction that is itself small
_LEAST_DOUBT = 0.01  # about a pattern's class, so that the clear ones are among those too
_PROBES = 48  # parameters whose variances measure the simulation's error
# The relative errors to reach in the median and in the worst of those. A pair's test is typically
# several times more precise.
_TYPICAL_ERROR, _WORST_ERROR = 0.0125, 0.2
_MOST_FOR_WORST = (
    12  # times the pilot's draws; a parameter near a boundary would ask for any number
)
ROUGH = 0  # the `precision` for tests that only rank their terms
FINER = 20  # the `precision` for standard errors, and for tests that the first draws leave coarse

Loss = tuple[float, Point]  # a weight, and complete patterns whose M it multiplies


class TableSample(NamedTuple):
    """Complete patterns that stand for the model's table."""

    point: Point
    unsure: Array  # (n,) each one's chance not to have been taken, and so its share in the error
    unknown_share: float  # of the data's rows, whose class is not known


def table_rows(point: Point) -> float:
    """The patterns that are possible, given the sample's covariates and missing answers."""
    patterns = point.patterns
    if patterns.groups is not None:  # the answers of a whole group are countless
        return math.inf
    is_plain = patterns.complete and patterns.known is None
    subtables = complete_subtables(patterns) if is_plain else patterns.subtables()[0]
    return sampling.table_size(subtables, point.structure.table_sizes(subtables))


def has_exact_information(point: Point) -> bool:
    """Whether the table of complete patterns is small enough to be summed without draws."""
    if point.patterns.groups is not None:
        return False
    subtables = complete_subtables(point.patterns)
    n_levels = point.structure.table_sizes(subtables)
    return sampling.table_size(subtables, n_levels) <= limits.EXACT_ROWS


def most_draws(point: Point) -> int:
    """The most that are taken unasked."""
    return _MOST_DRAWS if point.structure.n_nodes == 1 else _MOST_DRAWS_WITH_NODES


def complete_subtables(patterns: Patterns) -> Patterns:
    """A row for each covariate pattern that has respondents, with nothing missing."""
    blank = patterns.blank(True)
    subtables = replace(blank, codes=np.broadcast_to(np.int8(0), blank.codes.shape))
    return subtables if blank.weights.all() else subtables.take(np.flatnonzero(blank.weights))


def _lost_in_all(losses: tuple[Loss, ...], size: int) -> Array:
    if len(losses) == 1 and losses[0][0] == 1:
        return losses[0][1].class_information
    total = np.zeros((size, size))
    for weight, point in losses:
        total += weight * point.class_information
    return total


def error_of_mean(estimates: list[Array]) -> Array:
    """The standard error of the mean of `estimates`; a lone one stands for its own error."""
    if len(estimates) == 1:
        return np.abs(estimates[0])
    return np.std(estimates, axis=0, ddof=1) / math.sqrt(len(estimates))


class Observed:
    """The data at `point`, as their complete and their incomplete rows."""

    def __init__(self, point: Point) -> None:
        self.point = point
        has_gap = (point.patterns.codes == MISSING).any(axis=0)
        self.complete_rows, self.incomplete_rows = np.flatnonzero(~has_gap), np.flatnonzero(has_gap)
        known = point.patterns.known
        is_known = np.zeros(len(has_gap), bool) if known is None else known != MISSING
        self.unknown_share = 1 - float(np.average(is_known, weights=point.patterns.weights))
        self.unusual_rows = np.flatnonzero(has_gap | is_known)

    @cached_property
    def losses(self) -> tuple[Loss, ...]:
        """The complete rows, if there are any."""
        point = self.point
        if not len(self.incomplete_rows):
            return ((1.0, point),)
        if not len(self.complete_rows):
            return ()
        complete = Mixture(point.structure, point.patterns.take(self.complete_rows))
        return ((1.0, Point(complete, point.natural)),)

    @cached_property
    def as_they_are(self) -> tuple[Loss, ...]:
        """The complete rows, as far as known classes put their M into the expected information."""
        if self.unknown_share == 1:
            return ()
        losses, point = [(1 - self.unknown_share, rows) for _, rows in self.losses], self.point
        known = np.intersect1d(self.complete_rows, self.unusual_rows)
        if point.structure.n_nodes > 1 and len(known):  # these still lose their random effect
            mixture = Mixture(point.structure, point.patterns.take(known))
            losses.append((self.unknown_share, Point(mixture, point.natural)))
        return tuple(losses)

    @cached_property
    def lost_by_complete(self) -> Array:
        """M of the complete rows, shape (natural, natural)."""
        return _lost_in_all(self.losses, self.point.structure.size)

    @cached_property
    def lost_by_incomplete(self) -> Array:
        """L, shape (natural, natural)."""
        point = self.point
        lost = point.structure.packing.add_to(-point.information, point.complete_information)
        return lost - np.diag(point.score_drift) - self.lost_by_complete


@dataclass(frozen=True)
class Expected:
    """The expected information at the parameters of `observed`."""

    curvature: Curvature
    observed: Observed
    exact: tuple[Loss, ...]
    sets: tuple[tuple[Loss, ...], ...] = ()  # each estimates the part that is not exact

    @property
    def n_draws(self) -> int:
        """The number of simulated patterns; 0 if all is exact."""
        return sum(len(point.patterns) for losses in self.sets for _, point in losses)

    @property
    def can_grow(self) -> bool:
        """Whether it is simulated, and the most draws taken unasked would halve its error."""
        return 0 < self.n_draws < most_draws(self.observed.point) / 4

    @property
    def loses_nothing(self) -> bool:
        """Whether every class is known, or so clear that one set of draws was enough."""
        return len(self.sets) == 1 or not self.observed.unknown_share

    @property
    def has_sample(self) -> bool:
        """Whether observed and expected information differ by what a `sample` can show."""
        return not self.loses_nothing

    @cached_property
    def sample(self) -> TableSample:
        """A few complete patterns that stand for the model's table."""
        losses = (*self.exact, *(self.sets[0] if self.sets else ()))
        table = next(
            point for weight, point in losses if weight > 0 and point.patterns.known is None
        )
        patterns, chance = _thinned(table, _SAMPLE)
        is_exact = any(table is point for _, point in self.exact)
        point = Point(Mixture(table.structure, patterns), table.natural)
        return TableSample(point, 1 - chance * is_exact, self.observed.unknown_share)

    @cached_property
    def _model(self) -> Point:
        point = self.observed.point
        mixture = Mixture(point.structure, complete_subtables(point.patterns), point.mixture.prior)
        return Point(mixture, point.natural, expected=True)

    @property
    def mass(self) -> Array:
        """The weight of each component in C, shape (components, covariate patterns)."""
        return self._model.covariate_mass()

    @cached_property
    def lost_in_sets(self) -> list[Array]:
        """The simulated part of the M's from each set of draws, (natural, natural) each."""
        size = self.observed.point.structure.size
        return [_lost_in_all(losses, size) for losses in with_progress(self.sets, "draws")]

    @cached_property
    def lost_by_complete(self) -> Array:
        """M of the model's table, less that of the completed rows."""
        if self.sets and self.loses_nothing:
            return self.lost_in_sets[0]
        exact = _lost_in_all(self.exact, self.observed.point.structure.size)
        return exact + sum(self.lost_in_sets) / max(len(self.sets), 1)

    @cached_property
    def information(self) -> Array:
        """The information, shape (natural, natural)."""
        total = -self.lost_by_complete
        if len(self.observed.incomplete_rows):
            total -= self.observed.lost_by_incomplete
        return self._model.structure.packing.add_to(total, self._model.complete_information)

    def errors_along(self, directions: Array, information: Array) -> Array:
        """The relative Monte Carlo errors of `information` (k,) along `directions` (natural, k)."""
        lost = [((matrix @ directions) * directions).sum(axis=0) for matrix in self.lost_in_sets]
        return error_of_mean(lost) / np.maximum(information, 1e-300)

    @cached_property
    def probed_errors(self) -> Array:
        """The relative Monte Carlo errors of some of the model's variances, to first order."""
        curvature = self.curvature
        inverse = curvature.inverse.inner
        probes = np.unique(np.linspace(0, len(inverse) - 1, _PROBES).astype(int))[: len(inverse)]
        return self.errors_along(curvature.unwhiten(inverse[:, probes]), inverse[probes, probes])

    def relative_error(self) -> float:
        """The largest relative Monte Carlo error of a standard error, to first order."""
        curvature = self.curvature
        inverse = invert(curvature.whiten_square(self.information)).inner
        errors = self.errors_along(curvature.unwhiten(inverse), np.diag(inverse))
        return float(errors.max(initial=0) / 2)


def _thinned(table: Point, n: int) -> tuple[Patterns, Array]:
    """About `n` of the `table`'s patterns that stand for all, and each one's chance to be taken.

    Those that are rare, or whose class is uncertain, get more than their share.
    """
    patterns = table.patterns
    if len(patterns) <= n:
        return patterns, np.ones(len(patterns))
    root = np.sqrt(patterns.weights * (1 - table.posterior.max(axis=0) + _LEAST_DOUBT))
    chance = np.minimum(n * root / root.sum(), 1)
    chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
    weights = patterns.weights[chosen] / chance[chosen]
    return replace(patterns.take(chosen), weights=weights), chance[chosen]


def expected_information(
    curvature: Curvature, observed: Observed, n_draws: int | None, seed: int, precision: int = 1
) -> Expected:
    """Exact if `n_draws` is 0, or None and the tables are small; else from enough draws.

    A greater `precision` divides the error that is aimed at. At `ROUGH`, none is aimed at.
    """
    rng, unknown = np.random.default_rng([seed, precision]), observed.unknown_share
    if not unknown:
        return Expected(curvature, observed, observed.as_they_are)
    point, subtables = observed.point, complete_subtables(observed.point.patterns)
    n_levels = point.structure.table_sizes(subtables)
    incomplete = point.patterns.take(observed.unusual_rows)
    sizes = (
        sampling.table_size(subtables, n_levels),
        sampling.count_completions(incomplete, n_levels),
    )
    if n_draws == 0:
        what = "Possible patterns of answers, for the exact expected information"
        limits.check(max(sizes), limits.MAX_EXACT_ROWS, what, "Leave n_draws unset to simulate it.")
    limits.check(n_draws or 0, limits.MAX_DRAWS, "Draws (n_draws)", "Use fewer.")
    most_exact = limits.EXACT_ROWS if n_draws is None else 0 if n_draws else np.inf
    structure, natural = point.structure, point.natural

    def at(patterns: Patterns) -> Point:
        return Point(Mixture(structure, patterns.unlabelled()), natural)

    exact = list(observed.as_they_are)
    if sizes[0] <= most_exact:
        exact.append((unknown, at(sampling.whole_table(structure, natural, subtables)[0])))
    if 0 < sizes[1] <= most_exact:
        exact.append((-unknown, at(sampling.all_completions(structure, natural, incomplete))))
    if max(sizes) <= most_exact:
        return Expected(curvature, observed, tuple(exact))
    # The draws are shared between the two tables as the respondents are.
    shares = np.array([subtables.total, incomplete.total]) * (np.array(sizes) > most_exact)

    def one_set(n: float) -> tuple[Loss, ...]:
        n_table, n_completed = np.ceil(n * shares / shares.sum()).astype(int)
        losses = []
        if n_table:
            rows = subtables.systematic(n_table, rng.random())
            losses.append((unknown, at(sampling.draw(structure, natural, rows, rng, True)[0])))
        if n_completed:
            rows = incomplete.systematic(n_completed, rng.random())
            losses.append((-unknown, at(sampling.draw_missing(structure, natural, rows, rng))))
        return tuple(losses)

    def simulated(n: float) -> Expected:
        n_sets = SETS if precision else 2
        sets = tuple(one_set(n / n_sets) for _ in range(n_sets))
        return Expected(curvature, observed, tuple(exact), sets)

    if n_draws or precision == ROUGH:
        return simulated(n_draws or _PILOT_DRAWS)
    if not len(incomplete):  # with many items, the classes are so clear that hardly any is lost
        single = Expected(curvature, observed, (), (one_set(_PILOT_DRAWS),))
        if precision * single.probed_errors.max(initial=0) < _TYPICAL_ERROR:
            return single
    pilot = simulated(_PILOT_DRAWS)
    errors = np.append(pilot.probed_errors, 0)
    for_worst = min((errors.max() / _WORST_ERROR) ** 2, _MOST_FOR_WORST)
    growth = precision**2 * max((np.median(errors) / _TYPICAL_ERROR) ** 2, for_worst)
    return pilot if growth <= 1 else simulated(min(growth * _PILOT_DRAWS, most_draws(point)))
