"""Which parameters of a replicate are infinite, and so only stood for by their values."""

from enum import IntEnum

import numpy as np

from .._base.arrays import Array, dense
from .._estimation.curvature import Curvature
from .._estimation.space import Space
from .._likelihood.point import Point

_EXTREME = 10.0  # a logit; a replicate with none so large has no boundary
_VANISHED = 1e-3  # respondents' worth of complete-data information: EM stops short of a boundary
_PART = 0.01  # of a parameter's length, that a direction must have to move it
_FAR = 3.0  # logits that the boundary adds to a parameter, for its sign to be sure


class Side(IntEnum):
    """Where a parameter lies."""

    FINITE = 0
    BELOW = -1
    ABOVE = 1
    UNDEFINED = 2  # as is the difference of two infinite logits


def may_be_infinite(space: Space, natural: Array) -> Array:
    """Whether each of `natural` (natural, n) needs a closer look."""
    return (np.abs(natural - space.offset[:, None]) > _EXTREME).any(axis=0)


def sides_of(point: Point, space: Space) -> Array:
    """Each parameter's `Side` at the maximum `point`, shape (params,)."""
    curvature, patterns, to_params = Curvature(point, space), point.patterns, space.to_params
    has_vanished = curvature.in_logits * patterns.total < _VANISHED * patterns.scale
    boundary = dense(curvature.directions[:, has_vanished])
    changes = to_params @ boundary
    lengths = np.sqrt((to_params * to_params).sum(axis=1))
    is_moved = np.abs(changes).max(axis=1, initial=0) > _PART * lengths
    outward = changes @ (boundary.T @ point.natural)
    return is_moved * np.where(np.abs(outward) > _FAR * lengths, np.sign(outward), Side.UNDEFINED)
