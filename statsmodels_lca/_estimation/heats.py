"""The best maximum in each of many samples at once, by EM alone and in single precision.

One small sample cannot repay a call of NumPy. So the starts of all samples run in one batch, and
race in heats: after each, every sample keeps the same number of its best starts.
"""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._likelihood.samples import Samples
from .collapse import has_collapsed
from .em import fixed_cycles
from .em_map import Stepper
from .problem import Problem

# The cycles of EM in each heat, and the share of the starts that go on.
_HEATS = ((4, 0.4), (5, 0.2), (6, 0.0))
_FINAL_CYCLES, _MOST_FINALS = 4, 6  # then the best goes on, so many cycles at a time
_SETTLED = 0.02  # in log-likelihood: it stops once those gain less


def _heat(problem: Problem, starts: Array, n_cycles: int) -> tuple[Array, Array]:
    """`starts` (natural, starts, samples) after EM, and their objectives (starts, samples)."""
    step = Stepper(problem.mixture, problem.space, np.float32)
    natural, objective = fixed_cycles(step, starts.reshape(len(starts), -1), n_cycles)
    objective[has_collapsed(problem, natural)] = -np.inf
    return natural.reshape(starts.shape), objective.reshape(starts.shape[1:])


def best_in_each(problem: Problem, starts: Array) -> tuple[Array, Array]:
    """For a `problem` of `Samples` or of one sample, from `starts` (natural, starts, samples).

    Returns the estimates (natural, samples), and whether each is sound: finite, and not collapsed.
    """
    samples, (_, n_starts, n_samples) = problem.mixture, starts.shape
    for n_cycles, share in _HEATS:
        if starts.shape[1] > 1:
            starts, objective = _heat(problem, starts, n_cycles)
            best = np.argsort(-objective, axis=0)[: max(round(share * n_starts), 1)]
            starts = np.take_along_axis(starts, best[None], axis=1)
    objective, rising = np.full(n_samples, -np.inf), np.arange(n_samples)
    for _ in range(_MOST_FINALS):
        if len(rising) < problem.mixture.items.n_samples:
            assert isinstance(samples, Samples)
            problem = replace(problem, mixture=samples.take(rising))
        starts[:, :, rising], (reached,) = _heat(problem, starts[:, :, rising], _FINAL_CYCLES)
        is_rising = reached > objective[rising] + _SETTLED * problem.scale
        objective[rising], rising = reached, rising[is_rising]
        if not len(rising):
            break
    return starts[:, 0], np.isfinite(objective)
