"""Which class of groups is called what: by size, or as in another fit."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._base.arrays import Array
from .._base.effects import CONSTANT, NODE
from .._items.structure import Structure
from .._latent.grouped import GroupedModel
from .._likelihood.mixture import Mixture
from .space import Space

_TIE_BREAK = 1e-7  # so small that the share of class 0 orders only group classes of equal size


def group_profile(mixture: Mixture, natural: Array) -> Array | None:
    """What each group class is known by, shape (group classes, features); None if there is one.

    Those are its size, its shares of the classes, and then its transitions and effects on items.
    """
    structure = mixture.structure
    if structure.layout.n_group_classes == 1:
        return None
    batch = structure.shaped(natural)
    classes = mixture.classes_at(batch)
    assert isinstance(classes, GroupedModel)
    features = [classes.group_sizes(), classes.within_group_classes()[:, :, 0], classes.traits()]
    if structure.sees_group_class:
        shifts = np.zeros((structure.n_nodes, structure.n_classes, structure.width))
        for (event, regressor), column in structure.column.items():
            if event and regressor < NODE:
                shifts[NODE - regressor, :, structure.column[event, CONSTANT]] = batch[:, column, 0]
        features.append(np.tanh(shifts - shifts.mean(axis=0)).mean(axis=1) / 2)
    return np.hstack(features)


def group_order(profile: Array, reference: Array | None, structure: Structure) -> Array:
    """The old number of each new group class, by size or as in `reference`. Stayers stay last."""
    k = len(profile)
    if reference is None or len(reference) != k:
        cost = np.outer(np.arange(k), profile[:, 0] + _TIE_BREAK * profile[:, 1])
    else:  # models with other terms have only the sizes and the shares in common
        shared = slice(None if reference.shape == profile.shape else 1 + structure.n_classes)
        cost = np.square(reference[:, None, shared] - profile[:, shared]).sum(axis=2)
    n_free = k - structure.layout.has_stayers
    return np.append(linear_sum_assignment(cost[:n_free, :n_free])[1], np.arange(n_free, k))


def arrange_groups(
    mixture: Mixture, space: Space, natural: Array, reference: Array | None
) -> Array:
    """`natural` with its group classes in `group_order`, if the model allows that."""
    profile, structure = group_profile(mixture, natural), space.structure
    if profile is None:
        return natural
    order = group_order(profile, reference, structure)
    if (order == np.arange(len(order))).all():
        return natural
    moved = structure.with_group_classes(structure.shaped(natural), order).ravel()
    return moved if space.contains(moved) else natural
