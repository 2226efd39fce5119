"""Tables of class sizes, item probabilities and classification."""

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notes import one_of
from .._fit.bound_model import BoundModel
from .._fit.estimates import Estimates
from .._likelihood.margins import level_starts
from .._reporting.labels import (
    class_index,
    item_levels,
    multi_index,
    probability_intervals,
    profile_index,
)
from .._specification.spec import Spec

_BY_ASSIGNED, _BY_TRUE = ("assigned", "columns"), ("true", "index")  # each also as in pandas
_SMALLEST_COUNT = 1e-300  # so that an empty class gets a row of zeros, not of NaN


def class_sizes(spec: Spec, sizes: Array) -> pd.Series:
    """`sizes` (classes,) by class."""
    return pd.Series(sizes, class_index(spec), name="class_size", copy=True)


def item_probs(spec: Spec, probabilities: Array) -> pd.DataFrame:
    """`probabilities` (levels, classes) by item, level and class."""
    index = multi_index(item_levels(spec), ["item", "level"])
    return pd.DataFrame(probabilities, index, class_index(spec), copy=True)


def _is_fixed(bound: BoundModel) -> Array:
    """Which class sizes and item probabilities are not estimated, (1 + levels, classes)."""
    spec = bound.spec
    fixed = np.zeros((1 + sum(spec.n_levels), len(spec.classes)), bool)
    fixed[0] = len(spec.classes) == 1
    starts = level_starts(np.array(spec.n_levels))
    for (item, joint), by_level in bound.constraints.distributions(spec).items():
        fixed[1 + starts[item] + np.array(list(by_level)), joint] = True
    return fixed


def profile_table(bound: BoundModel, estimates: Estimates, alpha: float) -> pd.DataFrame:
    """Class sizes and item probabilities, with standard errors and intervals."""
    estimate = np.vstack(estimates.profile).ravel()
    errors = np.vstack(estimates.profile_errors).ravel()
    columns = probability_intervals(estimate, errors, alpha)
    fixed = _is_fixed(bound).ravel()
    columns["lower"][fixed] = columns["upper"][fixed] = estimate[fixed]
    columns["std_err"][fixed] = 0
    columns["note"][fixed] = "fixed"
    return pd.DataFrame(columns, profile_index(bound.spec))


def classification_table(spec: Spec, counts: Array, normalize: bool | str) -> pd.DataFrame:
    """The `counts` (classes, classes) of the true class (rows) by the assigned one (columns)."""
    cells, index = counts.copy(), class_index(spec)
    if isinstance(normalize, str):
        one_of(normalize, "normalize", (False, True, *_BY_ASSIGNED, *_BY_TRUE))
    if normalize in _BY_ASSIGNED:
        cells /= np.where(counts.any(axis=0), counts.sum(axis=0), np.nan)
    elif normalize:
        cells /= np.maximum(counts.sum(axis=1, keepdims=True), _SMALLEST_COUNT)
    assigned = index.set_names([f"assigned {name}" for name in index.names])
    table = pd.DataFrame(cells, index, assigned)
    table.attrs["error_rate"] = float(1 - np.trace(counts) / counts.sum())
    return table
