"""EM for a batch of starts, accelerated by SQUAREM (Varadhan and Roland 2008)."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Precision
from .._base.parallel import with_progress
from .._likelihood.mixture import Mixture
from .collapse import has_vanished
from .em_map import FLOOR, Stepper
from .space import Space
from .starts import made_valid

STEPS_PER_CYCLE = 3  # two to extrapolate from, and one to steady the extrapolation

_LEAST_BEND = 1e-300  # keeps the step length defined where EM stands still
_LONGEST_LEAP = 3.0  # logits, for an extrapolation

# The limit on SQUAREM's step length starts low, and follows how the extrapolations fare.
_FIRST_LENGTH_LIMIT = 2.0
_LENGTH_GROWTH = 4  # after a success at the limit
_LENGTH_CUT = 0.5  # after a failure

# An M step that has no closed form can overshoot, so it too has a limit: its reach.
_LONGEST_REACH = 2.0  # logits
_REACH_GROWTH = 1.5
_REACH_CUT = 0.25  # after an overshoot

LEAD = 10  # of log-likelihood, allowed for a start that is only pausing near a saddle
_CYCLES_AHEAD = 100  # a trailing start is credited with this many more cycles at its present pace
_MANY_CYCLES = 10
_GRACE_CYCLES = 2  # the first cycles say little about where a start will end


class Status(Enum):
    """How a start ended."""

    CONVERGED = "converged"
    LIMIT = "iteration limit"
    BEHIND = "stopped early"
    MERGED = "merged"
    MOVED = "improved by moves"
    FAILED = "failed"
    COLLAPSED = "collapsed"
    OTHER_LABELS = "other class labels"


@dataclass(frozen=True)
class Runs:
    """Where each of a batch of starts ended."""

    natural: Array  # (natural, batch)
    objective: Array  # (batch,) as of the last E step
    status: list[Status]
    steps: Array  # (batch,)
    leader: Array  # (batch,) the start that each merged with, or itself


class _Cycle(NamedTuple):
    """One cycle of SQUAREM. All arrays but `natural` have shape (batch,)."""

    natural: Array  # (natural, batch) where it ended
    objective: Array  # as of its last E step
    gain: Array  # of its first step
    slack: Array  # the rounding error of the objective
    length_limit: Array  # for the next cycle
    reach: Array  # for the next cycle
    n_steps: int = STEPS_PER_CYCLE


def _step_length(squared_change: Array, squared_bend: Array, limit: Array) -> Array:
    """SQUAREM's a = |r| / |v|, kept between 1, which is plain EM, and `limit`: shape (batch,)."""
    length = np.sqrt(squared_change / (squared_bend + _LEAST_BEND))
    return np.minimum(np.maximum(length, 1), limit)


def _extrapolate(
    start: Array, second: Array, change: Array, bend: Array, length: Array, scales: Array | None
) -> Array:
    """SQUAREM's x0 + 2 a r + a^2 v, kept near the `second` step x2: shape (natural, batch)."""
    leap = start + 2 * length * change + length**2 * bend - second
    longest = _LONGEST_LEAP if scales is None else _LONGEST_LEAP * scales
    return second + np.minimum(np.maximum(leap, -longest), longest)


def _next_length_limit(limit: Array, length: Array, accepted: Array) -> Array:
    """`limit` (batch,), raised where it held back a good leap, and lowered after a bad one."""
    grown = np.where(length == limit, _LENGTH_GROWTH * length, limit)
    return np.where(accepted, grown, np.maximum(_LENGTH_CUT * length, 1))


def _squarem_cycle(
    step: Stepper,
    start: Array,
    live: Array,
    length_limit: Array,
    reach: Array,
    tolerance: float,
) -> _Cycle:
    """Two steps of EM from `start` (natural, batch), an extrapolation, and a step from there.

    With the steps x0 -> x1 -> x2, the change is r = x1 - x0 and the bend v = x2 - 2 x1 + x0. An
    extrapolation that is worse than x1 is dropped for x2. If no first step gains `tolerance`, the
    cycle ends at x1.
    """
    opening = step(start, live, reach)
    first, at_start, *_ = opening
    change, slack = first - start, 2 * step.rounding * np.abs(at_start)
    gain = opening.size(change)
    if gain.max() < tolerance:
        return _Cycle(first, at_start, gain, slack, length_limit, reach, 1)
    second, at_first, *_ = step(first, live, reach, opening)
    bend = second - 2 * first + start
    length = _step_length(gain, opening.size(bend), length_limit)
    scales = step.mixture.structure.step_scales(second)
    leap = _extrapolate(start, second, change, bend, length, scales)
    if step.space.is_restricted:
        leap = step.space.project(leap)
    if step.mixture.items.is_bounded:
        is_outside = ~step.mixture.items.is_valid(leap)
        leap[:, is_outside] = second[:, is_outside]
    third, at_leap, *_ = step(np.where(np.isfinite(leap), leap, 0), live, reach, opening)

    accepted = at_leap >= at_first - slack
    natural = np.where(accepted, third, second)
    objective = np.where(accepted, at_leap, at_first)
    if not step.exact:
        overshot = (at_first < at_start - slack) & (objective < at_start)
        natural = np.where(overshot, start, natural)
        objective = np.where(overshot, at_start, objective)
        reach = np.minimum(reach * np.where(overshot, _REACH_CUT, _REACH_GROWTH), _LONGEST_REACH)
    if step.mixture.items.is_bounded:
        accepted &= ~is_outside
    length_limit = _next_length_limit(length_limit, length, accepted)
    return _Cycle(natural, objective, gain, slack, length_limit, reach)


def _trails(cycle: _Cycle, previous: Array, best: float, lead: float) -> Array:
    """Whether each start trails `best` by far more than it is still gaining: shape (batch,).

    `previous` (batch,) is the objective after the cycle before.
    """
    pace = np.maximum(cycle.objective - previous, STEPS_PER_CYCLE * cycle.gain)
    return best - cycle.objective > lead + _CYCLES_AHEAD * pace + cycle.slack


def accelerated_em(
    mixture: Mixture,
    space: Space,
    starts: Array,
    max_cycles: int,
    tolerance: float,
    *,
    weights: Array | None = None,
    dtype: Precision = np.float64,
    racing: Array | None = None,
    lead: float = LEAD,
    floor: float = FLOOR,
) -> Runs:
    """`iterate` the `Stepper` of `mixture`."""
    step = Stepper(mixture, space, dtype, floor, weights)
    return iterate(step, made_valid(mixture, space, starts), max_cycles, tolerance, racing, lead)


def fixed_cycles(step: Stepper, starts: Array, n_cycles: int) -> tuple[Array, Array]:
    """`starts` (natural, batch) after so many cycles, in which none drops out; and the objectives.

    One that overflows stays where it began, with an objective of minus infinity.
    """
    natural, every = starts, np.arange(starts.shape[1])
    length_limit, reach = np.full((2, len(every)), [[_FIRST_LENGTH_LIMIT], [_LONGEST_REACH]])
    with np.errstate(all="ignore"):
        for _ in range(n_cycles):
            cycle = _squarem_cycle(step, natural, every, length_limit, reach, 0.0)
            natural, length_limit, reach = cycle.natural, cycle.length_limit, cycle.reach
        is_finite = np.isfinite(cycle.objective + natural.sum(axis=0))
    return np.where(is_finite, natural, starts), np.where(is_finite, cycle.objective, -np.inf)


def iterate(
    step: Stepper,
    starts: Array,
    max_cycles: int,
    tolerance: float,
    racing: Array | None = None,
    lead: float = LEAD,
    settled: float = -np.inf,
) -> Runs:
    """Run EM from each column of `starts` (natural, batch), three steps to a cycle.

    A start has converged when a step gains less than `tolerance`, or many cycles less than
    `settled`: logits may drift towards a boundary long after that. The starts marked in `racing`
    (batch,) are stopped once they trail the leader by `lead` more than they can be expected to
    gain. That makes a fit to 200 items four times as fast.
    """
    batch = starts.shape[1]
    natural, objective = starts.copy(), np.full(batch, -np.inf)
    status, steps = [Status.LIMIT] * batch, np.zeros(batch, int)
    length_limit, reach = np.full(batch, _FIRST_LENGTH_LIMIT), np.full(batch, _LONGEST_REACH)
    live, structure = np.arange(batch), step.mixture.structure
    long_ago = objective.copy()
    # A start that is collapsing leads the others without end, so there only finished ones count.
    can_lead = np.full(batch, not structure.can_collapse)

    def retire(ended: Array, how: Status) -> None:
        for start in live[ended]:
            status[start] = how

    with np.errstate(all="ignore"):  # a start that overflows is dropped below
        for n_cycles in with_progress(range(max_cycles), "cycles of EM", is_counted=False):
            cycle = _squarem_cycle(
                step, natural[:, live], live, length_limit[live], reach[live], tolerance
            )
            previous = objective[live]
            natural[:, live], objective[live] = cycle.natural, cycle.objective
            length_limit[live], reach[live] = cycle.length_limit, cycle.reach
            steps[live] += cycle.n_steps

            failed = ~np.isfinite(cycle.objective + cycle.natural.sum(axis=0))
            collapsed = has_vanished(structure, cycle.natural)
            objective[live[failed | collapsed]] = -np.inf
            converged = cycle.gain < tolerance
            if n_cycles % _MANY_CYCLES == 0:
                converged |= cycle.objective - long_ago[live] < settled
                long_ago[live] = cycle.objective
            can_lead[live[converged]] = True
            behind = np.zeros(len(live), bool)
            if racing is not None and n_cycles >= _GRACE_CYCLES:
                best = objective[can_lead].max(initial=-np.inf)
                behind = racing[live] & _trails(cycle, previous, best, lead)
            ended = failed | collapsed | converged | behind
            if ended.any():
                retire(behind, Status.BEHIND)
                retire(converged, Status.CONVERGED)
                retire(failed, Status.FAILED)
                retire(collapsed, Status.COLLAPSED)
                live = live[~ended]
                if not len(live):
                    break
    return Runs(natural, objective, status, steps, np.arange(batch))
