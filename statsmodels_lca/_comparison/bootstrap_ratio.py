"""The bootstrap likelihood ratio test."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.arrays import Array
from .._fit.fit import Fit
from .._fit.replicates import Replicates, parametric, replicate, solve

_NULL_STARTS = 3  # the smaller model needs few, since its first start is the samples' truth
_LARGEST_BLOCK = 25  # replicates: few, since each is fitted from many starts


def _maximized_loglikes(
    fit: Fit, samples: Replicates, n_starts: int, rng: np.random.Generator
) -> Array:
    """The maximum of `fit`'s model in each sample (samples,); NaN without convergence."""
    mixture, natural, converged = solve(fit, samples, n_starts, rng)
    row_loglikes = mixture.row_loglikes(mixture.structure.shaped(natural))
    return np.where(converged, (row_loglikes * samples.counts).sum(axis=1), np.nan)


def _ratios_in(
    larger: Fit, smaller: Fit, n_starts: int, samples: Replicates, rng: np.random.Generator
) -> Array:
    """Each sample's likelihood ratio statistic, shape (samples, 1)."""
    larger_loglikes = _maximized_loglikes(larger, samples, n_starts, rng)
    smaller_loglikes = _maximized_loglikes(smaller, samples, min(n_starts, _NULL_STARTS), rng)
    return 2 * (larger_loglikes - smaller_loglikes)[:, None]


def replicated_ratios(
    larger: Fit, smaller: Fit, nrep: int, n_starts: int, seed: int, n_jobs: int | None
) -> Array:
    """The likelihood ratio statistic under `smaller`, shape (nrep,)."""
    statistic = partial(_ratios_in, larger, smaller, n_starts)
    return replicate(smaller, parametric, statistic, nrep, seed, n_jobs, _LARGEST_BLOCK)[:, 0]


@dataclass(frozen=True, repr=False)
class BootstrapTest:
    """A parametric bootstrap test. It unpacks as ``statistic, pvalue``."""

    null: str
    """The null hypothesis."""
    statistic: float
    pvalue: float
    replicates: Array
    """The statistic in each replicate, shape (nrep,); NaN in those that failed."""
    n_failed: int

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        return (
            f"Bootstrap likelihood ratio test\nH0: {self.null}\nstatistic = {self.statistic:.4f}, "
            f"p-value = {self.pvalue:.4g} "
            f"({len(self.replicates)} replicates, {self.n_failed} failed)"
        )
