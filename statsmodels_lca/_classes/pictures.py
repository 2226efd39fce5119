"""Which pictures show a fit's profiles, and the figures that go into them."""

from typing import TYPE_CHECKING

import numpy as np

from .._fit.public_core import ResultsCore
from .._likelihood.margins import level_starts
from .._reporting.plots import ClassNames, named
from . import profile
from .means import mean_intervals, overall_moments
from .plots import plot_bars, plot_lines, two_panels
from .positives import PositiveLevel, positive_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ALIKE = 3  # items whose spreads are within this factor share an axis
_COLUMNS = ("estimate", "lower", "upper")


def plot_profiles(
    results: ResultsCore,
    alpha: float,
    level: PositiveLevel | None,
    class_names: ClassNames | None,
    means: bool,
    ax: "Axes | None",
) -> "Figure":
    """Means for the ordinal items if asked, and probabilities for the rest."""
    spec, sizes = results._bound.spec, results._estimates.profile[0]
    names = named(class_names, spec)
    names = [f"{name} ({size:.1%})" for name, size in zip(names, sizes, strict=True)]
    scored = spec.with_means if means and level is None else spec.without_levels
    others = [item for item in range(len(spec.items)) if item not in scored]
    if not others:
        return _plot_means(results, scored, alpha, names, ax)
    if scored:
        upper, ax = two_panels(ax, max(len(scored), len(others)))
        _plot_means(results, scored, alpha, names, upper)
    return _plot_probabilities(results, others, alpha, level, names, ax)


def _plot_means(
    results: ResultsCore, numbers: list[int], alpha: float, names: list[str], ax: "Axes | None"
) -> "Figure":
    spec, columns = results._bound.spec, mean_intervals(results, alpha)
    items, rows = [spec.items[n] for n in numbers], [spec.with_means.index(n) for n in numbers]
    figures = np.reshape([columns[name] for name in _COLUMNS], (3, -1, len(names)))[:, rows]
    scores, quantity = [score for item in items for score in item.scores or ()], "Mean"
    if spec.without_levels:
        centres, spreads = overall_moments(results)[:, rows, None]
        if max(spreads.max(), np.ptp(centres) / 2) > _ALIKE * spreads.min():
            figures, scores, quantity = (figures - centres) / spreads, [], "Standardized mean"
        scores += [np.nanmin(figures), np.nanmax(figures)]
    scale = quantity, min(scores), max(scores)
    return plot_lines(figures, [str(item.label) for item in items], names, alpha, ax, scale)


def _plot_probabilities(
    results: ResultsCore,
    numbers: list[int],
    alpha: float,
    level: PositiveLevel | None,
    names: list[str],
    ax: "Axes | None",
) -> "Figure":
    spec = results._bound.spec
    items = [spec.items[number] for number in numbers]
    if level is None and any(len(item.levels) > 2 for item in items):
        is_shown = np.repeat(np.isin(np.arange(len(spec.items)), numbers), spec.n_levels)
        return plot_bars(results._estimates.profile[1][is_shown], items, names, ax)
    chosen = dict(zip(numbers, positive_levels(spec, level, "level", numbers), strict=True))
    shown = [
        f"{item.label} = {', '.join(str(item.levels[n]) for n in levels)}"
        for item, levels in zip(items, chosen.values(), strict=True)
    ]
    if results._bound.stored_sample is not None or max(map(len, chosen.values())) > 1:
        figures = profile.of_chosen_levels(results, chosen, alpha)
    else:
        rows = (
            1
            + level_starts(np.array([len(item.levels) for item in spec.items]))[numbers]
            + np.ravel([*chosen.values()])
        )
        kept = profile.profile_table(results, alpha, "auto")[list(_COLUMNS)].to_numpy().T
        figures = kept.reshape(3, -1, len(names))[:, rows]
    return plot_lines(figures, shown, names, alpha, ax)
