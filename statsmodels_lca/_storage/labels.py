"""The labels of the rows and the covariates' columns. What a file cannot hold becomes text."""

import datetime
from typing import Any

import pandas as pd

from .._base.notes import listing
from .indices import index_of, index_state
from .user_values import NotWholeError, decode, encode, report

_WITH_TEXT = "@with text"  # a label that needs a class of the user's, and the label's text


def dump_index(values: pd.Index | pd.Series, what: str = "labels") -> dict[str, object]:
    """An index or a column, which a warning calls `what`."""
    as_text: set[str] = set()
    zones: set[str] = set()

    def convert(label: Any) -> object:
        try:
            saved = encode(label)
        except NotWholeError:
            if type(label) is pd.Timestamp and label.tz is not None:
                zones.add(type(label.tz).__name__)
                return encode(label.tz_convert(datetime.timezone(label.utcoffset())))
            as_text.add(type(label).__name__)
            return str(label)
        return {_WITH_TEXT: (saved, str(label))} if _may_need_class(label) else saved

    state = index_state(values, convert)
    if zones:
        report(
            f"The {what} keep their times and offsets, but a file cannot hold their kind of time "
            f"zone ({listing(sorted(zones))}). To keep the zone, give it by name."
        )
    if as_text:
        report(
            f"The {what} are saved as text, since a file cannot hold their type "
            f"({listing(sorted(as_text))}). After loading they will not match the original ones. "
            "Convert them to text or numbers before fitting."
        )
    return state


def _may_need_class(label: object) -> bool:
    package = type(label).__module__.partition(".")[0]
    return isinstance(label, tuple) or package not in ("builtins", "numpy", "pandas", "datetime")


def load_index(state: dict[str, Any], what: str = "labels") -> pd.Index:
    """The inverse of `dump_index`."""
    reasons: set[str] = set()

    def convert(saved: object) -> object:
        if not (isinstance(saved, dict) and _WITH_TEXT in saved):
            return decode(saved)
        try:
            return decode(saved[_WITH_TEXT][0])
        except NotWholeError as error:
            reasons.add(str(error))
            return saved[_WITH_TEXT][1]

    index = index_of(state, convert)
    if reasons:
        report(
            f"The {what} are loaded as text ({listing(sorted(reasons))}). Make their class "
            "importable as it was, and load the file again."
        )
    return index


def dump_name(label: object) -> object:
    """The name of an item's or a covariate's column, without which the model has no meaning."""
    try:
        return encode(label)
    except NotWholeError as error:
        raise TypeError(
            f"The column name {label!r} cannot be saved: {error}. Name the columns with text, and "
            "fit again."
        ) from None
