"""Ordinal items' scores as factors of events.

A dependence of two six-point scales is one parameter, and a sum of 25 products of dummies. As one
event, the product of two scores, it is one statistic. Scores here run from 0 to 1.

In an event, an item's "level" l + p POWER stands for the indicator of l times the score to the
power p. The level ANY has no indicator.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import TypeAlias

import numpy as np

from .._base.arrays import Array
from .._base.effects import Event, Part

Scale: TypeAlias = tuple[float, ...] | None  # the scores of an item's levels, if it has them

ANY, POWER = 127, 128
SCORE = ANY + POWER
N_CODES = 3 * POWER  # products of two events have squares at most


def unit_scale(scores: Sequence[float] | None) -> Scale:
    """`scores` from 0 to 1; None for two levels, whose dummy is their score already."""
    if scores is None or len(scores) < 3:
        return None
    return tuple((score - scores[0]) / (scores[-1] - scores[0]) for score in scores)


def factor_values(codes: Array, answers: Array, scale: Scale) -> Array:
    """One item's factors `codes` (e,) at its levels `answers` (n,): shape (e, n)."""
    if scale is None:
        return codes[:, None] == answers
    power, level = np.divmod(codes[:, None].astype(np.intp), POWER)
    by_level = ((level == ANY) | (level == np.arange(len(scale)))) * np.array(scale) ** power
    return np.column_stack([by_level, np.zeros(len(codes))]).take(answers, axis=1)  # missing: zero


def factor_product(first: int, second: int) -> int | None:
    """The product of two factors of one item; None if it is always zero."""
    (p, a), (q, b) = divmod(first, POWER), divmod(second, POWER)
    return min(a, b) + (p + q) * POWER if a == b or ANY in (a, b) else None


def in_dummies(event: Event, scales: Sequence[Scale]) -> list[tuple[Event, float]]:
    """An `event`, whose factors are levels or scores, as a sum of products of dummies."""
    sums = [
        list(enumerate(scales[item] or ()))[1:] if code == SCORE else [(code, 1.0)]
        for item, code in event
    ]
    items = [item for item, _ in event]
    return [
        (
            tuple(zip(items, (level for level, _ in each), strict=True)),
            math.prod(w for _, w in each),
        )
        for each in product(*sums)
    ]


def in_scores(parts: Sequence[Part], scales: Sequence[Scale]) -> Sequence[Part]:
    """The same sum of `parts`, with products of scores in place of those of several dummies."""
    kept: list[Part] = []
    by_scored: dict[tuple[Event, int], dict[Event, float]] = defaultdict(lambda: defaultdict(float))
    for part in parts:
        if len(part.event) > 1 and any(scales[item] for item, _ in part.event):
            scored = tuple((item, SCORE if scales[item] else level) for item, level in part.event)
            by_scored[scored, part.regressor][part.event] += part.coefficient
        else:
            kept.append(part)
    for (scored, regressor), coefficients in by_scored.items():
        expansion = in_dummies(scored, scales)
        factor = coefficients[expansion[-1][0]]  # at the highest levels, every score is one
        if all(math.isclose(coefficients[event], factor * weight) for event, weight in expansion):
            kept.append(Part(scored, regressor, factor))
        else:
            kept += [Part(event, regressor, c) for event, c in coefficients.items() if c]
    return kept
