"""The likelihood ratio of two fits, and when it has a meaning."""

from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base.notes import Note, listing, warn
from .._base.patterns import Patterns
from .._fit.bound_model import BoundModel
from .._fit.fit import Fit
from .nesting import is_nested

_SAME_WEIGHT = 1e-9  # relative: weights summed in another order differ by rounding
RATIO_ROUNDING = 1e-6  # two fits of one maximum can give a statistic this far below zero
_ON_BOUNDARY = (
    "The restricted model fixes a probability at 0 or 1, which is the end of its range. The "
    "chi-square p-value is then too large. bootstrap_lr_test() gives the right one."
)


def _answer_table(bound: BoundModel) -> tuple[list[object], Patterns]:
    """The items' labels and levels in order of name, and their patterns without covariates."""
    items, patterns = bound.spec.items, bound.patterns
    order = sorted(range(len(items)), key=lambda number: items[number].name)
    pooled = replace(
        patterns,
        codes=patterns.codes[order],
        covariate_pattern=patterns.covariate_pattern * 0,
        groups=None,
    )
    if patterns.values is not None:
        pooled = replace(pooled, values=patterns.values[order])
    described: list[object] = [
        (items[number].label, items[number].sample_space) for number in order
    ]
    if bound.spec.known is not None:  # in one order, whatever the classes' numbers
        labels = bound.spec.known.decoded(patterns.table_codes[-1]).remove_unused_categories()
        labels = labels.reorder_categories(sorted(labels.categories, key=repr))
        described.append(("known_class", tuple(labels.categories)))
        pooled = replace(pooled, known=labels.codes)
    return described, pooled.as_table().compress()[0]


def _ties(bound: BoundModel) -> tuple[object, ...] | None:
    """What ties a model's rows together."""
    if (grouping := bound.spec.grouping) is None:
        return None
    return (grouping.group, grouping.waves, grouping.is_chain, bound.sample.n_groups)


def check_comparable(
    larger: Fit, smaller: Fit, what: str, remedy: str = "Use score_test() or wald_test() instead."
) -> None:
    """Refuse fits whose log-likelihoods cannot be compared."""
    for fit in (larger, smaller):
        fit.options.require_one_step(what)
        fit.options.require_independent_rows(what, remedy)
        if not fit.converged:
            raise ValueError(f"{what} needs fits that converged. Refit with a larger maxiter.")
        if fit.options.prior:
            raise ValueError(f"{what} needs fits without a prior. Refit with prior=0.")
    if (larger.bound.spec.known is None) != (smaller.bound.spec.known is None):
        raise ValueError(
            f"{what} needs fits to the same data, and only one of these has known_class, whose "
            "values are part of its likelihood. Give it to both or to neither."
        )
    if _ties(larger.bound) != _ties(smaller.bound):
        raise ValueError(
            f"{what} needs fits with the same groups and waves, and with transitions in both or in "
            "neither. Give both the same groups=, time= and rows, or compare their aic. With "
            "group_classes=1, an ordinary model can have groups too."
        )
    first_items, first = _answer_table(larger.bound)
    second_items, second = _answer_table(smaller.bound)
    if first_items != second_items:
        unlike = [
            item
            for item in first_items + second_items
            if (item in first_items) != (item in second_items)
        ]
        raise ValueError(
            f"{what} needs fits to the same items, with the same levels in the same order, and "
            f"these differ: {listing(unlike)}. Write the items alike in both."
        )
    same = np.array_equal(first.codes, second.codes)
    if same and first.values is not None and second.values is not None:
        same = np.allclose(first.values, second.values)
    if not same or not np.allclose(first.weights, second.weights, rtol=_SAME_WEIGHT, atol=0):
        known = "." if larger.bound.spec.known is None else ", and with the same known classes."
        raise ValueError(
            f"{what} needs fits to the same items and rows, and these differ (nobs "
            f"{first.total:g} and {second.total:g}). Missing covariates drop rows: fit both "
            "models to the rows that both can use" + known
        )
    if larger.bound.space.n_free <= smaller.bound.space.n_free:
        raise ValueError(
            f"The model passed has {smaller.bound.space.n_free} parameters, and this one "
            f"{larger.bound.space.n_free}. Call {what} on the larger fit and pass the smaller."
        )


def check_same_layout(larger: Fit, smaller: Fit, what: str) -> None:
    """Refuse fits whose patterns, with their covariates, are not the same list."""
    first, second = larger.bound, smaller.bound
    first_labels = [item.label for item in first.spec.items]
    second_labels = [item.label for item in second.spec.items]
    same_items = first_labels == second_labels
    same_rows = all(
        np.array_equal(getattr(first.patterns, name), getattr(second.patterns, name))
        for name in ("table_codes", "covariate_pattern")
    )
    same_design = np.array_equal(first.sample.design, second.sample.design)
    same_sides = first.structure.layout.k_first == second.structure.layout.k_first
    if not (same_items and same_rows and same_design and same_sides):
        raise ValueError(
            f"{what} needs fits with the same items, in the same order, and the same "
            "covariates. To test a covariate, use compare_lr_test."
        )


def check_identified(larger: Fit, smaller: Fit, what: str) -> None:
    """Refuse fits of which either is not identified."""
    if not (larger.identified and smaller.identified):
        raise ValueError(
            f"{what} needs identified models. In at least one of these, other estimates fit "
            "equally well, as its summary() says. Use fewer classes or dependencies."
        )


def _n_zeros(fit: Fit) -> int:
    return sum(rule.is_of_zero for rule in fit.bound.rules)


def likelihood_ratio(larger: Fit, smaller: Fit) -> tuple[float, int]:
    """The statistic and its degrees of freedom, where it is chi-square."""
    first, second = larger.bound.spec, smaller.bound.spec
    same_random_effect = (first.random_effect is None) == (second.random_effect is None)
    numbers = [(spec.shape, spec.n_group_classes, spec.n_chains) for spec in (first, second)]
    if numbers[0] != numbers[1] or not same_random_effect:
        raise ValueError(
            "The fits differ in a number of classes, or in having stayers or a random effect. "
            "Their likelihood ratio is then not chi-square distributed, so this test's p-value "
            "would be wrong. Use bootstrap_lr_test()."
        )
    check_comparable(larger, smaller, "compare_lr_test")
    kinds = {(item.label, item.traits) for item in first.items}
    for _, traits in kinds ^ {(item.label, item.traits) for item in second.items}:
        if traits.is_limit:
            raise ValueError(traits.is_limit)
    check_identified(larger, smaller, "compare_lr_test")
    statistic = 2 * (larger.point.loglike - smaller.point.loglike)
    if not is_nested(smaller, larger):
        raise ValueError(
            "The restricted model has terms that this one lacks or constrains, so the two are not "
            "nested and the test does not apply. Compare their bic."
        )
    if statistic < -RATIO_ROUNDING:
        raise ValueError(
            "The restricted model fits better than this one, which contains it. So this fit is a "
            "local maximum, and the test would be wrong. Refit it with a larger n_starts."
        )
    if _n_zeros(smaller) > _n_zeros(larger):
        warn([Note(_ON_BOUNDARY, SpecificationWarning)])
    return max(statistic, 0.0), larger.bound.space.n_free - smaller.bound.space.n_free
