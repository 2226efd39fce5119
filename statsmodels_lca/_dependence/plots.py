"""Heat maps of item by item."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._reporting.plots import axes_or_new, label_ticks, literal, size_in_inches

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEGIBLE_CELL = 0.36  # inches; a smaller cell has no room for its number
_DARK_CELL = 0.6  # of the colour scale; beyond it white text reads better than black
_SMALL_VALUES = 0.1  # a map with nothing this large needs a third decimal


def heat_map(
    values: pd.DataFrame, marked: pd.DataFrame | None, label: str, caption: str, ax: "Axes | None"
) -> "Figure":
    """Signed `values`, item by item. NaN is grey; `marked` cells get an asterisk or a dot."""
    n_items, grid = len(values), values.to_numpy()
    side = float(np.clip(2.5 + 0.14 * n_items, 4.8, 12))
    ax = axes_or_new(ax, side + 1.2, side)
    limit = float(np.nanmax(np.abs(grid), initial=0)) or 1.0
    image = ax.imshow(grid, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    image.set_cmap(image.get_cmap().with_extremes(bad="0.75"))
    ax.figure.colorbar(image, ax=ax, label=literal(label), shrink=0.8)
    flags = np.zeros((n_items, n_items), bool) if marked is None else marked.to_numpy()
    inches = min(size_in_inches(ax))
    if inches / n_items > _LEGIBLE_CELL:
        decimals = 2 if limit >= _SMALL_VALUES else 3
        font_size = min(10, 20 * inches / n_items)
        for row, col in zip(*np.nonzero(~np.isnan(grid)), strict=True):
            colour = "white" if abs(grid[row, col]) > _DARK_CELL * limit else "black"
            text = f"{grid[row, col]:.{decimals}f}" + "*" * int(flags[row, col])
            ax.text(col, row, text, ha="center", va="center", color=colour, fontsize=font_size)
    elif flags.any():
        rows, cols = np.nonzero(flags)
        dot_area = (26 * inches / n_items) ** 2
        ax.scatter(cols, rows, dot_area, "black", edgecolors="white", linewidths=0.4)
    label_ticks(ax.xaxis, list(values.columns), inches)
    label_ticks(ax.yaxis, list(values.index), inches, upright=True)
    ax.set_xlabel(literal(caption), fontsize=9)
    return ax.figure
