"""A fit's classes of groups: their sizes, their shares of the classes, and how clear they are."""

from typing import TypedDict

import numpy as np
from scipy.special import entr

from .._base.arrays import Array
from .._latent.grouped import GroupedModel
from .fit import Fit
from .over_time import with_errors


class OfGroupClasses(TypedDict):
    """What is reported of the classes of groups. It outlives `remove_data`."""

    table: Array  # (group classes, 1 + classes) as `sizes_and_shares` has it
    errors: Array  # the same
    entropy: float


def sizes_and_shares(classes: GroupedModel) -> Array:
    """Each group class's size and then P(class | it): (group classes, 1 + classes, batch)."""
    return np.concatenate([classes.group_sizes()[:, None], classes.within_group_classes()], axis=1)


def group_posterior(fit: Fit) -> Array:
    """P(group class | the unit's answers), shape (group classes, units)."""
    return fit.point.mixture.shared_posterior(fit.point.at)[:, 0]


def of_group_classes(fit: Fit) -> OfGroupClasses:
    """The figures of a model with two or more group classes."""
    table, errors = with_errors(fit, sizes_and_shares)
    doubt = entr(group_posterior(fit)).sum(axis=0) / np.log(len(table))
    entropy = 1 - np.average(doubt, weights=fit.bound.patterns.unit_weights)
    return OfGroupClasses(table=table, errors=errors, entropy=float(entropy))
