"""The information that is lost because classes are not observed (Louis 1982).

It is the posterior covariance of the complete-data score g. With the posteriors h_t and the score
S = sum h_t g_t, an independent row's is (sum h_t g_t g_t') - S S'. `units.py` has that of groups.
"""

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from .._base.arrays import CACHE_SIZE, Array, row_chunks

if TYPE_CHECKING:
    from .point import Point

CERTAIN = 1e-13  # a pattern whose class is this sure loses no information


def uncertain_rows(point: "Point") -> Array:
    """The patterns whose component is in any doubt."""
    return np.flatnonzero(point.posterior.max(axis=0) < 1 - CERTAIN)


def lost_within_rows(point: "Point") -> Array:
    """The sum over the rows, shape (natural, natural)."""
    is_large = len(point.patterns) * point.structure.size > CACHE_SIZE
    if is_large and point.item_scores.share_statistics:
        return _by_pairs_of_classes(point)
    return _by_rows(point)


def _by_rows(point: "Point") -> Array:
    structure, uncertain = point.structure, uncertain_rows(point)
    n_classes, width = structure.n_classes, structure.width
    lost, squares = np.zeros((structure.size, structure.size)), np.zeros((n_classes, width, width))
    for part in row_chunks(len(uncertain), structure.n_components * width):
        rows = uncertain[part]
        scaled = point.complete_scores(rows)
        root = np.sqrt(point.posterior[:, rows]).reshape(n_classes, -1, 1, len(rows))
        scaled *= root * np.sqrt(point.patterns.weights[rows])
        for t in range(n_classes):
            flat = scaled[t].transpose(1, 0, 2).reshape(width, -1)
            squares[t] += flat @ flat.T
        scaled *= root
        mean = (scaled.sum(axis=1) if structure.n_nodes > 1 else scaled).reshape(structure.size, -1)
        lost -= mean @ mean.T
    classes = np.arange(n_classes)
    lost.reshape(n_classes, width, n_classes, width)[classes, :, classes] += squares
    return lost


def _by_pairs_of_classes(point: "Point") -> Array:
    """A fast branch: the sum over t < s of h_t h_s (g_t - g_s)(g_t - g_s)'.

    g_s - g_t is the same in all rows, so one cross-product gives the parts tt, ts and ss. Rows that
    are surely not in both classes are skipped. A fit to 200 items is twice as fast with it.
    """
    n_classes, width = point.batch.shape[:2]
    centres, lost = point.item_scores.centres, np.zeros((n_classes, width, n_classes, width))
    for t, s in combinations(range(n_classes), 2):
        square, total, mass = _moments_in_class(point, t, point.posterior[t] * point.posterior[s])
        shift = centres[t] - centres[s]  # g_s = g_t + shift
        mixed = square + np.outer(total, shift)
        lost[t, :, t] += square
        lost[s, :, s] += mixed + np.outer(shift, total + mass * shift)
        lost[t, :, s], lost[s, :, t] = -mixed, -mixed.T
    return lost.reshape(point.structure.size, -1)


def _moments_in_class(point: "Point", t: int, shares: Array) -> tuple[Array, Array, float]:
    """The sums of g_t g_t', of g_t and of one, with the rows' weights times `shares` (n,)."""
    width, relevant = point.structure.width, np.flatnonzero(shares > CERTAIN)
    square, total, mass = np.zeros((width, width)), np.zeros(width), 0.0
    for part in row_chunks(len(relevant), width):
        rows = relevant[part]
        root = np.sqrt(shares[rows] * point.patterns.weights[rows])
        scaled = point.statistics(rows)
        scaled -= point.item_scores.centres[t][:, None]
        scaled *= root
        square += scaled @ scaled.T
        total += scaled @ root
        mass += root @ root
    return square, total, mass
