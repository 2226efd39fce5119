"""Freeing each term in turn, to set its estimate beside its EPC."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import limits, parallel
from .._base.arrays import Array
from .._data.collinear_items import SingularBlockError
from .._fit.doubts import thin_variances
from .._fit.fit import Fit, can_be_tested
from .._fit.refitting import Guess, has_other_classes, local_refit
from .._score_tests.score import Tests, Trouble
from .._specification.terms import Term
from . import changes
from .notes import add_note
from .starts import guess_for_each


class _Refitted(NamedTuple):
    """One term's refit."""

    note: str
    shifts: Array = np.zeros(0)
    ratio: float = np.nan


def _refitted(fit: Fit, term: Term, guess: Guess | None) -> _Refitted:
    """Only its figures are kept: a table of whole fits would fill the memory."""
    if fit.bound.constraints.why_not_free(fit.bound.spec, term):
        return _Refitted("no refit: one of its items has a fixed probability")
    if fit.bound.spec.why_not_free(term):
        return _Refitted("no refit")
    try:
        bound = changes.freed(fit.bound, [term])
    except limits.TooLargeError:
        return _Refitted("too large to refit")
    except SingularBlockError:
        return _Refitted("no refit: its items would have a singular covariance")
    refit = local_refit(fit, bound, guess)
    if not can_be_tested(refit):
        return _Refitted("the refit has no single maximum")
    shifts = changes.change_for(fit.bound, [term]).made(fit.bound, refit)
    doubts = {
        "the refit is on a boundary": np.isnan(shifts).any(),
        "the refit has other classes": has_other_classes(fit, refit),
        "a variance of the refit rests on few rows": thin_variances(refit),
    }
    note = "; ".join(text for text, holds in doubts.items() if holds)
    return _Refitted(note, shifts, max(2 * (refit.point.objective - fit.point.objective), 0))


def refit_columns(
    fit: Fit, terms: Sequence[Term], tests: Tests, notes: Array, n_jobs: int | None
) -> tuple[Array, Array]:
    """Each term's estimated changes (m, k) and likelihood ratio (m,). Adds failures to `notes`."""
    identified = next(iter(tests.trouble.values())) != Trouble.NOT_IDENTIFIED
    numbers = np.flatnonzero(identified).tolist()
    chosen = [terms[number] for number in numbers]
    tasks = [(fit, *each) for each in zip(chosen, guess_for_each(fit, chosen), strict=True)]
    estimates = np.full((len(terms), tests.size.max(initial=1)), np.nan)
    ratios = np.full(len(terms), np.nan)
    for number, refit in zip(
        numbers, parallel.run(_refitted, tasks, n_jobs, "refits"), strict=True
    ):
        estimates[number, : len(refit.shifts)], ratios[number] = refit.shifts, refit.ratio
        if refit.note:
            add_note(notes, [number], refit.note)
    return estimates, ratios
