"""An order of the classes, as the user gives it."""

import numbers
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from .._base.arrays import Array
from .._base.notes import listing
from .._estimation.group_labels import group_order
from .._fit.fit import Fit
from .._fit.public_core import ResultsCore
from .._fit.relabelling import Orders, matching_orders, relabelled
from .._specification.group_classes import NAME
from .._specification.terms import ClassLabel, Latent

Order: TypeAlias = Iterable[ClassLabel] | Mapping[str, Iterable[ClassLabel]] | ResultsCore


def _permutation(given: object, latent: Latent) -> Array:
    order = list(given) if isinstance(given, Iterable) and not isinstance(given, set) else []
    order = [latent.number_of(t) if isinstance(t, str | numbers.Integral) else None for t in order]
    if len(order) != latent.k or set(order) != set(range(latent.k)):
        classes = latent.listed if latent.class_names else f"0 to {latent.k - 1}"
        raise ValueError(
            f"The order of {latent.name} must list each of its classes {classes} once, "
            f"not {given!r}."
        )
    return np.array(order)


def orders_of(results: ResultsCore, given: Order) -> Orders:
    """For each latent variable of `results`, the old number of each new class."""
    spec = results._bound.spec
    if isinstance(given, ResultsCore):
        return matching_orders(results._classes, given._classes)
    names = [latent.name for latent in spec.latents] + [NAME] * (spec.n_group_classes > 1)
    by_name = given if isinstance(given, Mapping) else {names[0]: given}
    if by_name.keys() - set(names) or (len(spec.latents) > 1 and by_name is not given):
        raise ValueError(
            f"The order must be a dict by latent variable ({listing(names)}), or for a single one "
            "a list of the old class numbers or names."
        )
    return [_permutation(by_name.get(each.name, range(each.k)), each) for each in spec.latents]


def reordered(results: ResultsCore, given: Order) -> Fit:
    """The fit of `results` with its classes, and any classes of groups, in the order `given`."""
    fit, spec = relabelled(results._fit, orders_of(results, given)), results._bound.spec
    if (k := spec.n_group_classes) == 1:
        return fit
    order = np.arange(k)
    if isinstance(given, Mapping):
        order = _permutation(given.get(NAME, range(k)), Latent(NAME, k))
    elif isinstance(given, ResultsCore) and given._bound.spec.n_group_classes == k:
        own, theirs = fit.reference.groups, given._fit.reference.groups
        assert own is not None
        order = group_order(own, theirs, fit.bound.structure)
    if fit.bound.structure.layout.has_stayers and order[-1] != k - 1:
        raise ValueError(f"The stayers must remain the last class of groups, {k - 1}.")
    return relabelled(fit, [np.arange(spec.shape[0])], order)
