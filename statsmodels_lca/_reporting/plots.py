"""What the plots share. Colour never carries meaning alone, and labels stay text."""

import math
import textwrap
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._base.arrays import Array
from .._specification.spec import Spec
from .labels import class_index, class_titles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

ClassNames: TypeAlias = Sequence[str] | Mapping[Any, str]

# Okabe and Ito's palette, for readers with any common colour vision deficiency.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX*"

_LONGEST_TICK = 36  # characters; longer labels would squeeze the plot itself
_POINTS_PER_INCH = 72
_TICK_SPACING = 6.5  # points: the least in which a label of the smallest font stays legible
_FONT_SIZES = (5.5, 10)  # points: the smallest and the largest
_FONT_TO_SPACING = 0.85  # leaves a gap between neighbouring labels
_LEGEND_KEY, _LEGEND_CHARACTER = 0.6, 0.08  # inches
_CHARACTER_WIDTH = 0.7  # of the font size, at a generous guess
_UNHIDE = "\N{ZERO WIDTH SPACE}"  # matplotlib hides a label that begins with an underscore


def axes_or_new(ax: "Axes | None", width: float, height: float) -> "Axes":
    """`ax`, or else the axes of a new figure of this size in inches."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need matplotlib: install it, or the package's extra `plot`."
        ) from None
    return plt.subplots(figsize=(width, height), layout="constrained")[1]


def size_in_inches(ax: "Axes") -> tuple[float, float]:
    """The width and height of `ax`."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def shortened(label: Hashable) -> str:
    """`label` on one short line."""
    text = " ".join(str(label).split())
    return text if len(text) <= _LONGEST_TICK else text[: _LONGEST_TICK - 1] + "…"


def literal(text: str) -> str:
    """`text` as matplotlib must get it, to read no mathematics in it.

    Call this only where text is handed to matplotlib, so that nothing is escaped twice.
    """
    return text.replace("$", r"\$")


def tick_text(label: Hashable) -> str:
    """`label`, `shortened` and `literal`."""
    return literal(shortened(label))


def class_colour(number: int) -> str:
    """That of a class, which is the same in every plot."""
    return COLOURS[number % len(COLOURS)]


def legend_label(text: str) -> str:
    """`text` as the label of an artist, for `add_legend`."""
    return _UNHIDE * text.startswith("_") + literal(text)


def add_legend(ax: "Axes", **settings: Any) -> None:
    """A legend, with each `legend_label` as the user wrote it."""
    for text in ax.legend(frameon=False, **settings).get_texts():
        text.set_text(text.get_text().removeprefix(_UNHIDE))


def label_ticks(
    axis: "Axis", labels: Sequence[Hashable], inches: float, upright: bool = False
) -> None:
    """Label every position, or as many as fit in `inches`."""
    points = _POINTS_PER_INCH * inches
    step = int(np.ceil(len(labels) * _TICK_SPACING / points))
    fitting_size = _FONT_TO_SPACING * _POINTS_PER_INCH * inches * step / len(labels)
    size = float(np.clip(fitting_size, *_FONT_SIZES))
    texts = [tick_text(label) for label in labels[::step]]
    crowded = not upright and max(map(len, texts)) * len(texts) * size * _CHARACTER_WIDTH > points
    axis.set_ticks(np.arange(len(labels))[::step], texts, fontsize=size, rotation=90 * crowded)


def wrapped(text: str, width: int) -> str:
    """`text` in lines of about `width` characters, broken only at spaces."""
    return textwrap.fill(text, max(width, 1), break_long_words=False, break_on_hyphens=False)


def label_classes(axis: "Axis", names: Sequence[str], inches: float) -> None:
    """Label each class across `inches`; a long name is wrapped if it then need not be turned."""
    size = _FONT_SIZES[1]
    room = int(_POINTS_PER_INCH * inches / (len(names) * size * _CHARACTER_WIDTH))
    if max(len(word) for name in names for word in name.split(" ")) > room:
        label_ticks(axis, names, inches)
    else:
        texts = [literal(wrapped(name, room)) for name in names]
        axis.set_ticks(np.arange(len(names)), texts, fontsize=size)


def named(names: ClassNames | None, spec: Spec) -> list[str]:
    """A label for each class: the user's `names`, in order or by class, or else its title."""
    titles = class_titles(spec)
    given = names if isinstance(names, Mapping) else dict(enumerate(() if names is None else names))
    numbers = {label: t for t, label in enumerate(class_index(spec))}
    by_number = {numbers.get(key, key): name for key, name in given.items()}
    is_whole = names is None or isinstance(names, Mapping) or len(by_number) == len(titles)
    if isinstance(names, str) or not is_whole or by_number.keys() - set(range(len(titles))):
        raise ValueError(
            f"class_names must be a list of {len(titles)} names, or a dict by class number or "
            f"present name, not {names!r}."
        )
    return [shortened(by_number.get(t, title)) for t, title in enumerate(titles)]


def interval_words(alpha: float) -> str:
    """For an axis label."""
    return f"with {100 - 100 * alpha:.12g}% interval"


def dodged(n_positions: int, series: int, n_series: int) -> Array:
    """Positions for one of several series, set apart so that their intervals do not overlap."""
    return np.arange(n_positions) + (series - (n_series - 1) / 2) * min(0.08, 0.5 / n_series)


def draw_estimates(
    ax: "Axes", x: Array, figures: Array, series: int, label: str | None, size: float = 6
) -> None:
    """Markers with their intervals; `figures` (3, n) are the estimates and the limits."""
    colour, marker = class_colour(series), MARKERS[series % len(MARKERS)]
    ax.vlines(x, figures[1], figures[2], color=colour, lw=1.6)
    ax.plot(x, figures[0], marker, color=colour, ms=size, label=label and legend_label(label))


def finish(ax: "Axes") -> "Figure":
    """Add the grid and, if anything is labelled, a legend above the plot in even rows."""
    if labels := ax.get_legend_handles_labels()[1]:
        inches = _LEGEND_KEY + max(map(len, labels)) * _LEGEND_CHARACTER
        n_rows = math.ceil(len(labels) / max(size_in_inches(ax)[0] * 1.1 // inches, 1))
        n_columns = math.ceil(len(labels) / n_rows)
        add_legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=n_columns)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    return ax.figure
