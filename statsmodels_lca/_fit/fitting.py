"""Finding a fit, and the fits that are derived from it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._base import parallel
from .._base.arrays import Array
from .._base.patterns import Patterns
from .._estimation.labels import Profile
from .._estimation.maximize import Estimate, Problem, maximize
from .._estimation.newton import Maximum, newton
from .._estimation.optimizers import optimize
from .._estimation.starts import random_starts
from .._likelihood.point import Point
from .bound_model import BoundModel
from .fit import Fit, Starts, penalized_mixture
from .options import Options

_POLISH_STEPS = 200  # Newton steps: generous, for a start that is already near its maximum


def _fit_at(
    bound: BoundModel, options: Options, maximum: Maximum | Estimate, starts: Starts
) -> Fit:
    """The fit at `maximum`."""
    curvature = maximum.curvature
    return Fit(bound, options, curvature.point.natural, maximum.converged, starts, curvature)


def fit(
    bound: BoundModel,
    options: Options,
    start: Array | None = None,
    reference: Profile | None = None,
) -> Fit:
    """Maximize from the natural parameters `start`, if given, and from random starts."""
    bound.check_fixed_probabilities()
    problem = Problem(penalized_mixture(bound, options), bound.space, bound.spec.shape, reference)
    if start is None:
        given = np.zeros((bound.structure.size, 0))  # (natural, starts)
    else:
        given = bound.space.project(start[:, None])
    n_starts = options.n_starts
    if bound.structure.n_components == 1:  # one class: the likelihood is concave
        n_starts = 1
    finisher, em_steps = None, options.maxiter
    if options.method != "em":
        finisher = partial(
            optimize,
            problem,
            method=options.method,
            maxiter=options.maxiter,
            options=options.optimizer,
        )
        if start is not None and reference is None:
            n_starts, em_steps = 1, 0
    rng = np.random.default_rng(options.seed)
    fresh = random_starts(problem.mixture, bound.space, n_starts - given.shape[1], rng)
    estimate = maximize(
        problem, np.hstack([given, fresh]), given.shape[1], em_steps, options.n_jobs, finisher
    )
    starts: Starts = {
        "llf": estimate.loglikes,
        "status": estimate.status,
        "iterations": estimate.steps,
        "best": estimate.found_best,
    }
    return _fit_at(bound, options, estimate, starts)


def refit(parent: Fit, bound: BoundModel, predicted: Mapping[str, float] | None = None) -> Fit:
    """Fit a variant of `parent`'s model from its estimates and fresh starts, with its labels.

    `predicted` estimates take the place of the parent's if they fit better.
    """
    guesses = [dict(zip(parent.bound.spec.names, parent.params, strict=True)), predicted]
    starts = [
        bound.natural([guess.get(name, 0.0) for name in bound.spec.names])
        for guess in guesses
        if guess is not None
    ]
    if len(starts) > 1:
        mixture = penalized_mixture(bound, parent.options)
        starts.sort(key=lambda start: -Point(mixture, start).objective)
    return fit(bound, parent.options, starts[0], parent.profile)


def refit_each(
    parent: Fit,
    variants: Sequence[BoundModel],
    predicted: Sequence[Mapping[str, float] | None],
    n_jobs: int | None,
) -> list[Fit]:
    """`refit` for each of `variants`."""
    serial = replace(parent, options=replace(parent.options, n_jobs=1))
    tasks = [(serial, bound, guess) for bound, guess in zip(variants, predicted, strict=True)]
    fits = parallel.run(refit, tasks, n_jobs, "refits")
    return [
        rejoined(fitted, bound, parent.options)
        for fitted, bound in zip(fits, variants, strict=True)
    ]


def rejoined(fitted: Fit, bound: BoundModel, options: Options) -> Fit:
    """A fit that may have come from a worker, with the `bound` that was sent there."""
    curvature = fitted.known_curvature if fitted.bound is bound else None
    return replace(fitted, bound=bound, options=options, known_curvature=curvature)


def polished(parent: Fit, patterns: Patterns, natural: Array) -> Fit:
    """`parent`'s model on other `patterns`, finished by Newton steps from `natural`."""
    bound = parent.bound.with_patterns(patterns)
    maximum = newton(penalized_mixture(bound, parent.options), bound.space, natural, _POLISH_STEPS)
    return _fit_at(bound, parent.options, maximum, {})
