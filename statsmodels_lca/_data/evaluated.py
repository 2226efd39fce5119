"""The values of an expression in each row, with what `C()` says about them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalFactor, PatsyError, Treatment
from patsy.contrasts import code_contrast_matrix

from .._base.arrays import Array
from .._base.notes import listing
from .._specification.formula import FormulaError
from .._specification.items import builtin_level
from .columns import (
    declares_order,
    from_foreign,
    from_objects,
    is_foreign,
    reindexed,
    standard,
    unrounded,
)
from .item_types import by_leading_number
from .tables import is_blank


def simplified(values: pd.Series) -> pd.Series:
    """`values` in a type that patsy and NumPy understand, with NaN for every kind of missing."""
    values = values.reset_index(drop=True)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufmM":
        is_whole = values.dtype.kind in "iu" and values.to_numpy().max(initial=0) < 2**63
        return values.astype(np.int64) if is_whole else values
    blank = is_blank(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.mask(blank) if blank.any() else values
    objects = np.array(values.to_numpy(object))
    objects[blank] = np.nan
    result = pd.Series(objects, dtype=object)
    kind = pd.api.types.infer_dtype(objects[~blank])
    if kind == "integer" and not blank.any():
        return from_objects([int(value) for value in objects])
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return unrounded(result.astype(float), lambda: map(_whole_decimal, objects))
    if kind == "empty" and blank.any():
        return result.astype(float)
    return result.astype(bool) if kind == "boolean" and not blank.any() else result


def _whole_decimal(value: object) -> object:
    """Databases keep identifiers as decimals without a fraction."""
    if isinstance(value, Decimal) and value.is_finite() and value == int(value):
        return int(value)
    return value


def with_categories(values: pd.Series, categories: Sequence[Hashable]) -> pd.Series:
    """New `values` with the `categories` of the fit in their order, if they have no others."""
    blank = is_blank(values)
    if not set(values[~blank].unique()) <= set(categories):
        return values
    if isinstance(values.dtype, pd.CategoricalDtype) and list(values.cat.categories) == categories:
        return values.cat.as_ordered()
    return pd.Series(pd.Categorical(values.astype(object).mask(blank), categories, ordered=True))


@dataclass(frozen=True)
class Evaluated:
    """A value for each row; a row of them for a spline and the like."""

    data: pd.Series | pd.DataFrame  # whatever it holds in the missing rows means nothing
    missing: Array  # (rows,)
    declared: bool = False  # by C(), whose arguments follow
    contrast: object = None
    levels: Sequence[Hashable] | None = None

    @classmethod
    def of(cls, value: Any, index: pd.Index, factor: EvalFactor, by_position: bool) -> "Evaluated":
        """From what patsy evaluated on rows with `index`."""
        if hasattr(value, "contrast"):  # patsy's C()
            inner = cls.of(value.data, index, factor, by_position)
            levels = None if value.levels is None else list(value.levels)
            return replace(inner, declared=True, contrast=value.contrast, levels=levels)
        if is_foreign(value):
            value, by_position = from_foreign(value, factor.code), True
        if np.ndim(value) not in (1, 2) or len(value) != len(index):
            raise FormulaError(
                f"{factor.code} must give one value for each row; its shape is {np.shape(value)}",
                factor.origin,
            )
        is_pandas = isinstance(value, pd.Series | pd.DataFrame)
        if is_pandas and not (by_position or value.index.equals(index)):
            value = _reordered(value, index, factor)
        if np.ndim(value) == 2:
            table = pd.DataFrame(np.asarray(value, float))
            return cls(table, table.isna().any(axis=1).to_numpy())
        series = standard(from_objects(value)).reset_index(drop=True)
        return cls(series, is_blank(series))

    @classmethod
    def stack(cls, parts: Sequence["Evaluated"]) -> "Evaluated":
        """The rows of each of `parts` in turn."""
        data = pd.concat([part.data for part in parts], ignore_index=True)
        return replace(parts[0], data=data, missing=np.concatenate([p.missing for p in parts]))

    def masked(self, rows: Array) -> "Evaluated":
        """Missing in the mask `rows` too."""
        return replace(self, missing=self.missing | rows)

    def take(self, positions: Array) -> "Evaluated":
        """The rows at `positions`."""
        data = self.data.iloc[positions].reset_index(drop=True)
        return replace(self, data=data, missing=self.missing[positions])

    def spread(self, rows: Array) -> "Evaluated":
        """These values in the mask `rows`, and missing in the other rows."""
        return self if rows.all() else self.take(np.maximum(np.cumsum(rows) - 1, 0)).masked(~rows)

    def present(self, rows: Array) -> pd.Series | pd.DataFrame:
        """The values in the mask `rows`, where none is missing, in their simplest type."""
        values = self.data[rows]
        return simplified(values) if values.ndim == 1 else values

    def varied_rows(self, most: int) -> Array:
        """Up to `most` rows with different values, spread over the table."""
        rows = np.flatnonzero(~self.missing)
        first = self.data if self.data.ndim == 1 else self.data.iloc[:, 0]
        rows = rows[~first.iloc[rows].duplicated(keep="last").to_numpy()]
        return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]

    def agrees_with(self, other: "Evaluated", row: int) -> bool:
        """Whether both have the same value in `row`."""
        ours, theirs = (np.asarray(side.data.iloc[[row]]) for side in (self, other))
        if self.missing[row] or ours.shape != theirs.shape:
            return False
        are_numbers = ours.dtype.kind == theirs.dtype.kind == "f"
        return bool(np.allclose(ours, theirs) if are_numbers else (ours == theirs).all())

    def as_answers(self, factor: EvalFactor) -> pd.Series:
        """The column of an item or an outcome; after `C()`, with its reference level first."""
        if self.data.ndim != 1:
            raise FormulaError(
                f"{factor.code} must give one value for each row; its shape is {self.data.shape}",
                factor.origin,
            )
        values = self.present(~self.missing)
        if self.declared:
            values = pd.Series(self._categorical(values, factor))
        answered = values.set_axis(np.flatnonzero(~self.missing))
        return reindexed(answered, pd.RangeIndex(len(self.missing)))

    def as_scale(self, factor: EvalFactor) -> pd.Series:
        """The column of an ordinal item. `C()` may declare its order, but never disturbs it."""
        answers = self.as_answers(factor)
        if not self.declared:
            return answers
        values, levels = self.present(~self.missing), answers.cat.categories.tolist()
        if levels != self._listed_levels(values):
            raise FormulaError(
                f"{factor.code} is an ordinal item, whose scores count from its lowest level, so "
                "it takes no other reference. Leave the contrast out, or make it nominal in "
                "item_types",
                factor.origin,
            )
        if self.levels is not None:
            return answers.cat.as_ordered()
        if isinstance(values.dtype, pd.CategoricalDtype):
            return answers.cat.as_ordered() if declares_order(values) else answers
        numbers = by_leading_number(factor.code, [builtin_level(level) for level in levels])
        return answers.cat.reorder_categories([levels[n] for n in np.argsort(numbers)], True)

    def _listed_levels(self, values: pd.Series) -> list[Hashable]:
        return list(pd.Categorical(values).categories if self.levels is None else self.levels)

    def _categorical(self, values: pd.Series, factor: EvalFactor) -> pd.Categorical:
        levels = self._listed_levels(values)
        check_levels(values, levels, factor.code, "which levels= does not list")
        if self.contrast is not None and len(levels) > 1:
            reference = self._reference(levels, factor)
            levels.insert(0, levels.pop(reference))
        return pd.Categorical(values.astype(object), levels)

    def _reference(self, levels: list[Hashable], factor: EvalFactor) -> int:
        """The position of the level that the contrast compares the others with."""
        try:
            matrix = code_contrast_matrix(False, levels, self.contrast, default=Treatment).matrix
        except PatsyError as error:
            raise FormulaError(f"{error.message}, in {factor.code}", factor.origin) from None
        reference = int(np.abs(matrix).sum(axis=1).argmin())
        if not np.array_equal(matrix, np.delete(np.eye(len(levels)), reference, axis=1)):
            raise FormulaError(
                f"The contrast in {factor.code} is not supported: an item or an outcome takes only "
                'Treatment(reference). For effect coding, pass the model coding="effect"',
                factor.origin,
            )
        return reference


def check_levels(values: pd.Series, levels: Sequence[Hashable], name: str, why: str) -> None:
    """Refuse `values` that are not among `levels`."""
    known = set(levels)
    strangers = [value for value in values.drop_duplicates().tolist() if value not in known]
    if strangers:
        raise FormulaError(
            f"{name} has the level {listing(map(repr, strangers))}, {why}. Recode it as one of "
            f"{listing(map(repr, levels))}, or set it to missing."
        )


def _reordered(
    value: pd.Series | pd.DataFrame, index: pd.Index, factor: EvalFactor
) -> pd.Series | pd.DataFrame:
    """`value`, which came with an index other than the table's, in the order of `index`."""
    is_numbered = value.index.equals(pd.RangeIndex(len(index)))
    positions = np.full(len(index), -1)
    if value.index.nlevels == index.nlevels and value.index.is_unique:
        positions = value.index.get_indexer(index)
    # A function that builds a new Series numbers its rows; if those are the table's labels too, in
    # another order, either could be meant.
    if is_numbered != (positions >= 0).all():
        return value if is_numbered else value.iloc[positions]
    raise FormulaError(
        f"{factor.code} has an index that is not the table's, so its rows cannot be paired. "
        "Compute it as a column first, or return an array",
        factor.origin,
    )
