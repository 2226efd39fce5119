"""An order of the classes, as the user gives it."""

import numbers
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from .._base.arrays import Array
from .._base.notes import listing
from .._fit.public_core import ResultsCore
from .._fit.relabelling import Orders, matching_orders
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
    names = [latent.name for latent in spec.latents]
    by_name = given if isinstance(given, Mapping) else {names[0]: given}
    if by_name.keys() - set(names) or (len(names) > 1 and by_name is not given):
        raise ValueError(
            f"The order must be a dict by latent variable ({listing(names)}), or for a single one "
            "a list of the old class numbers or names."
        )
    return [_permutation(by_name.get(each.name, range(each.k)), each) for each in spec.latents]
