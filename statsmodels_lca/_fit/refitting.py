"""Fits of a variant of a fitted model, which start from its estimates and keep its labels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base import parallel
from .._base.arrays import Array
from .._base.effects import Event
from .._base.notes import Note
from .._estimation.em import Status, accelerated_em
from .._estimation.finishing import finish
from . import quadrature
from .bound_model import BoundModel
from .fit import Fit
from .fitting import fit, fit_at, problem_of, rejoined

_SKETCH_CYCLES, _SKETCH_TOLERANCE = 3, 0.01  # after these, Newton's method is quicker than EM
_OTHER_CLASS = 0.25  # a class whose probabilities moved by more is another one


class Guess(NamedTuple):
    """Estimates for a model with more terms than its parent."""

    natural: Array  # (natural,) of the parent's structure
    further: list[tuple[Event, int, Array]]  # events and modifiers, with their values (classes,)


def _carried_over(parent: Fit, bound: BoundModel, guess: Guess) -> Array:
    """`guess` as natural parameters (natural,) of `bound`, less those that it has no place for."""
    old, new = parent.bound.structure, bound.structure
    natural = np.zeros((new.n_classes, new.width))
    shared = [(old.column[key], column) for key, column in new.column.items() if key in old.column]
    source, target = np.array(shared).T
    natural[:, target] = guess.natural.reshape(old.n_classes, -1)[:, source]
    for event, modifier, values in guess.further:
        natural[:, new.column[event, modifier]] += values
    return bound.space.project(natural.reshape(-1, 1))[:, 0]


def start_of(parent: Fit, bound: BoundModel, guess: Guess | None = None) -> Array:
    """A start (natural,) for a variant: `parent`'s estimates, or `guess` if it fits better."""
    start = _carried_over(parent, bound, Guess(parent.natural, []))
    if guess is None:
        return start
    starts = np.column_stack([start, _carried_over(parent, bound, guess)])
    return starts[:, problem_of(bound, parent.options).evaluate(starts)[1].argmax()]


def refit(parent: Fit, bound: BoundModel, guess: Guess | None = None) -> Fit:
    """Fit a variant of `parent`'s model from its estimates and fresh starts, with its labels."""
    return fit(bound, parent.options, start_of(parent, bound, guess), parent.profile)


def sketch(parent: Fit, bound: BoundModel, guess: Guess | None = None) -> tuple[Array, float]:
    """A few steps of EM towards a local refit: the estimates (natural,), and their objective."""
    problem, start = problem_of(bound, parent.options), start_of(parent, bound, guess)[:, None]
    tolerance = _SKETCH_TOLERANCE * problem.scale
    runs = accelerated_em(problem.mixture, problem.space, start, _SKETCH_CYCLES, tolerance)
    return runs.natural[:, 0], float(runs.objective[0])


def finished(parent: Fit, bound: BoundModel, natural: Array) -> Fit:
    """The maximum of a variant that is nearest to `natural`, with `parent`'s labels."""
    problem = problem_of(bound, parent.options, parent.profile)
    try:
        maximum = finish(problem, natural, parent.options.maxiter)
    except np.linalg.LinAlgError:
        return Fit(bound, parent.options, natural, False, {})
    if not quadrature.is_accurate(bound, maximum.natural):
        local = fit(bound, replace(parent.options, n_starts=1), maximum.natural, parent.profile)
        return replace(local, options=parent.options)
    return fit_at(bound, parent.options, maximum, {})


def local_refit(parent: Fit, bound: BoundModel, guess: Guess | None) -> Fit:
    """The maximum that `parent`'s turns into in a variant."""
    return finished(parent, bound, sketch(parent, bound, guess)[0])


def refit_each(
    parent: Fit, variants: Sequence[BoundModel], guesses: Sequence[Guess | None], n_jobs: int | None
) -> list[Fit]:
    """`local_refit` for each of `variants`."""
    tasks = [(parent, bound, guess) for bound, guess in zip(variants, guesses, strict=True)]
    fits = parallel.run(local_refit, tasks, n_jobs, "refits")
    return [
        rejoined(fitted, bound, parent.options)
        for fitted, bound in zip(fits, variants, strict=True)
    ]


def other_classes_notes(parent: Fit, refitted: Fit) -> list[Note]:
    """A warning if the best maximum of a `refit` is not the one that `parent`'s turns into."""
    stayed = refitted.starts["best"][0] and refitted.starts["status"][0] != Status.MOVED.value
    if stayed or np.abs(refitted.profile[1] - parent.profile[1]).max() < _OTHER_CLASS:
        return []
    text = (
        "The new model's best maximum is not the one nearest to the earlier fit, and some of its "
        "classes are other groups than before, whatever their labels. Compare the two profiles."
    )
    return [Note(text, SpecificationWarning)]
