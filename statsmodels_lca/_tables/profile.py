"""Class sizes, item probabilities, predictions and classification."""

from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from .._base.arrays import Array
from .._base.notes import one_of
from .._data.reader import with_fallback
from .._inference.goodness import assignment_counts
from .._likelihood.margins import level_starts
from .._procedures.figures import Figures
from .._procedures.fitting import Fit
from .._procedures.setup import Setup
from .._procedures.simulation import class_probabilities
from .._specification.spec import Spec
from .labels import class_index, item_levels, multi_index, probability_intervals

CLASS_SIZE = "class size"


def class_sizes(spec: Spec, sizes: Array) -> pd.Series:
    """`sizes` (classes,) by class."""
    return pd.Series(sizes, class_index(spec), name="class_size", copy=True)


def item_probs(spec: Spec, probabilities: Array) -> pd.DataFrame:
    """`probabilities` (levels, classes) by item, level and class."""
    index = multi_index(item_levels(spec), ["item", "level"])
    return pd.DataFrame(probabilities, index, class_index(spec), copy=True)


def profile_index(spec: Spec) -> pd.MultiIndex:
    """The class sizes, then every item probability, each by class."""
    rows = [
        (*own, *joint) for own in [(CLASS_SIZE, ""), *item_levels(spec)] for joint in spec.classes
    ]
    return multi_index(rows, ["item", "level", *(latent.name for latent in spec.latents)])


def profile_table(setup: Setup, figures: Figures, alpha: float) -> pd.DataFrame:
    """Class sizes and item probabilities, with standard errors and intervals."""
    spec = setup.spec
    estimate, errors = (
        np.vstack(both).ravel() for both in (figures.profile, figures.profile_errors)
    )
    columns = probability_intervals(estimate, errors, alpha)
    fixed = np.zeros((1 + sum(spec.n_levels), len(spec.classes)), bool)
    fixed[0] = len(spec.classes) == 1
    starts = level_starts(np.array(spec.n_levels))
    for (item, joint), values in setup.constraints.distributions(spec).items():
        fixed[1 + starts[item] + np.array(list(values)), joint] = True
    rows = fixed.ravel()
    columns["lower"][rows] = columns["upper"][rows] = estimate[rows]
    columns["std_err"][rows], columns["note"][rows] = 0, "fixed"
    return pd.DataFrame(columns, profile_index(spec))


def predicted(
    setup: Setup, natural: Array, data: Any, which: str, exog: Any, env: EvalEnvironment
) -> pd.DataFrame | pd.Series:
    """Each row's class probabilities, or its likeliest class. `env` is the caller's namespace."""
    spec, prior = setup.spec, one_of(which, "which", ("posterior", "class", "prior")) == "prior"
    reader = with_fallback(setup.reader, env)
    probabilities, index = class_probabilities(setup, reader, natural, data, exog, prior)
    if which != "class":
        return pd.DataFrame(probabilities, index, class_index(spec))
    unknown, joint = np.isnan(probabilities[:, 0]), probabilities.reshape(-1, *spec.shape)
    columns = {}
    for axis, latent in enumerate(spec.latents):
        others = tuple(1 + a for a in range(len(spec.shape)) if a != axis)
        likeliest = joint.sum(axis=others).argmax(axis=1)
        columns[latent.name] = np.where(unknown, np.nan, likeliest) if unknown.any() else likeliest
    table = pd.DataFrame(columns, index)
    return table.iloc[:, 0] if len(columns) == 1 else table


def classification_table(fit: Fit, normalize: bool) -> pd.DataFrame:
    """The true class (rows) by the assigned one (columns)."""
    counts, index = assignment_counts(fit.point), class_index(fit.setup.spec)
    values = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300) if normalize else counts
    assigned = index.set_names([f"assigned {name}" for name in index.names])
    table = pd.DataFrame(values, index, assigned)
    table.attrs["error_rate"] = float(1 - np.trace(counts) / counts.sum())
    return table
