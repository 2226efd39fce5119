"""Bootstrap samples and their fits.

Where replicates can share one list of patterns, each is a row of counts, and one EM run fits many.
Replicates come in blocks of a fixed size with a seed each, so `n_jobs` cannot change them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from .._base import limits, parallel
from .._base.argument_types import Seed
from .._base.arrays import Array, distinct, sum_by
from .._base.notes import Note, listing, seed_of, warn
from .._base.patterns import Patterns
from .._estimation.em import Status, accelerated_em
from .._estimation.maximize import CollapseError
from .._estimation.newton import newton
from .._estimation.starts import random_starts
from .._inference.information import table_rows
from .._items.structure import Structure
from .._likelihood import sampling
from .._likelihood.mixture import Mixture
from . import fitting
from .fit import Fit
from .options import checked_count
from .quadrature import is_accurate

_SHARED_TABLE = 2**12  # patterns; past this, most of a shared table would be empty in any sample
_BLOCK_ELEMENTS = 2**18  # in a block's posterior (samples, components, patterns), to bound memory
SMALLEST_BLOCK = 8  # replicates; fewer would not repay the cost of a task
# A joint EM run waits for its slowest sample, so it stops early and Newton finishes the rest.
_EM_STEPS = 100
_EM_TOLERANCE = 1e-8
_NEWTON_STEPS = 500
_SINGULAR = 1e-10  # an eigenvalue of the design's mean square that is zero but for rounding
_COUNT_ROUNDING = 1e-6  # a weight this near an integer is one, but for rounding error
_TIE = 1e-7  # relative: a replicate that equals the observed statistic but for rounding counts
_FAILURES_TO_WARN = 20  # more than one failure in this many could move a 5% tail


@dataclass(frozen=True)
class Replicates:
    """Samples over the same `patterns`."""

    patterns: Patterns
    counts: Array  # (samples, patterns)

    def patterns_of(self, number: int) -> Patterns:
        """The patterns that occur in sample `number`, weighted by their counts."""
        counts = replace(self.patterns, weights=self.counts[number]).unit_weights
        return self.patterns.take_units(np.flatnonzero(counts), counts[counts > 0])


Drawn = TypeVar("Drawn")  # some samples
Sampler: TypeAlias = Callable[[Fit, int, np.random.Generator], Iterator[Drawn]]
Statistic: TypeAlias = Callable[[Drawn, np.random.Generator], Array]  # gives (samples, values)


def checked_settings(
    nrep: int, n_starts: int, rng: Seed, n_jobs: int | None
) -> tuple[int, int, int, int | None]:
    """The arguments that the public bootstraps share, with `rng` as an integer seed."""
    nrep = checked_count(nrep, "nrep", limits.MAX_REPLICATES)
    return nrep, checked_count(n_starts, "n_starts", limits.MAX_STARTS), seed_of(rng), n_jobs


def whole_counts(weights: Array, what: str) -> Array:
    """`weights` as integers, which `what` needs."""
    counts = np.round(weights).astype(np.int64)
    if np.abs(counts - weights).max() > _COUNT_ROUNDING:
        raise ValueError(
            f"{what} needs whole numbers of respondents, because it draws respondents, and "
            "freq_weights has fractions. Round the counts, or pass survey weights as "
            "sample_weights."
        )
    return counts


def shares_a_table(fit: Fit) -> bool:
    """Whether so few patterns are possible that every sample can be a row of counts of them all."""
    return table_rows(fit.point) <= _SHARED_TABLE


def respondents(fit: Fit) -> Patterns:
    """A unit for each respondent, with its covariates and its missing answers."""
    patterns = fit.bound.patterns
    alike = patterns.subtables()[0] if patterns.groups is None else patterns
    sizes = whole_counts(alike.unit_weights, "The bootstrap")
    return alike.take_units(np.repeat(np.arange(len(sizes)), sizes), np.ones(sizes.sum()))


def parametric(fit: Fit, n: int, rng: np.random.Generator) -> Iterator[Replicates]:
    """`n` samples from the model, with the data's covariates and missing answers."""
    structure = fit.bound.structure
    if shares_a_table(fit):
        subtables = fit.bound.patterns.subtables()[0]
        sizes = whole_counts(subtables.weights, "The bootstrap")
        table, subtable = sampling.whole_table(structure, fit.natural, subtables)
        counts = np.empty((n, len(table)))
        for number, size in enumerate(sizes):
            cells = subtable == number
            expected = table.weights[cells]
            counts[:, cells] = rng.multinomial(size, expected / expected.sum(), n)
        yield Replicates(table, counts)
        return
    rows = respondents(fit)
    for _ in range(n):
        patterns, _ = sampling.draw(structure, fit.natural, rows, rng)[0].compress()
        yield Replicates(patterns, patterns.weights[None])


def fixed_gaps_notes(fit: Fit) -> list[Note]:
    """A warning if `parametric`, which keeps each row's gaps, makes samples unlike the data."""
    labels = [repr(fit.bound.spec.items[j].label) for j in np.flatnonzero(fit.selectively_missing)]
    cause = "The rows whose class is known are not a random sample of all the rows."
    if fit.leaves_selectively:
        cause = "Whether a group has a row at the next wave depends on its answers."
    if labels:
        cause = (
            f"Whether {listing(labels)} is answered depends on other answers, as in a skip pattern."
        )
    text = (
        f"{cause} The parametric bootstrap cannot imitate that, so its p-values are biased. Use "
        "the score tests or the information criteria, which still hold."
    )
    is_selective = labels or fit.selectively_verified or fit.leaves_selectively
    return [Note(text, SpecificationWarning)] if is_selective else []


def resampled(fit: Fit, n: int, rng: np.random.Generator) -> Iterator[Replicates]:
    """`n` resamples of respondents or clusters; in a survey, n - 1 of each stratum's, rescaled."""
    sample, options, patterns = fit.bound.sample, fit.options, fit.bound.patterns
    if options.independent_rows:
        weights = patterns.unit_weights
        drawn = rng.multinomial(
            whole_counts(weights, "The bootstrap").sum(), weights / weights.sum(), n
        )
        of_rows = drawn if patterns.groups is None else drawn[:, patterns.groups.unit]
        yield Replicates(patterns, of_rows.astype(float))
        return
    stratum = np.zeros(len(sample.pattern), np.intp) if options.strata is None else options.strata
    if options.clusters is None:
        unit, unit_stratum = np.arange(len(stratum)), stratum
        members = whole_counts(sample.row_frequencies, "The bootstrap")
    else:
        first, unit = distinct([stratum, options.clusters])
        unit_stratum, members = stratum[first], np.ones(len(first), np.int64)
    if options.stratum_sizes is not None:  # units without a used row are drawn too
        empty = whole_counts(options.stratum_sizes, "The bootstrap")
        empty = empty - np.bincount(unit_stratum, members).astype(np.int64)
        unit_stratum = np.append(unit_stratum, np.flatnonzero(empty))
        members = np.append(members, empty[empty > 0])
    stratum_ends = np.cumsum(np.bincount(unit_stratum))[:-1]
    units_by_stratum = np.split(np.argsort(unit_stratum, kind="stable"), stratum_ends)
    counts = np.empty((n, len(patterns)))
    multiplier = np.empty(len(members))  # (units,) of each one's weight
    for row in counts:
        for units in units_by_stratum:
            size = members[units].sum()
            n_taken = size - options.survey
            drawn = rng.multinomial(n_taken, members[units] / size)
            multiplier[units] = drawn * size / n_taken / members[units]
        row[:] = np.bincount(sample.pattern, sample.row_weights * multiplier[unit], len(patterns))
    yield Replicates(patterns, counts)


def solve(
    fit: Fit, samples: Replicates, n_starts: int, rng: np.random.Generator
) -> tuple[Mixture, Array, Array]:
    """Fit `fit`'s model to each sample, from its estimate and `n_starts` - 1 random starts.

    Returns the likelihood of the shared patterns, with nodes enough for all; the estimates
    (natural, samples); and whether each converged.
    """
    bound, prior, n = fit.bound, fit.options.prior, len(samples.counts)
    mixture = Mixture(bound.structure, samples.patterns, prior)
    if n == 1:
        options = replace(
            fit.options, method="em", n_starts=n_starts, n_jobs=1, seed=int(rng.integers(2**63))
        )
        try:
            refit = fitting.fit(bound.with_patterns(samples.patterns_of(0)), options, fit.inside())
        except CollapseError:
            return mixture, fit.natural[:, None], np.array([False])
        mixture = Mixture(refit.bound.structure, samples.patterns, prior)
        return mixture, refit.natural[:, None], np.array([refit.converged])
    fresh = random_starts(mixture, bound.space, n * (n_starts - 1), rng)
    starts = np.hstack([np.repeat(fit.inside()[:, None], n, axis=1), fresh])
    weights = np.tile(samples.counts, (n_starts, 1))
    runs = accelerated_em(mixture, bound.space, starts, _EM_STEPS, _EM_TOLERANCE, weights=weights)
    best = runs.objective.reshape(n_starts, n).argmax(axis=0) * n + np.arange(n)
    natural = runs.natural[:, best]
    converged = np.array([runs.status[start] == Status.CONVERGED for start in best])
    for number in np.flatnonzero(~converged & np.isfinite(runs.objective[best])).tolist():
        sample_mixture = Mixture(bound.structure, samples.patterns_of(number), prior)
        maximum = newton(sample_mixture, bound.space, natural[:, number], _NEWTON_STEPS)
        natural[:, number], converged[number] = maximum.curvature.point.natural, maximum.converged
    if bound.structure.has_random_effect:
        mixture = Mixture(_refine(fit, samples, natural, converged), samples.patterns, prior)
    return mixture, np.nan_to_num(natural), converged


def _refine(fit: Fit, samples: Replicates, natural: Array, converged: Array) -> Structure:
    """Refit, in place, the replicates that the nodes get wrong. Returns the finest structure."""
    finest, options = fit.bound.structure, replace(fit.options, method="em", n_starts=1, n_jobs=1)
    for number in np.flatnonzero(converged).tolist():
        bound = fit.bound.with_patterns(samples.patterns_of(number))
        if not is_accurate(bound, natural[:, number]):
            refit = fitting.fit(bound, options, natural[:, number])
            natural[:, number], converged[number] = refit.natural, refit.converged
            finest = max(finest, refit.bound.structure, key=lambda each: each.n_nodes)
    return finest


def has_every_covariate(samples: Replicates) -> Array:
    """Whether each sample's covariates still have full rank: shape (samples,)."""
    membership, regressors = samples.patterns.membership, samples.patterns.regressors
    weights = sum_by(samples.patterns.covariate_pattern, len(membership), samples.counts.T)
    shares = weights / weights.sum(axis=0)  # (design rows, samples)

    def has_full_rank(design: Array) -> Array:
        mean_squares = np.einsum("us,uk,ul->skl", shares, design, design, optimize=True)
        return np.linalg.eigvalsh(mean_squares)[:, 0] > _SINGULAR

    if samples.patterns.groups is not None:  # the time's own columns are collinear in any sample
        return has_full_rank(membership)
    further = np.delete(regressors, np.s_[1 : 1 + membership.shape[1]], axis=1)  # with a constant
    orthonormal = np.linalg.qr(further)[0] * np.sqrt(len(further))
    return has_full_rank(membership) & has_full_rank(orthonormal)


def _block(
    fit: Fit,
    sampler: Sampler[Drawn],
    statistic: Statistic[Drawn],
    n: int,
    seed: np.random.SeedSequence,
) -> Array:
    rng = np.random.default_rng(seed)
    return np.vstack([statistic(samples, rng) for samples in sampler(fit, n, rng)])


def replicate(
    fit: Fit,
    sampler: Sampler[Replicates],
    statistic: Statistic[Replicates],
    nrep: int,
    seed: int,
    n_jobs: int | None,
    largest_block: int = 500,
) -> Array:
    """`in_blocks`, each as large as a shared table allows."""
    n_patterns = table_rows(fit.point) if sampler is parametric else len(fit.bound.patterns)
    affordable = _BLOCK_ELEMENTS // (n_patterns * fit.bound.structure.n_components)
    block_size = int(np.clip(affordable, SMALLEST_BLOCK, largest_block))
    return in_blocks(fit, sampler, statistic, nrep, seed, n_jobs, block_size)


def in_blocks(
    fit: Fit,
    sampler: Sampler[Drawn],
    statistic: Statistic[Drawn],
    nrep: int,
    seed: int,
    n_jobs: int | None,
    block_size: int,
) -> Array:
    """`statistic` for `nrep` samples: shape (nrep, values)."""
    fit.options.require_one_step("The bootstrap")
    tasks = []
    for start in range(0, nrep, block_size):
        # A spawned seed shares no numbers with data that the user simulated from the same seed.
        block_seed = np.random.SeedSequence(seed, spawn_key=(start,))
        tasks.append((fit, sampler, statistic, min(block_size, nrep - start), block_seed))
    return np.vstack(parallel.run(_block, tasks, n_jobs, "bootstrap"))


def pvalues(observed: Array, replicates: Array) -> Array:
    """The share of `replicates` (nrep, ...) at least as large, counting the observed value."""
    usable = ~np.isnan(replicates)
    larger = (replicates >= observed - _TIE * (1 + np.abs(observed))).sum(axis=0)
    share = (1 + larger) / (1 + usable.sum(axis=0))
    return np.where(np.isnan(observed) | ~usable.any(axis=0), np.nan, share)


def failure_notes(n_failed: int, nrep: int) -> list[Note]:
    """A note on failed replicates; a warning once they are enough to matter."""
    if not n_failed:
        return []
    text = (
        f"{n_failed:,} of {nrep:,} bootstrap replicates failed (no convergence, no identified "
        "maximum, a class that collapsed, or classes that could not be matched) and were left "
        "out. The others may not be typical, so the result may be biased. A simpler model "
        "fails less often."
    )
    return [Note(text, ConvergenceWarning if n_failed > nrep / _FAILURES_TO_WARN else None)]


def failed_replicates(values: Array) -> Array:
    """Which of the replicates `values` (nrep, ...) failed; it warns if many did."""
    failed = np.isnan(values.reshape(len(values), -1)[:, 0])
    warn(failure_notes(int(failed.sum()), len(failed)))
    return failed
