"""Classes that differ on one item alone."""

from collections import defaultdict
from collections.abc import Hashable
from itertools import combinations

import numpy as np

from .._base.arrays import Array
from .._fit.fit import Fit, can_be_tested

_NOTABLE = 0.5  # standard deviations, which Cohen calls a medium difference
_NEARLY_ALL = 0.9  # of the sum of the items' squared differences
_LEAST_ITEMS = 3  # with fewer, one item is half of what the classes could differ on
_TINY = 1e-12  # keeps an empty class, or a count that is always 0, from dividing by zero


def _between_probabilities(probabilities: Array) -> Array:
    """Cohen's h for any number of levels: 2 arccos(sum of sqrt(p q)), shape (classes, classes)."""
    roots = np.sqrt(np.maximum(probabilities, 0))
    return 2 * np.arccos(np.minimum(roots.T @ roots, 1))


def _between_values(fit: Fit, item: int) -> Array:
    """Cohen's d (classes, classes), from the answers weighted by their posteriors.

    Where classes have their own variances, d^2 is 8 times the Bhattacharyya distance of two normal
    distributions, so that a difference in spread counts too.
    """
    spec, patterns = fit.bound.spec, fit.point.patterns
    assert patterns.values is not None
    values = patterns.values[item]
    weights = fit.point.class_posterior * patterns.weights * (patterns.codes[item] >= 0)
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), _TINY)
    means = weights @ values
    variances = np.maximum(weights @ values**2 - means**2, _TINY)
    pooled = np.add.outer(variances, variances) / 2
    squares = np.subtract.outer(means, means) ** 2 / pooled
    if spec.variances == "class" and item in spec.with_spreads:
        squares += 4 * np.log(pooled / np.sqrt(np.outer(variances, variances)))
    return np.sqrt(np.maximum(squares, 0))


def differences(fit: Fit) -> Array:
    """How far classes lie apart, in standard deviations: shape (items, classes, classes)."""
    spec = fit.bound.spec
    by_item = spec.by_item(fit.profile[1])
    return np.array(
        [
            _between_values(fit, item) if item in spec.without_levels else _between_probabilities(p)
            for item, p in enumerate(by_item)
        ]
    )


def lone_items(fit: Fit) -> dict[Hashable, list[tuple[int, int]]]:
    """By an item's label, the pairs of classes that only it tells apart.

    Classes that are known, or that have their own dependencies or direct effects, can differ in
    more than their profiles, and are not judged.
    """
    spec, found = fit.bound.spec, defaultdict(list)
    has_own_terms = any(term.latent is not None for term in spec.item_terms)
    if has_own_terms or len(spec.items) < _LEAST_ITEMS or not can_be_tested(fit):
        return {}
    apart = differences(fit)
    for first, second in combinations(range(len(spec.classes)), 2):
        if first in spec.class_labels and second in spec.class_labels:
            continue
        sizes = apart[:, first, second]
        if (sizes >= _NOTABLE).sum() == 1 and sizes.max() ** 2 >= _NEARLY_ALL * (sizes @ sizes):
            found[spec.items[int(sizes.argmax())].label].append((first, second))
    return dict(found)
