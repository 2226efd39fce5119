"""From many starts to one maximum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base import parallel
from .._base.arrays import Array, chunks
from .._likelihood.mixture import Mixture
from .curvature import Curvature
from .em import Status, accelerated_em
from .explore import SINGLE_PRECISION, explore
from .labels import Profile, arrange, profile_of
from .newton import Maximum, newton
from .space import Space

_BATCH = 20  # starts that run together; fixed, so that `n_jobs` cannot change the answer
_NEWTON_STEPS = 300
_CHEAP_NEWTON = 2e7  # below this cost of a step, every start that EM left unfinished is finished

Finisher = Callable[[Array], Maximum]


@dataclass(frozen=True)
class Problem:
    """What is maximized, and how its classes are labelled."""

    mixture: Mixture
    space: Space
    shape: tuple[int, ...]  # the number of classes of each latent variable
    reference: Profile | None = None

    def arranged(self, natural: Array) -> tuple[Array, bool]:
        """`natural` with its classes in order, and whether it matches the reference."""
        profile = profile_of(self.mixture, natural)
        natural, reached = arrange(self.space, self.shape, natural, profile, self.reference)
        return natural, reached or self.reference is None

    @property
    def same_maximum(self) -> float:
        """Log-likelihoods this close count as one maximum."""
        return min(1e-5 * self.mixture.patterns.total, 0.005)


@dataclass(frozen=True)
class Estimate:
    """The best maximum, and the record of every start."""

    curvature: Curvature
    converged: bool
    loglikes: Array  # (starts,)
    status: list[str]
    steps: Array  # (starts,)
    found_best: Array  # (starts,)


def _evaluate(mixture: Mixture, natural: Array) -> tuple[Array, Array]:
    """The log-likelihood and the objective of each column, in double precision."""
    loglike, penalty = np.empty((2, natural.shape[1]))
    with np.errstate(all="ignore"):
        for part in chunks(natural.shape[1], mixture.footprint, 2**23):
            found = mixture.e_step(mixture.structure.shaped(natural[:, part]), counts_too=False)
            loglike[part], penalty[part] = found.loglike, found.penalty
    return loglike, np.nan_to_num(loglike + penalty, nan=-np.inf, neginf=-np.inf)


def finish(problem: Problem, natural: Array, maxiter: int) -> Maximum:
    """Newton's method from `natural`, ending with the classes in order."""
    mixture, space = problem.mixture, problem.space
    if mixture.cost > SINGLE_PRECISION and space.n_free > 100:
        # Here an information matrix costs many EM steps, and EM may spare all but the last.
        cycles, tolerance = min(maxiter // 3, 8), 1e-19 * mixture.patterns.total
        natural = accelerated_em(mixture, space, natural[:, None], cycles, tolerance).natural[:, 0]
    limit = min(maxiter, _NEWTON_STEPS)
    maximum = newton(mixture, space, problem.arranged(natural)[0], limit)
    if maximum.steps:
        reached = maximum.curvature.point.natural
        ordered = problem.arranged(reached)[0]
        if ordered is not reached:
            again = newton(mixture, space, ordered, limit if maximum.converged else 0)
            return Maximum(again.curvature, again.converged, maximum.steps + again.steps)
    return maximum


def maximize(
    problem: Problem,
    starts: Array,
    n_given: int,
    maxiter: int,
    n_jobs: int | None = 1,
    finisher: Finisher | None = None,
) -> Estimate:
    """The best maximum from `starts` (natural, n), of which the first `n_given` are not random.

    Every start runs EM. Newton's method then finishes the best, and any other that might still
    overtake it. A given start is never stopped early.
    """
    mixture, n = problem.mixture, starts.shape[1]
    racing = np.arange(n) >= n_given
    tasks = [
        (mixture, problem.space, starts[:, p], racing[p], maxiter) for p in chunks(n, 1, _BATCH)
    ]
    batches = parallel.run(explore, tasks, n_jobs, "starts")
    natural = np.hstack([runs.natural for runs in batches])
    status = [how for runs in batches for how in runs.status]
    steps = np.concatenate([runs.steps for runs in batches])
    leader = np.concatenate([_BATCH * number + runs.leader for number, runs in enumerate(batches)])
    distinct = leader == np.arange(n)
    loglikes, objective = np.full((2, n), -np.inf)
    loglikes[distinct], objective[distinct] = _evaluate(mixture, natural[:, distinct])
    close, best, tried = problem.same_maximum, None, []
    scale = min(1.0, mixture.patterns.total / 100)  # so that proportions behave as counts do
    patience = np.inf if mixture.cost * problem.space.n_free < _CHEAP_NEWTON else 3.0
    for start in (start for start in np.argsort(-objective, kind="stable") if distinct[start]):
        if status[start] == Status.FAILED or not np.isfinite(objective[start]):
            status[start], loglikes[start], objective[start] = Status.FAILED, np.nan, -np.inf
            continue
        if best is not None:
            gap = best.curvature.point.objective - objective[start]
            window = {Status.CONVERGED: 0.2, Status.LIMIT: patience}.get(status[start], 0.0) * scale
            seen = any(abs(objective[start] - value) < close / 10 for value in tried)
            if gap < close or gap > window or seen or finisher is not None:
                continue
        if racing[start] and not problem.arranged(natural[:, start])[1]:
            status[start], objective[start] = Status.OTHER_LABELS, -np.inf
            continue
        tried.append(objective[start])
        try:
            own = natural[:, start]
            maximum = finish(problem, own, maxiter) if finisher is None else finisher(own)
        except np.linalg.LinAlgError:
            status[start], objective[start] = Status.FAILED, -np.inf
            continue
        point = maximum.curvature.point
        loglikes[start], objective[start] = point.loglike, point.objective
        steps[start] += maximum.steps
        status[start] = Status.CONVERGED if maximum.converged else Status.LIMIT
        if racing[start] and problem.reference and not problem.arranged(point.natural)[1]:
            status[start], objective[start] = Status.OTHER_LABELS, -np.inf
        elif best is None or _is_better(maximum, best, close / 1000):
            best = maximum
    if best is None:
        raise ValueError(
            "Every start failed: the log-likelihood was not finite. Check start_params and the "
            "constraints for extreme values."
        )
    found = np.abs(objective[leader] - best.curvature.point.objective) < close
    return Estimate(
        best.curvature, best.converged, loglikes[leader], [s.value for s in status], steps, found
    )


def _is_better(new: Maximum, old: Maximum, tie: float) -> bool:
    gain = new.curvature.point.objective - old.curvature.point.objective
    return new.converged > old.converged if abs(gain) < tie else gain > 0
