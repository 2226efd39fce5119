"""Ways on from a stationary point that is no maximum: a saddle, or a boundary to be left."""

import numpy as np

from .._base.arrays import Array, dense
from .._likelihood.point import Point
from .curvature import LEAST_STRENGTH, Curvature
from .geometry import FLAT
from .problem import evaluate

_SADDLE_TRIALS = (0.5, -0.5, 0.05, -0.05)  # logits; both ways, since the score gives no sign
_BOUNDARY_TRIALS = (1e-7, 3e-5, 3e-4, 3e-3)  # complete-data information per observation
# A logit away from a boundary multiplies the information by about e. An ordinal slope moves the
# levels that matter by only a fraction of that.
_INWARD_GROWTH = 1.1
_SHARES = np.linspace(0.1, 1, 10)  # of the way back from a boundary


def off_saddle(curvature: Curvature) -> list[Array]:
    """Changes (natural,) along the direction that curves upward most, if any does."""
    inverse = curvature.inverse
    if inverse.spectrum is None or inverse.spectrum[0][0] >= -FLAT:
        return []
    direction = curvature.unwhiten(inverse.spectrum[1][:, 0])
    direction /= np.abs(direction).max()
    return [direction * size for size in _SADDLE_TRIALS]


def _by_score(curvature: Curvature) -> list[Array]:
    """Changes (natural,) that leave each boundary at which the score points inward."""
    point, strength, directions = curvature.point, curvature.strength, curvature.directions
    # So long a step moves each of the parameters that share a direction by about a logit.
    length = np.asarray(abs(directions).sum(axis=0)).ravel()
    uphill = np.sign(directions.T @ point.score) * length * ~curvature.interior
    grown = curvature.strength_at(Point(point.mixture, point.natural + directions @ uphill))
    inward = (grown > _INWARD_GROWTH * strength) & (strength > LEAST_STRENGTH)
    leaving = np.flatnonzero(inward & ~curvature.interior)
    if not len(leaving):
        return []
    # Each goes as far as brings its information to a common level, however deep it lies.
    rate = np.log(grown[leaving] / strength[leaving])
    per_factor_e = dense(directions[:, leaving]) * (uphill[leaving] / rate)
    return [per_factor_e @ np.log(level / strength[leaving]) for level in _BOUNDARY_TRIALS]


def _by_trial(curvature: Curvature) -> list[Array]:
    """The best change (natural,) that draws in one of the `tangled` boundaries, or all."""
    point, tangled = curvature.point, curvature.tangled
    if not tangled.shape[1]:
        return []
    outward = tangled * (tangled.T @ point.natural)
    if outward.shape[1] > 1:
        outward = np.column_stack([outward, outward.sum(axis=1)])
    changes = -(outward[:, :, None] * _SHARES).reshape(len(outward), -1)
    return [changes[:, evaluate(point.mixture, point.natural[:, None] + changes)[1].argmax()]]


def escape(curvature: Curvature, changes: list[Array], least_gain: float) -> Point | None:
    """The best point that one of `changes`, or leaving a boundary, leads to, if it gains enough."""
    point = curvature.point
    if curvature.has_boundary:
        changes = changes + _by_score(curvature) + _by_trial(curvature)
    trials = [Point(point.mixture, point.natural + change) for change in changes]
    better = [trial for trial in trials if trial.objective > point.objective + least_gain]
    return max(better, key=lambda trial: trial.objective, default=None)
