"""NumPy and pandas objects as built-in values, which any later version can read."""

import datetime
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

_SCALARS = (type(None), bool, int, float, str, bytes)
_DATES = (datetime.date, datetime.datetime, pd.Timestamp)  # not their subclasses, such as NaT
_MAX_SETTING_SIZE = 200  # a longer sequence is more likely respondents' data than knots or levels


def pack(value: object) -> Any:
    """`value` in built-in types alone. Arrays become bytes: NumPy's pickles vary by version."""
    if isinstance(value, np.generic):
        return float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        array = value.astype(float) if value.dtype.kind == "f" else value
        return {"@array": (array.dtype.str, array.shape, array.tobytes())}
    if isinstance(value, pd.Interval):
        return {"@interval": pack((value.left, value.right, value.closed))}
    if isinstance(value, datetime.date) and type(value) in _DATES:
        return {"@date" if type(value) is datetime.date else "@time": value.isoformat()}
    if isinstance(value, dict):
        return {pack(key): pack(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(pack(entry) for entry in value)
    if type(value) in _SCALARS:
        return value
    raise TypeError(f"a {type(value).__name__} cannot be saved")


def unpack(value: object) -> Any:
    """The inverse of `pack`."""
    match value:
        case {"@array": (dtype, shape, content)}:
            return np.frombuffer(content, dtype).reshape(shape).copy()
        case {"@interval": ends}:
            return pd.Interval(*unpack(ends))
        case {"@date": text}:
            return datetime.date.fromisoformat(text)
        case {"@time": text}:
            return pd.Timestamp(text)
        case dict():
            return {key: unpack(entry) for key, entry in value.items()}
        case list() | tuple():
            return type(value)(unpack(entry) for entry in value)
    return value


def is_simple(value: object) -> bool:
    """Whether `value` is a setting, such as a cut-off or a few knots, and not a table of data."""
    parts = [value]
    if isinstance(value, dict):
        parts = [*value, *value.values()]
    elif isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    ):
        parts = list(np.ravel(value) if isinstance(value, np.ndarray) else value)
    return len(parts) <= _MAX_SETTING_SIZE and all(
        isinstance(part, (*_SCALARS, np.number)) for part in parts
    )


def _packable(value: object) -> object:
    """`value` if it can be packed; otherwise its text, or None if it is missing."""
    try:
        pack(value)
    except TypeError:
        return None if value is pd.NA or value is pd.NaT else str(value)
    return value


def dump_index(values: pd.Index | pd.Series) -> dict[str, object]:
    """An index or a column. A label of a type that cannot be packed becomes its text."""
    if isinstance(values, pd.MultiIndex):
        return {"levels": [dump_index(values.get_level_values(n)) for n in range(values.nlevels)]}
    state: dict[str, object] = {"name": _packable(values.name)}
    if isinstance(values, pd.RangeIndex):
        return state | {"range": (values.start, values.stop, values.step)}
    if isinstance(values.dtype, pd.CategoricalDtype):
        categorical = values.array
        return state | {
            "codes": categorical.codes,
            "categories": dump_index(categorical.categories),
            "ordered": categorical.ordered,
        }
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return state | {"values": values.to_numpy(), "dtype": values.dtype.name}
    return state | {"values": [_packable(value) for value in values], "dtype": str(values.dtype)}


def load_index(state: dict[str, Any]) -> pd.Index:
    """The inverse of `dump_index`."""
    if "levels" in state:
        return pd.MultiIndex.from_arrays([load_index(level) for level in state["levels"]])
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=state["name"])
    if "codes" in state:
        values = pd.Categorical.from_codes(
            state["codes"], load_index(state["categories"]), state["ordered"]
        )
        return pd.Index(values, name=state["name"])
    with suppress(TypeError, ValueError, ImportError):  # a type that this pandas lacks
        return pd.Index(state["values"], state["dtype"], name=state["name"], tupleize_cols=False)
    return pd.Index(state["values"], object, name=state["name"], tupleize_cols=False)
