"""Damped Newton steps that finish a maximum, on the boundary if that is where it lies."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.arrays import Array
from .._base.parallel import with_progress
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .ascent import ROUNDING, ascend, newton_step
from .collapse import has_collapsed, has_vanished
from .curvature import Curvature
from .escapes import escape, off_saddle
from .problem import Problem
from .space import Space

_DECREMENT = 1e-18  # twice the gain per observation that is left at convergence
_LAST_STEP = 0.01  # logits; a longer step that gains so little is still heading for a boundary
# On a ridge, or beside a boundary that is held fixed, rounding keeps the decrement above
# `_DECREMENT`. So it also suffices to be below `_STALLED` more than `_STALLED_STEPS` times running.
_STALLED = 1e-12
_STALLED_STEPS = 5
_LONGEST = 8.0  # logits; the quadratic model is trusted this far, plus half a logit's present size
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
        return bool(has_collapsed(problem, self.natural[:, None])[0])

    @property
    def objective(self) -> float:
        """The log-likelihood, with any prior's."""
        return self.curvature.point.objective


def _cancellation(point: Point) -> float:
    """Rounding's factor in a narrow class, whose log density is a difference of large terms."""
    scales = point.structure.step_scales(point.natural)
    return 1.0 if scales is None else max(float(scales.max()) / 100, 1.0)


def _is_stationary(curvature: Curvature, step: Array, decrement: float) -> bool:
    """Whether the undamped `step` (interior,) would neither gain nor move."""
    return decrement < _DECREMENT and np.abs(curvature.unwhiten(step)).max(initial=0) < _LAST_STEP


def _is_trusted(point: Point, change: Array) -> bool:
    """Whether the quadratic model at `point` can be believed as far as `change` (natural,)."""
    scales = point.structure.step_scales(point.natural)
    longest = _LONGEST + np.abs(point.natural) / 2 if scales is None else _LONGEST * scales
    return bool((np.abs(change) <= longest).all())


def _is_collapsing(curvature: Curvature) -> bool:
    """Whether what looks like a boundary is a variance on its way to zero."""
    point = curvature.point
    if not (point.structure.can_collapse and curvature.has_boundary):
        return False
    return bool(has_vanished(point.structure, point.natural, curvature.is_held)[0])


def newton(
    mixture: Mixture, space: Space, natural: Array, max_steps: int, enough: float = 0.0
) -> Maximum:
    """Climb from `natural` until the score vanishes in every direction that is not a boundary.

    What is left to gain is measured by the decrement s' inverse(I) s, for each observation.
    A caller for whom a gain of `enough` in all does not matter gets the first point that near.
    """
    point, total = Point(mixture, natural), mixture.patterns.total
    damping, stalled = 0.0, 0
    for taken in with_progress(range(max_steps + 1), "Newton steps", is_counted=False):
        curvature = Curvature(point, space)
        if has_vanished(mixture.structure, point.natural)[0]:
            break
        noise = ROUNDING * (abs(point.objective) + total * _cancellation(point) + mixture.offset)
        gradient = curvature.whiten(point.score)
        step = newton_step(curvature, gradient)
        decrement = gradient @ step / total
        if decrement * total < 2 * enough and not curvature.inverse.flat.shape[1]:
            return Maximum(curvature, True, taken)
        stalled = stalled + 1 if decrement < _STALLED else 0
        if _is_stationary(curvature, step, decrement) or stalled > _STALLED_STEPS:
            better = escape(curvature, off_saddle(curvature), _LEAST_GAIN * noise)
            if better is None:
                return Maximum(curvature, not _is_collapsing(curvature), taken)
            point, stalled = better, 0
            continue
        if taken == max_steps:
            break
        ascent = ascend(point, curvature, damping, noise, partial(_is_trusted, point))
        if ascent is None:
            break
        point, damping = ascent
    return Maximum(curvature, False, taken)
