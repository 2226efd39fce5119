"""One damped Newton step, for the likelihood or for a third step's criterion."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from .._base.arrays import Array
from .geometry import BOUNDARY, FLAT, Geometry

ROUNDING = 1e-13  # the relative error of an objective; a fall this small is no fall

# Damping is added to the whitened information, whose eigenvalues are at most one.
_DAMPING_FACTOR = 10  # by which it rises after a failed step, and falls after a good one
_FIRST_DAMPING = 1e-6  # the least that is tried after a failed step
_FELT = 0.5  # after a failure, the damping is at least this share of the curvature along the step
_NEGLIGIBLE_DAMPING = 1e-8  # dropped, so that the last steps converge quadratically
_MOST_DAMPING = 1e8  # if so short a step still fails, none will do
_RIDGE = FLAT / 100  # keeps the step finite in a direction with no information
_FAINT, _LONGEST_FAINT = 1e-6, 5.0  # complete-data information per observation; logits

# A weak direction in which the step is about one logit is heading for a boundary.
# If stretching all such directions fails, the weakest are tried alone.
_NEAR_BOUNDARY, _NEAREST_BOUNDARY = 2e-3, 1e-5  # complete-data information per observation
_ABOUT_ONE_LOGIT = (0.3, 6)  # in each of the classes and cells that a direction moves together
_PAST_BOUNDARY = 100  # aim for information this many times below `BOUNDARY`, to be clear of it
_MOST_STRETCH = 8  # so that a misjudged direction is not sent far

AnyPlace = TypeVar("AnyPlace", bound="Place")


class Place(Protocol):
    """What is maximized, at some parameters."""

    @property
    def objective(self) -> float:
        """Its value."""

    @property
    def score(self) -> Array:
        """Its gradient."""

    def moved(self: AnyPlace, change: Array) -> AnyPlace:
        """The same at other parameters."""


def newton_step(geometry: Geometry, gradient: Array, damping: float = 0.0) -> Array:
    """inverse(I + damping) s, for the observed information I and the whitened score s."""
    inverse = geometry.inverse
    if inverse.flat.shape[1] and inverse.spectrum is not None:  # climb where it curves upward, too
        values, vectors = inverse.spectrum
        return vectors @ (gradient @ vectors / (np.abs(values) + damping + _RIDGE))
    if not damping:
        return inverse.inner @ gradient
    return np.linalg.solve(geometry.information + damping * np.eye(len(gradient)), gradient)


def ascend(
    start: AnyPlace,
    geometry: Geometry,
    damping: float,
    noise: float,
    is_trusted: Callable[[Array], bool],
) -> tuple[AnyPlace, float] | None:
    """A step from `start`, and its damping; None if no step will do.

    The last step's `damping` is lowered, and then raised until the change `is_trusted` and loses no
    more than the objective's rounding `noise`.
    """
    damping = damping / _DAMPING_FACTOR if damping > _NEGLIGIBLE_DAMPING else 0.0
    gradient = geometry.whiten(start.score)
    # Steps in directions with almost no information are capped, so the others need no damping.
    is_faint = geometry.in_logits[geometry.interior] < _FAINT
    longest = np.where(is_faint, _LONGEST_FAINT * geometry.root, np.inf)
    while damping < _MOST_DAMPING:
        step = np.clip(newton_step(geometry, gradient, damping), -longest, longest)
        change = geometry.unwhiten(step)
        if is_trusted(change):
            reached = start.moved(change)
            if reached.objective >= start.objective - noise:
                return _hastened(start, geometry, step, reached, noise), damping
        # Damping that is small beside the curvature along the step would leave the step as it is.
        along = gradient @ step / (step @ step)
        damping = max(_DAMPING_FACTOR * damping, _FIRST_DAMPING, _FELT * along)
    return None


def _hastened(
    start: AnyPlace, geometry: Geometry, step: Array, reached: AnyPlace, noise: float
) -> AnyPlace:
    """The end of `step` stretched towards boundaries, or `reached`, its own end, if better.

    Newton's method nears a boundary by one logit a step, and each divides the information by e.
    So log(information / its target) steps are left to go. With `onto_boundaries`, this makes a
    table of refits on sparse data twice as fast.
    """
    strength, length = geometry.strength[geometry.interior], np.abs(step) / geometry.root
    shortest, longest = _ABOUT_ONE_LOGIT
    is_weak = geometry.in_logits[geometry.interior] < _NEAR_BOUNDARY
    heading = is_weak & (length > shortest) & (length < longest)
    if not heading.any():
        return reached
    stretch = np.minimum(np.log(_PAST_BOUNDARY * strength / BOUNDARY), _MOST_STRETCH)
    weakest = heading & (strength < _NEAREST_BOUNDARY)
    tries = [heading, weakest] if 0 < weakest.sum() < heading.sum() else [heading]
    for stretched in tries:
        further = start.moved(geometry.unwhiten(step * np.where(stretched, stretch, 1)))
        if further.objective >= reached.objective - noise:
            return further
    return reached
