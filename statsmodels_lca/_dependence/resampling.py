"""The parametric bootstrap of score tests. A replicate that fails is a row of NaN."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from .._base.argument_types import Kind
from .._base.arrays import Array
from .._base.notes import warn
from .._fit import fitting
from .._fit.fit import Fit, can_be_tested
from .._fit.replicates import (
    Replicates,
    failure_notes,
    fixed_gaps_notes,
    parametric,
    pvalues,
    replicate,
    solve,
)
from .._score_tests.score import Tests
from .._specification.terms import Term
from . import score_tests
from .request import Request

_HUGE_STATISTIC = 1000  # not far beyond, the p-value underflows and `logsf` is infinite
_LARGEST_BLOCK = 50  # replicates: few, since each has a table of tests to compute


def _minus_log_pvalue(statistic: Array, df: Array) -> Array:
    """For each test (m,); a huge statistic stands for itself."""
    log_pvalue = stats.chi2.logsf(np.minimum(statistic, _HUGE_STATISTIC), df)
    return np.where(statistic < _HUGE_STATISTIC, -log_pvalue, statistic)


def evidence(fit: Fit, tests: Tests, terms: Sequence[Term]) -> Array:
    """Each kind's statistics on a scale common to all df, then the BVRs: (kinds + 1, terms)."""
    scaled = [_minus_log_pvalue(statistic, tests.df) for statistic in tests.statistic.values()]
    return np.vstack([*scaled, score_tests.bvr(fit, score_tests.pair_items(terms))])


def _evidence_in(
    fit: Fit,
    terms: Sequence[Term],
    kinds: Sequence[Kind],
    n_draws: int | None,
    samples: Replicates,
    rng: np.random.Generator,
) -> Array:
    """`evidence` in each sample, shape (samples, (kinds + 1) * terms)."""
    _, natural, _ = solve(fit, samples, 1, rng)
    values = np.full((len(samples.counts), len(kinds) + 1, len(terms)), np.nan)
    for number, row in enumerate(values):
        refit = fitting.polished(fit, samples.patterns_of(number), natural[:, number])
        if can_be_tested(refit):
            tests = score_tests.of_terms(refit, refit.tester(n_draws), terms, kinds, pvalues=False)
            row[:] = evidence(refit, tests, terms)
    return values.reshape(len(values), -1)


def replicated_evidence(
    fit: Fit,
    terms: Sequence[Term],
    kinds: Sequence[Kind],
    n_draws: int | None,
    nrep: int,
    seed: int,
    n_jobs: int | None,
) -> Array:
    """`evidence` under the model, shape (nrep, kinds + 1, terms)."""
    plain = replace(fit, options=replace(fit.options, cov_type="nonrobust"))
    statistic = partial(_evidence_in, plain, terms, kinds, n_draws)
    replicates = replicate(plain, parametric, statistic, nrep, seed, n_jobs, _LARGEST_BLOCK)
    return replicates.reshape(nrep, -1, len(terms))


def bootstrap_columns(
    fit: Fit, terms: Sequence[Term], tests: Tests, request: Request
) -> tuple[dict[str, Array], int]:
    """The bootstrap p-values (terms,) by column name, and how many replicates failed."""
    fit.options.require_independent_rows(
        "The parametric bootstrap", "Use the GS test, with adjust=."
    )
    warn(fixed_gaps_notes(fit))
    observed = evidence(fit, tests, terms)
    drawn = replicated_evidence(
        fit, terms, request.kinds, request.n_draws, request.bootstrap, request.seed, request.n_jobs
    )
    largest = np.fmax.reduce(np.where(np.isnan(observed), np.nan, drawn), axis=2, keepdims=True)
    single, adjusted = pvalues(observed, drawn), pvalues(observed, largest)
    columns = {}
    for number, name in enumerate((*request.kinds, "bvr")):
        columns[f"p_boot_{name}"], columns[f"p_max_{name}"] = single[number], adjusted[number]
    n_failed = int(np.isnan(drawn).all(axis=(1, 2)).sum())
    warn(failure_notes(n_failed, request.bootstrap))
    return columns, n_failed
