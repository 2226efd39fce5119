"""A model with stated values and no data."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import root

from .._base.argument_types import Level, TermSpelling
from .._base.arrays import Array
from .._data import model_input
from .._data.item_types import types_of
from .._estimation.labels import profile_of
from .._fit.bound_model import BoundModel
from .._fit.parametrization import Parametrization
from .._likelihood.margins import level_starts
from .._specification.arguments import Arguments
from .._specification.constraints import CERTAIN
from .._specification.formula import spell
from .._specification.items import Item
from .._specification.kinds import TRAITS
from .._specification.spec import Spec

# By item: the probability of 1 in each class, or those of each level.
ItemProbs: TypeAlias = Mapping[Hashable, ArrayLike | Mapping[Level, ArrayLike]] | pd.DataFrame
# Log odds ratios by term. A mapping's keys are invariant, so plain strings are listed too.
Dependencies: TypeAlias = Mapping[str, ArrayLike] | Mapping[TermSpelling, ArrayLike]

_TOKEN_WEIGHT = 1e-3  # of a skeleton's rows, which are no observations
# Floors that keep logits finite. That of a probability reached is the lower, so that the solver
# still sees a slope around a target of zero.
_SMALLEST_TARGET = 1e-10
_SMALLEST_REACHED = 1e-16
_SOLVER_TOLERANCE = 1e-13  # near rounding error, so that stated probabilities come back as given
_LARGEST_GAP = 1e-5  # in logits; a solver that ends farther off has found no solution


def skeleton(levels: Mapping[Hashable, Sequence[Level]], arguments: Arguments) -> BoundModel:
    """The model of items with these `levels`, on a few rows that merely show each level."""
    kinds = types_of(arguments.item_types, list(levels), [spell(label) for label in levels])
    if not all(TRAITS[kind].has_levels for kind in kinds):
        raise ValueError(
            "A Population has categorical items only. For others, draw from a model at stated "
            "values with model.simulate(params)."
        )
    rows = np.arange(max(map(len, levels.values()), default=0))
    columns = {}
    for label, item_levels in levels.items():
        codes = np.minimum(rows, len(item_levels) - 1)
        columns[label] = pd.Categorical.from_codes(codes, list(item_levels))
    weighted = replace(arguments, freq_weights=np.full(len(rows), _TOKEN_WEIGHT))
    spec, reading = model_input.from_arrays(pd.DataFrame(columns), None, weighted)
    items = tuple(map(_plain_if_possible, spec.items))
    return BoundModel(Parametrization(replace(spec, items=items)), reading.reader, reading.sample)


def _plain_if_possible(item: Item) -> Item:
    """`item` as a plain column, if a fit would put that column's levels in the same order."""
    levels = pd.Index(item.levels)
    if not levels.is_monotonic_increasing:
        return item
    if item.scores is None:
        return replace(item, declared=False)
    if any(isinstance(level, str) for level in item.levels):
        return item
    return replace(item, declared=False, scores=tuple(map(float, item.levels)))


def _by_item(table: pd.DataFrame) -> ItemProbs:
    """The rows of `table`, which is indexed by item or by (item, level), as a dict."""
    rows = zip(table.index, table.to_numpy(), strict=True)
    if table.index.nlevels == 1:
        return dict(rows)
    by_item: dict[Hashable, dict[Level, ArrayLike]] = {}
    for (item, level, *_), row in rows:
        by_item.setdefault(item, {})[level] = row
    return by_item


def probabilities_by_level(item_probs: ItemProbs, k: int) -> dict[Hashable, dict[Level, Array]]:
    """{item: {level: probabilities (classes,)}}, from the forms that `Population` accepts."""
    if isinstance(item_probs, pd.DataFrame):
        item_probs = _by_item(item_probs)
    if not isinstance(item_probs, Mapping):
        raise TypeError("item_probs must be a dict or a DataFrame, as in {'y1': [0.1, 0.8]}.")
    by_item = {}
    for label, given in item_probs.items():
        stated = (
            given if isinstance(given, Mapping) else {0: 1 - np.asarray(given, float), 1: given}
        )
        by_level = {level: np.asarray(p, float) for level, p in stated.items()}
        well_formed = all(p.shape == (k,) and (p >= 0).all() for p in by_level.values())
        if not well_formed or not np.allclose(sum(by_level.values()), 1):
            raise ValueError(
                f"Item {label!r} needs a probability in [0, 1] for each of the {k} classes, and in "
                "each class its levels must sum to 1."
            )
        by_item[label] = by_level
    return by_item


def values_by_name(spec: Spec, dependencies: Dependencies) -> dict[str, float]:
    """The parameters' values in {term: one value, or one for each of its parameters}."""
    params: dict[str, float] = {}
    for spelling, value in dependencies.items():
        term = spec.vocabulary.term(spelling)
        names = spec.names_of(spec.present(term))
        if len(term.items) < 2 or not names or np.shape(value) not in ((), (len(names),)):
            raise ValueError(
                f"The dependence {spelling!r} must join items, must not repeat the others, and "
                f"needs one value or {len(names)}."
            )
        params.update(zip(names, np.broadcast_to(value, len(names)).tolist(), strict=True))
    return params


def matching(
    bound: BoundModel, sizes: Array, probabilities: Array, params: Mapping[str, float]
) -> Array:
    """The natural parameters with the dependencies `params` and the stated margins.

    `sizes` is (classes,) and `probabilities` (levels, classes). Items with dependencies need their
    logits solved for.
    """
    structure = bound.structure
    all_params = dict.fromkeys(bound.spec.names, 0.0) | dict(params)
    natural = bound.natural(all_params).reshape(len(sizes), -1)  # (classes, width)
    item, level, column = structure.dummies  # each (logits,)
    first_level = level_starts(structure.n_levels)[item]

    def logits(margins: Array) -> Array:
        """Shape (classes, logits), of `margins` (levels, classes)."""
        logs = np.log(np.maximum(margins, np.exp(-CERTAIN)))
        return (logs[first_level + level] - logs[first_level]).T

    natural[:, 0] = np.log(sizes / sizes[0])
    natural[:, column] = logits(probabilities)
    joined = np.isin(item, [number for term in bound.spec.terms for number in term.items])
    target = logits(np.maximum(probabilities, _SMALLEST_TARGET))[:, joined]

    def gap(trial: Array) -> Array:
        """Put the logits `trial` into `natural`, and see how far its margins miss the target."""
        natural[:, column[joined]] = trial.reshape(target.shape)
        _, reached = profile_of(bound.mixture, natural.ravel())
        return (logits(np.maximum(reached, _SMALLEST_REACHED))[:, joined] - target).ravel()

    if joined.any():
        solution = root(gap, target.ravel(), tol=_SOLVER_TOLERANCE).x
        remaining = gap(solution)  # also leaves the solution in `natural`
        if np.abs(remaining).max() > _LARGEST_GAP:
            raise ValueError(
                "No population has these item probabilities with dependencies so strong. "
                "Weaken them."
            )
    return natural.ravel()
