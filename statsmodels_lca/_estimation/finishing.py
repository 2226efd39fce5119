"""From where EM left a start to its maximum."""

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._likelihood.margins import level_starts
from .ascent import ROUNDING
from .curvature import INFINITE_LOADING
from .em import accelerated_em
from .em_map import Stepper
from .labels import profile_of
from .newton import Maximum, newton
from .problem import Problem
from .space import Space
from .vanishing import ZERO

_NEWTON_STEPS = 300  # the most for one start, however large `maxiter` is

# With many parameters an information matrix costs many EM steps, and EM can spare all but the last.
# That halves the time of a fit to 2,000 items.
MANY_PARAMETERS = 500
_POLISH_CYCLES = 8
_POLISH_TOLERANCE = 1e-19  # for each observation; below the gain at which Newton's method stops

# EM nears a boundary slowly, and Newton's method by a few logits for each information matrix.
_VANISHING = 0.02  # respondents; a smaller expected count that is still falling is sent there
_STEEP, _STEEPEST = 15.0, 1.6 * INFINITE_LOADING  # a loading that may be infinite; the most kept


def onto_boundaries(problem: Problem, natural: Array) -> Array:
    """`natural`, with the vanishing probabilities of independent items at zero if that fits better.

    Newton's method checks afterwards that none of them should leave it.
    """
    mixture, structure = problem.mixture, problem.mixture.structure
    sizes, before = profile_of(mixture, natural)
    is_saturated = np.zeros(len(structure.n_levels), bool)
    for stack in structure.stacks:
        is_saturated[stack.items] = stack.is_saturated
    is_small = before * sizes * mixture.patterns.total < _VANISHING * problem.scale
    is_small &= (before < _VANISHING) & (before > 10 * ZERO)
    is_small &= np.repeat(is_saturated, structure.n_levels)[:, None]
    if mixture.prior or not is_small.any():
        return natural
    stepped = Stepper(mixture, problem.space, floor=ZERO)(
        natural[:, None], np.zeros(1, int), np.ones(1)
    )
    is_falling = profile_of(mixture, stepped.natural[:, 0])[1] < before
    shift = np.log(ZERO / np.where(is_small & is_falling, before, ZERO))  # (levels, classes)
    item, level, column = structure.dummies
    first = level_starts(structure.n_levels)[item]
    moved = natural.reshape(structure.n_classes, -1).copy()
    moved[:, column] += (shift[first + level] - shift[first]).T
    moved = problem.space.project(moved.reshape(-1, 1))
    at_start = stepped.objective[0]
    fits_better = problem.evaluate(moved)[1][0] > at_start - ROUNDING * abs(at_start)
    return moved[:, 0] if fits_better else natural


def flattened(space: Space, natural: Array, steepest: float) -> Array:
    """`natural`, with no loading above `steepest`; each item keeps its threshold."""
    structure = space.structure
    moved = natural.reshape(structure.n_classes, -1).copy()
    excess = np.abs(moved[:, structure.loadings]) / steepest
    if excess.max(initial=0) <= 1:
        return natural
    moved[:, structure.loadings] /= np.maximum(excess, 1)
    moved[:, structure.dummies[2]] /= np.maximum(excess, 1)
    return space.project(moved.reshape(-1, 1))[:, 0]


def _at_infinity(problem: Problem, maximum: Maximum, limit: int) -> Maximum:
    """`maximum`, with its steep items made steps if they then fit as well.

    The likelihood can level off long before a loading reaches the size that stands for infinity.
    """
    structure = problem.mixture.structure
    moved = maximum.natural.reshape(structure.n_classes, -1).copy()
    size = np.abs(moved[:, structure.loadings])
    is_steep = (size > _STEEP) & (size <= INFINITE_LOADING)
    if not is_steep.any():
        return maximum
    factor = np.where(is_steep, _STEEPEST / np.maximum(size, _STEEP), 1)
    moved[:, structure.loadings] *= factor
    moved[:, structure.dummies[2]] *= factor
    start = problem.space.project(moved.reshape(-1, 1))[:, 0]
    steps = newton(problem.mixture, problem.space, start, limit)
    fits_as_well = steps.objective > maximum.objective - problem.same_maximum / 10
    return steps if steps.converged and fits_as_well else maximum


def _polished(problem: Problem, natural: Array) -> Array:
    """`natural`, as near its maximum as EM takes it more cheaply than Newton's method."""
    mixture, natural = problem.mixture, onto_boundaries(problem, natural)
    if problem.space.n_free <= MANY_PARAMETERS:
        return natural
    tolerance = _POLISH_TOLERANCE * mixture.patterns.total
    start = natural[:, None]
    runs = accelerated_em(mixture, problem.space, start, _POLISH_CYCLES, tolerance, floor=ZERO)
    return runs.natural[:, 0]


def finish(
    problem: Problem, natural: Array, maxiter: int, after_em: bool = True, enough: float = 0.0
) -> Maximum:
    """Newton's method from `natural` (natural,), ending with the classes in order.

    A start that is not `after_em` is beside an earlier maximum, with its boundaries and its order.
    It is near `enough` to the maximum once no more log-likelihood than that is left to gain.
    """
    mixture, space, limit = problem.mixture, problem.space, min(maxiter, _NEWTON_STEPS)
    if after_em:
        if maxiter:  # EM does not hold an infinite loading, as Newton's method does
            natural = flattened(space, _polished(problem, natural), _STEEPEST)
        natural = problem.arranged(natural)[0]
    maximum = newton(mixture, space, natural, limit, enough)
    if maximum.converged and mixture.structure.n_nodes > limits.MAX_NODES:
        maximum = _at_infinity(problem, maximum, limit)
    if maximum.steps:
        ordered = problem.arranged(maximum.natural)[0]
        if ordered is not maximum.natural:
            again = newton(mixture, space, ordered, limit if maximum.converged else 0, enough)
            return Maximum(again.curvature, again.converged, maximum.steps + again.steps)
    return maximum
