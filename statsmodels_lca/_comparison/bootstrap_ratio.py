"""The bootstrap likelihood ratio test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.notes import warn
from .._base.patterns import Patterns
from .._estimation.maximize import CollapseError
from .._fit import fitting
from .._fit.fit import Fit
from .._fit.replicates import (
    Replicates,
    failed_replicates,
    fixed_gaps_notes,
    in_blocks,
    parametric,
    pvalues,
    replicate,
    solve,
)
from .._fit.stacked import race_in, solve_stacked, stack_size, stacked
from .._likelihood.samples import Samples
from .likelihood_ratio import check_comparable, check_same_layout
from .wording import p_is, paragraphs

_NULL_STARTS = 3  # the smaller model needs few, since its first start is the samples' truth
# In log-likelihood, the most that a replicate is taken to gain: by a search from its starts, and by
# a whole fit if it has only been raced, for more classes or for other terms.
_SEARCH_REACH = 6.0
_RACED_REACH, _FINISHING_REACH = 10.0, 0.5
_WIDER, _SECOND_REACH = 3, 1.0  # times the starts in a second race, and what a fit may gain on that
_LARGEST_BLOCK = 25  # replicates: few, since each is fitted from many starts
_LARGEST_STACK = 50


def _maximized_loglikes(
    fit: Fit, samples: Replicates, n_starts: int, rng: np.random.Generator
) -> Array:
    """The maximum of `fit`'s model in each sample (samples,); NaN without convergence."""
    mixture, natural, converged = solve(fit, samples, n_starts, rng)
    row_loglikes = mixture.row_loglikes(mixture.structure.shaped(natural))
    return np.where(converged, (row_loglikes * samples.counts).sum(axis=1), np.nan)


def _searched_loglike(
    fit: Fit, patterns: Patterns, rng: np.random.Generator, start: Array | None = None
) -> float:
    """The maximum in `patterns`, sought as `fit` was in the data; NaN if there is none."""
    options = replace(fit.options, method="em", n_jobs=1, seed=int(rng.integers(2**63)))
    try:
        refit = fitting.fit(fit.bound.with_patterns(patterns), options, start)
    except CollapseError:
        return np.nan
    return refit.point.loglike if refit.converged else np.nan


def _ratios_in(
    larger: Fit, smaller: Fit, n_starts: int, samples: Replicates, rng: np.random.Generator
) -> Array:
    """Each sample's likelihood ratio statistic, shape (samples, 1)."""
    larger_loglikes = _maximized_loglikes(larger, samples, n_starts, rng)
    smaller_loglikes = _maximized_loglikes(smaller, samples, min(n_starts, _NULL_STARTS), rng)
    if "search" in larger.starts:
        # The data got a search. So does each replicate that one could lift past them.
        observed = larger.point.loglike - smaller.point.loglike
        reach = _SEARCH_REACH + 2 * larger.starts["search"]["gain"]
        shortfall = observed - (larger_loglikes - smaller_loglikes)
        for number in np.flatnonzero((shortfall > 0) & (shortfall < reach)).tolist():
            searched = _searched_loglike(larger, samples.patterns_of(number), rng)
            larger_loglikes[number] = np.fmax(larger_loglikes[number], searched)
    return 2 * (larger_loglikes - smaller_loglikes)[:, None]


class _Raced(NamedTuple):
    """Both models in one sample, after a race."""

    start: Array  # (natural,) the larger model's estimates
    larger: float  # its log-likelihood
    smaller: float


def _shortfall(larger: Fit, smaller: Fit, raced: _Raced) -> float:
    """How much less a sample gains by the larger model than the data do, in log-likelihood."""
    return larger.point.loglike - smaller.point.loglike - (raced.larger - raced.smaller)


def _refined_ratio(
    larger: Fit,
    smaller: Fit,
    patterns: Callable[[], Patterns],
    raced: _Raced,
    reach: float,
    rng: np.random.Generator,
) -> float:
    """One sample's statistic, from whole fits if it is within `reach` of changing the p-value."""
    shortfall, (start, larger_loglike, smaller_loglike) = _shortfall(larger, smaller, raced), raced
    if np.isnan(shortfall) or 0 < shortfall < reach:
        rows = patterns()
        if np.isnan(smaller_loglike):
            smaller_loglike = _searched_loglike(smaller, rows, rng, smaller.inside())
        larger_loglike = np.fmax(larger_loglike, _searched_loglike(larger, rows, rng, start))
    return 2 * (larger_loglike - smaller_loglike)


def _stacked_ratios(
    larger: Fit, smaller: Fit, n_starts: int, samples: Samples, rng: np.random.Generator
) -> Array:
    """As `_ratios_in`. All are raced, and those that could change the p-value fitted in full."""
    natural, larger_loglikes = solve_stacked(larger, smaller, samples, n_starts, rng)
    smaller_loglikes = solve_stacked(smaller, smaller, samples, 1, rng)[1]
    has_more_classes = larger.bound.structure.n_classes > smaller.bound.structure.n_classes
    reach = _RACED_REACH if has_more_classes else _FINISHING_REACH

    def patterns_of(number: int) -> Patterns:
        return samples.rows_of(number).compress()[0]

    ratios = [
        _refined_ratio(larger, smaller, partial(patterns_of, number), raced, reach, rng)
        for number, raced in enumerate(map(_Raced, natural.T, larger_loglikes, smaller_loglikes))
    ]
    return np.array(ratios)[:, None]


def _grouped_ratio(
    larger: Fit, smaller: Fit, n_starts: int, sample: Replicates, rng: np.random.Generator
) -> Array:
    """The same for one sample of groups, shape (1, 1).

    A whole fit of too many classes takes seconds there, so a wider race comes before it.
    """
    rows = sample.patterns
    start, loglike = race_in(larger, smaller, rows, n_starts, rng)
    raced = _Raced(start, loglike, race_in(smaller, smaller, rows, 1, rng)[1])
    if 0 < _shortfall(larger, smaller, raced) < _RACED_REACH:
        start, loglike = race_in(larger, smaller, rows, _WIDER * n_starts, rng)
        if loglike > raced.larger:
            raced = _Raced(start, loglike, raced.smaller)
    return np.array([[_refined_ratio(larger, smaller, lambda: rows, raced, _SECOND_REACH, rng)]])


def replicated_ratios(
    larger: Fit, smaller: Fit, nrep: int, n_starts: int, seed: int, n_jobs: int | None
) -> Array:
    """The likelihood ratio statistic under `smaller`, shape (nrep,)."""
    if size := min(stack_size(larger), stack_size(smaller), _LARGEST_STACK):
        raced = partial(_stacked_ratios, larger, smaller, n_starts)
        return in_blocks(smaller, stacked, raced, nrep, seed, n_jobs, size)[:, 0]
    has_groups = smaller.bound.patterns.groups is not None
    statistic = partial(_grouped_ratio if has_groups else _ratios_in, larger, smaller, n_starts)
    return replicate(smaller, parametric, statistic, nrep, seed, n_jobs, _LARGEST_BLOCK)[:, 0]


@dataclass(frozen=True, repr=False)
class BootstrapTest:
    """The result of ``bootstrap_lr_test``, which unpacks as ``statistic, pvalue``."""

    null: str
    """The null hypothesis."""
    statistic: float
    """Twice the difference in log-likelihood between the two fits."""
    pvalue: float
    """The share of statistics that are at least as large, counting the data's own as one."""
    replicates: Array
    """The statistic in each replicate, shape (nrep,); NaN in those that failed."""
    n_failed: int
    """The number of replicates that failed, which the p-value leaves out."""

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        is_least = np.isfinite(self.pvalue) and not (self.replicates >= self.statistic).any()
        return paragraphs(
            "Bootstrap likelihood ratio test",
            f"H0: {self.null}",
            f"statistic = {self.statistic:.2f}, {p_is(self.pvalue)} "
            f"({len(self.replicates)} replicates, {self.n_failed} failed)",
            "No replicate reached the statistic, so the p-value is the smallest that this number "
            "of replicates can give." * bool(is_least),
        )


def bootstrap_lr_test(
    larger: Fit, smaller: Fit, nrep: int, n_starts: int, seed: int, n_jobs: int | None
) -> BootstrapTest:
    """The test of `smaller` against `larger`."""
    check_comparable(larger, smaller, "bootstrap_lr_test")
    check_same_layout(larger, smaller, "bootstrap_lr_test")
    statistic = 2 * (larger.point.loglike - smaller.point.loglike)
    warn(fixed_gaps_notes(smaller))
    ratios = replicated_ratios(larger, smaller, nrep, n_starts, seed, n_jobs)
    classes = " x ".join(map(str, smaller.bound.spec.shape))
    classes += " class" if classes == "1" else " classes"
    if larger.bound.spec.n_group_classes > 1:
        n = smaller.bound.spec.n_group_classes
        classes += f", {n} group class" + "es" * (n > 1)
    text = f"the smaller model ({classes}, {smaller.bound.space.n_free} parameters) holds"
    pvalue = float(pvalues(np.array(statistic), ratios))
    return BootstrapTest(text, statistic, pvalue, ratios, int(failed_replicates(ratios).sum()))
