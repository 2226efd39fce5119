"""Parameter values for numeric items, from the means of their powers."""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array
from .._base.effects import CONSTANT, DISPERSION
from .margins import level_starts
from .structure import Structure

_LEAST_MEAN, _LEAST_VARIANCE = 1e-3, 1e-3  # of a count, and of a standardized item
_DISPERSIONS = (0.05, 5.0)  # a start outside this range would be slow to leave it


def with_moments(structure: Structure, natural: Array, moments: Array) -> Array:
    """`natural` (..., width), with independent numeric items that have `moments` (..., levels).

    A count keeps its dispersion, drawn in from the extremes. Continuous items that depend on each
    other keep any covariance that `natural` gives them, and take only their means.
    """
    if not structure.has_numeric:
        return natural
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
    for items, columns in normal_blocks(structure):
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


def normal_blocks(structure: Structure) -> Iterator[tuple[Array, Array]]:
    """The continuous items (g,) of each block with several, and their products' columns or -1."""
    for group in structure.groups if structure.has_numeric else ():
        items = [
            j for j in group.items[0].tolist() if (f := structure.families[j]) and not f.is_count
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


def shifted(structure: Structure, moments: Array, noise: Array, margins: Array) -> Array:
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


def safe_point(structure: Structure) -> Array:
    """Natural parameters (natural,) of which every multiple above one gives a distribution."""
    natural = np.zeros((structure.n_classes, structure.width))
    for item, family in enumerate(structure.families):
        if family is not None:
            natural[:, structure.column[((item, family.n_moments - 1),), CONSTANT]] = -0.5
    return natural.ravel()
