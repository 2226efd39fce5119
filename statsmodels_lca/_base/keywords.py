"""Errors for keywords that other libraries have, and that are spelled otherwise here."""

import inspect
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from typing import ParamSpec, TypeVar

from .notes import suggestion

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SEEDS = ("seed", "random_state", "random_seed")
_WEIGHTS = ("weights", "weight", "sample_weight", "var_weights", "freq_weights", "sample_weights")


def keyword_hint(name: str, known: Collection[str]) -> str:
    """What to write instead of `name`, where the keywords are `known`; empty if nothing is."""
    if name in _SEEDS:
        return f"The seed is rng={'' if 'rng' in known else ', in fit() and whatever else draws'}."
    if name in _WEIGHTS:
        where = "" if "freq_weights" in known else " Both belong to the model, when it is made."
        return (
            f"Use freq_weights= for counts of rows, or sample_weights= for survey weights.{where}"
        )
    if name in ("groups", "strata", "cluster", "clusters"):
        return 'The design goes to fit(), as cov_kwds={"groups": ..., "strata": ...}.'
    return ""


def check_keywords(given: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of `given` that is not `known`."""
    for name in (name for name in given if name not in known):
        hint = keyword_hint(name, known) or suggestion(name, known, "keywords")
        raise TypeError(f"Unknown keyword {name!r}. {hint}")


def with_keyword_hints(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`method`, which says what was probably meant by a keyword that it lacks."""
    known = [name for name in inspect.signature(method).parameters if name != "self"]

    @wraps(method)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        check_keywords(kwargs, known)
        return method(*args, **kwargs)

    return checked
