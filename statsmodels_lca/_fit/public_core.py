"""What the parts of the public model share, and the parts of its results."""

from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from .._base.argument_types import Kind
from .._base.arrays import Array
from .._base.notes import Note, one_of, warn
from .._score_tests.score import KINDS
from .._specification.grouping import counted_by_criteria
from .._specification.spec import Spec
from .bound_model import BoundModel
from .criteria import criteria, mean_entropy
from .estimates import Estimates, FitEstimates, StoredEstimates
from .fit import Fit, can_be_tested
from .options import Options
from .relabelling import Classes
from .renaming import renamed

Model = TypeVar("Model", bound="ModelCore")
FitResults = TypeVar("FitResults", bound="ResultsCore")
Results = TypeVar("Results", bound="ResultsCore")


class ModelCore(Generic[FitResults]):
    """A public model, whose fits are presented as `FitResults`."""

    _bound: BoundModel

    def _of(self: Model, bound: BoundModel) -> Model:
        """A model of this class for `bound`, with whatever a subclass has added to this one."""
        model = type(self).__new__(type(self))
        vars(model).update(self._added_attributes)
        model._bound = bound
        return model

    @property
    def _added_attributes(self) -> dict[str, object]:
        """The attributes that a subclass or the user has set."""
        return {name: value for name, value in vars(self).items() if name not in ("_bound", "data")}

    def _results_of(self, fit: Fit) -> FitResults:
        """The results of a fit of this model, or of a variant of it."""
        raise NotImplementedError

    def _options(self, **fit_kwds: Any) -> Options:
        """The options that `fit` would make of these keywords."""
        raise NotImplementedError


class ResultsCore:
    """A model with its fit. Loaded results have only estimates, and rebuild the fit from them."""

    selection_path: pd.DataFrame | None = None
    """The steps of ``select_dependencies``, or None if these results did not come from it.

    The DataFrame has a row for each step, with its ``action``, ``term``, ``epc`` and ``pvalue``,
    and the resulting ``llf``, ``n_params`` and ``bic``.
    """
    use_t: bool | None
    model: ModelCore

    def __init__(self, model: ModelCore, fit: Fit) -> None:
        self._adopt(model, fit.options, FitEstimates(fit), fit)

    def _adopt(
        self, model: ModelCore, options: Options, estimates: Estimates, fit: Fit | None = None
    ) -> None:
        """Become the results of `model`, with nothing left of what these were before."""
        vars(self).clear()
        self.model, self._options, self._estimates, self._known_fit = model, options, estimates, fit

    @property
    def _bound(self) -> BoundModel:
        return self.model._bound

    @cached_property
    def _fit(self) -> Fit:
        estimates, bound = self._estimates, self._bound
        return self._known_fit or Fit(
            bound,
            self._options,
            bound.natural(estimates.params),
            estimates.converged,
            estimates.starts,
        )

    @cached_property
    def _fullest(self) -> Estimates:
        """The estimates with what an older file lacks, if its data are there to give it."""
        estimates = self._estimates
        is_old = isinstance(estimates, StoredEstimates) and estimates.assigned is None
        has_data = self._bound.stored_sample is not None
        return FitEstimates(self._fit) if is_old and has_data else estimates

    def _criteria(self, by_design: bool = False) -> dict[str, float]:
        """The information criteria, as they are or corrected for the design effect."""
        estimates, n_classes = self._estimates, len(self._bound.spec.classes)
        effect = 1.0
        if by_design and not self._options.independent_rows:
            effect = self._fullest.design_effect or np.nan
        n_counted = counted_by_criteria(estimates.nobs, estimates.n_groups)
        n_classified = estimates.nobs
        if self._bound.spec.groups_keep_class and estimates.n_groups:
            n_classified = estimates.n_groups
        entropy = n_classified * mean_entropy(estimates.entropy, n_classes)
        return criteria(estimates.llf, self._bound.space.n_free, n_counted, entropy, effect)

    @property
    def _classes(self) -> Classes:
        return Classes.of(self._bound, self._estimates.profile, self._estimates.params)

    def _profile_limits(self) -> Array | None:
        """The limits (2, the profile's entries) that are kept when the data are removed."""
        raise NotImplementedError

    @cached_property
    def _notes_on_rivals(self) -> list[Note]:
        """On terms that others could replace. Removing the data stores them with the others."""
        raise NotImplementedError

    def _kind(self, kind: Kind | None) -> Kind:
        """`kind`, checked; by default the test that suits the fit's covariance."""
        if kind is None:
            return "GS" if self._options.robust else "L"
        return one_of(kind, "kind", KINDS)

    def _require_testable(self, what: str) -> None:
        self._options.require_one_step(what)
        if not can_be_tested(self._fit):
            raise ValueError(f"{what} needs a fit that converged and is identified; see summary().")

    def _warned(self: Results) -> Results:
        """These results, once their doubts have been raised as warnings."""
        warn(self._estimates.notes)
        return self

    def _derived(self: Results, fit: Fit) -> Results:
        """The results of `fit`, a refit of a variant of this model."""
        return self._presenting(fit)._warned()

    def _presenting(self: Results, fit: Fit) -> Results:
        results = type(self)(self.model._of(fit.bound), fit)
        results.use_t = self.use_t
        return results

    def _under_names(self: Results, spec: Spec) -> Results:
        """These results for `spec`, which differs from their own in the classes' names alone."""
        bound = self._bound.variant(spec)
        estimates, fit = renamed(self._estimates, self._bound.spec, bound)
        results = type(self).__new__(type(self))
        results._adopt(self.model._of(bound), self._options, estimates, fit)
        results.selection_path, results.use_t = self.selection_path, self.use_t
        if "_notes_on_rivals" in vars(self):
            results._notes_on_rivals = self._notes_on_rivals
        return results

    @property
    def converged(self) -> bool:
        """Whether the fit reached a maximum."""
        return self._estimates.converged

    @property
    def starts(self) -> pd.DataFrame:
        """A DataFrame with a row for each start, which shows how it ended.

        ``llf`` is the log-likelihood at which the start stopped, ``iterations`` counts its steps,
        and ``best`` says whether it reached the best maximum. ``status`` is one of these:

        - "converged", "iteration limit" or "failed".
        - "stopped early": it trailed too far to catch up.
        - "merged": it met another start on a sample of the data, and shares that one's result.
        - "improved by moves": the search went on from it to a better maximum.
        - "other class labels": it fits another model than the one that you specified.
        """
        columns = {
            name: np.array(column)
            for name, column in self._estimates.starts.items()
            if name != "search"
        }
        return pd.DataFrame(columns).rename_axis("start")

    @cached_property
    def _names(self) -> pd.Index:
        return pd.Index(self._bound.spec.names)

    @property
    def params(self) -> pd.Series:
        """The estimates, in the order membership, intercepts, class differences, dependencies."""
        return pd.Series(self._estimates.params, self._names, copy=True)
