"""Fits of a variant of a fitted model, which start from its estimates and keep its labels."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning

from .._base.arrays import Array
from .._base.effects import Event
from .._base.notes import Note
from .._estimation.em import Status, accelerated_em
from .._estimation.finishing import finish
from .._estimation.search import Search, contenders_of
from .._specification.class_names import has_names
from .._specification.terms import Term
from . import advice, quadrature
from .bound_model import BoundModel
from .fit import OTHER_CLASS, Fit, can_be_tested
from .fitting import fit, fit_at, problem_of

_SKETCH_CYCLES, _SKETCH_TOLERANCE = 3, 0.01  # after these, Newton's method is quicker than EM
_FURTHER_CYCLES, _NEARLY = 8, 2e-3  # for `nearly_finished`; the log-likelihood that it leaves
_NEAR = 5.0  # a guess that gains less log-likelihood than this is near enough to need none
_FAR = 50.0  # a local refit that gains more is another model, whose maxima may rank otherwise


class Guess(NamedTuple):
    """Estimates for a model with more terms than its parent."""

    natural: Array  # (natural,) of the parent's structure
    further: list[tuple[Event, int, Array]]  # events and regressors, with their values (classes,)


def _carried_over(parent: Fit, bound: BoundModel, guess: Guess) -> Array:
    """`guess` as natural parameters (natural,) of `bound`, less those that it has no place for."""
    old, new = parent.bound.structure, bound.structure
    natural = np.zeros((new.n_classes, new.width))
    shared = [(old.column[key], column) for key, column in new.column.items() if key in old.column]
    source, target = np.array(shared).T
    natural[:, target] = guess.natural.reshape(old.n_classes, -1)[:, source]
    for event, regressor, values in guess.further:
        natural[:, new.column[event, regressor]] += values
    return bound.space.project(natural.reshape(-1, 1))[:, 0]


def with_room_for(parent: Fit, terms: Iterable[Term]) -> Fit:
    """The same fit, with the columns that a test of `terms` needs.

    Those of the transitions need their own. Those of the group class need items that see it.
    """
    spec = parent.bound.spec
    if spec.grouping is None:
        return parent
    wanted = [term for term in terms if not term.items or spec.is_by_group(term)]
    absent = tuple(each for term in wanted if not term.items for each in spec.absent(term))
    if not parent.bound.structure.sees_group_class and any(term.items for term in wanted):
        absent += tuple(spec.absent(Term((0,), len(spec.covariates.terms))))
    if not absent:
        return parent
    parametrization = replace(parent.bound.parametrization, room_for=absent)
    bound = replace(parent.bound, parametrization=parametrization)
    natural = _carried_over(parent, bound, Guess(parent.natural, []))
    return replace(parent, bound=bound, natural=natural, known_curvature=None)


def start_of(parent: Fit, bound: BoundModel, guess: Guess | None) -> tuple[Array, float]:
    """`parent`'s estimates, or `guess` if it fits better: (natural,), and what it gains by that."""
    start = _carried_over(parent, bound, Guess(parent.natural, []))
    if guess is None:
        return start, 0.0
    starts = np.column_stack([start, _carried_over(parent, bound, guess)])
    objective = problem_of(bound, parent.options).evaluate(starts)[1]
    best = objective.argmax()  # the first, if no start has a finite objective
    return starts[:, best], objective[best] - objective[0] if best else 0.0


def refit(parent: Fit, bound: BoundModel, guess: Guess | None = None) -> Fit:
    """Fit a variant of `parent`'s model from its estimates and fresh starts, with its labels."""
    return fit(bound, parent.options, start_of(parent, bound, guess)[0], parent.reference)


def _after_em(
    parent: Fit,
    bound: BoundModel,
    start: Array,
    n_cycles: int,
    tolerance: float = _SKETCH_TOLERANCE,
) -> tuple[Array, float]:
    problem = problem_of(bound, parent.options)
    tolerance *= problem.scale
    runs = accelerated_em(problem.mixture, problem.space, start[:, None], n_cycles, tolerance)
    return runs.natural[:, 0], float(runs.objective[0])


def _drawn_in(parent: Fit, bound: BoundModel, start: Array) -> Array:
    """`start`, inside `parent`'s boundaries: EM returns to one far more quickly than it leaves."""
    if not parent.curvature.has_boundary:
        return start
    inside, on = (Guess(natural, []) for natural in (parent.inside(), parent.natural))
    return start + _carried_over(parent, bound, inside) - _carried_over(parent, bound, on)


def sketch(parent: Fit, bound: BoundModel, guess: Guess | None = None) -> tuple[Array, float]:
    """A cycle of EM towards a local refit: the estimates (natural,), and their objective."""
    return _after_em(parent, bound, _drawn_in(parent, bound, start_of(parent, bound, guess)[0]), 1)


def sketched_on(parent: Fit, bound: BoundModel, natural: Array) -> tuple[Array, float]:
    """A `sketch`, taken as far as EM is quicker than Newton's method."""
    return _after_em(parent, bound, natural, _SKETCH_CYCLES - 1)


def finished(
    parent: Fit, bound: BoundModel, natural: Array, after_em: bool = True, enough: float = 0.0
) -> Fit:
    """The maximum of a variant that is nearest to `natural`, with `parent`'s labels.

    `finish` explains the other arguments.
    """
    problem = problem_of(bound, parent.options, parent.reference)
    try:
        maximum = finish(problem, natural, parent.options.maxiter, after_em, enough)
    except np.linalg.LinAlgError:
        return Fit(bound, parent.options, natural, False, {})
    if maximum.has_collapsed(problem):
        return Fit(bound, parent.options, maximum.natural, False, {})
    if not quadrature.is_accurate(bound, maximum.natural):
        local = fit(bound, replace(parent.options, n_starts=1), maximum.natural, parent.reference)
        return replace(local, options=parent.options)
    return fit_at(bound, parent.options, maximum, {})


def nearly_finished(parent: Fit, bound: BoundModel, natural: Array) -> Fit:
    """`finished`, for a large model that a search only passes through.

    EM does most of the work, the last digits are left, and so is the check of the model's rank.
    """
    natural = _after_em(parent, bound, natural, _FURTHER_CYCLES, _NEARLY / 10)[0]
    fitted = finished(parent, bound, natural, enough=_NEARLY)
    return replace(fitted, checks_rank=False)


def local_refit(parent: Fit, bound: BoundModel, guess: Guess | None) -> Fit:
    """The maximum that `parent`'s turns into in a variant, or after a great gain a better one."""
    problem = problem_of(bound, parent.options)
    start, gain = start_of(parent, bound, guess)
    if 0 < gain < _NEAR * problem.scale:
        local = finished(parent, bound, start, after_em=False)
    else:
        rough = _after_em(parent, bound, _drawn_in(parent, bound, start), _SKETCH_CYCLES)[0]
        local = finished(parent, bound, rough)
        if local.point.objective < parent.point.objective + gain - problem.same_maximum:
            local = finished(parent, bound, start, after_em=False)
    if local.converged and local.curvature.tangled.shape[1]:  # they may hold it at a poor maximum
        freed = finished(parent, bound, local.inside())
        if freed.converged and freed.point.objective > local.point.objective + problem.same_maximum:
            local = freed
    is_far = local.point.objective - parent.point.objective > _FAR * problem.scale
    # The classes that stood in for so strong a dependence may now have a better use.
    return _after_moves(parent, local) if is_far and parent.options.n_starts > 1 else local


def _after_moves(parent: Fit, local: Fit) -> Fit:
    """`local`, or a higher maximum that one batch of moves leads to."""
    options, objective = parent.options, local.point.objective
    problem = problem_of(local.bound, options, parent.reference)
    known = contenders_of(problem.mixture, local.natural[:, None], np.array([objective]))
    search = Search(problem, known, options.maxiter)
    moves = search.moves_from(known[0], np.random.default_rng([options.seed, 4]))
    found = search.race(moves, to_beat=objective)
    if not found or found[0].objective < objective:
        return local
    moved = finished(parent, local.bound, found[0].natural)
    return moved if can_be_tested(moved) else local


def has_other_classes(parent: Fit, refitted: Fit) -> bool:
    """Whether some class of `refitted` is another group than in `parent`."""
    return refitted.distance_from(parent) >= OTHER_CLASS


def refit_notes(parent: Fit, refitted: Fit) -> list[Note]:
    """Warnings if the best maximum of a `refit` is not the one that `parent`'s turns into."""
    status, notes = refitted.starts["status"][0], []
    loss = parent.point.objective - refitted.point.objective
    is_larger = refitted.bound.space.n_free > parent.bound.space.n_free
    if is_larger and status == Status.COLLAPSED.value and loss > 0:
        text = (
            f"The new fit is worse than the one that it started from, by {loss:.3g} in "
            "log-likelihood: on the way to a better fit, a class collapses onto a few rows. Do "
            "not compare the two fits as they are, but apply the same remedy to both. "
            f"{advice.against_collapse(refitted.bound.spec, refitted.options)}"
        )
        notes.append(Note(text, EstimationWarning))
    stayed = refitted.starts["best"][0] and status != Status.MOVED.value
    if not stayed and has_other_classes(parent, refitted):
        text = (
            "The new model's best maximum is not the one nearest to the earlier fit: some of its "
            "classes describe other groups than before, although they keep their labels. Compare "
            "the two fits' class_table() before you interpret them."
        )
        if has_names(refitted.bound.spec):
            text += " Where a class's name no longer suits it, change it with rename_classes()."
        notes.append(Note(text, SpecificationWarning))
    return notes
