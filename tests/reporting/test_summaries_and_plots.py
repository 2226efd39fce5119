"""Summaries and plots, in every format and with any names."""

import csv
import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from support import survey

from statsmodels_lca import LatentClassLL, Population, datasets


def test_summaries(m0, m2):
    text = str(m2.summary(title="Mine", alpha=0.1))
    for part in ("Mine", "-7414.662", "y1 = 1", "0.3716 (0.0289)", "y1:y3", "1.3773", "[0.05"):
        assert part in text
    assert max(map(len, text.splitlines())) <= 78
    for summary in (m2.summary(), m2.summary2()):
        for output in (
            summary.as_text(),
            summary.as_html(),
            summary.as_latex(),
            summary._repr_html_(),
        ):
            assert "1.3773" in output
    assert m2.summary2().tables[1].loc["y1:y3", "Coef."] == m2.params["y1:y3"]
    assert "1.3773***" in str(summary_col([m0, m2], stars=True, model_names=["M0", "M2"]))
    assert "(0.1913)" in str(summary_col([m0, m2]))


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    population = Population(
        [0.5, 0.3, 0.2], {f"item{j}": rng.uniform(0.2, 0.8, 3) for j in range(200)}
    )
    return LatentClassLL(population.simulate(600, rng=0), k_classes=3).fit()


def test_the_summary_of_200_items_is_readable(wide):
    lines = str(wide.summary()).splitlines()
    assert len(lines) < 250
    assert max(map(len, lines)) <= 78
    assert "item199:latent[2]" in str(wide.summary(full=True))


@pytest.fixture(scope="module")
def hostile():
    data = datasets.load_dentistry()
    data = data.assign(y3=data["y3"].map({0: "<b>no</b>", 1: r"\input{x}"}))
    names = {"y1": "=SUM(A1,B1)", "y2": "<script>a&b", "y4": r"$\broken{$ 5%_"}
    return LatentClassLL(data.iloc[:, :5].rename(columns=names), freq_weights=data["count"]).fit()


def test_names_stay_text_in_every_format(hostile):
    for summary in (hostile.summary(), hostile.summary2()):
        for html in (summary.as_html(), summary._repr_html_()):
            assert "<script>" not in html
            assert "<b>" not in html
            assert "&lt;script&gt;a&amp;b" in html
        assert r"\input{x}" not in summary.as_latex()
        assert r"\$\textbackslash{}" in summary.as_latex()
        assert r"5\%\_" in summary.as_latex()
    assert "<script>" not in hostile.summary().tables[1].as_html()
    cells = [cell for row in csv.reader(io.StringIO(hostile.summary().as_csv())) for cell in row]
    assert "'=SUM(A1,B1) = 1" in cells
    assert "-7465.385" in cells
    assert not any(cell.lstrip().startswith(("=", "@", "+")) for cell in cells)


@pytest.mark.parametrize("plot", ["plot_profiles", "plot_epc", "plot_residuals"])
def test_plots_take_axes_and_draw_any_names(hostile, wide, plot):
    figure, ax = plt.subplots()
    assert getattr(hostile, plot)(ax=ax) is figure
    figure.canvas.draw()
    getattr(wide, plot)().canvas.draw()


def test_plots_show_the_tables(m0, m2):
    image = m2.plot_epc().axes[0].images[0]
    assert image.get_array()[1, 0] == m2.epc_table().loc["y1:y2", "epc_P"]
    named = m2.plot_epc("L").axes[0].images[0]
    assert named.get_array()[1, 0] == m2.epc_table().loc["y1:y2", "epc_L"]
    assert image.get_array().mask[0, 2]
    assert image.norm.vmin == -image.norm.vmax
    residuals = m0.plot_residuals("bvr").axes[0].images[0].get_array()
    assert residuals[0, 2] == m0.bivariate_residuals().loc["y1:y3", "bvr"]
    points = m0.plot_profiles().axes[0].lines[-1].get_ydata()
    assert_allclose(points, m0.item_probs.xs(1, level="level")[1])
    table = m0.model.compare_classes(3)
    assert_allclose(pd.Series(table.plot().axes[0].lines[0].get_ydata()), table["bic"])


def test_a_declared_yes_is_what_the_profile_shows(m0):
    data = datasets.load_dentistry()
    answers = data.iloc[:, :5].apply(lambda y: pd.Categorical.from_codes(1 - y, ["Yes", "No"]))
    results = LatentClassLL(answers, freq_weights=data["count"]).fit()
    wanted = m0.item_probs.xs(1, level="level")[1]
    ax = results.plot_profiles(class_names=["sound", "carious"]).axes[0]
    assert_allclose(ax.lines[-1].get_ydata(), wanted, atol=1e-8)
    assert ax.lines[-1].get_label() == "carious (19.6%)"
    assert ax.get_xticklabels()[0].get_text() == "y1 = Yes"
    results.remove_data()
    assert_allclose(results.plot_profiles(level="No").axes[0].lines[-1].get_ydata(), 1 - wanted)


@pytest.mark.parametrize("levels", [[3, 3, 3, 3], [2, 5, 3, 4]])
def test_rating_scales_are_stacked_bars(levels):
    data = survey(dict(zip("abcd", levels, strict=True)), 2000, 0)
    results = LatentClassLL(data[list("abcd")], freq_weights=data["count"]).fit()
    figure, ax = plt.subplots()
    assert results.plot_profiles(ax=ax) is figure
    figure.canvas.draw()
    assert_allclose(
        [bar.get_width() for bar in ax.patches], results.item_probs.to_numpy().T.ravel()
    )
    assert ax.patches[levels[0]].get_x() == pytest.approx(0)
    has_one_scale = len(set(levels)) == 1
    assert (ax.get_legend() is not None, not ax.texts) == (has_one_scale, has_one_scale)


def test_several_levels_are_added_up():
    data = survey(dict.fromkeys("abcd", 3), 2000, 0)
    results = LatentClassLL(data[list("abcd")], freq_weights=data["count"]).fit()
    ax = results.plot_profiles(level=[1, 2]).axes[0]
    lowest = results.profile_table().xs((0, 1), level=["level", "latent"])
    assert_allclose(ax.lines[-1].get_ydata(), 1 - lowest["estimate"])
    limits = np.array(ax.collections[-1].get_segments())[:, :, 1]
    assert_allclose(limits, 1 - lowest[["upper", "lower"]], atol=1e-6)
    with pytest.raises(ValueError, match=r"level=\{'b'"):
        results.plot_profiles(level={"a": 1})
