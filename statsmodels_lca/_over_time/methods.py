"""The public methods of a model with waves."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base.argument_types import Table
from .._base.notes import Note, proportion, warn, whole_number
from .._fit.over_time import OverTime, flows
from .._fit.public_core import ResultsCore
from .._likelihood.units import classes_of
from .._reporting import formats, layouts
from .._reporting.labels import class_index
from .._reporting.plots import ClassNames, named
from .._reporting.printing import Column, Layout, readable
from .._specification.grouping import Grouping
from . import paths, plots
from .trajectories import trajectory_table
from .transitions import transition_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GIVEN_LAGS = (
    "An item depends on a previous answer, which these curves hold at that item's overall mean. So "
    "they are not the classes' average answers, and are usually flatter. For the averages, draw a "
    "large sample with simulate(classes=True), and take its means by class and time."
)


class OverTimeMethods(ResultsCore):
    """The classes over time."""

    def _waves(self, what: str, with_moves: bool = False) -> tuple[Grouping, OverTime]:
        """The model's waves and its figures over them, which `what` needs."""
        grouping, figures = self._bound.spec.grouping, self._estimates.over_time
        if grouping is None or figures is None:
            raise ValueError(f"{what} needs a model over time. Give the model groups= and time=.")
        if with_moves and not self._bound.structure.layout.is_chain:
            raise ValueError(
                f"{what} needs transitions between two or more classes, and here every group keeps "
                "its class. See class_sizes and trajectory_table()."
            )
        return grouping, figures

    @property
    def n_groups(self) -> float | None:
        """The number of groups, such as people in a panel; None if the model has no ``groups``."""
        return self._estimates.n_groups

    @property
    def class_sizes_by_time(self) -> pd.DataFrame:
        """The share of each class (columns) at each wave (rows), in a model with ``time``.

        The shares are those that the model gives all the groups, including any that dropped out.
        """
        if not self._bound.spec.has_time:  # so that hasattr and editors' inspection work
            raise AttributeError("class_sizes_by_time needs a model with groups= and time=.")
        grouping, figures = self._waves("class_sizes_by_time")
        index = pd.Index(list(grouping.waves), name=grouping.time)
        return pd.DataFrame(figures["sizes"].T, index, class_index(self._bound.spec), copy=True)

    def transition_table(self, at: Table | None = None, alpha: float = 0.05) -> pd.DataFrame:
        r"""Tabulate the probability of each move between classes, with confidence intervals.

        Parameters
        ----------
        at : dict, Series or DataFrame, optional
            One value for each covariate of the transitions, such as ``{"age": 30}``. By default
            the probabilities are averaged over the sample's covariates.
        alpha : float, default 0.05
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            A row for each class of origin (``from``), destination (``to``) and ``step``. If the
            transitions do not depend on the time and there are several steps, the only step is
            ``"all"``. The columns are ``estimate``, ``std_err``, ``lower``, ``upper`` and ``note``.
            With classes of groups, each ``group_class`` has its own rows.

        Notes
        -----
        The moves from class :math:`s` follow a multinomial logit in the covariates :math:`x` of
        the wave that they lead to:

        .. math:: P(t \mid s, x) = \frac{\exp(x' b_{st})}{\sum_u \exp(x' b_{su})}

        In the average, each group counts by its probability of being in class :math:`s` before the
        step. An average within three standard errors of 0 or 1 gets its interval from the profile
        likelihood. All other intervals are Wald intervals of the logit.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> from statsmodels_lca import LatentClassLL
        >>> rng = np.random.default_rng(0)
        >>> ill = np.cumsum(rng.random((500, 4)) < 0.2, axis=1).ravel() % 2
        >>> long = pd.DataFrame(rng.random((2000, 3)) < 0.1 + 0.8 * ill[:, None]).add_prefix("y")
        >>> long["id"], long["wave"] = np.divmod(np.arange(2000), 4)
        >>> res = LatentClassLL.from_formula("y0 + y1 + y2", long, groups="id", time="wave").fit()
        >>> res.transition_table()["estimate"].round(1).tolist()
        [0.8, 0.2, 0.2, 0.8]
        """
        self._waves("transition_table", with_moves=True)
        fit = None if self._bound.stored_sample is None else self._fit
        table = transition_table(self._bound, self._estimates, fit, at, proportion(alpha, "alpha"))
        return readable(table, layouts.estimates("Transition probabilities", alpha))

    def plot_transitions(
        self, *, class_names: ClassNames | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the class sizes at each wave as bars, and the moves between them as bands.

        Parameters
        ----------
        class_names : list or dict, optional
            Labels for the classes, in order or by class. By default they have their own names.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. A band is as wide as the share of all groups that make that move.
        """
        grouping, figures = self._waves("plot_transitions", with_moves=True)
        if self._bound.stored_sample is None and len(figures["moves"]) == 1:
            moving = figures["sizes"][:, None, :-1] * figures["moves"][0]
        else:  # covariates and classes of groups make each step's average its own
            moving = flows(classes_of(self._fit.point))
        names = named(class_names, self._bound.spec)
        return plots.plot_flows(grouping, figures["sizes"], moving, names, ax)

    def path_table(self, n: int = 20) -> pd.DataFrame:
        """Tabulate the commonest sequences of classes over the waves.

        Parameters
        ----------
        n : int, default 20
            The most sequences to list.

        Returns
        -------
        DataFrame
            A row for each sequence, such as ``"0 > 0 > 1"``, with the commonest first.
            ``share`` is the sequence's probability in the model, averaged over the sample's
            covariates. ``std_err`` is its standard error, and ``expected`` its number of groups.

        See Also
        --------
        predict : With ``which="path"``, each group's own likeliest sequence.
        """
        grouping, _ = self._waves("path_table", with_moves=True)
        if len(grouping.waves) > paths.MOST_WAVES:
            raise ValueError(
                f"With {len(grouping.waves):,} waves no whole sequence is common; path_table takes "
                f"at most {paths.MOST_WAVES}. Use transition_table(), or predict(which='path')."
            )
        table = paths.path_table(self._fit, whole_number(n, "n"))
        columns = [Column("share"), Column("std_err"), Column("expected", formats.fixed(1))]
        remark = f"These sequences hold {table['share'].sum():.1%} of the groups."
        return readable(table, Layout(columns, "The commonest sequences of classes", [remark]))

    def trajectory_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate each item's expected answer by class and time, with confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            A row for each ``item``, ``level``, class and ``time``. A binary item has the
            probability of its second level, a nominal item that of each level, and any other item
            its mean. The columns are ``estimate``, ``std_err``, ``lower``, ``upper`` and ``note``.

        Notes
        -----
        With over 30 different times, the table has 30 that are spread over their range. Any other
        covariate that acts on an item keeps the values of the groups' first rows, and is averaged
        over each class's members. A previous answer is held at the item's mean, with a warning.
        """
        self._waves("trajectory_table")
        if self._bound.mixture.has_lag_effects:
            warn([Note(_GIVEN_LAGS, SpecificationWarning)])
        table = trajectory_table(self._fit, proportion(alpha, "alpha"))
        return readable(table, layouts.estimates("Expected answers over time", alpha))

    def plot_trajectories(
        self,
        alpha: float = 0.05,
        *,
        items: Sequence[Hashable] | None = None,
        class_names: ClassNames | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot each item's expected answer over time, with a line for each class.

        Parameters
        ----------
        alpha : float, default 0.05
            The bands have the level ``1 - alpha``.
        items : list, optional
            The items to draw. By default all are drawn.
        class_names : list or dict, optional
            Labels for the classes, in order or by class. By default they have their own names.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on, if there is only one panel. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each item and level of ``trajectory_table``.
        """
        spec, (grouping, _) = self._bound.spec, self._waves("plot_trajectories")
        table = pd.DataFrame(self.trajectory_table(alpha))
        if items is not None:
            listed = [items] if isinstance(items, str) else items
            labels = [spec.items[spec.vocabulary.item(each)].label for each in listed]
            table = table[table.index.isin(labels, level="item")]
        return plots.plot_trajectories(table, grouping, named(class_names, spec), alpha, ax)
