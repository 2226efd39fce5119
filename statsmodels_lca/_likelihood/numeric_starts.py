"""Starting values for continuous items and counts, from the means of their powers."""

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
        self.mixture, self.structure = mixture, (structure := mixture.structure)
        self.items = np.flatnonzero(structure.is_numeric)
        names = np.array([family.name if family else "" for family in structure.families])
        self._normal = np.flatnonzero(names == "continuous")
        self._dispersed = np.flatnonzero(names == "negative_binomial")
        self._counts = np.append(self._dispersed, np.flatnonzero(names == "poisson"))
        self._mean_at = level_starts(structure.n_levels) + 1  # each item's mean in a profile
        self._reset = [
            column
            for (event, _), column in structure.column.items()
            if any(structure.is_numeric[item] and level != DISPERSION for item, level in event)
        ]
        self._normal_blocks = _normal_blocks(structure)

    def _columns(self, items: Array, level: int) -> list[int]:
        return [self.structure.column[((item, level),), CONSTANT] for item in items.tolist()]

    def drawn_inside(self, profile: Array) -> Array:
        return profile

    def tilted(self, profile: Array, noise: Array) -> Array:
        """Each mean moves by `noise` of its spread."""
        profile, normal, counts = profile.copy(), self._mean_at[self._normal], self._counts
        mean, variance = self._normal_moments(profile)
        profile[..., normal] = mean = mean + noise[..., normal] * np.sqrt(variance)
        profile[..., normal + 1] = variance + mean**2
        mean, square = (self.mixture.margins[counts, power] for power in (1, 2))
        variation = np.sqrt(np.clip(square / np.maximum(mean, _LEAST_MEAN) ** 2 - 1, 0, 1))
        profile[..., self._mean_at[counts]] *= np.exp(noise[..., self._mean_at[counts]] * variation)
        return profile

    def scattered(self, natural: Array, noise: Array, scatter: Array) -> Array:
        return self._with_moments(natural, self._random_moments(noise, scatter))

    def moved(self, natural: Array, solution: Array, before: Array, after: Array) -> Array:
        natural = natural.copy()
        for _, columns in self._normal_blocks:  # a clipped precision may not be one
            natural[:, columns[columns >= 0]] = solution[:, columns[columns >= 0]]
        return self._with_moments(natural, after)

    def _normal_moments(self, profile: Array) -> tuple[Array, Array]:
        """The continuous items' means and variances in `profile` (..., levels)."""
        mean, square = (profile[..., self._mean_at[self._normal] + power] for power in (0, 1))
        return mean, np.maximum(square - mean**2, _LEAST_VARIANCE)

    def _with_moments(self, given: Array, profile: Array) -> Array:
        """`given` (..., width), with independent numeric items that have `profile` (..., levels).

        A count keeps its dispersion, drawn in from the extremes. Continuous items that depend on
        each other keep any covariance that they are `given`, and take only their means.
        """
        natural = given.copy()
        natural[..., self._reset] = 0
        mean, variance = self._normal_moments(profile)
        natural[..., self._columns(self._normal, 1)] = mean / variance
        natural[..., self._columns(self._normal, 2)] = -0.5 / variance

        mean = np.maximum(profile[..., self._mean_at[self._counts]], _LEAST_MEAN)
        columns = self._columns(self._dispersed, DISPERSION)
        natural[..., columns] = np.clip(natural[..., columns], *np.log(_DISPERSIONS))
        mean[..., : len(columns)] /= 1 + np.exp(natural[..., columns]) * mean[..., : len(columns)]
        natural[..., self._columns(self._counts, 1)] = np.log(mean)

        for items, products in self._normal_blocks:
            coefficients = np.where(products < 0, 0, given[..., products])
            precision = -coefficients * (1 + np.eye(len(items)))
            linear = (precision @ profile[..., self._mean_at[items], None])[..., 0]
            places = np.append(self._columns(items, 1), products[products >= 0])
            values = np.concatenate([linear, coefficients[..., products >= 0]], axis=-1)
            natural[..., places] = np.where(precision[..., :1, 0] > 0, values, natural[..., places])
        return natural

    def _random_moments(self, noise: Array, scatter: Array) -> Array:
        """(n, classes, levels). Half the starts centre on respondents; a quarter cut an item."""
        mixture, structure = self.mixture, self.structure
        item = np.repeat(np.arange(len(structure.n_levels)), structure.n_levels)
        level = np.arange(len(item)) - level_starts(structure.n_levels)[item]
        overall = np.broadcast_to(mixture.margins[item, level], (*noise.shape[:2], len(item)))
        moments = self.tilted(overall, (noise * np.minimum(scatter, 1))[:, :, item, level])
        chances = special.ndtr(noise[1::2, :, self.items[0], 0])
        chosen = mixture.patterns.take(_respondents(mixture, chances).ravel())
        features = structure.features(item, level, chosen)
        answers = np.where(chosen.codes[item] >= 0, features, overall[:1, 0].T).T
        moments[1::2] = overall[1::2] + _PULL * (
            answers.reshape(overall[1::2].shape) - overall[1::2]
        )
        for turn, start in enumerate(range(2, len(moments), 4)):
            cut = self.items[turn % len(self.items)]
            moments[start] = overall[start]
            moments[start][:, item == cut] = _cut_into_classes(
                mixture, cut, noise[start, :, cut, 0]
            )
        return moments


def _normal_blocks(structure: Structure) -> list[tuple[Array, Array]]:
    """The continuous items (g,) of each block with several, and their products' columns or -1."""

    def column(a: int, b: int) -> int:
        event = ((a, 2),) if a == b else ((min(a, b), 1), (max(a, b), 1))
        return structure.column.get((event, CONSTANT), -1)

    is_normal = [family is not None and not family.is_count for family in structure.families]
    blocks = [[j for j in stack.items[0].tolist() if is_normal[j]] for stack in structure.stacks]
    return [
        (np.array(items), np.array([[column(a, b) for b in items] for a in items]))
        for items in blocks
        if len(items) > 1
    ]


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
