"""The profile in the limit that a maximum on the boundary stands for."""

import numpy as np

from .._base.arrays import Array, sum_by
from .curvature import Curvature
from .labels import Profile, profile_of

ZERO = 1e-13  # a probability that is safely on the boundary
_SUSPECT = 1e-4  # Newton's method leaves none larger there, even on a long scale in a small class
_FALL = 0.1  # one that vanishes falls at least to this share, twice as far out


def _vanishes(near: Array, far: Array) -> Array:
    return (near > ZERO) & (near < _SUSPECT) & (far < _FALL * near)


def limiting_profile(curvature: Curvature) -> Profile:
    """`profile_of` the maximum, with what its boundaries send to zero at `ZERO`.

    Their size alone does not tell: the finite end of a steep scale can be smaller.
    """
    point, structure = curvature.point, curvature.point.structure
    sizes, values = profile_of(point.mixture, point.natural)
    is_probability, can_vanish = structure.is_probability[:, None], structure.can_vanish[:, None]
    has_suspect = _vanishes(np.append(sizes, values * can_vanish), np.zeros(1)).any()
    if not (curvature.has_boundary and has_suspect):
        return sizes, values
    outward = curvature.boundary @ (curvature.boundary.T @ point.natural)
    with np.errstate(all="ignore"):
        far_sizes, far_values = profile_of(point.mixture, point.natural + outward)
    sizes = np.where(_vanishes(sizes, far_sizes), ZERO, sizes)
    values = np.where(_vanishes(values, far_values) & can_vanish, ZERO, values)
    item = np.repeat(np.arange(len(structure.n_levels)), structure.n_levels)
    totals = sum_by(item, len(structure.n_levels), values)[item]
    return sizes / sizes.sum(), values / np.where(is_probability, totals, 1)
