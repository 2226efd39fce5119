"""Finding a fit, and the fits that are derived from it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base import parallel
from .._base.arrays import Array
from .._base.patterns import Patterns
from .._estimation.labels import Profile
from .._estimation.maximize import Estimate, Problem, maximize
from .._estimation.newton import Maximum, newton
from .._estimation.optimizers import optimize
from .._estimation.starts import random_starts
from .bound_model import Setup
from .fit import Fit, penalized_mixture
from .options import Options


def _at(setup: Setup, options: Options, maximum: Maximum | Estimate, starts: dict[str, Any]) -> Fit:
    """The fit at `maximum`, whose curvature need not be computed again."""
    result = Fit(setup, options, maximum.curvature.point.natural, maximum.converged, starts)
    result.__dict__["curvature"] = maximum.curvature
    return result


def fit(
    setup: Setup, options: Options, start: Array | None = None, reference: Profile | None = None
) -> Fit:
    """Maximize from the natural parameters `start`, if given, and from random starts."""
    setup.check_fixed_probabilities()
    problem = Problem(penalized_mixture(setup, options), setup.space, setup.spec.shape, reference)
    given = (
        np.zeros((setup.structure.size, 0))
        if start is None
        else setup.space.project(start[:, None])
    )
    n_starts = options.n_starts
    if setup.structure.n_components == 1:  # one class: the likelihood is concave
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
    fresh = random_starts(problem.mixture, setup.space, n_starts - given.shape[1], rng)
    estimate = maximize(
        problem, np.hstack([given, fresh]), given.shape[1], em_steps, options.n_jobs, finisher
    )
    starts = {
        "llf": estimate.loglikes,
        "status": estimate.status,
        "iterations": estimate.steps,
        "best": estimate.found_best,
    }
    return _at(setup, options, estimate, starts)


def refit(parent: Fit, setup: Setup) -> Fit:
    """Fit a variant of `parent`'s model from its estimates and fresh starts, with its labels."""
    known = dict(zip(parent.setup.spec.names, parent.params, strict=True))
    start = setup.natural([known.get(name, 0.0) for name in setup.spec.names])
    return fit(setup, parent.options, start, parent.profile)


def refit_each(parent: Fit, setups: Sequence[Setup], n_jobs: int | None) -> list[Fit]:
    """`refit` for each of `setups`."""
    serial = replace(parent, options=replace(parent.options, n_jobs=1), _testers={})
    fits = parallel.run(refit, [(serial, setup) for setup in setups], n_jobs, "refits")
    return [rejoined(own, setup, parent.options) for own, setup in zip(fits, setups, strict=True)]


def rejoined(own: Fit, setup: Setup, options: Options) -> Fit:
    """A fit that may have come from a worker, with the `setup` that was sent there."""
    result = replace(own, setup=setup, options=options, _testers={})
    if own.setup is setup and "curvature" in own.__dict__:
        result.__dict__["curvature"] = own.curvature
    return result


def polished(parent: Fit, patterns: Patterns, natural: Array) -> Fit:
    """`parent`'s model on other `patterns`, finished by Newton steps from `natural`."""
    setup = parent.setup.with_patterns(patterns)
    maximum = newton(penalized_mixture(setup, parent.options), setup.space, natural, 200)
    return _at(setup, parent.options, maximum, {})
