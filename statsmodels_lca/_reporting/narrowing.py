"""A summary's table set in the width of a screen, however long its names are."""

import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest

WIDTH = 78  # characters, as in statsmodels' summaries, which are one narrower than a `Page`
GAP = "  "
_NARROWEST_STUB = 16
_WIDEST_CELL = 22
# Where a label may break, from best to worst: between words or a term's factors, inside a factor
# at a bracket or the like, and anywhere.
_BREAKS = (r"(?<=[ :])", r"(?=[\[(])|(?<=[_,])", r"(?<=.)")


def in_blocks(widths: Sequence[int], stub_width: int) -> list[slice]:
    """The fewest runs of columns that each fit beside the stubs, as equal in length as can be."""
    for n_blocks in range(1, len(widths) + 1):
        across = -(-len(widths) // n_blocks)
        blocks = [slice(start, start + across) for start in range(0, len(widths), across)]
        if all(stub_width + sum(w + len(GAP) for w in widths[b]) <= WIDTH for b in blocks):
            break
    return blocks


def _pieces(text: str, width: int, breaks: Sequence[str] = _BREAKS) -> list[str]:
    """`text` in parts of at most `width`, cut at the best of the `breaks` that will do."""
    if len(text.rstrip()) <= width or not breaks:
        return [text]
    parts = re.split(breaks[0], text)
    return [piece for part in parts for piece in _pieces(part, width, breaks[1:])]


def _wrapped(label: str, width: int, indent: str = "") -> list[str]:
    """`label` in lines of at most `width`, of which all but the first begin with `indent`."""
    if len(label) <= width:
        return [label]
    lines = [""]
    for piece in _pieces(label, width - len(indent)):
        if len((lines[-1] + piece).rstrip()) > width:
            lines.append(indent)
        lines[-1] += piece
    return [line.rstrip() for line in lines]


def _lines(row: Sequence[str], widths: Sequence[int]) -> list[str]:
    """One row, whose cells go on in further lines. Its figures stand beside its stub's end."""
    stub = _wrapped(row[0], widths[0], GAP)
    cells = [_wrapped(cell, width) for cell, width in zip(row[1:], widths[1:], strict=True)]
    above = [""] * (len(stub) - 1)
    return [
        GAP.join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in zip_longest(stub, *(above + cell for cell in cells), fillvalue="")
    ]


def narrowed(title: str, rows: Sequence[Sequence[str]], has_header: bool) -> str:
    """`rows` as text, with long labels wrapped, and in blocks if the columns do not fit."""
    stubs, *columns = zip(*rows, strict=True)
    widths = [min(max(map(len, column)), _WIDEST_CELL) for column in columns]
    if len(in_blocks(widths, _NARROWEST_STUB)) > 1 and has_header:  # wrap the headers sooner
        figures = [max(map(len, column[1:]), default=0) for column in columns]
        widths = [
            min(w, max(least, _NARROWEST_STUB)) for w, least in zip(widths, figures, strict=True)
        ]
    lines = [line.center(WIDTH) for line in textwrap.wrap(title, WIDTH)]
    for block in in_blocks(widths, min(max(map(len, stubs)), _NARROWEST_STUB)):
        own = [WIDTH - sum(width + len(GAP) for width in widths[block]), *widths[block]]
        header, *body = (_lines([row[0], *row[1:][block]], own) for row in rows)
        lines += ["=" * WIDTH, *header, *["-" * WIDTH] * has_header]
        lines += [*(line for row in body for line in row), "-" * WIDTH]
    return "\n".join(lines)
