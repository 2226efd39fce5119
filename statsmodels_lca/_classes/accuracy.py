"""Prevalence, sensitivity, specificity and predictive values."""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base.argument_types import Level
from .._base.arrays import Array, distinct_values
from .._base.notes import Note, listing, warn
from .._estimation.tilted import OVERALL, Probabilities
from .._fit.estimates import snapped
from .._fit.fit import Fit
from .._fit.intervals import Method, limits_of, probability_intervals
from .._likelihood.margins import level_starts, profile_jacobians
from .._reporting import layouts
from .._reporting.labels import class_titles, multi_index
from .._reporting.printing import readable
from .._specification.spec import Spec
from .positives import (
    PositiveClass,
    PositiveLevel,
    as_reported,
    class_mask,
    default_positive_class,
    positive_levels,
)
from .probabilities import level_mask, of_classes, of_classes_given, of_levels, stacked

_FEW_COVARIATE_PATTERNS = 12  # with more, covariate values are no longer groups worth a row each
_SMALLEST_TOTAL = 1e-150  # a denominator whose square does not underflow
_TEST_MEASURES = ("sensitivity", "specificity", "ppv", "npv")


class _Estimate(NamedTuple):
    """A probability, with what the delta method needs."""

    value: float
    gradient: Array  # (natural parameters,)


_Measures: TypeAlias = dict[str, dict[Hashable, _Estimate]]  # by measure, then by test


def accuracy_table(
    fit: Fit,
    positive_class: PositiveClass | None,
    positive_level: PositiveLevel | None,
    alpha: float,
    method: Method,
) -> pd.DataFrame:
    """A row for each measure and test."""
    spec = fit.bound.spec
    tests = [number for number, item in enumerate(spec.items) if item.levels]
    if not tests:
        raise ValueError(
            "diagnostic_accuracy needs categorical tests: a continuous item or a count has no "
            "positive level. See item_means, or cut it, as in I(x > 3)."
        )
    sizes, probabilities = fit.profile
    levels = positive_levels(spec, positive_level, items=tests)
    starts, by_test = (
        level_starts(np.array(spec.n_levels))[tests],
        dict(zip(tests, levels, strict=True)),
    )
    positive_rows = [
        start + np.array(numbers) for start, numbers in zip(starts, levels, strict=True)
    ]
    rates = np.array([probabilities[rows].sum(axis=0) for rows in positive_rows])
    if positive_class is None:
        positive_class = default_positive_class(spec, rates)
    is_positive = class_mask(spec, positive_class)

    size_gradients, level_gradients = profile_jacobians(fit.point)
    rate_gradients = (level_gradients[rows].sum(axis=0) for rows in positive_rows)
    measures: _Measures = {name: {} for name in _TEST_MEASURES}
    for test, rate, rate_gradient in zip(tests, rates, rate_gradients, strict=True):
        of_test = _test_measures(sizes, size_gradients, rate, rate_gradient, is_positive)
        for name, estimate in of_test.items():
            measures[name][spec.items[test].label] = estimate
    overall = _Estimate(sizes[is_positive].sum(), size_gradients[is_positive].sum(axis=0))
    prevalences = {"all": overall, **_prevalence_by_covariates(fit, is_positive)}

    covariate_patterns = _groups(fit)[0].tolist() if len(prevalences) > 1 else []
    wanted = _as_shares(spec, by_test, is_positive, covariate_patterns)
    table = _interval_table(fit, {"prevalence": prevalences, **measures}, wanted, alpha, method)
    level_labels = [""] * len(prevalences) + _level_labels(spec, by_test) * len(measures)
    reported = as_reported(spec, positive_class, is_positive)
    table.insert(4, "positive_class", [reported] * len(table))
    table.insert(5, "positive_level", level_labels)
    warn(_backward_test_notes(measures))
    return readable(table, layouts.accuracy(alpha, _what_is_positive(spec, is_positive, by_test)))


# The measures


def _test_measures(
    sizes: Array, size_gradients: Array, rate: Array, rate_gradient: Array, is_positive: Array
) -> dict[str, _Estimate]:
    """The measures of a test that is positive with probability `rate` in each class.

    The gradients are (classes, natural parameters), and the other arrays (classes,).
    """

    def cell(classes: Array, chance: Array, gradient: Array) -> _Estimate:
        """The probability of being in `classes` and giving an answer of probability `chance`."""
        through_sizes = chance[classes] @ size_gradients[classes]
        through_answer = sizes[classes] @ gradient[classes]
        return _Estimate(sizes[classes] @ chance[classes], through_sizes + through_answer)

    true_positive = cell(is_positive, rate, rate_gradient)
    false_negative = cell(is_positive, 1 - rate, -rate_gradient)
    false_positive = cell(~is_positive, rate, rate_gradient)
    true_negative = cell(~is_positive, 1 - rate, -rate_gradient)
    return {
        "sensitivity": _share(true_positive, false_negative),
        "specificity": _share(true_negative, false_positive),
        "ppv": _share(true_positive, false_positive),
        "npv": _share(true_negative, false_negative),
    }


def _share(part: _Estimate, rest: _Estimate) -> _Estimate:
    """part / (part + rest)."""
    total = max(part.value + rest.value, _SMALLEST_TOTAL)
    gradient = (part.gradient * rest.value - rest.gradient * part.value) / total**2
    return _Estimate(part.value / total, gradient)


def _groups(fit: Fit) -> tuple[Array, Array]:
    """One covariate pattern for each distinct row of the membership design, and each's group."""
    design, k = fit.bound.sample.design, fit.bound.structure.k_membership
    if k == design.shape[1]:
        return np.arange(len(design)), np.arange(len(design))
    return distinct_values(design[:, :k].T)


def _describing_columns(fit: Fit) -> dict[Hashable, pd.Series]:
    """What tells the groups apart, by group: the user's columns, or else the design's."""
    sample, names = fit.bound.sample, fit.bound.spec.covariates.membership.names
    first, group = _groups(fit)
    behind = fit.bound.reader.part(slice(len(names))).columns_among(sample.columns)
    of_rows = group[sample.patterns.covariate_pattern[sample.pattern]]
    grouped = {label: column.groupby(of_rows) for label, column in behind.items()}
    columns = {label: groups.first() for label, groups in grouped.items()}
    if any(groups.nunique().max() > 1 for groups in grouped.values()):  # as for I(age > 50)
        columns = dict(pd.DataFrame(sample.design[first, : len(names)], columns=names).items())
    return {label: column for label, column in columns.items() if column.nunique() > 1}


def _prevalence_by_covariates(fit: Fit, is_positive: Array) -> dict[Hashable, _Estimate]:
    """The prevalence in each of a few groups, such as Hui and Walter's populations."""
    sample, structure = fit.bound.sample, fit.bound.structure
    first = _groups(fit)[0]
    shares = fit.point.class_shares[:, first]  # (classes, groups)
    if not 1 < shares.shape[1] <= _FEW_COVARIATE_PATTERNS:
        return {}
    varying = _describing_columns(fit)
    prevalences: dict[Hashable, _Estimate] = {}
    for covariate_pattern, design in enumerate(sample.patterns.membership[first]):
        prevalence = shares[is_positive, covariate_pattern].sum()
        by_logit = shares[:, covariate_pattern] * (is_positive - prevalence)
        gradient = np.zeros((structure.n_classes, structure.width))
        gradient[:, : len(design)] = np.outer(by_logit, design)
        name = ", ".join(
            f"{label}={column.iloc[covariate_pattern]}" for label, column in varying.items()
        )
        prevalences[name] = _Estimate(prevalence, gradient.ravel())
    return prevalences


# The table


def _as_shares(
    spec: Spec, levels: dict[int, list[int]], is_positive: Array, covariate_patterns: list[int]
) -> Probabilities:
    """The table's rows, as the profile likelihood sees them."""
    tests = [(item, level_mask(spec, item, numbers)) for item, numbers in levels.items()]
    shares = [
        of_classes(is_positive, covariate_pattern)
        for covariate_pattern in (OVERALL, *covariate_patterns)
    ]
    for measure in (of_levels, of_classes_given):
        shares += [measure(item, positive, is_positive) for item, positive in tests]
        shares += [measure(item, ~positive, ~is_positive) for item, positive in tests]
    return stacked(spec, shares)


def _interval_table(
    fit: Fit, measures: _Measures, wanted: Probabilities, alpha: float, method: Method
) -> pd.DataFrame:
    """The estimates with their standard errors and intervals, by (measure, test)."""
    keys = [(name, test) for name, by_test in measures.items() for test in by_test]
    estimates = [estimate for by_test in measures.values() for estimate in by_test.values()]
    values = snapped(np.array([estimate.value for estimate in estimates]))
    errors = fit.covariance.errors(np.array([estimate.gradient for estimate in estimates]))
    index = multi_index(keys, ["measure", "test"])
    limits, is_fixed = (
        limits_of(fit, wanted, values, errors, alpha, method),
        np.zeros(len(keys), bool),
    )
    columns = probability_intervals(values, errors, alpha, method, limits, is_fixed, fit.starts)
    return pd.DataFrame(columns, index)


def _level_labels(spec: Spec, levels: dict[int, list[int]]) -> list[Level | tuple[Level, ...]]:
    """Each item's positive level, or a tuple of them, from their numbers."""
    labels: list[Level | tuple[Level, ...]] = []
    for item, numbers in levels.items():
        positive = tuple(spec.items[item].levels[number] for number in numbers)
        labels.append(positive[0] if len(positive) == 1 else positive)
    return labels


def _what_is_positive(spec: Spec, is_positive: Array, levels: dict[int, list[int]]) -> str:
    """Sentences on which classes and answers count as positive."""
    titles = [
        title for title, chosen in zip(class_titles(spec), is_positive, strict=True) if chosen
    ]
    tests_by_answer = defaultdict(list)
    for item, numbers in levels.items():
        answer = " or ".join(repr(spec.items[item].levels[number]) for number in numbers)
        tests_by_answer[answer].append(spec.items[item].label)
    answers = [f"{answer} for {listing(tests)}" for answer, tests in tests_by_answer.items()]
    if len(answers) == 1:
        answers = list(tests_by_answer)
    classes = "class is" if len(titles) == 1 else "classes are"
    return (
        f"The positive {classes} {' and '.join(titles)}. A positive result is {'; '.join(answers)}."
    )


def _backward_test_notes(measures: _Measures) -> list[Note]:
    """A warning if some test does worse than chance, which suggests a mistaken label."""
    backward = [
        test
        for test, sensitivity in measures["sensitivity"].items()
        if sensitivity.value + measures["specificity"][test].value < 1
    ]
    if not backward:
        return []
    text = (
        f"The test {listing(map(repr, backward))} is positive less often in the positive class "
        "than outside it, so a class or a level may be the wrong way round. Check positive_class "
        "and positive_level."
    )
    return [Note(text, SpecificationWarning)]
