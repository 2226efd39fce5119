"""Random starting values."""

import numpy as np

from .._base.arrays import Array
from .._likelihood.item_starts import starts_by_kind
from .._likelihood.mixture import Mixture
from .space import Space

# The standard deviations, in logits, that tell the classes apart; starts take them in turn. Those
# that are all alike can agree on a wrong maximum.
_SCATTERS = (0.7, 0.7, 1.4, 0.35, 2.5)
_LEAST_LOADING = 0.3  # loadings of zero are a stationary point, which EM would not leave
_WEAK_LOADINGS = 0.25  # their factor, in every fourth start
# Logits of staying in a class against each move. At zero, waves would tell nothing of each other.
_PERSISTENCE = (2.0, 1.0, 3.0)
_HUGE_LOGIT = 100
_ATTEMPTS = 30
_FAR_APART = 1.5  # logits by which the outer classes are shifted, in another fourth


def random_starts(mixture: Mixture, space: Space, n: int, rng: np.random.Generator) -> Array:
    """`scattered_starts` that lie in `space` and give a distribution: (natural, n)."""
    if not n:
        return np.zeros((mixture.structure.size, 0))
    return made_valid(mixture, space, placed_in(space, scattered_starts(mixture, n, rng)))


def scattered_starts(mixture: Mixture, n: int, rng: np.random.Generator) -> Array:
    """Equal classes with independent items, scattered about the sample's margins: (natural, n)."""
    structure = mixture.structure
    natural = np.zeros((n, structure.n_classes, structure.width))
    # One draw for each start in turn, so that more starts extend the list and change none.
    noise = rng.standard_normal((n, structure.n_classes, *mixture.margins.shape))
    scatter = np.resize(_SCATTERS if structure.n_nodes == 1 else _SCATTERS[0], n)
    for kind in starts_by_kind(mixture):
        natural = kind.scattered(natural, noise, scatter[:, None, None, None])
    if structure.n_nodes > 1:
        # Classes and the random effect compete for the same association, and each division of it
        # is a local maximum. So some starts have weak loadings, and some have classes far apart.
        loadings = structure.loadings
        natural[:, :, loadings] = _LEAST_LOADING + np.abs(noise.sum(axis=3)) / 2
        natural[1::4, :, loadings] *= _WEAK_LOADINGS
        shifts = np.linspace(-_FAR_APART, _FAR_APART, structure.n_classes)
        natural[3::4, :, structure.logits[2]] += shifts[:, None]
    if structure.layout.is_chain:
        staying = np.resize(_PERSISTENCE, n)[:, None, None] * np.eye(structure.n_classes)
        natural[:, :, structure.layout.step_constants] = staying - staying[:, :1]
    return natural.reshape(n, structure.size).T


def placed_in(space: Space, starts: Array) -> Array:
    """`starts` (natural, n), projected into `space`.

    Where the move to class 0 is forbidden, one other move gets a huge logit. The rest rise with it,
    or they would be ruled out too.
    """
    structure, nearest = space.structure, space.project(starts)
    if not (structure.layout.is_chain and len(space.restrictions)):
        return nearest
    steps, lifted = structure.layout.step_constants, structure.shaped(starts).copy()
    rise = (structure.shaped(nearest) - lifted)[:, steps].max(axis=0)
    lifted[1:, steps] += rise * (rise > _HUGE_LOGIT)
    return space.project(lifted.reshape(starts.shape))


def made_valid(mixture: Mixture, space: Space, starts: Array) -> Array:
    """`starts` (natural, n); any that gives no distribution is moved towards one that does."""
    for attempt in range(_ATTEMPTS if mixture.items.is_bounded else 0):
        invalid = ~mixture.items.is_valid(starts)
        if not invalid.any():
            break
        safe = 1.5**attempt * mixture.structure.safe_point[:, None]
        starts = np.where(invalid, space.project(0.7 * starts + 0.3 * safe), starts)
    return starts
