"""Newton's method for a third step. A direction that runs to infinity is held there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .criterion import Criterion, Derivatives
from .densities import Logit

_STEPS, _HALVINGS = 200, 30
_SAMPLE = 10_000  # rows, on which a large problem finds its start
_BOUNDARY = 1e-11  # complete-data information, of an orthonormal design
_WEAK, _STRETCH = 2e-3, 4.0  # a weak direction that asks for a long step is tried with a longer
_FLAT = 1e-7  # the share of the complete-data information that is observed
_SETTLED = 1e-6  # a step after which the error is its square, since the design is orthonormal
_SAFE = 0.01  # a step that needs no check
_ROUNDING = 1e-13


class Summit(NamedTuple):
    """A maximum."""

    params: Array
    criterion: Criterion  # less any terms that vanished
    inverse: Array  # (size, size) of the information, with the undefined directions held fixed
    undefined: Array  # (size, r) directions that are infinite or flat
    inverted: Array  # (size, r) directions in which the criterion has a minimum


class _Shape:
    """The criterion's curvature at one point, in the directions that are not boundaries."""

    def __init__(self, derivatives: Derivatives) -> None:
        strength, directions = np.linalg.eigh(derivatives.geometry)
        is_inside = strength > _BOUNDARY
        self.boundary, self.weak = directions[:, ~is_inside], directions[:, strength < _WEAK]
        basis = directions[:, is_inside] / np.sqrt(strength[is_inside])
        values, vectors = np.linalg.eigh(basis.T @ derivatives.information @ basis)
        is_curved = np.abs(values) > _FLAT
        self.values, self.axes = values[is_curved], basis @ vectors[:, is_curved]
        self.flat = basis @ vectors[:, ~is_curved]
        self._gradient = derivatives.gradient

    def step(self, uphill: bool) -> Array:
        """Newton's; with `uphill`, it climbs where the criterion curves upward too."""
        return self.axes @ (
            self._gradient @ self.axes / (abs(self.values) if uphill else self.values)
        )

    def summit(self, params: Array, criterion: Criterion) -> Summit:
        """This point as the end."""
        flat = self.flat / np.linalg.norm(self.flat, axis=0)
        inverse, undefined = (
            (self.axes / self.values) @ self.axes.T,
            np.hstack([self.boundary, flat]),
        )
        return Summit(params, criterion, inverse, undefined, self.axes[:, self.values < 0])


def _ascend(criterion: Criterion, params: Array, shape: _Shape, value: float) -> Array | None:
    """A point that is no worse than `params`, whose criterion is `value`."""
    step, least = shape.step(uphill=True), value - _ROUNDING * (1 + abs(value))
    if np.abs(step).max() < _SAFE:
        return params + step
    step /= max(criterion.reach(params, step), 1)
    for _ in range(_HALVINGS):
        reached = criterion.value(params + step)
        if reached >= least:
            break
        step /= 2
    else:
        return None
    if shape.weak.shape[1]:  # towards a boundary Newton's method goes one logit a step
        longer = step + (_STRETCH - 1) * shape.weak @ (step @ shape.weak)
        is_better = (
            criterion.reach(params, longer) <= 1 and criterion.value(params + longer) > reached
        )
        step = longer if is_better else step
    return params + step


def _climb(criterion: Criterion, params: Array) -> Summit | None:
    is_bch, n_boundaries = criterion.method == "bch", 0
    is_quadratic = is_bch and not isinstance(criterion.density, Logit)
    for _ in range(_STEPS):
        derivatives = criterion.derivatives(params)
        if (
            criterion.density.has_collapsed(params)
            or not np.isfinite(derivatives.information).all()
        ):
            return None
        shape = _Shape(derivatives)
        if is_bch and not is_quadratic and shape.boundary.shape[1] > n_boundaries:
            if criterion.stride > 1:
                return None
            criterion, n_boundaries = criterion.without_vanished(params), shape.boundary.shape[1]
            continue
        step = shape.step(uphill=False)
        if np.abs(step).max(initial=0) < _SETTLED:
            return shape.summit(params + step, criterion)
        moved = (
            params + step if is_quadratic else _ascend(criterion, params, shape, derivatives.value)
        )
        if moved is None:
            return None
        params = moved
    return None


def maximize(criterion: Criterion) -> Summit | None:
    """The maximum; None if there is none, even with some directions at infinity."""
    start, stride = np.zeros(criterion.density.size), len(criterion.shares) // _SAMPLE
    with np.errstate(all="ignore"):
        rough = _climb(replace(criterion, stride=stride), start) if stride > 2 else None
        if rough is not None:  # what the sample does not show starts afresh
            unseen = np.linalg.qr(rough.undefined)[0]
            start = rough.params - unseen @ (rough.params @ unseen)
        return _climb(criterion, start)


def highest(summit: Summit, starts: Array) -> Summit:
    """`summit`, or a higher maximum that one of `starts` (n, size) leads to."""
    criterion = summit.criterion
    with np.errstate(all="ignore"):
        reached = [each for start in starts if (each := _climb(criterion, start)) is not None]
    return max([summit, *reached], key=lambda each: criterion.value(each.params))
