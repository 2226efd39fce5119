"""From many starts to one maximum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base import parallel
from .._base.arrays import Array, chunks
from .._likelihood.mixture import Mixture
from .curvature import Curvature
from .em import STEPS_PER_CYCLE, Runs, Status, accelerated_em
from .explore import SINGLE_PRECISION, explore
from .labels import Profile, arrange, profile_of
from .newton import Maximum, newton
from .space import Space

_BATCH = 20  # starts that run together; fixed, so that `n_jobs` cannot change the answer
_NEWTON_STEPS = 300  # the most for one start, however large `maxiter` is

# With many parameters an information matrix costs many EM steps, and EM may spare all but the last.
_MANY_PARAMETERS = 100
_POLISH_CYCLES = 8
_POLISH_TOLERANCE = 1e-19  # for each observation; below the gain at which Newton's method stops

# Log-likelihoods count as one maximum if they are within both of these.
_SAME_PER_OBSERVATION = 1e-5
_SAME_IN_ALL = 0.005
# Finer distinctions, as fractions of that distance.
_SAME_START = 10  # within a tenth after EM, two starts would end alike, so one is finished
_TIE = 1000  # within a thousandth, a maximum that converged beats one that did not

# How far a start may trail the best maximum after EM, and still be thought able to overtake it.
_CONVERGED_WINDOW = 0.2
_UNFINISHED_WINDOW = 3.0
_CHEAP_NEWTON = 2e7  # below this cost of a step, every start that EM left unfinished is finished
_FULL_WINDOW_TOTAL = 100  # windows shrink below this total, so that proportions behave as counts do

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
        return min(_SAME_PER_OBSERVATION * self.mixture.patterns.total, _SAME_IN_ALL)


@dataclass(frozen=True)
class Estimate:
    """The best maximum, and the record of every start."""

    curvature: Curvature
    converged: bool
    loglikes: Array  # (starts,)
    status: list[str]
    steps: Array  # (starts,)
    found_best: Array  # (starts,)


@dataclass(frozen=True)
class _Record:
    """How each start stands. The entries change as starts are finished or discarded."""

    loglikes: Array  # (starts,)
    objective: Array  # (starts,) minus infinity for a start that is merged or discarded
    status: list[Status]
    steps: Array  # (starts,)

    def discard(self, start: int, reason: Status) -> None:
        """Take `start` out of the running."""
        self.status[start], self.objective[start] = reason, -np.inf

    def enter(self, start: int, maximum: Maximum) -> None:
        """Note that `start` was finished at `maximum`."""
        point = maximum.curvature.point
        self.loglikes[start], self.objective[start] = point.loglike, point.objective
        self.steps[start] += maximum.steps
        self.status[start] = Status.CONVERGED if maximum.converged else Status.LIMIT


def finish(problem: Problem, natural: Array, maxiter: int) -> Maximum:
    """Newton's method from `natural` (natural,), ending with the classes in order."""
    mixture, space = problem.mixture, problem.space
    if mixture.cost > SINGLE_PRECISION and space.n_free > _MANY_PARAMETERS:
        cycles = min(maxiter // STEPS_PER_CYCLE, _POLISH_CYCLES)
        tolerance = _POLISH_TOLERANCE * mixture.patterns.total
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
    racing = np.arange(starts.shape[1]) >= n_given
    runs = _explore_in_batches(problem, starts, racing, maxiter, n_jobs)
    record = _record_of(problem.mixture, runs)
    best = _finish_contenders(problem, runs, record, racing, maxiter, finisher)
    if best is None:
        raise ValueError(
            "Every start failed: the log-likelihood was not finite. Check start_params and the "
            "constraints for extreme values."
        )
    distance = np.abs(record.objective[runs.leader] - best.curvature.point.objective)
    return Estimate(
        best.curvature,
        best.converged,
        loglikes=record.loglikes[runs.leader],
        status=[ending.value for ending in record.status],
        steps=record.steps,
        found_best=distance < problem.same_maximum,
    )


def _explore_in_batches(
    problem: Problem, starts: Array, racing: Array, maxiter: int, n_jobs: int | None
) -> Runs:
    """EM from all of `starts` (natural, n), with a batch to each worker."""
    tasks = [
        (problem.mixture, problem.space, starts[:, part], racing[part], maxiter)
        for part in chunks(starts.shape[1], 1, _BATCH)
    ]
    batches = parallel.run(explore, tasks, n_jobs, "starts")
    leaders = [_BATCH * number + runs.leader for number, runs in enumerate(batches)]
    return Runs(
        natural=np.hstack([runs.natural for runs in batches]),
        objective=np.concatenate([runs.objective for runs in batches]),
        status=[ending for runs in batches for ending in runs.status],
        steps=np.concatenate([runs.steps for runs in batches]),
        leader=np.concatenate(leaders),
    )


def _evaluate(mixture: Mixture, natural: Array) -> tuple[Array, Array]:
    """The log-likelihood and the objective, both (n,), of each column of `natural` (natural, n)."""
    loglike, penalty = np.empty((2, natural.shape[1]))
    with np.errstate(all="ignore"):
        for part in mixture.batch_parts(natural.shape[1]):
            batch = mixture.structure.shaped(natural[:, part])
            expectations = mixture.e_step(batch, counts_too=False)
            loglike[part], penalty[part] = expectations.loglike, expectations.penalty
    return loglike, np.nan_to_num(loglike + penalty, nan=-np.inf, neginf=-np.inf)


def _record_of(mixture: Mixture, runs: Runs) -> _Record:
    """Where EM left the starts, evaluated afresh on the full data in double precision."""
    n = len(runs.leader)
    unmerged = runs.leader == np.arange(n)
    loglikes, objective = np.full((2, n), -np.inf)
    loglikes[unmerged], objective[unmerged] = _evaluate(mixture, runs.natural[:, unmerged])
    return _Record(loglikes, objective, list(runs.status), runs.steps.copy())


def _finish_contenders(
    problem: Problem,
    runs: Runs,
    record: _Record,
    racing: Array,
    maxiter: int,
    finisher: Finisher | None,
) -> Maximum | None:
    """Finish the best start and, without a `finisher`, any that could overtake it.

    Updates `record`, and returns the best maximum, or None if every start failed.
    """
    best: Maximum | None = None
    tried: list[float] = []
    for start in np.argsort(-record.objective, kind="stable"):
        if runs.leader[start] != start:
            continue
        natural, objective = runs.natural[:, start], record.objective[start]
        status = record.status[start]
        if status == Status.FAILED or not np.isfinite(objective):
            record.discard(start, Status.FAILED)
            record.loglikes[start] = np.nan
            continue
        if best is not None and (
            finisher is not None or not _could_overtake(problem, best, objective, status, tried)
        ):
            continue
        if racing[start] and not problem.arranged(natural)[1]:
            record.discard(start, Status.OTHER_LABELS)
            continue
        tried.append(objective)
        try:
            maximum = finish(problem, natural, maxiter) if finisher is None else finisher(natural)
        except np.linalg.LinAlgError:
            record.discard(start, Status.FAILED)
            continue
        record.enter(start, maximum)
        reached = maximum.curvature.point.natural
        if racing[start] and problem.reference and not problem.arranged(reached)[1]:
            record.discard(start, Status.OTHER_LABELS)
        elif best is None or _is_better(maximum, best, problem.same_maximum / _TIE):
            best = maximum
    return best


def _window(problem: Problem, status: Status) -> float:
    """The most that Newton's method is expected to gain on a start that EM left with `status`."""
    mixture = problem.mixture
    scale = min(1.0, mixture.patterns.total / _FULL_WINDOW_TOTAL)
    if status == Status.CONVERGED:
        return _CONVERGED_WINDOW * scale
    if status == Status.LIMIT:
        cheap = mixture.cost * problem.space.n_free < _CHEAP_NEWTON
        return np.inf if cheap else _UNFINISHED_WINDOW * scale
    return 0.0


def _could_overtake(
    problem: Problem, best: Maximum, objective: float, status: Status, tried: list[float]
) -> bool:
    """Whether a start at `objective` is near `best`, yet neither at it nor at one `tried`."""
    gap, same = best.curvature.point.objective - objective, problem.same_maximum
    if gap < same or gap > _window(problem, status):
        return False
    return not any(abs(objective - earlier) < same / _SAME_START for earlier in tried)


def _is_better(new: Maximum, old: Maximum, tie: float) -> bool:
    """Whether `new` is higher than `old` or, within `tie` of it, the only one that converged."""
    gain = new.curvature.point.objective - old.curvature.point.objective
    return new.converged > old.converged if abs(gain) < tie else gain > 0
