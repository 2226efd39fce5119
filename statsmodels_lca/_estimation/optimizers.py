"""statsmodels' own optimizers, run in the model's orthonormal coordinates."""

from typing import Any

import numpy as np
from statsmodels.base.optimizer import Optimizer

from .._base.arrays import Array, congruence
from .._likelihood.point import Point
from .finishing import finish
from .newton import Maximum
from .problem import Problem

METHODS = ("newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize")

_SMALL_GRADIENT = 1e-5  # for each observation; the default tolerance of the gradient methods


def optimize(
    problem: Problem, natural: Array, method: str, maxiter: int, options: dict[str, Any]
) -> Maximum:
    """Run `method` from `natural`; if it converges, Newton steps sharpen its answer."""
    space, total = problem.space, problem.mixture.patterns.total

    def at(free: Array) -> Point:
        return Point(problem.mixture, space.basis @ free + space.offset)

    options = dict(options)
    callback = options.pop("callback", None)
    with np.errstate(all="ignore"):
        free, outcome, _ = Optimizer()._fit(
            lambda x: -at(x).objective / total,
            lambda x: -(space.basis.T @ at(x).score) / total,
            space.basis.T @ natural,
            (),
            options,
            hessian=lambda x: congruence(space.basis, at(x).information) / total,
            method=method,
            maxiter=maxiter,
            disp=False,
            callback=callback and (lambda x, *_: callback(space.params(at(x).natural))),
        )
    if not np.isfinite(free).all():
        raise np.linalg.LinAlgError(f"method={method!r} diverged")
    # A gradient method that starts at the maximum reports lost precision, which is no failure.
    stationary = "gopt" in outcome and np.abs(outcome["gopt"]).max() < _SMALL_GRADIENT
    arrived = outcome["converged"] or stationary
    maximum = finish(problem, at(free).natural, maxiter if arrived else 0)
    steps = maximum.steps + int(outcome.get("iterations", 0))
    return Maximum(maximum.curvature, maximum.converged, steps)
