"""The package's own state as built-in values, which any later version can read.

It keeps numbers and not their types. The user's values are first encoded by `user_values`.
"""

import datetime
from typing import Any

import numpy as np
import pandas as pd

_SCALARS = (type(None), bool, int, float, str, bytes)
_DATES = (datetime.date, datetime.datetime, pd.Timestamp)  # not their subclasses, such as NaT


def pack(value: object) -> Any:
    """`value` in built-in types alone. Arrays become bytes: NumPy's pickles vary by version."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufSU":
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
