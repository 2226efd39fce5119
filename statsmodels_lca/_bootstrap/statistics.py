"""The statistics that are bootstrapped. A replicate that fails is a row of NaN."""

from functools import partial

import numpy as np

from .._base.arrays import Array
from .._estimation.group_labels import arrange_groups
from .._estimation.labels import arrange
from .._fit.estimates import means_and_spreads
from .._fit.fit import Fit
from .._fit.replicates import (
    SMALLEST_BLOCK,
    Replicates,
    has_every_covariate,
    parametric,
    replicate,
    resampled,
    solve,
)
from .._inference.goodness import table_statistics
from .._likelihood.margins import profiles
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .._specification.spec import Spec
from .infinities import may_be_infinite, sides_of

# The most EM runs (replicates times starts) in a block, so that workers have blocks to share.
# Blocks carry the seeds: another size gives other replicates.
_GOODNESS_RUNS = 500
_ESTIMATE_RUNS = 250


def _goodness_in(fit: Fit, n_starts: int, samples: Replicates, rng: np.random.Generator) -> Array:
    """Each sample's deviance and Pearson's statistic, shape (samples, 2)."""
    mixture, natural, converged = solve(fit, samples, n_starts, rng)
    row_loglike = mixture.row_loglikes(mixture.structure.shaped(natural))
    values = table_statistics(samples.patterns, samples.counts, row_loglike).T
    return np.where(converged[:, None], values, np.nan)


def goodness_of_fit(fit: Fit, nrep: int, n_starts: int, seed: int, n_jobs: int | None) -> Array:
    """The deviance and Pearson's statistic under the model, shape (nrep, 2)."""
    statistic = partial(_goodness_in, fit, n_starts)
    largest_block = max(SMALLEST_BLOCK, _GOODNESS_RUNS // n_starts)
    return replicate(fit, parametric, statistic, nrep, seed, n_jobs, largest_block)


def _estimates_in(fit: Fit, n_starts: int, samples: Replicates, rng: np.random.Generator) -> Array:
    """A row for each sample: the parts of `estimates`, with `fit`'s labels."""
    space, shape = fit.bound.space, fit.bound.spec.shape
    mixture, natural, converged = solve(fit, samples, n_starts, rng)
    patterns = samples.patterns
    weights = samples.counts
    sizes, probabilities = profiles(mixture, mixture.structure.shaped(natural), weights)
    for number in np.flatnonzero(converged).tolist():
        profile = sizes[:, number], probabilities[:, :, number]
        relabelled, matched = arrange(
            space, shape, natural[:, number], profile, fit.reference, patterns.known_classes
        )
        relabelled = arrange_groups(mixture, space, relabelled, fit.reference.groups)
        natural[:, number], converged[number] = relabelled, matched
    sizes, probabilities = profiles(mixture, mixture.structure.shaped(natural), weights)
    sides = np.zeros((space.n_params, len(converged)))
    for number in np.flatnonzero(converged & may_be_infinite(space, natural)).tolist():
        own = Mixture(mixture.structure, samples.patterns_of(number), mixture.prior)
        sides[:, number] = sides_of(Point(own, natural[:, number]), space)
    values = np.vstack([natural, sides, sizes, probabilities.reshape(-1, len(converged))]).T
    return np.where((converged & has_every_covariate(samples))[:, None], values, np.nan)


def estimates(fit: Fit, nrep: int, n_starts: int, seed: int, n_jobs: int | None) -> list[Array]:
    """By replicate: the natural parameters, each parameter's `Side`, and the profile."""
    statistic = partial(_estimates_in, fit, n_starts)
    largest_block = max(SMALLEST_BLOCK, _ESTIMATE_RUNS // n_starts)
    values = replicate(fit, resampled, statistic, nrep, seed, n_jobs, largest_block)
    return np.split(values, np.cumsum([len(fit.natural), len(fit.params)]), axis=1)


def with_means(spec: Spec, profiles: Array) -> Array:
    """`profiles` (n, class sizes then the items' profile) as the rows of the profile table."""
    by_class = profiles.T.reshape(-1, len(spec.classes), len(profiles))
    rows = [by_class[:1], by_class[1:][spec.is_probability], means_and_spreads(spec, by_class[1:])]
    return np.concatenate(rows).reshape(-1, len(profiles)).T
