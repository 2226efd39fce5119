"""Which classes and which answers count as positive."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import TypeAlias

import numpy as np

from .._base.argument_types import Level
from .._base.arrays import Array
from .._base.notes import listing
from .._specification.class_names import class_label, has_names
from .._specification.constraints import joint_classes
from .._specification.items import Item, builtin_level, level_key
from .._specification.spec import Spec
from .._specification.terms import ClassLabel

# A class's name, known level or number; with several variables, one for each or {variable: class}.
ClassSpelling: TypeAlias = Level | tuple[ClassLabel, ...] | Mapping[str, ClassLabel]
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
    return [shown_level(item)]


def shown_level(item: Item) -> int:
    """The level that stands for a binary item: its second, unless the first is plainly positive."""
    first_is_positive = item.levels == (1, 0) or str(item.levels[0]).casefold() in _POSITIVE_WORDS
    return 0 if first_is_positive else 1


def default_positive_class(spec: Spec, rates: Array) -> ClassSpelling:
    """Of two classes, the one known as positive, or whose `rates` (items, classes) are higher."""
    n_classes = rates.shape[1]
    if n_classes != 2:
        raise ValueError(
            f"The model has {n_classes} classes. Say which are positive: positive_class=[...]."
        )
    labels = spec.class_labels
    for label in labels.values():
        if str(label).casefold() in _POSITIVE_WORDS or (label == 1 and 0 in labels.values()):
            return label
    number = int(rates.mean(axis=0).argmax())
    if number in labels:
        return labels[number]
    return {spec.latents[0].name: number} if number in labels.values() else number


def _classes_meant(spec: Spec, given: ClassSpelling) -> list[int]:
    """The class whose known level is `given`, or else those that it names or numbers."""
    for number, label in spec.class_labels.items():
        if isinstance(given, str | Real | np.bool_) and level_key(
            builtin_level(given)
        ) == level_key(label):
            return [number]
    if isinstance(given, str) and spec.class_labels and not has_names(spec):
        known = listing(map(repr, spec.class_labels.values()))
        raise ValueError(f"There is no class {given!r}. The known levels are {known}.")
    return joint_classes(spec, given)


def class_mask(spec: Spec, given: PositiveClass) -> Array:
    """Which classes are positive, (classes,)."""
    spellings = given if isinstance(given, list) else [given]
    meant = [t for spelling in spellings for t in _classes_meant(spec, spelling)]
    is_positive = np.isin(np.arange(len(spec.classes)), meant)
    if is_positive.all() or not is_positive.any():
        raise ValueError("Some classes must be positive, and some not.")
    return is_positive


def as_reported(spec: Spec, given: PositiveClass, is_positive: Array) -> PositiveClass:
    """The positive classes for the table: by their names if they have any, or else as `given`."""
    places = np.flatnonzero(is_positive).tolist()
    labels: list[ClassSpelling] = [class_label(spec, t) for t in places]
    if labels == [spec.classes[t] if len(spec.latents) > 1 else t for t in places]:
        return given
    return labels if isinstance(given, list) or len(labels) > 1 else labels[0]
