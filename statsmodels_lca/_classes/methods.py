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
from .._inference.goodness import assignment_counts
from .._reporting import layouts
from .._reporting.labels import profile_index
from .._reporting.plots import ClassNames
from .._reporting.printing import readable
from .._specification.class_names import Names, with_names
from . import profile, simulation
from .accuracy import accuracy_table
from .means import item_means
from .orders import Order, reordered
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
        """The item probabilities, with a row for each item and level and a column for each class.

        They are marginal over the other items, any random effect, and the class's covariates.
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
        """Put the classes in another order, without refitting.

        Names, terms and constraints follow their class. The new class 0 is the reference class.

        Parameters
        ----------
        order : list, dict or LatentClassResults
            List the classes' names or old numbers in the new order: ``[2, 0, 1]`` puts class 2
            first. With several latent variables, pass a dict of such lists. Classes of groups are
            reordered in the same way, as in ``{"group_class": [1, 0]}``. If you pass other results,
            the classes are matched to theirs by profile and size.

        Returns
        -------
        LatentClassResults
            The same fit with its classes renumbered.
        """
        results = self._presenting(reordered(self, order))
        results.selection_path = self.selection_path
        return results

    def rename_classes(self: Renamed, names: Names) -> Renamed:
        """Give the classes names, without refitting.

        The new results use the names in every table, summary, plot and third step, and save them.
        Parameters and terms keep the numbers. Arguments that take a class accept either.

        Parameters
        ----------
        names : list or dict
            Give a name for each class in order, or name some classes by their number or present
            name, as in ``{1: "Ill"}``. With several latent variables, pass a dict of those by
            variable. A name is text, or a whole number that is no class's number. To remove a name,
            give the class its own number.

        Returns
        -------
        LatentClassResults
            The same fit with named classes.

        Notes
        -----
        Names follow their classes into derived results, such as those of ``reorder_classes`` or
        ``free_dependency``. A fresh fit from ``model.fit()`` or ``compare_classes`` has no names,
        because its classes may come in another order.
        """
        results = self._under_names(with_names(self._bound.spec, names))
        for key, table in self._profile_tables.items():
            results._profile_tables[key] = table.set_axis(profile_index(results._bound.spec))
        return results

    def profile_table(self, alpha: float = 0.05, *, method: Method = "auto") -> pd.DataFrame:
        r"""Tabulate the class sizes, item probabilities and means, with confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.
        method : {"auto", "wald", "profile"}, default "auto"
            With "auto", a probability within three standard errors of 0 or 1 gets a profile
            likelihood interval, with a continuity correction of half an observation. The others get
            Wald intervals of the logit. "profile" uses the uncorrected profile likelihood for every
            probability and ordinal mean. "wald" is quick, but gives no interval on the boundary.

        Returns
        -------
        DataFrame
            The rows are indexed by item, level and class. The sizes are under ``"class size"``, and
            any means and standard deviations under ``"item mean"`` and ``"item sd"``. The columns
            are ``estimate``, ``std_err``, ``lower``, ``upper`` and ``note``.

        Notes
        -----
        For a probability :math:`p` with standard error :math:`s`, the Wald interval of the logit
        has the limits

        .. math::

           \operatorname{logit}^{-1}\left(\operatorname{logit} p \pm z \frac{s}{p (1 - p)}\right),

        where :math:`z` is the critical value. An ordinal item's mean is treated as a probability
        between the ends of its scale. Other means and standard deviations have Wald intervals,
        which are computed for the logarithm if the quantity must be positive.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> sizes = res.profile_table().loc["class size"]
        >>> sizes[["estimate", "lower", "upper"]].to_numpy().round(2).tolist()
        [[0.8, 0.78, 0.82], [0.2, 0.18, 0.22]]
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
        """Plot the item probabilities or means of each class.

        Binary items are drawn as a line for each class, with intervals. If any nominal item has
        more levels, each class gets stacked bars. The means of the other items are drawn as lines
        in a separate panel. Numeric items are standardized unless their scales are alike.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.
        level : level, list, or dict of those by item, optional
            The lines show the probability of this level, or of any level in the list. By default, a
            binary item shows its second level, unless the first is a word such as "yes".
        class_names : list or dict of str, optional
            These labels replace the names of the classes in this plot alone. A list has a label for
            each class, and a dict is keyed by a class's number or name.
        means : bool, default True
            If False, ordinal items are drawn as nominal items are.
        ax : matplotlib.axes.Axes, optional
            The plot is drawn on these axes. By default, a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        return plot_profiles(self, proportion(alpha, "alpha"), level, class_names, means, ax)

    def predict(
        self,
        data: Table | None = None,
        which: Prediction = "posterior",
        *,
        exog: Table | None = None,
    ) -> pd.DataFrame | pd.Series:
        r"""Compute each row's class probabilities or its likeliest class.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to classify. By default, they are the rows of the fit.
        which : str, default "posterior"
            "posterior" gives the class probabilities given the answers and covariates, "class" the
            likeliest class, and "prior" the probabilities given the covariates alone. With
            ``groups``, the posterior uses all of a group's rows, and "filtered" only those up to
            this wave. "path" gives the classes on each group's likeliest sequence. With
            ``group_classes``, "group_posterior" and "group_class" give every row the probabilities
            and the likeliest class of its group.
        exog : array_like, optional
            The membership design matrix of the new rows, for a model without a formula.

        Returns
        -------
        DataFrame or Series
            Probabilities come as a DataFrame with the data's index and a column for each class. The
            likeliest class comes as a Series, which is categorical if the classes have names. Rows
            that a fit would leave out are NaN.

        Notes
        -----
        The posterior probability of class :math:`t` is

        .. math::

           P(t \mid y, x) = \frac{P(t \mid x) P(y \mid t, x)}{\sum_u P(u \mid x) P(y \mid u, x)}.

        A row whose class is known has that class with certainty. New data need not have the column
        of known classes, and it is read only if ``known_class`` was given as its name.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> res.predict().iloc[3].round(2).tolist()
        [0.53, 0.47]
        >>> res.predict(data.head(4), which="class").tolist()
        [0, 0, 0, 0]
        """
        natural = self._bound.natural(self._estimates.params)
        return predicted(self._bound, natural, data, which, exog, environment(None))

    def classification_table(self, normalize: bool | Literal["assigned"] = False) -> pd.DataFrame:
        """Cross-tabulate the true class with the likeliest class.

        Parameters
        ----------
        normalize : bool or "assigned", default False
            By default, the cells are expected counts, and each column sums to the number assigned
            to that class. With True, each row sums to one. With "assigned", each column holds the
            average posterior probabilities of those assigned to it, or NaN if nobody is.

        Returns
        -------
        DataFrame
            The rows are the true classes, and the columns the likeliest classes.
            ``attrs["error_rate"]`` is the share of respondents expected to be misclassified.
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
        r"""Estimate the prevalence, and each test's sensitivity, specificity and predictive values.

        All are marginal over any dependencies and random effect. If the covariates have at most 12
        distinct values, as Hui and Walter's populations do, each also gets its own prevalence.

        Parameters
        ----------
        positive_class : int, name, level or list, optional
            The diseased class or classes. By default, it is the one of two classes in which the
            tests are positive more often. With ``known_class``, the default is a level such as 1,
            True or "positive", and your value is read as a level before it is read as a class
            number. Write ``{"latent": 1}`` to insist on the number.
        positive_level : level, list, or dict of those by item, optional
            The answer that counts as a positive result. By default, it is an item's second level,
            unless the first is a word such as "positive".
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.
        method : {"auto", "wald", "profile"}, default "auto"
            The kind of interval, as for ``profile_table``.

        Returns
        -------
        DataFrame
            The rows are indexed by measure ("prevalence", "sensitivity", "specificity", "ppv" and
            "npv") and test. The columns are ``estimate``, ``std_err``, ``lower``, ``upper``,
            ``positive_class``, ``positive_level`` and ``note``.

        Notes
        -----
        With :math:`D` for the positive class and :math:`+` for a positive result,

        .. math::

           \mathrm{sensitivity} = P(+ \mid D), \qquad \mathrm{specificity} = P(- \mid \bar D),

           \mathrm{PPV} = P(D \mid +), \qquad \mathrm{NPV} = P(\bar D \mid -).

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> res.diagnostic_accuracy().loc["sensitivity", "estimate"].round(2).tolist()
        [0.4, 0.71, 0.6, 0.49, 0.92]
        """
        if self._bound.spec.grouping is not None:
            raise ValueError(
                "diagnostic_accuracy needs independent rows, because the prevalence and the "
                "predictive values change over time and between groups. profile_table() has the "
                "class sizes, and each test's probability of a positive result in each class."
            )
        settings = proportion(alpha, "alpha"), one_of(method, "method", METHODS)
        return accuracy_table(self._fit, positive_class, positive_level, *settings)

    @with_keyword_hints
    def simulate(
        self, nobs: int | None = None, rng: Seed = None, *, classes: bool = False
    ) -> pd.DataFrame:
        """Draw a sample with complete answers from the fitted model.

        Parameters
        ----------
        nobs : int, optional
            The number of rows to draw, with covariates drawn from those of the data. By default,
            there is one row for each respondent, with that respondent's covariates. With
            ``groups``, it is the number of groups, and each has the waves of a real group.
        rng : int or numpy.random.Generator, optional
            The seed of the random draws. By default, each call gives other draws.
        classes : bool, default False
            If True, a further column for each latent variable holds each row's true class. With
            ``group_classes``, the column ``group_class`` holds that of its group.

        Returns
        -------
        DataFrame
            The sample has a row for each respondent, and the answers have the data's own labels.
        """
        return _simulated(self._bound, self._estimates.params, nobs, rng, classes)


class ModelClassMethods(ModelCore):
    """Draws and predictions at given parameter values."""

    @with_keyword_hints
    def simulate(
        self, params: Params, nobs: int | None = None, rng: Seed = None, *, classes: bool = False
    ) -> pd.DataFrame:
        """Draw a sample with complete answers from the model at given parameter values.

        Parameters
        ----------
        params : array_like, Series or dict
            The values of all parameters, in the order of ``exog_names`` or by name.
        nobs : int, optional
            The number of rows to draw, with covariates drawn from those of the data. By default,
            there is one row for each respondent, with that respondent's covariates. With
            ``groups``, it is the number of groups, and each has the waves of a real group.
        rng : int or numpy.random.Generator, optional
            The seed of the random draws. By default, each call gives other draws.
        classes : bool, default False
            If True, a further column for each latent variable holds each row's true class. With
            ``group_classes``, the column ``group_class`` holds that of its group.

        Returns
        -------
        DataFrame
            The sample has a row for each respondent, and the answers have the data's own labels.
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
        """Compute each row's class probabilities or likeliest class at given parameter values.

        Parameters
        ----------
        params : array_like, Series or dict
            The values of all parameters, in the order of ``exog_names`` or by name.
        data : DataFrame, optional
            The rows to classify. By default, they are the model's own rows.
        which : str, default "posterior"
            The quantity to compute, as for ``LatentClassResults.predict``.
        exog : array_like, optional
            The membership design matrix of the new rows, for a model without a formula.

        Returns
        -------
        DataFrame or Series
            The probabilities, with the data's index and a column for each class, or a Series of the
            likeliest classes.
        """
        bound = self._bound.unnamed()  # other `params` may have the classes in another order
        return predicted(bound, bound.natural(params), data, which, exog, environment(None))


def _simulated(
    bound: BoundModel, params: Params, nobs: int | None, rng: Seed, classes: bool
) -> pd.DataFrame:
    size = None if nobs is None else whole_number(nobs, "nobs")
    generator = np.random.default_rng(seed_of(rng))
    return simulation.simulate(bound, bound.natural(params), size, generator, classes)
