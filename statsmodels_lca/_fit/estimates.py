"""What a fit reports that says nothing of any one respondent. It outlives `remove_data`."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from .._base.arrays import Array, congruence, dense, distinct
from .._base.notes import Note
from .._inference import goodness
from .._inference.covariance import Covariance, unit_columns
from .._likelihood.margins import profile_jacobians
from .doubts import diagnose
from .fit import Fit

_ROUNDS_TO_ZERO = 1e-9  # a probability on the boundary


def snapped(probabilities: Array) -> Array:
    """`probabilities` with those on the boundary at exactly 0 or 1."""
    return np.where(
        np.minimum(probabilities, 1 - probabilities) < _ROUNDS_TO_ZERO,
        probabilities.round(),
        probabilities,
    )


def in_params(fit: Fit, covariance: Covariance) -> tuple[Array, Array]:
    """`covariance` for the user's parameters, and the directions (params, k) where it fails."""
    to_params = fit.bound.space.to_params
    finite = congruence(to_params.T, covariance.natural)
    directions = np.hstack([covariance.flat, dense(fit.curvature.boundary)])
    return (finite + finite.T) / 2, to_params @ unit_columns(directions)


@dataclass(frozen=True)
class StoredEstimates:
    """Estimates without their fit. The fields are those of `FitEstimates`, and keys of a file."""

    params: Array
    converged: bool
    starts: dict[str, Any]
    llf: float
    nobs: float
    notes: list[Note]
    covariance: tuple[Array, Array]
    profile: tuple[Array, Array]
    profile_errors: tuple[Array, Array]
    design_df: int | None
    entropy: float
    table: dict[str, Any]

    def stored(self) -> "StoredEstimates":
        """These estimates."""
        return self


class FitEstimates:
    """The estimates of a fit, each computed when first asked for."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self.params, self.converged, self.starts = fit.params, fit.converged, fit.starts
        self.llf, self.nobs = fit.point.loglike, float(fit.bound.sample.row_frequencies.sum())

    def stored(self) -> StoredEstimates:
        """All of them, in a form that holds no data."""
        return StoredEstimates(*(getattr(self, field.name) for field in fields(StoredEstimates)))

    @cached_property
    def notes(self) -> list[Note]:
        """What is doubtful about the fit."""
        return diagnose(self._fit)

    @cached_property
    def covariance(self) -> tuple[Array, Array]:
        """As `in_params` gives it."""
        return in_params(self._fit, self._fit.covariance)

    @cached_property
    def profile(self) -> tuple[Array, Array]:
        """Class sizes (classes,) and item probabilities (levels, classes)."""
        sizes, probabilities = self._fit.profile
        return snapped(sizes), snapped(probabilities)

    @cached_property
    def profile_errors(self) -> tuple[Array, Array]:
        """Their standard errors, by the delta method."""
        of_sizes, of_items = profile_jacobians(self._fit.point)
        errors = self._fit.covariance.errors
        return errors(of_sizes), errors(of_items.reshape(-1, of_items.shape[2])).reshape(
            of_items.shape[:2]
        )

    @cached_property
    def design_df(self) -> int | None:
        """The clusters less the strata, for t tests; None without clusters."""
        clusters, strata = self._fit.options.clusters, self._fit.options.strata
        if clusters is None:
            return None
        strata = np.zeros_like(clusters) if strata is None else strata
        return len(distinct([strata, clusters])[0]) - int(strata.max()) - 1

    @cached_property
    def entropy(self) -> float:
        """The relative entropy."""
        return goodness.relative_entropy(self._fit.point)

    @cached_property
    def table(self) -> dict[str, Any]:
        """The fit against the table of patterns, and the `reason` for any NaN in it."""
        fit, patterns = self._fit, self._fit.bound.patterns
        result: dict[str, Any] = dict.fromkeys(
            ("deviance", "pearson", "df", "pvalue", "bic"), np.nan
        )
        if fit.options.survey:
            reason = (
                "AIC, BIC and the deviance are withheld: a pseudo-likelihood does not support them."
            )
            return result | {"reason": reason}
        if not patterns.complete:
            reason = 'With missing answers there is no deviance; missing="drop" gives one.'
            return result | {"reason": reason}
        deviance, pearson = goodness.table_statistics(
            patterns, patterns.weights[None], fit.point.row_loglike[None]
        )
        cells = goodness.table_cells(fit.point)
        df = cells - len(patterns.membership) - fit.bound.space.n_free
        result.update(deviance=float(deviance[0]), df=df, reason="")
        result["pearson"] = float(pearson[0]) if np.isfinite(pearson[0]) else np.nan
        if cells < 2**53:
            result["bic"] = result["deviance"] - df * math.log(self.nobs)
        if df <= 0:
            result["reason"] = "The deviance has no degrees of freedom, and so no p-value."
        elif not fit.options.independent_rows:
            result["reason"] = (
                "Rows are clustered, so the deviance has no p-value; AIC and BIC treat them as "
                "independent."
            )
        elif cells > self.nobs:
            result["reason"] = (
                "The table has more cells than observations, so the deviance is not chi-square "
                "and has no p-value; see bootstrap_gof()."
            )
        else:
            result["pvalue"] = float(stats.chi2.sf(result["deviance"], df))
            if 5 * cells > self.nobs:
                result["reason"] = (
                    "The table is sparse, so the deviance's p-value is rough; see bootstrap_gof()."
                )
        return result


Estimates = FitEstimates | StoredEstimates


def criteria(llf: float, n_free: int, nobs: float, survey: bool) -> dict[str, float]:
    """The information criteria; NaN for a pseudo-likelihood."""
    log_n = math.log(nobs)
    penalties = {"aic": 2.0, "bic": log_n, "sabic": math.log((nobs + 2) / 24), "caic": log_n + 1}
    return {name: np.nan if survey else -2 * llf + own * n_free for name, own in penalties.items()}
