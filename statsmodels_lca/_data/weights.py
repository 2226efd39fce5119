"""Frequencies and survey weights for the rows."""

import numpy as np
import pandas as pd

from .._base.argument_types import RowValues
from .._base.arrays import Array
from .._base.notes import listing
from .rows import ABSENT, Rows


def read_weights(rows: Rows, given: RowValues | None, name: str) -> tuple[Array | None, Array]:
    """The selected rows' weights (rows,), checked, and those of the rows beyond the subset.

    The second are one where no weights are given, and zero where they are unknown.
    """
    if given is None:
        return None, np.ones(len(rows.unselected))
    values, pairing = rows.located(given, name)
    called = f"{name} ({given!r})" if isinstance(given, str) else name
    try:
        weights = np.array(values.iloc[pairing.positions].to_numpy(float, na_value=np.nan))
    except (TypeError, ValueError):
        raise ValueError(f"{called} must be numeric. Convert it with pd.to_numeric.") from None
    faults = {"missing": np.isnan(weights), "infinite": np.isinf(weights), "negative": weights < 0}
    for fault, faulty in faults.items():
        if faulty.any():
            raise ValueError(
                f"{called} is {fault} in rows {listing(rows.index[faulty][:1000], 5)}. "
                "Weights must be finite and at least 0: correct them or drop those rows."
            )
    if len(weights) and not weights.any():
        raise ValueError(f"{called} is zero in every row, which leaves no data to fit.")
    beyond = pd.to_numeric(values.iloc[pairing.beyond], errors="coerce").to_numpy(float, na_value=0)
    return weights, np.where((pairing.beyond != ABSENT) & np.isfinite(beyond), beyond, 0).clip(0)
