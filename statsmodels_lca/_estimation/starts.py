"""Random starting values."""

import numpy as np

from .._base.arrays import Array
from .._base.effects import NODE
from .._items.structure import Structure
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
_GROUP_SCATTER, _EFFECT_SCATTER = 1.0, 0.2  # logits between group classes: of classes, and of items
_LARGEST_LOGIT = 4.0  # that new group classes take over; EM could not leave a boundary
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
    scatter = np.resize(_SCATTERS[0] if structure.has_random_effect else _SCATTERS, n)
    for kind in starts_by_kind(mixture):
        natural = kind.scattered(natural, noise, scatter[:, None, None, None])
    if structure.has_random_effect:
        # Classes and the random effect compete for the same association, and each division of it
        # is a local maximum. So some starts have weak loadings, and some have classes far apart.
        loadings = structure.loadings
        natural[:, :, loadings] = _LEAST_LOADING + np.abs(noise.sum(axis=3)) / 2
        natural[1::4, :, loadings] *= _WEAK_LOADINGS
        shifts = np.linspace(-_FAR_APART, _FAR_APART, structure.n_classes)
        natural[3::4, :, structure.logits[2]] += shifts[:, None]
    if structure.layout.is_chain:
        persistence = np.resize(_PERSISTENCE, n)[:, None, None]
        natural[:, :, structure.layout.step_constants] = persistence * structure.layout.staying
    starts = natural.reshape(n, structure.size).T
    return starts if structure.layout.n_group_classes == 1 else regrouped(structure, starts, rng)


def regrouped(structure: Structure, starts: Array, rng: np.random.Generator) -> Array:
    """`starts` (natural, n) with new group classes, of equal size, scattered about their mean."""
    layout, natural = structure.layout, structure.shaped(starts).copy()
    k, n = structure.n_classes, starts.shape[1]
    first = natural[:, layout.first_columns].reshape(k, -1, layout.k_first, n)
    first = np.repeat(
        first.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT).mean(1, keepdims=True),
        layout.n_group_classes,
        1,
    )
    first[:, :, 0] += _GROUP_SCATTER * rng.standard_normal(first[:, :, 0].shape)
    natural[:, layout.first_columns] = (first - first[0]).reshape(k, -1, n)
    if layout.n_chains > 1:
        steps = natural[:, layout.step_constants].reshape(k, -1, k, n)
        steps = (steps - steps.max(axis=0)).clip(-_LARGEST_LOGIT).mean(axis=1, keepdims=True)
        steps = steps + _GROUP_SCATTER * rng.standard_normal((k, layout.n_chains, k, n))
        natural[:, layout.step_constants] = (steps - steps[0]).reshape(k, -1, n)
    natural[:, layout.group_columns] = 0
    for (event, regressor), column in structure.column.items():
        if event and regressor < NODE:  # with one class, nothing else sets them apart
            natural[:, column] = _EFFECT_SCATTER * rng.standard_normal(n)
    return natural.reshape(starts.shape)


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
