"""A model at its maximum, and what is derived from that."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypedDict

import numpy as np

from .._base.arrays import Array, congruence
from .._estimation.curvature import Curvature
from .._estimation.geometry import invert
from .._estimation.group_labels import group_profile
from .._estimation.labels import Profile, Reference, marks_of
from .._estimation.maximize import Searched
from .._estimation.vanishing import limiting_profile
from .._inference import covariance as covariances
from .._inference.design import Units, independent_units, repeated_units, sampling_units
from .._inference.dropout import leaves_selectively
from .._inference.identification import information_rank, is_surely_identified
from .._inference.information import ROUGH
from .._inference.missingness import Gaps
from .._inference.residuals import TwoWay
from .._likelihood.margins import level_spreads
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .._score_tests.fitted import FittedModel
from .._score_tests.score import Tester
from .bound_model import BoundModel
from .options import Options

OTHER_CLASS = 0.25  # a class at a greater `distance_from` another fit's is another group
_RANK_CHECK = 400  # parameters; larger models have items enough to be identified
_FLAT_ROUNDING = 1e-6  # a smaller entry of a flat direction is rounding error
_DRAWN_IN = 0.8  # of a boundary's logits: the rest keeps the probability small, but free to move


class Starts(TypedDict, total=False):
    """How each start ended, as columns (starts,). Empty for a fit that made no search."""

    llf: Array
    status: list[str]
    iterations: Array
    best: Array  # whether it reached the best maximum
    search: Searched  # no column; it is there only if the starts left the maximum in doubt


@dataclass(frozen=True)
class Fit:
    """A model at its maximum."""

    bound: BoundModel
    options: Options
    natural: Array  # (natural,)
    converged: bool
    starts: Starts
    # The search's last curvature, which then need not be computed again.
    known_curvature: Curvature | None = field(default=None, repr=False)
    checks_rank: bool = True  # for what a boundary or a prior may hide
    _testers: dict[tuple[int | None, int], Tester] = field(
        default_factory=dict, init=False, repr=False
    )

    def __reduce__(self) -> tuple[type["Fit"], tuple[BoundModel, Options, Array, bool, Starts]]:
        # Workers rebuild the caches.
        return Fit, (self.bound, self.options, self.natural, self.converged, self.starts)

    @cached_property
    def curvature(self) -> Curvature:
        """The geometry of the objective at the maximum."""
        if self.known_curvature is not None:
            return self.known_curvature
        bound = self.bound
        if self.options.first_step is not None:
            bound = bound.holding_items(self.params)
        return Curvature(Point(penalized_mixture(bound, self.options), self.natural), bound.space)

    @property
    def point(self) -> Point:
        """The likelihood at the maximum."""
        return self.curvature.point

    @cached_property
    def params(self) -> Array:
        """The estimates (params,), in the user's coding."""
        return self.bound.space.params(self.natural)

    @cached_property
    def profile(self) -> Profile:
        """Class sizes (classes,) and item probabilities (levels, classes)."""
        return limiting_profile(self.curvature)

    @cached_property
    def reference(self) -> Reference:
        """What another solution's labels are matched to."""
        marks = marks_of(self.bound.structure, self.natural)
        return Reference(self.profile, marks, group_profile(self.point.mixture, self.natural))

    def distance_from(self, other: "Fit") -> float:
        """The largest difference of their profiles, in probabilities or their like."""
        gaps = (self.profile[1] - other.profile[1]) / level_spreads(self.point.mixture)
        return float(np.abs(gaps).max())

    def inside(self) -> Array:
        """The estimate drawn in from any boundary, where a fit to other data could not leave it."""
        boundary = self.curvature.boundary
        return self.natural - _DRAWN_IN * (boundary @ (boundary.T @ self.natural))

    @cached_property
    def two_way(self) -> TwoWay:
        """The items' observed and expected two-way tables."""
        return TwoWay(self.point)

    def units_of(self, pattern: Array, n_patterns: int) -> Units:
        """The sampling units, for used rows that fall in `pattern` (used rows,)."""
        sample, options = self.bound.sample, self.options
        if sample.groups is not None and options.independent_rows:
            return repeated_units(sample.groups.group, pattern, n_patterns, sample.row_frequencies)
        strata = options.strata
        if options.survey and strata is None:
            strata = np.zeros(len(pattern), np.intp)
        weights = np.ones(len(pattern)) if sample.sample_weights is None else sample.sample_weights
        return sampling_units(
            pattern,
            n_patterns,
            sample.row_frequencies,
            weights,
            options.clusters,
            strata,
            options.stratum_sizes,
        )

    @cached_property
    def units(self) -> Units | None:
        """The sampling units; None if they are the rows, equally weighted."""
        if self.options.independent_rows:
            return None
        return self.units_of(self.bound.sample.pattern, len(self.bound.patterns))

    @cached_property
    def weight_effect(self) -> float:
        """Kish's design effect: what unequal survey weights multiply a variance by."""
        sample = self.bound.sample
        weights = sample.sample_weights
        return 1.0 if weights is None else float(np.average(weights, weights=sample.row_weights))

    @cached_property
    def design_effect(self) -> float:
        """The mean eigenvalue of inverse(I) J, for the design's variance J of the score."""
        inverse = self.curvature.inverse
        rank = len(inverse.inner) - inverse.flat.shape[1]
        if self.units is None or not rank:
            return 1.0
        variance = covariances.score_variance(self.curvature, self.units)
        if not self.options.prior:
            return float((inverse.inner * variance).sum() / rank)
        # What the prior alone holds off a boundary has no variance under any design.
        plain = covariances.score_variance(
            self.curvature, independent_units(self.point.mixture.latent)
        )
        return float((inverse.inner * variance).sum() / (inverse.inner * plain).sum())

    @cached_property
    def _selective(self) -> Array:
        patterns = self.bound.patterns
        gaps = Gaps(patterns.split_at_means(), self.bound.structure.table_levels(patterns))
        return gaps.depends_on_answers(self.weight_effect)

    @property
    def selectively_missing(self) -> Array:
        """Whether each item's being missing is related to other answers, shape (items,)."""
        return self._selective[: len(self.bound.spec.items)]

    @cached_property
    def leaves_selectively(self) -> bool:
        """Whether a group's answers predict that its next row is absent."""
        return leaves_selectively(self.bound.patterns, self.weight_effect)

    @property
    def never_known(self) -> Array:
        """The classes that no row is known to be in, where some rows' classes are known."""
        pinned = self.bound.patterns.known_classes
        return np.setdiff1d(np.arange(self.bound.structure.n_classes * bool(len(pinned))), pinned)

    @property
    def selectively_verified(self) -> bool:
        """Whether the rows whose class is known are unlike a random sample of all."""
        is_partial = self.bound.patterns.known is not None
        return is_partial and bool(len(self.never_known) or self._selective[-1])

    def tester(self, n_draws: int | None = None, seed: int | None = None) -> Tester:
        """The score tests at this fit; expected information is computed once for each setting."""
        self.options.require_one_step("A score test")
        seed = self.options.seed if seed is None else seed
        key = n_draws, seed
        if key not in self._testers:
            self._testers.clear()
            self._testers[key] = Tester(
                FittedModel(self.curvature, self.units), self.weight_effect, *key
            )
        return self._testers[key]

    @cached_property
    def rough_tester(self) -> Tester:
        """The same tests from few draws, which are enough to rank terms."""
        self.options.require_one_step("A score test")
        model = FittedModel(self.curvature, self.units)
        return Tester(model, self.weight_effect, None, self.options.seed, ROUGH)

    @cached_property
    def _hidden_flat(self) -> Array:
        """Unidentified directions (natural, k) that a boundary or the prior hides."""
        space, size = self.curvature.space, self.bound.structure.size
        if not (self.curvature.has_boundary or self.options.prior) or space.n_free > _RANK_CHECK:
            return np.zeros((size, 0))
        if not self.checks_rank or is_surely_identified(space, self.bound.patterns):
            return np.zeros((size, 0))
        flat = information_rank(space, self.bound.patterns, np.random.default_rng(0)).flat
        return np.eye(size)[:, np.abs(flat).max(axis=1, initial=0) > _FLAT_ROUNDING]

    @property
    def identified(self) -> bool:
        """Whether the maximum is a single point."""
        return not (self.curvature.inverse.flat.shape[1] or self._hidden_flat.shape[1])

    def covariance_of(self, cov_type: str) -> covariances.Covariance:
        """The covariance of the natural parameters."""
        curvature, options = self.curvature, self.options
        inverse = curvature.inverse
        if cov_type == "eim":
            inverse = invert(curvature.whiten_square(self.tester().finer.expected.information))
        elif cov_type == "opg":
            inverse = covariances.outer_product(curvature)
        elif cov_type != "nonrobust":
            correction = 1.0
            if options.clusters is not None and options.use_correction and not options.survey:
                nobs, n_clusters = self.bound.patterns.total, options.clusters.max() + 1
                df_resid = max(nobs - self.bound.space.n_free, 1)
                correction = n_clusters / (n_clusters - 1) * (nobs - 1) / df_resid
            units = self.units or independent_units(self.point.mixture.latent)
            inverse = covariances.sandwich(curvature, units, correction)
        unidentified = np.hstack([self._hidden_flat, curvature.unwhiten(curvature.inverse.flat)])
        covariance = covariances.Covariance(curvature, inverse, unidentified)
        if options.first_step is None:
            return covariance
        to_natural = self.bound.space.from_params
        return covariance.after_first_step(
            congruence(to_natural.T, options.first_step.covariance),
            to_natural @ options.first_step.undefined,
        )

    @cached_property
    def covariance(self) -> covariances.Covariance:
        """The covariance of the kind that the fit asked for."""
        return self.covariance_of(self.options.cov_type)


def penalized_mixture(bound: BoundModel, options: Options) -> Mixture:
    """The objective to maximize: the likelihood, with the prior if there is one."""
    if not options.prior:
        return bound.mixture
    for reason in bound.spec.texts(lambda kind: kind.no_prior):
        raise ValueError(reason)
    return Mixture(bound.structure, bound.patterns, options.prior)


def can_be_tested(fit: Fit) -> bool:
    """Whether `fit` is the single maximum that a score test starts from."""
    return fit.converged and fit.identified
