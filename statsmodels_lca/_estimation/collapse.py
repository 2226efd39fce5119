"""Classes that shrink onto tied values, where the likelihood has no bound, or onto a few rows.

A class has collapsed if one of its variances falls to zero, or is under a fiftieth of the widest
class's while it rests on fewer than eight rows. Variances are those given the other items of a
block, as shares of the sample's.
"""

import numpy as np

from .._base.arrays import Array
from .._base.patterns import MISSING
from .._items.structure import Structure
from .problem import Problem

_NARROW, _FEWEST_ROWS = 0.02, 8
_WIDEST = 100.0  # no class counts as wider, so that an empty one makes no other narrow
_ZERO = 1e-8
# The information about a variance is its square, so rounding can halt a collapse well before that.
_ZERO_IF_HALTED = 1e-5


def _precisions(structure: Structure, natural: Array) -> Array:
    """At `natural` (natural, batch): shape (classes, spreads, batch)."""
    return -2 * structure.shaped(natural)[:, [spread.column for spread in structure.spreads]]


def narrowest_items(structure: Structure, natural: Array) -> list[int]:
    """The items that have the least variance at some of `natural` (natural, batch)."""
    narrowest = _precisions(structure, natural).max(axis=0).argmax(axis=0)
    return sorted({structure.spreads[number].item for number in narrowest})


def has_vanished(structure: Structure, natural: Array, is_halted: Array | None = None) -> Array:
    """Whether a variance is all but zero at each of `natural` (natural, batch): shape (batch,).

    `is_halted` (natural,) marks the parameters that have stopped without being at a maximum.
    """
    if not structure.can_collapse:
        return np.zeros(natural.size // structure.size, bool)
    least = _ZERO if is_halted is None else np.where(is_halted, _ZERO_IF_HALTED, _ZERO)[:, None]
    shares = _precisions(structure, natural.reshape(structure.size, -1) * least)
    return shares.max(axis=(0, 1)) > 1


def _rows_answering(problem: Problem, natural: Array, item_sets: list[Array]) -> Array:
    """The rows (classes, batch, sets) that answered all of each set; if weighted, by Kish."""
    mixture, patterns = problem.mixture, problem.mixture.patterns
    mass = squares = np.zeros(1)
    for rows, posterior, _ in mixture.posteriors(mixture.at(mixture.structure.shaped(natural))):
        answered = [(patterns.codes[items, rows] != MISSING).all(axis=0) for items in item_sets]
        weights = (patterns.weights[rows] * answered).T
        mass = mass + posterior @ weights
        if problem.survey_weights is not None:
            squares = squares + posterior @ (weights * problem.survey_weights[rows, None])
    if problem.survey_weights is not None:
        return np.divide(mass**2, squares, out=np.zeros_like(mass), where=squares > 0)
    are_counts = (patterns.weights % 1 == 0).all()
    return mass if are_counts else mass / problem.scale


def rows_behind(problem: Problem, natural: Array) -> Array:
    """The rows behind each variance, less one for each further coefficient that they determine.

    `natural` is (natural, batch), and the result (classes, spreads, batch).
    """
    spreads, is_complete = problem.mixture.structure.spreads, problem.mixture.patterns.complete
    sets = [[np.array([each.item])] if is_complete else each.together for each in spreads]
    rows = _rows_answering(problem, natural, [items for own in sets for items in own])
    fewest = np.minimum.reduceat(rows, np.cumsum([0, *map(len, sets)])[:-1], axis=2)
    n_free = np.array([problem.space.free_columns[each.columns].sum() for each in spreads])
    return (fewest - np.maximum(n_free - 2, 0)).swapaxes(1, 2)


def has_collapsed(problem: Problem, natural: Array) -> Array:
    """The rule above, for each of `natural` (natural, batch): shape (batch,)."""
    structure = problem.mixture.structure
    collapsed = has_vanished(structure, natural)
    if not structure.can_collapse:
        return collapsed
    precisions = _precisions(structure, natural)
    is_narrow = precisions * _NARROW > np.maximum(precisions.min(axis=0), 1 / _WIDEST)
    if not is_narrow[:, :, ~collapsed].any():
        return collapsed
    with np.errstate(all="ignore"):
        has_few = rows_behind(problem, natural) < _FEWEST_ROWS
    return collapsed | (is_narrow & has_few).any(axis=(0, 1))
