"""The picture of the classes' profiles."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from .._reporting.plots import COLOURS, MARKERS, axes_or_new, label_ticks, size_in_inches, tick_text


def plot_profiles(table: pd.DataFrame, classes: Sequence[str], alpha: float, ax: Any) -> Any:
    """Each class's item probabilities with intervals, from `profile_table`."""
    k = len(classes)
    values = table[["estimate", "lower", "upper"]].to_numpy().reshape(-1, k, 3)
    keys = [key[:2] for key in table.index[k::k]]
    n_levels = pd.Series([item for item, _ in keys], dtype=object).value_counts().to_dict()
    shown = [
        n
        for n, (item, _) in enumerate(keys)
        if n_levels[item] > 2 or (n and keys[n - 1][0] == item)
    ]
    binary = max(n_levels.values()) == 2
    ax = axes_or_new(ax, float(np.clip(3 + 0.19 * len(shown), 6.4, 16)), 4.6)
    # Lines join the binary items, or else the levels of one item.
    breaks = (
        []
        if binary
        else [p for p in range(1, len(shown)) if keys[shown[p]][0] != keys[shown[p - 1]][0]]
    )
    for t, name, colour, marker in zip(
        range(k), classes, cycle(COLOURS), cycle(MARKERS), strict=False
    ):
        estimate, lower, upper = values[1:][shown, t].T
        x = np.arange(len(shown)) + (t - (k - 1) / 2) * min(0.08, 0.5 / k)
        ax.plot(
            np.insert(x, breaks, np.nan),
            np.insert(estimate, breaks, np.nan),
            color=colour,
            lw=0.9,
            alpha=0.45,
        )
        ax.vlines(x, lower, upper, color=colour, lw=1.6)
        label = f"{tick_text(name)} ({values[0, t, 0]:.1%})"
        ax.plot(x, estimate, marker, color=colour, ms=6 if len(shown) < 25 else 4, label=label)
    for position in breaks:
        ax.axvline(position - 0.5, color="0.85", lw=0.8, zorder=0)
    label_ticks(ax.xaxis, [f"{keys[n][0]} = {keys[n][1]}" for n in shown], size_in_inches(ax)[0])
    ax.set(
        xlim=(-0.6, len(shown) - 0.4),
        ylim=(-0.03, 1.03),
        ylabel=f"Probability, with {1 - alpha:.0%} interval",
    )
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=min(k, 3 if len(shown) < 25 else 6),
        frameon=False,
    )
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    return ax.figure
