"""What the reader of a score test must know."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._fit.fit import Fit, can_be_tested
from .._inference.score import Tests, Trouble
from .._specification.terms import Term
from . import changes, score_tests

_REASONS = {
    Trouble.NOT_POSITIVE: "{kind}: the variance is not positive",
    Trouble.IMPRECISE: "{kind}: the simulation is too imprecise, raise n_draws",
}


def withheld(fit: Fit, kind: str) -> bool:
    """Whether the sampling design invalidates the test of this kind."""
    return kind != "GS" and not fit.options.independent_rows


def notes_on(fit: Fit, tests: Tests, terms: Sequence[Term] = ()) -> Array:
    """For each test, what the reader must know: shape (m,), of text."""
    notes = np.full(len(tests.df), "", object)

    def add(rows: Array | slice | list[int], text: str | Array) -> None:
        notes[rows] = np.where(notes[rows] == "", "", notes[rows] + "; ") + np.asarray(text, object)

    if not can_be_tested(fit):
        notes[:] = (
            "the fitted model is not identified" if fit.converged else "the fit did not converge"
        )
        return notes
    unidentified = next(iter(tests.trouble.values())) == Trouble.NOT_IDENTIFIED
    add(unidentified, "not identified" + " (or on a boundary)" * fit.curvature.has_boundary)
    add(tests.df < tests.size, "df reduced by a boundary")
    for kind, trouble in tests.trouble.items():
        for code, text in _REASONS.items():
            add(trouble == code, text.format(kind=kind))
        if withheld(fit, kind):
            add(slice(None), f"{kind}: no test under this sampling design")
    first, second = score_tests.pair_items(terms).T
    if (first >= 0).any():
        has_empty_cell = (first >= 0) & fit.two_way.has_empty_cell[first, second]
        add(has_empty_cell, "empty cells in the pair's table")
    simulated = ~np.isnan(tests.error) & ~unidentified
    # Errors are rounded up to hundredths of a percent, so that few texts need formatting.
    basis_points = np.maximum(np.ceil(tests.error[simulated] * 1e4), 1)
    errors, which = np.unique(basis_points, return_inverse=True)
    texts = np.array([f"L simulated, error {error / 100:.2f}%" for error in errors], object)
    add(simulated, texts[which])
    if fit.bound.rules:
        constrained = [
            row for row, term in enumerate(terms) if changes.change_for(fit.bound, [term]).rules
        ]
        add(constrained, "change from a constrained value")
    return notes
