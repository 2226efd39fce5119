"""The public methods on the groups of a model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._base.argument_types import Seed
from .._base.keywords import with_keyword_hints
from .._base.notes import proportion, seed_of, whole_number
from .._fit.estimates import snapped
from .._fit.group_classes import OfGroupClasses
from .._fit.public_core import ResultsCore
from .._reporting import formats, layouts
from .._reporting.group_classes import group_class_index
from .._reporting.plots import ClassNames, named
from .._reporting.printing import Column, Layout, readable
from .._score_tests.within_groups import within_group_tests
from . import plots, tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NO_TEST = "the model fits this already, or no group has two answers"
_WITHIN_GROUPS = Layout(
    [
        Column("sd", formats.each_scaled(2)),
        Column("z", formats.fixed(1)),
        Column("pvalue", formats.pvalues),
    ],
    "Tests of resemblance within groups",
    [
        "A small p-value means that a group's answers to that item are more alike than the model "
        "says. sd is roughly the standard deviation of an intercept that would differ between the "
        "groups: in log odds, in a count's log mean, or in a continuous item's units."
    ],
)


class GroupMethods(ResultsCore):
    """The classes of groups, and the test of what else a group's rows share."""

    def _of_group_classes(self, what: str, error: type[Exception] = ValueError) -> OfGroupClasses:
        """Their figures, which `what` needs."""
        if self._bound.spec.n_group_classes == 1 or self._estimates.group_classes is None:
            raise error(f"{what} needs a model with groups= and group_classes of 2 or more.")
        return self._estimates.group_classes

    # A property that does not apply raises an AttributeError, so that hasattr and editors work.

    @property
    def group_class_sizes(self) -> pd.Series:
        """The share of the groups that is in each class of groups."""
        sizes = self._of_group_classes("group_class_sizes", AttributeError)["table"][:, 0]
        return pd.Series(snapped(sizes), group_class_index(self._bound.spec), name="size")

    @property
    def group_entropy(self) -> float:
        """The relative entropy of the classes of groups: 1 if every group's class is certain."""
        return self._of_group_classes("group_entropy", AttributeError)["entropy"]

    @property
    def group_posteriors(self) -> pd.DataFrame:
        """The probability of each class of groups (columns) for each group, given its answers."""
        self._of_group_classes("group_posteriors", AttributeError)
        return tables.group_posteriors(self._fit)

    def group_class_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate each class of groups: its size, and the share of each class within it.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            Each ``group_class`` has a row for its ``size``, which is its share of the groups, and
            one for each class, such as ``P(class 0)``. With ``time``, those are the classes at the
            first wave. The columns are ``estimate``, ``std_err``, ``lower``, ``upper`` and
            ``note``.

        Notes
        -----
        The figures are averaged over the sample's covariates. One that is within three standard
        errors of 0 or 1 gets its interval from the profile likelihood.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> from statsmodels_lca import LatentClassLL
        >>> rng = np.random.default_rng(0)
        >>> school = np.repeat(np.arange(100), 30)
        >>> smokes = rng.random(3000) < np.where(school < 70, 0.1, 0.6)
        >>> pupils = pd.DataFrame(rng.random((3000, 3)) < 0.1 + 0.8 * smokes[:, None])
        >>> res = LatentClassLL(pupils, groups=school, group_classes=2).fit()
        >>> res.group_class_table()["estimate"].round(1).tolist()
        [0.7, 0.9, 0.1, 0.3, 0.4, 0.6]
        """
        self._of_group_classes("group_class_table")
        spec, fit = self._bound.spec, None if self._bound.stored_sample is None else self._fit
        table = tables.group_class_table(spec, self._estimates, fit, proportion(alpha, "alpha"))
        return readable(table, layouts.group_classes(alpha, spec.is_chain))

    def plot_group_classes(
        self, *, class_names: ClassNames | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the share of each class within each class of groups, as stacked bars.

        Parameters
        ----------
        class_names : list or dict, optional
            Labels for the classes, in order or by class. By default they have their own names.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which shows the estimates of ``group_class_table``.
        """
        table, spec = self._of_group_classes("plot_group_classes")["table"], self._bound.spec
        label = "Share of each class" + " at the first wave" * spec.is_chain
        return plots.plot_group_classes(table, named(class_names, spec), label, ax)

    @with_keyword_hints
    def within_group_test(self, *, n_draws: int | None = None, rng: Seed = 0) -> pd.DataFrame:
        r"""Test for each item whether a group's answers are more alike than the model says.

        It is the one-sided score test of a random intercept for that item, which needs no refit. It
        applies to any model with ``groups``.

        Parameters
        ----------
        n_draws : int, optional
            The number of groups that are simulated for the variance of the score. By default it is
            from 1,000 for large groups to 10,000 for small ones. It is at least ten for each
            parameter of the model.
        rng : int, numpy.random.Generator or None, default 0
            The seed of those draws.

        Returns
        -------
        DataFrame
            A row for each item, with the standardized score ``z``, its ``pvalue`` and a ``note``.
            ``sd`` is a first-order estimate of the intercept's standard deviation, or 0 if ``z`` is
            negative. It is in log odds, for a count in the log of its mean, and for a continuous
            item in the item's own units.

        Notes
        -----
        With :math:`e_r` the item's residual in the class of row :math:`r`, the score is

        .. math:: U = \sum_{\text{groups}} \sum_{r < s} E[e_r e_s \mid \text{the group's answers}].

        The p-value allows for the skewness of :math:`U`, and for its bias where the groups are few.

        References
        ----------
        Nagelkerke, Oberski and Vermunt (2016) ask the same question with their BVR-group, whose
        p-value needs a bootstrap.
        """
        spec = self._bound.spec
        if spec.grouping is None:
            raise ValueError(
                "within_group_test needs a model with groups. To test an ordinary model, give it "
                "groups= and group_classes=1, which changes no estimate."
            )
        if not self._options.independent_rows:
            raise ValueError(
                "within_group_test assumes a simple random sample of groups, so it does not hold "
                "for a survey-weighted or clustered fit. Fit the model without the design for it."
            )
        self._require_testable("within_group_test")
        size = None if n_draws is None else whole_number(n_draws, "n_draws")
        found = within_group_tests(self._fit.curvature, size, seed_of(rng))
        columns = {
            "sd": np.sqrt(np.maximum(found.variance, 0)) * tables.intercept_units(self._fit),
            "z": found.z,
            "pvalue": found.pvalue,
            "note": np.where(np.isnan(found.z), _NO_TEST, "").astype(object),
        }
        table = pd.DataFrame(columns, pd.Index([item.label for item in spec.items], name="item"))
        table.attrs["n_draws"] = found.n_draws
        return readable(table, _WITHIN_GROUPS)
