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
from .wording import p_is, paragraphs


@dataclass(frozen=True, repr=False)
class McarTest:
    """The result of ``mcar_test``, which unpacks as ``statistic, pvalue, df``."""

    statistic: float
    """The likelihood ratio statistic."""
    pvalue: float
    """The chi-square p-value. If it is NaN, ``note`` gives the reason."""
    df: float
    """The degrees of freedom of the test."""
    note: str
    """The reason why a figure is NaN or rough, or an empty string."""

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue, self.df))

    def __repr__(self) -> str:
        return paragraphs(
            "Likelihood ratio test",
            "H0: answers are missing completely at random",
            f"statistic = {self.statistic:.2f}, df = {self.df:.6g}, {p_is(self.pvalue)}",
            self.note,
        )


def mcar_test(fit: Fit) -> McarTest:
    """One saturated table for all rows, against one for each set of missing answers."""
    require_table(fit, "mcar_test")
    fit.options.require_independent_rows("mcar_test", "Test the unweighted fit, as a rough guide.")
    patterns, n_levels = fit.bound.patterns.unlabelled(), fit.bound.structure.n_levels
    if patterns.complete:
        raise ValueError(
            "No row of the fit has a missing answer, so there is nothing to test. If "
            'missing="drop" left such rows out, fit again without it.'
        )
    pooled = patterns.pooled()
    subtables, subtable = pooled.subtables()
    together = saturated_loglikes(pooled, pooled.weights[:, None])[:, 0]
    apart = np.log(pooled.weights / subtables.weights[subtable])
    statistic = float(np.maximum(2 * pooled.weights @ (apart - together), 0))
    cells = table_size(subtables, n_levels)
    df = cells - len(subtables) - float(free_probabilities(pooled, n_levels))
    if np.isnan(statistic):
        return McarTest(statistic, np.nan, df, f"There is no test: {TOO_MANY_OVERLAPS}.")
    if not df > 0 or cells > pooled.total:
        reason = "the test has no degrees of freedom that can be counted"
        if df > 0:
            reason = "there are more possible patterns of answers than observations"
        note = (
            f"There is no p-value, because {reason}. The fit does not depend on this test: it "
            "needs only that answers are missing at random."
        )
        return McarTest(statistic, np.nan, df, note)
    least_counts = subtables.weights / np.where(subtables.codes == 0, n_levels[:, None], 1).prod(
        axis=0
    )
    note = ""
    if least_counts.min() < LEAST_EXPECTED_COUNT:
        note = (
            "The p-value is rough, because some combinations of missing answers occur in few "
            "rows. Do not rely on it if it is near your significance level."
        )
    return McarTest(statistic, float(stats.chi2.sf(statistic, df)), df, note)
