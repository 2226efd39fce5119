"""Bootstrap samples and their fits.

Where replicates can share one list of patterns, each is a row of counts, and one EM run fits many.
Replicates come in blocks of a fixed size with a seed each, so `n_jobs` cannot change them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._base import parallel
from .._base.arrays import Array, distinct, sum_by
from .._base.notes import Note, seed_of, warn, whole_number
from .._base.patterns import Patterns
from .._estimation.em import Status, accelerated_em
from .._estimation.newton import newton
from .._estimation.starts import random_starts
from .._inference.expected import table_rows
from .._likelihood import sampling
from .._likelihood.mixture import Mixture
from . import fitting
from .fit import Fit

_SHARED_TABLE = 2**12
_BLOCK_ELEMENTS = 2**18


@dataclass(frozen=True)
class Replicates:
    """Samples over the same `patterns`."""

    patterns: Patterns
    counts: Array  # (samples, n)

    def one(self, number: int) -> Patterns:
        """One sample's own patterns."""
        seen = np.flatnonzero(self.counts[number])
        return replace(self.patterns.take(seen), weights=self.counts[number, seen])


Sampler = Callable[[Fit, int, np.random.Generator], Iterator[Replicates]]


def parametric(fit: Fit, n: int, rng: np.random.Generator) -> Iterator[Replicates]:
    """`n` samples from the model, with the data's covariates and missing answers."""
    structure, strata = fit.bound.structure, fit.bound.patterns.strata()[0]
    sizes = whole_counts(strata.weights, "The bootstrap")
    if table_rows(fit.point) <= _SHARED_TABLE:
        table, stratum = sampling.whole_table(structure, fit.natural, strata)
        counts = np.empty((n, len(table)))
        for number, size in enumerate(sizes):
            own = table.weights[stratum == number]
            counts[:, stratum == number] = rng.multinomial(size, own / own.sum(), n)
        yield Replicates(table, counts)
        return
    rows = replace(
        strata.take(np.repeat(np.arange(len(strata)), sizes)), weights=np.ones(sizes.sum())
    )
    for _ in range(n):
        patterns, _ = sampling.draw(structure, fit.natural, rows, rng)[0].compress()
        yield Replicates(patterns, patterns.weights[None])


def resampled(fit: Fit, n: int, rng: np.random.Generator) -> Iterator[Replicates]:
    """`n` resamples of respondents or clusters; in a survey, n - 1 of each stratum's, rescaled."""
    sample, options, patterns = fit.bound.sample, fit.options, fit.bound.patterns
    if options.independent_rows:
        size = whole_counts(patterns.weights, "The bootstrap").sum()
        yield Replicates(
            patterns, rng.multinomial(size, patterns.weights / patterns.total, n).astype(float)
        )
        return
    stratum = np.zeros(len(sample.pattern), np.intp) if options.strata is None else options.strata
    if options.clusters is None:
        unit, unit_stratum = np.arange(len(stratum)), stratum
        members = whole_counts(sample.row_frequencies, "The bootstrap")
    else:
        first, unit = distinct([stratum, options.clusters])
        unit_stratum, members = stratum[first], np.ones(len(first), np.int64)
    groups = np.split(
        np.argsort(unit_stratum, kind="stable"), np.cumsum(np.bincount(unit_stratum))[:-1]
    )
    counts, times = np.empty((n, len(patterns))), np.empty(len(members))
    for row in counts:
        for own in groups:
            size = members[own].sum()
            taken = size - options.survey
            times[own] = rng.multinomial(taken, members[own] / size) * size / taken / members[own]
        row[:] = np.bincount(sample.pattern, sample.row_weights * times[unit], len(patterns))
    yield Replicates(patterns, counts)


def solve(
    fit: Fit, samples: Replicates, n_starts: int, rng: np.random.Generator
) -> tuple[Mixture, Array, Array]:
    """Fit `fit`'s model to each sample, from its estimate and `n_starts` - 1 random starts.

    Returns the likelihood of the shared patterns, the estimates (natural, samples), and whether
    each converged.
    """
    bound, prior, n = fit.bound, fit.options.prior, len(samples.counts)
    mixture = Mixture(bound.structure, samples.patterns, prior)
    if n == 1:
        options = replace(
            fit.options, method="em", n_starts=n_starts, n_jobs=1, seed=int(rng.integers(2**63))
        )
        own = fitting.fit(bound.with_patterns(samples.one(0)), options, fit.inside())
        return mixture, own.natural[:, None], np.array([own.converged])
    fresh = random_starts(mixture, bound.space, n * (n_starts - 1), rng)
    starts = np.hstack([np.repeat(fit.inside()[:, None], n, axis=1), fresh])
    weights = np.tile(samples.counts, (n_starts, 1))
    runs = accelerated_em(mixture, bound.space, starts, 100, 1e-8, weights=weights)
    best = runs.objective.reshape(n_starts, n).argmax(axis=0) * n + np.arange(n)
    natural = runs.natural[:, best]
    converged = np.array([runs.status[start] == Status.CONVERGED for start in best])
    for number in np.flatnonzero(~converged & np.isfinite(runs.objective[best])).tolist():
        own_mixture = Mixture(bound.structure, samples.one(number), prior)
        maximum = newton(own_mixture, bound.space, natural[:, number], 500)
        natural[:, number], converged[number] = maximum.curvature.point.natural, maximum.converged
    return mixture, np.nan_to_num(natural), converged


def has_every_covariate(samples: Replicates) -> Array:
    """Whether each sample's membership design still has full rank."""
    design = samples.patterns.membership
    weights = sum_by(samples.patterns.profile, len(design), samples.counts.T)
    squares = np.einsum(
        "us,uk,ul->skl", weights / weights.sum(axis=0), design, design, optimize=True
    )
    return np.linalg.eigvalsh(squares)[:, 0] > 1e-10


Statistic = Callable[[Replicates, np.random.Generator], Array]


def _block(
    fit: Fit, sampler: Sampler, statistic: Statistic, n: int, seed: np.random.SeedSequence
) -> Array:
    rng = np.random.default_rng(seed)
    return np.vstack([statistic(samples, rng) for samples in sampler(fit, n, rng)])


def replicate(
    fit: Fit,
    sampler: Sampler,
    statistic: Statistic,
    nrep: int,
    seed: int,
    n_jobs: int | None,
    most: int = 500,
) -> Array:
    """`statistic` for `nrep` samples, in blocks of at `most`: shape (nrep, values)."""
    rows = table_rows(fit.point) if sampler is parametric else len(fit.bound.patterns)
    size = int(np.clip(_BLOCK_ELEMENTS // (rows * fit.bound.structure.n_components), 8, most))
    # A spawned seed shares no numbers with data that the user simulated from the same seed.
    tasks = [
        (
            fit,
            sampler,
            statistic,
            min(size, nrep - start),
            np.random.SeedSequence(seed, spawn_key=(start,)),
        )
        for start in range(0, nrep, size)
    ]
    return np.vstack(parallel.run(_block, tasks, n_jobs, "bootstrap"))


def whole_counts(weights: Array, what: str) -> Array:
    """`weights` as integers, which `what` needs."""
    counts = np.round(weights).astype(np.int64)
    if np.abs(counts - weights).max() > 1e-6:
        raise ValueError(
            f"{what} needs whole numbers of respondents, and freq_weights has fractions."
        )
    return counts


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


def checked_settings(
    nrep: int, n_starts: int, rng: Any, n_jobs: int | None
) -> tuple[int, int, int, int | None]:
    return whole_number(nrep, "nrep"), whole_number(n_starts, "n_starts"), seed_of(rng), n_jobs


def failed_replicates(values: Array) -> Array:
    """Which replicates (rows) failed; it warns if many did."""
    failed = np.isnan(values.reshape(len(values), -1)[:, 0])
    warn(failure_notes(int(failed.sum()), len(failed)))
    return failed
