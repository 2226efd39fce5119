"""Tables of class sizes, item probabilities and classification."""

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._fit.bound_model import BoundModel
from .._fit.estimates import Estimates
from .._fit.fit import Fit
from .._inference.goodness import assignment_counts
from .._likelihood.margins import level_starts
from .._reporting.labels import (
    class_index,
    item_levels,
    multi_index,
    probability_intervals,
    profile_index,
)
from .._specification.spec import Spec


def class_sizes(spec: Spec, sizes: Array) -> pd.Series:
    """`sizes` (classes,) by class."""
    return pd.Series(sizes, class_index(spec), name="class_size", copy=True)


def item_probs(spec: Spec, probabilities: Array) -> pd.DataFrame:
    """`probabilities` (levels, classes) by item, level and class."""
    index = multi_index(item_levels(spec), ["item", "level"])
    return pd.DataFrame(probabilities, index, class_index(spec), copy=True)


def profile_table(bound: BoundModel, estimates: Estimates, alpha: float) -> pd.DataFrame:
    """Class sizes and item probabilities, with standard errors and intervals."""
    spec = bound.spec
    estimate, errors = (
        np.vstack(both).ravel() for both in (estimates.profile, estimates.profile_errors)
    )
    columns = probability_intervals(estimate, errors, alpha)
    fixed = np.zeros((1 + sum(spec.n_levels), len(spec.classes)), bool)
    fixed[0] = len(spec.classes) == 1
    starts = level_starts(np.array(spec.n_levels))
    for (item, joint), values in bound.constraints.distributions(spec).items():
        fixed[1 + starts[item] + np.array(list(values)), joint] = True
    rows = fixed.ravel()
    columns["lower"][rows] = columns["upper"][rows] = estimate[rows]
    columns["std_err"][rows], columns["note"][rows] = 0, "fixed"
    return pd.DataFrame(columns, profile_index(spec))


def classification_table(fit: Fit, normalize: bool) -> pd.DataFrame:
    """The true class (rows) by the assigned one (columns)."""
    counts, index = assignment_counts(fit.point), class_index(fit.bound.spec)
    values = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300) if normalize else counts
    assigned = index.set_names([f"assigned {name}" for name in index.names])
    table = pd.DataFrame(values, index, assigned)
    table.attrs["error_rate"] = float(1 - np.trace(counts) / counts.sum())
    return table
