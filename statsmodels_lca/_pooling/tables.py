"""An article's tables by Rubin's rules, from those of each fit."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._fit.intervals import wald_intervals_within
from .._inference.rubin import combine
from .._reporting.profiles import ProfileRow
from .transforms import Basis

_NO_COMMON_SCALE = (
    "The effect means something else in each data set, so it cannot be pooled. Write fixed "
    "numbers for the centres or knots into the formula, and pool results that have their data"
)


def pooled_row(rows: Sequence[ProfileRow], df: float) -> ProfileRow:
    """One quantity from its row in each fit. On a boundary it has no variance of its own."""
    values = [row.estimates for row in rows]
    pooled = combine(values, [np.where(row.on_boundary, 0, row.errors) ** 2 for row in rows], df)
    stays = np.all([row.on_boundary for row in rows], axis=0) & np.isclose(pooled.errors, 0)
    return rows[0]._replace(estimates=pooled.values, errors=pooled.errors, on_boundary=stays)


def pooled_table(
    tables: Sequence[pd.DataFrame], ranges: Iterable[ArrayLike], alpha: float, df: float
) -> pd.DataFrame:
    """One of `tables` of estimates with intervals. `ranges` are their least and greatest values."""
    values, errors, lower, upper, notes = (
        np.array([table[name] for table in tables])
        for name in ("estimate", "std_err", "lower", "upper", "note")
    )
    variances = np.where(notes == "on the boundary", 0, errors) ** 2
    pooled = combine(list(values), list(variances), df)
    least, greatest = (np.broadcast_to(each, len(tables[0])) for each in ranges)
    columns = wald_intervals_within(
        least, greatest, pooled.values, pooled.errors, pooled.critical(alpha)
    )
    is_near = (notes != "").any(axis=0) & ~np.isnan(pooled.errors)
    columns["lower"][is_near] = np.fmin(columns["lower"], lower.min(axis=0))[is_near]
    columns["upper"][is_near] = np.fmax(columns["upper"], upper.max(axis=0))[is_near]
    columns["note"][is_near & (columns["note"] != "on the boundary")] = (
        "near the boundary: outermost limits"
    )
    is_fixed = (notes == "fixed").all(axis=0)
    columns["note"][is_fixed], columns["std_err"][is_fixed] = "fixed", 0
    return pd.DataFrame(columns, tables[0].index)


def _to_first_units(basis: Basis, columns: Array) -> Array:
    """The factors that put the effects of `columns` in the first data set's units, or NaN.

    There is none where an effect takes up part of another, as in a product with a centre.
    """
    others = (basis.matrix - np.diag(np.diag(basis.matrix)))[:, np.unique(columns[columns >= 0])]
    is_mixed = others.any(axis=1) | basis.unlike.any(axis=1)
    # A group class is no column, so its number is -1, and it has no unit.
    return np.append(np.where(is_mixed, np.nan, np.diag(basis.matrix)), 1)[columns]


def pooled_direct_effects(
    tables: Sequence[pd.DataFrame],
    bases: Sequence[Basis],
    covariates: Sequence[str],
    alpha: float,
    df: float,
) -> pd.DataFrame:
    """The first of the fits' `tables`, with pooled figures in place of its own.

    `bases` are those of the fits' designs, whose columns are named `covariates`.
    """
    table = tables[0]
    columns = pd.Index(covariates).get_indexer(table.index.get_level_values("covariate"))
    factors = np.array([_to_first_units(basis, columns) for basis in bases])
    values, errors = (
        factors * np.array([each[name] for each in tables]) for name in ("estimate", "std_err")
    )
    pooled = combine(list(values), list(errors**2), df)
    # A fixed value's mean has a rounding error, which must not count as a variance.
    is_fixed = (errors == 0).all(axis=0) & np.isclose(values, values[0], 1e-9, 0).all(axis=0)
    notes = [
        "; ".join(dict.fromkeys(note for text in texts for note in text.split("; ") if note))
        for texts in zip(*(each["note"] for each in tables), strict=True)
    ]
    table["estimate"], table["std_err"] = pooled.values, np.where(is_fixed, 0, pooled.errors)
    table["lower"], table["upper"] = np.where(is_fixed, pooled.values, pooled.limits(alpha))
    table["pvalue"] = np.where(is_fixed, np.nan, pooled.pvalues)
    table["note"] = np.where(np.isnan(factors).any(axis=0), _NO_COMMON_SCALE, notes).tolist()
    return table
