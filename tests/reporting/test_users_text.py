"""Edits reach every format, and the user's text is shown as it was written."""

import copy
import csv
import io
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from statsmodels.iolib.table import SimpleTable
from support import FIVE, study

from statsmodels_lca import LatentClassLL

DATA = study()
NAMES = ["_under $5", "$5 to $9"]
ESCAPED = [r"_under \$5", r"\$5 to \$9"]


def fitted(formula, data=DATA):
    return LatentClassLL.from_formula(formula, data).fit(n_starts=2)


@pytest.fixture(scope="module")
def results():
    return fitted(f"{FIVE} ~ x + g")


def formats(summary):
    return summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()


@pytest.mark.parametrize("trip", [copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
def test_edits_reach_every_format_and_every_copy(results, trip):
    summary = results.summary()
    formats(summary)
    table = summary.tables[-1]
    table.title, table[0][1].data, table[1][0].data, table[1][2].data = "Tt", "Hh", "Ss", 123.25
    del table[-1]
    summary.add_extra_txt(["Remark"])
    for text in (*formats(summary), *formats(trip(summary))):
        assert all(part in text for part in ("Tt", "Hh", "Ss", "123.25", "Remark"))
        assert results.params.index[-1] not in text
    table[2][0].data = "a longer name than any that the table had before"
    assert len({len(line) for line in table.as_text().splitlines()}) == 1


def test_an_added_table_is_escaped_once(results):
    summary = results.summary()
    summary.tables = [SimpleTable([[0.256, "a_&<i>"]], ["p", "q,r"], ["=1+1"], "5% <b>")]
    summary.tables[0].output_formats["txt"]["data_fmts"] = ["%.1f", "%s"]
    _, html, latex, table = formats(summary)
    assert all(part in html for part in ("<td>0.3</td>", "a_&amp;&lt;i&gt;", "5% &lt;b&gt;"))
    assert r"a\_\&\textless{}i\textgreater{}" in latex
    rows = list(csv.reader(io.StringIO(table)))
    assert rows[:3] == [["5% <b>"], ["", "p", "q,r"], ["'=1+1", "0.3", "a_&<i>"]]


def shown(figure):
    figure.canvas.draw()
    return [text.get_text() for text in figure.findobj(Text)]


def test_every_plot_shows_the_names_of_classes(results):
    levels = np.array([*NAMES, "other"])[DATA["g"].factorize()[0]]
    step = results.model.from_formula(FIVE, DATA).fit(n_starts=2).three_step("z ~ latent", DATA)
    for figure in (
        results.plot_profiles(class_names=NAMES),
        results.plot_membership("x", class_names=NAMES),
        results.plot_membership("g", class_names=NAMES),
        step.plot_class_means(class_names=NAMES),
        fitted(f"{FIVE} + s", DATA.assign(s=levels)).plot_profiles(class_names=NAMES),
    ):
        texts = shown(figure)
        assert all(any(text.startswith(name) for text in texts) for name in ESCAPED)


def test_legends_show_every_level():
    levels = np.array([*NAMES, "other"])
    rng = np.random.default_rng(0)
    items = {
        y: levels[DATA[y].to_numpy(int) + rng.integers(0, 2, len(DATA))]
        for y in DATA.filter(like="y")
    }
    step = fitted(FIVE).three_step("s ~ latent", DATA.assign(s=rng.choice(levels, len(DATA))))
    for figure in (step.plot_class_means(), fitted(FIVE, DATA.assign(**items)).plot_profiles()):
        texts = {text.get_text() for text in figure.axes[0].get_legend().get_texts()}
        assert texts == {*ESCAPED, "other"}


@pytest.mark.parametrize("kind", ["Decimal", "object", "Float64", "Arrow", "Arrow decimal"])
def test_any_numeric_covariate_is_a_curve(kind):
    plain = DATA["x"].round(3)
    decimals = plain.map(lambda x: Decimal(f"{x:.3f}"))
    if kind.startswith("Arrow"):
        array = pytest.importorskip("pyarrow").array(plain if kind == "Arrow" else decimals)
        column = pd.arrays.ArrowExtensionArray(array)
    else:
        column = decimals if kind == "Decimal" else plain.astype(kind)
    own, usual = (fitted(f"{FIVE} ~ x", DATA.assign(x=each)) for each in (column, plain))
    curve = usual.plot_membership("x").axes[0].lines[0].get_xydata()
    for each in (own, pickle.loads(pickle.dumps(own))):
        assert_allclose(each.plot_membership("x").axes[0].lines[0].get_xydata(), curve, atol=1e-6)
