"""Figures of numeric items that follow from the coefficients alone, and so outlive the data."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from .._base.arrays import Array
from .._fit.estimates import Estimates
from .._specification.spec import Spec
from .._specification.terms import Term

_STEP = 1e-20  # imaginary, so that a derivative has no rounding error


def _class_weights(spec: Spec, term: Term) -> Array:
    """What makes each class's coefficient of `term` from the parameters: (classes, params)."""
    weights = np.zeros((len(spec.classes), spec.n_params))
    versions = [
        (number, parameter.effect.classes)
        for number, parameter in enumerate(spec.parameters)
        if parameter.term and parameter.term._replace(latent=None, level=None) == term
    ]
    for number, classes in versions:
        weights[:, number] = classes
    return weights


def _by_class(
    spec: Spec, estimates: Estimates, formula: Callable[..., Array], *terms: Term
) -> tuple[Array, Array]:
    """`formula` of the `terms`' coefficients, and its delta-method error: (classes,) each."""
    weights = np.array([_class_weights(spec, term) for term in terms])
    coefficients = weights @ estimates.params  # (terms, classes)
    steps = 1j * _STEP * np.eye(len(terms))[:, :, None]
    slopes = np.array([formula(*(coefficients + step)).imag / _STEP for step in steps])
    gradients = np.einsum("tc,tcp->cp", slopes, weights)
    variances = ((gradients @ estimates.covariance[0]) * gradients).sum(axis=1)
    return formula(*coefficients), np.sqrt(np.maximum(variances, 0))


def counts_with_spreads(spec: Spec) -> list[int]:
    """The counts that have one distribution in each class, which no further term shifts."""
    shifted = {
        item
        for term in spec.item_terms
        if len(term.items) > 1 or term.covariate is not None
        for item in term.items
    }
    return [
        number
        for number, item in enumerate(spec.items)
        if item.traits.count_spread and number not in shifted and spec.random_effect is None
    ]


def count_spreads(spec: Spec, estimates: Estimates, item: int) -> tuple[Array, Array]:
    """The standard deviations of one of `counts_with_spreads`, and their errors."""
    formula = spec.items[item].traits.count_spread
    assert formula is not None
    return _by_class(spec, estimates, formula, Term((item,)), Term((item,), of_shape=True))


def correlated_pairs(spec: Spec) -> list[Term]:
    """The freed pairs of continuous items that have one partial correlation in each class."""
    freed: set[tuple[int, ...]] = set()
    varying: set[tuple[int, ...]] = set()
    for term in spec.item_terms:
        if len(term.items) > 2 or term.covariate is not None:
            varying.update(combinations(term.items, 2))
        elif len(term.items) == 2 and set(term.items) <= set(spec.with_spreads):
            freed.add(term.items)
    return [Term(pair) for pair in sorted(freed - varying)]


def partial_correlations(spec: Spec, estimates: Estimates, pair: Term) -> tuple[Array, Array]:
    """Those of one of `correlated_pairs`, given all the other items, and their errors.

    With b for the coefficient of the product, and a1 and a2 for those of the squares, it is
    b / (2 sqrt(a1 a2)).
    """
    squares = [Term((item,), of_shape=True) for item in pair.items]
    return _by_class(spec, estimates, lambda b, a1, a2: b / (2 * np.sqrt(a1 * a2)), pair, *squares)
