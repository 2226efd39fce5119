"""The flow between the classes, and the items' trajectories."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._reporting.plots import (
    add_legend,
    axes_or_new,
    class_colour,
    interval_words,
    label_ticks,
    legend_label,
    tick_text,
)
from .._specification.grouping import Grouping
from .trajectories import MEAN

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_WAVES = 30  # in a flow diagram
_MOST_PANELS, _ACROSS = 24, 3
_GAP, _BAR = 0.03, 0.06  # between the classes, and half the width of a wave's bar


def _bottoms(sizes: Array) -> Array:
    """Where each class's bar begins, with class 0 on top."""
    return np.cumsum(sizes[::-1] + _GAP)[::-1] - sizes - _GAP


def _draw_step(ax: "Axes", wave: int, flows: Array, before: Array, after: Array) -> None:
    """A band for each of the `flows` (from, to), between bars whose bottoms are given."""
    along = np.linspace(0, 1, 40)
    x, eased = wave + _BAR + along * (1 - 2 * _BAR), along**2 * (3 - 2 * along)
    leaves = before[:, None] + np.cumsum(flows[:, ::-1], axis=1)[:, ::-1] - flows
    arrives = after + np.cumsum(flows[::-1], axis=0)[::-1] - flows
    for (origin, t), flow in np.ndenumerate(flows):
        low = leaves[origin, t] + eased * (arrives[origin, t] - leaves[origin, t])
        ax.fill_between(x, low, low + flow, color=class_colour(origin), alpha=0.35, linewidth=0)


def plot_flows(
    grouping: Grouping, sizes: Array, flows: Array, names: Sequence[str], ax: "Axes | None"
) -> "Figure":
    """For the `sizes` (classes, waves) and the `flows` (from, to, steps)."""
    n_waves = sizes.shape[1]
    if n_waves > _MOST_WAVES:
        raise ValueError(
            f"A flow diagram shows at most {_MOST_WAVES} waves, and the model has {n_waves:,}. Use "
            "transition_table(), or plot predict() over time."
        )
    width = min(3 + 1.5 * n_waves, 12)
    ax, bottoms = axes_or_new(ax, width, 4.5), np.apply_along_axis(_bottoms, 0, sizes)
    for t, name in enumerate(names):
        label = legend_label(name)
        ax.bar(range(n_waves), sizes[t], 2 * _BAR, bottoms[t], color=class_colour(t), label=label)
    for wave in range(n_waves - 1):
        _draw_step(ax, wave, flows[:, :, wave], *bottoms.T[wave : wave + 2])
    label_ticks(ax.xaxis, grouping.waves, width)
    ax.set(xlabel=tick_text(grouping.time), ylabel="Share of the groups", yticks=[])
    ax.spines[["left", "top", "right"]].set_visible(False)
    add_legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax.figure


def _draw_item(ax: "Axes", table: pd.DataFrame, names: Sequence[str], grouping: Grouping) -> None:
    """The rows of one item and level in a `trajectory_table`."""
    times = table.index.unique("time")
    x = times if times.dtype.kind in "iufM" else np.arange(len(times))
    figures = table[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, len(names), -1)
    for t, name in enumerate(names):
        ax.plot(x, figures[0, t], color=class_colour(t), marker=".", label=legend_label(name))
        ax.fill_between(
            x, figures[1, t], figures[2, t], color=class_colour(t), alpha=0.2, linewidth=0
        )
    if x is not times:
        label_ticks(ax.xaxis, list(times), 3.5)
    item, level = table.index[0][:2]
    label = (
        f"Mean of {tick_text(item)}"
        if level == MEAN
        else f"P({tick_text(item)} = {tick_text(level)})"
    )
    ax.set(xlabel=tick_text(grouping.time), ylabel=label)
    ax.grid(alpha=0.3)


def plot_trajectories(
    table: pd.DataFrame, grouping: Grouping, names: Sequence[str], alpha: float, ax: "Axes | None"
) -> "Figure":
    """A panel for each item and level of a `trajectory_table`."""
    panels = [rows for _, rows in table.groupby(level=["item", "level"], sort=False)]
    most = _MOST_PANELS if ax is None else 1
    if len(panels) > most:
        raise ValueError(
            f"The trajectories need {len(panels)} panels, and there is room for {most}. Choose "
            "fewer with items=" + ", or leave out ax." * (ax is not None) + "." * (ax is None)
        )
    across = min(len(panels), _ACROSS)
    down = math.ceil(len(panels) / across)
    axes = [axes_or_new(ax, 2.5 + 3.5 * across, 1 + 3 * down)]
    figure = axes[0].figure
    if len(panels) > 1:
        axes.pop().remove()
        axes = [figure.add_subplot(down, across, place + 1) for place in range(len(panels))]
    for each, rows in zip(axes, panels, strict=True):
        _draw_item(each, rows, names, grouping)
    title = interval_words(alpha).strip(", ")
    add_legend(axes[across - 1], loc="center left", bbox_to_anchor=(1, 0.5), title=title)
    return figure
