"""Tables of class sizes, item probabilities and classification."""

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notes import one_of
from .._fit.bound_model import BoundModel
from .._fit.estimates import snapped
from .._fit.intervals import (
    Limits,
    Method,
    kept_limits,
    limits_of,
    probability_intervals,
    profile_ranges,
)
from .._fit.public_core import ResultsCore
from .._likelihood.margins import level_starts, profile_jacobians
from .._reporting import formats
from .._reporting.labels import class_index, class_names, item_levels, multi_index, profile_index
from .._reporting.printing import Column, Layout, readable
from .._specification.class_names import joint_labels
from .._specification.spec import Spec
from . import probabilities
from .means import mean_intervals

_BY_ASSIGNED, _BY_TRUE = ("assigned", "columns"), ("true", "index")  # each also as in pandas
_SMALLEST_COUNT = 1e-300  # so that an empty class gets a row of zeros, not of NaN
_LONGEST_HEADER = 32  # characters that fit beside the widest labels of rows


def class_sizes(spec: Spec, sizes: Array) -> pd.Series:
    """`sizes` (classes,) by class."""
    return pd.Series(sizes, class_index(spec), name="class_size", copy=True)


def item_probs(spec: Spec, values: Array) -> pd.DataFrame:
    """`values` (levels, classes) by item, level and class."""
    index = multi_index(item_levels(spec), ["item", "level"])
    return pd.DataFrame(values[spec.is_probability], index, class_index(spec), copy=True)


def shown_rows(spec: Spec) -> Array:
    """Which of the class sizes and the profile, by class, are probabilities."""
    return np.repeat(np.append(True, spec.is_probability), len(spec.classes))


def _is_fixed(bound: BoundModel) -> Array:
    """Which class sizes and item probabilities are not estimated, (1 + levels, classes)."""
    spec = bound.spec
    fixed = np.zeros((1 + sum(spec.n_levels), len(spec.classes)), bool)
    fixed[0] = len(spec.classes) == 1
    fixed[1:][~spec.is_probability] = True  # moments, which get no limits of this kind
    starts = level_starts(np.array(spec.n_levels))
    for (item, joint), by_level in bound.constraints.distributions(spec).items():
        fixed[1 + starts[item] + np.array(list(by_level)), joint] = True
    return fixed


def _with_twins(spec: Spec, limits: Limits) -> Limits:
    """`limits` of the profile's rows, where a binary item's first level mirrors its second."""
    k, n_levels = len(spec.classes), np.array(spec.n_levels)
    is_mirrored = np.zeros((1 + n_levels.sum(), k), bool)
    is_mirrored[1 + level_starts(n_levels)[n_levels == 2]] = True

    def of_rows(rows: Array) -> Array:
        mirrored = is_mirrored.ravel()[rows]
        needed, place = np.unique(rows + k * mirrored, return_inverse=True)
        found = limits(needed)[:, place]
        return np.where(mirrored, 1 - found[::-1], found)

    return of_rows


def profile_table(results: ResultsCore, alpha: float, method: Method) -> pd.DataFrame:
    """Class sizes, item probabilities and means, with standard errors and intervals."""
    bound, estimates = results._bound, results._estimates
    estimate = np.where(shown_rows(bound.spec), np.vstack(estimates.profile).ravel(), 0)
    errors = np.vstack(estimates.profile_errors).ravel()

    def limits(rows: Array) -> Array:
        if bound.stored_sample is not None or method == "profile":
            wanted = probabilities.of_profile(bound.spec)
            of_each = limits_of(results._fit, wanted, estimate, errors, alpha, method)
            return _with_twins(bound.spec, of_each)(rows)
        return kept_limits(estimates, rows, alpha)

    fixed = _is_fixed(bound).ravel()
    columns = probability_intervals(
        estimate, errors, alpha, method, limits, fixed, estimates.starts
    )
    of_means = mean_intervals(results, alpha, method)
    shown = shown_rows(bound.spec)
    columns = {name: np.append(values[shown], of_means[name]) for name, values in columns.items()}
    return pd.DataFrame(columns, profile_index(bound.spec))


def limits_to_keep(spec: Spec, table: pd.DataFrame) -> Array:
    """The limits of a `profile_table`, laid out as `StoredEstimates.profile_limits`."""
    least, greatest = profile_ranges(spec)
    is_bounded = np.isfinite(greatest)
    shares = (table[["lower", "upper"]].to_numpy().T - least)[:, is_bounded]
    shares /= (greatest - least)[is_bounded]
    shares[:, table["note"].str.contains("linear").to_numpy(bool)[is_bounded]] = np.nan
    is_shown = np.append(shown_rows(spec), np.ones(len(spec.ordinal) * len(spec.classes), bool))
    limits = np.zeros((2, len(is_shown)))
    limits[:, is_shown] = shares
    return limits


def of_chosen_levels(results: ResultsCore, levels: dict[int, list[int]], alpha: float) -> Array:
    """The probability of some items' `levels`, with its limits: shape (3, items, classes)."""
    fit, spec = results._fit, results._bound.spec
    starts, each_class = (
        level_starts(np.array(spec.n_levels)),
        np.eye(len(spec.classes), dtype=bool),
    )
    sums = np.zeros((len(levels), sum(spec.n_levels)))
    for row, (item, numbers) in enumerate(levels.items()):
        sums[row, starts[item] + np.array(numbers)] = 1
    estimate = snapped(sums @ fit.profile[1]).ravel()
    gradients = np.tensordot(sums, profile_jacobians(fit.point)[1], 1)
    errors = fit.covariance.errors(gradients.reshape(len(estimate), -1))
    shares = (
        probabilities.of_levels(item, probabilities.level_mask(spec, item, numbers), in_class)
        for item, numbers in levels.items()
        for in_class in each_class
    )
    limits = limits_of(fit, probabilities.stacked(spec, shares), estimate, errors, alpha)
    is_fixed = np.zeros(len(estimate), bool)
    columns = probability_intervals(estimate, errors, alpha, "auto", limits, is_fixed, fit.starts)
    return np.reshape(
        [columns[name] for name in ("estimate", "lower", "upper")], (3, len(levels), -1)
    )


def classification_table(spec: Spec, counts: Array, normalize: bool | str) -> pd.DataFrame:
    """The `counts` (classes, classes) of the true class (rows) by the assigned one (columns)."""
    cells, index = counts.copy(), class_index(spec)
    if isinstance(normalize, str):
        one_of(normalize, "normalize", (False, True, *_BY_ASSIGNED, *_BY_TRUE))
    if normalize in _BY_ASSIGNED:
        cells /= np.where(counts.any(axis=0), counts.sum(axis=0), np.nan)
        title = "P(true class, given the assigned one): each column sums to 1"
    elif normalize:
        cells /= np.maximum(counts.sum(axis=1, keepdims=True), _SMALLEST_COUNT)
        title = "P(assigned class, given the true one): each row sums to 1"
    else:
        title = "Expected counts of the true class by the assigned one"
    assigned = index.set_names([f"assigned {name}" for name in index.names])
    table = pd.DataFrame(cells, index, assigned)
    table.attrs["error_rate"] = float(1 - np.trace(counts) / counts.sum())
    return readable(table, _classification_layout(spec, table, title, 3 if normalize else 1))


def _classification_layout(spec: Spec, table: pd.DataFrame, title: str, decimals: int) -> Layout:
    """A class whose name is too long for a header has its number there, and a remark."""
    remarks = [
        "Rows are the true classes. Columns are the assigned ones, each respondent's likeliest.",
        f"Error rate: {table.attrs['error_rate']:.1%} of the respondents are expected to be "
        "misclassified.",
    ]
    columns = []
    for key, labels, by_number in zip(table, joint_labels(spec), class_names(spec), strict=True):
        header = ", ".join(map(formats.one_line, labels))
        if len(header) > _LONGEST_HEADER:
            remarks.append(f"{by_number}: {header}")
            header = by_number
        columns.append(Column(key, formats.fixed(decimals), header))
    return Layout(columns, title, remarks, most_rows=len(table))
