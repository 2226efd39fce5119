"""The picture of the classes of groups."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.arrays import Array
from .._reporting.plots import add_legend, axes_or_new, class_colour, legend_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_group_classes(
    table: Array, names: Sequence[str], label: str, ax: "Axes | None"
) -> "Figure":
    """A stacked bar for each row of `table`, which has a size and then the classes' shares."""
    sizes, shares, places = table[:, 0], table[:, 1:], np.arange(len(table))
    ax = axes_or_new(ax, min(3.5 + 1.4 * len(table), 12), 4.2)
    bottoms = 1 - np.cumsum(shares, axis=1)  # class 0 is on top, as in the legend
    for t, name in enumerate(names):
        colour = class_colour(t)
        ax.bar(places, shares[:, t], 0.7, bottoms[:, t], color=colour, label=legend_label(name))
    ax.set_xticks(places, [f"{g}\n{size:.0%} of the groups" for g, size in enumerate(sizes)])
    ax.set(xlabel="Class of groups", ylabel=label, ylim=(0, 1))
    ax.spines[["top", "right"]].set_visible(False)
    add_legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax.figure
