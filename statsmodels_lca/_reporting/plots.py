"""What the plots share. Colour never carries meaning alone, and labels stay text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

# Okabe and Ito's palette, for readers with any common colour vision deficiency.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX*"


def axes_or_new(ax: Any, width: float, height: float) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need matplotlib: install it, or the package's extra `plot`."
        ) from None
    return plt.subplots(figsize=(width, height), layout="constrained")[1]


def tick_text(label: Any) -> str:
    text = " ".join(str(label).split())
    return (text if len(text) <= 36 else text[:35] + "…").replace("$", r"\$")


def label_ticks(axis: Any, labels: Sequence[Any], inches: float, upright: bool = False) -> None:
    """Label every position, or as many as fit in `inches`."""
    step = int(np.ceil(len(labels) * 6.5 / (72 * inches)))
    size = float(np.clip(0.85 * 72 * inches * step / len(labels), 5.5, 10))
    texts = [tick_text(label) for label in labels[::step]]
    crowded = not upright and max(map(len, texts)) * len(texts) * size * 0.7 > 72 * inches
    axis.set_ticks(np.arange(len(labels))[::step], texts, fontsize=size, rotation=90 * crowded)


def size_in_inches(ax: Any) -> tuple[float, float]:
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
