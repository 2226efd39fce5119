"""Which rows of a table are used, and the values that go with them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._base.argument_types import RowValues, Table
from .._base.arrays import Array
from .._base.notes import listing
from .tables import as_frame, column


class Rows:
    """The rows of `data` that `subset` selects, and values that go with them."""

    def __init__(
        self, data: Table, what: str, subset: ArrayLike | None = None, named: bool = True
    ) -> None:
        frame = as_frame(data, what)
        self._whole, self._named, self._positions = frame, named, None
        # An array or a polars table has no index of its own to match a Series against.
        self._indexed = isinstance(data, pd.DataFrame | pd.Series)
        if subset is not None:
            self._positions = pd.Series(np.arange(len(frame)), frame.index).loc[subset].to_numpy()
        self.frame = frame if self._positions is None else frame.iloc[self._positions]

    def values(self, given: RowValues, name: str) -> pd.Series:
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
        if (
            self._indexed
            and isinstance(given, pd.Series)
            and not self._whole.index.equals(given.index)
        ):
            if self.frame.index.equals(given.index):
                return given
            if given.index.is_unique and self.frame.index.isin(given.index).all():
                return given.reindex(self.frame.index)
            raise ValueError(
                f"The index of {name} does not match that of the data. Align them, or pass "
                f"{name}.to_numpy() to match by position."
            )
        shape = np.shape(given)
        if len(shape) != 1 or shape[0] not in (len(self._whole), len(self.frame)):
            raise ValueError(
                f"{name} must have one value for each of the {len(self.frame)} rows; its shape is "
                f"{shape}."
            )
        series = given if isinstance(given, pd.Series) else pd.Series(np.asarray(given))
        if self._positions is not None and len(series) == len(self._whole):
            return series.iloc[self._positions]
        return series

    def weights(self, given: RowValues | None, name: str) -> Array | None:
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
