"""Random starts against a maximum that is already known, where a whole fit would take long."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._estimation.collapse import has_collapsed
from .._estimation.em import Status, accelerated_em
from .._estimation.problem import Problem
from .._estimation.search import contenders_of, distinct_contenders
from .._estimation.starts import random_starts
from .fit import Fit, Starts, can_be_tested
from .fitting import problem_of
from .refitting import finished

_STAGES = ((3, 0.25), (5, 0.1), (8, 0.0))  # cycles of EM, and the share of the starts that go on
_TOLERANCE = 1e-3  # of a step's gain, in log-likelihood


def _race(known: Fit, problem: Problem, ends: Array) -> Array:
    """Run the starts `ends` (natural, starts) but the first, in place. Returns their steps.

    After each stage, only the best go on that are unlike `known` and each other.
    """
    mixture, n_starts, tolerance = problem.mixture, ends.shape[1], _TOLERANCE * problem.scale
    holder = contenders_of(mixture, ends[:, :1], np.array([known.point.objective]))
    live, steps = np.arange(1, n_starts), np.zeros(n_starts, int)
    for n_cycles, share in _STAGES:
        if len(live):
            runs = accelerated_em(
                mixture, problem.space, ends[:, live], n_cycles, tolerance, dtype=np.float32
            )
            ends[:, live] = runs.natural
            steps[live] += runs.steps
            reached = np.where(has_collapsed(problem, runs.natural), -np.inf, runs.objective)
            found = contenders_of(mixture, runs.natural, reached)
            kept = distinct_contenders(holder + found, 1 + round(share * n_starts))[1:]
            live = live[np.isin(reached, [each.objective for each in kept])]
    return steps


def challenged(known: Fit) -> Fit:
    """`known`, or a better maximum that a random start leads to, with the record of the starts."""
    options, problem = known.options, problem_of(known.bound, known.options)
    rng = np.random.default_rng(options.seed)
    fresh = random_starts(problem.mixture, problem.space, options.n_starts - 1, rng)
    ends = np.column_stack([known.natural, fresh])
    steps, best = _race(known, problem, ends), known
    objectives = np.where(has_collapsed(problem, ends), -np.inf, problem.evaluate(ends)[1])
    if objectives.max() > known.point.objective + problem.same_maximum:
        better = finished(known, known.bound, ends[:, objectives.argmax()])
        if can_be_tested(better) and better.bound is known.bound:
            best, ends[:, objectives.argmax()] = better, better.natural
    loglikes, objectives = problem.evaluate(ends)
    is_best = np.abs(objectives - best.point.objective) < problem.same_maximum
    has_converged = is_best | (np.arange(len(steps)) == 0)
    starts: Starts = {
        "llf": loglikes,
        "status": np.where(has_converged, Status.CONVERGED.value, Status.BEHIND.value).tolist(),
        "iterations": steps,
        "best": is_best,
    }
    return replace(best, starts=starts, known_curvature=best.curvature)
