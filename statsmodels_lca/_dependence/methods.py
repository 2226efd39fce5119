"""The public methods that find, test, free and show dependencies, and check identification."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.tools.sm_exceptions import IterationLimitWarning

from .._base import limits
from .._base.argument_types import Kind, Seed, TermSpelling, TermSpellings
from .._base.keywords import with_keyword_hints
from .._base.notes import Note, listing, one_of, proportion, seed_of, warn, whole_number
from .._fit import refitting
from .._fit.bound_model import BoundModel
from .._fit.options import checked_count
from .._fit.public_core import ModelCore, Results, ResultsCore
from .._reporting.layouts import selection_path
from .._reporting.printing import readable
from .._score_tests.score import KINDS
from . import changes, epc, layouts, rivals, search, tables
from .identification import Identification
from .interest import interest_table
from .notes import SELECTIVE, withheld
from .plots import heat_map
from .power import noncentrality
from .request import Request
from .results import ScoreTest
from .starts import guess_for_all

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Lists are invariant, so a list of strings must be named apart.
TermOrList: TypeAlias = TermSpelling | list[str] | list[TermSpelling] | pd.Index

_LEAST_NONCENTRALITY = 1e-300  # keeps scipy's noncentral chi-square off its edge case at zero


class DependenceMethods(ResultsCore):
    """Expected parameter changes, score tests, and the models that they lead to."""

    bse: pd.Series

    @cached_property
    def _notes_on_rivals(self) -> list[Note]:
        has_data = self._bound.stored_sample is not None
        return rivals.notes_on_freed(self._fit) if has_data and self._bound.spec.terms else []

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
        """The expected parameter change and score test of each term that is not free.

        Parameters
        ----------
        terms : str or list of terms, optional
            A list, or a family: "pairs" (the default), "pairs_by_class", "triples", "direct" or
            "direct_by_class". "nominal" tests whether each ordinal item's scores are enough,
            "variances" whether spreads are equal in all classes, and "dispersion" Poisson counts.
        kinds : sequence of {"L", "GS", "OBS"}
            Expected information, the generalized (robust) form, observed information.
        detail : bool
            Give each parameter a row. Otherwise a term's EPC is its entry of the largest size.
        adjust : str, optional
            A method of statsmodels' ``multipletests``; adds ``p_adj_L`` and so on.
        sort : str, optional
            A column to sort by, strongest evidence first: p-values upward, others by size.
        refit : bool
            Free each term in turn, by a local fit; adds its ``estimate`` (a change, like the EPC),
            the likelihood ratio ``lr`` and ``p_lr``.
        bootstrap : int
            Parametric replicates; adds ``p_boot_L``, ``p_boot_bvr`` and so on, and ``p_max_L``
            and so on, which are adjusted for the whole table by its largest statistic.
        n_draws : int, optional
            Draws for the expected information. By default it is exact up to 262,144 patterns, and
            beyond that takes as many draws as its error needs. 0 insists on the exact sum.
        rng : int or Generator, optional
            Seeds the draws and the bootstrap; by default the fit's own seed.
        n_jobs : int
            Workers for `refit` and `bootstrap`.

        Returns
        -------
        DataFrame
            Indexed by term: ``df``; ``epc_L``, ``T_L``, ``p_L`` and likewise for each kind;
            ``bvr``; with the kind "L", ``epc_P``, the EPC on the scale of probabilities and the
            nearest to what a refit finds; and a ``note`` that gives the reason for any NaN, says
            where a p-value is corrected for thin cells, and gives the precision of any simulated
            figure.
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
        """The score test for freeing terms.

        Parameters
        ----------
        terms : term or list of terms, optional
            By default, the constraints of `fit_constrained` or `fix_dependency`.
        kind : {"L", "GS", "OBS"}, optional
            By default "L", or "GS" after a robust, clustered or survey-weighted fit.
        hypothesis : {"joint", "separate"}
            One test of all, or a test of each.

        Returns
        -------
        ScoreTest
            With ``statistic`` (a chi-square), ``pvalue``, ``df``, the signed ``z``,
            ``k_constraint``, ``epc`` and ``note``; it unpacks as ``statistic, pvalue``. For
            separate tests, the first four are Series by term.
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
        """The power of the L test to detect a dependence, taking this fit as the population.

        Parameters
        ----------
        term : term or list of terms
        effect : float or sequence
            The size of the term's parameters, in the model's coding: one for all, or one each.
        nobs : float or sequence, optional
            The sample size; by default this fit's. A sequence gives a Series.
        alpha : float

        Notes
        -----
        The noncentral chi-square behind it is a local approximation, accurate for small effects.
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
        """The expected change in what is reported, were each term freed; without refitting.

        Parameters
        ----------
        terms : str or list of terms, optional
            As for `epc_table`.
        kind : {"L", "GS", "OBS"}, optional
            The EPC that the changes follow from; the default is that of `score_test`.

        Returns
        -------
        DataFrame
            A row for each term, NaN where `epc_table` has no EPC. The columns fall under
            ``"class_size"``, ``"item_prob"`` and ``"membership"``.
        """
        self._require_testable("epc_interest")
        chosen = changes.requested(self._bound, terms)
        table = interest_table(self._fit, self._fit.tester(), chosen, self._kind(kind))
        return readable(table, layouts.of_interest_table(table))

    def free_dependency(self: Results, *terms: TermOrList) -> Results:
        """Fit the model with `terms` freed, from what ``epc_P`` predicts and from fresh starts.

        These results are unchanged. The data, constraints on other terms, fit options and class
        labels carry over, and the log-likelihood never falls.
        """
        chosen = changes.unfree_terms(self._bound, _listed(terms))
        freed = changes.freed(self._bound, chosen)
        return _refitted(self, freed, guess_for_all(self._fit, chosen))

    def fix_dependency(self: Results, *terms: TermOrList, value: ArrayLike = 0) -> Results:
        """Fit the model with `terms` fixed at `value`: one number, or one for each parameter.

        At zero the terms leave the model. At any other value they stay in `params` with a standard
        error of 0, and their EPC is a change from that value.
        """
        chosen = self._bound.spec.vocabulary.terms(_listed(terms))
        return _refitted(self, changes.fixed(self._bound, chosen, value))

    def select_dependencies(
        self: Results,
        criterion: search.Criterion = "bic",
        *,
        terms: TermSpellings | None = None,
        min_epc: float = 0.0,
        kind: Kind | None = None,
        alpha: float = 0.01,
        max_steps: int = 100,
        n_jobs: int | None = 1,
    ) -> Results:
        """Search stepwise for dependencies. P-values in the chosen model are optimistic.

        At each step the four best additions by score test and the four weakest dependencies by
        Wald test are refitted, and the best is taken; if none helps, swaps are tried.

        Parameters
        ----------
        criterion : {"bic", "aic", "sabic", "caic", "pvalue"}
            "pvalue" adds and removes by tests at level `alpha`, and holds under any design.
        terms : str or list of terms, optional
            A family or a list, as for `epc_table`: what may be added or removed. By default they
            are all pairs, and any pairs by class that the model has.
        min_epc : float
            The smallest ``epc_P``, in size, that is worth freeing.
        kind : {"L", "GS", "OBS"}, optional
            The test that proposes additions; the default is that of `score_test`.
        alpha, max_steps, n_jobs

        Returns
        -------
        LatentClassResults
            The chosen fit, with the steps in its ``selection_path``.
        """
        self._require_testable("select_dependencies")
        kind = self._kind(kind)
        if one_of(criterion, "criterion", search.CRITERIA) != "pvalue" or kind != "GS":
            remedy = 'Use criterion="pvalue" with the GS test.'
            self._options.require_independent_rows(f"A search by {criterion} and {kind}", remedy)
        if not min_epc >= 0:
            raise ValueError(f"min_epc must be at least 0, not {min_epc!r}.")
        pool = search.pool_of(self._bound, terms)
        rules = search.TermSearch(
            pool, criterion, kind, min_epc, proportion(alpha, "alpha"), n_jobs
        )
        steps, finished = rules.path(self._fit, whole_number(max_steps, "max_steps", 0))
        if not finished:
            text = (
                f"The search was still improving after max_steps={max_steps} steps, so the chosen "
                "model may lack terms that it needs. Raise max_steps."
            )
            warn([Note(text, IterationLimitWarning)])
        chosen = steps[-1].fit
        warn(rules.passed_over_notes(chosen) + search.barred_notes(chosen, terms, kind, alpha))
        results = self._derived(chosen)
        warn(results._notes_on_rivals)
        path = search.path_table(rules, steps)
        results.selection_path = readable(path, selection_path(path))
        return results

    def dependence_table(self) -> pd.DataFrame:
        """Each dependence with its Wald test, and each pair's marginal log odds ratio by class.

        ``psi`` is NaN for a pair that is not in the model. ``log_or[0]`` and so on are marginal
        over all other items, so they can differ from psi, and from zero, where pairs overlap.
        """
        table = tables.dependence_table(self._fit, self.params, self.bse)
        return readable(table, layouts.of_dependence_table(table))

    def bivariate_residuals(self) -> pd.DataFrame:
        """Each pair's observed table against its expected one, among the rows that answered both.

        ``bvr`` is Pearson's statistic over its df; it is not chi-square distributed.
        ``log_odds_ratio`` and ``correlation`` are observed less expected. For polytomous items the
        first is the entry of the largest size, and the second scores the levels 0, 1, ...
        """
        return readable(tables.residual_table(self._fit), layouts.RESIDUALS)

    def plot_epc(
        self, kind: Kind | None = None, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot each pair's EPC as a signed heat map, on `ax` or a new figure; return the figure.

        It shows ``epc_P`` unless a `kind` is named. Pairs that are significant at `alpha` after
        Holm's adjustment are marked.
        """
        size = "P" if kind is None else kind
        kind, pairs = self._kind(kind), changes.family(self._bound, "pairs")
        table = self.epc_table(kinds=["L", kind], adjust="holm")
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
        """Plot a column of `bivariate_residuals` as a heat map; return the figure."""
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
        """Check local identification, before any fit.

        The rank of the information is computed at random parameter values, for the data's
        covariates and missing answers.

        Returns
        -------
        Identification
            With ``identified``, ``rank``, ``n_params``, ``parameters`` (those that are not
            identified) and ``n_more_pairs`` (how many pairwise dependencies can be added).
        """
        return Identification(self._bound, seed_of(rng))


def _refitted(results: Results, bound: BoundModel, guess: refitting.Guess | None = None) -> Results:
    """The results for `bound`, a variant of the model of `results`."""
    fit = refitting.refit(results._fit, bound, guess)
    warn(refitting.refit_notes(results._fit, fit))
    return results._derived(fit)


def _listed(terms: tuple[TermOrList, ...]) -> list[TermSpelling]:
    """The arguments `*terms`, any of which may be a list."""
    spellings = [
        spelling
        for term in terms
        for spelling in (term if isinstance(term, list | pd.Index) else [term])
    ]
    if not spellings:
        raise ValueError("Name at least one term, such as 'y1:y3'.")
    return spellings
