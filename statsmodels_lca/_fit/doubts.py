"""What is doubtful about a fit."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    EstimationWarning,
    PerfectSeparationWarning,
    PrecisionWarning,
)

from .._base import limits
from .._base.notes import Note, listing
from .._estimation.labels import by_variable
from .._inference.covariance import touches
from .._inference.expected import table_rows
from .._likelihood.point import Point
from .fit import Fit

_QUADRATURE_TOLERANCE = 0.01  # in the log-likelihood


def _search(fit: Fit) -> list[Note]:
    if not fit.converged:
        text = (
            "The fit did not converge, so its figures are not those of a maximum. Raise maxiter, "
            "simplify the model, or use a weak prior (prior=1)."
        )
        return [Note(text, ConvergenceWarning)]
    n_starts = len(fit.starts["best"])
    if n_starts > 1 and fit.starts["best"].sum() == 1:
        text = (
            f"Only one of {n_starts} starts found the best maximum, so a better one may exist. "
            "Raise n_starts, and see the table `starts`."
        )
        return [Note(text, ConvergenceWarning)]
    return []


def _identification(fit: Fit) -> list[Note]:
    if fit.identified or not fit.converged:
        return []
    text = (
        "The model is not identified at this estimate: other values of "
        f"{listing(fit.bound.moved_by(fit.covariance.unidentified))} fit equally well, and "
        "their standard errors are NaN. Use fewer classes or dependencies, or add constraints; see "
        "model.identification()."
    )
    return [Note(text, EstimationWarning)]


def _classes(fit: Fit) -> list[Note]:
    spec, total, notes = fit.bound.spec, fit.bound.patterns.total, []
    for axis, latent in enumerate(spec.latents):
        sizes, probabilities = by_variable(fit.profile, spec.shape, axis)
        of = "" if len(spec.latents) == 1 else f" of {latent.name}"
        # Proportions, which sum to one, have no observations to count.
        empty = sizes < (0.5 / total if total >= 20 else 1e-6)
        if empty.any():
            text = f"Class {listing(np.flatnonzero(empty))}{of} is empty. Fit fewer classes."
            notes.append(Note(text, EstimationWarning))
        for a, b in combinations(np.flatnonzero(~empty), 2):
            if np.abs(probabilities[:, a] - probabilities[:, b]).max() < 1e-3:
                text = f"Class {b}{of} repeats class {a} in every item. Fit fewer classes."
                notes.append(Note(text, EstimationWarning))
                break
    return notes


def _separation(fit: Fit) -> list[Note]:
    spec, covariates = fit.bound.spec, fit.bound.spec.covariates
    k, occupied = len(covariates.names), fit.profile[0] > 1e-6
    if k == 1 or fit.point.class_shares[occupied].min() > 1e-8:
        return []
    n_membership = (len(spec.classes) - 1) * k
    strength = np.abs(fit.params[:n_membership]).reshape(-1, k).max(axis=0) * covariates.scale
    runaway = touches(fit.bound.space.to_params[:n_membership], fit.curvature.boundary)
    suspect = runaway.reshape(-1, k).sum(axis=0) > 0
    # A continuous covariate's coefficient may still be on its way; these are on the scale of one
    # standard deviation of an orthonormal design.
    if not fit.options.prior and np.abs(fit.point.batch[occupied, :k]).max() > 15:
        suspect |= strength > 15
    if covariates.intercept is not None:
        suspect[covariates.intercept] = False
    if not suspect.any():
        return []
    names = [
        covariates.names[c]
        for c in np.argsort(-strength)
        if suspect[c] and strength[c] > strength[suspect].max() / 10
    ]
    text = (
        f"The covariate {listing(map(repr, names))} separates the classes: at some of its values a "
        "class has probability 0, and its coefficient has no finite estimate. Merge its levels, "
        "leave it out, or use a weak prior (prior=1)."
    )
    return [Note(text, PerfectSeparationWarning)]


def _quadrature(fit: Fit) -> list[Note]:
    spec = fit.bound.spec
    if spec.random_effect is None:
        return []
    finer = fit.bound.variant(replace(spec, n_quad=2 * spec.n_quad + 1))
    change = Point(finer.mixture, fit.natural).loglike - fit.point.loglike
    if abs(change) <= _QUADRATURE_TOLERANCE * min(1, fit.bound.patterns.total / 100):
        return []
    text = (
        f"More quadrature nodes would change the answer: with {finer.spec.n_quad} instead of "
        f"{spec.n_quad}, the log-likelihood moves by {change:+.3g}. Raise n_quad; if a loading "
        "keeps growing, it has no finite estimate."
    )
    return [Note(text, PrecisionWarning)]


def _boundary(fit: Fit) -> list[Note]:
    if not fit.curvature.has_boundary:
        return []
    text = (
        "On the boundary, where a probability is 0 or 1: "
        f"{listing(fit.bound.moved_by(fit.curvature.boundary), 24)}. These logits stand for "
        "infinite values and have no standard errors; the other standard errors and the score "
        "tests hold them fixed."
    )
    return [Note(text)]


def _covariance(fit: Fit) -> list[Note]:
    options, notes = fit.options, []
    if options.cov_type == "eim" and table_rows(fit.point) > limits.EXACT_ROWS:
        error = fit.tester().expected.relative_error(fit.curvature)
        notes.append(
            Note(
                f"The expected information is simulated from {fit.tester().expected.n_draws:,} "
                f"draws; standard errors are precise to about {error:.1%}."
            )
        )
    if options.cov_type in ("eim", "opg") and fit.identified and fit.covariance.flat.shape[1]:
        text = (
            f"The {options.cov_type} information is singular in "
            f"{listing(fit.bound.moved_by(fit.covariance.flat))}, whose standard errors are NaN. "
            "Use the default cov_type."
        )
        notes.append(Note(text, EstimationWarning))
    n_clusters = np.inf if options.clusters is None else options.clusters.max() + 1
    if options.strata is None and n_clusters <= fit.bound.space.n_free:
        text = (
            f"There are only {n_clusters} clusters for {fit.bound.space.n_free} parameters, so "
            "standard errors and tests are unreliable."
        )
        notes.append(Note(text, EstimationWarning))
    if options.prior:
        notes.append(
            Note(
                f"The estimates are penalized by a prior worth {options.prior:g} observations; the "
                "log-likelihood is not."
            )
        )
    return notes


def diagnose(fit: Fit) -> list[Note]:
    """Every note on `fit`, the gravest first."""
    checks = (_search, _identification, _classes, _separation, _quadrature, _boundary, _covariance)
    return [note for check in checks for note in check(fit)]
