"""Each item's expected answer, by class and time."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import special

from .._base.arrays import Array, distinct_values, sum_by
from .._base.patterns import MISSING, Patterns
from .._data.panel import design_at, time_columns
from .._fit.estimates import mean_scores
from .._fit.fit import Fit
from .._fit.intervals import NEAR_BOUNDARY, logit_limits, wald_intervals_within
from .._likelihood.margins import in_all_levels, level_means, level_starts
from .._likelihood.units import classes_of
from .._reporting.labels import multi_index
from .._specification.grouping import Grouping
from .._specification.spec import Spec

_MOST_TIMES = 30
MEAN = "mean"


def _times(grouping: Grouping) -> pd.Index:
    """All times, or else some that are spread evenly over them."""
    waves = pd.Index(list(grouping.waves))
    if len(waves) <= _MOST_TIMES:
        return waves
    values = waves.to_numpy(float) if grouping.time_is_number else np.arange(len(waves))
    wanted = np.linspace(values[0], values[-1], _MOST_TIMES)
    return waves[np.unique(np.abs(values - wanted[:, None]).argmin(axis=1))]


def _groups_at(fit: Fit, time: Hashable) -> tuple[Patterns, Array]:
    """Rows without answers for the groups as they began, but at this `time` and with average lags.

    Also returns their weights (components, n), which sum to one within each class.
    """
    bound, sample, grouping = fit.bound, fit.bound.sample, fit.bound.spec.grouping
    assert grouping is not None and sample.groups is not None and sample.patterns.groups is not None
    rows = np.flatnonzero(np.isin(sample.pattern, sample.patterns.groups.first_rows))
    design = sample.design[sample.patterns.covariate_pattern[sample.pattern[rows]]]
    frame = pd.DataFrame({label: each.array.take(rows) for label, each in sample.columns.items()})
    frame[grouping.time] = pd.Index([time]).repeat(len(rows))
    read, of_time = slice(grouping.n_read), time_columns(grouping, pd.Index([time]))[0]
    design[:, read] = design_at(bound.reader.design, design[:, read], frame, grouping.time)
    design[:, read.stop :] = np.pad(of_time, (0, design.shape[1] - read.stop - len(of_time)))
    design[:, [lag.regressors[-1] - 1 for lag in grouping.lags]] = time != grouping.waves[0]
    membership, regressors = bound.spec.covariates.transform(design)
    used = sorted({max(each, 0) for stack in bound.structure.stacks for each in stack.regressors})
    first, alike = distinct_values(regressors[:, used].T)
    classes = classes_of(fit.point)
    shares = classes.latent.as_seen(classes.jointly_of_rows())[:, 0, sample.pattern[rows]]
    mass = sum_by(alike, len(first), (shares * sample.row_weights[rows]).T).T + 1e-300
    by_class = classes.latent.by_shared(mass)
    weights = by_class / by_class.sum(axis=(1, 2), keepdims=True)
    codes, n = np.full((len(bound.spec.items), len(first)), MISSING, np.int8), len(first)
    blank = Patterns(codes, np.arange(n), np.ones(n), membership[first], regressors[first])
    return blank, weights.reshape(-1, n)


def _shown(spec: Spec) -> tuple[list[tuple[Hashable, Hashable]], Array, Array]:
    """The items and levels that are shown, their weights (those, levels) and ranges (2, those)."""
    each_level, starts = np.eye(sum(spec.n_levels)), level_starts(np.array(spec.n_levels))
    of_means = dict(zip(spec.with_means, mean_scores(spec, each_level), strict=True))
    keys: list[tuple[Hashable, Hashable]] = []
    weights, ranges = [], []
    for number, item in enumerate(spec.items):
        if number in of_means:
            keys.append((item.label, MEAN))
            weights.append(of_means[number])
            ranges.append(item.mean_range)
            continue
        for level in range(len(item.levels) == 2, len(item.levels)):
            keys.append((item.label, item.levels[level]))
            weights.append(each_level[starts[number] + level])
            ranges.append((0.0, 1.0))
    return keys, np.array(weights), np.array(ranges).T


def trajectory_table(fit: Fit, alpha: float) -> pd.DataFrame:
    """A row for each item and level, class and time."""
    spec, structure = fit.bound.spec, fit.bound.structure
    assert spec.grouping is not None
    (keys, of_levels, ranges), times = _shown(spec), _times(spec.grouping)
    values, errors = np.empty((2, len(keys), structure.n_classes, len(times)))
    for number, time in enumerate(times):
        blank, weights = _groups_at(fit, time)
        means, slopes = level_means(fit.point, blank, weights)
        by_class = weights.reshape(structure.n_classes, -1, len(blank))
        dummies = np.einsum("tqen,tqn->et", means, by_class)
        values[:, :, number] = of_levels @ in_all_levels(structure, dummies, 1)
        jacobian = np.tensordot(of_levels, in_all_levels(structure, slopes, 0), 1)
        errors[:, :, number] = fit.covariance.errors(jacobian.reshape(-1, structure.size)).reshape(
            len(keys), -1
        )
    least, greatest = np.repeat(ranges, values[0].size, axis=1)
    critical = special.ndtri(1 - alpha / 2)
    columns = wald_intervals_within(least, greatest, values.ravel(), errors.ravel(), critical)
    # A curve is linear in the log odds, so that scale serves however wide its interval is.
    is_bounded = np.isfinite(greatest) & (columns["note"] == NEAR_BOUNDARY)
    span, floor = (greatest - least)[is_bounded], least[is_bounded]
    share = (values.ravel()[is_bounded] - floor) / span
    limits = logit_limits(share, errors.ravel()[is_bounded] / span, critical)
    columns["lower"][is_bounded], columns["upper"][is_bounded] = floor + span * limits
    columns["note"][is_bounded] = ""
    latent = spec.latents[0]
    rows = [(*key, t, time) for key in keys for t in latent.labels for time in times]
    return pd.DataFrame(columns, multi_index(rows, ["item", "level", latent.name, "time"]))
