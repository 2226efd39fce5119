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
HOW_TO_ORDER = (
    "Declare the order with pd.Categorical(column, categories=[lowest, ..., highest], "
    "ordered=True), or recode the column as numbers."
)
_DECLARE = f"{HOW_TO_ORDER} If it has no order, make it nominal in item_types."
PARTLY_LABELLED = (
    "If it is a scale that SPSS or Stata labels only at some points, read the file with "
    "convert_categoricals=False, which keeps its numbers."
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


def _remedy(levels: Sequence[Level]) -> str:
    """What to do about `levels` whose order is unknown."""
    are_words = {isinstance(level_key(level), str) for level in levels}
    return f"{PARTLY_LABELLED} {_DECLARE}" if len(are_words) > 1 else _DECLARE


def by_leading_number(label: Hashable, levels: Sequence[Level]) -> list[float]:
    """What orders the `levels` of an ordinal item that declares no order."""
    numbers = [leading_number(level) for level in levels]
    words = [level for level, number in zip(levels, numbers, strict=True) if number is None]
    if words:
        raise ValueError(
            f"The ordinal item {label!r} has the text {listing(map(repr, words))}, whose place in "
            f"the scale is unknown. {_remedy(levels)}"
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


def level_positions(levels: Sequence[Level]) -> list[float]:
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
    if (scores := level_positions(levels)) == numbers:
        return scores, []
    text = (
        f"The ordinal item {label!r} is text whose leading numbers are not one apart "
        f"({listing(f'{n:g}' for n in numbers)}), so its levels are scored 0, 1, ... in that "
        "order. For other scores, recode it as numbers; to keep these, make it an ordered "
        "categorical."
    )
    return scores, [Note(text, ValueWarning)]


def scale_of_unordered(
    label: Hashable, categories: Sequence[Level], used: Sequence[Level]
) -> tuple[list[Level], list[Note]]:
    """The `categories` of an unordered categorical, lowest first, with any doubt about that.

    The order in which they are listed is often an accident, so it is the last resort.
    """
    numbered = [each for each in categories if each in used or leading_number(each) is not None]
    try:
        numbers = by_leading_number(label, numbered)
    except ValueError:
        return list(categories), [_listed_order_note(label, categories)]
    scale = [numbered[place] for place in sorted(range(len(numbers)), key=numbers.__getitem__)]
    if scale == numbered:
        return scale, []
    text = (
        f"The ordinal item {label!r} is an unordered categorical, so it is scored in the order of "
        f"its numbers ({listing(map(repr, scale))}), not in the order in which it lists them."
    )
    # The numbers in "30 min" and "1 hour" are no codes, and a reversed list may be meant so.
    has_text = any(isinstance(level_key(level), str) for level in scale)
    if scale == numbered[::-1] or (has_text and level_positions(scale) != sorted(numbers)):
        return scale, [Note(f"{text} {HOW_TO_ORDER}", ValueWarning)]
    return scale, [Note(text)]


def _listed_order_note(label: Hashable, categories: Sequence[Level]) -> Note:
    is_alphabetical = list(categories) == sorted(map(str, categories))
    how = "alphabetical order" if is_alphabetical else "order in which they happen to be listed"
    text = (
        f"The ordinal item {label!r} is an unordered categorical, and no numbers give the order of "
        f"its levels. They are scored in the {how}: {listing(map(repr, categories), 12)}."
    )
    if len(categories) == 2:  # either order gives the same model
        return Note(text)
    text += f" Unless that is the scale's order, the estimates are wrong. {_remedy(categories)}"
    return Note(text, ValueWarning)
