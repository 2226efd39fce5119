"""The table of expected parameter changes, and that of their consequences."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.multitest import multipletests

from .._base import limits
from .._base.arrays import Array
from .._base.notes import warn
from .._inference.interest import expected_changes
from .._inference.score import Tester, Tests, Trouble
from .._procedures import bootstrap, changes, testing
from .._procedures.fitting import Fit, refit_each
from .._specification.terms import Term
from .labels import class_names, multi_index

_REASONS = {
    Trouble.NOT_POSITIVE: "{kind}: the variance is not positive",
    Trouble.IMPRECISE: "{kind}: the simulation is too imprecise, raise n_draws",
}


def chi2_pvalues(statistic: Array, df: Array) -> Array:
    """Upper tail probabilities, NaN where there is no statistic."""
    statistic = np.maximum(statistic, 0)
    # With one df the tail is an error function, which is a hundred times quicker.
    return (
        special.erfc(np.sqrt(statistic / 2)) if (df == 1).all() else special.chdtrc(df, statistic)
    )


def withheld(fit: Fit, kind: str) -> bool:
    """Whether the sampling design invalidates the test of this kind."""
    return kind != "GS" and not fit.options.independent_rows


def notes_on(fit: Fit, tests: Tests, terms: Sequence[Term] = ()) -> Array:
    """For each test, what the reader must know: shape (m,), of text."""
    notes = np.full(len(tests.df), "", object)

    def add(rows: Any, text: Any) -> None:
        notes[rows] = np.where(notes[rows] == "", "", notes[rows] + "; ") + np.asarray(text, object)

    if not testing.can_be_tested(fit):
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
    first, second = testing.pair_items(terms).T
    if (first >= 0).any():
        add(
            (first >= 0) & fit.two_way.has_empty_cell[first, second],
            "empty cells in the pair's table",
        )
    simulated = ~np.isnan(tests.error) & ~unidentified
    values, which = np.unique(
        np.maximum(np.ceil(tests.error[simulated] * 1e4), 1), return_inverse=True
    )
    add(simulated, np.array([f"L simulated, error {v / 100:.2f}%" for v in values], object)[which])
    if fit.setup.rules:
        add(
            [n for n, term in enumerate(terms) if changes.change_for(fit.setup, [term]).rules],
            "change from a constrained value",
        )
    return notes


@dataclass(frozen=True)
class Request:
    """The optional parts of an EPC table."""

    kinds: tuple[str, ...]
    detail: bool
    adjust: str | None
    refit: bool
    bootstrap: int
    n_draws: int | None
    seed: int
    n_jobs: int | None


def _adjusted(pvalues: Array, method: str) -> Array:
    result, known = pvalues.copy(), ~np.isnan(pvalues)
    try:
        adjusted = multipletests(pvalues[known] if known.any() else [1.0], method=method)[1]
    except ValueError:
        raise ValueError(
            f"adjust must be a method of statsmodels' multipletests, such as 'holm' or 'fdr_bh', "
            f"not {method!r}."
        ) from None
    result[known] = adjusted[: known.sum()]
    return result


def _refits(
    fit: Fit, terms: Sequence[Term], tests: Tests, notes: Array, n_jobs: int | None
) -> tuple[Array, Array]:
    """Each term's estimated changes (m, k) and likelihood ratio (m,). Adds failures to `notes`."""
    setups = {}
    unidentified = next(iter(tests.trouble.values())) == Trouble.NOT_IDENTIFIED
    for number in np.flatnonzero(~unidentified).tolist():
        try:
            setups[number] = changes.freed(fit.setup, [terms[number]])
        except limits.TooLargeError:
            notes[number] = f"{notes[number]}; too large to refit".lstrip("; ")
    estimates, ratios = (
        np.full((len(terms), tests.size.max(initial=1)), np.nan),
        np.full(len(terms), np.nan),
    )
    for number, own in zip(setups, refit_each(fit, list(setups.values()), n_jobs), strict=True):
        if not testing.can_be_tested(own):
            notes[number] = f"{notes[number]}; the refit has no single maximum".lstrip("; ")
            continue
        values = changes.change_for(fit.setup, [terms[number]]).made(fit.setup, own)
        if np.isnan(values).any():
            notes[number] = f"{notes[number]}; the refit is on a boundary".lstrip("; ")
        estimates[number, : len(values)] = values
        ratios[number] = max(2 * (own.point.objective - fit.point.objective), 0)
    return estimates, ratios


def _bootstrap_columns(
    fit: Fit, terms: Sequence[Term], tests: Tests, request: Request
) -> tuple[dict[str, Array], int]:
    fit.options.require_independent_rows(
        "The parametric bootstrap", "Use the GS test, with adjust=."
    )
    observed = bootstrap.evidence(fit, tests, terms)
    drawn = bootstrap.score_tests(
        fit, terms, request.kinds, request.n_draws, request.bootstrap, request.seed, request.n_jobs
    )
    largest = np.fmax.reduce(np.where(np.isnan(observed), np.nan, drawn), axis=2, keepdims=True)
    single, adjusted = bootstrap.pvalues(observed, drawn), bootstrap.pvalues(observed, largest)
    columns = {}
    for number, name in enumerate((*request.kinds, "bvr")):
        columns[f"p_boot_{name}"], columns[f"p_max_{name}"] = single[number], adjusted[number]
    n_failed = int(np.isnan(drawn).all(axis=(1, 2)).sum())
    warn(bootstrap.failure_notes(n_failed, request.bootstrap))
    return columns, n_failed


def epc_table(fit: Fit, terms: Sequence[Term], request: Request) -> pd.DataFrame:
    """A row for each term, or for each of their parameters."""
    setup, tester = fit.setup, fit.tester(request.n_draws, request.seed)
    tests = testing.of_terms(fit, tester, terms, request.kinds)
    notes = notes_on(fit, tests, terms)
    columns: dict[str, Array] = {"df": tests.df}  # (m,), or (m, k) for a value of each parameter
    for kind in request.kinds:
        statistic = tests.statistic[kind] * (np.nan if withheld(fit, kind) else 1)
        columns |= {f"epc_{kind}": tests.epc[kind], f"T_{kind}": statistic}
        columns[f"p_{kind}"] = chi2_pvalues(statistic, tests.df)
        if request.adjust is not None:
            columns[f"p_adj_{kind}"] = _adjusted(columns[f"p_{kind}"], request.adjust)
    columns["bvr"] = testing.bvr(fit, terms)
    attrs: dict[str, Any] = {}
    if request.refit:
        columns["estimate"], ratios = _refits(fit, terms, tests, notes, request.n_jobs)
        columns["lr"] = ratios * (np.nan if withheld(fit, "L") else 1)
        columns["p_lr"] = chi2_pvalues(columns["lr"], tests.df)
    if request.bootstrap and terms:
        more, n_failed = _bootstrap_columns(fit, terms, tests, request)
        columns |= more
        attrs |= {"bootstrap": request.bootstrap, "bootstrap_failed": n_failed}
        if n_failed:
            notes = np.array(
                [f"{note}; {n_failed} replicates failed".lstrip("; ") for note in notes], object
            )
    if not np.isnan(tests.error).all():
        attrs |= {
            "n_draws": tester.expected.n_draws,
            "simulation_error": float(np.nanmax(tests.error)),
        }
    columns["note"] = notes
    if request.detail:
        row, place = np.nonzero(np.arange(tests.size.max(initial=1)) < tests.size[:, None])
        limits.check(
            len(row), limits.MAX_EPC_ROWS, "Rows of the detailed table", "Pass a list of terms."
        )
        columns = {
            name: own[row] if own.ndim == 1 else own[row, place] for name, own in columns.items()
        }
        index = pd.Index(
            [name for term in terms for name in changes.change_for(setup, [term]).names(setup)],
            name="parameter",
        )
    else:
        columns = {
            name: own if own.ndim == 1 else testing.largest(own) for name, own in columns.items()
        }
        index = pd.Index(list(map(setup.spec.vocabulary.name, terms)), name="term")
    table = pd.DataFrame(columns, index)
    table.attrs.update(attrs)
    return table


def separate_tests(
    fit: Fit, tested: dict[str, changes.Change], kind: str
) -> tuple[pd.DataFrame, pd.Series]:
    """A row for each named change, and the EPCs of all their parameters."""
    own = list(tested.values())
    tests = testing.of_changes(fit, fit.tester(), own, (kind,))
    statistic = tests.statistic[kind]
    columns = {"statistic": statistic, "pvalue": chi2_pvalues(statistic, tests.df), "df": tests.df}
    single = [change.added[0] for change in own if change.added]
    notes = notes_on(
        fit, tests, single if len(single) == sum(len(c.added) for c in own) == len(own) else ()
    )
    values = [tests.epc[kind][number, :size] for number, size in enumerate(tests.size)]
    names = [name for change in own for name in change.names(fit.setup)]
    return pd.DataFrame(columns | {"note": notes}, list(tested)), pd.Series(
        np.concatenate(values), names, name="epc"
    )


def interest_table(fit: Fit, tester: Tester, terms: Sequence[Term], kind: str) -> pd.DataFrame:
    """A row for each term and a column for each reported quantity."""
    setup, spec = fit.setup, fit.setup.spec
    classes = class_names(spec)
    n_membership = (len(classes) - 1) * len(spec.covariates.names)
    columns = [("class_size", name) for name in classes]
    columns += [
        ("item_prob", f"{item.name}={level}|{name}")
        for item in spec.items
        for level in item.levels
        for name in classes
    ]
    columns += [("membership", name) for name in spec.names[:n_membership]]
    limits.check(
        len(terms) * len(columns),
        25 * limits.MAX_EPC_ROWS,
        "Cells of the table",
        "Pass a list of terms.",
    )
    candidates = [changes.change_for(setup, [term]).candidate(spec) for term in terms]
    sizes, probabilities, natural = expected_changes(tester, candidates, kind)
    membership = (setup.space.to_params[:n_membership] @ natural.T).T
    values = np.hstack(
        [
            sizes,
            probabilities.reshape(len(terms), len(columns) - len(classes) - n_membership),
            membership,
        ]
    )
    index = pd.Index(list(map(spec.vocabulary.name, terms)), name="term")
    return pd.DataFrame(values, index, multi_index(columns, ["quantity", "name"]))
