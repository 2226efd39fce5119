"""The scores and the lost information of units of several rows.

The items give each row's complete-data scores, and the latent structure combines those of a unit.
Any `further` scores, such as those of candidates, stand after the natural parameters.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.patterns import Patterns
from .._items.scores import ItemScores
from .._latent.grouped import GroupedModel

if TYPE_CHECKING:
    from .point import Point


class Further(NamedTuple):
    """Complete-data scores beyond the model's."""

    size: int
    of: Callable[[Patterns], Array]  # for n rows, (components, size, n)


class ScoredRows(NamedTuple):
    """A chunk of whole units, as the methods of `GroupedModel` take it."""

    rows: slice
    log_density: Array  # (components, 1, n)
    scores: Array  # (components, q, n)
    own: Array  # the places of the latent structure's coefficients among those q


def classes_of(point: "Point") -> GroupedModel:
    """The latent structure of grouped rows at `point`."""
    assert isinstance(point.at.classes, GroupedModel)
    return point.at.classes


def item_scores(
    of_model: ItemScores, rows: slice, patterns: Patterns, further: Further | None
) -> Array:
    """g (components, q, n) in these `rows` of `of_model`, which are `patterns`."""
    structure, k, n = of_model.structure, of_model.structure.k_membership, len(patterns)
    own = of_model.by_component(rows, n)
    scores = np.zeros((*own.shape[:2], structure.size + (further.size if further else 0), n))
    for t in range(structure.n_classes):
        scores[t, :, t * structure.width + k : (t + 1) * structure.width] = own[t, :, k:]
    scores = scores.reshape(structure.n_components, -1, n)
    if further:
        scores[:, structure.size :] = further.of(patterns)
    return scores


def scored_rows(point: "Point", further: Further | None = None) -> Iterator[ScoredRows]:
    """All rows of `point`, a chunk at a time."""
    size, own = (
        point.structure.size + (further.size if further else 0),
        point.structure.latent_places,
    )
    for rows, log_density in point.mixture.log_densities(point.at, size):
        scores = item_scores(point.item_scores, rows, point.patterns.take(rows), further)
        yield ScoredRows(rows, log_density, scores, own.ravel())


def lost(point: "Point") -> Array:
    """The posterior covariance of the units' complete-data scores: (natural, natural)."""
    total = np.zeros((point.structure.size,) * 2)
    for chunk in scored_rows(point):
        for deviations in classes_of(point).deviations(*chunk):
            total += deviations @ deviations.T
    return total


def lost_between_rows(point: "Point", further: Further) -> Array:
    """What the `further` scores lose beyond each row's own part: (further, natural + further)."""
    size = point.structure.size
    total = np.zeros((further.size, size + further.size))
    for chunk in scored_rows(point, further):
        for deviations in classes_of(point).deviations(*chunk):
            total += deviations[size:] @ deviations.T
        posterior, weights = point.posterior[:, chunk.rows], point.patterns.weights[chunk.rows]
        for deviations in row_deviations(chunk.scores, posterior, weights):
            total -= deviations[size:] @ deviations.T
    return total


def row_deviations(scores: Array, posterior: Array, weights: Array) -> Array:
    """`scores` (components, q, n) less their means, times the root of `posterior` and `weights`."""
    mean = np.einsum("cqn,cn->qn", scores, posterior)
    return (scores - mean) * np.sqrt(posterior * weights)[:, None]


def latent_scores(point: "Point") -> Array:
    """The units' scores for the latent structure, in their first rows: (classes, k, n)."""
    groups, places = point.patterns.groups, point.structure.latent_places
    assert groups is not None
    chunks = point.mixture.log_densities(point.at, places.size)
    scores = np.zeros((places.size, len(point.patterns)))
    scores[:, groups.first_rows] = np.hstack([classes_of(point).unit_scores(*c) for c in chunks])
    return scores.reshape(*places.shape, -1)


def scores_given_past(point: "Point") -> Array:
    """Each row's score given the earlier rows of its unit, shape (natural, n)."""
    classes, parts = classes_of(point), []
    for chunk in scored_rows(point):
        after = classes.filtered(chunk.rows, chunk.log_density)[1]
        parts.append(((classes.past_scores(*chunk) + chunk.scores) * after).sum(axis=0))
    return np.hstack(parts)
