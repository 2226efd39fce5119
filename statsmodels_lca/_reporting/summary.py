"""The summary: its tables, from labelled figures."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .formats import MISSING, one_line
from .narrowing import WIDTH, in_blocks
from .profiles import BOUNDARY, FIXED, UNIDENTIFIED, ProfileRow, title_of
from .tables import SafeSummary, SafeSummary2, Table
from .wald import Wald

Facts: TypeAlias = Mapping[str, object]  # figures and words, by their labels

_STUB_WIDTH = 20  # characters; a longer name is wrapped sooner than take a class's place
_ERROR_WIDTH = len("0.0000")
_WORDS = {BOUNDARY: "bound.", FIXED: " fixed", UNIDENTIFIED: MISSING.center(_ERROR_WIDTH)}
# Past these sizes, a figure's digits would overflow its column or show little but zeros.
_HUGE_FLOAT = 1e9
_TINY_FLOAT = 1e-3
_TINY_ERROR = 5e-5


def number(value: object, digits: int = 3) -> str:
    """A figure for a table, or a dash if there is none."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return MISSING
    if value and (abs(value) >= _HUGE_FLOAT or (digits > 3 and abs(value) < _TINY_FLOAT)):
        return f"{value:.3e}"
    return f"{value:.{digits}f}"


def _fact_rows(left: Facts, right: Facts) -> list[list[str]]:
    lines = zip_longest(left.items(), right.items(), fillvalue=("", ""))
    return [
        [cell for label, value in line for cell in (label and f"{label}:", number(value))]
        for line in lines
    ]


def facts_table(left: Facts, right: Facts, title: str) -> Table:
    """Two columns of labelled facts."""
    rows = [[*row[:2], row[2] and f" {row[2]}", row[3]] for row in _fact_rows(left, right)]
    return Table(rows, None, title, "rlr")


def coefficient_headers(letter: str, alpha: float, first: str = "coef") -> list[str]:
    """The usual six headers, for a statistic called `letter`."""
    return [first, "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def coefficient_frame(
    results: Wald, alpha: float, names: Sequence[str] | None = None
) -> pd.DataFrame:
    """The usual six columns, with `names` in place of the parameters' names if given."""
    headers = coefficient_headers("t" if results.use_t else "z", alpha)
    columns = [
        results.params,
        results.bse,
        results.tvalues,
        results.pvalues,
        results.conf_int(alpha),
    ]
    frame = pd.concat(columns, axis=1).set_axis(headers, axis=1)
    if names is not None and len(names) != len(frame):
        raise ValueError(f"xname must have {len(frame)} names, one for each parameter.")
    return frame if names is None else frame.set_axis(list(names))


def coefficient_table(frame: pd.DataFrame, title: str = "Coefficients") -> Table:
    """A table of `coefficient_frame`."""
    rows = [
        [one_line(name), *(number(value, 4 if n < 2 else 3) for n, value in enumerate(values))]
        for name, values in zip(frame.index, frame.to_numpy().tolist(), strict=True)
    ]
    return Table(rows, list(frame.columns), title)


def _classification_rows(assigned: Array, counted: str) -> list[list[str]]:
    counts = assigned.sum(axis=0)
    averages = np.diag(assigned) / np.where(counts > 0, counts, np.nan)
    digits = 0 if np.allclose(counts, counts.round()) else 2
    blank = " " * (_ERROR_WIDTH + len(" ()"))
    return [
        [f"{counted} assigned", *(f"{count:.{digits}f}{blank}" for count in counts)],
        ["their mean posterior", *(number(average, 4) + blank for average in averages.tolist())],
    ]


def _profile_cells(row: ProfileRow) -> list[str]:
    """With four decimals, or five digits where an item's units are too large or small for that."""
    is_tiny = not row.is_probability and (row.errors < _TINY_ERROR).any()

    def write(value: float, is_error: bool) -> str:
        if abs(value) >= 100 or (value and is_tiny and abs(value) < _TINY_FLOAT):
            text = f"{value:.0f}" if 1e4 <= abs(value) < _HUGE_FLOAT else f"{value:.5g}"
        else:
            text = f"{value:.4f}"
        return text.rjust(_ERROR_WIDTH * is_error)

    return row.cells(write, _WORDS)


def _stub(row: ProfileRow) -> str:
    joint = " = " if row.is_probability else ", "
    return one_line(joint.join(filter(None, [row.item, row.what])))


def profile_frame(
    rows: Sequence[ProfileRow], classes: Sequence[str], assigned: Array | None, counted: str
) -> pd.DataFrame:
    """`rows` as text, with the `classes` across.

    `assigned` has the counts of the true class by the likeliest class, if they are known. They are
    of what is `counted`, such as "rows".
    """
    lines = [[_stub(row), *_profile_cells(row)] for row in rows]
    if assigned is not None and len(classes) > 1:
        lines[1:1] = _classification_rows(assigned, counted)
    stubs, headers = [line[0] for line in lines], list(map(one_line, classes))
    frame = pd.DataFrame([line[1:] for line in lines], stubs, headers)
    frame.attrs["title"] = title_of(rows)
    return frame


def profile_tables(frame: pd.DataFrame) -> list[Table]:
    """A `profile_frame`, with as many classes across each table as fit."""
    cells = frame.to_numpy().tolist()
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    tables = []
    for block in in_blocks(widths, min(max(map(len, frame.index)), _STUB_WIDTH)):
        body = [[stub, *row[block]] for stub, row in zip(frame.index, cells, strict=True)]
        tables.append(Table(body, list(frame.columns[block]), frame.attrs["title"]))
    return tables


def assemble(tables: Sequence[Table], notes: Sequence[str]) -> SafeSummary:
    """A summary of `tables`, with numbered `notes`."""
    lines = [
        textwrap.fill(
            f"[{n}] {note}",
            WIDTH,
            subsequent_indent="    ",
            break_on_hyphens=False,
        )
        for n, note in enumerate(notes, 1)
    ]
    return SafeSummary(tables, "\n".join(["Notes:", *lines]) if lines else None)


def assemble2(
    facts: tuple[Facts, Facts],
    coefficients: pd.DataFrame,
    is_listed: Array,
    frames: Sequence[pd.DataFrame],
    notes: Sequence[str],
    title: str,
    float_format: str,
) -> SafeSummary2:
    """The same in statsmodels' second style, whose tables are DataFrames."""
    summary = SafeSummary2()
    summary.add_title(title)
    summary.add_df(pd.DataFrame(_fact_rows(*facts)), index=False, header=False)
    summary.settings[-1]["aligns"] = "rlr"
    summary.add_df(
        coefficients.rename(columns={"coef": "Coef.", "std err": "Std.Err."}),
        float_format=float_format,
    )
    names = coefficients.index
    summary.settings[-1]["unlisted"] = set(names[~is_listed]) - set(names[is_listed])
    for frame in frames:
        summary.add_df(frame)
        summary.settings[-1]["title"] = frame.attrs["title"]
    for note in notes:
        summary.add_text(note)
    return summary
