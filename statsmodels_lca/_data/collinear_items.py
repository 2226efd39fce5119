"""Numeric items of which one follows from the others, as with a total or with shares of a whole.

Under local independence their likelihood is bounded. It is not once every pair of them is free,
since a class's covariance matrix can then become singular. Items that are collinear but for their
own rounding count too: their likelihood then has a maximum, but it describes the rounding.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.arrays import Array
from .._base.notes import Note, listing
from .._base.patterns import MISSING, Patterns
from .._specification.items import Item
from .._specification.spec import Spec

_COLLINEAR = 1e-10  # an eigenvalue of the items' correlations that is zero to the machine
_ROUNDED = 0.01  # a larger one is never put down to rounding, so that coarse ratings are spared
_MARGIN = 2.0  # by which a relation's variance may exceed what rounding is expected to give it
_PART = 1e-4  # the least weight in a relation that counts
_MOSTLY_ANSWERED = 0.9


class SingularBlockError(ValueError):
    """The free dependencies join items that are collinear."""


class _Relations(NamedTuple):
    """Weighted sums of standardized items that are constant."""

    items: Array  # (collinear,)
    weights: Array  # (collinear, relations)
    slack: float = 0.0  # the largest standard deviation of such a sum


def _rounding_variance(values: Array) -> float:
    """The variance that rounding to the smallest step between the standardized `values` adds."""
    steps = np.diff(np.unique(values))
    return float(steps[steps > _COLLINEAR].min(initial=np.ptp(values)) ** 2 / 12)


def _among(places: Array, correlations: Array, rounding: Array) -> _Relations:
    """The relations among the `places` of `correlations`, with each item's `rounding` variance."""
    strength, directions = np.linalg.eigh(correlations[np.ix_(places, places)])
    allowed = np.clip(_MARGIN * rounding[places] @ directions**2, _COLLINEAR, _ROUNDED)
    holds = strength < allowed
    return _Relations(places, directions[:, holds], float(strength[holds].max(initial=0) ** 0.5))


def _relations(chosen: Array, codes: Array, values: Array) -> _Relations:
    """The relations among the items `chosen`, with just the items that they need."""
    answered = codes[chosen] != MISSING
    # An item that is mostly missing would leave too few rows to judge the others by.
    for items in (chosen, chosen[answered.mean(axis=1) > _MOSTLY_ANSWERED]):
        rows = values[items][:, (codes[items] != MISSING).all(axis=0)]
        if len(items) < 2 or rows.shape[1] < 2 * len(items) + 5 or not np.ptp(rows, axis=1).all():
            continue
        correlations = np.corrcoef(rows)
        if np.linalg.eigvalsh(correlations)[0] >= _ROUNDED:
            continue
        rounding = np.array([_rounding_variance(row / row.std()) for row in rows])
        found = _among(np.arange(len(items)), correlations, rounding)
        if not found.weights.size:
            continue
        for place in np.argsort(np.abs(found.weights).max(axis=1)):
            fewer = _among(found.items[found.items != place], correlations, rounding)
            if fewer.weights.shape[1] >= found.weights.shape[1]:
                found = fewer
        return found._replace(items=items[found.items])
    return _Relations(chosen[:0], np.zeros((0, 0)))


def collinearity_notes(items: Sequence[Item], codes: Array, values: Array) -> list[Note]:
    """A note on shares of a whole, or a warning of a total or a copy. Arrays are (items, n)."""
    numeric = np.flatnonzero([item.family is not None for item in items])
    collinear, weights, slack = _relations(numeric, codes, values)
    if not len(collinear):
        return []
    labels = listing(repr(items[j].label) for j in collinear)
    # In sums, items that share a relation have weights of one sign.
    together = weights @ weights.T
    have_one_sign = together.min() > -max(_PART, slack / 2)
    but = " but for rounding" if slack > _PART else ""
    if have_one_sign and (np.count_nonzero(together > _PART**2, axis=1) > 2).all():
        text = (
            f"The items {labels} sum to a constant{but}, so they are dependent within any class, "
            "and not all of their pairs can be freed."
        )
        return [Note(text)]
    text = (
        f"The items {labels} are collinear{but}: one follows from the others, as a total or a "
        "copy does, so the classes count the same answers twice. Leave one out."
    )
    return [Note(text, ValueWarning)]


def check_not_singular(spec: Spec, patterns: Patterns, fixed: Collection[str]) -> None:
    """Refuse collinear items whose pairs are all free. The parameters `fixed` are not free."""
    if patterns.values is None:
        return
    for neighbours in _free_pairs(spec, fixed):
        joined = np.array(sorted(neighbours), np.intp)
        suspects = set(_relations(joined, patterns.codes, patterns.values)[0].tolist())
        for clique in _cliques([], suspects, set(), neighbours) if suspects else ():
            collinear = _relations(np.array(sorted(clique)), patterns.codes, patterns.values)[0]
            if len(collinear):
                labels = listing(repr(spec.items[j].label) for j in collinear)
                raise SingularBlockError(
                    f"The items {labels} are collinear: one follows from the others, as with a "
                    "total or shares of a whole. With every pair of them free, their covariance "
                    "is singular, and the likelihood has no maximum or one that only describes "
                    "their rounding. Leave out one of these items, or one of their dependencies."
                )


def _free_pairs(spec: Spec, fixed: Collection[str]) -> list[dict[int, set[int]]]:
    """The graphs of the free pairs of continuous items, in each class that can narrow by itself."""
    classes_of: dict[tuple[int, ...], set[int]] = defaultdict(set)
    continuous, numbered = set(spec.with_spreads), list(enumerate(spec.classes))
    for term in spec.item_terms:
        is_pair = len(term.items) == 2 and term.covariate is None and continuous >= set(term.items)
        if is_pair and not (fixed and spec.names_of([term])[0] in fixed):
            classes_of[term.items] |= {
                t
                for t, joint in numbered
                if term.latent is None or joint[term.latent] == term.level
            }
    together = (
        [{t} for t, _ in numbered] if spec.variances == "class" else [{t for t, _ in numbered}]
    )
    graphs = []
    for classes in together:
        neighbours = defaultdict(set)
        for first, second in (pair for pair, free in classes_of.items() if free >= classes):
            neighbours[first].add(second)
            neighbours[second].add(first)
        if neighbours and neighbours not in graphs:
            graphs.append(neighbours)
    return list(graphs)


def _cliques(
    inside: list[int], candidates: set[int], done: set[int], neighbours: dict[int, set[int]]
) -> Iterator[list[int]]:
    """The maximal cliques that add `candidates` to `inside`, by Bron and Kerbosch's recursion."""
    if not candidates and not done:
        yield inside
        return
    pivot = max(candidates | done, key=lambda item: len(neighbours[item] & candidates))
    for item in sorted(candidates - neighbours[pivot]):
        near = neighbours[item]
        yield from _cliques([*inside, item], candidates & near, done & near, neighbours)
        candidates, done = candidates - {item}, done | {item}
