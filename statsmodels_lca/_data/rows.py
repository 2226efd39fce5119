"""The one rule by which the rows of anything are paired with the rows of the data.

Rows are matched by index where both sides have a pandas index of their own, and by position
otherwise. Where both sides hold the same column, the pairing is checked against it. Where it is
ambiguous and nothing confirms it, it is refused.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._base.argument_types import RowValues, Table
from .._base.arrays import Array
from .._base.notes import listing
from .agreement import Evidence, compare_columns
from .tables import as_frame, as_series, column, has_index

ABSENT = -1  # the position of a row that the other side lacks


class Pairing(NamedTuple):
    """Where the data's rows stand on the other side."""

    positions: Array  # (rows,)
    beyond: Array  # (rows that `subset` leaves out,)
    doubt: str = ""  # why the pairing needs evidence, if it does


@dataclass(frozen=True)
class Rows:
    """The rows of a table, and those of them that `subset` selects."""

    table_index: pd.Index
    # Whether that is the user's own index. None if unknown, as in a file of format 1.
    indexed: bool | None
    selected: Array | None = None  # (rows,) positions in the table; None for all, in order
    # The table as it was read, and as the user may have extended it since. Neither is saved.
    table: pd.DataFrame | None = field(default=None, repr=False)
    live_table: pd.DataFrame | None = field(default=None, repr=False)

    @classmethod
    def of(cls, data: Table, what: str, subset: ArrayLike | None = None) -> "Rows":
        """The rows of `data`; `subset` is a mask or index labels."""
        frame = as_frame(data, what)
        # Sorting the user's table in place leaves a shallow copy as it is.
        table = frame.copy(deep=False)
        whole = cls(frame.index, has_index(data), None, table, frame)
        if subset is None:
            return whole
        return cls(frame.index, whole.indexed, whole._select(subset), table, frame)

    @property
    def index(self) -> pd.Index:
        """The labels of the selected rows."""
        return self.table_index if self.selected is None else self.table_index[self.selected]

    @property
    def frame(self) -> pd.DataFrame:
        """The selected rows; without columns if the table is no longer at hand."""
        table = pd.DataFrame(index=self.table_index) if self.table is None else self.table
        return table if self.selected is None else table.iloc[self.selected]

    @property
    def unselected(self) -> Array:
        """The positions of the rows that `subset` leaves out."""
        if self.selected is None:
            return np.zeros(0, np.intp)
        return np.flatnonzero(np.bincount(self.selected, minlength=len(self.table_index)) == 0)

    def _select(self, subset: ArrayLike) -> Array:
        """The positions that `subset` means."""
        positions = pd.Series(np.arange(len(self.table_index)), self.table_index)
        if callable(subset):
            return self._select(subset(self.frame))
        if isinstance(subset, slice | pd.MultiIndex) or _holds_tuples(subset):
            return positions.loc[subset].to_numpy()
        given = (
            self.values(subset, "subset")
            if isinstance(subset, str)
            else as_series(subset, "subset")
        )
        if pd.api.types.infer_dtype(given, skipna=True) == "boolean":
            mask = self.values(subset, "subset").to_numpy(bool, na_value=False)
            return np.flatnonzero(mask)
        if len(given) == len(positions) > 2 and given.dropna().isin([0, 1]).all():
            raise ValueError(
                "subset holds only 0 and 1, which would be read as the labels of two rows. For a "
                "mask, pass booleans: subset == 1."
            )
        if not (given.is_unique or self.table_index.is_unique):
            raise ValueError(
                "subset repeats labels that the index of the data repeats too, so it does not say "
                "which rows it means. Pass a boolean mask."
            )
        try:
            return positions.loc[given.to_numpy()].to_numpy()
        except KeyError:
            unknown = listing(map(repr, given[~given.isin(self.table_index)][:1000]), 5)
            raise ValueError(
                f"subset has labels that the index of the data lacks: {unknown}. Pass its own "
                "labels, or a boolean mask."
            ) from None

    # The rule

    def pair(
        self, index: pd.Index, indexed: bool, name: str, needed: Array | None = None
    ) -> Pairing:
        """Pair the selected rows with those of `name`, which has `index`, its own if `indexed`.

        The other side may hold the whole table, the selected rows, or just those of them in the
        mask `needed`.
        """
        n_rows = len(self.index)
        needed = np.ones(n_rows, bool) if needed is None else needed
        by_label = indexed and self.indexed is not False

        def is_same(rows: pd.Index) -> bool:
            return bool(index.equals(rows)) if by_label else len(index) == len(rows)

        nowhere = np.full(len(self.unselected), ABSENT)
        if is_same(self.table_index):
            if self.selected is None:
                return Pairing(np.arange(n_rows), nowhere)
            reordered = n_rows == len(index) and (self.selected != np.arange(n_rows)).any()
            doubt = "subset reorders the rows, and it may follow either order"
            return Pairing(self.selected, self.unselected, doubt * bool(reordered and not by_label))
        if is_same(self.index):
            return Pairing(np.arange(n_rows), nowhere)
        if is_same(self.index[needed]):
            return Pairing(np.where(needed, np.cumsum(needed) - 1, ABSENT), nowhere)
        if by_label:
            return self._pair_by_label(index, name, needed)
        raise ValueError(
            f"{name} must have one value for each of the {n_rows} rows; it has {len(index)} rows. "
            "Without a pandas index on both sides, rows are matched by position."
        )

    def _pair_by_label(self, index: pd.Index, name: str, needed: Array) -> Pairing:
        located = np.full(len(self.table_index), ABSENT)
        if index.is_unique and index.nlevels == self.table_index.nlevels:
            located = index.get_indexer(self.table_index)
        positions = located if self.selected is None else located[self.selected]
        if (positions[needed] == ABSENT).any():
            raise ValueError(
                f"The index of {name} does not match that of the data: it must be the same, or be "
                "unique and hold every row's label. Align them, or reset both to match by "
                "position. If it has a row for each group, merge it with the data first."
            )
        doubt = ""
        has_other_rows = len(np.unique(located[located != ABSENT])) < len(index)
        if self.indexed is None:
            doubt = "the saved file does not say whether the fitted data had an index"
        elif has_other_rows and not self.table_index.is_unique:
            doubt = "the data's index repeats labels, as after pd.concat"
        elif has_other_rows and _is_numbering(self.table_index):
            doubt = "it has more rows, and the data's may have been renumbered by reset_index"
        return Pairing(positions, located[self.unselected], doubt)

    def aligned(
        self, other: pd.DataFrame, indexed: bool, name: str, needed: Array | None = None
    ) -> Pairing:
        """`pair`, checked against the columns that `other` shares with the data."""
        pairing = self.pair(other.index, indexed, name, needed)
        paired, evidence = pairing.positions != ABSENT, {}
        if self.table is not None:
            shared = [label for label in other.columns if label in self.table.columns]
            frame = self.frame if shared else self.table
            for label in shared:
                if frame[label].ndim == other[label].ndim == 1:
                    ours, theirs = frame[label][paired], other[label]
                    evidence[label] = compare_columns(ours, theirs, pairing.positions[paired])
        settle(pairing, evidence, name)
        return pairing

    # Values for the rows

    def located(
        self, given: RowValues, name: str, needed: Array | None = None
    ) -> tuple[pd.Series, Pairing]:
        """A column's name, a Series or an array as a Series, and the rows' places in it."""
        if isinstance(given, str | int | np.integer):
            if self.table is None or self.live_table is None:
                raise ValueError(
                    f"{name}={given!r} would be a column's name, which needs from_formula and its "
                    "data. Pass the values themselves, one for each row."
                )
            source = self.table if given in self.table.columns else self.live_table
            values = column(source, given, f"{name} column")
            return values, self._checked_column(source, name)
        values = as_series(given, name)
        label = object() if values.name is None else values.name
        return values, self.aligned(pd.DataFrame({label: values}), has_index(given), name, needed)

    def _checked_column(self, source: pd.DataFrame, name: str) -> Pairing:
        if source is not self.table:  # a column added since, to a table that may have changed
            return self.aligned(source, True, name)
        positions = np.arange(len(self.table_index)) if self.selected is None else self.selected
        return Pairing(positions, self.unselected)

    def values(self, given: RowValues, name: str) -> pd.Series:
        """A value for each selected row."""
        values, pairing = self.located(given, name)
        return values.iloc[pairing.positions]


def settle(pairing: Pairing, evidence: dict[object, Evidence], name: str) -> None:
    """Refuse a pairing that the `evidence` of any column contradicts, or that is left in doubt."""
    against = [label for label, found in evidence.items() if found is Evidence.CONTRADICTS]
    if against:
        raise ValueError(
            f"The rows of {name} are not those of the model's data: once they are paired, "
            f"{listing(map(repr, against))} differs between them. A merge, a sort or reset_index "
            "renumbers rows. Give both the same index or the same order; if the columns are meant "
            "to differ, rename or drop them."
        )
    if pairing.doubt and Evidence.CONFIRMS not in evidence.values():
        raise ValueError(
            f"The rows of {name} cannot be paired with certainty: {pairing.doubt}. Pass just the "
            "data's rows, in their order and with their index."
        )


def _is_numbering(index: pd.Index) -> bool:
    """Whether a unique `index` is 0, 1, ... in some order, as pandas makes up."""
    return index.dtype.kind in "iu" and index.min() == 0 and index.max() == len(index) - 1


def _holds_tuples(subset: object) -> bool:
    """Whether `subset` is a key or a list of labels of a MultiIndex."""
    return isinstance(subset, list | tuple) and any(isinstance(x, tuple | slice) for x in subset)
