"""Heat maps of item by item."""

from typing import Any

import numpy as np
import pandas as pd

from .._reporting.plots import axes_or_new, label_ticks, size_in_inches


def heat_map(
    values: pd.DataFrame, marked: pd.DataFrame | None, label: str, caption: str, ax: Any
) -> Any:
    """Signed `values`, item by item. NaN is grey; `marked` cells get an asterisk or a dot."""
    n, grid = len(values), values.to_numpy()
    side = float(np.clip(2.5 + 0.14 * n, 4.8, 12))
    ax = axes_or_new(ax, side + 1.2, side)
    limit = float(np.nanmax(np.abs(grid), initial=0)) or 1.0
    image = ax.imshow(grid, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    image.set_cmap(image.get_cmap().with_extremes(bad="0.75"))
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8)
    flags = np.zeros((n, n), bool) if marked is None else marked.to_numpy()
    inches = min(size_in_inches(ax))
    if inches / n > 0.36:
        for row, col in zip(*np.nonzero(~np.isnan(grid)), strict=True):
            colour = "white" if abs(grid[row, col]) > 0.6 * limit else "black"
            text = f"{grid[row, col]:.{2 if limit >= 0.1 else 3}f}" + "*" * int(flags[row, col])
            ax.text(
                col,
                row,
                text,
                ha="center",
                va="center",
                color=colour,
                fontsize=min(10, 20 * inches / n),
            )
    elif flags.any():
        rows, cols = np.nonzero(flags)
        ax.scatter(cols, rows, (26 * inches / n) ** 2, "black", edgecolors="white", linewidths=0.4)
    label_ticks(ax.xaxis, list(values.columns), inches)
    label_ticks(ax.yaxis, list(values.index), inches, upright=True)
    ax.set_xlabel(caption, fontsize=9)
    return ax.figure
