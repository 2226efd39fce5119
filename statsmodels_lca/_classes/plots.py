"""The pictures of the classes' profiles."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.arrays import Array
from .._reporting import plots
from .._specification.items import Item

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CROWDED = 25  # items; from here on the markers are smaller and the figure is wide
_GAP = 0.08  # between the classes' bars, as a share of one
_MOST_IN_LEGEND = 12  # levels
_HEADING_WIDTH = 22  # characters that fit above a class's bars
_FONT_SIZE, _INCHES_PER_CHARACTER = 7, 0.062  # of the levels written on bars
_PALETTE = "cividis"  # its lightness is in order, in print and with any colour vision


def _width(n_items: int) -> float:
    return float(np.clip(3 + 0.19 * n_items, 6.4, 16))


def two_panels(ax: "Axes | None", n_items: int) -> tuple["Axes", "Axes"]:
    """Axes one above the other, in the place of `ax` or in a new figure."""
    ax = plots.axes_or_new(ax, _width(n_items) + 1, 8)
    place = ax.get_subplotspec()
    if place is None:
        ax.set_axis_off()
        return ax.inset_axes((0, 0.6, 1, 0.4)), ax.inset_axes((0, 0, 1, 0.4))
    halves = place.subgridspec(2, 1)
    ax.set_subplotspec(halves[0])
    return ax, ax.figure.add_subplot(halves[1])


def plot_lines(
    figures: Array,
    labels: Sequence[str],
    classes: Sequence[str],
    alpha: float,
    ax: "Axes | None",
    scale: tuple[str, float, float] = ("Probability", 0, 1),
) -> "Figure":
    """A line for each class; `figures` (3, items, classes) are the estimates and their limits."""
    n, k = len(labels), len(classes)
    ax = plots.axes_or_new(ax, _width(n), 4.6)
    for t, name in enumerate(classes):
        x, colour = plots.dodged(n, t, k), plots.class_colour(t)
        ax.plot(x, figures[0, :, t], color=colour, lw=0.9, alpha=0.45)
        plots.draw_estimates(ax, x, figures[:, :, t], t, name, 6 if n < _CROWDED else 4)
    plots.label_ticks(ax.xaxis, labels, plots.size_in_inches(ax)[0])
    quantity, lowest, highest = scale
    margin, ylabel = 0.03 * (highest - lowest), f"{quantity}, {plots.interval_words(alpha)}"
    ax.set(xlim=(-0.6, n - 0.4), ylim=(lowest - margin, highest + margin), ylabel=ylabel)
    return plots.finish(ax)


def _shared_levels(items: Sequence[Item]) -> tuple[object, ...] | None:
    """The levels of the item with most, if the others have them in order, or lack just one."""
    most = max((item.levels for item in items), key=len)
    is_shared = all(tuple(x for x in most if x in item.levels) == item.levels for item in items)
    is_shared = is_shared and min(len(item.levels) for item in items) >= len(most) - 1
    return most if is_shared and len(most) <= _MOST_IN_LEGEND else None


def _write_levels(
    ax: "Axes", bars: tuple[Array, Array, Array], levels: list[object], shades: Array
) -> None:
    """Name each level on its own bar, as far as there is room. `bars`: rows, lefts and widths."""
    inches = plots.size_in_inches(ax)[0] / np.ptp(ax.get_xlim())
    for row, left, width, level, shade in zip(*bars, levels, shades, strict=True):
        room, text = int(width * inches / _INCHES_PER_CHARACTER), " ".join(str(level).split())
        if room >= min(len(text), 3):
            shown = plots.tick_text(text if len(text) <= room else text[: room - 1] + "…")
            colour = "white" if shade < 0.55 else "black"
            ax.text(
                left + width / 2, row, shown, ha="center", va="center", size=_FONT_SIZE, c=colour
            )


def _heading(label: str) -> str:
    """A class's name in lines that fit above its bars, and under it the size that ends `label`."""
    name, _, size = label.rpartition(" ")
    return plots.literal(f"{plots.wrapped(name, _HEADING_WIDTH)}\n{size}")


def plot_bars(
    probabilities: Array, items: Sequence[Item], classes: Sequence[str], ax: "Axes | None"
) -> "Figure":
    """A stacked bar for each item and class, from `probabilities` (levels, classes)."""
    k, shared = len(classes), _shared_levels(items)
    width, height = np.clip(1.6 + 1.9 * k, 6.4, 20), np.clip(1.5 + 0.24 * len(items), 3, 20)
    ax = plots.axes_or_new(ax, float(width), float(height))
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    palette = colormaps[_PALETTE]
    rows = np.repeat(np.arange(len(items)), [len(item.levels) for item in items])
    levels = [level for item in items for level in item.levels]
    scales = [shared or item.levels for item in items for _ in item.levels]
    shades = np.array([s.index(x) / (len(s) - 1) for s, x in zip(scales, levels, strict=True)])
    ax.set(xlim=(0, k + (k - 1) * _GAP), ylim=(len(items) - 0.5, -0.5))
    offsets = np.arange(k) * (1 + _GAP)
    for offset, widths in zip(offsets, probabilities.T, strict=True):
        lefts = offset + np.cumsum(widths) - widths - rows
        ax.barh(rows, widths, 0.78, lefts, color=palette(shades), edgecolor="white", lw=0.4)
        if shared is None:
            _write_levels(ax, (rows, lefts, widths), levels, shades)
    ax.set_xticks((offsets[:, None] + [0, 0.5, 1]).ravel(), ["0", ".5", "1"] * k, size=8)
    ax.set_xlabel("Probability")
    heads = ax.secondary_xaxis("top")
    heads.set_xticks(offsets + 0.5, list(map(_heading, classes)))
    heads.tick_params(length=0)
    labels = [item.label for item in items]
    plots.label_ticks(ax.yaxis, labels, plots.size_in_inches(ax)[1], upright=True)
    ax.tick_params(axis="y", length=0)
    for each in (ax, heads):
        each.spines[:].set_visible(False)
    if shared is not None:
        colours = palette(np.linspace(0, 1, len(shared)))
        texts = [plots.legend_label(plots.shortened(level)) for level in shared]
        handles = [Patch(color=c, label=text) for c, text in zip(colours, texts, strict=True)]
        plots.add_legend(ax, handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
    return ax.figure
