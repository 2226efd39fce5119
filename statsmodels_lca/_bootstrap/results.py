"""The result of resampling the estimates."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notes import proportion
from .._reporting import formats, layouts
from .._reporting.labels import ITEM_MEAN, ITEM_SD
from .._reporting.printing import Layout, readable
from .infinities import Side
from .latent_figures import Resampled

_REMARK = "The limits are the replicates' percentiles."
_HUGE = 1e300  # for infinity, between whose copies a quantile cannot interpolate


@dataclass(frozen=True, repr=False)
class Bootstrap:
    """The resampled estimates from ``bootstrap``, with their classes matched to the fit's."""

    params: pd.Series
    """The fit's own estimates."""
    replicates: pd.DataFrame
    """A row of parameters for each replicate that succeeded; large values stand for infinity."""
    bse: pd.Series
    """The bootstrap standard errors. A logit that is infinite in some replicate has NaN."""
    n_failed: int
    """The number of replicates that failed and were left out."""
    _profile: pd.Series = field(repr=False)
    _profiles: Array = field(repr=False)  # (replicates, entries of `_profile`)
    _sides: Array | int = field(default=Side.FINITE, repr=False)  # (replicates, params)
    _moves: Resampled | None = field(default=None, repr=False)
    _group_classes: Resampled | None = field(default=None, repr=False)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute percentile intervals for the parameters.

        A limit is infinite if the parameter is infinite in enough replicates.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The table has a row for each parameter. Column 0 holds the lower limit, and column 1 the
            upper limit.
        """
        values, sides = self.replicates.to_numpy(), self._sides
        values = np.select([sides == Side.BELOW, sides == Side.ABOVE], [-_HUGE, _HUGE], values)
        # A replicate with no value at all counts against both limits.
        lower = _percentiles(np.where(sides == Side.UNDEFINED, -_HUGE, values), alpha)[0]
        upper = _percentiles(np.where(sides == Side.UNDEFINED, _HUGE, values), alpha)[1]
        limits = np.column_stack([lower, upper])
        limits = np.where(np.abs(limits) > np.sqrt(_HUGE), np.copysign(np.inf, limits), limits)
        return pd.DataFrame(limits, self.params.index)

    def profile_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the class sizes, item probabilities and means with percentile intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The rows are those of ``LatentClassResults.profile_table``. The columns are the fit's
            ``estimate``, the bootstrap ``std_err``, and the limits ``lower`` and ``upper``.
        """
        table = _table(Resampled(self._profile, self._profiles), alpha)
        return readable(table, _layout(table, alpha))

    def transition_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the probability of each move between classes, with percentile intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The rows are those of ``LatentClassResults.transition_table``, and the columns those of
            ``profile_table``.
        """
        if self._moves is None:
            raise ValueError("transition_table needs a model with transitions between classes.")
        return _of_probabilities(self._moves, "Transition probabilities", alpha)

    def group_class_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the classes of groups, with percentile intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The rows are those of ``LatentClassResults.group_class_table``, and the columns those of
            ``profile_table``.
        """
        if self._group_classes is None:
            raise ValueError("group_class_table needs a model with group_classes of 2 or more.")
        return _of_probabilities(self._group_classes, "Classes of groups", alpha)

    def __repr__(self) -> str:
        table = pd.concat([self.params, self.bse, self.conf_int()], axis=1)
        table.columns = ["coef", "std err", "[0.025", "0.975]"]
        lines = [f"Bootstrap: {len(self.replicates)} replicates, and {self.n_failed} that failed"]
        lines.append(table.to_string(float_format="{:.4f}".format, max_rows=60))
        if self.bse.isna().any():
            lines.append("NaN: the logit is infinite in some replicate; see profile_table().")
        return "\n".join(lines)


def _table(figures: Resampled, alpha: float) -> pd.DataFrame:
    lower, upper = _percentiles(figures.replicates, alpha)
    errors = figures.replicates.std(axis=0, ddof=1)
    return figures.estimates.to_frame("estimate").assign(std_err=errors, lower=lower, upper=upper)


def _of_probabilities(figures: Resampled, title: str, alpha: float) -> pd.DataFrame:
    usual = layouts.estimates(title, alpha)
    columns = [column._replace(format=formats.fixed(3)) for column in usual.columns]
    return readable(_table(figures, alpha), replace(usual, columns=columns, remarks=[_REMARK]))


def _layout(table: pd.DataFrame, alpha: float) -> Layout:
    """That of a fit's profile, but a probability always has three decimals.

    On a boundary the replicates differ by rounding alone, and their error would set the decimals.
    """
    has_units = table.index.isin([ITEM_MEAN, ITEM_SD], level="item")
    decimals = {key: formats.decimals_for(e, 3) for key, e in table["std_err"][has_units].items()}

    def rounded(values: pd.Series) -> list[str]:
        return [formats.in_units(value, decimals.get(key, 3)) for key, value in values.items()]

    usual = layouts.profiles(alpha)
    columns = [column._replace(format=rounded) for column in usual.columns]
    return replace(usual, columns=columns, remarks=[_REMARK])


def _percentiles(replicates: Array, alpha: float) -> Array:
    """The lower and upper limits (2, k) of `replicates` (nrep, k)."""
    tail = proportion(alpha, "alpha") / 2
    return np.quantile(replicates, [tail, 1 - tail], axis=0)
