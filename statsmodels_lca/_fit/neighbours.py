"""Fits with neighbouring numbers of classes, as starts for each other."""

from dataclasses import replace

import numpy as np

from .._base.class_layout import Slot
from .._base.effects import NODE, group_dummy
from .._estimation.em import Status
from .._estimation.finishing import finish
from .._estimation.maximize import Searched, best_of
from .._estimation.moves import Moves, with_copies
from .._estimation.newton import Maximum
from .._estimation.search import Search, contenders_of
from .fit import Fit, Starts
from .fitting import fit, fit_at, problem_of
from .quadrature import is_accurate, with_nodes

_EMPTY = -15.0  # the logit of a group class that holds nobody


def seeded(fitted: Fit, neighbour: Fit) -> Fit:
    """`fitted`, or a better maximum near `neighbour`, its model with more or fewer classes."""
    bound, options = fitted.bound, fitted.options
    n_classes, problem = bound.structure.n_classes, problem_of(bound, options)
    if (
        n_classes == 1
        or not options.maxiter
        or not neighbour.bound.structure.has_items_of(bound.structure)
    ):
        return fitted
    if _needs_finer_nodes(fitted, neighbour):
        finer = with_nodes(bound, neighbour.bound.spec.n_quad)
        maximum = finish(problem_of(finer, options), fitted.natural, options.maxiter)
        return seeded(fit_at(finer, options, maximum, fitted.starts), neighbour)
    rng = np.random.default_rng([options.seed, 3])
    starts = Moves(neighbour.point).resized(n_classes, options.n_starts, rng)
    known = Maximum(fitted.curvature, fitted.converged, 0)
    search = Search(
        problem,
        contenders_of(problem.mixture, fitted.natural[:, None], np.array([known.objective])),
        options.maxiter,
    )
    contenders = search.race(starts)
    if n_classes > neighbour.bound.structure.n_classes:  # this start fits exactly as well as it
        copied = bound.space.project(with_copies(neighbour.point, n_classes)[:, None])
        contenders += contenders_of(problem.mixture, copied, problem.evaluate(copied)[1])
    best = best_of(problem, known, contenders, options.maxiter)
    if best is not known and not is_accurate(bound, best.natural):
        refined = fit(bound, replace(options, n_starts=1), best.natural)
        bound, best = refined.bound, Maximum(refined.curvature, refined.converged, 0)
    gain = best.objective - known.objective
    if gain <= problem.same_maximum:
        return fitted if gain <= 0 else fit_at(bound, options, best, fitted.starts)
    return fit_at(bound, options, best, _improved(fitted.starts, best, gain, search.n_moves))


def _needs_finer_nodes(fitted: Fit, neighbour: Fit) -> bool:
    """Whether `neighbour` fits better with fewer classes, by a solution that takes more nodes."""
    ours, theirs = fitted.bound.structure, neighbour.bound.structure
    is_better = neighbour.point.objective > fitted.point.objective
    return is_better and theirs.n_classes < ours.n_classes and theirs.n_nodes > ours.n_nodes


def _improved(starts: Starts, best: Maximum, gain: float, n_moves: int) -> Starts:
    """`starts`, once `n_moves` have led from their maximum to a `best` one."""
    leader = np.arange(len(starts["llf"])) == np.flatnonzero(starts["best"])[0]
    earlier = starts.get("search", Searched(moves=0, gain=0.0, routes=1))
    return {
        "llf": np.where(leader, best.curvature.point.loglike, starts["llf"]),
        "status": np.where(leader, Status.MOVED.value, starts["status"]).tolist(),
        "iterations": starts["iterations"],
        "best": leader,
        "search": {
            "moves": earlier["moves"] + n_moves,
            "gain": earlier["gain"] + gain,
            "routes": 1,
        },
    }


def at_least(fitted: Fit, fewer: Fit) -> Fit:
    """`fitted`, or a fit that is as good as `fewer`, its model with fewer classes of groups."""
    if fitted.point.objective >= fewer.point.objective or not fitted.options.maxiter:
        return fitted
    old, new = fewer.bound.structure, fitted.bound.structure
    n_old, n_new = old.layout.n_group_classes, new.layout.n_group_classes
    # The further group classes come before any stayers, and are all but empty copies of the first.
    place = n_old - old.layout.has_stayers
    source = np.insert(np.arange(n_old), place, np.zeros(n_new - n_old, int))
    start = np.zeros((new.n_classes, new.width))
    for (event, regressor), column in new.column.items():
        if not event:
            slot = Slot.of(regressor)
            regressor = slot._replace(group=int(source[slot.group])).key
        elif regressor < NODE:
            regressor = group_dummy(source[NODE - regressor])
        if (event, regressor) in old.column:
            start[:, column] = old.shaped(fewer.natural)[:, old.column[event, regressor], 0]
    start.ravel()[
        new.latent_places.ravel()[new.layout.groups[place : place + n_new - n_old, 0]]
    ] = _EMPTY
    copied = fit(fitted.bound, replace(fitted.options, n_starts=1), start.ravel())
    return (
        replace(copied, options=fitted.options)
        if copied.point.objective > fitted.point.objective
        else fitted
    )
