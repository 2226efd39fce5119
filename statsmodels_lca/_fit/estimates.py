"""What a fit reports that says nothing of any one respondent. It outlives `remove_data`."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from .._base.arrays import Array, congruence
from .._base.notes import Note
from .._inference import goodness
from .._inference.covariance import Covariance, unit_columns
from .._likelihood.margins import level_starts, profile_jacobians
from .._specification.class_names import without_names
from .._specification.spec import Spec
from .doubts import diagnose
from .fit import Fit, Starts
from .group_classes import OfGroupClasses, of_group_classes
from .named_notes import renamed_notes
from .over_time import OverTime, over_time
from .sampling_design import design_df
from .table_fit import GoodnessOfFit, goodness_of_fit

KEPT_ALPHA = 0.05
_ROUNDS_TO_ZERO = 1e-9  # a probability on the boundary


def snapped(probabilities: Array) -> Array:
    """`probabilities` with those on the boundary at exactly 0 or 1."""
    on_boundary = np.abs(np.minimum(probabilities, 1 - probabilities)) < _ROUNDS_TO_ZERO
    return np.where(on_boundary, probabilities.round(), probabilities)


def mean_scores(spec: Spec, profile: Array) -> Array:
    """The means (items, ...) of those items that have one, from their `profile` (levels, ...)."""
    by_item = spec.by_item(profile)
    means = [
        np.tensordot(np.array(spec.items[j].mean_weights), by_item[j], 1) for j in spec.with_means
    ]
    return np.reshape(means, (len(means), *profile.shape[1:]))


def _moments(spec: Spec, profile: Array) -> tuple[Array, Array, Array]:
    """The units and two standardized moments, (items, ...) each, of the items with spreads."""
    items = spec.with_spreads
    starts = level_starts(np.array(spec.n_levels))[items]
    scales = np.reshape([spec.items[j].unit for j in items], (-1, *[1] * (profile.ndim - 1)))
    return scales, profile[starts + 1], profile[starts + 2]


def means_and_spreads(spec: Spec, profile: Array) -> Array:
    """`mean_scores`, and then the standard deviations of the items that have one."""
    scales, first, second = _moments(spec, profile)
    return np.concatenate([mean_scores(spec, profile), scales * np.sqrt(second - first**2)])


def in_params(fit: Fit, covariance: Covariance) -> tuple[Array, Array]:
    """`covariance` as (params, params), and the directions (params, k) where it fails."""
    to_params = fit.bound.space.to_params
    finite = congruence(to_params.T, covariance.natural)
    directions = np.hstack([covariance.flat, covariance.boundary])
    return (finite + finite.T) / 2, to_params @ unit_columns(directions)


@dataclass(frozen=True)
class StoredEstimates:
    """Estimates without their fit. The fields are those of `FitEstimates`, and keys of a file."""

    params: Array
    converged: bool
    starts: Starts
    llf: float
    nobs: float
    notes: list[Note]
    covariance: tuple[Array, Array]
    profile: tuple[Array, Array]
    profile_errors: tuple[Array, Array]
    mean_errors: Array
    design_df: float | None
    entropy: float
    table: GoodnessOfFit
    # None in a file of a format that did not hold them.
    assigned: Array | None
    design_effect: float | None
    # At `KEPT_ALPHA`, once the data that would give them are removed: (2, the profile's entries
    # and then the ordinal items' means, as shares of their scales).
    profile_limits: Array | None
    n_groups: float | None = None
    over_time: OverTime | None = None
    group_classes: OfGroupClasses | None = None

    def stored(self) -> "StoredEstimates":
        """These estimates."""
        return self


class FitEstimates:
    """The estimates of a fit, each computed when first asked for."""

    profile_limits = None

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self.params, self.converged, self.starts = fit.params, fit.converged, fit.starts
        self.llf = fit.point.loglike
        self.nobs = float(fit.bound.sample.row_frequencies.sum())
        self.n_groups = fit.bound.sample.n_groups

    def stored(self) -> StoredEstimates:
        """All of them, in a form that holds no data."""
        return StoredEstimates(*(getattr(self, field.name) for field in fields(StoredEstimates)))

    @cached_property
    def notes(self) -> list[Note]:
        """What is doubtful about the fit."""
        spec = self._fit.bound.spec
        return renamed_notes(diagnose(self._fit), without_names(spec), spec)

    @cached_property
    def covariance(self) -> tuple[Array, Array]:
        """The covariance (params, params), and the directions (params, k) where it fails."""
        return in_params(self._fit, self._fit.covariance)

    @cached_property
    def profile(self) -> tuple[Array, Array]:
        """Class sizes (classes,) and item probabilities (levels, classes)."""
        sizes, probabilities = self._fit.profile
        return snapped(sizes), snapped(probabilities)

    @cached_property
    def profile_errors(self) -> tuple[Array, Array]:
        """The standard errors of `profile`, in its shapes, by the delta method."""
        size_jacobian, item_jacobian = profile_jacobians(self._fit.point)
        n_levels, n_classes, n_natural = item_jacobian.shape
        covariance = self._fit.covariance
        size_errors = covariance.errors(size_jacobian)
        item_errors = covariance.errors(item_jacobian.reshape(-1, n_natural))
        return size_errors, item_errors.reshape(n_levels, n_classes)

    @cached_property
    def mean_errors(self) -> Array:
        """The standard errors of `means_and_spreads`, shape (those, classes)."""
        spec = self._fit.bound.spec
        if not spec.with_means:
            return np.zeros((0, len(spec.classes)))
        jacobian = profile_jacobians(self._fit.point)[1]
        scales, first, second = _moments(spec, self._fit.profile[1][:, :, None])
        _, of_first, of_second = _moments(spec, jacobian)
        of_spreads = scales * (of_second / 2 - first * of_first) / np.sqrt(second - first**2)
        gradients = np.concatenate([mean_scores(spec, jacobian), of_spreads])
        errors = self._fit.covariance.errors(gradients.reshape(-1, gradients.shape[2]))
        return errors.reshape(gradients.shape[:2])

    @cached_property
    def design_df(self) -> float | None:
        """The units less the strata, for t tests; None for independent rows."""
        options, frequencies = self._fit.options, self._fit.bound.sample.row_frequencies
        if options.independent_rows:
            return None
        return design_df(options.clusters, options.strata, frequencies)

    @cached_property
    def entropy(self) -> float:
        """The relative entropy."""
        return goodness.relative_entropy(self._fit.point)

    @cached_property
    def assigned(self) -> Array:
        """Expected counts (classes, classes) of the true class by the likeliest class."""
        return goodness.assignment_counts(self._fit.point)

    @property
    def design_effect(self) -> float:
        """The parameters' mean design effect."""
        return self._fit.design_effect

    @cached_property
    def over_time(self) -> OverTime | None:
        """The class sizes by wave and the transitions, if the model has waves."""
        return over_time(self._fit) if self._fit.bound.spec.has_time else None

    @cached_property
    def group_classes(self) -> OfGroupClasses | None:
        """The figures of the classes of groups, if there are two or more."""
        return of_group_classes(self._fit) if self._fit.bound.spec.n_group_classes > 1 else None

    @cached_property
    def table(self) -> GoodnessOfFit:
        """The fit against the table of patterns, and the `reason` for any NaN in it."""
        return goodness_of_fit(self._fit)


Estimates = FitEstimates | StoredEstimates
