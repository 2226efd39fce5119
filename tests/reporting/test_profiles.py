"""The summary and the article's table: what they show of each kind of item, and leave out."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime
from support import (
    FIVE,
    assert_printed,
    dentistry,
    mixed,
    mixed_model,
    on_boundary,
    study,
    summary_text,
    survey,
    unwarned,
)

from statsmodels_lca import LatentClassLL
from statsmodels_lca._inference.likelihood_limits import LimitFinder
from statsmodels_lca._reporting.narrowing import narrowed
from statsmodels_lca._reporting.profiles import ProfileRow, article_table

DATA = mixed(500, 0)


@pytest.fixture(scope="module")
def numeric():
    return mixed_model(DATA, " + u:v", variances="class").fit(n_starts=2)


@pytest.fixture(scope="module")
def bounded():
    return LatentClassLL.from_formula("a + b + c + d + e", on_boundary(), freq_weights="count").fit(
        n_starts=2
    )


def figures(cells):
    """The estimates and errors in some cells, as text."""
    return re.sub("[(),]", "", " ".join(cells))


def summary_row(results, stub):
    (row,) = (row for row in results.summary().tables[1] if row[0].data == stub)
    return figures(cell.data for cell in row[1:])


def with_errors(results, function):
    """`function` of the parameters beside its errors, by a numerical delta method."""
    names = results.params.index
    slopes = approx_fprime(
        results.params.to_numpy(), lambda x: function(pd.Series(x, names)), centered=True
    )
    errors = np.sqrt(np.diag(slopes @ results.cov_params().to_numpy() @ slopes.T))
    return np.column_stack([function(results.params), errors])


def in_classes(params, name):
    return params[name] + np.array([0, params[f"{name}:latent[1]"]])


def every_text(results):
    for style in (results.summary, results.summary2):
        for full in (False, True):
            summary = style(full=full)
            yield str(summary), summary.as_html() + summary.as_latex() + summary.as_csv()


def test_each_kind_of_item_has_its_rows(numeric):
    table, profile = numeric.class_table(), numeric.profile_table(method="wald")
    moments = [(item, what) for item in "uvkm" for what in ("mean", "sd")]
    levels = [("a", "1"), ("p", "0"), ("p", "1"), ("p", "2")]
    assert list(table.index) == [("class size", ""), *moments, *levels]
    sources = {("class size", ""): ("class size", ""), ("a", "1"): ("a", 1), ("p", "2"): ("p", 2)}
    sources |= {("m", "mean"): ("item mean", "m"), ("v", "sd"): ("item sd", "v")}
    for row, source in sources.items():
        assert_printed(profile.loc[source][["estimate", "std_err"]], figures(table.loc[row]))


def test_a_counts_standard_deviation_is_its_distributions(numeric):
    def spreads(params):
        dispersion = np.exp(in_classes(params, "log_dispersion(m)"))
        success = 1 - dispersion * np.exp(in_classes(params, "m"))
        return stats.nbinom(1 / dispersion, success).std()

    assert_printed(with_errors(numeric, spreads), summary_row(numeric, "m, sd"))
    roots = with_errors(
        numeric, lambda params: stats.poisson(np.exp(in_classes(params, "k"))).std()
    )
    assert_printed(roots, summary_row(numeric, "k, sd"))
    means = numeric.item_means.loc["m"]
    dispersion = np.exp(in_classes(numeric.params, "log_dispersion(m)"))
    assert_allclose(spreads(numeric.params) ** 2, means + dispersion * means**2)


def test_a_count_that_is_shifted_keeps_its_dispersion_instead():
    results = mixed_model(DATA, " + m:a").fit(n_starts=1)
    assert ("m", "sd") not in results.class_table().index
    assert "log_dispersion(m)" in summary_text(results)


def test_a_freed_pair_shows_its_partial_correlation(numeric):
    def correlations(params):
        squares = zip(*(in_classes(params, f"I({y} ** 2)") for y in "uv"), strict=True)
        pair = params["u:v"]
        covariances = [np.linalg.inv(-np.array([[2 * a, pair], [pair, 2 * b]])) for a, b in squares]
        return np.array([each[0, 1] / np.sqrt(each[0, 0] * each[1, 1]) for each in covariances])

    wanted = with_errors(numeric, correlations)
    assert_printed(wanted, summary_row(numeric, "u:v, partial corr."))
    tabled = numeric.dependence_table().filter(like="partial_corr").loc["u:v"]
    assert_allclose(tabled, wanted[:, 0])


def test_natural_parameters_and_their_notes_wait_for_full(numeric):
    for style in (numeric.summary, numeric.summary2):
        brief, full = (" ".join(str(style(full=full)).split()) for full in (False, True))
        for part in ("I(u ** 2)", "k:latent[1]", "log_dispersion(m)", "Poisson", "no deviance"):
            assert part in full and part not in brief
        assert all(part in brief for part in ("u, sd", "u:v", "a:latent[1]", "full=True"))
    assert numeric.summary2().tables[1]["Coef."].equals(numeric.params)


def test_no_summary_has_nan(numeric, bounded):
    fixed = dentistry().fit_constrained("y1 = -4", n_starts=1)
    for results in (numeric, bounded, fixed, dentistry(k_classes=1).fit()):
        for text, exports in every_text(results):
            assert not re.search(r"\bnan\b", text + exports, re.IGNORECASE)
    assert bounded.bse.isna().any() and "dashes" in summary_text(bounded)


def test_a_deviance_on_a_stratum_for_each_row_is_left_out():
    data = study()
    by_row, by_group = (
        LatentClassLL.from_formula(f"{FIVE} ~ {covariate}", data).fit(n_starts=1)
        for covariate in "xg"
    )
    assert by_row.bic_deviance < -100_000
    assert "deviance" not in summary_text(by_row).lower()
    assert f"Deviance: {by_group.deviance:.3f}" in summary_text(by_group)


@pytest.mark.parametrize("k_classes", [2, 5])
def test_long_names_fit_the_screen_and_lose_nothing(k_classes):
    data = study(300).filter(like="y")
    data.columns = [f"{'How often do you worry about money ' * 3}{n}?" for n in range(4)] + [
        "z" * 90
    ]
    known = np.arange(len(data)) % k_classes
    labels = np.array([f"{'those who hardly ever worry ' * 2}{n}" for n in range(k_classes)])
    with unwarned():
        results = LatentClassLL(data, k_classes=k_classes, known_class=labels[known]).fit(
            n_starts=1
        )
    texts = [text for text, _ in every_text(results)]
    texts += [str(results.class_table()), str(results.summary("y" * 70, title="Title " * 20))]
    assert max(len(line) for text in texts for line in text.splitlines()) < 80
    for text in texts:
        assert all(f"{size:.3f}"[:-1] in text for size in results.class_sizes)
    assert all(f"{value:.4f}" in texts[0] for value in results.item_probs.to_numpy().ravel())
    assert all(cell in texts[-2] for cell in results.class_table().to_numpy().ravel())


def test_the_articles_table_waits_for_no_limits(bounded, monkeypatch):
    monkeypatch.delattr(LimitFinder, "limits")
    table = bounded.class_table()
    assert table.loc[("a", "1")].iloc[0] == "1.000 (boundary)"
    assert "end of its range" in str(table)


def test_a_fixed_value_says_so():
    results = dentistry().fit_constrained(fixed_probs={("y1", 1, 0): 0.02}, n_starts=2)
    assert results.class_table().loc[("y1", "1")].iloc[0] == "0.020 (fixed)"


def test_the_tables_outlive_the_data(numeric):
    bare = pickle.loads(pickle.dumps(numeric))
    bare.remove_data()
    assert bare.class_table().equals(numeric.class_table())
    assert str(bare.summary()) == str(numeric.summary())


def test_digits_suit_the_units():
    data = DATA.assign(u=DATA["u"] * 1e4, v=DATA["v"] / 1e3)
    table = mixed_model(data).fit(n_starts=1).class_table()
    assert re.fullmatch(r"\d\d,\d{3} \(\d{3}\)", table.loc[("u", "mean")].iloc[0])
    assert re.fullmatch(r"-0\.0\d{4,5} \(0\.0000?\d\d\)", table.loc[("v", "mean")].iloc[0])


def test_an_ordinal_item_has_its_mean_and_a_binary_one_its_yes():
    data = survey({"a": 4, "b": 2, "c": 2, "d": 2}, 1000, 0)
    data["b"] = pd.Categorical.from_codes(data["b"].astype(int), ["yes", "no"])
    results = LatentClassLL.from_formula(
        "a + b + c + d", data, freq_weights="count", item_types={"a": "ordinal"}
    ).fit(n_starts=2)
    table = results.class_table()
    assert list(table.index[1:3]) == [("a", "mean"), ("b", "yes")]
    shown = [cell.split()[0] for cell in table.loc[("b", "yes")]]
    assert_printed(results.item_probs.loc[("b", "yes")], " ".join(shown))


def test_names_head_the_tables(m0):
    named = m0.rename_classes(["sound", "carious"])
    assert list(named.class_table().columns) == ["sound", "carious"]
    assert [cell.data for cell in named.summary().tables[1][0]][1:] == ["sound", "carious"]


def test_known_levels_head_the_articles_table():
    data = study(300).filter(like="y")
    known = data["y1"].map({0: "neg", 1: "pos"}).where(data.index % 2 == 0)
    results = LatentClassLL(data.drop(columns="y1"), known_class=known).fit(n_starts=1)
    assert list(results.class_table().columns) == ["neg", "pos"]
    assert list(results.rename_classes({1: "Ill"}).class_table().columns) == ["neg", "Ill"]


@pytest.mark.parametrize(
    ("terms", "note"),
    [
        ("u:x + u:v", "sd of u, v is over all members of a class, so it includes .* due to x\\."),
        ("u:a", "sd of u is over .* due to a\\."),
        ("u:v", None),
    ],
)
def test_an_sd_that_is_not_residual_says_so(terms, note):
    data = DATA.assign(x=DATA["u"] + np.random.default_rng(0).normal(size=len(DATA)))
    results = LatentClassLL.from_formula(
        f"u + v + a + {terms} ~ x", data, item_types=dict.fromkeys("uv", "continuous")
    ).fit(n_starts=1)
    spreads = results.profile_table(method="wald").loc[("item sd", "u"), "estimate"]
    assert np.isclose(*spreads) == (note is None)
    for shown in (results.class_table(), results.summary(), results.summary2()):
        text = " ".join(str(shown).split())
        assert re.search(note, text) if note else "residual sd" not in text


def test_items_on_one_scale_share_their_decimals(m0):
    def decimals(errors, scores=None):
        rows = [
            ProfileRow(f"y{n}", "mean", False, np.ones(2), np.full(2, e), np.zeros(2, bool), scores)
            for n, e in enumerate(errors)
        ]
        cells = article_table(m0._bound.spec, rows, []).iloc[:, 0]
        return [len(cell.split()[0].partition(".")[2]) for cell in cells]

    assert decimals([0.10, 0.092, 0.08, 25.0, 0.0004]) == [3, 3, 3, 0, 5]
    assert decimals([0.2, 0.02, 0.15], scores=(1, 2, 3)) == [2, 2, 2]


def test_a_long_name_breaks_at_its_colons():
    text = narrowed("", [["angry[T.Neutral]:latent[1]", *["-10.0000"] * 5, "1.00"]], False)
    assert [line.split()[0] for line in text.splitlines()[1:3]] == [
        "angry[T.Neutral]:",
        "latent[1]",
    ]
