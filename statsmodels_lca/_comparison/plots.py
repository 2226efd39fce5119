"""The picture of information criteria by number of classes."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._reporting.plots import COLOURS, MARKERS, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# One class is often so far off that it would flatten the rest. It is left off the scale if it lies
# this many times their range above them, and there are enough of them to show a curve.
_FAR_OFF = 3
_CURVE_POINTS = 3


def _heading(criterion: str) -> str:
    return criterion.upper().replace("_DESIGN", " (design)").replace("_", "-")


def plot_criteria(table: pd.DataFrame, ax: "Axes | None") -> "Figure":
    """Information criteria by number of classes; a fit that is not sound has hollow markers."""
    ax = axes_or_new(ax, 6.4, 4.2)
    sound = (table["converged"] & table["identified"]).to_numpy()
    names = [name for name in table if name.endswith("_design")] or ["bic", "aic", "sabic", "caic"]
    numbers = table.index.get_level_values(0)
    curves = {_heading(name): (name, np.ones(len(table), bool)) for name in names}
    if table.index.nlevels > 1:  # one criterion, for each number of classes of groups
        of_groups, names = (
            table.index.get_level_values(1),
            ["bic_design" if "bic_design" in table else "bic"],
        )
        curves = {
            f"{_heading(names[0])}, {n} group class{'es' * (n > 1)}": (names[0], of_groups == n)
            for n in of_groups
        }
    for (label, (name, rows)), colour, marker in zip(
        curves.items(), cycle(COLOURS), cycle(MARKERS)
    ):
        ax.plot(numbers[rows], table[name][rows], marker=marker, color=colour, lw=1, label=label)
        doubtful = rows & ~sound
        ax.plot(numbers[doubtful], table[name][doubtful], marker, color=colour, mfc="white")
    for k in numbers[table["recommended"]]:
        ax.axvline(k, color="0.5", ls=":", label="recommended", zorder=0)
    if len(table) > _CURVE_POINTS:
        criteria = table[names].to_numpy()
        low, high = np.nanmin(criteria), np.nanmax(criteria[1:])
        spread = high - low
        if table[names].iloc[0].min() > high + _FAR_OFF * spread:
            ax.set_ylim(low - spread / 10, high + spread / 2)
    ax.set_xticks(numbers.unique())
    ax.set_xlabel("Classes" + ("" if sound.all() else " (hollow: not converged or not identified)"))
    ax.set_ylabel("Information criterion (lower is better)")
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    ax.legend(frameon=False)
    return ax.figure
