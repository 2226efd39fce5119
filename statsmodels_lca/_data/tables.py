"""Tables in the forms that people pass them, as DataFrames."""

from collections.abc import Hashable, Mapping
from typing import Protocol

import numpy as np
import pandas as pd

from .._base.argument_types import Table
from .._base.arrays import Array
from .._base.notes import suggestion


class _PolarsSeries(Protocol):
    """What is used of a column of polars, which need not be installed."""

    dtype: object

    def to_list(self) -> list[object]: ...
    def to_numpy(self) -> Array: ...


def as_frame(data: Table, what: str, prefix: str = "y") -> pd.DataFrame:
    """`data` as a DataFrame, without copying; an array's columns are named `prefix`1, 2, ..."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame(f"{prefix}1" if data.name is None else data.name)
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(object), np.nan)
    values = np.asarray(data, dtype=object if isinstance(data, list | tuple) else None)
    if values.ndim == 1 and prefix != "y":
        values = values[:, None]
    if values.ndim != 2:
        raise ValueError(
            f"{what} must be a DataFrame or a 2-d array with a column for each variable, not "
            f"{type(data).__name__} with {values.ndim} dimensions."
        )
    return pd.DataFrame(values, columns=[f"{prefix}{j + 1}" for j in range(values.shape[1])])


def _from_polars(column: _PolarsSeries) -> pd.Categorical | Array:
    categories = getattr(column.dtype, "categories", None)
    if type(column.dtype).__name__ == "Enum" and categories is not None:
        return pd.Categorical(column.to_list(), list(categories))
    return column.to_numpy()


def column(frame: pd.DataFrame, label: Hashable, role: str) -> pd.Series:
    """The one column called `label`."""
    if label not in frame.columns:
        raise ValueError(
            f"The {role} {label!r} is not a column of the data. "
            + suggestion(label, frame.columns, "columns")
        )
    selected = frame[label]
    if selected.ndim > 1:
        raise ValueError(
            f"The {role} {label!r} is duplicated: {selected.shape[1]} columns have that name. "
            "Drop or rename all but one."
        )
    return selected


def is_blank(values: pd.Series) -> Array:
    """Which values are missing, shape (rows,): NaN, None, NA, or a string of nothing but spaces."""
    if values.dtype.kind in "biufcmM":
        missing = values.isna().to_numpy(bool)
        # An Arrow or masked float column can hold NaN besides NA.
        return (
            missing | np.isnan(values.to_numpy(float, na_value=0))
            if values.dtype.kind == "f"
            else missing
        )
    codes, uniques = pd.factorize(values)
    return np.array([isinstance(v, str) and not v.strip() for v in uniques] + [True])[codes]
