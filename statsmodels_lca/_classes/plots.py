"""The picture of the classes' profiles."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._reporting.plots import COLOURS, MARKERS, axes_or_new, label_ticks, size_in_inches, tick_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CROWDED = 25  # levels shown; from here on the markers are smaller and the figure is wide


def plot_profiles(
    table: pd.DataFrame, classes: Sequence[str], alpha: float, ax: "Axes | None"
) -> "Figure":
    """Each class's item probabilities with intervals, from `profile_table`."""
    k = len(classes)
    values = table[["estimate", "lower", "upper"]].to_numpy().reshape(-1, k, 3)
    sizes, probabilities = values[0, :, 0], values[1:]  # (classes,) and (levels, classes, 3)
    keys = [key[:2] for key in table.index[k::k]]  # each (item, level)
    items = [item for item, _ in keys]
    n_levels = pd.Series(items, dtype=object).value_counts().to_dict()
    # A binary item's first level says nothing that its second does not.
    shown = [
        n for n, item in enumerate(items) if n_levels[item] > 2 or (n and items[n - 1] == item)
    ]
    # Lines join the binary items, or else the levels of one item.
    breaks = []
    if max(n_levels.values()) != 2:
        breaks = [p for p in range(1, len(shown)) if items[shown[p]] != items[shown[p - 1]]]

    ax = axes_or_new(ax, float(np.clip(3 + 0.19 * len(shown), 6.4, 16)), 4.6)
    dodge = min(0.08, 0.5 / k)  # between classes, so that their intervals do not overlap
    marker_size = 6 if len(shown) < _CROWDED else 4
    for t, (name, colour, marker) in enumerate(zip(classes, cycle(COLOURS), cycle(MARKERS))):
        estimate, lower, upper = probabilities[shown, t].T
        x = np.arange(len(shown)) + (t - (k - 1) / 2) * dodge
        line_x, line_y = np.insert(x, breaks, np.nan), np.insert(estimate, breaks, np.nan)
        ax.plot(line_x, line_y, color=colour, lw=0.9, alpha=0.45)
        ax.vlines(x, lower, upper, color=colour, lw=1.6)
        label = f"{tick_text(name)} ({sizes[t]:.1%})"
        ax.plot(x, estimate, marker, color=colour, ms=marker_size, label=label)
    for position in breaks:
        ax.axvline(position - 0.5, color="0.85", lw=0.8, zorder=0)
    label_ticks(ax.xaxis, [f"{keys[n][0]} = {keys[n][1]}" for n in shown], size_in_inches(ax)[0])
    ax.set(
        xlim=(-0.6, len(shown) - 0.4),
        ylim=(-0.03, 1.03),
        ylabel=f"Probability, with {100 - 100 * alpha:.12g}% interval",
    )
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=min(k, 3 if len(shown) < _CROWDED else 6),
        frameon=False,
    )
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    return ax.figure
