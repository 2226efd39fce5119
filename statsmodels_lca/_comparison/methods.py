"""The methods that compare fits."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import stats

from .._base.argument_types import Seed
from .._base.keywords import with_keyword_hints
from .._base.notes import one_of, warn, whole_number
from .._fit.public_core import FitResults, ModelCore, ResultsCore
from .._fit.replicates import checked_settings, failed_replicates, fixed_gaps_notes, pvalues
from . import likelihood_ratio
from .at_random import McarTest, mcar_test
from .bootstrap_ratio import BootstrapTest, replicated_ratios
from .class_counts import ClassComparison, class_comparison, fit_each, with_classes
from .pattern_table import pattern_table


class ComparisonMethods(ResultsCore):
    """A fit against its data, and against a smaller one."""

    def pattern_table(self) -> pd.DataFrame:
        """Each pattern of answers that occurs, the commonest first, summed over any covariates.

        A pattern with missing answers is set against the rows that lack the same ones, which
        assumes that they are missing completely at random.

        Returns
        -------
        DataFrame
            Indexed by the answers, with the ``observed`` and ``expected`` counts, the standardized
            ``residual`` (o - e) / sqrt(e (1 - e / n)), and the pattern's terms in ``pearson``'s
            statistic and the ``deviance``.
        """
        return pattern_table(self._fit)

    def mcar_test(self) -> McarTest:
        """Test that answers are missing completely at random. The model plays no part in it.

        It is the likelihood ratio of one saturated table for all rows against one for each set of
        missing answers. The fit itself needs only "at random", which no data can test.

        Returns
        -------
        McarTest
            With ``statistic``, ``pvalue``, ``df`` and ``note``.
        """
        return mcar_test(self._fit)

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

    @with_keyword_hints
    def bootstrap_lr_test(
        self,
        smaller: ResultsCore,
        nrep: int = 199,
        *,
        n_starts: int = 10,
        rng: Seed = 0,
        n_jobs: int | None = 1,
    ) -> BootstrapTest:
        """The bootstrap likelihood ratio test against a `smaller` fit, as of fewer classes.

        Data are drawn from `smaller`, and both models are fitted to each sample, this one from
        `n_starts` starts. If this fit needed a search, a replicate that falls a little short of the
        data's statistic is searched in the same way. The other arguments are those of `bootstrap`.

        Returns
        -------
        BootstrapTest
            With ``statistic``, ``pvalue``, ``replicates`` and ``n_failed``.
        """
        larger, null = self._fit, smaller._fit
        likelihood_ratio.check_comparable(larger, null, "bootstrap_lr_test")
        likelihood_ratio.check_same_layout(larger, null)
        statistic = 2 * (self._estimates.llf - smaller._estimates.llf)
        warn(fixed_gaps_notes(null))
        ratios = replicated_ratios(larger, null, *checked_settings(nrep, n_starts, rng, n_jobs))
        classes = " x ".join(map(str, null.bound.spec.shape))
        text = f"the smaller model ({classes} classes, {null.bound.space.n_free} parameters) holds"
        pvalue = float(pvalues(np.array(statistic), ratios))
        n_failed = int(failed_replicates(ratios).sum())
        return BootstrapTest(text, statistic, pvalue, ratios, n_failed)


class ModelComparisonMethods(ModelCore[FitResults]):
    """The choice of the number of classes."""

    def compare_classes(
        self,
        k_classes: Iterable[int] | int,
        *,
        criterion: Literal["bic", "aic", "sabic", "caic"] = "bic",
        **fit_kwds: Any,
    ) -> ClassComparison[FitResults]:
        """Fit the model with each number of classes.

        Neighbouring fits also start from each other, so that llf never falls as classes are added.

        Parameters
        ----------
        k_classes : iterable of int
            For example ``range(1, 7)``. A single number means one up to it.
        criterion : {"bic", "aic", "sabic", "caic"}
            Decides which sound fit is recommended.
        **fit_kwds
            As for `fit`.

        Returns
        -------
        DataFrame
            A row for each number, with the attributes ``fits`` (a dict of results) and ``best``,
            and the method ``plot``. Doubts about a fit stand in its ``note`` and do not warn.
        """
        one_of(criterion, "criterion", ("bic", "aic", "sabic", "caic"))
        if not isinstance(k_classes, Iterable):
            k_classes = range(1, whole_number(k_classes, "k_classes") + 1)
        numbers = sorted({whole_number(k, "k_classes") for k in k_classes})
        if not numbers:
            raise ValueError("k_classes is empty. Pass, for example, range(1, 7).")
        variants = [with_classes(self._bound, k) for k in numbers]
        fits = fit_each(variants, self._options(**fit_kwds))
        by_number = {k: self._results_of(fit) for k, fit in zip(numbers, fits, strict=True)}
        for results in by_number.values():
            results.use_t = fit_kwds.get("use_t")
        return class_comparison(by_number, criterion)
