"""Random starting values."""

import numpy as np
from scipy import special

from .._base.arrays import Array
from .._likelihood.margins import level_starts
from .._likelihood.mixture import Mixture
from .._likelihood.numeric_starts import safe_point, shifted, with_moments
from .space import Space

_LEAST_MARGIN = 1e-3  # added to each share, so that an unseen level has a finite logit
_SHRINKAGE = 0.5  # of the sample's logits, so that no start lies near a boundary
# The standard deviations, in logits, that tell the classes apart; starts take them in turn. Those
# that are all alike can agree on a wrong maximum.
_SCATTERS = (0.7, 0.7, 1.4, 0.35, 2.5)
_LEAST_LOADING = 0.3  # loadings of zero are a stationary point, which EM would not leave
_WEAK_LOADINGS = 0.25  # their factor, in every fourth start
_PULL = 0.85  # of the way from the sample's moments to one respondent's
_TAIL = 0.02  # of an item's values, beyond its outermost classes
_ATTEMPTS = 30
_FAR_APART = 1.5  # logits by which the outer classes are shifted, in another fourth


def random_starts(mixture: Mixture, space: Space, n: int, rng: np.random.Generator) -> Array:
    """Equal classes with independent items, scattered about the sample's margins: (natural, n)."""
    structure = mixture.structure
    if not n:
        return np.zeros((structure.size, 0))
    natural = np.zeros((n, structure.n_classes, structure.width))
    item, level, column = structure.logits
    log_margins = np.log(np.abs(mixture.margins) + _LEAST_MARGIN)
    # One draw for each start in turn, so that more starts extend the list and change none.
    noise = rng.standard_normal((n, structure.n_classes, *log_margins.shape))
    scatter = np.resize(_SCATTERS if structure.n_nodes == 1 else _SCATTERS[0], n)[
        :, None, None, None
    ]
    logits = log_margins * _SHRINKAGE + noise * scatter
    natural[:, :, column] = logits[:, :, item, level] - logits[:, :, item, 0]
    if structure.has_numeric:
        natural = with_moments(structure, natural, _random_moments(mixture, noise, scatter))
    if structure.n_nodes > 1:
        # Classes and the random effect compete for the same association, and each division of it
        # is a local maximum. So some starts have weak loadings, and some have classes far apart.
        loadings = structure.loadings
        natural[:, :, loadings] = _LEAST_LOADING + np.abs(noise.sum(axis=3)) / 2
        natural[1::4, :, loadings] *= _WEAK_LOADINGS
        shifts = np.linspace(-_FAR_APART, _FAR_APART, structure.n_classes)
        natural[3::4, :, column] += shifts[:, None]
    return made_valid(mixture, space, space.project(natural.reshape(n, structure.size).T))


def _random_moments(mixture: Mixture, noise: Array, scatter: Array) -> Array:
    """Shape (n, classes, levels). Half the starts centre on respondents; a quarter cut an item."""
    structure, patterns = mixture.structure, mixture.patterns
    item = np.repeat(np.arange(len(structure.n_levels)), structure.n_levels)
    level = np.arange(len(item)) - level_starts(structure.n_levels)[item]
    overall = np.broadcast_to(mixture.margins[item, level], (*noise.shape[:2], len(item)))
    steps = (noise * np.minimum(scatter, 1))[:, :, item, level]
    moments = shifted(structure, overall, steps, mixture.margins)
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


def made_valid(mixture: Mixture, space: Space, starts: Array) -> Array:
    """`starts` (natural, n); any that gives no distribution is moved towards one that does."""
    for attempt in range(_ATTEMPTS if mixture.is_bounded else 0):
        invalid = ~mixture.is_valid(starts)
        if not invalid.any():
            break
        safe = 1.5**attempt * safe_point(mixture.structure)[:, None]
        starts = np.where(invalid, space.project(0.7 * starts + 0.3 * safe), starts)
    return starts
