"""Which class is called what: by size, or as in another fit."""

from collections.abc import Hashable, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._base.arrays import Array, sum_by
from .._base.effects import CONSTANT, NODE
from .._items.structure import Structure
from .._likelihood.margins import profiles
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .space import Space

Profile = tuple[Array, Array]  # class sizes (classes,), item probabilities (levels, classes)

_LEAST_GAIN = 1e-6  # in log-likelihood, for which the classes change places
_LEAST_MARK = 1e-6  # a coefficient that differs less between classes is common to them
_MARK_WEIGHT = 0.4  # of all marks together against one probability, since they are far less precise
_TIE_BREAK = 1e-7  # so small that the first item's probability orders only classes of equal size


def profile_of(mixture: Mixture, natural: Array) -> Profile:
    """The class sizes and item probabilities at `natural`, of shape (natural,)."""
    sizes, probabilities = profiles(mixture, mixture.structure.shaped(natural))
    return sizes[:, 0], probabilities[:, :, 0]


class Reference(NamedTuple):
    """What the classes of a solution are known by."""

    profile: Profile
    marks: Mapping[Hashable, Array]  # as from `marks_of`
    groups: Array | None = None  # as from `group_profile`


def marks_of(structure: Structure, natural: Array) -> dict[Hashable, Array]:
    """By event, the class-specific dependencies and dispersions (classes,), within 1/2 of zero.

    No profile shows them, and classes may differ in nothing else.
    """
    values = structure.shaped(natural)[:, :, 0]
    is_mark = np.ptp(values, axis=0) > _LEAST_MARK
    is_mark[: structure.k_membership] = is_mark[structure.dummies[2]] = False
    columns = structure.dummy_columns if is_mark.any() else ()
    return {
        event: np.tanh(weight * values[:, column] / 2) / 2
        for event, regressor, column, weight in columns
        if is_mark[column] and regressor == CONSTANT
    }


def with_marks(first: Reference, second: Reference) -> tuple[Profile, Profile]:
    """Their profiles, with the marks that they share as further rows."""
    shared = [key for key in first.marks if key in second.marks]
    weight = _MARK_WEIGHT / np.sqrt(max(len(shared), 1))

    def extended(each: Reference) -> Profile:
        sizes, values = each.profile
        return sizes, np.vstack([values, *(weight * each.marks[key] for key in shared)])

    return extended(first), extended(second)


def by_variable(profile: Profile, shape: tuple[int, ...], axis: int) -> Profile:
    """The profile of one latent variable, over the others."""
    sizes, probabilities = profile[0].reshape(shape), profile[1].reshape(-1, *shape)
    others = tuple(a for a in range(len(shape)) if a != axis)
    marginal_sizes = sizes.sum(axis=others)
    joint = (probabilities * sizes).sum(axis=tuple(a + 1 for a in others))
    return marginal_sizes, joint / marginal_sizes


def matching_cost(profile: Profile, reference: Profile) -> Array:
    """The squared distance of each class of `reference` (rows) from each of `profile`."""
    (sizes, probabilities), (wanted_sizes, wanted) = profile, reference
    units = np.maximum(np.abs(wanted).max(axis=1), 1)[:, None, None]  # a large mean's is itself
    of_items = np.square((wanted[:, :, None] - probabilities[:, None]) / units).sum(axis=0)
    return of_items + (wanted_sizes[:, None] - sizes) ** 2


def _permuted(
    space: Space, natural: Array, shape: tuple[int, ...], axis: int, order: Array
) -> Array:
    """`natural` with one latent variable's classes in `order`, and the new class 0 as baseline."""
    structure = space.structure
    source = np.arange(structure.n_classes).reshape(shape).take(order, axis=axis).ravel()
    return structure.layout.with_classes(structure.shaped(natural), source).ravel()


def arrange(
    space: Space,
    shape: tuple[int, ...],
    natural: Array,
    profile: Profile,
    reference: Reference | None,
    pinned: Array,
) -> tuple[Array, bool]:
    """Relabel the classes to match `reference`, or else from large to small.

    `shape` has each latent variable's number of classes. Only a relabelling that stays inside
    the model is made; the flag tells whether that sufficed. The classes `pinned` stay as they are.
    """
    reached, wanted = True, None
    if reference is not None:
        own = Reference(profile, marks_of(space.structure, natural) if reference.marks else {})
        profile, wanted = with_marks(own, reference)
    for axis, k in enumerate(shape):
        sizes, probabilities = by_variable(profile, shape, axis)
        if wanted is None:  # cost[label, class]; equal sizes go by their first levels
            cost = np.outer(np.arange(k), sizes + _TIE_BREAK * probabilities[0])
        else:
            cost = matching_cost((sizes, probabilities), by_variable(wanted, shape, axis))
        cost[pinned] = cost[:, pinned] = np.inf
        cost[pinned, pinned] = 0
        order = linear_sum_assignment(cost)[1]
        if (order == np.arange(k)).all():
            continue
        moved = _permuted(space, natural, shape, axis, order)
        if space.contains(moved):
            natural = moved
            continue
        reached = False
        for a, b in list(combinations(range(k), 2)) * k:
            if cost[a, b] + cost[b, a] < cost[a, a] + cost[b, b]:
                swap = np.arange(k)
                swap[[a, b]] = b, a
                moved = _permuted(space, natural, shape, axis, swap)
                if space.contains(moved):
                    natural, cost = moved, cost[:, swap]
    return _positive_loadings(space, natural), reached


def aligned_to_known(mixture: Mixture, space: Space, starts: Array) -> Array:
    """`starts` (natural, n), each with its classes in the order that suits the known rows best.

    A few such rows hardly pull on EM, so every order of the classes is a local maximum.
    """
    structure, known = mixture.structure, mixture.patterns.known
    if known is None:
        return starts
    rows, aligned = np.flatnonzero(known >= 0), starts.copy()
    # The other rows of a group tell of a known row's class, and independent ones do not.
    needed = rows if mixture.patterns.groups is None else np.arange(len(known))
    patterns = mixture.patterns.take(rows) if mixture.patterns.groups is None else mixture.patterns
    verified = Mixture(structure, patterns.unlabelled())
    for number in np.flatnonzero(np.isfinite(starts).all(axis=0)):
        posterior = Point(verified, starts[:, number]).class_posterior[:, known[needed] >= 0]
        logs = np.log(posterior + 1e-300) * mixture.patterns.weights[rows]
        gains = sum_by(known[rows], structure.n_classes, logs.T)  # (labels, classes)
        order = linear_sum_assignment(gains, maximize=True)[1]
        if gains[:, order].trace() > gains.trace() + _LEAST_GAIN:
            moved = _permuted(space, starts[:, number], (structure.n_classes,), 0, order)
            aligned[:, number] = space.project(moved[:, None])[:, 0]
    return aligned


def _positive_loadings(space: Space, natural: Array) -> Array:
    """The random effect's sign is arbitrary; choose the one that makes its loadings sum above 0."""
    structure = space.structure
    if not structure.has_random_effect:
        return natural
    columns = [column for (_, regressor), column in structure.column.items() if regressor == NODE]
    for classes in [list(range(structure.n_classes))] + [[t] for t in range(structure.n_classes)]:
        flipped = natural.reshape(structure.n_classes, -1).copy()
        flipped[np.ix_(classes, columns)] *= -1
        if flipped[np.ix_(classes, columns)].sum() > 0 and space.contains(flipped.ravel()):
            natural = flipped.ravel()
    return natural
