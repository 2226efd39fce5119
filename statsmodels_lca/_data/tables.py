"""Tables and columns in the forms that people pass them, as pandas objects."""

import re
from collections.abc import Hashable, Mapping
from typing import Protocol

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from .._base.argument_types import ArrowStream, Table
from .._base.arrays import Array
from .._base.notes import suggestion

_STORED_INDEX = re.compile(r"__index_level_\d+__")  # how pyarrow keeps a DataFrame's index


class _PolarsSeries(Protocol):
    """What is used of a column of polars, which need not be installed."""

    dtype: object

    def to_list(self) -> list[object]: ...
    def to_numpy(self) -> Array: ...


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_foreign_column(value: object) -> bool:
    """Whether `value` is a single column of polars or pyarrow."""
    is_column = hasattr(value, "to_numpy") and not hasattr(value, "columns")
    return is_column and _library(value) in ("polars", "pyarrow")


def has_index(data: object) -> bool:
    """Whether the rows of `data` carry a pandas index of their own."""
    if isinstance(data, Mapping):
        return any(isinstance(values, pd.Series) for values in data.values())
    return isinstance(data, pd.DataFrame | pd.Series)


def named_columns(data: object, what: str) -> pd.DataFrame | None:
    """`data` as a DataFrame if it has names for its columns, and otherwise None."""
    if isinstance(data, pd.DataFrame):
        return data
    if _library(data) == "polars" and hasattr(data, "get_columns"):  # it works without pyarrow
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, pd.Series) or is_foreign_column(data):
        values = as_series(data, what)
        return None if values.name in (None, "") else values.to_frame()
    if isinstance(data, ArrowStream) or _library(data) == "pyarrow":
        return _from_arrow(data, what)
    if isinstance(data, Mapping):
        return _from_mapping(data, what)
    is_records = isinstance(data, list | tuple) and len(data) and isinstance(data[0], Mapping)
    if is_records or getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    if hasattr(type(data), "columns"):
        raise ValueError(
            f"{what} is a {type(data).__name__}, whose columns cannot be read by name. Collect it, "
            "or convert it to a pandas DataFrame."
        )
    return None


def as_frame(data: Table, what: str, prefix: str = "y") -> pd.DataFrame:
    """`data` as a DataFrame, without copying; an array's columns are named `prefix`1, 2, ..."""
    named = named_columns(data, what)
    if named is not None:
        return named
    if isinstance(data, pd.Series):
        return data.to_frame(f"{prefix}1")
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


def as_series(values: object, what: str) -> pd.Series:
    """A column of any library, a list or an array, with its missing values kept missing."""
    if isinstance(values, pd.Series):
        return without_stata_codes(values)
    if is_foreign_column(values):
        if hasattr(values, "to_list") and hasattr(values, "dtype") and hasattr(values, "to_numpy"):
            return pd.Series(_from_polars(values), name=getattr(values, "name", None))
        if hasattr(values, "to_pandas"):
            return values.to_pandas().rename(None)
    table = named_columns(values, what)
    if table is not None and table.shape[1] == 1:
        return without_stata_codes(table.iloc[:, 0])
    if table is not None or np.asarray(values, object).ndim != 1:
        shape = np.shape(np.asarray(values, object) if table is None else table)
        raise ValueError(f"{what} must have one value for each row; its shape is {shape}.")
    return without_stata_codes(pd.Series(values).reset_index(drop=True))


def _from_polars(column: _PolarsSeries) -> pd.Categorical | Array:
    categories = getattr(column.dtype, "categories", None)
    if type(column.dtype).__name__ == "Enum" and categories is not None:
        return pd.Categorical(column.to_list(), list(categories))
    return column.to_numpy()


def _from_arrow(data: object, what: str) -> pd.DataFrame:
    try:
        import pyarrow
    except ImportError:
        raise ValueError(
            f"{what} is an Arrow table. Install pyarrow, or convert it to a pandas DataFrame."
        ) from None
    if isinstance(data, pyarrow.RecordBatch):
        data = pyarrow.Table.from_batches([data])
    table = data if isinstance(data, pyarrow.Table) else pyarrow.table(data)
    frame = table.to_pandas(ignore_metadata=True)
    return frame.drop(columns=[name for name in frame if _STORED_INDEX.fullmatch(name)])


def _from_mapping(columns: Mapping[Hashable, object], what: str) -> pd.DataFrame:
    indices = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if len(indices) < len(columns) and not all(index.equals(indices[0]) for index in indices):
        raise ValueError(
            f"{what} holds Series whose indices differ, and columns without an index, whose rows "
            "could follow either. Put them in one DataFrame."
        )
    return pd.DataFrame(
        {
            label: as_series(values, what).array if is_foreign_column(values) else values
            for label, values in columns.items()
        }
    )


def without_stata_codes(values: pd.Series) -> pd.Series:
    """`values` with NaN for the objects by which `read_stata` keeps ., .a, .b and so on."""
    if values.dtype != object or pd.api.types.infer_dtype(values) in ("string", "boolean"):
        return values
    is_code = np.array([isinstance(value, StataMissingValue) for value in values], bool)
    if not is_code.any():
        return values
    cleaned = np.where(is_code, np.nan, values.to_numpy())
    return pd.Series(cleaned.tolist(), values.index, name=values.name)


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
    return without_stata_codes(selected)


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
    try:
        codes, uniques = pd.factorize(values)
    except TypeError:  # lists or other containers, which an expression may yet unpack
        return values.isna().to_numpy(bool)
    return np.array([isinstance(v, str) and not v.strip() for v in uniques] + [True])[codes]
