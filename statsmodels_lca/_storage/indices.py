"""An index or a column as plain data, given a way to convert each of its labels."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd


def _converted(labels: list[object], convert: Callable[[Any], Any]) -> list[object]:
    # Text needs no conversion, and a large table has a great deal of it.
    return [label if type(label) is str else convert(label) for label in labels]


def index_state(values: pd.Index | pd.Series, convert: Callable[[Any], Any]) -> dict[str, object]:
    """The parts of `values`. Its name, and its array or each of its labels, are `convert`ed."""
    if isinstance(values, pd.MultiIndex):
        levels = map(values.get_level_values, range(values.nlevels))
        return {"levels": [index_state(level, convert) for level in levels]}
    state: dict[str, object] = {"name": convert(values.name)}
    if isinstance(values, pd.RangeIndex):
        return state | {"range": (values.start, values.stop, values.step)}
    if isinstance(values.dtype, pd.CategoricalDtype):
        categorical = values.array
        return state | {
            "codes": convert(np.asarray(categorical.codes)),
            "categories": index_state(categorical.categories, convert),
            "ordered": categorical.ordered,
        }
    state["dtype"] = str(values.dtype)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufmM":
        array = values.to_numpy(float if values.dtype.kind == "f" else None)
        return state | {"values": convert(array)}
    return state | {"values": _converted(values.tolist(), convert)}


def index_of(state: dict[str, Any], convert: Callable[[Any], Any]) -> pd.Index:
    """The inverse of `index_state`, given the inverse of its `convert`."""
    if "levels" in state:
        return pd.MultiIndex.from_arrays([index_of(level, convert) for level in state["levels"]])
    name = convert(state["name"])
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=name)
    if "codes" in state:
        categories = index_of(state["categories"], convert)
        codes = convert(state["codes"])
        return pd.Index(pd.Categorical.from_codes(codes, categories, state["ordered"]), name=name)
    saved = state["values"]
    values = _converted(saved, convert) if isinstance(saved, list) else convert(saved)
    with suppress(TypeError, ValueError, ImportError, NotImplementedError):  # a type it lacks
        return pd.Index(values, state["dtype"], name=name, tupleize_cols=False)
    return pd.Index(values, object, name=name, tupleize_cols=False)
