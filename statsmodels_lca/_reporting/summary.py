"""The summary: its tables, from labelled figures."""

import math
import textwrap
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import zip_longest
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .labels import ITEM_MEAN, ITEM_SD
from .tables import WIDTH, SafeSummary, SafeSummary2, Table
from .wald import Wald

Facts: TypeAlias = Mapping[str, object]  # figures and words, by their labels

_CLASSES_ACROSS = 4  # as many as fit in the summary's width
_BOTH_LEVELS = 12  # items; with more, a binary item shows its second level alone
# Past these sizes, a figure's digits would overflow its column or show little but zeros.
_HUGE_INTEGER = 10**12
_HUGE_FLOAT = 1e9
_TINY_FLOAT = 1e-3
_TINY_ERROR = 5e-5


def number(value: object, digits: int = 3) -> str:
    """A figure for a table."""
    if isinstance(value, int) and not isinstance(value, bool):
        if abs(value) < _HUGE_INTEGER:
            return str(value)
        return f"about 10^{math.log10(abs(value)):.0f}"
    if not isinstance(value, float):
        return str(value)
    if value and (abs(value) >= _HUGE_FLOAT or (digits > 3 and abs(value) < _TINY_FLOAT)):
        return f"{value:.3e}"
    return f"{value:.{digits}f}"


def _one_line(label: Hashable) -> str:
    return " ".join(str(label).split())


def facts_table(left: Facts, right: Facts, title: str) -> Table:
    """Two columns of labelled facts."""
    lines = zip_longest(left.items(), right.items(), fillvalue=("", ""))
    rows = []
    for (left_label, left_value), (right_label, right_value) in lines:
        left_cells = [left_label and f"{left_label}:", number(left_value)]
        right_cells = [right_label and f" {right_label}:", number(right_value)]
        rows.append(left_cells + right_cells)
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
        [_one_line(name), *(number(value, 4 if n < 2 else 3) for n, value in enumerate(values))]
        for name, values in zip(frame.index, frame.to_numpy().tolist(), strict=True)
    ]
    return Table(rows, list(frame.columns), title)


def _classification_rows(assigned: Array) -> list[tuple[str, list[str]]]:
    counts = assigned.sum(axis=0)
    averages = np.diag(assigned) / np.where(counts > 0, counts, np.nan)
    digits = 0 if np.allclose(counts, counts.round()) else 2
    blank = " " * len(" (0.0000)")
    return [
        ("rows assigned", [f"{count:.{digits}f}{blank}" for count in counts]),
        ("their mean posterior", [f"{average:.4f}{blank}" for average in averages]),
    ]


def _in_cell(value: float, error: float) -> str:
    """A figure of the profile. Means in other units than probabilities' need other digits."""
    if abs(value) >= 100 or (0 < error < _TINY_ERROR and abs(value) < _TINY_FLOAT):
        return f"{value:.5g}"
    return f"{value:.4f}"


def _stubs(keys: list[tuple[Hashable, Hashable]], full: bool) -> dict[int, str]:
    """The rows of items that are shown, by their place among the profile's `keys`."""
    with_means = {level for item, level in keys if item == ITEM_MEAN}
    n_levels = Counter(item for item, _ in keys[1:] if item not in (ITEM_MEAN, ITEM_SD))
    stubs = {}
    for n, (item, level) in enumerate(keys[1:], 1):
        is_first_of_two = n_levels[item] == 2 and (n == 1 or keys[n - 1][0] != item)
        if item in (ITEM_MEAN, ITEM_SD):
            stubs[n] = _one_line(f"{level}, {'mean' if item == ITEM_MEAN else 'sd'}")
        elif item in with_means and not full:
            continue
        elif not (is_first_of_two and len(n_levels) > _BOTH_LEVELS):
            stubs[n] = _one_line(f"{item} = {level}")
    return stubs


def probability_tables(
    profile: pd.DataFrame, classes: Sequence[str], assigned: Array | None, full: bool
) -> list[Table]:
    """Class sizes and item probabilities with their standard errors, a few classes across.

    `assigned` has the counts of the true class by the likeliest class, if they are known. An item
    with a mean shows that alone, unless `full`.
    """
    k = len(classes)
    words = {"on the boundary": "bound.", "fixed": "fixed"}
    figures = profile[["estimate", "std_err", "note"]].itertuples(index=False)
    cells = [
        f"{_in_cell(estimate, error)} ({words.get(note, _in_cell(error, error)):>6})"
        for estimate, error, note in figures
    ]
    keys = [key[:2] for key in profile.index[::k]]  # the class size, each (item, level), each mean
    rows = [("class size", cells[:k])]
    if assigned is not None and k > 1:
        rows += _classification_rows(assigned)
    rows += [(stub, cells[n * k : (n + 1) * k]) for n, stub in _stubs(keys, full).items()]
    has_means = any(item == ITEM_MEAN for item, _ in keys)
    title = f"Class sizes and item {'profiles' if has_means else 'probabilities'} (standard errors)"
    tables = []
    for start in range(0, k, _CLASSES_ACROSS):
        across = slice(start, start + _CLASSES_ACROSS)
        body = [[stub, *by_class[across]] for stub, by_class in rows]
        tables.append(Table(body, classes[across], title))
    return tables


def assemble(tables: Sequence[Table], notes: Sequence[str]) -> SafeSummary:
    """A summary of `tables`, with numbered `notes`."""
    lines = [
        textwrap.fill(
            f"[{n}] {note}",
            WIDTH,
            subsequent_indent="    ",
            break_on_hyphens=False,
            break_long_words=False,
        )
        for n, note in enumerate(notes, 1)
    ]
    return SafeSummary(tables, "\n".join(["Notes:", *lines]) if lines else None)


def assemble2(
    facts: tuple[Facts, Facts],
    coefficients: pd.DataFrame,
    notes: Sequence[str],
    title: str,
    float_format: str,
) -> SafeSummary2:
    """The same in statsmodels' second style, whose tables are DataFrames."""
    summary = SafeSummary2()
    summary.add_title(title)
    summary.add_dict({f"{key}:": number(value) for side in facts for key, value in side.items()})
    summary.add_df(
        coefficients.rename(columns={"coef": "Coef.", "std err": "Std.Err."}),
        float_format=float_format,
    )
    for note in notes:
        summary.add_text(note)
    return summary
