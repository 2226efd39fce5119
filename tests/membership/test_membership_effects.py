"""Covariates' effects on membership. With items that show the class, they are MNLogit's."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import SpecificationWarning
from support import FIVE, ITEMS, fit_rows, study, unwarned

from statsmodels_lca import LatentClassLL

RIGHT = "x + flag + kids + g"


def clear_classes(n=900):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "x": rng.normal(3, 1, n),
            "flag": rng.integers(0, 2, n),
            "kids": rng.poisson(2, n),
            "g": rng.choice(list("abc"), n),
        }
    )
    logits = np.outer(data["x"] - 3, [0, 0.6, -0.5]) + np.outer(data["flag"], [0, -0.4, 0.4])
    truth = (logits - np.array([0, 0.4, 1.2]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
    items = (truth[:, None] == np.arange(45) % 3) ^ (rng.random((n, 45)) < 0.04)
    return pd.DataFrame(items).add_prefix("y").join(data.assign(truth=truth))


CLEAR = clear_classes()
LEFT = " + ".join(CLEAR.columns[:45])


@pytest.fixture(scope="module", params=["one step", "effect coding", "three steps"])
def pair(request):
    reference = smf.mnlogit(f"truth ~ {RIGHT}", CLEAR)
    if request.param == "three steps":
        step = fit_rows(CLEAR, LEFT, k_classes=3).three_step(f"latent ~ {RIGHT}", CLEAR)
        return step, reference.fit(disp=0, cov_type="HC0")
    coding = "effect" if request.param == "effect coding" else "dummy"
    return fit_rows(CLEAR, f"{LEFT} ~ {RIGHT}", k_classes=3, coding=coding), reference.fit(disp=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"at": "mean"},
        {"at": "median"},
        {"method": "eydx"},
        {"at": "mean", "atexog": {3: 2.5}},
    ],
    ids=str,
)
def test_marginal_effects(pair, options):
    ours, theirs = (each.get_margeff(**options) for each in pair)
    assert_allclose(ours.margeff, theirs.margeff, atol=1e-6)
    assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=1e-3, atol=1e-9)
    assert list(ours.summary_frame()) == list(theirs.summary_frame())
    assert "latent[2]" in str(ours.summary())


@pytest.mark.parametrize(("method", "scale"), [("dyex", np.asarray), ("eyex", np.log)])
def test_elasticities(pair, method, scale):
    ours, theirs = pair
    up, down = (
        scale(theirs.predict(CLEAR.assign(x=CLEAR["x"] * np.exp(h)))) for h in (1e-5, -1e-5)
    )
    wanted = np.mean(up - down, axis=0) / 2e-5
    assert_allclose(ours.get_margeff(method=method).margeff.loc["x"], wanted, atol=1e-5)


def test_differences(pair):
    ours, theirs = pair
    effects = ours.get_margeff(dummy=True, count=True).margeff

    def mean(**values):
        return theirs.predict(CLEAR.assign(**values)).mean()

    assert_allclose(effects.loc["flag"], mean(flag=1) - mean(flag=0), atol=1e-6)
    assert_allclose(effects.loc["g[T.c]"], mean(g="c") - mean(g="a"), atol=1e-6)
    kids = CLEAR["kids"]
    assert_allclose(effects.loc["kids"], (mean(kids=kids + 1) - mean(kids=kids - 1)) / 2, atol=1e-6)


def test_odds_ratios_against_any_class(pair):
    ours, theirs = pair
    other = smf.mnlogit(f"moved ~ {RIGHT}", CLEAR.assign(moved=(CLEAR["truth"] + 1) % 3))
    other = other.fit(disp=0, cov_type=theirs.cov_type)
    table = ours.odds_ratios(reference=2)
    assert list(table.index.unique("class")) == [0, 1]
    assert_allclose(table["odds_ratio"], np.exp(other.params[1:]).T.stack(), rtol=1e-5)
    limits = np.exp(other.conf_int().drop("Intercept", level=1))
    assert_allclose(table[["lower", "upper"]], limits, rtol=1e-4)


def test_the_plot_shows_mean_predictions(pair):
    ours, theirs = pair
    curve = ours.plot_membership("x", class_names={1: "keen"}).axes[0].lines[1]
    x, y = curve.get_xydata()[7]
    assert curve.get_label() == "keen"
    assert y == pytest.approx(theirs.predict(CLEAR.assign(x=x))[1].mean(), abs=1e-6)
    markers = ours.plot_membership("g").axes[0].lines[2].get_ydata()
    assert_allclose(
        markers, [theirs.predict(CLEAR.assign(g=g))[2].mean() for g in "abc"], atol=1e-6
    )


def test_predictions_by_the_delta_method():
    data = study()
    results = fit_rows(data, f"{FIVE} ~ center(x) + g", sample_weights="w")
    new = data[:4].assign(x=[0, 2, -1, np.nan]).set_axis(list("pqrs"))
    found = results.get_prediction(new)
    slopes = approx_fprime(
        results.params.to_numpy(),
        lambda b: results.model.predict(b, new[:3], "prior")[1].to_numpy(),
    )
    assert_allclose(found.predicted, results.predict(new, "prior"))
    errors = np.sqrt(np.diag(slopes @ results.cov_params().to_numpy() @ slopes.T))
    assert_allclose(found.se[1][:3], errors, rtol=1e-4)
    table = found.summary_frame()
    assert table.loc["s"].isna().all().all()
    assert table.loc[("q", 0), "ci_lower"] == pytest.approx(1 - table.loc[("q", 1), "ci_upper"])
    bare = copy.copy(results)
    bare.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(bare)).get_prediction(exog=new).se, found.se)
    with pytest.raises(ValueError, match="remove_data"):
        bare.get_margeff()


def test_weights_count_in_marginal_effects():
    data = study().assign(n=np.arange(600) % 3)
    weighted = fit_rows(data, f"{FIVE} ~ x", freq_weights="n")
    repeated = fit_rows(data.loc[data.index.repeat(data["n"])], f"{FIVE} ~ x")
    for at in ("overall", "mean", "median"):
        assert_allclose(*(each.get_margeff(at).summary_frame() for each in (weighted, repeated)))


def test_a_model_without_a_formula():
    data = study()
    results = LatentClassLL(data[ITEMS], data[["x"]].assign(const=1)).fit()
    same = fit_rows(data, f"{FIVE} ~ x")
    for new in (data[:2], np.column_stack([data["x"][:2], [1, 1]])):
        assert_allclose(results.get_prediction(new).se, same.get_prediction(data[:2]).se)
    curves = [each.plot_membership("x").axes[0].lines[0].get_ydata() for each in (results, same)]
    assert_allclose(*curves)


def test_a_separating_level_costs_only_itself():
    data = study()
    data.loc[data.index[data[ITEMS].sum(axis=1) == 0][:5], "g"] = "other"
    with unwarned():
        results = fit_rows(data, f"{FIVE} ~ x + g")
    table = results.odds_ratios().loc[1]
    assert table["odds_ratio"].isna().tolist() == [False, False, True, False]
    assert table.loc["g[T.other]", "note"] == "infinite or not identified"
    assert results.get_prediction().se[1].isna().equals(data["g"] == "other")
    assert results.get_margeff().margeff_se[1].isna().tolist() == [False, False, True, False]
    assert results.get_margeff(dummy=True).margeff.notna().all().all()


def test_doubts_and_refusals(m0):
    results = fit_rows(study(), f"{FIVE} ~ x + I(x ** 2) + g")
    with pytest.warns(SpecificationWarning, match="'x' enters several"):
        results.get_margeff()
    for call, message in [
        (m0.odds_ratios, "covariates"),
        (lambda: results.odds_ratios(2), "reference"),
        (lambda: results.get_margeff("all"), "overall"),
        (lambda: results.get_margeff(method="eyex", dummy=True), "elasticity"),
        (lambda: results.get_margeff(atexog={"age": 1}), "no column 'age'"),
        (lambda: results.plot_membership("age"), "'age'"),
        (lambda: results.plot_membership("x", class_names=["one"]), "2 names"),
        (
            lambda: fit_rows(study(), f"{FIVE} ~ I(x > x.median())").plot_membership("x"),
            "row by row",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_factor_without_a_constant_has_its_first_level_as_the_reference():
    plain, full = (fit_rows(study(), f"{FIVE} ~ {right}") for right in ("g + x", "0 + g + x"))
    ours, theirs = full.get_margeff(dummy=True), plain.get_margeff(dummy=True)
    assert_allclose(ours.margeff.iloc[1:], theirs.margeff, atol=1e-6)
    assert_allclose(ours.margeff_se.iloc[1:], theirs.margeff_se, atol=1e-6)
    assert not ours.margeff.iloc[0].any()
    with pytest.warns(SpecificationWarning, match="none can change alone"):
        full.get_margeff()
