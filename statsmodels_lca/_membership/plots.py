"""The picture of class probabilities over a covariate."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._fit.intervals import wald_intervals
from .._inference.rubin import Combined
from .._reporting import plots
from .._specification.items import builtin_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINES = ("-", "--", "-.", ":")  # so that the classes differ in print too


def plot_membership(
    margins: Combined,
    label: Hashable,
    shown: tuple[pd.Series, bool],
    names: Sequence[str],
    alpha: float,
    ax: "Axes | None",
) -> "Figure":
    """A curve with its band for each class or, if the values `shown` are no range, markers."""
    (values, is_range), k = shown, len(names)
    columns = wald_intervals(margins.values, margins.errors, margins.critical(alpha))
    figures = np.array([columns[name] for name in ("estimate", "lower", "upper")]).reshape(3, -1, k)
    ax = plots.axes_or_new(ax, 6.4, 4.2)
    for t, name in enumerate(names):
        if is_range:
            x, colour = values.to_numpy(float), plots.class_colour(t)
            ax.fill_between(x, *figures[1:, :, t], color=colour, alpha=0.15, lw=0)
            line = _LINES[t % len(_LINES)]
            ax.plot(x, figures[0, :, t], line, color=colour, label=plots.legend_label(name))
        else:
            plots.draw_estimates(ax, plots.dodged(len(values), t, k), figures[:, :, t], t, name)
    if not is_range:
        plots.label_ticks(ax.xaxis, list(map(builtin_level, values)), plots.size_in_inches(ax)[0])
        ax.set_xlim(-0.6, len(values) - 0.4)
    ax.set(
        xlabel=plots.tick_text(label),
        ylabel=f"Class probability, {plots.interval_words(alpha)}",
        ylim=(-0.02, 1.02),
    )
    return plots.finish(ax)
