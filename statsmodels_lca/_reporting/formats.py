"""How a column of figures is written for a reader. A figure that is missing is a dash."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

Format: TypeAlias = Callable[[pd.Series], list[str]]

MISSING = "--"
_HUGE = 1e9  # from here on, all the digits would only widen a column
_MOST_DECIMALS = 6


def figure(value: float, decimals: int) -> str:
    """One number, with commas between its thousands and no sign on a zero."""
    if pd.isna(value):
        return MISSING
    if abs(value) >= _HUGE:
        return f"{value:.2e}"
    return f"{round(float(value), decimals) + 0.0:,.{decimals}f}"


def fixed(decimals: int) -> Format:
    """For figures without units, such as probabilities and statistics."""
    return lambda values: [figure(value, decimals) for value in values]


def decimals_for(size: float, least: int) -> int:
    """The decimals that show two digits of `size`; `least` if that is more, or if it has none."""
    if not 0 < size < math.inf:
        return least
    return max(least, 1 - math.floor(math.log10(size)))


def in_units(value: float, decimals: int) -> str:
    """One number at `decimals`, or with an exponent where they would be too many."""
    if decimals <= _MOST_DECIMALS or not value or pd.isna(value):
        return figure(value, min(decimals, _MOST_DECIMALS))
    return f"{value:.2e}"


def scaled(least: int) -> Format:
    """For figures in one unit: at `least` so many decimals, and more if all of them are small."""

    def format_all(values: pd.Series) -> list[str]:
        sizes = np.abs(values.to_numpy(float))
        decimals = decimals_for(sizes[np.isfinite(sizes)].max(initial=0), least)
        return [in_units(value, decimals) for value in values]

    return format_all


def each_scaled(least: int) -> Format:
    """For figures whose units differ by row: each keeps two digits, however small it is."""
    return lambda values: [in_units(value, decimals_for(abs(value), least)) for value in values]


def pvalues(values: pd.Series) -> list[str]:
    """Three decimals, or "<0.001"."""
    return ["<0.001" if value < 0.001 else figure(value, 3) for value in values]


def text(values: pd.Series) -> list[str]:
    """Labels and words, each on one line."""
    return [one_line(value) for value in values]


def one_line(label: object) -> str:
    """`label` without line breaks or tabs."""
    return " ".join(str(label).split())
