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

from .._base.notes import Note, listing
from .._estimation.labels import by_variable
from .._inference.covariance import touches
from .._likelihood.point import Point
from .fit import Fit
from .sampling_design import cluster_notes

_QUADRATURE_TOLERANCE = 0.01  # in the log-likelihood: too little to sway a comparison of models
_FULL_TOLERANCE_NOBS = 100  # a smaller total shrinks the log-likelihood, and the tolerance with it
_LEAST_COUNT = 20  # smaller totals may be proportions, which have no observations to count
_EMPTY_COUNT = 0.5  # observations: a class with fewer rounds to none
_EMPTY_SHARE = 1e-6  # the size of a class that is empty whatever the total
_SAME_PROBABILITY = 1e-3  # classes this close in every item are alike to three decimals
_VANISHED_SHARE = 1e-8  # a class's probability at covariates that rule it out
_RUNAWAY_LOGIT = 15  # odds of three million to one, for a standard deviation of a covariate
_CULPRIT_RATIO = 10  # a covariate this many times weaker than the strongest is only dragged along


def diagnose(fit: Fit) -> list[Note]:
    """Every note on `fit`, the gravest first."""
    checks = (
        _convergence,
        _identification,
        _redundant_classes,
        _separation,
        _quadrature,
        _boundary,
        _covariance,
    )
    return [note for check in checks for note in check(fit)]


def _convergence(fit: Fit) -> list[Note]:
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


def _redundant_classes(fit: Fit) -> list[Note]:
    spec, total = fit.bound.spec, fit.bound.patterns.total
    least_size = _EMPTY_COUNT / total if total >= _LEAST_COUNT else _EMPTY_SHARE
    notes = []
    for axis, latent in enumerate(spec.latents):
        sizes, probabilities = by_variable(fit.profile, spec.shape, axis)
        of_latent = "" if len(spec.latents) == 1 else f" of {latent.name}"
        empty = sizes < least_size
        if empty.any():
            text = f"Class {listing(np.flatnonzero(empty))}{of_latent} is empty. Fit fewer classes."
            notes.append(Note(text, EstimationWarning))
        for first, second in combinations(np.flatnonzero(~empty), 2):
            if np.abs(probabilities[:, first] - probabilities[:, second]).max() < _SAME_PROBABILITY:
                text = (
                    f"Class {second}{of_latent} repeats class {first} in every item. "
                    "Fit fewer classes."
                )
                notes.append(Note(text, EstimationWarning))
                break
    return notes


def _separation(fit: Fit) -> list[Note]:
    spec, covariates = fit.bound.spec, fit.bound.spec.covariates
    n_columns = len(covariates.names)
    occupied = fit.profile[0] > _EMPTY_SHARE
    if n_columns == 1 or fit.point.class_shares[occupied].min() > _VANISHED_SHARE:
        return []
    n_membership = (len(spec.classes) - 1) * n_columns
    coefficients = fit.params[:n_membership].reshape(-1, n_columns)  # (classes - 1, columns)
    strength = np.abs(coefficients).max(axis=0) * covariates.scale
    runaway = touches(fit.bound.space.to_params[:n_membership], fit.curvature.boundary)
    suspect = runaway.reshape(-1, n_columns).sum(axis=0) > 0
    # A continuous covariate's coefficient may still be on its way; these are on the scale of one
    # standard deviation of an orthonormal design.
    if not fit.options.prior:
        standardized = fit.point.batch[occupied, :n_columns]
        if np.abs(standardized).max() > _RUNAWAY_LOGIT:
            suspect |= strength > _RUNAWAY_LOGIT
    if covariates.intercept is not None:
        suspect[covariates.intercept] = False
    if not suspect.any():
        return []
    culprit = suspect & (strength > strength[suspect].max() / _CULPRIT_RATIO)
    names = [covariates.names[column] for column in np.argsort(-strength) if culprit[column]]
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
    if abs(change) <= _QUADRATURE_TOLERANCE * min(
        1, fit.bound.patterns.total / _FULL_TOLERANCE_NOBS
    ):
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
    if options.cov_type == "eim" and fit.tester().finer.expected.n_draws:
        expected = fit.tester().finer.expected
        error = expected.relative_error()
        text = (
            f"The expected information is simulated from {expected.n_draws:,} draws; standard "
            f"errors are precise to about {error:.1%}."
        )
        notes.append(Note(text))
    if options.cov_type in ("eim", "opg") and fit.identified and fit.covariance.flat.shape[1]:
        text = (
            f"The {options.cov_type} information is singular in "
            f"{listing(fit.bound.moved_by(fit.covariance.flat))}, whose standard errors are NaN. "
            "Use the default cov_type."
        )
        notes.append(Note(text, EstimationWarning))
    notes += cluster_notes(options.clusters, options.strata, fit.bound.space.n_free)
    if options.prior:
        text = (
            f"The estimates are penalized by a prior worth {options.prior:g} observations; the "
            "log-likelihood is not."
        )
        notes.append(Note(text))
    return notes
