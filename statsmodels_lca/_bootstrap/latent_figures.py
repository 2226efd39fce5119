"""The figures of a model with groups that are resampled beside its parameters and profile."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._fit.fit import Fit
from .._fit.group_classes import sizes_and_shares
from .._fit.over_time import average_moves, differs_by_step
from .._latent.grouped import GroupedModel
from .._reporting.group_classes import table_index
from .._reporting.over_time import transition_index


class Resampled(NamedTuple):
    """Some figures of a fit, and their replicates."""

    estimates: pd.Series
    replicates: Array  # (replicates, figures)


def _values(fit: Fit, replicates: Array, function: Callable[[GroupedModel], Array]) -> Array:
    """`function` at the fit and then at `replicates` (n, natural), for the data's covariates."""
    values = []
    for natural in (fit.natural, *replicates):
        classes = fit.bound.mixture.classes_at(fit.bound.structure.shaped(natural))
        assert isinstance(classes, GroupedModel)
        values.append(function(classes)[..., 0])
    return np.array(values)


def _resampled(values: Array, index: pd.Index) -> Resampled:
    flat = values.reshape(len(values), -1)
    return Resampled(pd.Series(flat[0], index), flat[1:])


def moves_of(fit: Fit, replicates: Array) -> Resampled | None:
    """The transitions, if there are any."""
    if not fit.bound.structure.layout.is_chain:
        return None
    by_step = differs_by_step(fit.bound.spec)
    values = _values(fit, replicates, lambda classes: average_moves(classes, by_step))
    return _resampled(values, transition_index(fit.bound.spec, values.shape[-1]))


def group_classes_of(fit: Fit, replicates: Array) -> Resampled | None:
    """The sizes and shares of the classes of groups, if there are any."""
    if fit.bound.spec.n_group_classes == 1:
        return None
    return _resampled(_values(fit, replicates, sizes_and_shares), table_index(fit.bound.spec))
