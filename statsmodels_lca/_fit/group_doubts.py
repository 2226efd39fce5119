"""What is doubtful about the classes of groups, and about the transitions."""

from itertools import combinations

import numpy as np
from statsmodels.tools.sm_exceptions import (
    EstimationWarning,
    PerfectSeparationWarning,
    SpecificationWarning,
)

from .._base.notes import Note, listing
from .._likelihood.units import classes_of
from .._specification.group_classes import NAME
from . import advice
from .fit import Fit
from .group_classes import group_posterior

_FEW_GROUPS = 5  # in a group class
_SAME_PROBABILITY = 1e-3  # group classes this close in everything are alike to three decimals
_RUNAWAY_LOGIT = 15  # odds of three million to one, for a standard deviation of a covariate
_CLEAR_Z = 3.0
_NOTICEABLE_SHARE = 0.01


def _infinite(fit: Fit) -> set[str]:
    """The parameters that are on a boundary."""
    return set(fit.bound.moved_by(fit.curvature.boundary)) if fit.curvature.has_boundary else set()


def separated_moves(fit: Fit) -> list[Note]:
    """A warning if a covariate other than the time rules out a move that otherwise occurs."""
    spec = fit.bound.spec
    if spec.grouping is None:
        return []
    others = (None, *spec.grouping.of_time)
    terms = [t for t in spec.terms if not t.items and spec.real_covariate(t) not in others]
    if not (names := [name for name in spec.names_of(terms) if name in _infinite(fit)]):
        return []
    text = (
        f"The transitions have no finite estimate of {listing(names)}: at some or all values of "
        "that covariate, a move has probability 0. "
        + advice.any_of("forbid the move", "merge levels", advice.use_a_prior(spec, fit.options))
    )
    return [Note(text, PerfectSeparationWarning)]


def separated_groups(fit: Fit) -> list[Note]:
    """A warning if a covariate rules out a group class, or a class within one of them."""
    spec, layout, notes = fit.bound.spec, fit.bound.structure.layout, list[Note]()
    if spec.n_group_classes == 1:
        return notes
    infinite, prior = _infinite(fit), advice.use_a_prior(spec, fit.options)
    slopes = layout.groups[:, 1:, 0].ravel()  # on standardized covariates, and in the first row
    is_steep = np.abs(fit.natural[slopes]) > _RUNAWAY_LOGIT
    infinite |= set(fit.bound.moved_by(np.eye(len(fit.natural))[:, slopes[is_steep]]))
    headings = {name: heading.split(":") for name, _, _, heading in spec.parameters}
    with_covariate = [name for name in spec.names if name in infinite and NAME in headings[name]]
    if names := [n for n in with_covariate if headings[n][0] == NAME and len(headings[n]) > 1]:
        text = (
            f"A covariate separates the classes of groups, so {listing(names)} has no finite "
            "estimate: at some of its values, all groups are in one class. "
            + advice.any_of("leave it out of group_formula", "merge its levels", prior)
        )
        notes.append(Note(text, PerfectSeparationWarning))
    if names := [n for n in with_covariate if headings[n][0] != NAME and len(headings[n]) > 2]:
        text = (
            f"There is no finite estimate of {listing(names)}: in some class of groups, a class "
            "has probability 0 at some or all values of that covariate. "
            + advice.any_of(f"give it one slope by writing + and not * beside {NAME}", prior)
        )
        notes.append(Note(text, PerfectSeparationWarning))
    return notes


def weak_group_classes(fit: Fit) -> list[Note]:
    """A warning for a group class that repeats another, or that has only a few groups."""
    if (profile := fit.reference.groups) is None:
        return []
    for first, second in combinations(range(len(profile)), 2):
        if np.abs(profile[first, 1:] - profile[second, 1:]).max() < _SAME_PROBABILITY:
            text = (
                f"Group class {second} repeats group class {first}, so the data do not identify "
                "this many. Fit fewer classes of groups."
            )
            return [Note(text, EstimationWarning)]
    counts = profile[:, 0] * (fit.bound.sample.n_groups or 0)
    if counts.min() >= _FEW_GROUPS or fit.bound.patterns.scale < 1:
        return []
    text = (
        f"Group class {counts.argmin()} holds only about {counts.min():.1f} of the groups, so its "
        "size and the standard errors of its coefficients are unreliable. It may describe a few "
        "unusual groups. Compare the fit with one that has fewer classes of groups."
    )
    return [Note(text, EstimationWarning)]


def informative_sizes(fit: Fit) -> list[Note]:
    """A warning if a group's size tells its class, so that the classes' shares of rows are off."""
    spec, patterns = fit.bound.spec, fit.bound.patterns
    if spec.n_group_classes == 1 or spec.has_time or patterns.groups is None:
        return []
    classes, weights, sizes = classes_of(fit.point), patterns.unit_weights, patterns.groups.sizes
    surprise = group_posterior(fit) - classes.shared_prior(slice(None))[:, 0]
    # The score of the size as a covariate of the group classes, shape (group classes, units).
    scores = surprise * (sizes - np.average(sizes, weights=weights))
    variances = scores**2 @ (weights if fit.bound.sample.sample_weights is None else weights**2)
    is_clear = (scores @ weights) ** 2 > _CLEAR_Z**2 * variances
    of_rows = surprise @ (weights * sizes) / (weights @ sizes)
    gap = np.abs(of_rows @ classes.within_group_classes()[:, :, 0]).max()
    if not is_clear.any() or gap < _NOTICEABLE_SHARE:
        return []
    text = (
        "Large and small groups are in different classes of groups, and the model does not allow "
        f"for that. So class_sizes is about {gap:.2f} off the classes' shares of the rows. "
        "Add the number of rows in each group, or its logarithm, to group_formula."
    )
    return [Note(text, SpecificationWarning)]
