"""A table of text, set in 80 columns or as HTML."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

WIDTH = 79  # a line that fills a terminal of 80 columns is followed by an empty one in some
_GAP = "  "
_WIDEST_STUB = 46  # characters of a row's labels, with their gaps
_SHORT = 14  # characters of a label that never gets a line of its own


class Page(NamedTuple):
    """What is printed of a table of n rows."""

    title: str
    stub_headers: list[str]  # one for each level of the index
    stubs: list[list[str]]  # (n, levels)
    headers: list[str]
    columns: list[list[str]]  # (headers, n)
    marks: list[str]  # (n,) each row's footnote letters
    footnotes: dict[str, str]  # by letter
    remarks: list[str]


class _Stub(NamedTuple):
    """A row's labels."""

    above: str  # those up to one that is too long, on a line of their own
    beside: str  # the others, in front of the figures


def _stubs(page: Page) -> list[_Stub]:
    """The labels of the header and of each row, with their levels in line."""
    rows = [page.stub_headers, *page.stubs]
    lengths = [sorted(set(map(len, level))) for level in zip(*rows, strict=True)]
    # The longest labels of the outer levels give way first, so that a row keeps its last label.
    for level in lengths:
        while sum(each[-1] + len(_GAP) for each in lengths) > _WIDEST_STUB and level[-1] > _SHORT:
            level[:] = level[:-1] or [0]
    widths, stubs = [level[-1] for level in lengths], []
    for row in rows:
        labels = [label.ljust(width) for label, width in zip(row, widths, strict=True)]
        cut = max((n + 1 for n, label in enumerate(row) if len(label) > widths[n]), default=0)
        blanks = [" " * width for width in widths[:cut]]
        stubs.append(_Stub(_GAP.join(labels[:cut]), _GAP.join(blanks + labels[cut:])))
    return stubs


def _aligned_columns(page: Page) -> list[list[str]]:
    """Each column under its header, with the gap before it."""
    columns = [[header, *cells] for header, cells in zip(page.headers, page.columns, strict=True)]
    return [[_GAP + cell.rjust(max(map(len, cells))) for cell in cells] for cells in columns]


def _marks(page: Page) -> list[str]:
    """The footnote letters of the header, which has none, and of each row."""
    return ["", *(mark and f"{_GAP}({mark})" for mark in page.marks)]


def _blocks(page: Page) -> list[list[list[str]]]:
    """The aligned columns, in groups that each fit beside the labels and the marks."""
    room = WIDTH - len(_stubs(page)[0].beside) - max(map(len, _marks(page)))
    blocks: list[list[list[str]]] = [[]]
    for column in _aligned_columns(page):
        if blocks[-1] and sum(len(each[0]) for each in (*blocks[-1], column)) > room:
            blocks.append([])
        blocks[-1].append(column)
    return blocks


def fits_across(page: Page) -> bool:
    """Whether all the columns fit on one line."""
    return len(_blocks(page)) == 1


def _wrapped(text: str, indent: int = 0) -> list[str]:
    return textwrap.wrap(text, WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)


def as_text(page: Page) -> str:
    """For a script or a terminal."""
    stubs, lines = _stubs(page), _wrapped(page.title)
    for number, block in enumerate(_blocks(page)):
        lines += [""] * bool(number)
        for stub, mark, *cells in zip(stubs, _marks(page), *block, strict=True):
            lines += [*_wrapped(stub.above, 2), stub.beside + "".join(cells) + mark]
    below = [line for k, text in page.footnotes.items() for line in _wrapped(f"({k}) {text}", 4)]
    below += [line for remark in page.remarks for line in _wrapped(remark)]
    return "\n".join(line.rstrip() for line in (*lines, *[""] * bool(below), *below))


def _tags(tag: str, texts: Sequence[str], align: str) -> str:
    style = f"text-align: {align}; padding: 0.2em 0.6em"
    return "".join(f'<{tag} style="{style}">{html.escape(text)}</{tag}>' for text in texts)


def as_html(page: Page) -> str:
    """For a notebook. Its classes keep a user's dollar signs from being read as mathematics."""
    has_marks = any(page.marks)
    head = _tags("th", page.stub_headers, "left") + _tags("th", page.headers, "right")
    rows = [
        _tags("th", stub, "left")
        + _tags("td", cells, "right")
        + _tags("td", [mark and f"({mark})"] * has_marks, "left")
        for stub, mark, *cells in zip(page.stubs, page.marks, *page.columns, strict=True)
    ]
    below = [f"({letter}) {text}" for letter, text in page.footnotes.items()] + page.remarks
    paragraph = '<p style="max-width: 46em; margin: 0.3em 0; font-size: 90%">{}</p>'
    return "\n".join(
        [
            '<div class="tex2jax_ignore mathjax_ignore">',
            *[f"<p><strong>{html.escape(page.title)}</strong></p>"] * bool(page.title),
            '<table class="dataframe">',
            f"<thead><tr>{head}{'<th></th>' * has_marks}</tr></thead>",
            "<tbody>",
            *(f"<tr>{row}</tr>" for row in rows),
            "</tbody>",
            "</table>",
            *(paragraph.format(html.escape(text)) for text in below),
            "</div>",
        ]
    )
