"""Pictures of labelled tables. Colour never carries meaning alone, and labels stay text."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

# Okabe and Ito's palette, for readers with any common colour vision deficiency.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vPX*"


def _axes(ax: Any, width: float, height: float) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need matplotlib: install it, or the package's extra `plot`."
        ) from None
    return plt.subplots(figsize=(width, height), layout="constrained")[1]


def _text(label: Any) -> str:
    text = " ".join(str(label).split())
    return (text if len(text) <= 36 else text[:35] + "…").replace("$", r"\$")


def _label_ticks(axis: Any, labels: Sequence[Any], inches: float, upright: bool = False) -> None:
    """Label every position, or as many as fit in `inches`."""
    step = int(np.ceil(len(labels) * 6.5 / (72 * inches)))
    size = float(np.clip(0.85 * 72 * inches * step / len(labels), 5.5, 10))
    texts = [_text(label) for label in labels[::step]]
    crowded = not upright and max(map(len, texts)) * len(texts) * size * 0.7 > 72 * inches
    axis.set_ticks(np.arange(len(labels))[::step], texts, fontsize=size, rotation=90 * crowded)


def _inches(ax: Any) -> tuple[float, float]:
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def profiles(table: pd.DataFrame, classes: Sequence[str], alpha: float, ax: Any) -> Any:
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
    ax = _axes(ax, float(np.clip(3 + 0.19 * len(shown), 6.4, 16)), 4.6)
    # Lines join the binary items, or else the levels of one item.
    breaks = (
        []
        if binary
        else [p for p in range(1, len(shown)) if keys[shown[p]][0] != keys[shown[p - 1]][0]]
    )
    for t, name, colour, marker in zip(
        range(k), classes, cycle(_COLOURS), cycle(_MARKERS), strict=False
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
        label = f"{_text(name)} ({values[0, t, 0]:.1%})"
        ax.plot(x, estimate, marker, color=colour, ms=6 if len(shown) < 25 else 4, label=label)
    for position in breaks:
        ax.axvline(position - 0.5, color="0.85", lw=0.8, zorder=0)
    _label_ticks(ax.xaxis, [f"{keys[n][0]} = {keys[n][1]}" for n in shown], _inches(ax)[0])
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


def heat_map(
    values: pd.DataFrame, marked: pd.DataFrame | None, label: str, caption: str, ax: Any
) -> Any:
    """Signed `values`, item by item. NaN is grey; `marked` cells get an asterisk or a dot."""
    n, grid = len(values), values.to_numpy()
    side = float(np.clip(2.5 + 0.14 * n, 4.8, 12))
    ax = _axes(ax, side + 1.2, side)
    limit = float(np.nanmax(np.abs(grid), initial=0)) or 1.0
    image = ax.imshow(grid, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    image.set_cmap(image.get_cmap().with_extremes(bad="0.75"))
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8)
    flags = np.zeros((n, n), bool) if marked is None else marked.to_numpy()
    inches = min(_inches(ax))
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
    _label_ticks(ax.xaxis, list(values.columns), inches)
    _label_ticks(ax.yaxis, list(values.index), inches, upright=True)
    ax.set_xlabel(caption, fontsize=9)
    return ax.figure


def class_comparison(table: pd.DataFrame, ax: Any) -> Any:
    """Information criteria by number of classes; a fit that is not sound has hollow markers."""
    ax = _axes(ax, 6.4, 4.2)
    sound = (table["converged"] & table["identified"]).to_numpy()
    names = [name for name in ("bic", "aic", "sabic", "caic") if table[name].notna().any()]
    for name, colour, marker in zip(names or ["llf"], _COLOURS, _MARKERS, strict=False):
        label = name.upper() if names else "Pseudo-log-likelihood"
        ax.plot(table.index, table[name], marker=marker, color=colour, lw=1, label=label)
        ax.plot(table.index[~sound], table[name][~sound], marker, color=colour, mfc="white")
    for k in table.index[table["recommended"]]:
        ax.axvline(k, color="0.5", ls=":", label="recommended", zorder=0)
    if names and len(table) > 3:  # one class is often so far off that it would flatten the rest
        low, high = np.nanmin(table[names].to_numpy()), np.nanmax(table[names].to_numpy()[1:])
        if table[names].iloc[0].min() > high + 3 * (high - low):
            ax.set_ylim(low - (high - low) / 10, high + (high - low) / 2)
    ax.set_xticks(table.index)
    ax.set_xlabel("Classes" + ("" if sound.all() else " (hollow: not converged or not identified)"))
    ax.set_ylabel("Information criterion (lower is better)" if names else "Pseudo-log-likelihood")
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    ax.legend(frameon=False)
    return ax.figure
