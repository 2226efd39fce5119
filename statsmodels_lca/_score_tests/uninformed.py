"""The directions of a candidate about which missing answers leave no information."""

import numpy as np

from .._base.arrays import Array, chunks
from .._base.patterns import MISSING
from .rank import symmetric_power
from .term_tables import TermTables

_PROBE_ROWS = 256  # in which most terms show every level already
_EXPLAINED = 1e-9  # the share of a sum of squares that rounding leaves of an exact regression


def inseparable_directions(tables: TermTables, k: int) -> dict[int, Array]:
    """Directions (k, n) that no data inform, for each candidate that has any.

    They are those that the term shares with the model on the levels and covariate values that occur
    among the rows which answered all of its items: a gate and its follow-up, for example.
    """
    patterns, items = tables.point.patterns, tables.items
    if patterns.complete or tables.is_too_large:
        return {}
    setting, n_settings = tables.setting[:, patterns.covariate_pattern], tables.mass.shape[1]
    suspects = np.ones(len(items), bool)
    if n_settings == 1:
        probe = patterns.codes[:, :: max(1, len(patterns) // _PROBE_ROWS)]
        for part in chunks(len(items), items.shape[1] * probe.shape[1]):
            answers = probe[items[part]]
            answers = np.where((answers == MISSING).any(axis=1, keepdims=True), MISSING, answers)
            shown = [
                (answers[:, place] == level).any(axis=1)
                for place, n in enumerate(tables.n_levels)
                for level in range(n)
            ]
            suspects[part] = ~np.logical_and.reduce(shown)
    found = {}
    for candidate in np.flatnonzero(suspects).tolist():
        answers = patterns.codes[items[candidate]]
        together = (answers != MISSING).all(axis=0)
        seen = [
            np.bincount(codes[together], minlength=n) > 0
            for codes, n in zip(answers, tables.n_levels, strict=True)
        ]
        settings_seen = np.bincount(setting[:, together].ravel(), minlength=n_settings) > 0
        if not (all(levels.all() for levels in seen) and settings_seen.all()):
            lost = tables.inseparable(seen, settings_seen)
            if np.abs(lost).max(initial=0) > 1e-6:
                found[candidate] = np.zeros((k, lost.shape[1]))
                found[candidate][tables.tested] = lost
    return found


def uninformed_directions(squares: Array, residual: Array) -> dict[int, Array]:
    """As `inseparable_directions`, for terms that have no table, from `BatchMoments.in_rows`.

    Along such a direction every row's score is exactly a combination of the model's scores.
    """
    values, vectors = np.linalg.eigh(residual)
    largest = np.diagonal(squares, axis1=1, axis2=2).max(axis=1, keepdims=True)
    is_lost = values <= _EXPLAINED * largest
    return {n: vectors[n][:, is_lost[n]] for n in np.flatnonzero(is_lost.any(axis=1)).tolist()}


def without_directions(variance: Array, lost: Array) -> Array:
    """`variance` (k, k), with nothing left along the directions `lost` (k, n)."""
    kept = np.eye(len(variance)) - symmetric_power((lost @ lost.T)[None], 0, 1e-10)[1][0]
    return kept @ variance @ kept
