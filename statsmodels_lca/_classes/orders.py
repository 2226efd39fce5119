"""An order of the classes, as the user gives it."""

import numbers
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from .._base.arrays import Array
from .._base.notes import listing
from .._fit.public_core import ResultsCore
from .._fit.relabelling import Orders, matching_orders
from .._specification.terms import Latent

Order: TypeAlias = Iterable[int] | Mapping[str, Iterable[int]] | ResultsCore


def _permutation(given: object, latent: Latent) -> Array:
    order = list(given) if isinstance(given, Iterable) and not isinstance(given, set) else []
    is_whole = all(isinstance(t, numbers.Integral) and not isinstance(t, bool) for t in order)
    if not is_whole or sorted(order) != list(range(latent.k)):
        raise ValueError(
            f"The order of {latent.name} must list each of its classes 0 to {latent.k - 1} once, "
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
            "a list of the old class numbers."
        )
    return [_permutation(by_name.get(each.name, range(each.k)), each) for each in spec.latents]
