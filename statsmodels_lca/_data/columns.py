"""A column of any library as a pandas Series, with nothing lost on the way.

A column that declares an order becomes an ordered categorical, so the rest of the package asks only
`declares_order`. Whole numbers that a float would round stay integers.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

EXACT_IN_FLOAT = 2**53  # from here on, neighbouring integers share a float


def declares_order(values: pd.Series) -> bool:
    """Whether a column that has been through `standard` says in which order its levels stand."""
    return isinstance(values.dtype, pd.CategoricalDtype) and bool(values.dtype.ordered)


def standard(values: pd.Series) -> pd.Series:
    """`values` as a categorical if Arrow gives their order, and with Stata's codes missing."""
    arrow_type: Any = getattr(values.dtype, "pyarrow_dtype", None)
    if not hasattr(arrow_type, "ordered"):
        return without_stata_codes(values)
    if not arrow_type.ordered:  # it stands for its values, and pandas 2.0 cannot factorize it
        plain = values.array.__arrow_array__().cast(arrow_type.value_type)
        return pd.Series(pd.arrays.ArrowExtensionArray(plain), values.index, name=values.name)
    decoded = _from_dictionary(values.array.__arrow_array__())
    return decoded.set_axis(values.index).rename(values.name)


def without_stata_codes(values: pd.Series) -> pd.Series:
    """`values` with NaN for the objects by which `read_stata` keeps ., .a, .b and so on."""
    if values.dtype != object or pd.api.types.infer_dtype(values) in ("string", "boolean"):
        return values
    is_code = np.array([isinstance(value, StataMissingValue) for value in values], bool)
    if not is_code.any():
        return values
    cleaned = from_objects(np.where(is_code, np.nan, values.to_numpy()).tolist())
    return cleaned.set_axis(values.index).rename(values.name)


# Long integers


def unrounded(converted: pd.Series, originals: Callable[[], Iterable[object]]) -> pd.Series:
    """`converted`, or its `originals` if they are integers that it may have rounded.

    Every library turns integers into floats when one of them is missing.
    """
    if converted.dtype != np.float64 or not (np.abs(converted.to_numpy()) >= EXACT_IN_FLOAT).any():
        return converted
    exact = pd.Series(list(originals()), converted.index, object, converted.name)
    return exact if pd.api.types.infer_dtype(exact.dropna()) == "integer" else converted


def from_objects(values: Any) -> pd.Series:
    """A list, an array or the like, in the type that pandas gives it unless that would round it."""
    is_masked = isinstance(values, np.ma.MaskedArray)
    return unrounded(pd.Series(values), values.tolist if is_masked else lambda: values)


def reindexed(values: pd.Series, index: pd.Index) -> pd.Series:
    """`values` at the labels `index`, and missing at those that it lacks."""
    return unrounded(values.reindex(index), lambda: values.astype(object).reindex(index))


# Other libraries


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_foreign(value: object) -> bool:
    """Whether `value` is a table or a column of polars, or has one of Arrow's interfaces."""
    if isinstance(value, pd.DataFrame | pd.Series | type):
        return False
    if _library(value) == "polars":
        return hasattr(value, "to_numpy")
    if _library(value) == "pyarrow" and hasattr(value, "to_pylist"):
        return True
    return hasattr(type(value), "__arrow_c_stream__") or hasattr(type(value), "__arrow_c_array__")


def from_foreign(data: Any, what: str) -> pd.Series | pd.DataFrame:
    """What `is_foreign`, in pandas. It is read once, since a stream may not allow more."""
    if _library(data) == "polars":  # it works without pyarrow
        if hasattr(data, "get_columns"):
            return pd.DataFrame(
                {column.name: _from_polars(column) for column in data.get_columns()}
            )
        return _from_polars(data).rename(data.name)
    try:
        import pyarrow
    except ImportError:
        raise ValueError(
            f"{what} holds Arrow data. Install pyarrow, or convert it to pandas."
        ) from None
    if isinstance(data, pyarrow.Table | pyarrow.RecordBatch):
        names, columns = data.schema.names, data.columns
    else:
        values = data
        if not isinstance(data, pyarrow.Array | pyarrow.ChunkedArray):
            is_stream = hasattr(data, "__arrow_c_stream__")
            values = pyarrow.chunked_array(data) if is_stream else pyarrow.array(data)
        if not pyarrow.types.is_struct(values.type):
            name = getattr(data, "name", None)
            return _from_arrow(values).rename(name if isinstance(name, str) else None)
        names, columns = [field.name for field in values.type], values.flatten()
    return pd.DataFrame(dict(enumerate(map(_from_arrow, columns)))).set_axis(names, axis=1)


def _from_polars(column: Any) -> pd.Series:
    if type(column.dtype).__name__ == "Enum":
        levels = list(column.dtype.categories)
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=True))
    if str(column.dtype).endswith("Int128"):  # NumPy has no such type
        return from_objects(column.to_list())
    values = column.to_numpy()
    return unrounded(pd.Series(values if values.ndim == 1 else list(values)), column.to_list)


def _from_arrow(column: Any) -> pd.Series:
    if hasattr(column.type, "ordered"):
        return _from_dictionary(column)
    return unrounded(column.to_pandas(), column.to_pylist)


def _from_dictionary(column: Any) -> pd.Series:
    """An Arrow dictionary as a categorical.

    Each chunk has levels of its own. They declare an order only if one chunk's includes all others.
    """
    chunks = getattr(column, "chunks", [column])
    listed = [chunk.dictionary.to_pylist() for chunk in chunks]
    longest = [level for level in max(listed, key=len, default=[]) if not pd.isna(level)]
    everything = [level for levels in listed for level in levels if not pd.isna(level)]
    ordered = column.type.ordered and all(_follows(levels, longest) for levels in listed)
    categories = list(dict.fromkeys(longest if ordered else everything))
    place = {level: number for number, level in enumerate(categories)}
    codes = [np.zeros(0, int)]
    for chunk, levels in zip(chunks, listed, strict=True):
        places = np.array([*(place.get(level, -1) for level in levels), -1])
        codes.append(places[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
    return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), categories, ordered))


def _follows(levels: list[object], order: list[object]) -> bool:
    """Whether `levels` all stand in `order`, and in the same sequence."""
    remaining = iter(order)
    return all(level in remaining for level in levels if not pd.isna(level))
