"""The statistics that are bootstrapped. A replicate that fails is a row of NaN."""

from functools import partial

import numpy as np

from .._base.arrays import Array, sum_by
from .._estimation.labels import arrange
from .._fit.fit import Fit
from .._fit.replicates import (
    Replicates,
    has_every_covariate,
    parametric,
    replicate,
    resampled,
    solve,
)
from .._inference.goodness import table_statistics
from .._likelihood.margins import profiles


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


def _estimates(fit: Fit, n_starts: int, samples: Replicates, rng: np.random.Generator) -> Array:
    space, shape = fit.bound.space, fit.bound.spec.shape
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
