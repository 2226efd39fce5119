"""The summary: its tables, from labelled figures."""

import math
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import pandas as pd

from .tables import WIDTH, SafeSummary, SafeSummary2, Table

_CLASSES_ACROSS = 4
_BOTH_LEVELS = 12  # items; with more, a binary item shows its second level alone


def number(value: Any, digits: int = 3) -> str:
    """A figure for a table."""
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value) if abs(value) < 10**12 else f"about 10^{math.log10(abs(value)):.0f}"
    if not isinstance(value, float):
        return str(value)
    if value and (abs(value) >= 1e9 or (digits > 3 and abs(value) < 1e-3)):
        return f"{value:.3e}"
    return f"{value:.{digits}f}"


def facts_table(left: dict[str, Any], right: dict[str, Any], title: str) -> Table:
    """Two columns of labelled facts."""
    rows = [
        [a and f"{a}:", number(b), c and f" {c}:", number(d)]
        for (a, b), (c, d) in zip_longest(left.items(), right.items(), fillvalue=("", ""))
    ]
    return Table(rows, None, title, "rlr")


def coefficient_frame(
    results: Any, alpha: float, names: Sequence[str] | None = None
) -> pd.DataFrame:
    """The usual six columns, of anything with statsmodels' result attributes."""
    letter = "t" if results.use_t else "z"
    headers = ["coef", "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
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


def _one_line(label: Any) -> str:
    return " ".join(str(label).split())


def coefficient_table(frame: pd.DataFrame, title: str = "Coefficients") -> Table:
    """A table of `coefficient_frame`."""
    rows = [
        [_one_line(name), *(number(value, 4 if n < 2 else 3) for n, value in enumerate(values))]
        for name, values in zip(frame.index, frame.to_numpy().tolist(), strict=True)
    ]
    return Table(rows, list(frame.columns), title)


def probability_tables(profile: pd.DataFrame, classes: Sequence[str]) -> list[Table]:
    """Class sizes and item probabilities with their standard errors, a few classes across."""
    k = len(classes)
    keys = [key[:2] for key in profile.index[::k]]
    n_levels = pd.Series([item for item, _ in keys[1:]], dtype=object).value_counts().to_dict()
    words = {"on the boundary": "bound.", "fixed": "fixed"}
    cells = [
        f"{estimate:.4f} ({words.get(note, f'{error:.4f}'):>6})"
        for estimate, error, note in profile[["estimate", "std_err", "note"]].itertuples(
            index=False
        )
    ]
    rows = [["class size", *cells[:k]]]
    for n, (item, level) in enumerate(keys[1:], 1):
        is_first = n == 1 or keys[n - 1][0] != item
        if not (is_first and n_levels[item] == 2 and len(n_levels) > _BOTH_LEVELS):
            rows.append([_one_line(f"{item} = {level}"), *cells[n * k : (n + 1) * k]])
    return [
        Table(
            [[row[0], *row[1 + start : 1 + start + _CLASSES_ACROSS]] for row in rows],
            classes[start : start + _CLASSES_ACROSS],
            "Class sizes and item probabilities (standard errors)",
        )
        for start in range(0, k, _CLASSES_ACROSS)
    ]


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
    facts: tuple[dict[str, Any], dict[str, Any]],
    coefficients: pd.DataFrame,
    notes: Sequence[str],
    title: str,
    float_format: str,
) -> SafeSummary2:
    """The same in statsmodels' second style, whose tables are DataFrames."""
    summary = SafeSummary2(
        [facts_table(*facts, title), coefficient_table(coefficients)], list(notes)
    )
    summary.add_title(title)
    summary.add_dict({f"{key}:": number(value) for side in facts for key, value in side.items()})
    summary.add_df(
        coefficients.rename(columns={"coef": "Coef.", "std err": "Std.Err."}),
        float_format=float_format,
    )
    for note in notes:
        summary.add_text(note)
    return summary
