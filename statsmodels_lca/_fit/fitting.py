"""Finding a fit from many starts."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._base.arrays import Array
from .._base.notes import listing
from .._base.patterns import Patterns
from .._estimation.collapse import narrowest_items
from .._estimation.finishing import finish
from .._estimation.labels import Reference
from .._estimation.maximize import CollapseError, Estimate, maximize
from .._estimation.newton import Maximum, newton
from .._estimation.optimizers import optimize
from .._estimation.problem import Problem
from .._estimation.starts import random_starts
from . import advice, quadrature
from .bound_model import BoundModel
from .fit import Fit, Starts, penalized_mixture
from .options import Options

_NEAR_BEST, _MOST_NEAR_BEST = 0.5, 3  # in log-likelihood; solutions
_POLISH_STEPS = 200  # Newton steps: generous, for a start that is already near its maximum


def fit_at(bound: BoundModel, options: Options, maximum: Maximum | Estimate, starts: Starts) -> Fit:
    """The fit at `maximum`."""
    curvature = maximum.curvature
    return Fit(bound, options, curvature.point.natural, maximum.converged, starts, curvature)


def problem_of(bound: BoundModel, options: Options, reference: Reference | None = None) -> Problem:
    """What a fit of `bound` maximizes."""
    options.require_one_step("A refit")
    sample, survey_weights = bound.sample, None
    if sample.sample_weights is not None and bound.structure.can_collapse:
        squares = np.bincount(sample.pattern, sample.row_weights * sample.sample_weights)
        survey_weights = squares / bound.patterns.weights
    mixture = penalized_mixture(bound, options)
    return Problem(mixture, bound.space, bound.spec.shape, reference, survey_weights)


def fit(
    bound: BoundModel,
    options: Options,
    start: Array | None = None,
    reference: Reference | None = None,
) -> Fit:
    """Maximize from the natural parameters `start`, if given, and from random starts."""
    if reference is None:  # nothing then keeps the classes in the order that their names are for
        bound = bound.unnamed()
    bound.check_fixed_probabilities()
    if start is None:
        given = np.zeros((bound.structure.size, 0))  # (natural, starts)
    else:
        given = bound.space.project(start[:, None])
    n_starts, em_steps = options.n_starts, options.maxiter
    if bound.structure.n_components == 1:  # one class: the likelihood is concave
        n_starts = 1
    if options.method != "em" and start is not None and reference is None:
        n_starts, em_steps = 1, 0
    rng = np.random.default_rng(options.seed)
    fresh = random_starts(bound.mixture, bound.space, n_starts - given.shape[1], rng)

    def from_starts(model: BoundModel, starts: Array) -> Estimate:
        problem, finisher = problem_of(model, options, reference), None
        if options.method != "em":
            finisher = partial(
                optimize,
                problem,
                method=options.method,
                maxiter=options.maxiter,
                options=options.optimizer,
            )
        moves = np.random.default_rng([options.seed, 2])
        try:
            return maximize(
                problem, starts, given.shape[1], em_steps, moves, options.n_jobs, finisher
            )
        except CollapseError as error:
            raise CollapseError(_collapse_text(model, options, error.ends)) from None

    used = quadrature.for_the_search(bound) if options.maxiter and n_starts > 1 else bound
    estimate = from_starts(used, np.hstack([given, fresh]))
    while options.maxiter and (n_nodes := quadrature.finer_nodes(used, _near_best(estimate))):
        used, ends = quadrature.with_nodes(bound, n_nodes), np.nan_to_num(estimate.ends.T)
        estimate = from_starts(
            used, np.column_stack([quadrature.drawn_in(used, end) for end in ends])
        )
    starts: Starts = {
        "llf": estimate.loglikes,
        "status": estimate.status,
        "iterations": estimate.steps,
        "best": estimate.found_best,
    }
    if estimate.searched is not None:
        starts["search"] = estimate.searched
    regular = None if used is bound else quadrature.regular_start(bound, estimate)
    if regular is not None:  # it may need none but the model's own nodes
        problem = problem_of(bound, options, reference)
        maximum = finish(problem, estimate.ends[:, regular], options.maxiter)
        if quadrature.is_accurate(bound, maximum.natural):
            return fit_at(bound, options, maximum, _ending_at(starts, regular))
    return fit_at(used, options, estimate, starts)


def _collapse_text(bound: BoundModel, options: Options, ends: Array) -> str:
    """Why there is no fit, if every start collapsed at one of `ends` (natural, k)."""
    spec = bound.spec
    labels = [repr(spec.items[item].label) for item in narrowest_items(bound.structure, ends)]
    return (
        "There is no fit: in every start a class collapsed on tied values or a few answers of "
        f"{listing(labels)}, so that its variance shrank towards zero. "
        f"{advice.against_collapse(spec, options)} The cause may also be an item with few distinct "
        "values (make it ordinal), one huge outlier, or an item that follows exactly from a "
        "covariate. More starts may still find a proper maximum."
    )


def _ending_at(starts: Starts, chosen: int) -> Starts:
    """`starts`, with the maximum of the `chosen` one as the best."""
    ended = starts.copy()
    ended["best"] = np.abs(starts["llf"] - starts["llf"][chosen]) < quadrature.TOLERANCE
    if ended["best"].sum() > 1:
        ended.pop("search", None)
    return ended


def _near_best(estimate: Estimate) -> Array:
    """The best solution, and the few others that could be it but for an error: (natural, n)."""
    point = estimate.curvature.point
    near = np.flatnonzero((estimate.loglikes > point.loglike - _NEAR_BEST) & ~estimate.found_best)
    near = near[np.argsort(-estimate.loglikes[near])[:_MOST_NEAR_BEST]]
    return np.column_stack([point.natural, estimate.ends[:, near]])


def rejoined(fitted: Fit, bound: BoundModel, options: Options) -> Fit:
    """A fit that may have come from a worker, with the `bound` that was sent there."""
    if fitted.bound.spec.n_quad != bound.spec.n_quad:
        bound = quadrature.with_nodes(bound, fitted.bound.spec.n_quad)
    curvature = fitted.known_curvature if fitted.bound is bound else None
    return replace(fitted, bound=bound, options=options, known_curvature=curvature)


def polished(parent: Fit, patterns: Patterns, natural: Array) -> Fit:
    """`parent`'s model on other `patterns`, finished by Newton steps from `natural`."""
    bound = parent.bound.with_patterns(patterns)
    maximum = newton(penalized_mixture(bound, parent.options), bound.space, natural, _POLISH_STEPS)
    return fit_at(bound, parent.options, maximum, {})
