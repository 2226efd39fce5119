"""Tables and columns in the forms that people pass them, as pandas objects."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.argument_types import Table
from .._base.arrays import Array
from .._base.notes import suggestion
from .columns import from_foreign, from_objects, is_foreign, reindexed, standard, unrounded
from .columns import without_stata_codes as without_stata_codes

_STORED_INDEX = re.compile(r"__index_level_\d+__")  # how pyarrow keeps a DataFrame's index


def _in_pandas(data: Any, what: str) -> Any:
    """`data`; a table or a column of another library as one of pandas."""
    if not is_foreign(data):
        return data
    read = from_foreign(data, what)
    if read.ndim == 1:
        return read
    return read.drop(columns=[name for name in read if _STORED_INDEX.fullmatch(name)])


def has_index(data: object) -> bool:
    """Whether the rows of `data` carry a pandas index of their own."""
    if isinstance(data, Mapping):
        return any(isinstance(values, pd.Series) for values in data.values())
    return isinstance(data, pd.DataFrame | pd.Series)


def named_columns(data: object, what: str) -> pd.DataFrame | None:
    """`data` as a DataFrame if it has names for its columns, and otherwise None."""
    data = _in_pandas(data, what)
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return None if data.name in (None, "") else standard(data).to_frame()
    if isinstance(data, Mapping):
        return _from_mapping(data, what)
    if isinstance(data, list | tuple) and len(data) and isinstance(data[0], Mapping):
        return _from_records(data)
    if getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    if hasattr(type(data), "columns"):
        raise ValueError(
            f"{what} is a {type(data).__name__}, whose columns cannot be read by name. Collect it, "
            "or convert it to a pandas DataFrame."
        )
    return None


def as_frame(data: Table, what: str, prefix: str = "y") -> pd.DataFrame:
    """`data` as a DataFrame, without copying; an array's columns are named `prefix`1, 2, ..."""
    data = _in_pandas(data, what)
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
    values = _in_pandas(values, what)
    if isinstance(values, pd.Series):
        return standard(values)
    table = named_columns(values, what)
    if table is not None and table.shape[1] == 1:
        return standard(table.iloc[:, 0])
    if table is not None or np.asarray(values, object).ndim != 1:
        shape = np.shape(np.asarray(values, object) if table is None else table)
        raise ValueError(f"{what} must have one value for each row; its shape is {shape}.")
    return standard(from_objects(values).reset_index(drop=True))


def _from_records(records: Sequence[Mapping[Hashable, object]]) -> pd.DataFrame:
    frame = pd.DataFrame(records)

    def exact(label: Hashable) -> pd.Series:
        return unrounded(frame[label], lambda: (record.get(label) for record in records))

    return pd.DataFrame({label: exact(label) for label in frame}, frame.index)


def _from_mapping(columns: Mapping[Hashable, object], what: str) -> pd.DataFrame:
    indices = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if len(indices) < len(columns) and not all(index.equals(indices[0]) for index in indices):
        raise ValueError(
            f"{what} holds Series whose indices differ, and columns without an index, whose rows "
            "could follow either. Put them in one DataFrame."
        )

    def unindexed(values: object) -> object:
        is_column = is_foreign(values) or isinstance(values, list | tuple | np.ma.MaskedArray)
        if not is_column:
            return values
        return (as_series(values, what) if is_foreign(values) else from_objects(values)).array

    frame = pd.DataFrame({label: unindexed(values) for label, values in columns.items()})
    for label, values in columns.items():
        if isinstance(values, pd.Series) and len(values) < len(frame):
            frame[label] = reindexed(values, frame.index)
    return frame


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
    return standard(selected)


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
