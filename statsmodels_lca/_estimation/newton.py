"""Damped Newton steps that finish a maximum, on the boundary if that is where it lies."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .collapse import has_chance_cluster, has_vanished
from .curvature import BOUNDARY, FLAT, Curvature
from .escapes import escape, off_saddle
from .problem import Problem
from .space import Space

_DECREMENT = 1e-18  # twice the gain per observation that is left at convergence
_LAST_STEP = 0.01  # logits; a longer step that gains so little is still heading for a boundary
# On a ridge, or beside a boundary that is held fixed, rounding keeps the decrement above
# `_DECREMENT`. So it also suffices to be below `_STALLED` more than `_STALLED_STEPS` times running.
_STALLED = 1e-12
_STALLED_STEPS = 5
_ROUNDING = 1e-13  # the relative error of the objective; a fall this small is no fall

# Damping is added to the whitened information, whose eigenvalues are at most one.
_DAMPING_FACTOR = 10  # by which it rises after a failed step, and falls after a good one
_FIRST_DAMPING = 1e-6  # the least that is tried after a failed step
_FELT = 0.5  # times the curvature along a failed step, which shortens it by a third
_NEGLIGIBLE_DAMPING = 1e-8  # dropped, so that the last steps converge quadratically
_MOST_DAMPING = 1e8  # if so short a step still fails, none will do
_RIDGE = FLAT / 100  # keeps the step finite in a direction with no information
_LONGEST = 8.0  # logits; the quadratic model is trusted this far, plus half a logit's present size
_FAINT, _LONGEST_FAINT = 1e-6, 5.0  # complete-data information per observation; logits
# A step to the top of a parabola gains half of what its slope promises, and one that heads for a
# boundary 1 - 1/e of it. With more than this share, twice the step is likely to be better.
_STILL_RISING = 0.7
# An earlier information serves while each step is this short and cuts the decrement by this factor.
_NEAR, _QUICK = 0.1, 0.02

# A weak direction in which the step is about one logit is heading for a boundary.
# If stretching all such directions fails, the weakest are tried alone.
_NEAR_BOUNDARY, _NEAREST_BOUNDARY = 2e-3, 1e-5  # complete-data information per observation
_ABOUT_ONE_LOGIT = (0.3, 6)  # in each of the classes and cells that a direction moves together
_PAST_BOUNDARY = 100  # aim for information this many times below `BOUNDARY`, to be clear of it
_MOST_STRETCH = 8  # so that a misjudged direction is not sent far

_LEAST_GAIN = 100  # rounding errors that a change must gain, lest it be one itself


@dataclass(frozen=True)
class Maximum:
    """Where Newton's method ended."""

    curvature: Curvature
    converged: bool
    steps: int

    @property
    def natural(self) -> Array:
        """The parameters, shape (natural,)."""
        return self.curvature.point.natural

    def has_collapsed(self, problem: Problem) -> bool:
        """Whether a class has shrunk onto tied values, or onto a few rows that lie close."""
        point = self.curvature.point
        if not point.structure.can_collapse:
            return False
        is_halted = self.curvature.is_held | (not self.converged)
        if has_vanished(point.structure, self.natural, is_halted)[0]:
            return True
        return has_chance_cluster(problem, point)

    @property
    def objective(self) -> float:
        """The log-likelihood, with any prior's."""
        return self.curvature.point.objective


class _Steps:
    """Ascent steps, in whitened coordinates, for any damping."""

    def __init__(self, curvature: Curvature) -> None:
        self.curvature = curvature
        self.gradient = curvature.whiten(curvature.point.score)
        self.spectrum = curvature.inverse.spectrum if curvature.inverse.flat.shape[1] else None

    def __call__(self, damping: float) -> Array:
        """inverse(I + damping) s, for the observed information I and score s: shape (interior,)."""
        if self.spectrum is not None:  # climb where the surface curves upward, too
            values, vectors = self.spectrum
            return vectors @ (self.gradient @ vectors / (np.abs(values) + damping + _RIDGE))
        if not damping:
            return self.curvature.inverse.inner @ self.gradient
        information = self.curvature.information
        return np.linalg.solve(information + damping * np.eye(len(information)), self.gradient)


def _moved(point: Point, step: Array) -> Point:
    return Point(point.mixture, point.natural + step)


def _cancellation(point: Point) -> float:
    """Rounding's factor in a narrow class, whose log density is a difference of large terms."""
    scales = point.structure.step_scales(point.natural)
    return 1.0 if scales is None else max(float(scales.max()) / 100, 1.0)


def _is_stationary(curvature: Curvature, step: Array, decrement: float) -> bool:
    """Whether the undamped `step` (interior,) would neither gain nor move."""
    return decrement < _DECREMENT and np.abs(curvature.unwhiten(step)).max(initial=0) < _LAST_STEP


def _damped_ascent(
    steps: _Steps, damping: float, noise: float
) -> tuple[Point, Array, float] | None:
    """Raise `damping` until the step is short enough to trust, and loses no more than `noise`.

    Returns the new point, the whitened step (interior,) and its damping; None if no step will do.
    """
    point, curvature = steps.curvature.point, steps.curvature
    # A direction that has all but vanished may ask for any length, and must not hold the rest back.
    is_faint = curvature.in_logits[curvature.interior] < _FAINT
    longest = np.where(is_faint, _LONGEST_FAINT * curvature.root, np.inf)
    scales = point.structure.step_scales(point.natural)
    trusted = _LONGEST + np.abs(point.natural) / 2 if scales is None else _LONGEST * scales
    while damping < _MOST_DAMPING:
        step = np.clip(steps(damping), -longest, longest)
        change = steps.curvature.unwhiten(step)
        if (np.abs(change) <= trusted).all():
            trial = _moved(point, change)
            if trial.objective >= point.objective - noise:
                return trial, step, damping
        # Damping that is small beside the curvature along the step would leave the step as it is.
        along = steps.gradient @ step / (step @ step)
        damping = max(_DAMPING_FACTOR * damping, _FIRST_DAMPING, _FELT * along)
    return None


def _hastened(curvature: Curvature, step: Array, reached: Point, noise: float) -> Point:
    """The end of `step` stretched towards boundaries, or `reached`, its plain end, if better.

    Newton's method nears a boundary by one logit a step, and each divides the information by e.
    So log(information / its target) steps are left to go.
    """
    strength, length = curvature.strength[curvature.interior], np.abs(step) / curvature.root
    shortest, longest = _ABOUT_ONE_LOGIT
    heading = (
        (curvature.in_logits[curvature.interior] < _NEAR_BOUNDARY)
        & (length > shortest)
        & (length < longest)
    )
    if not heading.any():
        return reached
    stretch = np.minimum(np.log(_PAST_BOUNDARY * strength / BOUNDARY), _MOST_STRETCH)
    is_weak = heading & (strength < _NEAREST_BOUNDARY)
    for stretched in [heading, is_weak][: 1 + (0 < is_weak.sum() < heading.sum())]:
        change = curvature.unwhiten(step * np.where(stretched, stretch, 1))
        further = _moved(curvature.point, change)
        if further.objective >= reached.objective - noise:
            return further
    return reached


def _lengthened(start: Point, reached: Point) -> Point:
    """The step from `start` to `reached`, doubled for as long as that gains.

    Away from a boundary the surface curves upward, and a step covers only one logit of many.
    """
    change = reached.natural - start.natural
    while np.abs(change).max() <= _LONGEST / 2:
        if reached.objective - start.objective < _STILL_RISING * (start.score @ change):
            break
        change = 2 * change
        further = _moved(start, change)
        if not further.objective > reached.objective:
            break
        reached = further
    return reached


def _secant_update(inverse: Array, step: Array, fall: Array) -> Array:
    """BFGS's correction of an `inverse` information, whose score had this `fall` along `step`."""
    bend = step @ fall
    if not bend > 0:
        return inverse
    predicted = inverse @ fall
    half = np.outer(step, (1 + fall @ predicted / bend) * step / 2 - predicted) / bend
    return inverse + half + half.T


def _closed_in(steps: _Steps, point: Point, decrement: float, noise: float) -> tuple[Point, bool]:
    """`point`, after further steps with the last information, while those converge quickly.

    So near a maximum the information hardly changes, and a score costs far less. The flag says
    whether they reached it.
    """
    curvature, total = steps.curvature, point.patterns.total
    inverse, earlier = curvature.inverse.inner, steps.gradient
    step = curvature.as_step(point.natural - curvature.point.natural)
    while True:
        gradient = curvature.whiten(point.score)
        inverse = _secant_update(inverse, step, earlier - gradient)
        step = inverse @ gradient
        left, change = gradient @ step / total, curvature.unwhiten(step)
        if not _DECREMENT / 10 < left < _QUICK * decrement or np.abs(change).max() > _NEAR:
            return point, _is_stationary(curvature, step, left)
        further = _moved(point, change)
        if not further.objective >= point.objective - noise:
            return point, False
        point, decrement, earlier = further, left, gradient


def _is_collapsing(curvature: Curvature) -> bool:
    """Whether what looks like a boundary is a variance on its way to zero."""
    point = curvature.point
    if not (point.structure.can_collapse and curvature.has_boundary):
        return False
    return bool(has_vanished(point.structure, point.natural, curvature.is_held)[0])


def newton(mixture: Mixture, space: Space, natural: Array, max_steps: int) -> Maximum:
    """Climb from `natural` until the score vanishes in every direction that is not a boundary.

    What is left to gain is measured by the decrement s' inverse(I) s, for each observation.
    """
    point, total = Point(mixture, natural), mixture.patterns.total
    damping, stalled = 0.0, 0
    # Where `_closed_in` has reached a maximum, its number of interior directions. If the point has
    # as many, no boundary came or went, and its information need not be computed again.
    n_settled = None
    for taken in range(max_steps + 1):
        curvature = Curvature(point, space)
        if has_vanished(mixture.structure, point.natural)[0]:
            break
        noise = _ROUNDING * (abs(point.objective) + total * _cancellation(point) + mixture.offset)
        is_settled, n_settled = len(curvature.root) == n_settled, None
        if not is_settled:
            steps = _Steps(curvature)
            undamped = steps(0)
            decrement = steps.gradient @ undamped / total
            stalled = stalled + 1 if decrement < _STALLED else 0
        if is_settled or _is_stationary(curvature, undamped, decrement) or stalled > _STALLED_STEPS:
            better = escape(curvature, off_saddle(steps.curvature), _LEAST_GAIN * noise)
            if better is None:
                return Maximum(curvature, not _is_collapsing(curvature), taken)
            point, stalled = better, 0
            continue
        if taken == max_steps:
            break
        damping = damping / _DAMPING_FACTOR if damping > _NEGLIGIBLE_DAMPING else 0.0
        ascent = _damped_ascent(steps, damping, noise)
        if ascent is None:
            break
        reached, step, damping = ascent
        if reached.objective - point.objective > _LEAST_GAIN * noise:
            further = _lengthened(point, reached)
            if further is not reached:
                point = further
                continue
        point = _hastened(curvature, step, reached, noise)
        if steps.spectrum is None:
            point, has_arrived = _closed_in(steps, point, decrement, noise)
            if has_arrived and np.abs(point.natural - curvature.point.natural).max() < _NEAR:
                n_settled = len(curvature.root)
    return Maximum(curvature, False, taken)
