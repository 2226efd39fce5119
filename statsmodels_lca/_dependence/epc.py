"""The tables of expected parameter changes and their score tests."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests

from .._base import limits
from .._base.argument_types import Kind
from .._base.arrays import Array
from .._fit.fit import Fit
from .._fit.refitting import with_room_for
from .._score_tests.score import Tests
from .._score_tests.thin_cells import chi2_pvalues
from .._specification.term_list import TermList
from .._specification.terms import Term
from . import changes, rivals, score_tests
from .candidates import Describer
from .notes import OF_ZEROS, add_note, notes_on, notes_on_table, withheld
from .refits import refit_columns
from .request import Request
from .resampling import bootstrap_columns
from .spreads import amend_epc_p


def _holm(pvalues: Array) -> Array:
    """Holm's method. statsmodels' runs the garbage collector, for longer than most tables take."""
    order, adjusted = np.argsort(pvalues), np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


def _adjusted(pvalues: Array, method: str) -> Array:
    """`pvalues` (m,) adjusted for multiple testing; a NaN does not count as a test."""
    result, known = pvalues.copy(), ~np.isnan(pvalues)
    if method == "holm":
        result[known] = _holm(pvalues[known])
        return result
    try:
        adjusted = multipletests(pvalues[known] if known.any() else [1.0], method=method)[1]
    except ValueError:
        raise ValueError(
            f"adjust must be a method of statsmodels' multipletests, such as 'holm' or 'fdr_bh', "
            f"not {method!r}."
        ) from None
    result[known] = adjusted[: known.sum()]
    return result


def _withhold_epcs(tests: Tests, notes: Array, reasons: dict[int, str]) -> None:
    """Put a note in place of the EPCs of each row that has one of `reasons`."""
    for row, reason in reasons.items():
        add_note(notes, [row], f"no EPC: {reason}")
        for values in (tests.epc_p, *tests.epc.values()):
            values[row] = np.nan


def epc_table(fit: Fit, terms: Sequence[Term], request: Request) -> pd.DataFrame:
    """A row for each term, or for each of their parameters."""
    fit = with_room_for(fit, terms)
    bound, tester = fit.bound, fit.tester(request.n_draws, request.seed)
    tests = score_tests.of_terms(fit, tester, terms, request.kinds, epc_p="L" in request.kinds)
    pairs = score_tests.pair_items(terms)
    notes = notes_on(fit, tests, terms, pairs)
    _withhold_epcs(tests, notes, changes.why_no_epc(bound.spec, terms))
    correlations = amend_epc_p(fit, terms, tests) if "L" in request.kinds else None
    notes_on_table(fit, tests, terms, request, notes)
    of_rivals = rivals.among_tested(fit, tester, terms, tests)
    add_note(notes, list(of_rivals), np.array(list(of_rivals.values()), object))
    columns: dict[str, Array] = {"df": tests.df}  # (m,), or (m, k) for a value of each parameter
    for kind in request.kinds:
        shown = np.nan if withheld(fit, kind) else 1
        statistic = tests.statistic[kind] * shown
        columns |= {f"epc_{kind}": tests.epc[kind], f"T_{kind}": statistic}
        columns[f"p_{kind}"] = tests.pvalue[kind] * shown
        if request.adjust is not None:
            columns[f"p_adj_{kind}"] = _adjusted(columns[f"p_{kind}"], request.adjust)
    columns["bvr"] = score_tests.bvr(fit, pairs)
    attrs: dict[str, float] = {}
    if request.refit:
        columns["estimate"], ratios = refit_columns(fit, terms, tests, notes, request.n_jobs)
        columns["lr"] = ratios * (np.nan if withheld(fit, "L") else 1)
        columns["p_lr"] = chi2_pvalues(columns["lr"], tests.df)
    if request.bootstrap and terms:
        bootstrap_pvalues, n_failed = bootstrap_columns(fit, terms, tests, request)
        columns |= bootstrap_pvalues
        attrs |= {"bootstrap": request.bootstrap, "bootstrap_failed": n_failed}
        if n_failed:
            notes = np.array(
                [f"{note}; {n_failed} replicates failed".lstrip("; ") for note in notes], object
            )
    if not np.isnan(tests.error).all():
        attrs |= {
            "n_draws": int(tests.n_draws.max()),
            "simulation_error": float(np.nanmax(tests.error)),
        }
    if "L" in request.kinds:
        columns["epc_P"] = tests.epc_p
    if correlations is not None:
        columns["partial_corr"] = correlations
    columns["note"] = notes
    if request.detail:
        row, place = np.nonzero(np.arange(tests.size.max(initial=1)) < tests.size[:, None])
        limits.check(
            len(row), limits.MAX_EPC_ROWS, "Rows of the detailed table", "Pass a list of terms."
        )
        columns = {
            name: column[row] if column.ndim == 1 else column[row, place]
            for name, column in columns.items()
        }
        names = [name for term in terms for name in changes.change_for(bound, [term]).names(bound)]
        index = pd.Index(names, name="parameter")
    else:
        columns = {
            name: column if column.ndim == 1 else score_tests.largest(column)
            for name, column in columns.items()
        }
        index = pd.Index(TermList.of(terms).names(bound.spec.vocabulary), name="term")
    table = pd.DataFrame(columns, index)
    table.attrs.update(attrs)
    return table


def separate_tests(
    fit: Fit, tested: dict[str, changes.Change], kind: Kind
) -> tuple[pd.DataFrame, pd.Series]:
    """A row for each named change, and the EPCs of all their parameters."""
    hypotheses = list(tested.values())
    fit = with_room_for(fit, [term for change in hypotheses for term in change.added])
    candidates = Describer(fit.bound).of_changes(hypotheses)
    # With more parameters the fast branch pays: 15 times for three pairs of six levels.
    is_plain = sum(change.width(fit.bound.spec) for change in hypotheses) == 1
    tests = score_tests.of_candidates(fit, fit.tester(), candidates, (kind,), is_plain=is_plain)
    statistic = tests.statistic[kind]
    columns = {"statistic": statistic, "pvalue": tests.pvalue[kind], "df": tests.df}
    direction = np.sign(score_tests.largest(tests.epc[kind]))
    columns["z"] = np.where(tests.df == 1, direction * np.sqrt(statistic), np.nan)
    # Notes about a term apply only where each test is of exactly one new term.
    one_term_each = all(len(change.added) == 1 for change in hypotheses)
    terms = [change.added[0] for change in hypotheses] if one_term_each else []
    notes = notes_on(fit, tests, terms, score_tests.pair_items(terms))
    for row, change in enumerate(hypotheses):
        if any(fit.bound.rules[number].is_of_zero for number in change.rules):
            notes[row] = OF_ZEROS
    reasons = {
        row: reason
        for row, change in enumerate(hypotheses)
        for reason in changes.why_no_epc(fit.bound.spec, change.added).values()
    }
    _withhold_epcs(tests, notes, reasons)
    table = pd.DataFrame(columns | {"note": notes}, list(tested))
    epcs = [tests.epc[kind][number, :size] for number, size in enumerate(tests.size)]
    names = [name for change in hypotheses for name in change.names(fit.bound)]
    return table, pd.Series(np.concatenate(epcs), names, name="epc")
