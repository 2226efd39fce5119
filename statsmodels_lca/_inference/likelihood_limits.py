"""Profile-likelihood limits of probabilities, all at once.

Each limit is where a probability f, or its complement, has been pushed up until the objective has
fallen by a given amount. The push that does so is sought by secant steps in its log. A continuity
correction of c observations makes the objective that of the data plus c log f.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._base.arrays import Array, chunks
from .._base.parallel import with_progress
from .._estimation.em import iterate
from .._estimation.problem import Problem
from .._estimation.tilted import Probabilities
from .._estimation.tilted_logits import LogitProbabilities

Wanted: TypeAlias = Probabilities | LogitProbabilities

_BATCH = 128
_ROUNDS, _CYCLES = 14, 150
_TOLERANCE, _SETTLED = 2e-6, 2e-5  # the gains of a step and of many cycles, for a fall of one
_CLOSE = 0.04  # in the fall, relative: the tangent covers the rest, and errs by under a thousandth
_JUMP = 1.03  # pushes this alike that straddle the fall lead to two different maxima
_MOST_GROWTH = 4.0
_AT_THE_END = 0.01  # of the estimate's own distance from one
# Respondents. No push can resolve how far a probability may fall that holds fewer, so zero stands.
_NOBODY = 0.1
_WITHIN_REACH, _MOST_HALVINGS = 1e-6, 6  # a probability at a start; the tries to bring it there
_IMMOVABLE = 1e-12  # one that stays below this is fixed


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
        low = np.log(np.maximum(low, 1e-3))
        between = weak * (strong / weak) ** np.clip(low / (low - np.log(high)), 0.15, 0.85)
        return np.where((weak > 0) & np.isfinite(strong), between, strength * growth)

    def interpolated(self) -> Array:
        """The limits by a line between the two sides; one where there is no far side."""
        (low, high), (near, far) = self.fall, self.value
        return np.where(np.isfinite(high), near + (far - near) * (1 - low) / (high - low), 1)


@dataclass(frozen=True)
class LimitFinder:
    """Finds where the maximum `objective` of `problem` has lost `fall`."""

    problem: Problem
    start: Array  # (natural,) that maximum, drawn in from its boundaries
    objective: float
    fall: float
    correction: float

    def _value(self, wanted: Wanted, natural: Array) -> Array:
        mixture = self.problem.mixture
        return wanted.values(mixture, mixture.structure.shaped(natural))

    def _starts(self, wanted: Wanted) -> Array:
        """Shape (natural, m). EM cannot lift what is all but zero, so such an item is flattened."""
        space = self.problem.space
        starts = np.repeat(self.start[:, None], len(wanted), axis=1)
        if isinstance(wanted, LogitProbabilities):
            return starts
        item, _, column = space.structure.logits
        value = self._value(wanted, starts)
        for _ in range(_MOST_HALVINGS if value.min() < _WITHIN_REACH else 0):
            flatter = starts.copy()
            space.structure.shaped(flatter)[:, column] /= 1 + (item[:, None] == wanted.item)
            flatter = space.project(flatter)
            raised = self._value(wanted, flatter)
            helps = (value < _WITHIN_REACH) & (raised > 2 * value)
            if not helps.any():
                break
            starts, value = np.where(helps, flatter, starts), np.where(helps, raised, value)
        return starts

    def _pushed(self, wanted: Wanted, strength: Array) -> tuple[Array, Array]:
        """The values (m,) of `wanted` under a push of `strength`, and the objectives there."""
        problem = self.problem
        step = wanted.stepper(problem.mixture, problem.space, strength + self.correction)
        tolerance, settled = _TOLERANCE * self.fall, _SETTLED * self.fall
        ends = iterate(step, self._starts(wanted), _CYCLES, tolerance, settled=settled).natural
        value = self._value(wanted, ends)
        return value, problem.evaluate(ends)[1] + self.correction * np.log(value)

    def _upper_limits(self, wanted: Wanted, estimates: Array, errors: Array) -> Array:
        """The upper limits (m,) of `wanted`, none of which is fixed or at one."""
        limits, fall = np.full(len(estimates), np.nan), self.fall
        centres, highest = estimates, np.full(len(estimates), self.objective)
        if self.correction:
            centres, highest = self._pushed(wanted, np.zeros(len(estimates)))
        # Where the profile is a parabola this is right at once; on a boundary it is nearly a line.
        distance = np.sqrt(2 * fall) * errors
        strength = fall * np.where(errors > 0, 2 + 2 * estimates / distance, 1.3)
        bracket = _Bracket(centres)
        for _ in with_progress(range(_ROUNDS), "rounds of limits", is_counted=False):
            rows = np.flatnonzero(np.isnan(limits))
            if not len(rows):
                break
            value, objective = self._pushed(wanted.take(rows), strength[rows])
            fallen = (highest[rows] - objective) / fall
            bracket.enter(rows, strength[rows], fallen, value)
            by_tangent = np.minimum(value * np.exp((1 - fallen) * fall / strength[rows]), 1)
            is_at_one = (fallen < 1) & (1 - value < _AT_THE_END * (1 - estimates[rows]))
            has_jumped = bracket.strength[1, rows] < _JUMP * bracket.strength[0, rows]
            limits[rows] = np.select(
                [is_at_one, np.abs(fallen - 1) < _CLOSE, has_jumped],
                [1, by_tangent, bracket.interpolated()[rows]],
                np.nan,
            )
            strength[rows] = bracket.next_strength(rows, strength[rows], fallen)
        return np.maximum(np.where(np.isnan(limits), bracket.interpolated(), limits), estimates)

    def limits(self, wanted: Wanted, estimates: Array, errors: Array) -> Array:
        """The limits (2, m) of `wanted`. Their standard `errors` only guide the first try."""
        both, limits = wanted.with_complements(), np.append(1 - estimates, estimates)
        errors = np.nan_to_num(np.tile(errors, 2)) * (limits > 0)
        patterns = self.problem.mixture.patterns
        limits[(1 - limits) * patterns.total < _NOBODY * patterns.scale] = 1
        open_ended = np.flatnonzero(limits < 1)
        for part in with_progress(list(chunks(len(open_ended), 1, _BATCH)), "intervals"):
            some = both.take(open_ended[part])
            rows = open_ended[part][self._value(some, self._starts(some)) > _IMMOVABLE]
            if len(rows):
                with np.errstate(all="ignore"):
                    limits[rows] = self._upper_limits(both.take(rows), limits[rows], errors[rows])
        of_complements, upper = limits.reshape(2, -1)
        return np.array([1 - of_complements, upper])
