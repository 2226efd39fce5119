"""Freeing each term in turn, to set its estimate beside its EPC."""

from collections.abc import Sequence

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._fit.fit import Fit, can_be_tested
from .._fit.refitting import refit_each
from .._inference.score import Tests, Trouble
from .._specification.terms import Term
from . import changes
from .notes import add_note
from .starts import guess_for_each


def refit_columns(
    fit: Fit, terms: Sequence[Term], tests: Tests, notes: Array, n_jobs: int | None
) -> tuple[Array, Array]:
    """Each term's estimated changes (m, k) and likelihood ratio (m,). Adds failures to `notes`."""
    variants = {}
    unidentified = next(iter(tests.trouble.values())) == Trouble.NOT_IDENTIFIED
    for number in np.flatnonzero(~unidentified).tolist():
        if changes.conflicts_with_fixed(fit.bound, terms[number]):
            add_note(notes, [number], "no refit: one of its items has a fixed probability")
            continue
        try:
            variants[number] = changes.freed(fit.bound, [terms[number]])
        except limits.TooLargeError:
            add_note(notes, [number], "too large to refit")
    estimates = np.full((len(terms), tests.size.max(initial=1)), np.nan)
    ratios = np.full(len(terms), np.nan)
    predicted = guess_for_each(fit, [terms[number] for number in variants])
    refits = refit_each(fit, list(variants.values()), predicted, n_jobs)
    for number, refit in zip(variants, refits, strict=True):
        if not can_be_tested(refit):
            add_note(notes, [number], "the refit has no single maximum")
            continue
        shifts = changes.change_for(fit.bound, [terms[number]]).made(fit.bound, refit)
        if np.isnan(shifts).any():
            add_note(notes, [number], "the refit is on a boundary")
        estimates[number, : len(shifts)] = shifts
        ratios[number] = max(2 * (refit.point.objective - fit.point.objective), 0)
    return estimates, ratios
