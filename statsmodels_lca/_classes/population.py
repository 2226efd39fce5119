"""A model with stated values and no data."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import root

from .._base.arrays import Array
from .._data import model_input
from .._estimation.labels import profile_of
from .._fit.bound_model import BoundModel
from .._fit.parametrization import Parametrization
from .._likelihood.margins import level_starts
from .._specification.arguments import Arguments
from .._specification.constraints import CERTAIN
from .._specification.spec import Spec


def skeleton(levels: Mapping[Hashable, Sequence[Any]], arguments: Arguments) -> BoundModel:
    """The model of items with these `levels`, on a few rows that merely show each level."""
    rows = np.arange(max(map(len, levels.values()), default=0))
    frame = pd.DataFrame(
        {
            label: pd.Categorical.from_codes(np.minimum(rows, len(own) - 1), list(own))
            for label, own in levels.items()
        }
    )
    spec, reading = model_input.from_arrays(
        frame, None, replace(arguments, freq_weights=np.full(len(rows), 1e-3))
    )
    # Plain columns where a fit would put the levels in the same order.
    items = tuple(
        replace(item, declared=not pd.Index(item.levels).is_monotonic_increasing)
        for item in spec.items
    )
    return BoundModel(Parametrization(replace(spec, items=items)), reading.reader, reading.sample)


def probabilities_by_level(item_probs: Any, k: int) -> dict[Hashable, dict[Any, Array]]:
    """{item: {level: probability in each class}}, from the forms that `Population` accepts."""
    if isinstance(item_probs, pd.DataFrame):
        table, item_probs = item_probs, {}
        for key, row in zip(table.index, table.to_numpy(), strict=True):
            if table.index.nlevels == 1:
                item_probs[key] = row
            else:
                item_probs.setdefault(key[0], {})[key[1]] = row
    if not isinstance(item_probs, Mapping):
        raise TypeError("item_probs must be a dict or a DataFrame, as in {'y1': [0.1, 0.8]}.")
    result = {}
    for label, own in item_probs.items():
        by_level = own if isinstance(own, Mapping) else {0: 1 - np.asarray(own, float), 1: own}
        values = {level: np.asarray(p, float) for level, p in by_level.items()}
        if any(p.shape != (k,) or not (p >= 0).all() for p in values.values()) or not np.allclose(
            sum(values.values()), 1
        ):
            raise ValueError(
                f"Item {label!r} needs a probability in [0, 1] for each of the {k} classes, and in "
                "each class its levels must sum to 1."
            )
        result[label] = values
    return result


def matching(
    bound: BoundModel, sizes: Array, probabilities: Array, params: Mapping[str, float]
) -> Array:
    """The natural parameters with the dependencies `params` and the stated margins.

    `probabilities` is (levels, classes). Items with dependencies need their logits solved for.
    """
    structure = bound.structure
    natural = bound.natural(dict.fromkeys(bound.spec.names, 0.0) | dict(params)).reshape(
        len(sizes), -1
    )
    item, level, column = structure.dummies
    first = level_starts(structure.n_levels)[item]

    def logits(values: Array) -> Array:
        logs = np.log(np.maximum(values, np.exp(-CERTAIN)))
        return (logs[first + level] - logs[first]).T

    natural[:, 0], natural[:, column] = np.log(sizes / sizes[0]), logits(probabilities)
    joined = np.isin(item, [own for term in bound.spec.terms for own in term.items])
    wanted = logits(np.maximum(probabilities, 1e-10))[:, joined]

    def gap(values: Array) -> Array:
        natural[:, column[joined]] = values.reshape(wanted.shape)
        reached = profile_of(bound.mixture, natural.ravel())[1]
        return (logits(np.maximum(reached, 1e-16))[:, joined] - wanted).ravel()

    if joined.any() and np.abs(gap(root(gap, wanted.ravel(), tol=1e-13).x)).max() > 1e-5:
        raise ValueError(
            "No population has these item probabilities with dependencies so strong. Weaken them."
        )
    return natural.ravel()


def values_by_name(spec: Spec, dependencies: Mapping[Any, Any]) -> dict[str, float]:
    """The parameters' values in {term: one value, or one for each of its parameters}."""
    result: dict[str, float] = {}
    for spelling, value in dependencies.items():
        term = spec.vocabulary.term(spelling)
        names = spec.names_of(spec.present(term))
        if len(term.items) < 2 or not names or np.shape(value) not in ((), (len(names),)):
            raise ValueError(
                f"The dependence {spelling!r} must join items, must not repeat the others, and "
                f"needs one value or {len(names)}."
            )
        result.update(zip(names, np.broadcast_to(value, len(names)).tolist(), strict=True))
    return result
