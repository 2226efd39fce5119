"""Prevalence, sensitivity, specificity and predictive values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base.arrays import Array
from .._base.notes import Note, listing, warn
from .._fit.estimates import snapped
from .._fit.fit import Fit
from .._likelihood.margins import level_starts, profile_jacobians
from .._reporting.labels import multi_index, probability_intervals
from .._specification.constraints import joint_classes
from .._specification.items import Item

_POSITIVE_WORDS = {
    "+",
    "abnormal",
    "detected",
    "pos",
    "positive",
    "present",
    "reactive",
    "true",
    "yes",
}
_FEW_PROFILES = 12

Estimate = tuple[Any, Array]  # a value, and its gradient in the natural parameters


def _positive_levels(item: Item, given: Any) -> list[int]:
    if given is not None:
        chosen = sorted(
            {
                item.level_number(v)
                for v in (given if isinstance(given, list | tuple | set) else [given])
            }
        )
        if not 0 < len(chosen) < len(item.levels):
            raise ValueError(f"Some levels of item {item.label!r} must be positive, and some not.")
        return chosen
    if len(item.levels) > 2:
        raise ValueError(
            f"Item {item.label!r} has the levels {listing(map(repr, item.levels))}. Say which are "
            f"positive: positive_level={{{item.label!r}: [...]}}."
        )
    return [0] if str(item.levels[0]).casefold() in _POSITIVE_WORDS else [1]


def _ratio(part: Estimate, rest: Estimate) -> Estimate:
    """part / (part + rest)."""
    total = max(part[0] + rest[0], 1e-150)
    return part[0] / total, (part[1] * rest[0] - rest[1] * part[0]) / total**2


def _prevalence_by_profile(fit: Fit, positive: Array) -> dict[tuple[str, Any], Estimate]:
    """The prevalence in each of a few groups, such as Hui and Walter's populations."""
    sample, structure, shares = fit.bound.sample, fit.bound.structure, fit.point.class_shares
    result: dict[tuple[str, Any], Estimate] = {}
    if 1 < shares.shape[1] <= _FEW_PROFILES:
        for number, design in enumerate(sample.patterns.membership):
            value = shares[positive, number].sum()
            gradient = np.zeros((structure.n_classes, structure.width))
            gradient[:, : len(design)] = np.outer(shares[:, number] * (positive - value), design)
            varying = {label: own for label, own in sample.columns.items() if own.nunique() > 1}
            name = ", ".join(f"{label}={own.iloc[number]}" for label, own in varying.items())
            result["prevalence", name] = value, gradient.ravel()
    return result


def accuracy_table(
    fit: Fit, positive_class: Any, positive_level: Any, alpha: float
) -> pd.DataFrame:
    """A row for each measure and test."""
    spec, (sizes, probabilities) = fit.bound.spec, fit.profile
    by_item = dict.fromkeys(range(len(spec.items)), positive_level)
    if isinstance(positive_level, Mapping):
        by_item = {spec.vocabulary.item(name): level for name, level in positive_level.items()}
    levels = [_positive_levels(item, by_item.get(number)) for number, item in enumerate(spec.items)]
    rows = [
        start + np.array(own)
        for start, own in zip(level_starts(np.array(spec.n_levels)), levels, strict=True)
    ]
    rates = np.array([probabilities[own].sum(axis=0) for own in rows])  # (items, classes)
    if positive_class is None:
        if len(sizes) != 2:
            raise ValueError(
                f"The model has {len(sizes)} classes. Say which are positive: positive_class=[...]."
            )
        positive_class = int(rates.mean(axis=0).argmax())
    chosen = positive_class if isinstance(positive_class, list) else [positive_class]
    positive = np.isin(
        np.arange(len(sizes)), [t for own in chosen for t in joint_classes(spec, own)]
    )
    if positive.all() or not positive.any():
        raise ValueError("Some classes must be positive, and some not.")
    of_sizes, of_items = profile_jacobians(fit.point)

    def cell(classes: Array, rate: Array, slope: Array) -> Estimate:
        """The probability of being in `classes` and giving an answer of probability `rate`."""
        return sizes[classes] @ rate[classes], rate[classes] @ of_sizes[classes] + sizes[
            classes
        ] @ slope[classes]

    measures: dict[str, dict[Any, Estimate]] = {
        name: {} for name in ("sensitivity", "specificity", "ppv", "npv")
    }
    for item, own, rate in zip(spec.items, rows, rates, strict=True):
        slope = of_items[own].sum(axis=0)
        true_positive, false_negative = (
            cell(positive, rate, slope),
            cell(positive, 1 - rate, -slope),
        )
        false_positive, true_negative = (
            cell(~positive, rate, slope),
            cell(~positive, 1 - rate, -slope),
        )
        measures["sensitivity"][item.label] = _ratio(true_positive, false_negative)
        measures["specificity"][item.label] = _ratio(true_negative, false_positive)
        measures["ppv"][item.label] = _ratio(true_positive, false_positive)
        measures["npv"][item.label] = _ratio(true_negative, false_negative)
    found: dict[tuple[str, Any], Estimate] = {
        ("prevalence", "all"): (sizes[positive].sum(), of_sizes[positive].sum(axis=0))
    }
    found |= _prevalence_by_profile(fit, positive)
    n_prevalences = len(found)
    found |= {
        (name, label): own for name, by_test in measures.items() for label, own in by_test.items()
    }
    estimate = snapped(np.array([value for value, _ in found.values()]))
    errors = fit.covariance.errors(np.array([gradient for _, gradient in found.values()]))
    table = pd.DataFrame(
        probability_intervals(estimate, errors, alpha),
        multi_index(list(found), ["measure", "test"]),
    )
    shown = [[item.levels[n] for n in own] for item, own in zip(spec.items, levels, strict=True)]
    labels = [""] * n_prevalences + [own[0] if len(own) == 1 else tuple(own) for own in shown] * 4
    table.insert(4, "positive_class", [positive_class] * len(table))
    table.insert(5, "positive_level", labels)
    backward = [
        label
        for label, own in measures["sensitivity"].items()
        if own[0] + measures["specificity"][label][0] < 1
    ]
    if backward:
        text = (
            f"The test {listing(map(repr, backward))} is positive less often in the positive class "
            "than outside it. Check positive_class and positive_level."
        )
        warn([Note(text, SpecificationWarning)])
    return table
