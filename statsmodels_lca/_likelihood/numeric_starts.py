"""Starting values for continuous items and counts, from the means of their powers."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._base.arrays import Array
from .._base.effects import CONSTANT, DISPERSION
from .._items.structure import Structure
from .margins import level_starts
from .mixture import Mixture

_LEAST_MEAN, _LEAST_VARIANCE = 1e-3, 1e-3  # of a count, and of a standardized item
_DISPERSIONS = (0.05, 5.0)  # a start outside this range would be slow to leave it
_PULL = 0.85  # of the way from the sample's moments to one respondent's
_TAIL = 0.02  # of an item's values, beyond its outermost classes


class NumericStarts:
    """`ItemStarts` whose profile is the means of the items' powers."""

    def __init__(self, mixture: Mixture) -> None:
        self.mixture, self.structure = mixture, mixture.structure
        self.items = np.flatnonzero(self.structure.is_numeric)

    def drawn_inside(self, profile: Array) -> Array:
        return profile

    def tilted(self, profile: Array, noise: Array) -> Array:
        return _shifted(self.structure, profile, noise, self.mixture.margins)

    def scattered(self, natural: Array, noise: Array, scatter: Array) -> Array:
        return _with_moments(self.structure, natural, _random_moments(self.mixture, noise, scatter))

    def moved(self, natural: Array, solution: Array, before: Array, after: Array) -> Array:
        natural = natural.copy()
        for _, columns in _normal_blocks(self.structure):  # a clipped precision may not be one
            natural[:, columns[columns >= 0]] = solution[:, columns[columns >= 0]]
        return _with_moments(self.structure, natural, after)


def _with_moments(structure: Structure, natural: Array, moments: Array) -> Array:
    """`natural` (..., width), with independent numeric items that have `moments` (..., levels).

    A count keeps its dispersion, drawn in from the extremes. Continuous items that depend on each
    other keep any covariance that `natural` gives them, and take only their means.
    """
    given, natural, starts = natural, natural.copy(), level_starts(structure.n_levels)
    for (event, _), column in structure.column.items():
        if any(structure.is_numeric[item] and level != DISPERSION for item, level in event):
            natural[..., column] = 0
    for item, family in enumerate(structure.families):
        if family is None:
            continue
        mean, linear = moments[..., starts[item] + 1], structure.column[((item, 1),), CONSTANT]
        if not family.is_count:
            variance = np.maximum(moments[..., starts[item] + 2] - mean**2, _LEAST_VARIANCE)
            natural[..., linear] = mean / variance
            natural[..., structure.column[((item, 2),), CONSTANT]] = -0.5 / variance
            continue
        mean = np.maximum(mean, _LEAST_MEAN)
        if family.name == "negative_binomial":
            column = structure.column[((item, DISPERSION),), CONSTANT]
            natural[..., column] = np.clip(natural[..., column], *np.log(_DISPERSIONS))
            mean = mean / (1 + np.exp(natural[..., column]) * mean)
        natural[..., linear] = np.log(mean)
    for items, columns in _normal_blocks(structure):
        coefficients = np.where(columns < 0, 0, given[..., columns])
        precision = -coefficients * (1 + np.eye(len(items)))
        is_given = precision[..., :1, 0] > 0
        linear_terms = (precision @ moments[..., starts[items] + 1, None])[..., 0]
        own = np.array([structure.column[((item, 1),), CONSTANT] for item in items.tolist()])
        for place, values in [
            (own, linear_terms),
            (columns[columns >= 0], coefficients[..., columns >= 0]),
        ]:
            natural[..., place] = np.where(is_given, values, natural[..., place])
    return natural


def _normal_blocks(structure: Structure) -> Iterator[tuple[Array, Array]]:
    """The continuous items (g,) of each block with several, and their products' columns or -1."""
    for stack in structure.stacks:
        items = [
            j for j in stack.items[0].tolist() if (f := structure.families[j]) and not f.is_count
        ]
        if len(items) > 1:
            events = [
                [((a, 2),) if a == b else ((min(a, b), 1), (max(a, b), 1)) for b in items]
                for a in items
            ]
            columns = [
                [structure.column.get((event, CONSTANT), -1) for event in row] for row in events
            ]
            yield np.array(items), np.array(columns)


def _shifted(structure: Structure, moments: Array, noise: Array, margins: Array) -> Array:
    """`moments` (..., levels), with each numeric item's mean moved by `noise` of its spread.

    `noise` is (..., levels), and `margins` (items, most levels) the sample's.
    """
    moments, starts = moments.copy(), level_starts(structure.n_levels)
    for item, family in enumerate(structure.families):
        if family is None:
            continue
        mean, step = moments[..., starts[item] + 1].copy(), noise[..., starts[item] + 1]
        if family.is_count:
            variation = np.sqrt(
                max(margins[item, 2] / max(margins[item, 1], _LEAST_MEAN) ** 2 - 1, 0)
            )
            moments[..., starts[item] + 1] *= np.exp(step * min(variation, 1))
        else:
            variance = np.maximum(moments[..., starts[item] + 2] - mean**2, _LEAST_VARIANCE)
            moments[..., starts[item] + 1] = mean = mean + step * np.sqrt(variance)
            moments[..., starts[item] + 2] = variance + mean**2
    return moments


def _random_moments(mixture: Mixture, noise: Array, scatter: Array) -> Array:
    """Shape (n, classes, levels). Half the starts centre on respondents; a quarter cut an item."""
    structure, patterns = mixture.structure, mixture.patterns
    item = np.repeat(np.arange(len(structure.n_levels)), structure.n_levels)
    level = np.arange(len(item)) - level_starts(structure.n_levels)[item]
    overall = np.broadcast_to(mixture.margins[item, level], (*noise.shape[:2], len(item)))
    steps = (noise * np.minimum(scatter, 1))[:, :, item, level]
    moments = _shifted(structure, overall, steps, mixture.margins)
    chances = special.ndtr(noise[1::2, :, np.flatnonzero(structure.is_numeric)[0], 0])
    chosen = patterns.take(_respondents(mixture, chances).ravel())
    answers = np.where(
        chosen.codes[item] >= 0, structure.features(item, level, chosen), overall[:1, 0].T
    )
    moments[1::2] = overall[1::2] + _PULL * (answers.T.reshape(overall[1::2].shape) - overall[1::2])
    numeric = np.flatnonzero(structure.is_numeric)
    for turn, start in enumerate(range(2, len(moments), 4)):
        cut = numeric[turn % len(numeric)]
        moments[start] = overall[start]
        moments[start][:, item == cut] = _cut_into_classes(mixture, cut, noise[start, :, cut, 0])
    return moments


def _cut_into_classes(mixture: Mixture, item: int, noise: Array) -> Array:
    """The moments (classes, levels) of classes that lie side by side along one numeric `item`."""
    structure, patterns = mixture.structure, mixture.patterns
    values = structure.features(np.array([item]), np.array([1]), patterns)[
        0, patterns.codes[item] >= 0
    ]
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    means = np.linspace(low, high, len(noise))
    spread = (high - low) / len(noise) / 3
    means += spread * noise / 3
    return np.column_stack([np.ones(len(means)), means, means**2 + spread**2])[
        :, : structure.n_levels[item]
    ]


def _respondents(mixture: Mixture, chances: Array) -> Array:
    """A pattern for each of `chances` (n, classes). Every other start favours outlying ones."""
    structure, patterns = mixture.structure, mixture.patterns
    numeric = np.flatnonzero(structure.is_numeric)
    mean, square = mixture.margins[numeric, 1:3].T[:, :, None]
    values = structure.features(numeric, np.ones_like(numeric), patterns)
    distance = ((values - mean) ** 2 / (square - mean**2 + 1e-12)).sum(axis=0)
    rows = np.empty(chances.shape, np.intp)
    for first, weights in enumerate([patterns.weights * distance, patterns.weights]):
        cumulative = np.cumsum(weights)
        rows[first::2] = np.searchsorted(cumulative[:-1], chances[first::2] * cumulative[-1])
    return rows
