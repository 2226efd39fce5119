"""Terms of items that have a variance of their own: their EPC_P, and partial correlations."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._base.effects import CONSTANT
from .._fit.fit import Fit
from .._likelihood.margins import class_means
from .._score_tests.score import Tests
from .._specification.spec import Spec
from .._specification.terms import Term
from .changes import change_for

_LARGEST = 0.95  # correlation that a step can foretell
_ROUGH = 0.5  # beyond this one in any class, the classes themselves are likely to change


def _is_pair(spec: Spec, term: Term) -> bool:
    """Whether `term` is the product of two such items, and of nothing else."""
    has_spread = [spec.items[item].traits.has_spread for item in term.items]
    return has_spread == [True, True] and term.covariate is None


def _coefficients(fit: Fit, *event: tuple[int, int]) -> Array:
    """Of `event` in each class (classes,), at the covariates' means."""
    column = fit.bound.structure.column.get((event, CONSTANT))
    return fit.point.batch[:, column or 0, 0] * (column is not None)


def _spreads(fit: Fit, first: int, second: int) -> Array:
    """The product (classes,) of two standardized items' deviations given all the other items."""
    return 0.5 / np.sqrt(_coefficients(fit, (first, 2)) * _coefficients(fit, (second, 2)))


def partial_correlations(fit: Fit, first: int, second: int) -> Array:
    """Of two such items in each class, given all the other items: shape (classes,).

    One that varies with further items' levels is averaged over those.
    """
    pair = (first, 1), (second, 1)
    coefficients = _coefficients(fit, *pair)
    if varies(fit.bound.spec, first, second):
        columns = fit.bound.structure.column
        wider = [e for e, regressor in columns if regressor == CONSTANT and set(pair) < set(e)]
        if wider:
            shares = class_means(fit.point, [tuple(a for a in e if a not in pair) for e in wider])
            added = np.column_stack([_coefficients(fit, *event) for event in wider])
            coefficients = coefficients + (shares * added).sum(axis=1)
    return coefficients * _spreads(fit, first, second)


def varies(spec: Spec, first: int, second: int) -> bool:
    """Whether a pair's dependence varies with a further item or a covariate."""
    return any(
        {first, second} <= set(term.items) and (len(term.items) > 2 or term.covariate is not None)
        for term in spec.item_terms
    )


def _foretold(
    fit: Fit, term: Term, parameters: Sequence[Term], step: Array
) -> tuple[Array, Array, bool]:
    """For L's `step` (k,) of `parameters`: EPC_P, the partial correlations, and whether rough.

    The step is linear in the pair's covariance, and so gives the correlation r. The coefficient
    that has it is the step over 1 - r^2. A term that several classes share has their mean r.
    """
    spec, (first, second) = fit.bound.spec, term.items
    in_class = np.array([spec.parameters_of(each)[0].effect.classes for each in parameters])
    spreads = spec.unit_of(term) * _spreads(fit, first, second)
    weights = in_class * fit.profile[0]
    correlation = np.clip(step * (weights @ spreads) / weights.sum(axis=1), -_LARGEST, _LARGEST)
    is_new = not spec.has_any_version(term)
    is_rough = bool((np.abs(step[:, None] * in_class * spreads) > _ROUGH).any())
    return step / (1 - is_new * correlation**2), correlation, is_rough


def _shifts_a_mean(spec: Spec, term: Term) -> bool:
    """Whether `term` is new, and lets levels or a covariate shift one such item's mean."""
    has_spread = [spec.items[j].traits.has_spread for j in term.items if j in spec.without_levels]
    return has_spread == [True] and not term.of_shape and not spec.has_any_version(term)


def _foretold_shift(fit: Fit, term: Term, step: Array, statistic: float) -> tuple[Array, bool]:
    """EPC_P (k,) for L's `step` and `statistic` of such a term, and whether it is rough.

    The shift explains about the share T / N of the item's variance, and its coefficient is over
    the variance that is left. A term by class has only a class's rows, and is just marked.
    """
    explained = statistic / fit.bound.patterns.total
    if term.latent is not None:
        return step, bool(explained / fit.profile[0].min() > _ROUGH**2)
    return step / (1 - min(explained, _LARGEST**2)), bool(explained > _ROUGH**2)


def amend_epc_p(fit: Fit, terms: Sequence[Term], tests: Tests) -> Array | None:
    """Give `tests` the EPC_P of such `terms`. Returns any partial correlations, shape (m, k)."""
    spec, correlations = fit.bound.spec, None
    for row, term in enumerate(terms if spec.with_spreads else ()):
        if _shifts_a_mean(spec, term):
            statistic = tests.statistic["L"][row]
            tests.epc_p[row], is_rough = _foretold_shift(fit, term, tests.epc_p[row], statistic)
            tests.is_rough[row] |= is_rough
        elif _is_pair(spec, term):
            if correlations is None:
                correlations = np.full(tests.epc_p.shape, np.nan)
            if added := change_for(fit.bound, [term]).added:
                place = row, slice(len(added))
                found = _foretold(fit, term, added, tests.epc_p[place])
                tests.epc_p[place], correlations[place], is_rough = found
                tests.is_rough[row] |= is_rough
    return correlations
