"""A fit that holds the items' parameters at those of an earlier fit (Bakk and Kuha 2018)."""

from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base.arrays import Array
from .._base.notes import Note, listing, warn
from .._base.patterns import MISSING
from .._estimation.group_labels import arrange_groups
from .._specification.spec import Spec
from . import fitting
from .bound_model import BoundModel
from .fit import Fit
from .options import FirstStep, Options
from .public_core import ResultsCore

_ROUNDING = 1e-6  # of a direction of unit length
_IGNORES_GROUPS = (
    "The first step took the rows as independent, so the uncertainty that it adds may be too "
    "small. Fit it with cov_type='cluster' and the groups as clusters, or with groups=."
)


def _items_names(spec: Spec) -> list[str]:
    return [name for name, of_items in zip(spec.names, spec.is_of_items, strict=True) if of_items]


def _check_alike(bound: BoundModel, first: ResultsCore) -> None:
    own, theirs = bound.spec, first._bound.spec
    first._options.require_one_step("measurement=")
    described = {
        "numbers of classes": lambda spec: spec.shape,
        "coding": lambda spec: spec.coding,
        "known classes": lambda spec: spec.known and spec.class_labels,
        "items, or their levels or types": lambda spec: {
            item.label: (item.kind, item.levels, item.scores) for item in spec.items
        },
    }
    for what, describe in described.items():
        if describe(own) != describe(theirs):
            raise ValueError(
                f"The measurement fit and this model differ in their {what}. Write the same items "
                "and classes in both steps."
            )
    if unlike := sorted(set(_items_names(own)) ^ set(_items_names(theirs))):
        raise ValueError(
            f"Only one of the two steps has {listing(unlike)}. The second step estimates nothing "
            "about the items, so write the same dependencies and direct effects in both, with the "
            "items in the same order."
        )
    of_items = set(_items_names(own))
    if any(of_items & rule.coefficients.keys() for rule in bound.rules):
        raise ValueError(
            "Constrain the items in the first step, since the second holds them fixed."
        )
    if not first.converged or np.isnan(first._estimates.profile_errors[1]).any():
        raise ValueError("measurement must be a fit that converged and is identified.")


def _on_scales_of(bound: BoundModel, other: Spec) -> BoundModel:
    """`bound` with its continuous items centred and scaled as in `other`, whose rows may differ."""
    by_label = {item.label: item for item in other.items}
    items = tuple(by_label[item.label] for item in bound.spec.items)
    patterns, grouping = bound.patterns, bound.spec.grouping
    if patterns.values is None:
        return bound
    pairs = list(zip(bound.spec.items, items, strict=True))
    ratio = np.array([[old.unit / new.unit] for old, new in pairs])
    shift = np.array([[(old.centre - new.centre) / new.unit] for old, new in pairs])
    values = (shift + ratio * patterns.values) * (patterns.codes != MISSING)
    patterns = replace(patterns, values=values)
    if grouping is not None and patterns.groups is not None:
        lags = tuple(lag.rescaled(shift[lag.item, 0], ratio[lag.item, 0]) for lag in grouping.lags)
        grouping = replace(grouping, lags=lags)
        patterns = replace(patterns, groups=replace(patterns.groups, lags=lags))
    rescaled = replace(bound, stored_sample=replace(bound.sample, patterns=patterns))
    return rescaled.variant(replace(bound.spec, items=items, grouping=grouping))


def fit_second_step(
    bound: BoundModel, options: Options, start: Array | None, first: ResultsCore
) -> Fit:
    """Fit `bound` with the items of `first`, from the user's parameters `start` if given."""
    _check_alike(bound, first)
    if options.cov_type in ("eim", "opg"):
        raise ValueError(f"With measurement=, cov_type cannot be {options.cov_type!r}.")
    theirs = first._bound.spec
    if bound.spec.grouping and not theirs.grouping and first._options.clusters is None:
        warn([Note(_IGNORES_GROUPS, SpecificationWarning)])
    bound = _on_scales_of(bound.unnamed(), theirs)
    # From the first step's parameters to this model's, with zeros for those that are not held.
    chosen = np.equal.outer(bound.spec.names, theirs.names) * bound.spec.is_of_items[:, None]
    covariance, undefined = first._estimates.covariance
    undefined = chosen @ undefined
    is_of_items = np.abs(undefined).max(axis=0, initial=0) > _ROUNDING
    first_step = FirstStep(chosen @ covariance @ chosen.T, undefined[:, is_of_items])
    held = bound.holding_items(chosen @ first._estimates.params)
    found = fitting.fit(held, options, None if start is None else held.natural(start))
    natural, of_groups = found.natural, first._estimates.group_classes
    if of_groups is not None:  # they keep their numbers, as the classes do
        natural = arrange_groups(
            found.bound.mixture, found.bound.space, natural, of_groups["table"]
        )
    spec = replace(found.bound.spec, latents=theirs.latents)  # the classes keep their names
    options = replace(options, first_step=first_step)
    return Fit(bound.variant(spec), options, natural, found.converged, found.starts)
