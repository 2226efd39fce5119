"""Profile-likelihood limits of probabilities, all at once.

Each limit is where a probability, or its complement, has been pushed up until the objective has
fallen by a given amount. The push that does so is sought by secant steps in its log.
"""

import numpy as np

from .._base.arrays import Array, chunks
from .._base.parallel import with_progress
from .._estimation.em import iterate
from .._estimation.problem import Problem
from .._estimation.tilted import Probabilities, Tables, TiltedStepper

_BATCH = 128
_ROUNDS, _CYCLES = 14, 150
_TOLERANCE = 2e-6  # of an EM step's gain, for a fall of one
_CLOSE = 0.04  # in the fall, relative: the tangent covers the rest, and errs by under a thousandth
_JUMP = 1.03  # pushes this alike that straddle the fall lead to two different maxima
_MOST_GROWTH = 4.0
_AT_THE_END = 0.01  # of the estimate's own distance from one
_IMMOVABLE = 1e-12  # a probability that stays below this when boundaries are drawn in is fixed


class _Bracket:
    """For m limits, the nearest tries on either side: each field is (2, m), short side first."""

    def __init__(self, estimates: Array) -> None:
        self.strength = np.array([[0.0], [np.inf]]) * np.ones(len(estimates))
        self.fall = self.strength.copy()  # as a share of the one sought
        self.value = np.array([estimates, np.ones(len(estimates))])

    def enter(self, rows: Array, strength: Array, fall: Array, value: Array) -> None:
        """Note a try for each of `rows`."""
        side = (fall > 1).astype(int)
        self.strength[side, rows], self.fall[side, rows] = strength, fall
        self.value[side, rows] = value

    def next_strength(self, rows: Array, strength: Array, fall: Array) -> Array:
        """The push to try after `strength`. The fall grows as its first to second power."""
        growth = np.clip(np.maximum(fall, 1e-9) ** -0.6, 1 / _MOST_GROWTH, _MOST_GROWTH)
        (weak, strong), (low, high) = self.strength[:, rows], self.fall[:, rows]
        with np.errstate(all="ignore"):
            low = np.log(np.maximum(low, 1e-3))
            between = weak * (strong / weak) ** np.clip(low / (low - np.log(high)), 0.15, 0.85)
        return np.where((weak > 0) & np.isfinite(strong), between, strength * growth)

    def interpolated(self) -> Array:
        """The limits by a line between the two sides; one where there is no far side."""
        (low, high), (near, far) = self.fall, self.value
        return np.where(np.isfinite(high), near + (far - near) * (1 - low) / (high - low), 1)


def _upper_limits(
    problem: Problem,
    start: Array,
    objective: float,
    wanted: Probabilities,
    figures: tuple[Array, Array],
    fall: float,
) -> Array:
    """The upper limits (m,) of `wanted`, whose estimates and standard errors are `figures`."""
    mixture, (estimates, errors) = problem.mixture, figures
    starts = np.repeat(start[:, None], len(estimates), axis=1)
    is_fixed = Tables(mixture, wanted, mixture.structure.shaped(starts)).value < _IMMOVABLE
    limits = np.where(is_fixed | (estimates == 1), estimates, np.nan)
    # Where the profile is a parabola this is right at once; on a boundary it is nearly a line.
    distance = np.sqrt(2 * fall) * errors
    strength = fall * np.where(errors > 0, 2 + 2 * estimates / (distance + 1e-300), 1.2)
    bracket = _Bracket(estimates)
    for _ in range(_ROUNDS):
        rows = np.flatnonzero(np.isnan(limits))
        if not len(rows):
            break
        step = TiltedStepper(mixture, problem.space, wanted.take(rows), strength[rows])
        ends = iterate(step, starts[:, rows], _CYCLES, _TOLERANCE * fall).natural
        value = Tables(mixture, step.wanted, mixture.structure.shaped(ends)).value
        fallen = (objective - problem.evaluate(ends)[1]) / fall
        bracket.enter(rows, step.strength, fallen, value)
        with np.errstate(all="ignore"):
            by_tangent = np.minimum(value * np.exp((1 - fallen) * fall / step.strength), 1)
            weak, strong = bracket.strength[:, rows]
            conditions = [
                (fallen < 1) & (1 - value < _AT_THE_END * (1 - estimates[rows])),
                np.abs(fallen - 1) < _CLOSE,
                strong < _JUMP * weak,
            ]
            limits[rows] = np.select(
                conditions, [1, by_tangent, bracket.interpolated()[rows]], np.nan
            )
        strength[rows] = bracket.next_strength(rows, step.strength, fallen)
    with np.errstate(all="ignore"):
        return np.maximum(np.where(np.isnan(limits), bracket.interpolated(), limits), estimates)


def profile_limits(
    problem: Problem,
    start: Array,
    objective: float,
    wanted: Probabilities,
    figures: tuple[Array, Array],
    fall: float,
) -> Array:
    """The limits (2, m) at which the maximum `objective` has lost `fall`.

    `start` (natural,) is that maximum drawn in from its boundaries. `figures` are the estimates of
    `wanted` and their standard errors, which only guide the first try.
    """
    both, estimates = wanted.with_complements(), np.append(1 - figures[0], figures[0])
    errors = np.nan_to_num(np.tile(figures[1], 2)) * (estimates > 0)
    limits = np.empty(len(estimates))
    for part in with_progress(list(chunks(len(limits), 1, _BATCH)), "intervals"):
        rows = np.arange(part.start, part.stop)
        own = estimates[rows], errors[rows]
        limits[rows] = _upper_limits(problem, start, objective, both.take(rows), own, fall)
    of_complements, upper = limits.reshape(2, -1)
    return np.array([1 - of_complements, upper])
