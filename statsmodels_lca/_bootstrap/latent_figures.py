"""The figures of a model with groups that are resampled beside its parameters and profile."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._fit.fit import Fit
from .._fit.over_time import average_moves, differs_by_step
from .._latent.grouped import GroupedModel
from .._reporting.over_time import transition_index


class Resampled(NamedTuple):
    """Some figures of a fit, and their replicates."""

    estimates: pd.Series
    replicates: Array  # (replicates, figures)


def _classes_at(fit: Fit, natural: Array) -> GroupedModel:
    classes = fit.bound.mixture.classes_at(fit.bound.structure.shaped(natural))
    assert isinstance(classes, GroupedModel)
    return classes


def moves_of(fit: Fit, replicates: Array) -> Resampled | None:
    """The transitions at `replicates` (n, natural), averaged over the data's own covariates."""
    if not fit.bound.structure.layout.is_chain:
        return None
    by_step = differs_by_step(fit.bound.spec)
    own, *others = (
        average_moves(_classes_at(fit, each), by_step)[..., 0]
        for each in (fit.natural, *replicates)
    )
    estimates = pd.Series(own.ravel(), transition_index(fit.bound.spec, own.shape[-1]))
    return Resampled(estimates, np.reshape(others, (len(others), -1)))
