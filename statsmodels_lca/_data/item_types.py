"""Which items are ordinal, and the order and scores of their levels."""

import re
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import get_args

from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.argument_types import ItemType, ItemTypes, Level
from .._base.notes import Note, listing, one_of, suggestion
from .._specification.formula import canonical
from .._specification.items import level_key

_LEADING_NUMBER = re.compile(r"[(\[]?\s*([-+]?\d+(?:\.\d+)?)")  # "1 Never", "(2) Often", "3+"
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}\b)")
_UNIT = re.compile(r"[\d\s.+-]+(minute|hour|day|week|month|year)")  # as in "1-2 weeks"
_DECLARE = (
    "Declare the order with pd.Categorical(column, categories=[lowest, ..., highest], "
    "ordered=True), recode it as numbers, or make it nominal in item_types."
)


def types_of(
    given: ItemTypes | None, labels: Sequence[Hashable], names: Sequence[str]
) -> list[str]:
    """The type of each of the items that have these `labels`, and these `names` in terms."""
    allowed = get_args(ItemType)
    if given is None or isinstance(given, str):
        return [one_of(given or "nominal", "item_types", allowed)] * len(labels)
    if not isinstance(given, Mapping):
        raise TypeError(
            "item_types must be one type for all items, or a dict such as {'y1': 'ordinal'}, not "
            f"{given!r}."
        )
    numbers: dict[Hashable, int] = {canonical(name): n for n, name in enumerate(names)}
    numbers |= {label: n for n, label in enumerate(labels)}
    types = ["nominal"] * len(labels)
    for key, kind in given.items():
        number = numbers.get(key, numbers.get(canonical(str(key))))
        if number is None:
            known = suggestion(key, labels, "items")
            raise ValueError(f"item_types names {key!r}, which is not an item. {known}")
        types[number] = one_of(kind, f"item_types[{key!r}]", allowed)
    return types


def leading_number(level: Level) -> float | None:
    """The number that `level` is, or starts with."""
    key = level_key(level)
    if not isinstance(key, str):
        return None if key is None else float(key)
    match = _LEADING_NUMBER.match(_THOUSANDS.sub("", key).replace("\N{MINUS SIGN}", "-"))
    return float(match[1]) if match else None


def by_leading_number(label: Hashable, levels: Sequence[Level]) -> list[float]:
    """What orders the `levels` of an ordinal item that is no categorical."""
    numbers = [leading_number(level) for level in levels]
    words = [level for level, number in zip(levels, numbers, strict=True) if number is None]
    if words:
        raise ValueError(
            f"The ordinal item {label!r} has the text {listing(map(repr, words))}, whose place in "
            f"the scale is unknown. {_DECLARE}"
        )
    units = {match[1] for level in levels if (match := _UNIT.match(str(level).casefold()))}
    if len(units) > 1:
        raise ValueError(
            f"The levels of the ordinal item {label!r} count in several units "
            f"({listing(sorted(units))}), so their numbers do not give their order. {_DECLARE}"
        )
    tied = [level for level, n in zip(levels, numbers, strict=True) if numbers.count(n) > 1]
    if tied:
        raise ValueError(
            f"The levels {listing(map(repr, tied))} of the ordinal item {label!r} start with the "
            f"same number. Merge them if they are one answer. {_DECLARE}"
        )
    return [number for number in numbers if number is not None]


def _positions(levels: Sequence[Level]) -> list[float]:
    """The levels' own numbers if they count up by one, and otherwise 0, 1, ..."""
    numbers = [leading_number(level) for level in levels]
    counts_up = all(a is not None and b == a + 1 for a, b in pairwise(numbers))
    first = (numbers[0] or 0.0) if counts_up else 0.0
    return [first + position for position in range(len(levels))]


def plain_scores(label: Hashable, levels: Sequence[Level]) -> tuple[list[float], list[Note]]:
    """The scores of the ordered `levels` of a column that is no categorical."""
    numbers = by_leading_number(label, levels)
    if not any(isinstance(level_key(level), str) for level in levels):
        return numbers, []
    if (scores := _positions(levels)) == numbers:
        return scores, []
    text = (
        f"The ordinal item {label!r} is text whose leading numbers are not one apart "
        f"({listing(f'{n:g}' for n in numbers)}), so its levels are scored 0, 1, ... in that "
        "order. For other scores, recode it as numbers; to keep these, make it a categorical."
    )
    return scores, [Note(text, ValueWarning)]


def declared_scores(
    label: Hashable, categories: Sequence[Level], ordered: bool
) -> tuple[list[float], list[Note]]:
    """The scores of all `categories` of a categorical, used or not."""
    scores, words = _positions(categories), [each for each in categories if isinstance(each, str)]
    numbers = [leading_number(level) for level in categories]
    ascends = all(a is not None and b is not None and a < b for a, b in pairwise(numbers))
    if ordered or ascends or len(words) < 3 or words != sorted(words):
        return scores, []
    text = (
        f"The ordinal item {label!r} is an unordered categorical, and is scored in the "
        f"alphabetical order of its levels: {listing(map(repr, categories))}. {_DECLARE}"
    )
    return scores, [Note(text, ValueWarning)]
