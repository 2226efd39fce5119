"""The means of the items that are not nominal, by class."""

import numpy as np
import pandas as pd
from scipy import special

from .._base.arrays import Array
from .._fit.estimates import mean_scores, means_and_spreads, snapped
from .._fit.intervals import (
    Method,
    is_near_boundary,
    kept_limits,
    limits_of,
    probability_intervals,
    profile_ranges,
    wald_intervals_within,
)
from .._fit.public_core import ResultsCore
from .._reporting.labels import class_index, profile_index
from .._specification.spec import Spec
from . import probabilities


def item_means(spec: Spec, values: Array) -> pd.DataFrame:
    """The mean scores under the probabilities `values` (levels, classes), by item and class."""
    labels = [spec.items[item].label for item in spec.with_means]
    index = pd.Index(labels, name="item", tupleize_cols=False)
    return pd.DataFrame(mean_scores(spec, values), index, class_index(spec))


def mean_intervals(results: ResultsCore, alpha: float, method: Method = "auto") -> dict[str, Array]:
    """Columns for the means and standard deviations, by item and then class."""
    spec, estimates = results._bound.spec, results._estimates
    means = means_and_spreads(spec, estimates.profile[1]).ravel()
    errors = estimates.mean_errors.ravel()
    least, greatest = profile_ranges(spec)[:, len(profile_index(spec)) - len(means) :]
    columns = wald_intervals_within(least, greatest, means, errors, special.ndtri(1 - alpha / 2))
    rows = np.flatnonzero(np.isfinite(greatest))
    if len(rows):  # an ordinal item's mean is bounded as a probability is, and treated like one
        origin, span = least[rows], (greatest - least)[rows]
        shares = snapped((means[rows] - origin) / span)
        of_shares = _share_intervals(results, shares, errors[rows] / span, alpha, method)
        for name in ("lower", "upper"):
            columns[name][rows] = origin + span * of_shares[name]
        columns["std_err"][rows] = span * of_shares["std_err"]
        columns["note"][rows] = of_shares["note"]
    return columns


def _share_intervals(
    results: ResultsCore, shares: Array, errors: Array, alpha: float, method: Method
) -> dict[str, Array]:
    spec, starts = results._bound.spec, results._estimates.starts
    modal, modal_errors = _modal_probabilities(results)

    def limits(rows: Array) -> Array:
        if results._bound.stored_sample is None and method != "profile":
            return kept_limits(
                results._estimates, len(spec.classes) * (1 + sum(spec.n_levels)) + rows, alpha
            )
        wanted = probabilities.of_means(spec)
        return limits_of(results._fit, wanted, shares, errors * (modal < 1), alpha, method)(rows)

    # A class that nearly all give one answer is beside a boundary, wherever that lies on the scale.
    is_fixed, is_near = np.zeros(len(shares), bool), is_near_boundary(modal, modal_errors)
    columns = probability_intervals(
        shares, errors, alpha, method, limits, is_fixed, starts, is_near
    )
    on_one_level = (modal == 1) & (columns["note"] != "fixed")
    is_profiled = (shares % 1 == 0) | np.char.startswith(columns["note"].astype(str), "profile")
    columns["std_err"][on_one_level], columns["note"][on_one_level] = np.nan, "on the boundary"
    is_wald = on_one_level & ~is_profiled
    columns["lower"][is_wald] = columns["upper"][is_wald] = np.nan
    return columns


def _modal_probabilities(results: ResultsCore) -> Array:
    """Each ordinal item's largest probability and its standard error, by class: shape (2, n)."""
    spec, estimates = results._bound.spec, results._estimates
    figures = np.array([estimates.profile[1], estimates.profile_errors[1]])
    by_item = spec.by_item(figures, axis=1)
    classes = np.arange(len(spec.classes))
    return np.hstack([by_item[j][:, by_item[j][0].argmax(axis=0), classes] for j in spec.ordinal])


def overall_moments(results: ResultsCore) -> Array:
    """The means and standard deviations (2, items) over all classes, to set a picture's scale."""
    spec, (sizes, profile) = results._bound.spec, results._estimates.profile
    by_item = spec.by_item(profile)
    moments = []
    for number, means in zip(spec.with_means, mean_scores(spec, profile), strict=True):
        variances, mean = spec.items[number].rough_variances(by_item[number]), means @ sizes
        moments.append((mean, np.sqrt((variances + (means - mean) ** 2) @ sizes)))
    return np.transpose(moments)
