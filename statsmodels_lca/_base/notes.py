"""Notes and warnings for the user, parts of messages, and the checks of simple arguments."""

import numbers
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple, TypeVar

import numpy as np

from .argument_types import Seed

Value = TypeVar("Value")
Result = TypeVar("Result")

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Note(NamedTuple):
    """A line for the summary; with a `category`, also a warning."""

    text: str
    category: type[Warning] | None = None


def warn(notes: Iterable[Note]) -> None:
    """Raise the notes that are warnings, pointing at the user's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    for note in notes:
        if note.category is not None:
            warnings.warn(note.text, note.category, stacklevel=level)


def listing(values: Iterable[object], most: int = 8) -> str:
    """The first few `values`, for a message."""
    texts = [str(value) for value in values]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(wanted: object, known: Iterable[object], what: str) -> str:
    """A sentence that points from a name that was not found to those that exist."""
    names = [str(name) for name in known]
    close = get_close_matches(str(wanted), names, 1)
    return (f"Did you mean {close[0]!r}? " if close else "") + f"The {what} are: {listing(names)}."


def whole_number(value: object, name: str, least: int = 1) -> int:
    """`value`, which must be an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def one_of(value: Value, name: str, choices: Sequence[object]) -> Value:
    """`value`, which must be among `choices`."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {listing(map(repr, choices), 12)}, not {value!r}.")
    return value


def proportion(value: object, name: str) -> float:
    """`value`, which must lie strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}.")
    return float(value)


def seed_of(rng: Seed) -> int:
    """An integer seed from a seed, a generator (which it advances), or None for a fresh one."""
    if isinstance(rng, numbers.Integral):
        return whole_number(rng, "rng", 0)
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**31))
    return int(np.random.default_rng(rng).integers(2**63))


def map_or_refuse_all(function: Callable[[Value], Result], values: Iterable[Value]) -> list[Result]:
    """`function` of each of `values`. If it refuses some, one error gives every reason."""
    results, errors = [], []
    for value in values:
        try:
            results.append(function(value))
        except ValueError as error:
            errors.append(error)
    if len(errors) > 1:
        reasons = dict.fromkeys(str(error) for error in errors)
        raise type(errors[0])("\n".join(reasons)) from None
    if errors:
        raise errors[0]
    return results
