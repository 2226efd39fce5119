"""What the tables say of terms with numeric items: partial correlations, and EPCs withheld."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._base.effects import CONSTANT
from .._fit.fit import Fit
from .._specification.spec import Spec
from .._specification.terms import Term

_LARGEST = 0.95  # correlation that a step can foretell
_ROUGH = 0.5  # beyond this one in any class, the classes themselves are likely to change


def is_continuous_pair(spec: Spec, term: Term) -> bool:
    """Whether `term` is the product of two continuous items, and of nothing else."""
    kinds = [spec.items[item].kind for item in term.items]
    return kinds == ["continuous"] * 2 and term.covariate is None


def has_no_epc(spec: Spec, terms: Sequence[Term]) -> Array:
    """Whether each of `terms` has no value in any model to change to, shape (terms,)."""
    if not spec.numeric:
        return np.zeros(len(terms), bool)
    return np.array([bool(spec.why_not_free(t)) and not t.of_shape for t in terms], bool)


def _coefficients(fit: Fit, *event: tuple[int, int]) -> Array:
    """Of `event` in each class (classes,), at the covariates' means."""
    column = fit.bound.structure.column.get((event, CONSTANT))
    return fit.point.batch[:, column or 0, 0] * (column is not None)


def _spreads(fit: Fit, first: int, second: int) -> Array:
    """The product (classes,) of two standardized items' deviations given all the other items."""
    return 0.5 / np.sqrt(_coefficients(fit, (first, 2)) * _coefficients(fit, (second, 2)))


def partial_correlations(fit: Fit, first: int, second: int) -> Array:
    """Of two continuous items in each class, given all the other items: shape (classes,)."""
    return _coefficients(fit, (first, 1), (second, 1)) * _spreads(fit, first, second)


def foretold(
    fit: Fit, term: Term, parameters: Sequence[Term], step: Array
) -> tuple[Array, Array, bool]:
    """For L's `step` (k,) of `parameters`: EPC_P, the partial correlations, and whether rough.

    The step is linear in the pair's covariance, and so gives the correlation r. The coefficient
    that has it is the step over 1 - r^2. A term that several classes share has their mean r.
    """
    spec, (first, second) = fit.bound.spec, term.items
    scale = spec.items[first].mean_weights[1] * spec.items[second].mean_weights[1]
    in_class = np.array([spec.parameters_of(each)[0].effect.classes for each in parameters])
    spreads = scale * _spreads(fit, first, second)
    weights = in_class * fit.profile[0]
    correlation = np.clip(step * (weights @ spreads) / weights.sum(axis=1), -_LARGEST, _LARGEST)
    is_new = not spec.has_any_version(term)
    is_rough = bool((np.abs(step[:, None] * in_class * spreads) > _ROUGH).any())
    return step / (1 - is_new * correlation**2), correlation, is_rough


def shifts_a_mean(spec: Spec, term: Term) -> bool:
    """Whether `term` is new, and lets levels or a covariate shift one continuous item's mean."""
    kinds = [spec.items[item].kind for item in term.items if item in spec.numeric]
    return kinds == ["continuous"] and not term.of_shape and not spec.has_any_version(term)


def foretold_shift(fit: Fit, term: Term, step: Array, statistic: float) -> tuple[Array, bool]:
    """EPC_P (k,) for L's `step` and `statistic` of such a term, and whether it is rough.

    The shift explains about the share T / N of the item's variance, and its coefficient is over
    the variance that is left. A term by class has only a class's rows, and is just marked.
    """
    explained = statistic / fit.bound.patterns.total
    if term.latent is not None:
        return step, bool(explained / fit.profile[0].min() > _ROUGH**2)
    return step / (1 - min(explained, _LARGEST**2)), bool(explained > _ROUGH**2)
