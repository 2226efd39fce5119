"""Expressions mean what they mean to patsy, on the table as it was given."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from support import FIVE, ITEMS, study

from statsmodels_lca import LatentClassLL

F = LatentClassLL.from_formula
DATA = study(300)
RATES = pd.Series({"a": 0.1, "b": 0.7, "c": 0.2})
OF_X = ["x", "center(x)", "standardize(x)", "bs(x, df=4)", "x.rank()", "I(x > x.median())", "x:g"]
OF_Z = ["z", "z.shift(1)", "z.diff()", "I(z - z.mean())", "z.fillna(0)", "np.exp(z / 3)"]
OF_Z += ["z.groupby(psu).transform('mean')", "z.rolling(3).mean()", "I(z.ffill() * w)"]
OF_G = ["g", "C(g, Treatment('b'))", "C(g, Sum)", "C(g, levels=['c', 'a', 'b'])", "g.map(RATES)"]
OF_G += ["RATES[g].to_numpy()", "C(region)", "I(w - w.iloc[0])"]


@settings(max_examples=60)
@given(
    terms=st.tuples(*map(st.sampled_from, (OF_X, OF_Z, OF_G))),
    intercept=st.sampled_from(["1", "0"]),
    seed=st.integers(0, 100),
)
def test_the_design_is_patsys(terms, intercept, seed):
    rng = np.random.default_rng(seed)
    data = DATA.sample(frac=1, random_state=seed).astype(dict.fromkeys(ITEMS, float))
    data.loc[rng.random(300) < 0.15, ITEMS] = np.nan
    data.loc[rng.random(300) < 0.1, "z"] = np.nan
    right = " + ".join([intercept, *terms])
    model = F(f"{FIVE} ~ {right}", data)
    expected = patsy.dmatrix(right, data, return_type="dataframe")
    expected = expected[data.loc[expected.index, "y1"].notna()]
    assert list(model.data.row_labels) == list(expected.index)
    assert list(model.data.orig_exog.columns) == list(expected.columns)
    assert_allclose(model.exog, expected, atol=1e-10)


GAPS = DATA.assign(x=DATA["x"].mask(DATA.index % 7 == 0), z=DATA["z"].mask(DATA.index % 5 == 0))
X, Z = GAPS["x"].isna(), GAPS["z"].isna()


@pytest.mark.parametrize(
    ("code", "missing"),
    [
        ("I(x + z > 1)", X | Z),
        ("I(x.fillna(0) + z > 1)", Z),
        ("I(x.fillna(z) > 1)", X & Z),
        ("I((x + z).fillna(0) > 1)", X & ~X),
        ("I(x.notna() & (x > z))", Z),
        ("I(np.where(np.isnan(x), 0, x) > z)", Z),
        ("I(x.shift(1) > 0)", X.shift(1, fill_value=True)),
        ("I(w > 2 + z.mean() / 9)", X & ~X),
        ("I(sum([x > 0, z > 0]))", X | Z),
        ("I(GAPS.x > 0)", X),
        ("I(np.where(x.isna(), z, x) > 0)", X & Z),
        ("I(x.where(x.notna(), z) > 0)", X & Z),
        ("I(np.nanmax([x, w], axis=0) > 2)", X & ~X),
        ("I(x.replace(np.nan, 0) > 0)", X & ~X),
        ("I(psu.replace(3, np.nan) > 5)", GAPS["psu"] == 3),
        ("I(w.where(w < 2.5) > 2)", GAPS["w"] >= 2.5),
        ("g.map({'a': 1, 'b': 2, 'c': None}).isin([1])", GAPS["g"] == "c"),
        ("I(center(x.shift(1)) > 0)", X.shift(1, fill_value=True)),
        ("I((x * 0 + psu).astype(int))", X),
    ],
)
def test_missing_values_follow_their_columns(code, missing):
    assert_array_equal(np.isnan(F(f"y1 + y2 + {code}", GAPS).endog[:, 2]), missing)


@pytest.mark.parametrize("code", ["I(x > np.median(x))", "I((x > np.median(x)) & (w > 0))"])
def test_a_summary_that_a_missing_value_would_spoil(code):
    expected = (GAPS["x"] > GAPS["x"].median()).astype(float).mask(X)
    assert_array_equal(F(f"y1 + y2 + {code}", GAPS).endog[:, 2], expected)


def test_a_column_named_like_a_function():
    data = DATA.assign(center=GAPS["x"])
    assert len(F(f"{FIVE} ~ center(x)", data).exog) == 300


def test_outside_variables_follow_the_rule_for_rows():
    shuffled, expected = DATA.sample(frac=1, random_state=0), DATA["x"].shift(1).dropna()
    for code in ("DATA.x.shift(1)", "expected.reindex(DATA.index)", "DATA[['x']].shift(1)"):
        model = F(f"{FIVE} ~ {code}", shuffled[ITEMS])
        assert_allclose(model.exog[:, 1], expected[model.data.row_labels])
    model = F(f"{FIVE} ~ shuffled.x.to_numpy()", shuffled, subset=shuffled["w"] > 2)
    assert_allclose(model.exog[:, 1], DATA["x"][model.data.row_labels])


def test_the_third_step_evaluates_on_its_table_as_given():
    results = F(FIVE, DATA[DATA["w"] > 1.4]).fit()
    lagged = DATA.assign(before=DATA["x"].shift(1), change=DATA["z"].diff())
    for formula, plain in [
        ("latent ~ x.shift(1)", "latent ~ before"),
        ("z.diff() ~ latent + x.shift(1)", "change ~ latent + before"),
    ]:
        steps = results.three_step(formula, DATA), results.three_step(plain, lagged)
        assert_allclose(*(step.params for step in steps))


def test_the_reference_level_of_an_item_and_of_an_outcome():
    plain, flipped = F(FIVE, DATA).fit(), F("C(y1, Treatment(1)) + y2 + y3 + y4 + y5", DATA).fit()
    assert flipped.params.iloc[1] == pytest.approx(-plain.params["y1"])
    assert_allclose(flipped.predict(DATA[DATA["y1"] == 0]), plain.predict(DATA[DATA["y1"] == 0]))
    assert_allclose(*(fit.diagnostic_accuracy()["estimate"] for fit in (plain, flipped)))
    against_a = plain.three_step("g ~ latent", DATA).params
    against_c = plain.three_step("C(g, Treatment(reference='c')) ~ latent", DATA).params
    assert_allclose(against_c[:2], -against_a[2:], atol=1e-6)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("C(g, levels=['a', 'b'])", "'c', which levels= does not list"),
        ("C(g, Sum)", "coding="),
        ("C(g, Poly)", "is not supported"),
        ("C(g, Treatment('d'))", "'d'"),
    ],
)
def test_what_c_cannot_do_to_an_item_or_an_outcome(code, message):
    with pytest.raises(ValueError, match=message):
        F(f"{FIVE} + {code}", DATA)
    with pytest.raises(ValueError, match=message):
        F(FIVE, DATA).fit().three_step(f"{code} ~ latent", DATA)


def above_average(values):
    return values > np.sum(values) / len(values)


@pytest.mark.parametrize(
    "extra",
    [
        "+ I(z > z.median())",
        "+ pd.qcut(z, 2, labels=False)",
        "+ above_average(z)",
        "~ x.clip(upper=x.quantile(0.99))",
        "~ pd.cut(x, 3, labels=False)",
    ],
)
def test_predict_warns_where_an_expression_reads_other_rows(extra):
    results = F(f"{FIVE} {extra}", DATA).fit()
    for each in (results, pickle.loads(pickle.dumps(results))):
        with pytest.warns(ValueWarning, match="not computed row by row"):
            each.predict(DATA[DATA["z"] > 0])
        assert_allclose(each.predict(DATA), results.predict())


def test_predict_is_silent_where_rows_stand_alone():
    results = F(f"{FIVE} + pd.cut(z, [-9, 0, 9]) ~ center(x) + g.isin(['a'])", DATA).fit()
    assert_allclose(results.predict(DATA[5:9]), results.predict()[5:9])


def test_simulated_rows_keep_their_own_covariates():
    results = F(f"{FIVE} ~ I(x > 0)", DATA).fit()
    assert_array_equal(results.simulate(rng=0)["x"], DATA["x"])
    assert results.simulate(500, rng=0)["x"].nunique() > 200
    prevalences = results.diagnostic_accuracy().loc["prevalence"].index
    assert list(prevalences) == ["all", "I(x > 0)[T.True]=0.0", "I(x > 0)[T.True]=1.0"]


@pytest.mark.parametrize("formula", ["y1 + y2 + y3-y5", "(y3-y5) + y1 + y2", f"{FIVE} ~ x-y5"])
def test_a_minus_is_not_a_range(formula):
    with pytest.warns(ValueWarning, match="subtracts y5.*not a range"):
        F(formula, DATA)


def test_a_true_subtraction_is_silent():
    model = F("(y1 + y2 + y3)**2 - y1:y2 + y4 + y5 - y5 ~ g - 1", DATA)
    assert (model.endog_names, model.dependencies) == (ITEMS[:4], ["y1:y3", "y2:y3"])


def test_a_spline_of_a_column_with_codes_replaced():
    model = F(f"{FIVE} ~ bs(psu.replace(3, np.nan), df=4)", DATA)
    assert_allclose(model.exog, patsy.dmatrix("bs(psu, df=4)", DATA[DATA["psu"] != 3]), atol=1e-12)


def test_a_lag_is_never_taken_across_gaps():
    with pytest.raises(ValueError, match=r"np.median\(x\) is NaN"):
        F(f"{FIVE} ~ I(x.shift(1) > np.median(x))", GAPS)


def test_whole_numbers_stay_whole_beside_a_missing_value():
    data = DATA.assign(region=DATA["region"].astype("Int64").mask(X))
    for code in ("C(region)", "region.astype(str)"):
        assert f"latent[1]:{code}[T.1]" in F(f"{FIVE} ~ {code}", data).exog_names


def test_the_text_nan_is_a_missing_category_as_in_patsy():
    assert len(F(f"{FIVE} ~ g", DATA.assign(g=DATA["g"].mask(X, "nan"))).exog) == (~X).sum()


def test_subset_comes_before_the_third_steps_expressions_too():
    formula, heavy = "latent ~ I(w > w.median())", DATA["w"] > 1.5
    by_subset = F(FIVE, DATA.assign(heavy=heavy), subset="heavy").fit().three_step(formula, DATA)
    assert_allclose(
        by_subset.params, F(FIVE, DATA[heavy]).fit().three_step(formula, DATA[heavy]).params
    )


def test_simulate_warns_where_drawn_rows_would_change_an_expression():
    with pytest.warns(ValueWarning, match="not computed row by row"):
        F(f"{FIVE} ~ x.shift(1)", DATA).fit().simulate(100)
