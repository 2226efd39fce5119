"""A fast branch for the rows' scores, which leaves out the classes that they are surely not in.

A table with GS for 200 items is 1.6 times as fast with it.
"""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array, distinct, row_chunks
from .lost import CERTAIN
from .point import Point

_COMMON = 128  # patterns with the same possible classes, that repay a chunk of their own


def _by_possible_classes(possible: Array, cost: int) -> Iterator[Array]:
    """Chunks of patterns that agree in `possible` (classes, n), and then chunks of the rest."""
    kind = distinct([possible.sum(axis=0), *possible])[1]
    sizes = np.bincount(kind)
    order = np.lexsort((kind, sizes[kind] < _COMMON))
    for alike in np.split(order, np.cumsum(sizes[sizes >= _COMMON])):
        yield from (alike[part] for part in row_chunks(len(alike), cost))


def sparse_scores(
    point: Point, extra: int = 0, negligible: float = CERTAIN
) -> Iterator[tuple[Array, Array, Array]]:
    """Chunks of patterns (n,), the natural parameters (p,) in play, and the scores (p, n).

    Patterns go by their possible classes, so that a chunk can leave out the classes that none of
    its patterns belongs to with more than a `negligible` probability.
    """
    structure, k = point.structure, point.structure.k_membership
    possible = point.class_posterior > negligible
    places = np.arange(structure.size).reshape(structure.n_classes, -1)
    for rows in _by_possible_classes(possible, structure.n_components * structure.width + extra):
        classes = np.flatnonzero(possible[:, rows].any(axis=1))
        if not point.item_scores.share_statistics or len(classes) == structure.n_classes:
            yield rows, places.ravel(), point.scores(rows)
            continue
        statistics, posterior = point.statistics(rows), point.posterior[:, None, rows]
        of_classes = posterior * statistics[:k] - point.centre(rows)
        of_items = statistics[k:] - point.item_scores.centres[classes, k:, None]
        of_items *= posterior[classes]
        yield (
            rows,
            np.append(places[:, :k], places[classes, k:]),
            np.vstack([*of_classes, *of_items]),
        )
