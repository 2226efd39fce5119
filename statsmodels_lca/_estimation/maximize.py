"""From many starts to one maximum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from .._base import parallel
from .._base.arrays import Array, chunks
from .collapse import has_collapsed
from .curvature import Curvature
from .em import Runs, Status
from .explore import explore
from .finishing import MANY_PARAMETERS, finish
from .newton import Maximum
from .problem import Problem
from .search import TWIN, Contender, contenders_of, distinct_contenders, doubt_of, two_searches
from .starts import random_starts

_BATCH = 20  # starts that run together; fixed, so that `n_jobs` cannot change the answer
_MOST_REPLACEMENTS = 24  # for each start; on tied data as few as one in fifty may not collapse

# Fractions of the distance within which log-likelihoods count as one maximum.
_SAME_START = 10  # within a tenth after EM, two starts would end alike, so one is finished
_TIE = 1000  # within a thousandth, a maximum that converged beats one that did not

# How far a start may trail the best maximum after EM, and still be thought able to overtake it.
_CONVERGED_WINDOW = 0.2
_NARROW_WINDOW = 0.02  # with many parameters, where finishing a second start doubles the time
_MOST_FINISHED = 4  # starts that trail by more than that; the search does the rest

_WITHOUT_MAXIMUM = (Status.FAILED, Status.COLLAPSED)

Finisher = Callable[[Array], Maximum]


class CollapseError(ValueError):
    """No start reached a maximum that is not degenerate."""

    ends: Array  # (natural, k) where they collapsed, if `maximize` raised it


class Searched(TypedDict):
    """How the search went on from a maximum in doubt."""

    moves: int
    gain: float  # over the best start
    routes: int  # the starts, or else the searches, that reached the best


@dataclass(frozen=True)
class Estimate:
    """The best maximum, and the record of every start."""

    curvature: Curvature
    converged: bool
    loglikes: Array  # (starts,)
    status: list[str]
    steps: Array  # (starts,)
    found_best: Array  # (starts,)
    searched: Searched | None
    ends: Array  # (natural, starts) where each stopped


@dataclass(frozen=True)
class _Record:
    """How each start stands. The entries change as starts are finished or discarded."""

    loglikes: Array  # (starts,)
    objective: Array  # (starts,) minus infinity for a start that is merged or discarded
    status: list[Status]
    steps: Array  # (starts,)
    ends: Array  # (natural, starts)

    def discard(self, start: int, reason: Status) -> None:
        """Take `start` out of the running."""
        self.status[start], self.objective[start] = reason, -np.inf
        if reason in _WITHOUT_MAXIMUM:
            self.loglikes[start] = np.nan

    def enter(self, start: int, maximum: Maximum) -> None:
        """Note that `start` was finished at `maximum`."""
        point = maximum.curvature.point
        self.loglikes[start], self.objective[start] = point.loglike, point.objective
        self.steps[start] += maximum.steps
        self.ends[:, start] = maximum.natural
        self.status[start] = Status.CONVERGED if maximum.converged else Status.LIMIT


def maximize(
    problem: Problem,
    starts: Array,
    n_given: int,
    maxiter: int,
    rng: np.random.Generator,
    n_jobs: int | None = 1,
    finisher: Finisher | None = None,
) -> Estimate:
    """The best maximum from `starts` (natural, n), of which the first `n_given` are not random.

    Every start runs EM. Newton's method then finishes the best, and any other that might still
    overtake it. A given start is never stopped early, and one that collapses is replaced. If the
    starts leave the maximum in doubt, a search goes on from it.
    """
    runs = _explore_in_batches(problem, starts, n_given, maxiter, n_jobs)
    if maxiter and starts.shape[1] > n_given:
        runs = _with_replacements(problem, runs, maxiter, rng, n_jobs)
    racing = np.arange(len(runs.status)) >= n_given
    record = _record_of(problem, runs)
    best = _finish_contenders(problem, runs, record, racing, maxiter, finisher)
    if best is None and Status.COLLAPSED in record.status:
        error = CollapseError("In every start a class collapsed.")
        error.ends = record.ends[:, [ending == Status.COLLAPSED for ending in record.status]]
        raise error
    if best is None:
        raise ValueError(
            "Every start failed: the log-likelihood was not finite. Check start_params and the "
            "constraints for extreme values."
        )
    gaps = best.objective - record.objective[runs.leader]
    sizes, searched = best.curvature.point.class_sizes, None
    gaps = gaps[[ending != Status.COLLAPSED for ending in record.status]]
    is_searched = maxiter and len(runs.status) > 1
    if is_searched and (doubt := doubt_of(problem, gaps, sizes, Status.MERGED in runs.status)):
        patience = doubt * np.sqrt(starts.shape[1] / _BATCH)
        best, searched = _go_on(problem, best, runs, record, patience, maxiter, rng, finisher)
    return Estimate(
        best.curvature,
        best.converged,
        loglikes=record.loglikes[runs.leader],
        status=[ending.value for ending in record.status],
        steps=record.steps,
        found_best=np.abs(record.objective[runs.leader] - best.objective) < problem.same_maximum,
        searched=searched,
        ends=record.ends[:, runs.leader],
    )


def _go_on(
    problem: Problem,
    first: Maximum,
    runs: Runs,
    record: _Record,
    patience: float,
    maxiter: int,
    rng: np.random.Generator,
    finisher: Finisher | None,
) -> tuple[Maximum, Searched]:
    """Search from the `first` maximum. A better one is entered for the start that found that."""
    known = contenders_of(problem.mixture, record.ends, record.objective)
    searches = two_searches(problem, known, patience, maxiter, rng)
    found = sorted(
        (each for search in searches for each in search.contenders),
        key=lambda each: -each.objective,
    )
    best = best_of(problem, first, distinct_contenders(found, _MOST_FINISHED), maxiter, finisher)
    gain, least = best.objective - first.objective, best.objective - TWIN * problem.scale
    n_starts = int((record.objective[runs.leader] > least).sum())
    n_searches = sum(search.contenders[0].objective > least for search in searches)
    if gain > problem.same_maximum:
        start = int(record.objective.argmax())
        record.enter(start, best)
        record.status[start] = Status.MOVED
    n_moves = sum(search.n_moves for search in searches)
    return best, {"moves": n_moves, "gain": max(gain, 0), "routes": max(n_starts, n_searches, 1)}


def best_of(
    problem: Problem,
    known: Maximum,
    contenders: list[Contender],
    maxiter: int,
    finisher: Finisher | None = None,
) -> Maximum:
    """The `known` maximum, or a better one to which one of `contenders` leads."""
    best, same = known, problem.same_maximum
    for contender in contenders:
        gap = best.objective - contender.objective
        if abs(gap) < same / _SAME_START or gap > _CONVERGED_WINDOW * problem.scale:
            continue
        try:
            maximum = (
                finisher(contender.natural)
                if finisher
                else finish(problem, contender.natural, maxiter)
            )
        except np.linalg.LinAlgError:
            continue
        is_sound = not maximum.has_collapsed(problem) and problem.can_be_labelled(maximum.natural)
        if is_sound and _is_better(maximum, best, same / _TIE):
            best = maximum
    return best


def _joined(batches: list[Runs]) -> Runs:
    firsts = np.cumsum([0, *(len(runs.status) for runs in batches)])
    return Runs(
        natural=np.hstack([runs.natural for runs in batches]),
        objective=np.concatenate([runs.objective for runs in batches]),
        status=[ending for runs in batches for ending in runs.status],
        steps=np.concatenate([runs.steps for runs in batches]),
        leader=np.concatenate([n + runs.leader for n, runs in zip(firsts, batches, strict=False)]),
    )


def _explore_in_batches(
    problem: Problem, starts: Array, n_given: int, maxiter: int, n_jobs: int | None
) -> Runs:
    """EM from all of `starts` (natural, n), with a batch to each worker."""
    racing = np.arange(starts.shape[1]) >= n_given
    tasks = [
        (problem.mixture, problem.space, starts[:, part], racing[part], maxiter)
        for part in chunks(starts.shape[1], 1, _BATCH)
    ]
    runs = _joined(parallel.run(explore, tasks, n_jobs, "starts"))
    if maxiter:
        for start in np.flatnonzero(has_collapsed(problem, runs.natural)[runs.leader]):
            runs.status[start] = Status.COLLAPSED
    return runs


def _with_replacements(
    problem: Problem, runs: Runs, maxiter: int, rng: np.random.Generator, n_jobs: int | None
) -> Runs:
    """`runs`, and further random starts until as many have not collapsed as it had in all."""
    n_wanted = len(runs.status)
    most = n_wanted * (1 + _MOST_REPLACEMENTS)
    while (n_run := len(runs.status)) < most:
        n_regular = n_run - runs.status.count(Status.COLLAPSED)
        if n_regular >= n_wanted:
            break
        n_needed = math.ceil((n_wanted - n_regular) * n_run / max(n_regular, 1))
        fresh = random_starts(problem.mixture, problem.space, min(n_needed, most - n_run), rng)
        runs = _joined([runs, _explore_in_batches(problem, fresh, 0, maxiter, n_jobs)])
    return runs


def _record_of(problem: Problem, runs: Runs) -> _Record:
    """Where EM left the starts, evaluated afresh on the full data in double precision."""
    n = len(runs.leader)
    unmerged = runs.leader == np.arange(n)
    loglikes, objective = np.full((2, n), -np.inf)
    loglikes[unmerged], objective[unmerged] = problem.evaluate(runs.natural[:, unmerged])
    return _Record(loglikes, objective, list(runs.status), runs.steps.copy(), runs.natural.copy())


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
        if status in _WITHOUT_MAXIMUM or not np.isfinite(objective):
            record.discard(start, status if status in _WITHOUT_MAXIMUM else Status.FAILED)
            continue
        if best is not None and (
            finisher is not None or not _could_overtake(problem, best, objective, status, tried)
        ):
            continue
        if racing[start] and not problem.can_be_labelled(natural):
            record.discard(start, Status.OTHER_LABELS)
            continue
        tried.append(objective)
        try:
            maximum = finish(problem, natural, maxiter) if finisher is None else finisher(natural)
        except np.linalg.LinAlgError:
            record.discard(start, Status.FAILED)
            continue
        record.enter(start, maximum)
        if maximum.has_collapsed(problem):
            record.discard(start, Status.COLLAPSED)
        elif racing[start] and not problem.can_be_labelled(maximum.natural):
            record.discard(start, Status.OTHER_LABELS)
        elif best is None or _is_better(maximum, best, problem.same_maximum / _TIE):
            best = maximum
    return best


def _window(problem: Problem, status: Status) -> float:
    """The most that Newton's method is expected to gain on a start that EM left with `status`."""
    if status == Status.CONVERGED:
        is_large = problem.space.n_free > MANY_PARAMETERS
        return (_NARROW_WINDOW if is_large else _CONVERGED_WINDOW) * problem.scale
    return np.inf if status == Status.LIMIT else 0.0


def _could_overtake(
    problem: Problem, best: Maximum, objective: float, status: Status, tried: list[float]
) -> bool:
    """Whether a start at `objective` is near `best`, yet neither at it nor at one `tried`."""
    gap, same = best.objective - objective, problem.same_maximum
    if len(tried) >= _MOST_FINISHED and gap > _CONVERGED_WINDOW * problem.scale:
        return False
    if gap < same or gap > _window(problem, status):
        return False
    return not any(abs(objective - earlier) < same / _SAME_START for earlier in tried)


def _is_better(new: Maximum, old: Maximum, tie: float) -> bool:
    """Whether `new` is higher than `old` or, within `tie` of it, the only one that converged."""
    gain = new.objective - old.objective
    return new.converged > old.converged if abs(gain) < tie else gain > 0
