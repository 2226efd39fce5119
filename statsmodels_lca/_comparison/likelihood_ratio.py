"""The likelihood ratio of two fits, and when it has a meaning."""

from dataclasses import replace

import numpy as np

from .._fit.bound_model import BoundModel
from .._fit.fit import Fit


def check_comparable(larger: Fit, smaller: Fit, what: str) -> None:
    """Refuse fits whose log-likelihoods cannot be compared."""
    for fit in (larger, smaller):
        fit.options.require_independent_rows(what, "Use score_test() or wald_test() instead.")
        if not fit.converged:
            raise ValueError(f"{what} needs fits that converged. Refit with a larger maxiter.")
        if fit.options.prior:
            raise ValueError(f"{what} needs maximum likelihood fits. Refit with prior=0.")
    tables = []
    for fit in (larger, smaller):
        items, patterns = fit.bound.spec.items, fit.bound.patterns
        order = sorted(range(len(items)), key=lambda number: items[number].name)
        answers = replace(
            patterns, codes=patterns.codes[order], profile=patterns.profile * 0
        ).compress()[0]
        tables.append(([(items[n].label, items[n].levels) for n in order], answers))
    (first_items, first), (second_items, second) = tables
    same = first_items == second_items and np.array_equal(first.codes, second.codes)
    if not same or not np.allclose(first.weights, second.weights, rtol=1e-9, atol=0):
        raise ValueError(
            f"{what} needs fits to the same items and rows, and these differ (nobs "
            f"{first.total:g} and {second.total:g}). Missing covariates drop rows: fit both "
            "models to the rows that both can use."
        )
    if larger.bound.space.n_free <= smaller.bound.space.n_free:
        raise ValueError(
            f"The model passed has {smaller.bound.space.n_free} parameters, and this one "
            f"{larger.bound.space.n_free}. Call {what} on the larger fit and pass the smaller."
        )


def check_same_layout(larger: Fit, smaller: Fit) -> None:
    """Refuse fits that cannot both be made to one simulated sample."""
    first, second = larger.bound, smaller.bound
    same_items = [item.label for item in first.spec.items] == [
        item.label for item in second.spec.items
    ]
    if not same_items or not np.array_equal(first.sample.design, second.sample.design):
        raise ValueError(
            "bootstrap_lr_test needs fits with the same items, in the same order, and the same "
            "covariates. To test a covariate, use compare_lr_test."
        )


def _relations(bound: BoundModel) -> set[object]:
    spec = bound.spec
    covariates = [None, *(own.factors for own in spec.covariates.terms)]
    return {
        (
            frozenset(spec.items[i].name for i in term.items),
            covariates[0 if term.covariate is None else term.covariate + 1],
        )
        for term in spec.terms
        if len(term.items) > 1 or term.covariate is not None
    }


def _lacks_covariates(larger: BoundModel, smaller: BoundModel) -> bool:
    """Whether `smaller` has a membership design that `larger`'s does not span, row by row."""
    first, second = larger.sample, smaller.sample
    if not first.index[first.kept].equals(second.index[second.kept]):
        return False  # the same answers in another form, such as a table and its rows
    own, other = (s.patterns.membership[s.patterns.profile[s.pattern]] for s in (first, second))
    return bool(np.abs(own @ np.linalg.lstsq(own, other, rcond=None)[0] - other).max() > 1e-6)


def likelihood_ratio(larger: Fit, smaller: Fit) -> tuple[float, int]:
    """The statistic and its degrees of freedom, where it is chi-square."""
    first, second = larger.bound.spec, smaller.bound.spec
    if first.shape != second.shape or (first.random_effect is None) != (
        second.random_effect is None
    ):
        raise ValueError(
            "The fits differ in their number of classes or in having a random effect, where the "
            "likelihood ratio is not chi-square distributed. Use bootstrap_lr_test()."
        )
    check_comparable(larger, smaller, "compare_lr_test")
    if not (larger.identified and smaller.identified):
        raise ValueError("compare_lr_test needs identified models; see model.identification().")
    statistic = 2 * (larger.point.loglike - smaller.point.loglike)
    # A term that constraints hold at zero is as good as absent.
    foreign = not smaller.bound.constraints and (
        _relations(smaller.bound) - _relations(larger.bound)
        or _lacks_covariates(larger.bound, smaller.bound)
    )
    if foreign or statistic < -1e-6:
        fault = "has terms that this one lacks" if foreign else "fits better than this one"
        raise ValueError(
            f"The restricted model {fault}, so the two are not nested, or this fit is a local "
            "maximum. Compare their bic, or raise n_starts."
        )
    return max(statistic, 0.0), larger.bound.space.n_free - smaller.bound.space.n_free
