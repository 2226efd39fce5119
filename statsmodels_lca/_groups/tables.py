"""The table of the classes of groups, each group's posterior, and the units of an intercept."""

import numpy as np
import pandas as pd

from .._base.arrays import Array, sum_by
from .._estimation.tilted_logits import LogitProbabilities
from .._fit import intervals
from .._fit.estimates import Estimates, snapped
from .._fit.fit import Fit
from .._fit.group_classes import group_posterior
from .._likelihood.units import classes_of
from .._reporting.group_classes import group_class_index, table_index
from .._specification.spec import Spec


def _sizes(fit: Fit) -> LogitProbabilities:
    """The group classes' sizes, with the sample's weights held fixed."""
    latent, k = classes_of(fit.point).latent, fit.bound.spec.n_group_classes
    weights = sum_by(latent.group_row, len(latent.logits[-1].design), latent.unit_weights(None)[0])
    copies, part = np.zeros(k, np.intp), np.eye(k, dtype=bool)
    return LogitProbabilities(len(latent.logits) - 1, copies, part, np.tile(weights, (k, 1)))


def _shares(fit: Fit) -> LogitProbabilities:
    """The same for the classes within each group class."""
    weights, k = classes_of(fit.point).first_weights()[:, 0] + 1e-300, fit.bound.spec.shape[0]
    group, t = np.indices((len(weights), k)).reshape(2, -1)
    within = weights / weights.sum(axis=1, keepdims=True)
    return LogitProbabilities(0, group, np.eye(k, dtype=bool)[t], within[group])


def group_class_table(
    spec: Spec, estimates: Estimates, fit: Fit | None, alpha: float
) -> pd.DataFrame:
    """With the `fit`, a figure near 0 or 1 gets its interval from the profile likelihood."""
    assert estimates.group_classes is not None
    estimate = snapped(estimates.group_classes["table"].ravel())
    errors = estimates.group_classes["errors"].ravel()
    is_size = np.arange(len(estimate)) % (1 + spec.shape[0]) == 0

    def limits(rows: Array) -> Array:
        found = np.full((2, len(estimate)), np.nan)
        for make, is_own in ((_sizes, is_size), (_shares, ~is_size)):
            if fit is not None and len(own := rows[is_own[rows]]):
                of_own = intervals.limits_of(
                    fit, make(fit), estimate[is_own], errors[is_own], alpha
                )
                found[:, own] = of_own(np.cumsum(is_own)[own] - 1)
        return found[:, rows]

    is_fixed = ~is_size & (spec.shape[0] == 1)
    columns = intervals.probability_intervals(
        estimate, errors, alpha, "auto", limits, is_fixed, estimates.starts
    )
    return pd.DataFrame(columns, table_index(spec))


def group_posteriors(fit: Fit) -> pd.DataFrame:
    """A row for each group, and a column for each group class."""
    sample = fit.bound.sample
    assert sample.groups is not None and sample.patterns.groups is not None
    unit = sample.patterns.groups.unit[sample.pattern[sample.groups.examples]]
    columns = group_class_index(fit.bound.spec)
    return pd.DataFrame(group_posterior(fit).T[unit], sample.groups.labels, columns)


def intercept_units(fit: Fit) -> Array:
    """How far each item's intercept moves with the coefficient that the likelihood has: (items,).

    A continuous item's mean moves by its variance times its coefficient.
    """
    spec, (sizes, profile) = fit.bound.spec, fit.profile
    own_rows = spec.by_item(profile)
    variances = [
        item.rough_variances(rows) @ sizes if item.traits.has_spread else 1.0
        for item, rows in zip(spec.items, own_rows, strict=True)
    ]
    return np.array(variances) / [item.unit for item in spec.items]
