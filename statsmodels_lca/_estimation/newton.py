"""Damped Newton steps that finish a maximum, on the boundary if that is where it lies."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .curvature import BOUNDARY, FLAT, Curvature
from .space import Space

_DECREMENT = 1e-18  # twice the gain per observation that is left at convergence
# On a ridge, or beside a boundary that is held fixed, rounding keeps the decrement above that.
_STALLED, _STALLED_STEPS = 1e-12, 5
_NEAR_BOUNDARY = 1e-4
_LONGEST = 8.0  # logits


@dataclass(frozen=True)
class Maximum:
    """Where Newton's method ended."""

    curvature: Curvature
    converged: bool
    steps: int


class _Steps:
    """Ascent steps, in whitened coordinates, for any damping."""

    def __init__(self, curvature: Curvature) -> None:
        self.curvature = curvature
        self.gradient = curvature.whiten(curvature.point.score)
        self.spectrum: tuple[Array, Array] | None = None
        if curvature.inverse.flat.shape[1]:
            self.spectrum = np.linalg.eigh(curvature.information)

    def __call__(self, damping: float) -> Array:
        if self.spectrum is not None:  # climb where the surface curves upward, too
            values, vectors = self.spectrum
            return vectors @ (self.gradient @ vectors / (np.abs(values) + damping + FLAT / 100))
        if not damping:
            return self.curvature.inverse.inner @ self.gradient
        information = self.curvature.information
        return np.linalg.solve(information + damping * np.eye(len(information)), self.gradient)


def _moved(point: Point, step: Array) -> Point:
    return Point(point.mixture, point.natural + step)


def _hastened(curvature: Curvature, step: Array) -> Array | None:
    """`step` stretched where it heads for a boundary, which it nears by one logit only."""
    strength, length = curvature.strength[curvature.interior], np.abs(step) / curvature.root
    heading = (strength < _NEAR_BOUNDARY) & (length > 0.3) & (length < 2)
    if not heading.any():
        return None
    return step * np.where(heading, np.minimum(np.log(100 * strength / BOUNDARY), 8), 1)


def _escape(curvature: Curvature, steps: _Steps, noise: float) -> Point | None:
    """A better point beside a stationary one that is a saddle, or on a boundary it should leave."""
    point, trials = curvature.point, []
    if steps.spectrum is not None and steps.spectrum[0][0] < -FLAT:
        direction = curvature.unwhiten(steps.spectrum[1][:, 0])
        direction /= np.abs(direction).max()
        trials += [direction * size for size in (0.5, -0.5, 0.05, -0.05)]
    if curvature.has_boundary:
        uphill = np.sign(curvature.directions.T @ point.score) * ~curvature.interior
        grown = curvature.strength_at(_moved(point, curvature.directions @ uphill))
        inward = (grown > 1.5 * curvature.strength) & (curvature.strength > 1e-15)
        if (inward & ~curvature.interior).any():
            trials += [curvature.directions @ (uphill * inward) * size for size in (8, 12, 16)]
    best = max((_moved(point, trial) for trial in trials), key=lambda p: p.objective, default=None)
    return best if best is not None and best.objective > point.objective + 100 * noise else None


def newton(mixture: Mixture, space: Space, natural: Array, max_steps: int) -> Maximum:
    """Climb from `natural` until the score vanishes in every direction that is not a boundary."""
    point, damping, total = Point(mixture, natural), 0.0, mixture.patterns.total
    stalled = 0
    for taken in range(max_steps + 1):
        curvature = Curvature(point, space)
        steps = _Steps(curvature)
        noise = 1e-13 * (abs(point.objective) + total)
        step = steps(0)
        length = np.abs(curvature.unwhiten(step)).max(initial=0)
        decrement = steps.gradient @ step / total
        stalled = stalled + 1 if decrement < _STALLED else 0
        if (decrement < _DECREMENT and length < 0.01) or stalled > _STALLED_STEPS:
            better = _escape(curvature, steps, noise)
            if better is None:
                return Maximum(curvature, True, taken)
            point, stalled = better, 0
            continue
        if taken == max_steps:
            break
        damping = damping / 10 if damping > 1e-8 else 0.0
        while damping < 1e8:
            step = steps(damping)
            change = curvature.unwhiten(step)
            if (np.abs(change) <= _LONGEST + np.abs(point.natural) / 2).all():
                trial = _moved(point, change)
                if trial.objective >= point.objective - noise:
                    break
            damping = max(10 * damping, 1e-6)
        else:
            break
        hastened = _hastened(curvature, step)
        if hastened is not None:
            further = _moved(point, curvature.unwhiten(hastened))
            trial = further if further.objective >= trial.objective - noise else trial
        point = trial
    return Maximum(curvature, False, taken)
