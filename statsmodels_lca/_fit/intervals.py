"""Intervals for probabilities: Wald's where that holds, and the profile likelihood's elsewhere."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from .._base.arrays import Array
from .._estimation.em import Status
from .._estimation.search import TWIN
from .._estimation.tilted import Probabilities
from .._inference.likelihood_limits import LimitFinder, Wanted
from .._specification.kinds import ZERO_MEAN
from .._specification.spec import Spec
from .estimates import KEPT_ALPHA, Estimates, snapped
from .fit import Fit, Starts
from .fitting import problem_of

Method: TypeAlias = Literal["auto", "wald", "profile"]
METHODS = ("auto", "wald", "profile")
Limits: TypeAlias = Callable[[Array], Array]  # from some rows (m,) to their limits (2, m), or NaN

NEAR_BOUNDARY = "near the boundary: linear interval"
NEAR = 3.0  # standard errors from 0 or 1
# Observations. Without them a cell that is expected to hold two is too often taken for empty: its
# 95% interval covers in 88% of samples.
_CONTINUITY = 0.5
_NEAR_ZERO = 1.25  # a relative error; a mean of one event has 1, and the log scale still serves
_NO_ERROR = 1e-12  # what rounding leaves of the standard error of a fixed probability


def limits_of(
    fit: Fit,
    wanted: Wanted,
    estimate: Array,
    errors: Array,
    alpha: float,
    method: Method = "auto",
) -> Limits:
    """The profile-likelihood limits of `wanted`, for any of its rows."""

    def limits(rows: Array) -> Array:
        # The push on an item's probability takes its class's members as given.
        is_mixed = isinstance(wanted, Probabilities) and fit.bound.structure.sees_group_class
        if not fit.converged or fit.options.first_step is not None or is_mixed:
            return np.full((2, len(rows)), np.nan)
        # Near a boundary a probability's own design effect rests on too few respondents.
        effect = max(fit.design_effect, fit.weight_effect)
        fall = effect * special.ndtri(alpha / 2) ** 2 / 2
        correction = effect * _CONTINUITY * (method == "auto")
        problem = problem_of(fit.bound, fit.options)
        finder = LimitFinder(problem, fit.inside(), fit.point.objective, fall, correction)
        found, can_be_found = np.full((2, len(rows)), np.nan), np.ones(len(rows), bool)
        if isinstance(wanted, Probabilities) and fit.bound.patterns.groups is not None:
            # No pseudo-observation pushes the class sizes of groups.
            can_be_found = (wanted.part + wanted.rest)[rows].any(axis=2).sum(axis=1) == 1
        if len(rows := rows[can_be_found]):
            found[:, can_be_found] = finder.limits(wanted.take(rows), estimate[rows], errors[rows])
        return found

    return limits


def kept_limits(estimates: Estimates, rows: Array, alpha: float) -> Array:
    """Those (2, m) of `rows` that outlived the data; NaN for any that did not."""
    kept = estimates.profile_limits
    if kept is None or alpha != KEPT_ALPHA or rows.max() >= kept.shape[1]:
        return np.full((2, len(rows)), np.nan)
    return kept[:, rows]


def logit_limits(estimate: Array, errors: Array, critical: float | Array) -> Array:
    """Wald's limits (2, n) for the probabilities `estimate` (n,), by way of their logits."""
    margins = np.array([[-1], [1]]) * critical * errors / (estimate * (1 - estimate))
    return special.expit(special.logit(estimate) + margins)


def wald_intervals(estimate: Array, errors: Array, critical: float | Array) -> dict[str, Array]:
    """Columns for the probabilities `estimate` (n,), with Wald intervals on the logit scale.

    In a mixture a standard error does not shrink as its probability nears 0 or 1, so there the
    logit's interval would span nearly everything. The linear one, cut at 0 and 1, stands in.
    """
    boundary = (estimate == 0) | (estimate == 1)
    inside = np.where(boundary, np.nan, estimate)
    margins = np.array([[-1], [1]]) * critical * errors  # (2, n)
    near_boundary = errors > np.minimum(inside, 1 - inside)
    by_logit = logit_limits(inside, errors, critical)
    lower, upper = np.where(near_boundary, np.clip(inside + margins, 0, 1), by_logit)
    notes = ["on the boundary", "not identified", NEAR_BOUNDARY]
    return {
        "estimate": estimate,
        "std_err": np.where(boundary, np.nan, errors),
        "lower": lower,
        "upper": upper,
        "note": np.select([boundary, np.isnan(errors), near_boundary], notes, "").astype(object),
    }


def _has_rival(starts: Starts, alpha: float) -> bool:
    """Whether a start ended at another maximum that lies inside the likelihood's region."""
    if not starts:
        return False
    gaps = (
        np.nanmax(starts["llf"])
        - starts["llf"][np.array(starts["status"]) == Status.CONVERGED.value]
    )
    return bool(((gaps > TWIN) & (gaps < special.ndtri(alpha / 2) ** 2 / 2)).any())


def profile_ranges(spec: Spec) -> Array:
    """The least and the greatest value (2, rows) of each row of the profile table."""
    ends = [(0.0, 1.0)] * (1 + int(spec.is_probability.sum()))
    ends += [spec.items[number].mean_range for number in spec.with_means]
    ends += [(0.0, np.inf)] * len(spec.with_spreads)
    return np.repeat(ends, len(spec.classes), axis=0).T


def wald_intervals_within(
    least: Array, greatest: Array, estimate: Array, errors: Array, critical: float | Array
) -> dict[str, Array]:
    """`wald_intervals`, for quantities with other bounds than 0 and 1. All are (n,).

    One that is only positive has its interval on the log scale, and any other a linear one.
    """
    is_bounded = np.isfinite(greatest)
    origin, span = np.where(is_bounded, least, 0), np.where(is_bounded, greatest - least, 1)
    share = np.where(is_bounded, snapped((estimate - origin) / span), 0.5)
    columns = wald_intervals(share, errors / span, critical)
    is_positive = ~is_bounded & (least >= 0)
    # As for a probability, a mixture's standard error does not shrink as the estimate nears 0.
    is_near = is_positive & (errors > _NEAR_ZERO * estimate)
    by_log = is_positive & ~is_near & (estimate > 0)
    margins = np.array([[-1], [1]]) * critical * errors
    factors = np.exp(np.divide(margins, estimate, out=np.zeros_like(margins), where=by_log))
    unbounded = np.where(by_log, estimate * factors, np.maximum(estimate + margins, least))
    for name, limit in zip(("lower", "upper"), unbounded, strict=True):
        columns[name] = np.where(is_bounded, origin + span * columns[name], limit)
    columns["note"][~is_bounded & ~np.isnan(errors)] = ""
    columns["note"][is_near] = NEAR_BOUNDARY
    columns["std_err"] *= span
    at_zero = (least == ZERO_MEAN) & (estimate < ZERO_MEAN)
    for name in ("std_err", "lower", "upper"):
        columns[name][at_zero] = np.nan
    columns["note"][at_zero] = "on the boundary"
    return columns | {"estimate": np.where(at_zero, 0, estimate)}


def is_near_boundary(estimate: Array, errors: Array) -> Array:
    """Whether each probability is too near 0 or 1 for Wald's interval."""
    distance = np.minimum(estimate, 1 - estimate)
    return (distance == 0) | (distance < NEAR * errors)


def probability_intervals(
    estimate: Array,
    errors: Array,
    alpha: float,
    method: Method,
    limits: Limits,
    is_fixed: Array,
    starts: Starts,
    also_near: Array | np.bool_ = np.False_,
) -> dict[str, Array]:
    """`wald_intervals`, with the `limits` of the profile likelihood where `method` wants them.

    `also_near` marks those that are beside a boundary other than their own 0 or 1.
    """
    is_fixed = is_fixed | (errors < _NO_ERROR) & (estimate % 1 > 0) & ~also_near
    columns = wald_intervals(estimate, errors, special.ndtri(1 - alpha / 2))
    distance = np.minimum(estimate, 1 - estimate)
    is_near = is_near_boundary(estimate, errors) | also_near
    is_wanted = {"auto": is_near, "wald": False, "profile": (errors > 0) | is_near}[method]
    rows = np.flatnonzero(is_wanted & ~is_fixed & (~np.isnan(errors) | (distance == 0)))
    if len(rows):
        found = limits(rows)
        rows, found = rows[~np.isnan(found[0])], found[:, ~np.isnan(found[0])]
        columns["lower"][rows], columns["upper"][rows] = found
        columns["note"][rows[distance[rows] > 0]] = "profile likelihood"
        if _has_rival(starts, alpha):
            notes = columns["note"][rows]
            columns["note"][rows] = notes + "; rough: another maximum fits about as well"
        is_fixed[rows[found[0] == found[1]]] = True  # by a constraint on something else
    columns["lower"][is_fixed] = columns["upper"][is_fixed] = estimate[is_fixed]
    columns["std_err"][is_fixed], columns["note"][is_fixed] = 0, "fixed"
    return columns
