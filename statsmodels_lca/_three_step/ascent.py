"""The maximum of a third step, by the engine's Newton steps. A direction to infinity is held."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, dense
from .._estimation.ascent import ROUNDING, ascend
from .._estimation.geometry import FLAT, Geometry
from .criterion import Criterion, Derivatives
from .densities import Logit

_STEPS = 200
_SAFE = 0.01  # a step that can be trusted without a pass over the rows
_SETTLED = 1e-6  # a step after which the error is its square, since the design is orthonormal


class Summit(NamedTuple):
    """A maximum."""

    params: Array
    criterion: Criterion  # less any terms that vanished
    inverse: Array  # (size, size) of the information, with the undefined directions held fixed
    undefined: Array  # (size, r) directions that are infinite or flat
    inverted: Array  # (size, r) directions in which the criterion has a minimum


@dataclass(frozen=True)
class _Position:
    """The `criterion` at `params`."""

    criterion: Criterion
    params: Array

    @cached_property
    def objective(self) -> float:
        return self.criterion.value(self.params)

    @cached_property
    def derivatives(self) -> Derivatives:
        return self.criterion.derivatives(self.params)

    @property
    def score(self) -> Array:
        return self.derivatives.gradient

    def moved(self, change: Array) -> "_Position":
        return _Position(self.criterion, self.params + change)

    def is_trusted(self, change: Array) -> bool:
        return np.abs(change).max() < _SAFE or self.criterion.reach(self.params, change) <= 1


class _Shape(Geometry):
    """The criterion's curvature at `position`. BCH's negative weights can turn it upward."""

    def __init__(self, position: _Position) -> None:
        self.position = position
        strength, directions = np.linalg.eigh(position.derivatives.complete_information)
        super().__init__(directions, strength, strength, nobs=1)
        values, vectors = np.linalg.eigh(self.information)
        is_curved, axes = np.abs(values) > FLAT, self.unwhiten(vectors)
        self.values, self.axes, self.flat = (
            values[is_curved],
            axes[:, is_curved],
            axes[:, ~is_curved],
        )

    def _observed(self) -> Array:
        return self.position.derivatives.information

    def to_stationary_point(self) -> Array:
        """Newton's undamped step, whichever way the criterion curves."""
        return self.axes @ (self.position.score @ self.axes / self.values)

    def summit(self, params: Array) -> Summit:
        """With this curvature."""
        flat = self.flat / np.linalg.norm(self.flat, axis=0)
        inverse, inverted = (self.axes / self.values) @ self.axes.T, self.axes[:, self.values < 0]
        undefined = np.hstack([dense(self.boundary), flat])
        return Summit(params, self.position.criterion, inverse, undefined, inverted)


def _climb(criterion: Criterion, params: Array) -> Summit | None:
    is_bch, n_boundaries = criterion.method == "bch", 0
    is_quadratic = is_bch and not isinstance(criterion.density, Logit)
    here, damping = _Position(criterion, params), 0.0
    for _ in range(_STEPS):
        is_finite = np.isfinite(here.derivatives.information).all()
        if criterion.density.has_collapsed(here.params) or not is_finite:
            return None
        shape = _Shape(here)
        if is_bch and not is_quadratic and shape.boundary.shape[1] > n_boundaries:
            here = _Position(here.criterion.without_vanished(here.params), here.params)
            n_boundaries = shape.boundary.shape[1]
            continue
        step = shape.to_stationary_point()
        if np.abs(step).max(initial=0) < _SETTLED:
            return shape.summit(here.params + step)
        if is_quadratic:
            here = here.moved(step)
            continue
        noise = ROUNDING * (1 + abs(here.objective))
        ascent = ascend(here, shape, damping, noise, here.is_trusted)
        if ascent is None:
            return None
        here, damping = ascent
    return None


def maximize(criterion: Criterion) -> Summit | None:
    """The maximum; None if there is none, even with some directions at infinity."""
    with np.errstate(all="ignore"):
        return _climb(criterion, np.zeros(criterion.density.size))


def highest(summit: Summit, starts: Array) -> Summit:
    """`summit`, or a higher maximum that one of `starts` (n, size) leads to."""
    criterion = summit.criterion
    with np.errstate(all="ignore"):
        reached = [each for start in starts if (each := _climb(criterion, start)) is not None]
    return max([summit, *reached], key=lambda each: criterion.value(each.params))
