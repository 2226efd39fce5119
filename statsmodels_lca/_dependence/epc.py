"""The table of expected parameter changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests

from .._base import limits
from .._base.arrays import Array
from .._fit.fit import Fit
from .._specification.terms import Term
from . import changes, score_tests
from .notes import notes_on, withheld
from .refits import refit_columns
from .request import Request
from .resampling import bootstrap_columns
from .score_tests import chi2_pvalues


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


def epc_table(fit: Fit, terms: Sequence[Term], request: Request) -> pd.DataFrame:
    """A row for each term, or for each of their parameters."""
    bound, tester = fit.bound, fit.tester(request.n_draws, request.seed)
    tests = score_tests.of_terms(fit, tester, terms, request.kinds)
    notes = notes_on(fit, tests, terms)
    columns: dict[str, Array] = {"df": tests.df}  # (m,), or (m, k) for a value of each parameter
    for kind in request.kinds:
        statistic = tests.statistic[kind] * (np.nan if withheld(fit, kind) else 1)
        columns |= {f"epc_{kind}": tests.epc[kind], f"T_{kind}": statistic}
        columns[f"p_{kind}"] = chi2_pvalues(statistic, tests.df)
        if request.adjust is not None:
            columns[f"p_adj_{kind}"] = _adjusted(columns[f"p_{kind}"], request.adjust)
    columns["bvr"] = score_tests.bvr(fit, terms)
    attrs: dict[str, Any] = {}
    if request.refit:
        columns["estimate"], ratios = refit_columns(fit, terms, tests, notes, request.n_jobs)
        columns["lr"] = ratios * (np.nan if withheld(fit, "L") else 1)
        columns["p_lr"] = chi2_pvalues(columns["lr"], tests.df)
    if request.bootstrap and terms:
        more, n_failed = bootstrap_columns(fit, terms, tests, request)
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
            [name for term in terms for name in changes.change_for(bound, [term]).names(bound)],
            name="parameter",
        )
    else:
        columns = {
            name: own if own.ndim == 1 else score_tests.largest(own)
            for name, own in columns.items()
        }
        index = pd.Index(list(map(bound.spec.vocabulary.name, terms)), name="term")
    table = pd.DataFrame(columns, index)
    table.attrs.update(attrs)
    return table


def separate_tests(
    fit: Fit, tested: dict[str, changes.Change], kind: str
) -> tuple[pd.DataFrame, pd.Series]:
    """A row for each named change, and the EPCs of all their parameters."""
    own = list(tested.values())
    tests = score_tests.of_changes(fit, fit.tester(), own, (kind,))
    statistic = tests.statistic[kind]
    columns = {"statistic": statistic, "pvalue": chi2_pvalues(statistic, tests.df), "df": tests.df}
    single = [change.added[0] for change in own if change.added]
    notes = notes_on(
        fit, tests, single if len(single) == sum(len(c.added) for c in own) == len(own) else ()
    )
    values = [tests.epc[kind][number, :size] for number, size in enumerate(tests.size)]
    names = [name for change in own for name in change.names(fit.bound)]
    return pd.DataFrame(columns | {"note": notes}, list(tested)), pd.Series(
        np.concatenate(values), names, name="epc"
    )
