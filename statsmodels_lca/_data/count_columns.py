"""Telling a table of counts whose counts were forgotten from rows that are respondents."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.arrays import Array, distinct
from .._base.notes import Note
from .rows import Rows
from .suspicions import ENOUGH_ROWS

# What pandas, polars, R, Stata and SAS call the column, and what people do.
_NAMES = {"count", "counts", "freq", "freqs", "frequency", "n", "nobs", "size", "len", "cases"}
_SURPRISING = 5  # pairs of respondents who should agree; that none does has a chance below 1%


def forgotten_count_notes(
    rows: Rows, kept: Array, answers: dict[Hashable, Array], covariate_pattern: Array
) -> list[Note]:
    """A warning if the unweighted `rows` in the mask `kept` are the cells of a table of counts.

    `answers` has each item's codes or values, and `covariate_pattern` numbers the covariates'
    values. Both
    are (kept rows,).
    """
    frame = rows.frame
    for place, label in enumerate(frame.columns):
        if str(label).lower().strip("_ ") not in _NAMES:
            continue
        counts = frame.iloc[:, place][kept]
        if not _could_be_counts(counts):
            continue
        items = [values for item, values in answers.items() if item != label]
        others = [
            frame.iloc[:, n][kept]
            for n, other in enumerate(frame.columns)
            if n != place and other not in answers
        ]
        if _are_cells(items, [covariate_pattern]) or _are_cells(items, others):
            return [_note(label, counts, answers)]
    return []


def _could_be_counts(values: pd.Series) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    numbers = values.to_numpy(float, na_value=np.nan)
    return bool(np.isfinite(numbers).all() and numbers.min() >= 0 and numbers.max() > 1)


def _are_cells(items: Sequence[Array], others: Sequence[Array | pd.Series]) -> bool:
    """Whether no two rows agree in all these columns, although some respondents would."""
    try:
        codes = [pd.factorize(values)[0] + 1 for values in (*items, *others)]
    except TypeError:  # lists or other containers
        return False
    if not items or (n_rows := len(codes[0])) < 2:
        return False
    # The others count as one column, since together they may name a row, as person and wave do.
    groups = distinct(codes[len(items) :])[1] if others else np.zeros(n_rows, np.intp)
    n_pairs = n_rows * (n_rows - 1) / 2
    sizes = (np.bincount(each) for each in (groups, *codes[: len(items)]))
    agreeing = n_pairs * np.prod([size @ (size - 1) / 2 / n_pairs for size in sizes])
    # A handful of rows is hardly a sample of respondents, so less evidence will do.
    needed = _SURPRISING if n_rows >= ENOUGH_ROWS else 1
    return bool(agreeing >= needed) and len(distinct(codes)[0]) == n_rows


def _note(label: Hashable, counts: pd.Series, items: Collection[Hashable]) -> Note:
    use, remedy = "is not used", f"Pass freq_weights=data[{label!r}]"
    if label in items:
        use, remedy = "is taken as an item", f"{remedy}, and leave that column out of the items"
    text = (
        f"The data look like a table of counts: no two of the {len(counts):,} rows are alike, and "
        f"the column {label!r} {use}. Each row is fitted as one respondent, so if they stand for "
        f"{counts.sum():,.0f}, the results are wrong. {remedy}; if it holds no counts, rename it."
    )
    return Note(text, ValueWarning)
