"""The bootstrap likelihood ratio test."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.arrays import Array
from .._fit.fit import Fit
from .._fit.replicates import Replicates, parametric, replicate, solve


def _ratio(
    larger: Fit, smaller: Fit, n_starts: int, samples: Replicates, rng: np.random.Generator
) -> Array:
    loglikes = []
    for fit, own_starts in ((larger, n_starts), (smaller, min(n_starts, 3))):
        mixture, natural, converged = solve(fit, samples, own_starts, rng)
        own = (mixture.row_loglikes(mixture.structure.shaped(natural)) * samples.counts).sum(axis=1)
        loglikes.append(np.where(converged, own, np.nan))
    return 2 * (loglikes[0] - loglikes[1])[:, None]


def replicated_ratios(
    larger: Fit, smaller: Fit, nrep: int, n_starts: int, seed: int, n_jobs: int | None
) -> Array:
    """The likelihood ratio statistic under `smaller`, shape (nrep,)."""
    statistic = partial(_ratio, larger, smaller, n_starts)
    return replicate(smaller, parametric, statistic, nrep, seed, n_jobs, 25)[:, 0]


@dataclass(frozen=True, repr=False)
class BootstrapTest:
    """A parametric bootstrap test. It unpacks as ``statistic, pvalue``."""

    null: str
    """The null hypothesis."""
    statistic: float
    pvalue: float
    replicates: Array
    """The statistic in each replicate; NaN in those that failed."""
    n_failed: int

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        return (
            f"Bootstrap likelihood ratio test\nH0: {self.null}\nstatistic = {self.statistic:.4f}, "
            f"p-value = {self.pvalue:.4g} "
            f"({len(self.replicates)} replicates, {self.n_failed} failed)"
        )
