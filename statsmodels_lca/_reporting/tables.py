"""statsmodels' tables and summaries, with names and levels kept as text in every format."""

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Callable, Sequence

from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import Cell, Row, SimpleTable

from .formats import MISSING, one_line
from .narrowing import GAP, WIDTH, narrowed

_MOST_PADDING = 4  # under headers, so that a row's figures stay together

_LATEX = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in text)
    return "{}" + escaped if escaped[:1] in ("[", "*") else escaped  # not an argument of \\


def _inert(text: str) -> str:
    """`text`, quoted if a spreadsheet would take it for a formula."""
    starts_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    if starts_formula and not re.fullmatch(r"[-+.\de]+", text):
        return "'" + text
    return text


def _csv(rows: Sequence[Sequence[str]]) -> str:
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return output.getvalue().rstrip("\n")


def _column_widths(rows: Sequence[Sequence[str]], headers: Sequence[str] | None) -> list[int]:
    """Widths that fill `WIDTH`. The stubs take what the other columns leave."""
    cells = [*rows, ["", *headers]] if headers else rows
    widths = [max(len(row[n]) for row in cells) for n in range(len(rows[0]))]
    n_gaps = len(widths) - 1
    spare = max(WIDTH - sum(widths) - len(GAP) * n_gaps, 0)
    padding = spare // len(widths)
    if headers:
        padding = min(padding, _MOST_PADDING)
    stub_width = widths[0] + spare - padding * n_gaps
    return [stub_width, *(width + padding for width in widths[1:])]


def _text(cell: Cell) -> str:
    """What `cell` shows, with any format of its table's applied and without padding."""
    return str(cell.format(0, "txt")).strip()


def _escaped(table: SimpleTable, escape: Callable[[str], str], title: str) -> SimpleTable:
    """A copy of `table` as it is now, with each cell escaped here and not again by statsmodels."""
    copy = SimpleTable([], title=title, ltx_fmt={"replacements": {}})
    for row in table:
        cells = [Cell(escape(_text(cell)), cell.datatype) for cell in row]
        copy.append(Row(cells, row.datatype, copy, dec_below=row.dec_below))
    return copy


def _title(table: SimpleTable) -> str:
    return " ".join(str(table.title or "").split())


def _table_html(table: SimpleTable, **options: object) -> str:
    return str(_escaped(table, html.escape, html.escape(_title(table))).as_html(**options))


def _table_latex(table: SimpleTable, center: bool = True, **options: object) -> str:
    title = _latex(_title(table))
    heading = rf"\textbf{{{title}}}" + "\n\n" if title else ""
    body = heading + _escaped(table, _latex, title).as_latex_tabular(center=False, **options)
    return "\\begin{center}\n" + body + "\n\\end{center}" if center else body


def _table_csv(table: SimpleTable) -> str:
    title_rows = [[_title(table)]] if table.title else []
    return _csv([*title_rows, *([_text(cell) for cell in row] for row in table)])


class Table(SimpleTable):
    """Rows of text whose first cell is a stub; `aligns` has an l or r for each other column."""

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        headers: Sequence[str] | None,
        title: str = "",
        aligns: str = "r",
    ) -> None:
        widths = _column_widths(rows, headers)
        layout = {
            "colwidths": widths,
            "colsep": GAP,
            "data_aligns": aligns * (len(widths) if len(aligns) == 1 else 1),
            "header_align": "r",
        }
        super().__init__(
            [list(row[1:]) for row in rows],
            headers,
            [row[0] for row in rows],
            title,
            txt_fmt=layout,
        )

    def as_text(self, **options: object) -> str:
        """The table as text, with any names that are too long for a line wrapped."""
        self._colwidths: dict[object, list[int]] = {}  # statsmodels keeps them, despite any edit
        text = str(super().as_text(**options))
        if options or max(map(len, text.splitlines())) <= WIDTH:
            return text
        # Spaces on the right of a cell keep it in line with those above it.
        rows = [
            [cell.data.lstrip() if isinstance(cell.data, str) else _text(cell) for cell in row]
            for row in self
        ]
        if len(set(map(len, rows))) > 1:  # an edit has left it without columns
            return text
        return narrowed(_title(self), rows, has_header=self[0].datatype == "header")

    def as_html(self, **options: object) -> str:
        """The table in HTML."""
        return _table_html(self, **options)

    def as_latex_tabular(self, center: bool = True, **options: object) -> str:
        """The table in LaTeX, under its title."""
        return _table_latex(self, center, **options)

    def as_csv(self, **options: object) -> str:
        """The table as CSV, with no cell that a spreadsheet would evaluate."""
        return _table_csv(self)


def _joined(tables: Sequence[SimpleTable], remarks: str | None) -> str:
    lines = "\n\n".join([*map(str, tables), *filter(None, [remarks])]).splitlines()
    return "\n".join(line.rstrip() for line in lines)


class _Escaping:
    """The formats of a summary that has `_sheets` (tables) and `_remarks` (lines of text).

    Each is written from the tables as they are now, whoever made or edited them.
    """

    _sheets: list[SimpleTable]
    _remarks: list[str]

    def as_html(self) -> str:
        """The summary in HTML."""
        remarks = "".join(f"<br/>{html.escape(line)}" for line in self._remarks)
        return "\n".join(map(_table_html, self._sheets)) + remarks

    def as_latex(self, label: str = "") -> str:
        """The summary in LaTeX, for the package booktabs; with a `label`, as a floating table."""
        parts = [_table_latex(table) for table in self._sheets]
        if label:
            caption = _latex(_title(self._sheets[0]))
            opening = f"\\begin{{table}}\n\\caption{{{caption}}}\n\\label{{{label}}}"
            parts = [opening, *parts, "\\end{table}"]
        return "\n\n".join(parts + [_latex(line) for line in self._remarks])

    def as_csv(self) -> str:
        """The summary as CSV."""
        tables = [_table_csv(table) for table in self._sheets]
        remarks = _csv([[line] for line in self._remarks])
        return "\n".join([*tables, remarks])


class SafeSummary(_Escaping, Summary):
    """A `Summary` of `tables`, with `extra_txt` below them."""

    def __init__(self, tables: Sequence[Table], extra_txt: str | None) -> None:
        self.tables, self.extra_txt = list(tables), extra_txt

    @property
    def _sheets(self) -> list[SimpleTable]:  # type: ignore[override]
        return self.tables

    @property
    def _remarks(self) -> list[str]:  # type: ignore[override]
        return (self.extra_txt or "").replace("\n    ", " ").splitlines()

    def as_text(self) -> str:
        """The summary as text."""
        return _joined(self.tables, self.extra_txt)


class SafeSummary2(_Escaping, summary2.Summary):
    """A `summary2.Summary`. Every format shows whatever has been added to it.

    A table stays whole in `tables`, though its setting "unlisted" names rows that are not shown.
    """

    def as_text(self) -> str:
        """The summary as text."""
        remarks = "\n".join(textwrap.fill(line, WIDTH) for line in self._remarks)
        return _joined(self._sheets, remarks)

    @property
    def _sheets(self) -> list[SimpleTable]:  # type: ignore[override]
        sheets: list[SimpleTable] = []
        for whole, settings in zip(self.tables, self.settings, strict=True):
            unlisted = settings.get("unlisted")
            frame = whole[~whole.index.isin(unlisted)] if unlisted else whole
            rows = [
                [_cell(value, settings["float_format"]) for value in row]
                for row in frame.to_numpy(object)
            ]
            if settings["index"] or frame.shape[1] == 1:
                stubs = map(str, frame.index) if settings["index"] else [""] * len(frame)
                rows = [[stub, *row] for stub, row in zip(stubs, rows, strict=True)]
            headers = [str(name) for name in frame.columns] if settings["header"] else None
            if headers and rows and len(headers) == len(rows[0]):
                rows = [["", *row] for row in rows]
            if rows:
                title = settings.get("title", "") if sheets else self.title or ""
                sheets.append(Table(rows, headers, title, settings.get("aligns", "r")))
        return sheets

    @property
    def _remarks(self) -> list[str]:  # type: ignore[override]
        return [line for text in self.extra_txt for line in str(text).splitlines()]


def _cell(value: object, float_format: str) -> str:
    if isinstance(value, float):
        return MISSING if math.isnan(value) else float_format % value
    text = str(value)
    return text if text.isprintable() else one_line(text)
