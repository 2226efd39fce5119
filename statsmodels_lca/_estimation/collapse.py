"""Classes that shrink onto tied values, where the likelihood has no bound, or onto a few rows.

Variances are those given the other items of a block, as shares of the sample's.
"""

import numpy as np

from .._base.arrays import Array
from .._base.patterns import MISSING
from .._items.blocks import Spread
from .._items.structure import Structure
from .._likelihood.point import Point
from .problem import Problem

_LEAST_VARIANCE = 1e-8
# The information about a variance is its square, so rounding can halt a collapse well before that.
_LEAST_IF_HALTED = 1e-5

FEW_ROWS, _FEWEST_ROWS = 10, 5  # for a mean and a variance; for a narrow one ever to be believed
_SUSPECT = 0.02  # of the widest class's variance; a smaller one on few rows may be chance
_WIDEST = 100.0  # no class counts as wider, so that an empty one makes none suspect
_BEYOND_BELIEF = 1e-3  # of the narrowest variance that rests on enough rows
_OWNED = 0.8  # the posterior that a real class keeps in its rows once it is as wide as that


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
    least = np.full(structure.size, _LEAST_VARIANCE)
    if is_halted is not None:
        least[is_halted] = _LEAST_IF_HALTED
    shares = _precisions(structure, natural.reshape(structure.size, -1) * least[:, None])
    return shares.max(axis=(0, 1)) > 1


def _rows_answering(problem: Problem, point: Point, items: Array) -> Array:
    """The rows (classes,) that answered all of `items`; under survey weights, Kish's number."""
    patterns = point.patterns
    weights = patterns.weights * (patterns.codes[items] != MISSING).all(axis=0)
    mass = point.class_posterior @ weights
    if problem.survey_weights is None:
        are_counts = (patterns.weights % 1 == 0).all()
        return mass if are_counts else mass / problem.scale
    squares = point.class_posterior @ (weights * problem.survey_weights)
    return np.divide(mass**2, squares, out=np.zeros_like(mass), where=squares > 0)


def rows_behind(problem: Problem, point: Point, spread: Spread) -> Array:
    """Each class's rows (classes,) for `spread`, less one for each further coefficient."""
    n_further = max(int(problem.space.free_columns[spread.columns].sum()) - 2, 0)
    together = [[spread.item]] if point.patterns.complete else spread.together
    rows = np.min([_rows_answering(problem, point, np.array(items)) for items in together], axis=0)
    return rows - n_further


def has_chance_cluster(problem: Problem, point: Point) -> bool:
    """Whether a few rows are a class only because they happen to lie close.

    A real class that is small and narrow keeps its rows if it is made as wide as the others.
    """
    structure = point.structure
    widened, is_suspect = point.batch[:, :, 0].copy(), np.zeros(structure.n_classes, bool)
    by_spread = _precisions(structure, point.natural)[:, :, 0].T
    for spread, precision in zip(structure.spreads, by_spread, strict=True):
        of_widest = max(precision.min(), 1 / _WIDEST)
        is_narrow = precision > of_widest / _SUSPECT
        if not is_narrow.any():
            continue
        rows = rows_behind(problem, point, spread)
        has_few = rows < FEW_ROWS
        excess = precision / precision[~has_few].max(initial=of_widest)
        factors = np.where(is_narrow & has_few, np.maximum(excess, 1), 1)
        if factors.max() > 1 / _BEYOND_BELIEF or (is_narrow & (rows < _FEWEST_ROWS)).any():
            return True
        widened[:, spread.columns] /= factors[:, None]
        is_suspect |= is_narrow & has_few
    if not is_suspect.any():
        return False
    held = point.class_posterior * point.patterns.weights
    with np.errstate(all="ignore"):
        kept = (held * Point(point.mixture, widened.ravel()).class_posterior).sum(axis=1)
    return not (kept >= _OWNED * held.sum(axis=1))[is_suspect].all()
