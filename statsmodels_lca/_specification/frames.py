"""Tables and per-row values in the forms that people pass them."""

from collections.abc import Hashable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notes import listing


def as_frame(data: Any, what: str, prefix: str = "y") -> pd.DataFrame:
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


def _from_polars(column: Any) -> Any:
    categories = getattr(column.dtype, "categories", None)
    if type(column.dtype).__name__ == "Enum" and categories is not None:
        return pd.Categorical(column.to_list(), list(categories))
    return column.to_numpy()


def suggestion(wanted: Any, known: Iterable[Any], what: str) -> str:
    """A sentence that points from a name that was not found to those that exist."""
    names = [str(name) for name in known]
    close = get_close_matches(str(wanted), names, 1)
    return (f"Did you mean {close[0]!r}? " if close else "") + f"The {what} are: {listing(names)}."


def column(frame: pd.DataFrame, label: Hashable, role: str) -> pd.Series:
    """The one column called `label`."""
    if label not in frame.columns:
        raise ValueError(
            f"The {role} {label!r} is not a column of the data. "
            + suggestion(label, frame.columns, "columns")
        )
    found = frame[label]
    if found.ndim > 1:
        raise ValueError(
            f"The {role} {label!r} is duplicated: {found.shape[1]} columns have that name. "
            "Drop or rename all but one."
        )
    return found


def is_blank(values: pd.Series) -> Array:
    """Which values are missing: NaN, None, NA, or a string of nothing but spaces."""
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


class Rows:
    """The rows of `data` that `subset` selects, and values that go with them."""

    def __init__(self, data: Any, what: str, subset: Any = None, named: bool = True) -> None:
        frame = as_frame(data, what)
        self._whole, self._named, self._positions = frame, named, None
        # An array or a polars table has no index of its own to match a Series against.
        self._indexed = isinstance(data, pd.DataFrame | pd.Series)
        if subset is not None:
            self._positions = pd.Series(np.arange(len(frame)), frame.index).loc[subset].to_numpy()
        self.frame = frame if self._positions is None else frame.iloc[self._positions]

    def values(self, given: Any, name: str) -> pd.Series:
        """A value for each row, from a column's name, a Series matched by index, or an array."""
        if isinstance(given, str | int | np.integer):
            if not self._named:
                raise ValueError(
                    f"{name}={given!r} would be a column's name, which needs from_formula and its "
                    "data. Pass the values themselves, one for each row."
                )
            return column(self.frame, given, f"{name} column")
        if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
            given = given.iloc[:, 0]
        by_index = self._indexed and isinstance(given, pd.Series)
        if by_index and not self._whole.index.equals(given.index):
            if self.frame.index.equals(given.index):
                return given
            if given.index.is_unique and self.frame.index.isin(given.index).all():
                return given.reindex(self.frame.index)
            raise ValueError(
                f"The index of {name} does not match that of the data. Align them, or pass "
                f"{name}.to_numpy() to match by position."
            )
        if np.ndim(given) != 1 or len(given) not in (len(self._whole), len(self.frame)):
            raise ValueError(
                f"{name} must have one value for each of the {len(self.frame)} rows; its shape is "
                f"{np.shape(given)}."
            )
        series = given if isinstance(given, pd.Series) else pd.Series(np.asarray(given))
        if self._positions is not None and len(series) == len(self._whole):
            return series.iloc[self._positions]
        return series

    def weights(self, given: Any, name: str) -> Array | None:
        """Weights for the rows, checked: shape (rows,)."""
        if given is None:
            return None
        values = self.values(given, name)
        called = f"{name} ({given!r})" if isinstance(given, str) else name
        try:
            weights = np.array(values.to_numpy(float, na_value=np.nan))
        except (TypeError, ValueError):
            raise ValueError(f"{called} must be numeric. Convert it with pd.to_numeric.") from None
        faults = {
            "missing": np.isnan(weights),
            "infinite": np.isinf(weights),
            "negative": weights < 0,
        }
        for fault, rows in faults.items():
            if rows.any():
                raise ValueError(
                    f"{called} is {fault} in rows {listing(self.frame.index[rows][:1000], 5)}. "
                    "Weights must be finite and at least 0: correct them or drop those rows."
                )
        if len(weights) and not weights.any():
            raise ValueError(f"{called} is zero in every row, which leaves no data to fit.")
        return weights
