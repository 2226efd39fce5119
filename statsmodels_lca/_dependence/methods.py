"""The public methods that find, test and show dependencies, and check identification."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._base import limits
from .._base.argument_types import Kind, Seed, TermSpellings
from .._base.keywords import with_keyword_hints
from .._base.notes import Note, listing, one_of, proportion, seed_of, whole_number
from .._fit.options import checked_count
from .._fit.public_core import ModelCore
from .._reporting.printing import readable
from .._score_tests.score import KINDS
from . import changes, epc, layouts, rivals, tables
from .identification import Identification
from .interest import interest_table
from .notes import SELECTIVE, withheld
from .plots import heat_map
from .power import noncentrality
from .refit_methods import RefitMethods
from .request import Request
from .results import ScoreTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEAST_NONCENTRALITY = 1e-300  # keeps scipy's noncentral chi-square off its edge case at zero


class DependenceMethods(RefitMethods):
    """Expected parameter changes, score tests, and the models that they lead to."""

    bse: pd.Series

    @cached_property
    def _notes_on_rivals(self) -> list[Note]:
        can_test = self._bound.stored_sample is not None and self._options.first_step is None
        return rivals.notes_on_freed(self._fit) if can_test and self._bound.spec.terms else []

    @with_keyword_hints
    def epc_table(
        self,
        terms: TermSpellings | None = None,
        *,
        kinds: Sequence[Kind] | Kind = ("L", "GS"),
        detail: bool = False,
        adjust: str | None = None,
        sort: str | None = None,
        refit: bool = False,
        bootstrap: int = 0,
        n_draws: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
    ) -> pd.DataFrame:
        r"""Compute the expected parameter change (EPC) and score test of each omitted term.

        The EPC estimates how much a term's parameter would change if you freed it. Read ``epc_P``
        for the size of a dependence. Read ``p_L`` for its test, or ``p_GS`` under survey weights or
        clusters.

        Parameters
        ----------
        terms : str or list of terms, optional
            A list of terms, or the name of a family: "pairs" (the default), "pairs_by_class",
            "triples", "direct" or "direct_by_class". The family "nominal" tests whether each
            ordinal item's scores are enough, "variances" tests whether spreads are equal in all
            classes, and "dispersion" tests Poisson counts for overdispersion. With ``time``, "lags"
            tests whether an answer echoes the previous one, and joins the default. "invariance"
            tests whether an item means the same at each wave, and "transitions" whether the moves
            differ by step, by each covariate, or by the class two waves back. The family
            "group_effects" tests whether an item means the same in each class of groups.
        kinds : str or sequence of {"L", "GS", "OBS"}, default ("L", "GS")
            The kinds of EPC and test. "L" uses the expected information, "GS" is the generalized
            (robust) form, and "OBS" uses the observed information.
        detail : bool, default False
            If True, each parameter has a row. Otherwise, a term with several parameters shows the
            EPC that is largest in absolute value.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, such as "holm". It adds the adjusted
            p-values ``p_adj_L`` and so on.
        sort : str, optional
            The column to sort by. The strongest evidence comes first, which is the smallest p-value
            or the largest absolute value of any other column.
        refit : bool, default False
            If True, each term is freed in turn, starting from the current estimates. This adds
            ``estimate`` (the actual change, to compare with the EPC), the likelihood ratio
            statistic ``lr`` and its p-value ``p_lr``.
        bootstrap : int, default 0
            The number of parametric bootstrap replicates. They add the p-values ``p_boot_L``,
            ``p_boot_bvr`` and so on. They also add ``p_max_L`` and so on, which are adjusted for
            the whole table by means of its largest statistic.
        n_draws : int, optional
            The number of draws that simulate the expected information. By default, the information
            is exact up to 262,144 possible patterns, and beyond that the number of draws follows
            from the simulation error. Pass 0 to insist on the exact sum.
        rng : int or numpy.random.Generator, optional
            The seed of the draws and the bootstrap. By default, it is the seed of the fit.
        n_jobs : int, default 1
            The number of parallel workers for `refit` and `bootstrap`.

        Returns
        -------
        DataFrame
            The table has a row for each term, and these columns:

            - ``df`` is the number of degrees of freedom of the test.
            - ``epc_L``, ``T_L`` and ``p_L`` are the EPC, the score statistic and its p-value. Each
              of the `kinds` has these three columns.
            - ``bvr`` is the bivariate residual of a pair.
            - ``epc_P`` is the EPC whose step is taken on the scale of probabilities. It has the
              parameter's units, and is usually nearest to what a refit finds. It needs the kind
              "L".
            - ``note`` gives the reason for any NaN, says whether a p-value is corrected for thin
              cells, and gives the precision of any simulated figure.

        Notes
        -----
        Let :math:`s` be the score of a term's parameters, and :math:`V` its variance given the free
        parameters. The EPC and the score statistic are

        .. math::

           \mathrm{EPC} = V^{-1} s, \qquad T = s' V^{-1} s.

        For "L" and "OBS", :math:`V = I_{11} - I_{12} I_{22}^{-1} I_{21}`, where :math:`I` is the
        information, 1 marks the term and 2 the free parameters. For "GS", :math:`V` sums the outer
        products of the respondents' efficient scores. Under a sampling design, :math:`T` uses the
        design-based variance instead.

        Each row assumes that its term is the only one missing, so free one term and then look
        again.

        References
        ----------
        Oberski, D. L., and Vermunt, J. K. The expected parameter change (EPC) for local dependence
        assessment in binary data latent class models.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> table = res.epc_table(sort="T_L")
        >>> print(table.index[0], table.iloc[0][["epc_P", "T_L"]].astype(float).round(2).tolist())
        y1:y3 [1.16, 33.98]
        """
        listed = [kinds] if isinstance(kinds, str) else kinds
        chosen = tuple(dict.fromkeys(one_of(kind, "kinds", KINDS) for kind in listed))
        if not chosen:
            raise ValueError(f"kinds must hold at least one of {listing(KINDS)}.")
        request = Request(
            kinds=chosen,
            detail=detail,
            adjust=adjust,
            refit=refit,
            bootstrap=checked_count(bootstrap, "bootstrap", limits.MAX_REPLICATES, 0),
            n_draws=None if n_draws is None else whole_number(n_draws, "n_draws", 0),
            seed=self._options.seed if rng is None else seed_of(rng),
            n_jobs=n_jobs,
        )
        if refit or bootstrap:
            self._require_testable("epc_table(refit=..., bootstrap=...)")
        table = epc.epc_table(self._fit, changes.requested(self._bound, terms), request)
        if sort is not None:
            upward = one_of(sort, "sort", list(table.columns[:-1])).startswith("p_")
            table = table.sort_values(sort, ascending=upward, key=np.abs, kind="stable")
        tested = [kind for kind in chosen if not withheld(self._fit, kind)]
        return readable(table, layouts.of_epc_table(table, self._bound.spec, tested, chosen, sort))

    def score_test(
        self,
        terms: TermSpellings | None = None,
        *,
        kind: Kind | None = None,
        hypothesis: Literal["joint", "separate"] = "joint",
    ) -> ScoreTest:
        """Test whether terms should be freed, by a score test that needs no refit.

        Parameters
        ----------
        terms : term or list of terms, optional
            The terms to test, such as ``"y1:y3"``. By default, the test is of the constraints from
            ``fit_constrained`` or ``fix_dependency``.
        kind : {"L", "GS", "OBS"}, optional
            The kind of score test and EPC, as in ``epc_table``. The default is "L", or "GS" after a
            fit with a robust covariance, clusters or survey weights.
        hypothesis : {"joint", "separate"}, default "joint"
            With "joint" there is one test of all terms, and with "separate" a test of each.

        Returns
        -------
        ScoreTest
            The test has the attributes ``statistic``, ``pvalue``, ``df``, ``z``, ``k_constraint``,
            ``epc`` and ``note``, and it unpacks as ``statistic, pvalue``. For separate tests, the
            first four are Series indexed by term.

        Notes
        -----
        With the score :math:`s` and its variance :math:`V` as in ``epc_table``, the statistic is

        .. math::

           T = s' V^{-1} s.

        It is referred to a chi-square distribution. If few respondents decide the test, the p-value
        comes from a saddlepoint approximation instead, and ``note`` says so.

        References
        ----------
        Oberski, D. L., and Vermunt, J. K. The expected parameter change (EPC) for local dependence
        assessment in binary data latent class models.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> test = res.score_test("y1:y3")
        >>> print(f"{test.statistic:.1f}", test.df)
        34.0 1
        """
        fit, bound, kind = self._fit, self._bound, self._kind(kind)
        separate = one_of(hypothesis, "hypothesis", ("joint", "separate")) == "separate"
        if kind != "GS":
            self._options.require_independent_rows(f"The {kind} test", 'Use kind="GS".')
        tested = changes.hypotheses(bound, terms, separate)
        table, epcs = epc.separate_tests(fit, tested, kind)
        null = ", ".join(text for change in tested.values() for text in change.null(bound))
        if separate:
            statistic, pvalue, df = table["statistic"], table["pvalue"], table["df"]
            z = table["z"]
            note = "; ".join(f"{name}: {text}" for name, text in table["note"].items() if text)
        else:
            row = table.iloc[0]
            statistic, pvalue, df = float(row["statistic"]), float(row["pvalue"]), int(row["df"])
            note, z = row["note"], float(row["z"])
        return ScoreTest(null, kind, statistic, pvalue, df, epcs, note, z)

    def score_test_power(
        self,
        term: TermSpellings,
        effect: ArrayLike,
        nobs: ArrayLike | None = None,
        alpha: float = 0.05,
    ) -> float | pd.Series:
        """Compute the power of the "L" score test, taking this fit as the population.

        Parameters
        ----------
        term : term or list of terms
            The dependence to detect, such as ``"y1:y3"``. Several terms are tested jointly.
        effect : float or sequence of float
            The true value of the term's parameters, in the model's coding. Give one value for all
            of them, or one for each.
        nobs : float or sequence of float, optional
            The sample size, or several sample sizes. By default, it is that of this fit. With
            ``groups`` it counts rows, in groups like those of this fit.
        alpha : float, default 0.05
            The significance level of the test.

        Returns
        -------
        float or Series
            The power. If `nobs` is a sequence, it is a Series indexed by sample size.

        Notes
        -----
        The power comes from a noncentral chi-square distribution. That is a local approximation,
        which is accurate for small effects.
        """
        self._options.require_independent_rows(
            "score_test_power",
            "Compute the power from an unweighted fit, with nobs divided by the design effect.",
        )
        self._require_testable("score_test_power")
        sizes = np.asarray(self._bound.patterns.total if nobs is None else nobs, float)
        if not (np.isfinite(sizes) & (sizes > 0)).all():
            raise ValueError(f"nobs must be positive, not {nobs!r}.")
        terms = changes.unfree_terms(self._bound, term)
        per_observation, df = noncentrality(self._fit, terms, effect)
        critical = stats.chi2.isf(proportion(alpha, "alpha"), df)
        power = stats.ncx2.sf(
            critical, df, np.maximum(per_observation * sizes, _LEAST_NONCENTRALITY)
        )
        if sizes.ndim == 0:
            return float(power)
        return pd.Series(power, pd.Index(nobs, name="nobs"), name="power")

    def epc_interest(
        self, terms: TermSpellings | None = None, *, kind: Kind | None = None
    ) -> pd.DataFrame:
        r"""Compute how the reported estimates would change if each term were freed.

        Nothing is refitted. A dependence that moves none of the estimates that you report can stay
        out of the model.

        Parameters
        ----------
        terms : str or list of terms, optional
            A list of terms or the name of a family, as for ``epc_table`` and with its default.
        kind : {"L", "GS", "OBS"}, optional
            The kind of score test and EPC, as in ``epc_table``. The default is "L", or "GS" after a
            fit with a robust covariance, clusters or survey weights.

        Returns
        -------
        DataFrame
            The table has a row for each term, which is NaN where ``epc_table`` has no EPC. It has a
            column for each estimate, grouped under ``"class_size"``, ``"item_prob"``,
            ``"membership"`` (the logit coefficients) and, if items have means, ``"item_mean"``. A
            model with transitions also has their probabilities, under ``"transition"``.

        Notes
        -----
        With the information :math:`I` divided as in ``epc_table``, the free parameters are expected
        to change by

        .. math::

           -I_{22}^{-1} I_{21} \, \mathrm{EPC}.

        The table gives the first-order effect of that change, and of the EPC itself, on each
        estimate.

        References
        ----------
        Oberski, D. L., and Vermunt, J. K. The expected parameter change (EPC) for local dependence
        assessment in binary data latent class models.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> res.epc_interest(["y1:y3"])["class_size"].loc["y1:y3"].round(3).tolist()
        [-0.012, 0.012]
        """
        self._require_testable("epc_interest")
        chosen = changes.requested(self._bound, terms)
        table = interest_table(self._fit, chosen, self._kind(kind))
        return readable(table, layouts.of_interest_table(table))

    def dependence_table(self) -> pd.DataFrame:
        """Tabulate the estimated dependencies and each pair's log odds ratio by class.

        Returns
        -------
        DataFrame
            The table has a row for each parameter that a pair of items could have, and then for the
            model's other dependencies. It has these columns:

            - ``psi`` is the estimate, with its ``std_err``, its ``wald`` chi-square and its
              ``pvalue``. They are NaN for a pair that is not in the model.
            - ``log_or[0]`` and so on are the pair's log odds ratios in each class. They are
              marginal over all other items, so where pairs overlap they can differ from ``psi``,
              and from zero.
            - ``partial_corr[0]`` and so on are the partial correlations of continuous items, if the
              model has at least two.
            - ``note`` says if an estimate is fixed or undefined.
        """
        table = tables.dependence_table(self._fit, self.params, self.bse)
        return readable(table, layouts.of_dependence_table(table))

    def bivariate_residuals(self) -> pd.DataFrame:
        r"""Compare each pair's observed two-way table with the one that the model expects.

        Each table counts the rows that answered both items.

        Returns
        -------
        DataFrame
            The table has a row for each pair of items, and these columns:

            - ``df`` is the number of degrees of freedom of the pair's table.
            - ``bvr`` is the bivariate residual.
            - ``log_odds_ratio`` is the observed less the expected log odds ratio. For polytomous
              items, it is the difference that is largest in absolute value.
            - ``correlation`` is the observed less the expected correlation. The levels of
              polytomous items are scored 0, 1 and so on.
            - ``note`` says if a residual is undefined or biased.

        Notes
        -----
        For observed counts :math:`o` and expected counts :math:`e`, the bivariate residual is

        .. math::

           \mathrm{BVR} = \frac{1}{\mathrm{df}} \sum_{a, b} \frac{(o_{ab} - e_{ab})^2}{e_{ab}}.

        It is not chi-square distributed, so a cut-off of 3.84 misses dependencies. To test a pair,
        use the score test or the bootstrap of ``epc_table``. The residuals assume that any missing
        answers are missing completely at random.

        References
        ----------
        Oberski, D. L., and Vermunt, J. K. The expected parameter change (EPC) for local dependence
        assessment in binary data latent class models.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> print(f"{res.bivariate_residuals().loc['y1:y3', 'bvr']:.1f}")
        16.3
        """
        return readable(tables.residual_table(self._fit), layouts.RESIDUALS)

    def plot_epc(
        self, kind: Kind | None = None, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the expected parameter change of each pair of items as a heat map.

        If the model has continuous items or counts, whose EPCs have other units, the plot shows the
        signed square root of the score statistic over the sample size.

        Parameters
        ----------
        kind : {"L", "GS", "OBS"}, optional
            The kind of EPC and test. By default, the plot shows ``epc_P``, with the default test of
            ``score_test``.
        alpha : float, default 0.05
            Pairs that are significant at this level, after Holm's adjustment, are marked.
        ax : matplotlib.axes.Axes, optional
            The plot is drawn on these axes. By default, a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        size = "P" if kind is None else kind
        kind, pairs = self._kind(kind), changes.family(self._bound, "pairs")
        table = self.epc_table("pairs", kinds=["L", kind], adjust="holm")
        pvalues = tables.by_item(self._bound.spec, pairs, table[f"p_adj_{kind}"])
        marked = pvalues < proportion(alpha, "alpha")
        caption = f"Marked: p < {alpha:g} (Holm). Grey: in the model, or no EPC."
        if self._bound.spec.without_levels:  # whose EPCs have units, or do not exist
            direction = table["epc_L"].fillna(self.bivariate_residuals()["correlation"])
            shown = np.sign(direction) * np.sqrt(table[f"T_{kind}"] / self._bound.patterns.total)
            label = "Signed root of T / N"
        else:
            shown, label = table[f"epc_{size}"], f"Expected parameter change ({size})"
        values = tables.by_item(self._bound.spec, pairs, shown)
        return heat_map(values, marked, label, caption, ax)

    def plot_residuals(
        self,
        measure: Literal["correlation", "log_odds_ratio", "bvr"] = "correlation",
        *,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the residual association of each pair of items as a heat map.

        Parameters
        ----------
        measure : {"correlation", "log_odds_ratio", "bvr"}, default "correlation"
            The column of ``bivariate_residuals`` to show.
        ax : matplotlib.axes.Axes, optional
            The plot is drawn on these axes. By default, a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        labels = {
            "correlation": "Residual correlation",
            "log_odds_ratio": "Residual log odds ratio",
            "bvr": "Bivariate residual",
        }
        table = self.bivariate_residuals()
        spec, pairs = self._bound.spec, changes.family(self._bound, "pairs", free_too=True)
        values = tables.by_item(spec, pairs, table[one_of(measure, "measure", list(labels))])
        marked = tables.by_item(spec, pairs, table["note"].str.contains(SELECTIVE)) == 1
        caption = "Observed against expected two-way tables."
        if marked.any(axis=None):
            caption += f"\nMarked: biased, since {SELECTIVE}."
        return heat_map(values, marked, labels[measure], caption, ax)


class ModelDependenceMethods(ModelCore):
    """What can be known of a model's room for dependence before any fit."""

    @with_keyword_hints
    def identification(self, rng: Seed = 0) -> Identification:
        """Check whether the model is locally identified, before you fit it.

        The check computes the rank of the information matrix at random parameter values, for the
        covariates and the missing answers that the data have.

        Parameters
        ----------
        rng : int, numpy.random.Generator or None, default 0
            The seed of the random draws. With None, each call gives other draws.

        Returns
        -------
        Identification
            The report has the attributes ``identified``, ``rank``, ``n_params``, ``parameters``
            (those that are not identified) and ``n_more_pairs`` (how many pairwise dependencies can
            be added).
        """
        return Identification(self._bound, seed_of(rng))
