"""Which classes and which answers count as positive."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._base.argument_types import Level
from .._base.arrays import Array
from .._base.notes import listing
from .._specification.constraints import joint_classes
from .._specification.items import Item
from .._specification.spec import Spec

# A class's number; with several latent variables, one for each or {variable: class}.
ClassSpelling: TypeAlias = int | tuple[int, ...] | Mapping[str, int]
PositiveClass: TypeAlias = ClassSpelling | list[ClassSpelling]
Levels: TypeAlias = Level | list[Level] | tuple[Level, ...] | set[Level]
# The same for all items, or by item.
PositiveLevel: TypeAlias = Levels | Mapping[str, Levels] | Mapping[Hashable, Levels]

_POSITIVE_WORDS = {
    "+",
    "abnormal",
    "agree",
    "detected",
    "pos",
    "positive",
    "present",
    "reactive",
    "true",
    "yes",
}


def positive_levels(
    spec: Spec,
    given: PositiveLevel | None,
    argument: str = "positive_level",
    items: Sequence[int] | None = None,
) -> list[list[int]]:
    """The numbers of the positive levels of each item, or of some `items`."""
    items = range(len(spec.items)) if items is None else items
    if not isinstance(given, Mapping):
        return [_positive_levels_of(spec.items[n], given, argument) for n in items]
    by_item = {spec.vocabulary.item(name): levels for name, levels in given.items()}
    return [_positive_levels_of(spec.items[n], by_item.get(n), argument) for n in items]


def _positive_levels_of(item: Item, given: Levels | None, argument: str) -> list[int]:
    if given is not None:
        levels = given if isinstance(given, list | tuple | set) else [given]
        numbers = sorted({item.level_number(level) for level in levels})
        if not 0 < len(numbers) < len(item.levels):
            raise ValueError(f"Some levels of item {item.label!r} must be positive, and some not.")
        return numbers
    if len(item.levels) > 2:
        raise ValueError(
            f"Item {item.label!r} has the levels {listing(map(repr, item.levels))}. Say which are "
            f"positive: {argument}={{{item.label!r}: [...]}}."
        )
    first_is_positive = item.levels == (1, 0) or str(item.levels[0]).casefold() in _POSITIVE_WORDS
    return [0] if first_is_positive else [1]


def default_positive_class(rates: Array) -> int:
    """Of two classes, the one whose `rates` (items, classes) of positive answers are higher."""
    n_classes = rates.shape[1]
    if n_classes != 2:
        raise ValueError(
            f"The model has {n_classes} classes. Say which are positive: positive_class=[...]."
        )
    return int(rates.mean(axis=0).argmax())


def class_mask(spec: Spec, given: PositiveClass) -> Array:
    """Which classes are positive, (classes,)."""
    spellings = given if isinstance(given, list) else [given]
    numbers = [t for spelling in spellings for t in joint_classes(spec, spelling)]
    is_positive = np.isin(np.arange(len(spec.classes)), numbers)
    if is_positive.all() or not is_positive.any():
        raise ValueError("Some classes must be positive, and some not.")
    return is_positive
