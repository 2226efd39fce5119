"""The probabilities that tables report, as parts of the table of class by one item."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._estimation.tilted import OVERALL, Probabilities
from .._specification.spec import Spec


class Share(NamedTuple):
    """P(part | part or rest); the masks broadcast to (classes, the item's levels)."""

    item: int
    part: Array
    rest: Array
    profile: int = OVERALL


def of_classes(classes: Array, profile: int = OVERALL) -> Share:
    """The probability of being in `classes`, a mask (classes,)."""
    return Share(0, classes[:, None], ~classes[:, None], profile)


def of_levels(item: int, levels: Array, classes: Array) -> Share:
    """The probability of the mask `levels` among the members of the mask `classes`."""
    return Share(item, np.outer(classes, levels), np.outer(classes, ~levels))


def of_classes_given(item: int, levels: Array, classes: Array) -> Share:
    """The probability of the mask `classes` among those who give the mask `levels`."""
    return Share(item, np.outer(classes, levels), np.outer(~classes, levels))


def level_mask(spec: Spec, item: int, levels: Sequence[int]) -> Array:
    """`levels` of `item` as a mask."""
    return np.isin(np.arange(spec.n_levels[item]), levels)


def stacked(spec: Spec, shares: Iterable[Share]) -> Probabilities:
    """`shares` in arrays."""
    shares = list(shares)
    part, rest = np.zeros((2, len(shares), len(spec.classes), max(spec.n_levels)))
    for row, share in enumerate(shares):
        n_levels = spec.n_levels[share.item]
        part[row, :, :n_levels], rest[row, :, :n_levels] = share.part, share.rest
    items, profiles = np.array([(share.item, share.profile) for share in shares]).T
    return Probabilities(items, part, rest, profiles)


def of_profile(spec: Spec) -> Probabilities:
    """The class sizes, and then every item probability, each by class."""
    each_class = np.eye(len(spec.classes), dtype=bool)
    of_items = [
        of_levels(item, level, in_class)
        for item, n_levels in enumerate(spec.n_levels)
        for level in np.eye(n_levels, dtype=bool)
        for in_class in each_class
    ]
    return stacked(spec, [*map(of_classes, each_class), *of_items])


def of_means(spec: Spec) -> Probabilities:
    """Each ordinal item's mean, by class, as a share of the way along its scale."""
    shares = []
    for item in spec.ordinal:
        scores = np.array(spec.items[item].scores)
        way = (scores - scores[0]) / np.ptp(scores)
        for in_class in np.eye(len(spec.classes)):
            shares.append(Share(item, np.outer(in_class, way), np.outer(in_class, 1 - way)))
    return stacked(spec, shares)
