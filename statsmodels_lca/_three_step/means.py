"""An outcome's class means: their table, their tests and their picture; pooled if several."""

from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._base.argument_types import Level
from .._base.notes import proportion
from .._fit.intervals import NEAR, wald_intervals
from .._inference.rubin import combine, joint_test
from .._reporting import layouts, plots
from .._reporting.labels import multi_index
from .._reporting.printing import readable
from .._specification.terms import ClassLabel
from .step import ClassMeans, ThreeStep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _table(
    means: Sequence[ClassMeans], labels: Sequence[ClassLabel], df: float, alpha: float
) -> pd.DataFrame:
    first = means[0]
    values, variances = zip(
        *((each.values.ravel(), np.abs(np.diag(each.covariance))) for each in means), strict=True
    )
    pooled = combine(values, variances, df)
    keys = [(level, label) for level in first.levels for label in labels]
    index = multi_index(keys, ["outcome", "class"])
    if len(first.levels) == 1:
        lower, upper = pooled.limits(alpha)
        columns = {
            "estimate": pooled.values,
            "std_err": pooled.errors,
            "lower": lower,
            "upper": upper,
        }
        if scales := [each.scales for each in means if each.scales is not None]:
            columns["std_dev"] = np.mean(scales, axis=0)
        return pd.DataFrame(columns, index)
    columns = wald_intervals(pooled.values, pooled.errors, pooled.critical(alpha))
    # Near 0 or 1 the error is mostly the correction's, which is linear. A small count understates
    # its own variance, so the width for a count of zero is added, as a second error.
    of_no_count = 1 - (alpha / 2) ** (1 / np.tile(np.maximum(first.sizes, 1), len(first.levels)))
    width = np.hypot(pooled.critical(alpha) * pooled.errors, of_no_count)
    distance = np.minimum(pooled.values, 1 - pooled.values)
    is_near = distance <= NEAR * pooled.errors
    for name, limit in (("lower", pooled.values - width), ("upper", pooled.values + width)):
        columns[name] = np.where(is_near, np.clip(limit, 0, 1), columns[name])
    columns["note"][is_near & (distance > 0)] = "near the boundary: linear interval"
    return pd.DataFrame(columns, index)


def _comparisons(
    means: Sequence[ClassMeans], labels: Sequence[ClassLabel], df: float
) -> pd.DataFrame:
    n_levels, k = means[0].values.shape
    levels, classes = np.eye(n_levels)[min(1, n_levels - 1) :], np.eye(k)
    between = [("overall", classes[1:] - classes[0])]
    for s, t in combinations(range(k), 2):
        between.append((f"{labels[t]} - {labels[s]}", classes[[t]] - classes[s]))
    rows = []
    for name, of_classes in between:
        contrasts = np.kron(levels, of_classes)
        used = np.flatnonzero(contrasts.any(axis=0))
        contrasts = contrasts[:, used]
        values = [contrasts @ each.values.ravel()[used] for each in means]
        covariances = [
            contrasts @ each.covariance[np.ix_(used, used)] @ contrasts.T for each in means
        ]
        statistic, df_num, df_denom, pvalue = joint_test(values, covariances, df)
        pooled = combine(values, [np.abs(np.diag(each)) for each in covariances], df)
        is_single = len(contrasts) == 1 and name != "overall"
        is_f = len(means) > 1 or np.isfinite(df)
        row = {
            "difference": pooled.values[0] if is_single else np.nan,
            "std_err": pooled.errors[0] if is_single else np.nan,
            "statistic": statistic if is_f else statistic * df_num,
            "df": df_num,
            **({"df_denom": df_denom} if is_f else {}),
            "pvalue": pvalue,
            "note": "a mean has no estimate, or no variance" * bool(np.isnan(statistic)),
        }
        rows.append(row)
    return pd.DataFrame(rows, pd.Index([name for name, _ in between], name="classes"))


def _plot(
    table: pd.DataFrame, name: str, classes: list[str], alpha: float, ax: "Axes | None"
) -> "Figure":
    levels, k = list(table.index.unique("outcome")), len(classes)
    figures = table[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, len(levels), k)
    ax = plots.axes_or_new(ax, 6.4, 4.2)
    if len(levels) > 2:
        for n, level in enumerate(levels):
            x = plots.dodged(k, n, len(levels))
            plots.draw_estimates(ax, x, figures[:, n], n, plots.shortened(level))
        what = f"Probability of {name}"
    else:
        for t in range(k):
            plots.draw_estimates(ax, np.array([t]), figures[:, -1, [t]], t, None)
        what = (
            f"P({name} = {plots.shortened(levels[1])})" if len(levels) == 2 else f"Mean of {name}"
        )
    plots.label_classes(ax.xaxis, classes, plots.size_in_inches(ax)[0])
    ax.set(xlim=(-0.6, k - 0.4), ylabel=f"{plots.literal(what)}, {plots.interval_words(alpha)}")
    return plots.finish(ax)


class OutcomeMethods:
    """An outcome by class, from a third step or from several that are pooled."""

    @property
    def _steps(self) -> list[ThreeStep]:
        raise NotImplementedError

    @property
    def _df_complete(self) -> float:
        """The degrees of freedom of one step's t tests; infinite for z tests."""
        raise NotImplementedError

    @property
    def _means(self) -> list[ClassMeans]:
        means = [step.means for step in self._steps if step.means is not None]
        if not means:
            raise ValueError("Class means need an outcome: a formula such as 'income ~ latent'.")
        return means

    @property
    def _labels(self) -> Sequence[ClassLabel]:
        return self._steps[0].first_step.spec.latents[0].labels

    @property
    def _outcome(self) -> tuple[Hashable, list[Level], list[Hashable]]:
        """Its name, its levels, and the covariates that its means are adjusted for."""
        return self._means[0].name, self._means[0].levels, self._steps[0].covariates

    def class_means(self, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the outcome's mean, or the probability of each of its levels, in each class.

        Any other covariates are averaged over, with the same distribution in every class.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The rows are indexed by outcome (or its level) and class. The columns are ``estimate``,
            ``std_err``, ``lower`` and ``upper``, and for probabilities ``note``. Under "ml",
            ``std_dev`` is a numeric outcome's residual standard deviation.
        """
        table = _table(self._means, self._labels, self._df_complete, proportion(alpha, "alpha"))
        return readable(table, layouts.class_means(alpha, *self._outcome))

    def compare_means(self) -> pd.DataFrame:
        """Test whether the outcome differs between the classes, by Wald tests.

        The p-values are not adjusted for the number of comparisons.

        Returns
        -------
        DataFrame
            The first row is the overall test, and each further row compares two classes.
            ``difference`` and its ``std_err`` refer to the mean, or to the probability of a binary
            outcome's second level. The ``statistic`` is a chi-square on ``df`` degrees of freedom,
            or an F if there is a column ``df_denom``. The last columns are ``pvalue`` and ``note``.
        """
        table = _comparisons(self._means, self._labels, self._df_complete)
        return readable(table, layouts.mean_comparisons(*self._outcome))

    def plot_class_means(
        self,
        alpha: float = 0.05,
        *,
        class_names: plots.ClassNames | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the outcome in each class, as ``class_means`` estimates it.

        Parameters
        ----------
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
        table, name = self.class_means(alpha), plots.shortened(self._means[0].name)
        names = plots.named(class_names, self._steps[0].first_step.spec)
        return _plot(table, name, names, alpha, ax)
