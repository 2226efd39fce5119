"""The methods that compare fits."""

from typing import Any

import numpy as np
from scipy import stats

from .._fit.replicates import checked_settings, failed_replicates, pvalues
from .._fit.results_core import ResultsCore
from . import likelihood_ratio
from .bootstrap_ratio import BootstrapTest, replicated_ratios


class ComparisonMethods(ResultsCore):
    """Tests of a fit against a smaller one."""

    def compare_lr_test(self, restricted: ResultsCore) -> tuple[float, float, int]:
        """The likelihood ratio test against a `restricted` model nested in this one.

        It refuses fits on different rows, and fits that differ in their number of classes, for
        which there is `bootstrap_lr_test`.

        Returns
        -------
        statistic, pvalue, df
        """
        statistic, df = likelihood_ratio.likelihood_ratio(self._fit, restricted._fit)
        return statistic, float(stats.chi2.sf(statistic, df)), df

    def bootstrap_lr_test(
        self,
        smaller: ResultsCore,
        nrep: int = 199,
        *,
        n_starts: int = 10,
        rng: Any = 0,
        n_jobs: int | None = 1,
    ) -> BootstrapTest:
        """The bootstrap likelihood ratio test against a `smaller` fit, as of fewer classes.

        Data are drawn from `smaller`, and both models are fitted to each sample, this one from
        `n_starts` starts. The other arguments are those of `bootstrap`.

        Returns
        -------
        BootstrapTest
            With ``statistic``, ``pvalue``, ``replicates`` and ``n_failed``.
        """
        larger, null = self._fit, smaller._fit
        likelihood_ratio.check_comparable(larger, null, "bootstrap_lr_test")
        likelihood_ratio.check_same_layout(larger, null)
        statistic = 2 * (self._figures.llf - smaller._figures.llf)
        values = replicated_ratios(larger, null, *checked_settings(nrep, n_starts, rng, n_jobs))
        classes = " x ".join(map(str, null.setup.spec.shape))
        text = f"the smaller model ({classes} classes, {null.setup.space.n_free} parameters) holds"
        pvalue = float(pvalues(np.array(statistic), values))
        return BootstrapTest(text, statistic, pvalue, values, int(failed_replicates(values).sum()))
