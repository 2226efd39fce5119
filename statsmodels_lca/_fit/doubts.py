"""What is doubtful about a fit."""

from collections import defaultdict
from itertools import combinations

import numpy as np
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    EstimationWarning,
    PerfectSeparationWarning,
    PrecisionWarning,
)

from .._base import limits
from .._base.arrays import Array
from .._base.notes import Note, listing
from .._estimation.collapse import rows_behind
from .._estimation.curvature import INFINITE_LOADING
from .._estimation.em import Status
from .._estimation.labels import by_variable
from .._inference.covariance import touches
from .._latent.grouped import GroupedModel
from .._likelihood.margins import level_starts
from .._specification.parameters import LOADING
from . import advice, quadrature
from .first_rows import first_row_notes
from .fit import Fit
from .fitting import problem_of
from .group_doubts import informative_sizes, separated_groups, separated_moves, weak_group_classes
from .sampling_design import cluster_notes, few_groups_notes

_LEAST_COUNT = 20  # smaller totals may be proportions, which have no observations to count
_EMPTY_COUNT = 0.5  # observations: a class with fewer rounds to none
_EMPTY_SHARE = 1e-6  # the size of a class that is empty whatever the total
_SAME_PROBABILITY = 1e-3  # classes this close in every item are alike to three decimals
_VANISHED_SHARE = 1e-8  # a class's probability at covariates that rule it out
_RUNAWAY_LOGIT = 15  # odds of three million to one, for a standard deviation of a covariate
_FEW_ROWS = 10  # for a mean and a variance
_PRIORS_SHARE = 0.2  # of a variance, which widens a standard deviation by a tenth
_COLLAPSING = 0.25  # of the starts; more earn a warning, and fewer a note
_CULPRIT_RATIO = 10  # a covariate this many times weaker than the strongest is only dragged along


def diagnose(fit: Fit) -> list[Note]:
    """Every note on `fit`, the gravest first."""
    checks = (
        _convergence,
        _collapse,
        _chance_cluster,
        _widened_by_prior,
        _identification,
        _redundant_classes,
        _known_classes,
        _separation,
        separated_moves,
        separated_groups,
        weak_group_classes,
        informative_sizes,
        first_row_notes,
        _quadrature,
        _boundary,
        _covariance,
    )
    return [note for check in checks for note in check(fit)]


def _convergence(fit: Fit) -> list[Note]:
    if not fit.converged:
        prior = advice.use_a_prior(fit.bound.spec, fit.options)
        text = (
            "The fit did not converge, so its estimates and standard errors cannot be trusted. "
            + advice.any_of("raise maxiter", "simplify the model", prior)
        )
        return [Note(text, ConvergenceWarning)]
    if "search" not in fit.starts:
        return []
    search, n_starts = fit.starts["search"], len(fit.starts["best"])
    outcome = "found nothing better"
    if "improved by moves" in fit.starts["status"]:
        outcome = f"raised the log-likelihood by {search['gain']:.3g}"
    searched = (
        f"The likelihood has several maxima, so the fit tried {search['moves']} more starts near "
        f"the best ones, which {outcome}."
    )
    if search["routes"] > 1:
        text = (
            f"{searched} The best log-likelihood was found {search['routes']} times "
            "independently, by the first starts or by these, although no search can rule out a "
            "better one."
        )
        return [Note(text)]
    text = (
        f"Only one of {n_starts} starts found the best maximum, so a better one may exist. "
        f"{searched} Raise n_starts or try another rng, and see the table `starts`."
    )
    return [Note(text, ConvergenceWarning)]


def _collapse(fit: Fit) -> list[Note]:
    status = fit.starts.get("status", [])
    n_collapsed = status.count(Status.COLLAPSED.value)
    if not n_collapsed:
        return []
    text = (
        f"In {n_collapsed} of {len(status)} starts a class collapsed on tied values, or on a few "
        "rows that lie close. Its variance then shrinks towards zero, and the likelihood means "
        "nothing. Those starts were replaced by new ones, and this fit is the best that did not "
        "collapse. "
        f"{advice.against_collapse(fit.bound.spec, fit.options)}"
    )
    return [Note(text, EstimationWarning if n_collapsed > _COLLAPSING * len(status) else None)]


def thin_variances(fit: Fit) -> dict[int, list[int]]:
    """By class, the items whose variance in it is its own and rests on few rows."""
    spec, spreads = fit.bound.spec, fit.bound.structure.spreads
    if fit.options.prior or len(spec.latents) > 1 or not spreads:
        return {}
    if fit.options.first_step is not None:  # which estimated the variances
        return {}
    with_classes = {item for term in spec.terms if term.latent is not None for item in term.items}
    rows, thin = rows_behind(problem_of(fit.bound, fit.options), fit.natural), defaultdict(list)
    is_occupied = fit.profile[0] * fit.bound.patterns.total >= _EMPTY_COUNT
    for number, spread in sorted(enumerate(spreads), key=lambda each: each[1].item):
        if spec.variances == "class" or spread.item in with_classes:
            for t in np.flatnonzero(is_occupied & (rows[:, number, 0] < _FEW_ROWS)):
                thin[int(t)].append(spread.item)
    return dict(sorted(thin.items()))


def _chance_cluster(fit: Fit) -> list[Note]:
    notes = []
    for t, items in thin_variances(fit).items():
        labels = listing(repr(fit.bound.spec.items[item].label) for item in items)
        weighted = " (given the weights)" * (fit.bound.sample.sample_weights is not None)
        text = (
            f"Class {t} has too few observations of {labels}{weighted} for a variance of its own: "
            f"fewer than {_FEW_ROWS} of its rows inform that variance. It may be small by chance, "
            "and the standard errors too. " + advice.against_collapse(fit.bound.spec, fit.options)
        )
        notes.append(Note(text, EstimationWarning))
    return notes


def _widened_by_prior(fit: Fit) -> list[Note]:
    if not fit.options.prior:
        return []
    spec, (sizes, moments) = fit.bound.spec, fit.profile
    starts, labels = level_starts(fit.bound.structure.n_levels), []
    pseudo_count = fit.options.prior / len(sizes)
    for item in spec.with_spreads:
        mean, square = moments[starts[item] + 1 : starts[item] + 3]
        # The pseudo-observations have the sample's mean and variance, which are 0 and 1.
        added = pseudo_count * (1 + mean**2)
        whole = (sizes * fit.bound.patterns.total + pseudo_count) * (square - mean**2)
        share = (added / whole).max() if spec.variances == "class" else added.sum() / whole.sum()
        if share > _PRIORS_SHARE:
            labels.append(repr(spec.items[item].label))
    text = (
        f"The prior makes up over {_PRIORS_SHARE:.0%} of a class's variance of {listing(labels)}, "
        "because its pseudo-observations have the spread of the whole sample. That class "
        "therefore looks wider than it is. Use a smaller prior, unless the class then collapses."
    )
    return [Note(text, EstimationWarning)] if labels else []


def _identification(fit: Fit) -> list[Note]:
    if fit.identified or not fit.converged:
        return []
    text = (
        "The model is not identified at this estimate: other values of "
        f"{listing(fit.bound.moved_by(fit.covariance.unidentified))} fit equally well, and they "
        "have no standard errors. Use fewer classes or dependencies, or add constraints; see "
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


def _known_classes(fit: Fit) -> list[Note]:
    patterns = fit.bound.patterns
    if patterns.known is None:
        return []
    sample, labels = fit.bound.sample, fit.bound.spec.class_labels
    is_known = patterns.known[sample.pattern] >= 0
    named = listing((f"{t} is {label!r}" for t, label in labels.items()), len(labels))
    text = (
        f"The class is known for {sample.row_frequencies[is_known].sum():,.6g} of "
        f"{sample.row_frequencies.sum():,.6g} observations: class {named}."
    )
    if len(fit.never_known) and not is_known.all():
        text += (
            f" No row is known to be in class {listing(fit.never_known)}. If rows are labelled "
            "because of their class, and not by their answers alone, the labelled classes' sizes "
            "are too large."
        )
    return [Note(text)]


def _least_share(fit: Fit, occupied: Array) -> float:
    """The least probability that the covariates give one of the `occupied` classes at first."""
    classes = fit.point.at.classes
    shares = classes.tables[0] if isinstance(classes, GroupedModel) else classes.shares
    return float(shares[occupied].min())


def _separation(fit: Fit) -> list[Note]:
    spec, covariates = fit.bound.spec, fit.bound.spec.covariates.membership
    n_columns = len(covariates.names)
    occupied = fit.profile[0] > _EMPTY_SHARE
    if n_columns == 1 or len(occupied) == 1 or _least_share(fit, occupied) > _VANISHED_SHARE:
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
        "class has probability 0, and its coefficient has no finite estimate. "
        + advice.any_of("merge its levels", "leave it out", advice.use_a_prior(spec, fit.options))
    )
    return [Note(text, PerfectSeparationWarning)]


def _quadrature(fit: Fit) -> list[Note]:
    spec = fit.bound.spec
    if spec.random_effect is None:
        return []
    notes, can_add_nodes = [], spec.n_quad < limits.MAX_NODES
    simplify = advice.any_of(advice.share_loadings(spec), "free dependencies instead")
    if not quadrature.is_accurate(fit.bound, fit.natural):
        error = quadrature.integration_error(fit.bound, fit.natural)
        text = (
            f"With {spec.n_quad} quadrature nodes the log-likelihood is off by {error:+.3g}. "
            + ("Raise n_quad." if can_add_nodes and not fit.options.maxiter else simplify)
        )
        notes.append(Note(text, PrecisionWarning))
    elif spec.n_quad > limits.MAX_NODES:
        notes.append(
            Note(
                f"The random effect is integrated over {spec.n_quad} evenly spaced nodes, because "
                "some loadings may be too large for fewer."
            )
        )
    highest = np.nanmax(fit.starts["llf"]) if fit.starts and not fit.options.prior else -np.inf
    if spec.n_quad <= limits.MAX_NODES and (
        highest > fit.point.loglike + quadrature.TOLERANCE
        and "other class labels" not in fit.starts["status"]
    ):
        text = (
            f"Fewer starts found a slightly higher maximum, {highest:.3f}, at which the random "
            "effect all but decides an item's answer. The data cannot tell that maximum from the "
            "one that is reported here"
            + (f"; n_quad={limits.MAX_NODES} fits the other." if can_add_nodes else ".")
        )
        notes.append(Note(text))
    structure = fit.bound.structure
    steep = np.zeros((structure.n_classes, structure.width))
    steep[:, structure.loadings] = (
        np.abs(fit.point.batch[:, structure.loadings, 0]) > INFINITE_LOADING
    )
    if steep.any():
        directions = np.eye(structure.size)[:, steep.ravel() > 0]
        names = [name for name in fit.bound.moved_by(directions) if LOADING in name.split(":")]
        text = (
            f"The loading {listing(map(repr, names))} is infinite: the random effect alone decides "
            f"the answer, and the value shown only stands for infinity. {simplify}"
        )
        notes.append(Note(text, EstimationWarning))
    return notes


def _boundary(fit: Fit) -> list[Note]:
    if not fit.curvature.has_boundary:
        return []
    meanings = ["a probability is 0 or 1", *fit.bound.spec.texts(lambda kind: kind.boundary)]
    text = (
        f"On the boundary, where {', or '.join(meanings)}: "
        f"{listing(fit.bound.moved_by(fit.curvature.boundary), 24)}. These coefficients stand for "
        "infinite values and have no standard errors. That is common, and harmless unless a "
        "warning names them: the other standard errors and the score tests hold them fixed."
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
            f"{listing(fit.bound.moved_by(fit.covariance.flat))}, which therefore have no standard "
            "errors. Use the default cov_type."
        )
        notes.append(Note(text, EstimationWarning))
    if options.first_step is not None:
        text = (
            "This is a second step: the items' parameters are held at those of an earlier fit. The "
            "standard errors include that fit's uncertainty, and the criteria count its parameters."
        )
        notes.append(Note(text))
    notes += cluster_notes(options.clusters, options.strata, fit.bound.space.n_free)
    if options.robust and options.clusters is None:
        notes += few_groups_notes(fit.bound.sample.n_groups, fit.bound.space.n_free)
    if options.prior:
        text = (
            f"The estimates are penalized by a prior worth {options.prior:g} observations. The "
            "log-likelihood that is reported leaves the penalty out."
        )
        notes.append(Note(text))
    return notes
