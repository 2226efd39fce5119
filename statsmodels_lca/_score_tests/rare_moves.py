"""Thin cells for a term of the transitions, whose table is that of the moves between classes."""

from collections.abc import Mapping

import numpy as np

from .._base.arrays import Array, dense
from .._latent.chain import Chain
from .._likelihood.point import Point
from .._likelihood.units import classes_of
from .candidates import Batch
from .rank import symmetric_power
from .thin_cells import corrected, standardized_jumps

_MOST_ROWS = 500  # of the transitions' design; a systematic sample stands for more
_ON_BOUNDARY = 1e-6  # of the largest singular value: directions in which nobody moves


def _moves(batch: Batch, point: Point) -> tuple[Array, Array]:
    """The expected count of each move (cells,), and its efficient statistics (cells, k)."""
    classes, structure = classes_of(point), point.structure
    assert isinstance(classes.latent, Chain)
    steps, leaving = list(classes.latent.by_logit(point.expectations.class_counts))[1]
    rows = np.arange(len(leaving))
    if len(rows) > _MOST_ROWS:
        edges = np.cumsum(leaving.sum(axis=1))
        rows = np.searchsorted(edges, (np.arange(_MOST_ROWS) + 0.5) * edges[-1] / _MOST_ROWS)
        leaving = leaving[rows] / leaving[rows].sum(axis=1, keepdims=True) * edges[-1] / _MOST_ROWS
    places = structure.latent_places.ravel()[steps.places]  # (to, regressors, copies)
    free = dense(batch.space.basis[places.ravel()])
    directions = np.hstack([batch.directions[places.ravel()], free[:, free.any(axis=0)]])
    directions = directions.reshape(-1, places.shape[2], directions.shape[1])
    counts, statistics = [], []
    for origin in range(places.shape[2]):  # in each chain
        shares = classes.tables[1][:, origin, 0, rows]
        counts.append((shares * leaving[:, origin]).ravel())
        scores = steps.scores(shares, rows).swapaxes(1, 2) @ directions[:, origin]
        statistics.append(scores.reshape(shares.size, -1))
    rate, (tested, fitted) = np.concatenate(counts), np.hsplit(np.vstack(statistics), [batch.k])
    root = np.sqrt(rate)[:, None]
    return rate, tested - fitted @ np.linalg.lstsq(root * fitted, root * tested, _ON_BOUNDARY)[0]


def rare_move_pvalues(
    batch: Batch,
    point: Point,
    score: Array,
    inverse: Array,
    df: Array,
    design_effects: Mapping[str, Array],
) -> dict[str, tuple[Array, Array]]:
    """As `thin_cell_pvalues`, for a batch of one term."""
    (rate, jumps), root = _moves(batch, point), symmetric_power(inverse, 0.5, 0)[0]
    model = standardized_jumps(rate[None], jumps @ root)
    return corrected(model, model.kurtosis, root @ score[0], df, design_effects)
