"""DataFrames that print what a reader needs first, in a script and in a notebook.

A `Layout` says which columns and rows to show. `readable(frame, layout)` is still the whole frame,
and whatever is derived from it is a plain DataFrame, which prints as pandas does.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notes import listing
from . import formats
from .footnotes import footnotes
from .formats import Format
from .page import Page, as_html, as_text, fits_across

MOST_ROWS = 60  # as in pandas
_ROUNDING = 1e-12  # an error this small beside its estimate is rounding, and sets no decimals


class Column(NamedTuple):
    """A column to print, if the table has it."""

    name: Hashable
    format: Format | None = None  # by default, to the decimals that the layout's `error` needs
    header: str | None = None  # by default its name, so that the reader can ask for it
    is_optional: bool = False  # it gives way, the last one first, where a line would be too long


@dataclass(frozen=True)
class Layout:
    """How a table prints. Columns that must be shown and do not fit go on in a further block."""

    columns: Sequence[Column]
    title: str = ""
    remarks: Sequence[str] = ()  # sentences under the table, such as what a column means
    # The column whose first two digits set each row's decimals, for columns without a format.
    error: str = "std_err"
    most_rows: int = MOST_ROWS
    # The positions of all the rows, in the order in which they are printed, and what to call the
    # first `most_rows` of them if there are more.
    order: Callable[[pd.DataFrame], Array] | None = None
    first_rows: str = "first"
    # Sentences that stand for notes: a pattern for a whole note, and its replacement.
    explanations: Mapping[str, str] = field(default_factory=dict)
    if_empty: str = ""  # a sentence in place of a table without rows


class ReadableTable(pd.DataFrame):
    """A DataFrame that prints rounded, with its notes as footnotes. `to_string()` gives it all."""

    # The layout, and the columns that it was made for. It is no `_metadata`, so pandas hands it on
    # to nothing.
    _printing: tuple[Layout, list[Hashable]] | None = None

    def _print_as(self, layout: Layout) -> None:
        object.__setattr__(self, "_printing", (layout, list(self.columns)))

    def _page(self) -> Page | None:
        """What is printed; None once the user has changed the columns or what they hold."""
        if self._printing is None or self._printing[1] != list(self.columns) or self.empty:
            return None
        try:
            return _page_of(self, self._printing[0])
        except (TypeError, ValueError):
            return None

    def __repr__(self) -> str:
        page = self._page()
        if self.empty and self._printing is not None and self._printing[0].if_empty:
            return self._printing[0].if_empty
        return str(super().__repr__()) if page is None else as_text(page)

    def _repr_html_(self) -> str | None:
        page = self._page()
        return super()._repr_html_() if page is None else as_html(page)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if type(self) is not ReadableTable:
            return super().__reduce_ex__(protocol)
        # As a plain DataFrame, so that a user's pickle names no private class.
        plain = pd.DataFrame(self)
        plain.attrs = self.attrs
        return pd.DataFrame, (), plain.__getstate__()


def readable(frame: pd.DataFrame, layout: Layout) -> ReadableTable:
    """`frame`, printing as `layout` says. A subclass of `ReadableTable` calls `_print_as`."""
    table = ReadableTable(frame)
    table.attrs = frame.attrs
    table._print_as(layout)
    return table


def _cells(rows: pd.DataFrame, column: Column, error: str) -> list[str]:
    values = rows[column.name]
    if column.format is not None:
        return column.format(values)
    # Without an error, as on a boundary, a figure keeps the decimals of a typical row.
    sizes = rows[error].to_numpy(float)
    is_usable = sizes > _ROUNDING * np.abs(np.nan_to_num(values.to_numpy(float)))
    typical = np.median(sizes[is_usable]) if is_usable.any() else 0.0
    decimals = [formats.decimals_for(size, 0) for size in np.where(is_usable, sizes, typical)]
    # Three decimals keep a column in line, and serve all but the largest and the smallest units.
    in_line = range(1, 5 if min(decimals) <= 3 else 4)
    return [
        formats.in_units(value, 3 if needed in in_line or not typical else needed)
        for value, needed in zip(values, decimals, strict=True)
    ]


def _stubs(index: pd.Index) -> list[list[str]]:
    """Each row's labels. One that repeats the row above, with all to its left, is blank."""
    keys = list(index) if index.nlevels > 1 else [(label,) for label in index]
    stubs = []
    for key, above in zip(keys, [(), *keys], strict=False):
        stubs.append(
            [
                "" if n < len(key) and key[:n] == above[:n] else formats.one_line(label)
                for n, label in enumerate(key, 1)
            ]
        )
    return stubs


def _about_the_rest(table: pd.DataFrame, layout: Layout, shown: Sequence[Column]) -> str:
    """One line on what is not printed, and how to get it."""
    names = [column.name for column in shown]
    others = [name for name in table.columns if name not in names and name != "note"]
    rest = []
    if (n_more := len(table) - layout.most_rows) > 0:
        rest.append(f"{n_more:,} more row{'s' * (n_more > 1)}")
    if len(others) > 3:
        rest.append(f"{len(others)} more columns")
    elif others:
        rest.append(listing(others))
    if not rest:
        return ""
    return f"Not shown: {' and '.join(rest)}. Use .to_string() for all."


def _page_of(table: pd.DataFrame, layout: Layout) -> Page:
    order = np.arange(len(table)) if layout.order is None else layout.order(table)
    rows = table.iloc[order[: layout.most_rows]]
    notes = rows["note"].tolist() if "note" in rows else [""] * len(rows)
    marks, texts = footnotes(notes, layout.explanations)
    title = layout.title
    if len(rows) < len(table):
        title = f"{title}: the {layout.first_rows} {len(rows)} of {len(table):,} rows"
    shown = [column for column in layout.columns if column.name in table.columns]
    cells = {column.name: _cells(rows, column, layout.error) for column in shown}
    while True:
        page = Page(
            title,
            [formats.one_line("" if name is None else name) for name in table.index.names],
            _stubs(rows.index),
            [formats.one_line(c.name if c.header is None else c.header) for c in shown],
            [cells[column.name] for column in shown],
            marks,
            texts,
            [*filter(None, [*layout.remarks, _about_the_rest(table, layout, shown)])],
        )
        optional = [column for column in shown if column.is_optional]
        if fits_across(page) or not optional:
            return page
        shown.remove(optional[-1])
