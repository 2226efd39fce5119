"""The public methods that refit a model with other dependencies."""

from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import IterationLimitWarning

from .._base.argument_types import Kind, TermSpelling, TermSpellings
from .._base.notes import Note, one_of, proportion, warn, whole_number
from .._fit import refitting
from .._fit.bound_model import BoundModel
from .._fit.public_core import Results, ResultsCore
from .._reporting.layouts import selection_path
from .._reporting.printing import readable
from . import changes, search
from .starts import guess_for_all

# Lists are invariant, so a list of strings must be named apart.
TermOrList: TypeAlias = TermSpelling | list[str] | list[TermSpelling] | pd.Index


class RefitMethods(ResultsCore):
    """Freeing and fixing terms, by name or by a search."""

    def free_dependency(self: Results, *terms: TermOrList) -> Results:
        """Refit the model with further terms freed.

        The refit starts from the values that ``epc_P`` predicts and from fresh starts, and its
        log-likelihood is never lower than the current one.

        Parameters
        ----------
        *terms : term or list of terms
            The terms to free, such as ``"y1:y3"`` or ``"y1:y3:latent"``.

        Returns
        -------
        LatentClassResults
            The new fit. It has the same data, fit options, class labels and constraints on other
            terms. The current results do not change.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> freed = res.free_dependency("y1:y3")
        >>> print(f"{freed.params['y1:y3']:.2f}")
        1.06
        """
        chosen = changes.unfree_terms(self._bound, _listed(terms))
        freed = changes.freed(self._bound, chosen)
        return _refitted(self, freed, guess_for_all(self._fit, chosen))

    def fix_dependency(self: Results, *terms: TermOrList, value: ArrayLike = 0) -> Results:
        """Refit the model with terms removed or fixed at a value.

        Parameters
        ----------
        *terms : term or list of terms
            The terms to fix, such as ``"y1:y3"``.
        value : float or array_like, default 0
            One value for all parameters of the terms, or one for each. At zero, the terms leave the
            model. At any other value, they stay in ``params`` with a standard error of 0, and their
            EPC is a change from that value.

        Returns
        -------
        LatentClassResults
            The new fit. The current results do not change.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> fixed = res.fix_dependency("y1:y3", value=1)
        >>> print(f"{fixed.params['y1:y3']:.2f} {fixed.bse['y1:y3']:.2f}")
        1.00 0.00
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
        """Choose local dependencies by a stepwise search.

        P-values and intervals in the chosen model are optimistic, because the same data chose its
        terms.

        Parameters
        ----------
        criterion : {"bic", "aic", "sabic", "caic", "pvalue"}, default "bic"
            The information criterion to minimize. With "pvalue", terms are added and removed by
            tests at the level `alpha`. Under survey weights or clusters, use "pvalue".
        terms : str or list of terms, optional
            The terms that may be added or removed, as a list or a family of ``epc_table``. By
            default, they are all pairs, and any pairs by class that the model has.
        min_epc : float, default 0.0
            A term is freed only if its ``epc_P`` is at least this large in absolute value.
        kind : {"L", "GS", "OBS"}, optional
            The kind of score test and EPC, as in ``epc_table``. The default is "L", or "GS" after a
            fit with a robust covariance, clusters or survey weights.
        alpha : float, default 0.01
            The significance level for adding and removing terms under ``criterion="pvalue"``.
            Under any criterion, it also decides which omitted terms the search warns about.
        max_steps : int, default 100
            The search stops after this many steps, and warns if it was still improving.
        n_jobs : int, default 1
            The number of parallel workers; -1 uses all processors. The result does not depend on
            it.

        Returns
        -------
        LatentClassResults
            The chosen fit. Its ``selection_path`` lists the steps.

        Notes
        -----
        Each step refits the four best additions by score test and the four weakest dependencies by
        Wald test, and takes the best change. If none helps, it tries to swap one term for another.
        Each step starts from the current estimates, so it can miss a better maximum elsewhere.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> chosen = res.select_dependencies("bic", terms=["y1:y2", "y1:y3"])
        >>> chosen.model.dependencies
        ['y1:y3']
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
            pool, criterion, kind, min_epc, proportion(alpha, "alpha"), n_jobs, terms is None
        )
        steps, chosen, finished = rules.path(self._fit, whole_number(max_steps, "max_steps", 0))
        if not finished:
            text = (
                f"The search was still improving after max_steps={max_steps} steps, so the chosen "
                "model may lack terms that it needs. Raise max_steps."
            )
            warn([Note(text, IterationLimitWarning)])
        warn(rules.passed_over_notes(chosen) + search.barred_notes(chosen, terms, kind, alpha))
        warn(search.moved_class_notes(self._fit, chosen))
        results = self._derived(chosen)
        warn(results._notes_on_rivals)
        path = search.path_table(rules, steps, self._bound.n_counted)
        results.selection_path = readable(path, selection_path(path))
        return results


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
