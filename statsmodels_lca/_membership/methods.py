"""The methods that fits, third steps and pooled results share."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Literal

import pandas as pd

from .._base.argument_types import Table
from .._base.notes import one_of, proportion, warn
from .._data.namespace import environment
from .._reporting import layouts
from .._reporting.plots import ClassNames, named
from .._reporting.printing import readable
from . import margins
from .logit import ClassLogit
from .margins import MarginalEffects
from .odds import odds_ratios, reference_class
from .plots import plot_membership
from .prediction import Prediction, margins_over, values_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MembershipMethods:
    """The covariates' effects on class membership. Intervals follow the results' covariance."""

    @property
    def _logits(self) -> list[ClassLogit]:
        """The logit of membership; one for each imputation."""
        raise NotImplementedError

    @property
    def _logits_on_one_scale(self) -> list[ClassLogit]:
        """The same, for figures that are per unit of a column of the design."""
        return self._logits

    def odds_ratios(self, reference: Hashable = 0, alpha: float = 0.05) -> pd.DataFrame:
        """Each covariate's odds ratio for each class against the class `reference`.

        A class is given by its number or name; with several latent variables, by a tuple of those.

        Returns
        -------
        DataFrame
            Indexed by (class, covariate): ``odds_ratio`` with ``lower`` and ``upper``, and its log
            ``coef`` with ``std_err`` and ``pvalue``.
        """
        logits = self._logits_on_one_scale
        base = reference_class(logits[0], reference)
        table = odds_ratios(logits, base, proportion(alpha, "alpha"))
        if unlike := [logit.covariates.names[c] for logit in logits for c in logit.unlike]:
            is_unlike = table.index.isin(unlike, level=-1)
            table.loc[is_unlike, table.columns.drop("note")] = float("nan")
            table.loc[is_unlike, "note"] = "means something else in each data set"
        return readable(table, layouts.odds_ratios(alpha, logits[0].classes.tolist()[base]))

    def get_margeff(
        self,
        at: Literal["overall", "mean", "median", "zero"] = "overall",
        method: Literal["dydx", "eyex", "dyex", "eydx"] = "dydx",
        atexog: Mapping[int | str, float] | None = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """The effect of each column of the design on each class's probability, as for `MNLogit`.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            The mean effect over the respondents, or the effect at one point. Weights count.
        method : {"dydx", "eyex", "dyex", "eydx"}
            Derivatives, elasticities or semi-elasticities.
        atexog : dict, optional
            Values at which to hold columns, by name or position.
        dummy : bool
            For a column of 0 and 1, the change from 0 to 1. A factor's level is set against its
            reference level.
        count : bool
            For a column of counts, half the change from one less to one more.

        Returns
        -------
        MarginalEffects
            With ``margeff``, ``margeff_se``, ``conf_int()``, ``summary_frame()`` and ``summary()``.
        """
        one_of(at, "at", margins.AT)
        if one_of(method, "method", list(margins.METHODS)).endswith("ex") and (dummy or count):
            raise ValueError(
                f"A difference has no elasticity: with dummy or count, not {method!r}."
            )
        if not isinstance(atexog, Mapping | None):
            raise ValueError(
                "atexog must be a dict of values, by the name or position of a column."
            )
        logits = self._logits_on_one_scale
        effects = MarginalEffects(
            logits, margins.MarginsRequest(at, method, atexog or {}, dummy, count)
        )
        warn(effects._notes)
        return effects

    def get_prediction(self, data: Table | None = None, *, exog: Table | None = None) -> Prediction:
        """The class probabilities given the covariates alone, with intervals.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates; by default those of the rows in use. For a model made without a formula,
            its membership design.
        exog : optional
            statsmodels' name for the same.

        Returns
        -------
        Prediction
            With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.
        """
        if data is not None and exog is not None:
            raise ValueError("Give the covariates once, as data or as exog.")
        return Prediction(self._logits, exog if data is None else data, environment(None))

    def plot_membership(
        self,
        covariate: Hashable,
        alpha: float = 0.05,
        *,
        class_names: ClassNames | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the class probabilities over the column `covariate`; return the figure.

        Each is the mean over the respondents, were they all given that value. A curve spans the
        middle 99% of the rows. `class_names` and `ax` are as for `plot_profiles`.
        """
        logits, alpha = self._logits, proportion(alpha, "alpha")
        shown, names = values_of(logits[0], covariate), named(class_names, logits[0].spec)
        found = margins_over(logits, covariate, shown[0], environment(None))
        return plot_membership(found, covariate, shown, names, alpha, ax)
