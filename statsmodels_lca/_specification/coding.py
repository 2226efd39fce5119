"""Dummy and effect coding: what a coded level or class stands for, and what it is called."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product

from .._base.effects import DISPERSION, Event, Family
from .items import Item

SPREAD = 2  # the "level" of a numeric item that is its spread

EventSum = list[tuple[Event, float]]  # events, each with its coefficient


@lru_cache(maxsize=1024)
def class_contrast(
    shape: tuple[int, ...], latent: int | None, level: int | None, coding: str
) -> tuple[float, ...]:
    """The weights of the joint classes for one class of one latent variable."""
    classes = [0 if latent is None else joint[latent] for joint in product(*map(range, shape))]
    against = 0 if coding == "effect" and level else None
    return tuple(float((c == (level or 0)) - (c == against)) for c in classes)


def _numeric_statistic(item: int, family: Family, is_spread: bool) -> EventSum:
    """A numeric item's value less its centre, or the statistic of its spread."""
    if not is_spread:
        return [(((item, 1),), family.scale)]
    if family.name == "continuous":
        return [(((item, 2),), family.scale**2)]
    if family.name == "poisson":  # near zero, a dispersion is the coefficient of k (k - 1) / 2
        return [(((item, 2),), 0.5), (((item, 1),), -0.5)]
    return [(((item, DISPERSION),), 1.0)]


def _coded_level(item: Item, number: int, level: int | None, coding: str) -> EventSum:
    """One of an item's levels, or with None its scores, as a sum of dummies and a constant."""
    if item.family is not None:
        return _numeric_statistic(number, item.family, is_spread=level == SPREAD)
    scores, later = item.scores, range(1, len(item.levels))
    if level is None and scores is not None:
        # Effect coding centres the scores. Two levels are coded as a binary item's are.
        unit = 2.0 if coding == "effect" and len(scores) == 2 else 1.0
        constant = unit * (scores[0] - sum(scores) / len(scores)) * (coding == "effect")
        return [((), constant)] * bool(constant) + [
            (((number, other),), unit * (scores[other] - scores[0])) for other in later
        ]
    assert level is not None
    if coding == "dummy":
        return [(((number, level),), 1.0)]
    # 1[y = l] - 1[y = 0] is 1[y = l] - 1 + the sum of all dummies.
    return [((), -1.0), *((((number, other),), 1.0 + (other == level)) for other in later)]


def coded_product(
    items: Sequence[Item], numbers: Sequence[int], levels: Sequence[int | None], coding: str
) -> EventSum:
    """The product of the coded `levels` of the items `numbers`, as a sum of products of dummies."""
    pairs = zip(numbers, levels, strict=True)
    sums = [_coded_level(items[number], number, level, coding) for number, level in pairs]
    if len(sums) == 1:
        return [(event, coefficient) for event, coefficient in sums[0] if event]
    expanded = []
    for summands in product(*sums):
        joint_event = tuple(answer for event, _ in summands for answer in event)
        expanded.append((joint_event, math.prod(coefficient for _, coefficient in summands)))
    return [(event, coefficient) for event, coefficient in expanded if event]


def level_name(item: Item, level: int | None) -> str:
    """An item's dummy, or with None its scores, as it stands in a parameter's name."""
    if level == SPREAD and not item.levels:
        return str(item.shape_name)
    if level is None or len(item.levels) == 2:
        return item.name
    return f"{item.name}[T.{item.levels[level]}]"
