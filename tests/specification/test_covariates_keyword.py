"""Covariates that act on items without predicting class membership."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats
from support import unwarned

from statsmodels_lca import LatentClassLL, pool

N = 400
ITEMS = "a + b + c + d + y + y:x:latent + a:C(g)"
TYPES = {"y": "continuous"}
ZEROS = "latent[1]:x = 0, latent[1]:C(g)[T.v] = 0, latent[1]:C(g)[T.w] = 0"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(8)
    x, z, g = rng.normal(5, 2, N), rng.integers(2, size=N), rng.choice(list("uvw"), N)
    t = rng.random(N) < special.expit(z - 1.2)
    logits = np.where(t, 1.3, -1.3)[:, None] + np.outer(g == "v", [1, 0, 0, 0])
    frame = pd.DataFrame(rng.random((N, 4)) < special.expit(logits), columns=list("abcd"))
    y = np.where(t, 2, 1) * x + rng.normal(0, 2, N)
    return frame.astype(int).assign(x=x, z=z, g=g, y=y)


def model_of(data, right="z", covariates="x + C(g)", items=ITEMS):
    formula = f"{items} ~ {right}"
    return LatentClassLL.from_formula(formula, data, item_types=TYPES, covariates=covariates)


@pytest.fixture(scope="module")
def res(data):
    return model_of(data).fit(n_starts=3)


@pytest.fixture(scope="module")
def constrained(data, res):
    model = model_of(data, "z + x + C(g)", None)
    return model.fit_constrained(ZEROS, res.params.reindex(model.exog_names).fillna(0), n_starts=3)


def test_the_default_search_finds_classes_that_differ_only_in_slope():
    rng = np.random.default_rng(0)
    x = rng.normal(size=N)
    y = np.where(rng.random(N) < 0.35, -1, 2) * x + rng.normal(0, 0.5, N)
    res = LatentClassLL.from_formula(
        "y + y:x:latent", pd.DataFrame({"x": x, "y": y}), item_types="continuous", covariates="x"
    ).fit()
    slopes = res.direct_effect_table()["estimate"].to_numpy()
    assert_allclose(slopes, [2, -1], atol=0.1)
    assert res.df_model + 1 == len(res.params) == 6
    variance = -0.5 / res.params["I(y ** 2)"]
    at_zero = y.mean() + variance * (res.params["y"] + np.array([0, res.params["y:latent[1]"]]))
    densities = stats.norm.pdf(y[:, None], at_zero + np.outer(x, slopes), np.sqrt(variance))
    assert_allclose(res.llf, np.log(densities @ res.class_sizes.to_numpy()).sum(), 1e-9)


def test_it_is_the_fit_with_those_membership_effects_fixed_at_zero(res, constrained):
    names = res.params.index
    assert [name for name in names if name.startswith("latent")] == ["latent[1]", "latent[1]:z"]
    for figure in ("llf", "aic", "bic", "df_model", "df_resid"):
        assert_allclose(getattr(res, figure), getattr(constrained, figure), 1e-9)
    assert_allclose(res.params, constrained.params[names], atol=1e-5)
    assert_allclose(res.bse, constrained.bse[names], 1e-5)
    assert_allclose(res.item_probs, constrained.item_probs, atol=1e-6)


def test_so_are_its_expected_changes(data):
    # With categorical items the information is a sum over the table, and is not simulated.
    items, data = "a + b + c + d + a:C(g)", data.assign(x=data["x"].round())
    free = LatentClassLL.from_formula(f"{items} ~ z", data, covariates="x + C(g)").fit(n_starts=3)
    whole = LatentClassLL.from_formula(f"{items} ~ z + x + C(g)", data)
    fits = free, whole.fit_constrained(ZEROS, n_starts=3)
    for family in ("pairs", "direct"):
        ours, theirs = (each.epc_table(family)[["epc_P", "epc_L", "T_L", "T_GS"]] for each in fits)
        assert_allclose(ours, theirs.loc[ours.index], 1e-4, 1e-6)
    assert {"b:x", "b:z", "b:C(g)"} <= set(ours.index)


def test_membership_knows_nothing_of_them(res, constrained):
    assert res.odds_ratios().index.tolist() == [(1, "z")]
    assert res.model.exog.shape == res.model.data.exog.shape == (N, 2)
    assert_allclose(res.get_margeff().margeff, constrained.get_margeff().margeff.loc[["z"]], 1e-4)
    shares = special.expit(res.params["latent[1]"] + res.params["latent[1]:z"] * np.arange(2))
    new = pd.DataFrame({"z": [0, 1]})
    assert_allclose(res.get_prediction(new).predicted[1], shares)
    assert_allclose(res.predict(new, which="prior")[1], shares)
    assert_allclose(res.predict(exog=[[1, 0], [1, 1]], which="prior")[1], shares)
    prevalence = res.diagnostic_accuracy(positive_class=1).loc["prevalence", "estimate"]
    assert_allclose(prevalence[["z=0", "z=1"]], shares)
    with pytest.raises(ValueError, match=r"acts on items only.*direct_effect_table"):
        res.plot_membership("x")


def test_new_rows_need_them_and_keep_the_fits_transforms(data):
    gaps = data.assign(x=data["x"].mask(data.index < 5))
    res = model_of(gaps, "1", "center(x)", "a + b + y + y:center(x)").fit(n_starts=2)
    assert res.nobs == N - 5
    expected = res.predict().iloc[:9]
    assert expected[0].isna().sum() == 5
    assert_frame_equal(res.predict(gaps.iloc[:9]), expected)
    assert_frame_equal(res.predict(gaps.iloc[:9], exog=np.ones((9, 1))), expected)
    with pytest.raises(ValueError, match="membership"):
        res.odds_ratios()
    with pytest.raises(ValueError, match="without any in covariates="):
        res.three_step("latent ~ z", gaps)
    for _ in range(2):
        loaded = pickle.loads(pickle.dumps(res))
        assert loaded.model.covariates == "center(x)"
        assert_frame_equal(loaded.predict(gaps.iloc[:9]), expected)
        res.remove_data()


def test_a_variable_may_be_on_both_sides(data):
    names = model_of(data, "z + x").exog_names
    assert names == model_of(data, "z + x", "C(g)").exog_names
    assert "latent[1]:x" in names
    # Neither side recodes the other, and they may be collinear.
    model = model_of(data, "0 + C(g):z + center(x)", "x + z + C(g)")
    plain = model_of(data, "0 + C(g):z + center(x)", None, "a + b + c + d + y")
    assert_allclose(model.exog, plain.exog)
    assert model.exog_names[-2:] == ["a:C(g)[T.v]", "a:C(g)[T.w]"]


def test_nesting_and_refits(data, res):
    larger = model_of(data, "z + x + C(g)", None).fit(n_starts=3)
    statistic, _, df = larger.compare_lr_test(res)
    assert_allclose([statistic, df], [2 * (larger.llf - res.llf), 3])
    freed = res.free_dependency("b:x")
    assert freed.compare_lr_test(res)[2] == 1
    assert freed.model.covariates == "x + C(g)"
    assert set(res.simulate(rng=0)) == set(data)


def test_pooling_puts_them_on_one_scale(data):
    parts = [data, data.assign(x=data["x"].where(data.index > 40, 7))]
    pooled = {}
    for x in ("x", "center(x)"):
        models = [model_of(part, "z", x, f"a + b + c + y + y:{x}") for part in parts]
        with unwarned():
            pooled[x] = pool([model.fit(n_starts=2) for model in models])
    names = ["latent[1]:z", "a"]
    assert_allclose(*(each.params[names] for each in pooled.values()), 1e-5)
    assert_allclose(*(each.params[f"y:{x}"] for x, each in pooled.items()), 1e-5)
    assert pooled["center(x)"].odds_ratios().index.tolist() == [(1, "z")]


@pytest.mark.parametrize(
    ("covariates", "error", "message"),
    [
        (None, ValueError, "in covariates= if"),
        (["x"], TypeError, "right side of a formula"),
        ("y ~ x", ValueError, "must list variables"),
        ("", ValueError, "must list variables"),
        ("x + a", ValueError, "both an item and a covariate"),
        ("x + I(2 * x)", ValueError, "collinear with x"),
    ],
)
def test_refusals(data, covariates, error, message):
    with pytest.raises(error, match=message):
        model_of(data, "1", covariates, "a + b + y + y:x")


def test_arrays_are_refused(data):
    with pytest.raises(ValueError, match="made from a formula"):
        LatentClassLL(data[list("abc")], covariates=data[["x"]])
