"""The manual's ways into LaTeX, Excel and Word keep a user's names as they were written."""

import contextlib
import io
import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT, study

from statsmodels_lca import LatentClassLL

openpyxl = pytest.importorskip("openpyxl")
docx = pytest.importorskip("docx")

ITEMS = ["=SUM(A1,B1)", "[a_b] 5% & $6", "*#1 <<b>>", r"@x \input{y} ~^", "http://localhost/a--b"]
LEVELS = ["#REF!", "+1 <i>"]
CLASSES = ["-low_$", "{=1+1} 100%"]


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    """The names that the page defines."""
    page, names = (ROOT / "docs" / "guide" / "tables.md").read_text("utf-8"), {}
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()):
        patch.chdir(tmp_path_factory.mktemp("page"))
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    return names


@pytest.fixture(scope="module")
def results():
    data = study().filter(like="y").set_axis(ITEMS, axis=1)
    data[ITEMS[0]] = pd.Categorical.from_codes(data[ITEMS[0]], LEVELS)
    return LatentClassLL(data).fit(n_starts=2).rename_classes(CLASSES)


def from_excel(path):
    rows = list(openpyxl.load_workbook(path).active.iter_rows())
    assert not any(cell.data_type in "fe" or cell.hyperlink for row in rows for cell in row)
    return [["" if cell.value is None else cell.value for cell in row] for row in rows]


def from_word(path):
    return [[cell.text for cell in row.cells] for row in docx.Document(path).tables[0].rows]


def from_latex(path):
    """What TeX would set. Any character that it would take for markup fails."""
    words = {"backslash": "\\", "asciitilde": "~", "asciicircum": "^", "less": "<", "greater": ">"}
    token = re.compile(r"\\text(\w+)\{\}|\\([#$%&_{}])|\{([\[*]?)\}|(?!--)([^\\#$%&_{}~^<>\[*])")

    def typeset(cell):
        assert not token.sub("", cell)
        return token.sub(lambda found: words.get(found[1]) or found[found.lastindex], cell)

    lines = [line for line in path.read_text("utf-8").splitlines() if line.endswith(r" \\")]
    return [[typeset(cell) for cell in line[:-3].split(" & ")] for line in lines]


WAYS = [
    ("to_excel", "a.xlsx", from_excel),
    ("to_word", "a.docx", from_word),
    ("to_latex", "a.tex", from_latex),
]


@pytest.mark.parametrize(("way", "name", "read"), WAYS)
def test_the_table_of_classes_is_read_back_as_it_was(manual, results, tmp_path, way, name, read):
    table = results.class_table()
    manual[way](table, tmp_path / name)
    header, *rows = read(tmp_path / name)
    assert header == ["item", "level", *CLASSES]
    assert [row[0] for row in rows] == ["class size", *ITEMS]
    assert rows[1][1] == LEVELS[1]
    assert [row[2:] for row in rows] == table.to_numpy().tolist()


@pytest.mark.parametrize(("way", "name", "read"), WAYS)
def test_so_is_a_table_of_numbers(manual, results, tmp_path, way, name, read):
    table = results.item_probs
    manual[way](table, tmp_path / name)
    header, *rows = read(tmp_path / name)
    assert header[2:] == CLASSES
    assert [row[0] for row in rows] == [label for item in ITEMS for label in (item, "")]
    assert [row[1] for row in rows[:2]] == LEVELS
    assert np.array([row[2:] for row in rows], float) == pytest.approx(table.to_numpy(), abs=5e-4)


def test_latex_has_minus_signs_and_small_p_values(manual, tmp_path):
    table = pd.DataFrame({"epc": [-0.5, -2e-5], "p_L": [0.0, 0.25]}, pd.Index(["a-1", "b"]))
    manual["to_latex"](table, tmp_path / "a.tex")
    text = (tmp_path / "a.tex").read_text("utf-8")
    assert r"a-{}1 & $-$0.500 & \textless{}0.001 \\" in text
    assert r"b & $-$2.0e$-$05 & 0.250 \\" in text


def test_a_note_goes_under_the_table(manual, results, tmp_path):
    note = "=5% are errors"
    for way, name, _ in WAYS:
        manual[way](results.class_table(), tmp_path / name, note)
    assert from_excel(tmp_path / "a.xlsx")[-1][0] == note
    assert docx.Document(tmp_path / "a.docx").paragraphs[-1].text == note
    assert (tmp_path / "a.tex").read_text("utf-8").endswith("\n\n=5\\% are errors")
