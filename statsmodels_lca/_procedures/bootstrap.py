"""The statistics that are bootstrapped. A replicate that fails is a row of NaN."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._base.arrays import Array, sum_by
from .._base.notes import Note
from .._estimation.labels import arrange
from .._inference.goodness import table_statistics
from .._inference.score import Tests
from .._likelihood.margins import profiles
from .._specification.terms import Term
from . import fitting, testing
from .fitting import Fit
from .replicates import Replicates, has_every_covariate, parametric, replicate, resampled, solve


def _goodness(fit: Fit, n_starts: int, samples: Replicates, rng: np.random.Generator) -> Array:
    mixture, natural, converged = solve(fit, samples, n_starts, rng)
    row_loglike = mixture.row_loglikes(mixture.structure.shaped(natural))
    values = np.column_stack(table_statistics(samples.patterns, samples.counts, row_loglike))
    return np.where(converged[:, None], values, np.nan)


def goodness_of_fit(fit: Fit, nrep: int, n_starts: int, seed: int, n_jobs: int | None) -> Array:
    """The deviance and Pearson's statistic under the model, shape (nrep, 2)."""
    return replicate(
        fit,
        parametric,
        partial(_goodness, fit, n_starts),
        nrep,
        seed,
        n_jobs,
        max(8, 500 // n_starts),
    )


def _ratio(
    larger: Fit, smaller: Fit, n_starts: int, samples: Replicates, rng: np.random.Generator
) -> Array:
    loglikes = []
    for fit, own_starts in ((larger, n_starts), (smaller, min(n_starts, 3))):
        mixture, natural, converged = solve(fit, samples, own_starts, rng)
        own = (mixture.row_loglikes(mixture.structure.shaped(natural)) * samples.counts).sum(axis=1)
        loglikes.append(np.where(converged, own, np.nan))
    return 2 * (loglikes[0] - loglikes[1])[:, None]


def likelihood_ratio(
    larger: Fit, smaller: Fit, nrep: int, n_starts: int, seed: int, n_jobs: int | None
) -> Array:
    """The likelihood ratio statistic under `smaller`, shape (nrep,)."""
    statistic = partial(_ratio, larger, smaller, n_starts)
    return replicate(smaller, parametric, statistic, nrep, seed, n_jobs, 25)[:, 0]


def _estimates(fit: Fit, n_starts: int, samples: Replicates, rng: np.random.Generator) -> Array:
    space, shape = fit.setup.space, fit.setup.spec.shape
    mixture, natural, converged = solve(fit, samples, n_starts, rng)
    patterns = samples.patterns
    weights = sum_by(patterns.profile, len(patterns.membership), samples.counts.T)
    sizes, probabilities = profiles(mixture, mixture.structure.shaped(natural), weights)
    for n in np.flatnonzero(converged):
        own = sizes[:, n], probabilities[:, :, n]
        natural[:, n], converged[n] = arrange(space, shape, natural[:, n], own, fit.profile)
    sizes, probabilities = profiles(mixture, mixture.structure.shaped(natural), weights)
    values = np.vstack([natural, sizes, probabilities.reshape(-1, len(converged))]).T
    return np.where((converged & has_every_covariate(samples))[:, None], values, np.nan)


def estimates(
    fit: Fit, nrep: int, n_starts: int, seed: int, n_jobs: int | None
) -> tuple[Array, Array]:
    """Resampled natural parameters (nrep, natural), and class sizes then item probabilities."""
    values = replicate(
        fit,
        resampled,
        partial(_estimates, fit, n_starts),
        nrep,
        seed,
        n_jobs,
        max(8, 250 // n_starts),
    )
    return values[:, : len(fit.natural)], values[:, len(fit.natural) :]


def evidence(fit: Fit, tests: Tests, terms: Sequence[Term]) -> Array:
    """Each kind's statistics on a scale common to all df, then the BVRs: (kinds + 1, terms)."""
    # Minus the log p-value, which `logsf` would let overflow.
    scaled = [
        np.where(own < 1000, -stats.chi2.logsf(np.minimum(own, 1000), tests.df), own)
        for own in tests.statistic.values()
    ]
    return np.vstack([*scaled, testing.bvr(fit, terms)])


def _score_tests(
    fit: Fit,
    terms: Sequence[Term],
    kinds: Sequence[str],
    n_draws: int | None,
    samples: Replicates,
    rng: np.random.Generator,
) -> Array:
    _, natural, _ = solve(fit, samples, 1, rng)
    values = np.full((len(samples.counts), len(kinds) + 1, len(terms)), np.nan)
    for number, row in enumerate(values):
        own = fitting.polished(fit, samples.one(number), natural[:, number])
        if testing.can_be_tested(own):
            row[:] = evidence(own, testing.of_terms(own, own.tester(n_draws), terms, kinds), terms)
    return values.reshape(len(values), -1)


def score_tests(
    fit: Fit,
    terms: Sequence[Term],
    kinds: Sequence[str],
    n_draws: int | None,
    nrep: int,
    seed: int,
    n_jobs: int | None,
) -> Array:
    """`evidence` under the model, shape (nrep, kinds + 1, terms)."""
    plain = replace(fit, options=replace(fit.options, cov_type="nonrobust"), _testers={})
    statistic = partial(_score_tests, plain, terms, kinds, n_draws)
    return replicate(plain, parametric, statistic, nrep, seed, n_jobs, 50).reshape(
        nrep, -1, len(terms)
    )


def pvalues(observed: Array, replicates: Array) -> Array:
    """The share of `replicates` (nrep, ...) at least as large, counting the observed value."""
    usable = ~np.isnan(replicates)
    larger = (replicates >= observed - 1e-7 * (1 + np.abs(observed))).sum(axis=0)
    share = (1 + larger) / (1 + usable.sum(axis=0))
    return np.where(np.isnan(observed) | ~usable.any(axis=0), np.nan, share)


def failure_notes(n_failed: int, nrep: int) -> list[Note]:
    """A note on failed replicates; a warning once they are enough to matter."""
    if not n_failed:
        return []
    text = (
        f"{n_failed:,} of {nrep:,} bootstrap replicates failed (no convergence, no identified "
        "maximum, or classes that could not be matched) and were left out."
    )
    return [Note(text, ConvergenceWarning if n_failed > nrep / 20 else None)]
