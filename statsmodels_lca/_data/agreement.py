"""What a column that stands on both sides says about a pairing of rows."""

from enum import Enum, auto

import numpy as np
import pandas as pd

from .._base.arrays import Array, distinct
from .columns import standard

ROWS_PER_VALUE = 5  # with fewer, any column could be a recoding of any other by chance


class Evidence(Enum):
    """About a pairing of rows."""

    CONFIRMS = auto()
    CONTRADICTS = auto()
    NONE = auto()


def is_recoding(first: Array, second: Array) -> Evidence:
    """Whether one of two paired columns of codes (n,) follows from the other.

    Rows in which either is missing (negative) do not count: they may have been filled in.
    """
    both = (first >= 0) & (second >= 0)
    first, second = first[both], second[both]
    n_values = sorted(len(distinct([codes])[0]) for codes in (first, second))
    if len(distinct([first, second])[0]) > n_values[1]:
        return Evidence.CONTRADICTS
    is_telling = n_values[0] > 1 and len(first) >= ROWS_PER_VALUE * n_values[1]
    return Evidence.CONFIRMS if is_telling else Evidence.NONE


def compare_columns(ours: pd.Series, theirs: pd.Series, positions: Array) -> Evidence:
    """What two columns of one name say of pairing `ours` (n,) with `positions` (n,) of `theirs`.

    A transformed column keeps its name, so a difference counts only where `theirs` holds all of
    our values, in other rows.
    """
    if ours.reset_index(drop=True).equals(theirs.iloc[positions].reset_index(drop=True)):
        return Evidence.CONFIRMS
    try:
        sides = [standard(side).astype(object).to_numpy() for side in (ours, theirs)]
        codes, values = pd.factorize(np.concatenate(sides))
    except TypeError:  # lists or other containers
        return Evidence.NONE
    our_codes, their_codes = codes[: len(ours)], codes[len(ours) :]
    if (our_codes == their_codes[positions]).all():
        return Evidence.CONFIRMS
    if is_recoding(our_codes, their_codes[positions]) is Evidence.CONFIRMS:
        return Evidence.CONFIRMS
    our_counts, their_counts = (
        np.bincount(side + 1, minlength=len(values) + 1) for side in (our_codes, their_codes)
    )
    if len(np.unique(positions)) < len(positions):  # rows drawn more than once
        our_counts = np.minimum(our_counts, 1)
    return Evidence.CONTRADICTS if (our_counts <= their_counts).all() else Evidence.NONE
