"""The methods that describe the classes, assign rows to them and draw from them."""

from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np
import pandas as pd

from .._base.argument_types import Params, Seed, Table
from .._base.arrays import Array
from .._base.keywords import with_keyword_hints
from .._base.notes import one_of, proportion, seed_of, whole_number
from .._data.namespace import environment
from .._fit.bound_model import BoundModel
from .._fit.estimates import KEPT_ALPHA
from .._fit.intervals import METHODS, Method
from .._fit.public_core import ModelCore, Results, ResultsCore
from .._fit.relabelling import relabelled
from .._inference.goodness import assignment_counts
from .._reporting import layouts
from .._reporting.labels import profile_index
from .._reporting.plots import ClassNames
from .._reporting.printing import readable
from .._specification.class_names import Names, with_names
from . import profile, simulation
from .accuracy import accuracy_table
from .means import item_means
from .orders import Order, orders_of
from .pictures import plot_profiles
from .positives import PositiveClass, PositiveLevel
from .prediction import Prediction, predicted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Renamed = TypeVar("Renamed", bound="ClassMethods")


class ClassMethods(ResultsCore):
    """Class profiles, classification, and what follows from it."""

    @property
    def class_sizes(self) -> pd.Series:
        """The share of each class, averaged over any covariates."""
        sizes, _ = self._estimates.profile
        return profile.class_sizes(self._bound.spec, sizes)

    @property
    def item_probs(self) -> pd.DataFrame:
        """The probability of each (item, level) in each class.

        It is marginal over the other items, any random effect, and the class's covariates.
        """
        _, probabilities = self._estimates.profile
        return profile.item_probs(self._bound.spec, probabilities)

    @property
    def item_means(self) -> pd.DataFrame:
        """The mean in each class of every item that is not nominal.

        Their standard errors and intervals are in ``profile_table().loc["item mean"]``.
        """
        _, probabilities = self._estimates.profile
        return item_means(self._bound.spec, probabilities)

    def reorder_classes(self: Results, order: Order) -> Results:
        """The same fit with its classes numbered otherwise; nothing is fitted again.

        Names, terms and constraints follow their class. The new class 0 is the reference.

        Parameters
        ----------
        order : list, dict of lists by latent variable, or LatentClassResults
            The classes' names or old numbers in their new order: ``[2, 0, 1]`` makes class 2 the
            first. Or other results, whose order to match by the classes' profiles and sizes.
        """
        results = self._presenting(relabelled(self._fit, orders_of(self, order)))
        results.selection_path = self.selection_path
        return results

    def rename_classes(self: Renamed, names: Names) -> Renamed:
        """The same fit with names for its classes; nothing is fitted or computed again.

        Every table, summary, plot and third step of the new results uses the names, and they are
        saved. `params` and terms keep the numbers. An argument that takes a class takes either.

        Parameters
        ----------
        names : list or dict
            A name for each class in order, or for some by their number or present name:
            ``{1: "Ill"}``. With several latent variables, a dict of those by variable. A name is
            text, or a whole number that is no class's number. Its own number unnames a class.

        Notes
        -----
        Names follow their classes into results that are derived from these, as by
        `reorder_classes` or `free_dependency`. A fresh fit, as by ``model.fit()`` or
        `compare_classes`, has none, because its classes may come in another order.
        """
        results = self._under_names(with_names(self._bound.spec, names))
        for key, table in self._profile_tables.items():
            results._profile_tables[key] = table.set_axis(profile_index(results._bound.spec))
        return results

    def profile_table(self, alpha: float = 0.05, *, method: Method = "auto") -> pd.DataFrame:
        """Class sizes and item probabilities, with standard errors and intervals inside [0, 1].

        Parameters
        ----------
        alpha : float
        method : {"auto", "wald", "profile"}
            By default, intervals within three standard errors of 0 or 1 are the profile
            likelihood's, with a continuity correction of half an observation, and the others are
            Wald intervals of the logit. "profile" is the uncorrected profile likelihood for every
            probability and ordinal mean. "wald" is quick, and gives none on the boundary. Other
            means and standard deviations have Wald intervals, of the log if they must be positive.

        Returns
        -------
        DataFrame
            Indexed by (item, level, class), with the sizes under ``"class size"``, and any
            means and standard deviations under ``"item mean"`` and ``"item sd"``. An ordinal
            item's mean has an interval like a probability's, between the ends of its scale.
        """
        key = proportion(alpha, "alpha"), one_of(method, "method", METHODS)
        if key not in self._profile_tables:
            self._profile_tables[key] = profile.profile_table(self, *key)
        return readable(self._profile_tables[key].copy(), layouts.profiles(alpha))

    @cached_property
    def _profile_tables(self) -> dict[tuple[float, Method], pd.DataFrame]:
        return {}

    def _profile_limits(self) -> Array | None:
        if self._bound.stored_sample is None:
            return self._estimates.profile_limits
        return profile.limits_to_keep(self._bound.spec, self.profile_table(KEPT_ALPHA))

    def plot_profiles(
        self,
        alpha: float = 0.05,
        *,
        level: PositiveLevel | None = None,
        class_names: ClassNames | None = None,
        means: bool = True,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the item probabilities or means by class; return the figure.

        Binary items get a line for each class, with intervals. If any nominal item has more
        levels, each class gets stacked bars. The other items get lines for their means, in a panel
        of their own; numeric ones are standardized, unless their scales are alike.

        Parameters
        ----------
        alpha : float
        level : level, list, or dict of those by item, optional
            Draw lines for the probability of this level, or of any in the list. By default a binary
            item shows its second level, unless the first is a word such as "yes".
        class_names : list or dict of str, optional
            Labels for this plot alone, in place of those of `rename_classes`.
        means : bool
            If false, ordinal items are drawn as nominal ones are.
        ax : matplotlib Axes, optional
        """
        return plot_profiles(self, proportion(alpha, "alpha"), level, class_names, means, ax)

    def predict(
        self,
        data: Table | None = None,
        which: Prediction = "posterior",
        *,
        exog: Table | None = None,
    ) -> pd.DataFrame | pd.Series:
        """Each row's class probabilities or its likeliest class, on the data's own index.

        Parameters
        ----------
        data : DataFrame, optional
            New data; by default the rows of the fit. Rows that a fit would leave out are NaN.
            A row whose class is known has it for certain; new data need not have that column,
            and it is read only if `known_class` was its name.
        which : {"posterior", "class", "prior"}
            Given the answers and covariates; the likeliest class; or given the covariates alone.
            The likeliest of classes that have names is a categorical.
        exog : array_like, optional
            The membership design of the new rows, for a model made without a formula.
        """
        natural = self._bound.natural(self._estimates.params)
        return predicted(self._bound, natural, data, which, exog, environment(None))

    def classification_table(self, normalize: bool | Literal["assigned"] = False) -> pd.DataFrame:
        """Expected counts of the true class (rows) by the likeliest class (columns).

        The columns sum to the likeliest-class counts. With ``normalize=True`` each row sums to one.
        With ``"assigned"`` each column does, and holds the average posteriors of those assigned to
        it, or NaN if nobody is. ``attrs["error_rate"]`` is the share of respondents who are
        expected to be misclassified.
        """
        counts = self._fullest.assigned
        if counts is None:  # this says that the data are gone
            counts = assignment_counts(self._fit.point)
        return profile.classification_table(self._bound.spec, counts, normalize)

    def diagnostic_accuracy(
        self,
        positive_class: PositiveClass | None = None,
        positive_level: PositiveLevel | None = None,
        alpha: float = 0.05,
        *,
        method: Method = "auto",
    ) -> pd.DataFrame:
        """Prevalence, and each test's sensitivity, specificity and predictive values.

        All are marginal over dependencies and random effects. With up to 12 distinct covariate
        values, such as Hui and Walter's populations, each has its prevalence too.

        Parameters
        ----------
        positive_class : int, name, level or list, optional
            The diseased class. By default, the one of two in which tests are positive more often.
            With `known_class` a level is meant before a number, for which there is
            ``{"latent": 1}``; and a level such as 1, True or "positive" is the default.
        positive_level : level, list, or dict of those by item, optional
            By default an item's second level, unless the first is a word such as "positive".
        alpha, method
            As for `profile_table`.

        Returns
        -------
        DataFrame
            Indexed by (measure, test), with intervals and the class and level taken as positive.
        """
        settings = proportion(alpha, "alpha"), one_of(method, "method", METHODS)
        return accuracy_table(self._fit, positive_class, positive_level, *settings)

    @with_keyword_hints
    def simulate(
        self, nobs: int | None = None, rng: Seed = None, *, classes: bool = False
    ) -> pd.DataFrame:
        """Draw from the fitted model; see `LatentClassLL.simulate`."""
        return _simulated(self._bound, self._estimates.params, nobs, rng, classes)


class ModelClassMethods(ModelCore):
    """Draws and predictions at given parameter values."""

    @with_keyword_hints
    def simulate(
        self, params: Params, nobs: int | None = None, rng: Seed = None, *, classes: bool = False
    ) -> pd.DataFrame:
        """Draw complete answers from the model at `params`, in the data's own labels.

        Parameters
        ----------
        params : array_like, Series or dict
        nobs : int, optional
            The rows to draw, with covariates drawn from the data's. By default one for each
            respondent, with that respondent's covariates.
        rng : int, Generator or None
        classes : bool
            Add a column with each row's true class.
        """
        return _simulated(self._bound.unnamed(), params, nobs, rng, classes)

    def predict(
        self,
        params: Params,
        data: Table | None = None,
        which: Prediction = "posterior",
        *,
        exog: Table | None = None,
    ) -> pd.DataFrame | pd.Series:
        """As `LatentClassResults.predict`, at `params`."""
        bound = self._bound.unnamed()  # other `params` may have the classes in another order
        return predicted(bound, bound.natural(params), data, which, exog, environment(None))


def _simulated(
    bound: BoundModel, params: Params, nobs: int | None, rng: Seed, classes: bool
) -> pd.DataFrame:
    size = None if nobs is None else whole_number(nobs, "nobs")
    generator = np.random.default_rng(seed_of(rng))
    return simulation.simulate(bound, bound.natural(params), size, generator, classes)
