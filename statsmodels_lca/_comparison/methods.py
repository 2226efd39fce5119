"""The methods that compare fits."""

from collections.abc import Iterable
from typing import Any, Literal

import pandas as pd
from scipy import stats

from .._base.argument_types import Seed
from .._base.keywords import with_keyword_hints
from .._base.notes import one_of, whole_number
from .._fit.criteria import CRITERIA, Criterion
from .._fit.fit import Fit
from .._fit.public_core import FitResults, ModelCore, ResultsCore
from .._fit.replicates import checked_settings
from . import advice, class_tests, likelihood_ratio
from .at_random import McarTest, mcar_test
from .bootstrap_ratio import BootstrapTest, bootstrap_lr_test
from .class_counts import ClassComparison, class_comparison, fit_each, with_classes
from .pattern_table import pattern_table
from .two_levels import fit_grid, on_edges
from .vlmr import VlmrTest, vlmr_test


class ComparisonMethods(ResultsCore):
    """A fit against its data, and against a smaller one."""

    def pattern_table(self) -> pd.DataFrame:
        """Compare the observed and the expected count of each response pattern.

        The counts are summed over any covariates. A pattern with missing answers is compared with
        the rows that lack the same answers, which assumes that they are missing completely at
        random.

        Returns
        -------
        DataFrame
            The table has a row for each pattern that occurs, with the commonest first, and is
            indexed by the answers. Its columns are the ``observed`` and ``expected`` counts, the
            standardized ``residual`` ``(o - e) / sqrt(e * (1 - e / n))``, the pattern's
            contributions to the ``pearson`` statistic and the ``deviance``, and a ``note``.
        """
        return pattern_table(self._fit)

    def mcar_test(self) -> McarTest:
        """Test whether answers are missing completely at random.

        This is the likelihood ratio test of one saturated table for all rows against a table for
        each set of missing items. It does not use the latent class model. The fit itself needs only
        that answers are missing at random, which no data can test.

        Returns
        -------
        McarTest
            The test has the attributes ``statistic``, ``pvalue``, ``df`` and ``note``.
        """
        return mcar_test(self._fit)

    def compare_lr_test(self, restricted: ResultsCore) -> tuple[float, float, int]:
        """Test a nested model against this one by their likelihood ratio.

        Parameters
        ----------
        restricted : LatentClassResults
            The fit of a model that is nested in this one. It must have the same rows and the same
            number of classes. To compare numbers of classes, use ``bootstrap_lr_test``.

        Returns
        -------
        statistic : float
            Twice the difference in log-likelihood.
        pvalue : float
            The p-value from the chi-square distribution.
        df : int
            The degrees of freedom of the test.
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
        r"""Test a smaller model against this one by the bootstrap likelihood ratio test.

        The test draws samples from the `smaller` fit, and fits both models to each sample. It is
        not available under survey weights or clusters.

        Parameters
        ----------
        smaller : LatentClassResults
            The fit of the null model to the same data, usually with one class fewer, or one class
            of groups fewer.
        nrep : int, default 199
            The number of bootstrap replicates.
        n_starts : int, default 10
            The number of starts for the larger model in each replicate.
        rng : int, numpy.random.Generator or None, default 0
            The seed of the random draws. With None, each call gives other draws.
        n_jobs : int, default 1
            The number of parallel workers; -1 uses all processors. The result does not depend on
            it.

        Returns
        -------
        BootstrapTest
            The test has the attributes ``statistic``, ``pvalue``, ``replicates`` and ``n_failed``.

        Notes
        -----
        The statistic :math:`T` is twice the difference in log-likelihood. With :math:`B` successful
        replicates :math:`T_b`, the p-value is

        .. math::

           p = \frac{1 + \#\{b : T_b \ge T\}}{1 + B}.

        A replicate that falls a little short of :math:`T` may be fitted again, as thoroughly as the
        data were. Replicates that are far from :math:`T` can be a few units too low, so do not take
        critical values from them.

        Examples
        --------
        This example has few replicates so that it runs quickly. Use at least the default.

        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> fits = model.compare_classes(2).fits
        >>> test = fits[2].bootstrap_lr_test(fits[1], nrep=9, n_starts=2)
        >>> print(f"{test.statistic:.0f} {test.pvalue:.2f}")
        2559 0.10
        """
        settings = checked_settings(nrep, n_starts, rng, n_jobs)
        return bootstrap_lr_test(self._fit, smaller._fit, *settings)

    def vlmr_test(self, smaller: ResultsCore, robust: bool = True) -> VlmrTest:
        r"""Test a model with fewer classes against this one by the Vuong-Lo-Mendell-Rubin test.

        Prefer ``bootstrap_lr_test`` or the BIC, because this test rejects too often. Its p-value is
        not uniform when the smaller model holds (Vermunt 2024).

        Parameters
        ----------
        smaller : LatentClassResults
            A fit to the same data with fewer classes.
        robust : bool, default True
            If True, the test uses sandwich covariances, as Mplus does. If False, it uses the
            inverse information, as Vuong (1989) and Latent GOLD do.

        Returns
        -------
        VlmrTest
            The test has the attributes ``statistic``, ``pvalue``, ``mean``, ``std``, ``adjusted``
            and ``adjusted_pvalue``.

        Notes
        -----
        The statistic :math:`T` is twice the difference in log-likelihood, and it is referred to a
        weighted sum of chi-squares. For :math:`d` further parameters and :math:`n` observations,
        Lo, Mendell and Rubin's adjusted statistic is

        .. math::

           T_\mathrm{adj} = \frac{T}{1 + 1 / (d \log n)}.

        References
        ----------
        The test follows Vuong (1989). Vermunt (2024) examines its p-value.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> fits = model.compare_classes(2).fits
        >>> test = fits[2].vlmr_test(fits[1])
        >>> print(f"{test.statistic:.0f} {test.adjusted:.0f} {test.pvalue:.3f}")
        2559 2508 0.000
        """
        return vlmr_test(self._fit, smaller._fit, robust)


class ModelComparisonMethods(ModelCore[FitResults]):
    """The choice of the number of classes."""

    def compare_classes(
        self,
        k_classes: Iterable[int] | int,
        *,
        group_classes: Iterable[int] | int | None = None,
        criterion: Criterion = "bic",
        tests: Iterable[Literal["vlmr", "bootstrap"]] | str = (),
        nrep: int = 199,
        **fit_kwds: Any,
    ) -> ClassComparison[FitResults]:
        r"""Fit the model with several numbers of classes, and compare the fits.

        Each fit also starts from its neighbours' solutions, so the log-likelihood never falls as
        classes are added. If classes of continuous items collapse at some number, you get a warning
        in place of that row.

        Parameters
        ----------
        k_classes : int or iterable of int
            The numbers of classes, such as ``range(1, 7)``. A single number means all numbers up to
            it, starting from one, or from the number of levels of ``known_class``.
        group_classes : int or iterable of int, optional
            The numbers of classes of groups, given in the same way. The table then has a row for
            each pair of numbers, and ``fits[3, 2]`` has three classes and two of groups. By
            default, the model keeps its own number.
        criterion : {"bic", "aic", "sabic", "caic", "aic3", "awe", "icl_bic"}, default "bic"
            Among the fits that converged and are identified, the one with the lowest criterion is
            recommended. Under survey weights or clusters, the version that is corrected for the
            design effect decides, such as ``bic_design``.
        tests : str or sequence of {"vlmr", "bootstrap"}, optional
            These tests add the columns ``p_vlmr`` and ``p_bootstrap``. Each compares a fit with the
            one that has one class fewer. By default, there are no tests.
        nrep : int, default 199
            The number of replicates of each bootstrap test.
        **fit_kwds
            Further keywords are those of ``fit``.

        Returns
        -------
        ClassComparison
            A DataFrame with a row for each number of classes. Its columns include ``llf``,
            ``n_params``, the criteria, ``deviance``, ``entropy``, ``smallest_class``,
            ``starts_at_best``, ``converged``, ``identified``, ``recommended`` and ``note``. Its
            attribute ``fits`` holds all results, and ``best`` the recommended ones.

        Notes
        -----
        Read the column ``note``, because doubts about a fit appear there and raise no warning. The
        note also says if the criterion is still falling at the largest number, if a few
        dependencies do as well as the recommended fit's last class, and if two classes differ on
        one item alone.

        For :math:`p` free parameters and :math:`n` observations, the default criterion is

        .. math::

           \mathrm{BIC} = -2 \ell + p \log n.

        ``LatentClassResults.info_criteria`` defines the others.

        References
        ----------
        The column ``aic_design`` is the criterion of Lumley and Scott (2015).

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> table = model.compare_classes(2)
        >>> table["bic"].round(1).tolist()
        [17531.1, 15021.6]
        >>> table.best.model.k_classes
        2
        """
        one_of(criterion, "criterion", CRITERIA)
        known = self._bound.spec.known
        fewest = 1 if known is None else len(known.levels)
        numbers = _numbers(k_classes, "k_classes", fewest)
        options, wanted = self._options(**fit_kwds), class_tests.checked(tests)

        def presented(fits: dict[Any, Fit]) -> dict[Any, FitResults]:
            by_number = {key: self._results_of(fit) for key, fit in fits.items()}
            for results in by_number.values():
                results.use_t = fit_kwds.get("use_t")
            return by_number

        if group_classes is not None:
            if wanted:
                raise ValueError(
                    "With group_classes=, each fit has two smaller ones, so leave out tests=. Test "
                    "the pair that matters, as in .fits[3, 2].bootstrap_lr_test(.fits[3, 1])."
                )
            grid = fit_grid(
                self._bound, numbers, _numbers(group_classes, "group_classes", 1), options
            )
            if not grid:
                raise ValueError("With one class, the groups cannot differ. Compare more classes.")
            untested = dict.fromkeys(grid, class_tests.Tested({}, []))
            return class_comparison(presented(grid), criterion, untested, on_edges)
        if wanted:
            options.require_independent_rows("tests=", "Leave it out, and compare bic_design.")
            checked_settings(nrep, 1, 0, 1)
        fitted = sorted({*numbers, *(k - 1 for k in numbers if wanted and k > fewest)})
        variants = [with_classes(self._bound, k, self._bound.spec.n_group_classes) for k in fitted]
        fits = {fit.bound.structure.n_classes: fit for fit in fit_each(variants, options)}
        by_number = presented({k: fits[k] for k in numbers if k in fits})
        if not by_number:
            raise ValueError(
                "No number in k_classes has a fit, because classes collapse: a variance shrinks to "
                "zero on tied values. Compare smaller numbers of classes."
            )

        def on_best(scores: pd.Series, best: int) -> list[str]:
            notes = advice.on_dependence(by_number, best, criterion)
            return notes + advice.on_last_row(scores, numbers[-1])

        tested = {k: class_tests.against_fewer(fits, k, wanted, nrep) for k in by_number}
        return class_comparison(by_number, criterion, tested, on_best)


def _numbers(given: Iterable[int] | int, name: str, fewest: int) -> list[int]:
    """Those in `given`, ascending; for a single number, all from the `fewest` up to it."""
    if not isinstance(given, Iterable):
        most = whole_number(given, name)
        given = range(min(fewest, most), most + 1)
    numbers = sorted({whole_number(k, name) for k in given})
    if not numbers:
        raise ValueError(f"{name} is empty. Pass, for example, range(1, 7).")
    return numbers
