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
from .._specification.group_classes import NAME
from . import margins
from .logit import ClassLogit
from .margins import MarginalEffects
from .odds import logits_of_groups, odds_of_classes, odds_of_moving, reference_class
from .plots import plot_membership
from .prediction import Prediction, margins_over, values_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _without_group_classes(logits: list[ClassLogit], what: str) -> list[ClassLogit]:
    """`logits`, if each gives the class probabilities by itself."""
    if logits[0].of_groups is not None:
        raise ValueError(
            f"{what} is not available with classes of groups, because a covariate's effect on a "
            "probability then depends on the class of the group. Use odds_ratios(), or "
            "predict(data, which='prior') for the probabilities at given covariates."
        )
    return logits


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

    def odds_ratios(
        self,
        reference: Hashable = 0,
        alpha: float = 0.05,
        *,
        of: Literal["classes", "transitions", "groups"] = "classes",
    ) -> pd.DataFrame:
        r"""Compute each covariate's odds ratio for each class against a reference class.

        Parameters
        ----------
        reference : int, str or tuple, default 0
            The number or name of the reference class. With several latent variables, give a tuple
            with a class of each.
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.
        of : {"classes", "transitions", "groups"}, default "classes"
            With "transitions", the odds are those of each move against staying, and the rows are
            indexed by ``from``, ``to`` and covariate. `reference` is then not used. With "groups",
            they are the odds of each class of groups, for the covariates of ``group_formula``.

        Returns
        -------
        DataFrame
            The rows are indexed by class and covariate. The columns are the ``odds_ratio`` with its
            limits ``lower`` and ``upper``, its logarithm ``coef`` with ``std_err`` and ``pvalue``,
            and a ``note``. With classes of groups, the odds of a class are those within a class of
            groups. If the slopes differ between those, each ``group_class`` has its own rows.

        Notes
        -----
        If :math:`\beta_{tj}` is the coefficient of covariate :math:`j` for class :math:`t`, the
        odds ratio against the reference class :math:`r` is

        .. math::

           \exp(\beta_{tj} - \beta_{rj}).

        Examples
        --------
        >>> from statsmodels.datasets import anes96
        >>> from statsmodels_lca import LatentClassLL
        >>> data = anes96.load_pandas().data
        >>> items = "I(selfLR > 4) + I(ClinLR < 4) + I(DoleLR > 4) + I(PID > 3) + vote"
        >>> res = LatentClassLL.from_formula(f"{items} ~ educ + income", data).fit()
        >>> res.odds_ratios()["odds_ratio"].round(2).tolist()
        [1.04, 1.07]
        """
        logits = self._logits_on_one_scale
        if one_of(of, "of", ("classes", "transitions", "groups")) == "transitions":
            table = odds_of_moving(logits, proportion(alpha, "alpha"))
            return readable(table, layouts.odds_ratios(alpha, "of moving against staying"))
        if of == "groups":
            logits = logits_of_groups(logits)
        base = reference_class(logits[0], reference)
        table = odds_of_classes(logits, base, proportion(alpha, "alpha"))
        against = f"against class {logits[0].classes.tolist()[base]}"
        if of == "groups":
            table, against = table.rename_axis([NAME, "covariate"]), f"against group class {base}"
        if unlike := [logit.covariates.names[c] for logit in logits for c in logit.unlike]:
            is_unlike = table.index.isin(unlike, level=-1)
            table.loc[is_unlike, table.columns.drop("note")] = float("nan")
            table.loc[is_unlike, "note"] = "means something else in each data set"
        return readable(table, layouts.odds_ratios(alpha, against))

    def get_margeff(
        self,
        at: Literal["overall", "mean", "median", "zero"] = "overall",
        method: Literal["dydx", "eyex", "dyex", "eydx"] = "dydx",
        atexog: Mapping[int | str, float] | None = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """Compute the covariates' marginal effects on the class probabilities.

        As for statsmodels' ``MNLogit``, each column of the design matrix has its own effect.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}, default "overall"
            "overall" averages the effect over the respondents, and the others evaluate it at that
            point. Means and medians use any weights.
        method : {"dydx", "eyex", "dyex", "eydx"}, default "dydx"
            "dydx" gives derivatives, "eyex" elasticities, and the other two semi-elasticities.
        atexog : dict, optional
            The values at which to hold columns of the design matrix, by name or position.
        dummy : bool, default False
            If True, the effect of a 0/1 column is the change from 0 to 1. A factor's level is
            compared with its reference level.
        count : bool, default False
            If True, the effect of a column of counts is half the change from one less to one more.

        Returns
        -------
        MarginalEffects
            The result has the attributes ``margeff`` and ``margeff_se``, and the methods
            ``conf_int``, ``summary_frame`` and ``summary``.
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
        logits = _without_group_classes(self._logits_on_one_scale, "get_margeff")
        effects = MarginalEffects(
            logits, margins.MarginsRequest(at, method, atexog or {}, dummy, count)
        )
        warn(effects._notes)
        return effects

    def get_prediction(self, data: Table | None = None, *, exog: Table | None = None) -> Prediction:
        """Predict the class probabilities from the covariates alone, with intervals.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates, which by default are those of the fitted rows. For a model without a
            formula, pass its membership design matrix. Pooled results have no default.
        exog : DataFrame or array, optional
            This is statsmodels' name for `data`. Give only one of the two.

        Returns
        -------
        Prediction
            The result has the attributes ``predicted`` and ``se``, and the methods ``conf_int`` and
            ``summary_frame``.
        """
        if data is not None and exog is not None:
            raise ValueError("Give the covariates once, as data or as exog.")
        logits = _without_group_classes(self._logits, "get_prediction")
        return Prediction(logits, exog if data is None else data, environment(None))

    def plot_membership(
        self,
        covariate: Hashable,
        alpha: float = 0.05,
        *,
        class_names: ClassNames | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the class probabilities against a covariate.

        Each point is the mean probability if all respondents had that value of the covariate. The
        curve of a continuous covariate spans the middle 99% of the rows.

        Parameters
        ----------
        covariate : str
            The name of a column of the data that predicts class membership.
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.
        class_names : list or dict of str, optional
            These labels replace the names of the classes in this plot alone. A list has a label for
            each class, and a dict is keyed by a class's number or name.
        ax : matplotlib.axes.Axes, optional
            The plot is drawn on these axes. By default, a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        logits = _without_group_classes(self._logits, "plot_membership")
        alpha = proportion(alpha, "alpha")
        shown, names = values_of(logits[0], covariate), named(class_names, logits[0].spec)
        found = margins_over(logits, covariate, shown[0], environment(None))
        return plot_membership(found, covariate, shown, names, alpha, ax)
