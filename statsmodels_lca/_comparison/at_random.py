"""The test that answers are missing completely at random."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._fit.fit import Fit
from .._fit.table_fit import LEAST_EXPECTED_COUNT, TOO_MANY_OVERLAPS, require_table
from .._inference.saturated import saturated_loglikes
from .._inference.table_df import free_probabilities
from .._likelihood.sampling import table_size


@dataclass(frozen=True, repr=False)
class McarTest:
    """The test of "missing completely at random". It unpacks as ``statistic, pvalue, df``."""

    statistic: float
    pvalue: float
    df: float
    note: str
    """Why a figure is NaN or rough."""

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue, self.df))

    def __repr__(self) -> str:
        return (
            "Likelihood ratio test\nH0: answers are missing completely at random\n"
            f"statistic = {self.statistic:.4f}, df = {self.df:.6g}, p-value = {self.pvalue:.4g}\n"
            f"{self.note}"
        ).rstrip()


def mcar_test(fit: Fit) -> McarTest:
    """One saturated table for all rows, against one for each set of missing answers."""
    require_table(fit, "mcar_test")
    fit.options.require_independent_rows("mcar_test", "Test the unweighted fit, as a rough guide.")
    patterns, n_levels = fit.bound.patterns.unlabelled(), fit.bound.structure.n_levels
    if patterns.complete:
        raise ValueError(
            'No row of the fit has a missing answer. If missing="drop" left them out, fit again '
            "with the default."
        )
    pooled = patterns.pooled()
    strata, stratum = pooled.strata()
    together = saturated_loglikes(pooled, pooled.weights[:, None])[:, 0]
    apart = np.log(pooled.weights / strata.weights[stratum])
    statistic = float(np.maximum(2 * pooled.weights @ (apart - together), 0))
    cells = table_size(strata, n_levels)
    df = cells - len(strata) - float(free_probabilities(pooled, n_levels))
    if np.isnan(statistic):
        return McarTest(statistic, np.nan, df, f"There is no test: {TOO_MANY_OVERLAPS}.")
    if not df > 0 or cells > pooled.total:
        reason = "more cells than observations" if df > 0 else "no degrees of freedom to count"
        return McarTest(statistic, np.nan, df, f"The tables have {reason}, so there is no p-value.")
    least_counts = strata.weights / np.where(strata.codes == 0, n_levels[:, None], 1).prod(axis=0)
    note = ""
    if least_counts.min() < LEAST_EXPECTED_COUNT:
        note = (
            "Some sets of missing answers have few rows for their cells, so the p-value is rough."
        )
    return McarTest(statistic, float(stats.chi2.sf(statistic, df)), df, note)
