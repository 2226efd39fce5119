"""What the reader of a score test must know."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._base.arrays import Array
from .._fit.fit import Fit, can_be_tested
from .._score_tests.score import Tests, Trouble
from .._specification.term_list import TermList
from .._specification.terms import Term
from . import changes
from .request import Request

EMPTY_CELLS = "empty cells in the pair's table"
SELECTIVE = "missing answers depend on other answers"
SELECTIVELY_VERIFIED = "the known rows are no random sample"
LIBERAL = "L may be too liberal: the data vary more than the model says, so read GS"
OF_ZEROS = (
    "a probability fixed at 0 or 1 has no score test and is left out: test it with "
    "bootstrap_lr_test, against the model in which it is free"
)
_LARGE_STEP = 0.3  # logits, of standardized items
_REASONS = {
    Trouble.NOT_POSITIVE: "{kind}: the variance is not positive",
    Trouble.IMPRECISE: "{kind}: the simulation is too imprecise, raise n_draws",
    Trouble.FEW_GROUPS: "{kind}: too few groups",
}


def withheld(fit: Fit, kind: str) -> bool:
    """Whether the sampling design invalidates the test of this kind."""
    return kind != "GS" and not fit.options.independent_rows


def add_note(notes: Array, rows: Array | slice | list[int], text: str | Array) -> None:
    """Append `text` to some `rows` of `notes` (m,)."""
    notes[rows] = np.where(notes[rows] == "", "", notes[rows] + "; ") + np.asarray(text, object)


def _liberal(fit: Fit, tests: Tests, terms: Sequence[Term]) -> list[int]:
    """The rows whose L test is too liberal. Where the excess is itself tested, it is not."""
    rows = [] if withheld(fit, "L") else np.flatnonzero(tests.is_liberal).tolist()
    if not len(terms):
        return rows
    spec = fit.bound.spec
    return [row for row in rows if not (terms[row].of_shape and spec.why_not_free(terms[row]))]


def notes_on(fit: Fit, tests: Tests, terms: Sequence[Term], pairs: Array) -> Array:
    """For each test, what the reader must know: shape (m,), of text.

    `terms` and their `pair_items` are empty unless each test is of one term.
    """
    notes = np.full(len(tests.df), "", object)
    add = partial(add_note, notes)
    if not can_be_tested(fit):
        notes[:] = (
            "the fitted model is not identified" if fit.converged else "the fit did not converge"
        )
        return notes
    unidentified = next(iter(tests.trouble.values())) == Trouble.NOT_IDENTIFIED
    by_design = tests.never_together
    hint = " (or on a boundary)" * fit.curvature.has_boundary
    add(unidentified & ~by_design, f"not identified{hint}")
    add(unidentified & by_design, "not identified: some of its answers never occur together")
    cause = "a boundary" if fit.curvature.has_boundary else "all but empty cells"
    add((tests.df < tests.size) & ~by_design, f"df reduced by {cause}")
    add((tests.df < tests.size) & by_design, "df reduced: some of its answers never occur together")
    corrected, has_no_pvalue = np.zeros((2, len(notes)), bool)
    for kind, is_thin in tests.thin.items():
        if not withheld(fit, kind):
            corrected |= is_thin
            has_no_pvalue |= is_thin & np.isnan(tests.pvalue[kind])
    add(corrected & ~has_no_pvalue, "thin cells: p-value corrected")
    add(has_no_pvalue, "thin cells: no p-value can be trusted")
    for kind, trouble in tests.trouble.items():
        for code, text in _REASONS.items():
            add(trouble == code, text.format(kind=kind))
        if withheld(fit, kind):
            add(slice(None), f"{kind}: no test under this sampling design")
    add(_liberal(fit, tests, terms), LIBERAL)
    first, second = pairs.T
    if (first >= 0).any():
        has_empty_cell = (first >= 0) & fit.two_way.has_empty_cell[first, second]
        add(has_empty_cell, EMPTY_CELLS)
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


def selective_pairs(fit: Fit, first: Array, second: Array) -> Array:
    """Whether the rows that answered both items of each pair (-1 for none) are a selected group."""
    selective = np.append(fit.selectively_missing, False)
    return selective[first] | selective[second]


def _is_bent(fit: Fit, tests: Tests, terms: Sequence[Term]) -> Array:
    """Rows that are verified by their answers bend the likelihood in ways that EPC_P cannot see."""
    if not fit.selectively_verified:
        return np.zeros(len(terms), bool)
    units = np.array([fit.bound.spec.unit_of(term) for term in terms])
    return (np.abs(tests.epc_p) * units[:, None] > _LARGE_STEP).any(axis=1)


def notes_on_table(
    fit: Fit, tests: Tests, terms: Sequence[Term], request: Request, notes: Array
) -> None:
    """Add to `notes` (m,) what concerns the other columns of an EPC table."""
    if "L" in request.kinds:
        has_step = ~np.isnan(tests.epc["L"]).all(axis=1)
        add_note(
            notes, has_step & np.isnan(tests.epc_p).all(axis=1), "epc_P: the step is too large"
        )
        add_note(notes, tests.is_rough | _is_bent(fit, tests, terms), "epc_P is rough")
    first, second = TermList.of(terms).pairs.T
    if (first >= 0).any():
        has_bvr = ~np.isnan(fit.two_way.bvr[first, second])
        add_note(
            notes, selective_pairs(fit, first, second) & has_bvr, f"bvr is biased: {SELECTIVE}"
        )
    if request.bootstrap and (fit.selectively_missing.any() or fit.leaves_selectively):
        add_note(notes, slice(None), f"the bootstrap is biased: {SELECTIVE}")
    elif request.bootstrap and fit.selectively_verified:
        add_note(notes, slice(None), f"the bootstrap is biased: {SELECTIVELY_VERIFIED}")
