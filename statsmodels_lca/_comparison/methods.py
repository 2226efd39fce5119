"""The methods that compare fits."""

from collections.abc import Iterable
from typing import Any, Literal

import pandas as pd
from scipy import stats

from .._base.argument_types import Seed
from .._base.keywords import with_keyword_hints
from .._base.notes import one_of, whole_number
from .._fit.criteria import CRITERIA, Criterion
from .._fit.public_core import FitResults, ModelCore, ResultsCore
from .._fit.replicates import checked_settings
from . import class_tests, likelihood_ratio
from .at_random import McarTest, mcar_test
from .bootstrap_ratio import BootstrapTest, bootstrap_lr_test
from .class_counts import ClassComparison, class_comparison, fit_each, with_classes
from .pattern_table import pattern_table
from .vlmr import VlmrTest, vlmr_test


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
        settings = checked_settings(nrep, n_starts, rng, n_jobs)
        return bootstrap_lr_test(self._fit, smaller._fit, *settings)

    def vlmr_test(self, smaller: ResultsCore, robust: bool = True) -> VlmrTest:
        """The Vuong-Lo-Mendell-Rubin test against a fit with fewer classes.

        Its p-value is not uniform when the smaller model holds (Vermunt 2024), so prefer
        `bootstrap_lr_test` or the BIC.

        Parameters
        ----------
        smaller : LatentClassResults
        robust : bool
            Mplus's version, with sandwich covariances; or else Vuong's and Latent GOLD's.

        Returns
        -------
        VlmrTest
            With ``statistic``, ``pvalue``, ``mean``, ``std``, ``adjusted`` and ``adjusted_pvalue``.
        """
        return vlmr_test(self._fit, smaller._fit, robust)


class ModelComparisonMethods(ModelCore[FitResults]):
    """The choice of the number of classes."""

    def compare_classes(
        self,
        k_classes: Iterable[int] | int,
        *,
        criterion: Criterion = "bic",
        tests: Iterable[Literal["vlmr", "bootstrap"]] | str = (),
        nrep: int = 199,
        **fit_kwds: Any,
    ) -> ClassComparison[FitResults]:
        """Fit the model with each number of classes.

        Neighbouring fits also start from each other, so that llf never falls as classes are added.
        A number at which classes of continuous items collapse gets a warning in place of a row.

        Parameters
        ----------
        k_classes : iterable of int
            For example ``range(1, 7)``. A single number means one up to it, or with
            `known_class` its number of levels up to it.
        criterion : {"bic", "aic", "sabic", "caic", "aic3", "awe", "icl_bic"}
            Decides which sound fit is recommended. Under weights or clusters its version that is
            corrected for the design effect does, such as ``bic_design``.
        tests : some of {"vlmr", "bootstrap"}
            Add ``p_vlmr`` and ``p_bootstrap``, each against one class fewer.
        nrep : int
            The replicates of each bootstrap test.
        **fit_kwds
            As for `fit`.

        Returns
        -------
        DataFrame
            A row for each number, with the attributes ``fits`` (a dict of results) and ``best``,
            and the method ``plot``. Doubts about a fit stand in its ``note`` and do not warn.
            The note also says if the criterion is still falling at the largest number, if a few
            dependencies do as well as the recommended fit's last class, and if two classes differ
            on one item alone.
        """
        one_of(criterion, "criterion", CRITERIA)
        known = self._bound.spec.known
        fewest = 1 if known is None else len(known.levels)
        if not isinstance(k_classes, Iterable):
            most = whole_number(k_classes, "k_classes")
            k_classes = range(min(fewest, most), most + 1)
        numbers = sorted({whole_number(k, "k_classes") for k in k_classes})
        if not numbers:
            raise ValueError("k_classes is empty. Pass, for example, range(1, 7).")
        options, wanted = self._options(**fit_kwds), class_tests.checked(tests)
        if wanted:
            options.require_independent_rows("tests=", "Leave it out, and compare bic_design.")
            checked_settings(nrep, 1, 0, 1)
        fitted = sorted({*numbers, *(k - 1 for k in numbers if wanted and k > fewest)})
        variants = [with_classes(self._bound, k) for k in fitted]
        fits = {fit.bound.structure.n_classes: fit for fit in fit_each(variants, options)}
        most_tried, numbers = numbers[-1], [k for k in numbers if k in fits]
        if not numbers:
            raise ValueError(
                "No number in k_classes has a fit, because classes collapse: a variance shrinks to "
                "zero on tied values. Compare smaller numbers of classes."
            )
        by_number = {k: self._results_of(fits[k]) for k in numbers}
        for results in by_number.values():
            results.use_t = fit_kwds.get("use_t")
        tested = {k: class_tests.against_fewer(fits, k, wanted, nrep) for k in numbers}
        return class_comparison(by_number, criterion, tested, most_tried)
