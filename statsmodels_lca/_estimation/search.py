"""Going on from a maximum that is in doubt.

Independent starts are a poor search once there are many classes, and they can agree on a wrong
answer. So batches of moves from the best maxima so far are raced, until several bring no gain.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from .._base.arrays import Array
from .._base.parallel import with_progress
from .._likelihood.margins import level_spreads, profiles
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .collapse import has_collapsed
from .em import STEPS_PER_CYCLE, accelerated_em
from .em_map import Stepper
from .explore import SINGLE_PRECISION
from .labels import aligned_to_known
from .moves import Moves
from .problem import Problem
from .starts import placed_in, random_starts, regrouped

# A maximum is in doubt if a smaller share of the starts found it than this quorum.
_QUORUM = 0.15
# Local maxima multiply with the classes, with roles for them, with a random effect and with ordinal
# items, and one with a small class has a small basin. Then the quorum is larger, and any near rival
# leaves a doubt too.
_MANY_CLASSES, _SMALL_CLASS = 5, 0.05
_QUORUM_FOR_MANY = 0.5
TWIN, _RIVAL = 0.1, 10.0  # a twin differs only in which probability is exactly zero

_MOVES = 20  # in a batch
# Cycles of EM, and the moves that are kept after them.
_STAGES = ((4, 10), (6, 5), (10, 3), (30, 2))
_LONGEST_COSTLY = 10  # cycles of a stage, with numeric items or where the M step has no closed form
# Small tables have flat likelihoods, on which EM is slow; but there a step costs next to nothing.
_SMALL_TABLE_EFFORT = 2
_TOLERANCE = 1e-4  # of a step's gain, in log-likelihood
_PATIENCE = (4, 3)  # batches without a gain that end the first and the second search, for 20 starts
_IF_COSTLY = 0.5  # its factor with numeric items, or where the M step has no closed form
_BRIEFLY = 0.5  # and a further one, where most starts of numeric items agree
_MOST_BATCHES = 5  # times the patience, in all
_POOL = 4  # the best maxima, from which moves are made in turn
_ALIKE = 0.05  # solutions whose classes differ by less in every probability are one
_GAIN = 0.02  # in log-likelihood; less is only EM going on
_FAR_GAIN = 1.0  # the gain that counts where the solution stays alike


def doubt_of(problem: Problem, gaps: Array, class_sizes: Array, pilot_agreed: bool) -> float:
    """The share of a full search that is called for, by how far each start is below the best."""
    gaps = gaps / problem.scale
    hits, structure = (gaps < TWIN).sum(), problem.mixture.structure
    if hits < max(2, _QUORUM * len(gaps)):
        return 1
    if hits == len(gaps) or pilot_agreed:
        return 0
    has_majority = hits >= _QUORUM_FOR_MANY * len(gaps)
    if not structure.has_table:  # a class can sit in a tail, with a small basin
        return _BRIEFLY if has_majority else 1
    has_many = len(class_sizes) >= _MANY_CLASSES or class_sizes.min() < _SMALL_CLASS
    has_shared = structure.has_random_effect or structure.layout.n_group_classes > 1
    if not (has_many or has_shared or problem.space.ties_levels or problem.has_roles):
        return 0
    return float(not has_majority or (gaps < _RIVAL).sum() > hits)


@dataclass
class Contender:
    """A solution near a local maximum."""

    natural: Array  # (natural,)
    objective: float
    probabilities: Array  # (classes, levels)
    n_batches: int = 0  # that were drawn from it

    def is_like(self, other: "Contender") -> bool:
        """Whether each class of either has its like in the other."""
        is_near = np.abs(self.probabilities[:, None] - other.probabilities).max(axis=2) < _ALIKE
        return bool(is_near.any(axis=0).all() and is_near.any(axis=1).all())


def contenders_of(mixture: Mixture, natural: Array, objective: Array) -> list[Contender]:
    """The finite ones among `natural` (natural, n), the best first."""
    order = [number for number in np.argsort(-objective) if np.isfinite(objective[number])]
    if not order:
        return []
    probabilities = profiles(mixture, mixture.structure.shaped(natural[:, order]))[1]
    probabilities = probabilities / level_spreads(mixture)[:, :, None]
    return [
        Contender(natural[:, number], float(objective[number]), each)
        for number, each in zip(order, np.ascontiguousarray(probabilities.T), strict=True)
    ]


def distinct_contenders(contenders: list[Contender], most: int) -> list[Contender]:
    """The first `most` of `contenders` that are not like an earlier one."""
    kept: list[Contender] = []
    for contender in contenders:
        if len(kept) < most and not any(map(contender.is_like, kept)):
            kept.append(contender)
    return kept


class Search:
    """A search that knows the distinct `contenders`, the best first."""

    def __init__(self, problem: Problem, contenders: list[Contender], maxiter: int) -> None:
        self.problem, self.contenders = problem, distinct_contenders(contenders, _POOL)
        self.n_moves, self._most_cycles = 0, maxiter // STEPS_PER_CYCLE
        self._is_large = problem.mixture.cost > SINGLE_PRECISION
        is_exact = Stepper(problem.mixture, problem.space).exact
        self._is_cheap = is_exact and problem.mixture.structure.has_table
        if not self._is_cheap:
            self._most_cycles = min(self._most_cycles, _LONGEST_COSTLY)
        self._effort = _SMALL_TABLE_EFFORT if self._is_cheap and not self._is_large else 1

    def _is_new(self, contender: Contender) -> bool:
        """Whether `contender` is above every known one that it is like."""
        least = contender.objective - _GAIN * self.problem.scale
        return not any(
            known.objective >= least and contender.is_like(known) for known in self.contenders
        )

    def race(self, starts: Array, to_beat: float = -np.inf) -> list[Contender]:
        """Run `starts` (natural, n), and drop those that trail or lead nowhere new.

        So are those far below the objective `to_beat` after one stage, or below it after two.
        """
        problem, mixture = self.problem, self.problem.mixture
        dtype, tolerance = np.float32 if self._is_large else np.float64, _TOLERANCE * problem.scale
        self.n_moves += starts.shape[1]
        natural = aligned_to_known(mixture, problem.space, placed_in(problem.space, starts))
        for stage, (length, n_kept) in enumerate(_STAGES, 1):
            cycles = min(length * self._effort, self._most_cycles)
            runs = accelerated_em(mixture, problem.space, natural, cycles, tolerance, dtype=dtype)
            objective = (
                problem.evaluate(runs.natural)[1] if stage == len(_STAGES) else runs.objective
            )
            is_sound = np.isfinite(runs.objective) & ~has_collapsed(problem, runs.natural)
            objective = np.where(is_sound, objective, -np.inf)
            found = contenders_of(mixture, runs.natural, objective)
            least = to_beat - _RIVAL * problem.scale if stage == 1 else to_beat
            found = [each for each in found if each.objective > least and self._is_new(each)]
            found = distinct_contenders(found, n_kept * self._effort)
            if not found:
                return []
            natural = np.column_stack([contender.natural for contender in found])
        return [contender for contender in found if problem.can_be_labelled(contender.natural)]

    def _enter(self, found: list[Contender]) -> bool:
        """Add the contenders `found`; whether the best is now a better one."""
        before = self.contenders[0]
        for contender, known in product(found, self.contenders):
            if contender.is_like(known):
                contender.n_batches = known.n_batches
        ranked = sorted([*found, *self.contenders], key=lambda contender: -contender.objective)
        self.contenders = distinct_contenders(ranked, _POOL)
        least = _FAR_GAIN if self.contenders[0].is_like(before) else _GAIN
        return self.contenders[0].objective > before.objective + least * self.problem.scale

    def moves_from(self, parent: Contender, rng: np.random.Generator) -> Array:
        """A batch of starts, shape (natural, n)."""
        problem, n = self.problem, _MOVES * self._effort
        near = Moves(Point(problem.mixture, parent.natural))
        moves = near.draw(n, rng, problem.has_roles)
        if problem.mixture.structure.layout.n_group_classes > 1:
            # Half keep the classes, and draw the group classes anew.
            kept = np.repeat(near.drawn_in()[:, None], n - n // 2, axis=1)
            moves[:, n // 2 :] = regrouped(problem.mixture.structure, kept, rng)
        if problem.mixture.structure.has_random_effect:
            # Moves keep the loadings, and the maxima differ in just those.
            moves[:, n // 4 :] = random_starts(problem.mixture, problem.space, n - n // 4, rng)
        return moves

    def run(self, patience: float, rng: np.random.Generator) -> None:
        """Race batches of moves, until `patience` in a row bring no gain."""
        patience = max(1, round(patience * (1 if self._is_cheap else _IF_COSTLY)))
        fruitless = 0
        for _ in with_progress(range(_MOST_BATCHES * patience), "search", is_counted=False):
            # The best gets the most batches; the others may lead round what it cannot cross.
            rank = np.argmin(
                [2 * each.n_batches + rank for rank, each in enumerate(self.contenders)]
            )
            parent = self.contenders[rank]
            parent.n_batches += 1
            found = self.race(self.moves_from(parent, rng))
            fruitless = 0 if self._enter(found) else fruitless + 1
            if fruitless == patience:
                break


def two_searches(
    problem: Problem,
    contenders: list[Contender],
    patience: float,
    maxiter: int,
    rng: np.random.Generator,
) -> list[Search]:
    """Independent searches from the `contenders` of all starts, the best first.

    A search soon knows only its own neighbourhood, so nothing but a second can confirm it.
    `patience` multiplies their usual length.
    """
    distinct = distinct_contenders(contenders, 2 * _POOL)
    searches = [Search(problem, part, maxiter) for part in (distinct[::2], distinct[1::2]) if part]
    for search, n_batches in zip(searches, _PATIENCE, strict=False):
        search.run(patience * n_batches, rng)
    return searches
