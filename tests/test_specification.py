"""Formulas, terms, and data as people have them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import MissingDataError, ValueWarning
from support import FIVE, ITEMS, expanded

from statsmodels_lca import LatentClassLL, datasets

ROWS = expanded(datasets.load_dentistry()).sample(700, random_state=1).reset_index(drop=True)
GAPS = pd.DataFrame(np.random.default_rng(0).random(ROWS.shape) < 0.1, columns=ITEMS)
AGE = np.random.default_rng(1).normal(50, 10, len(ROWS)) + 3 * ROWS.sum(axis=1)
WITH = ROWS.assign(age=AGE, sex=np.where(np.arange(len(ROWS)) % 3, "f", "m"))


def fit(data, formula=FIVE, **options):
    return LatentClassLL.from_formula(formula, data, **options).fit()


def notes(results):
    return " ".join(str(results.summary()).split())


@pytest.fixture(scope="module")
def clean():
    return fit(ROWS)


@pytest.mark.parametrize(
    ("levels", "dtype"),
    [
        ((1, 2), "int64"),
        ((1, 2), "uint8"),
        ((-1, 1), "int8"),
        ((-100, 100), "int8"),
        ((0.5, 1.5), "float32"),
        ((0, 1), "float64"),
        ((10**12, 10**12 + 1), "int64"),
        ((False, True), "bool"),
        ((False, True), "boolean"),
        ((0, 1), "Int64"),
        ((0, 1), "Float64"),
        ((0, 1), "int64[pyarrow]"),
        ((False, True), "bool[pyarrow]"),
        (("No", "Yes"), "object"),
        (("No", "Yes"), "string"),
        (("No", "Yes"), "string[pyarrow]"),
        (("9", "10"), "object"),
        (("low", "high"), pd.CategoricalDtype(["low", "high"])),
    ],
    ids=str,
)
def test_any_labels_give_the_same_fit(clean, levels, dtype):
    data = ROWS.apply(lambda column: column.map(dict(enumerate(levels)))).astype(dtype)
    before = data.copy()
    results = fit(data)
    assert_allclose(results.params, clean.params)
    assert tuple(results.item_probs.loc["y1"].index) == levels
    assert_allclose(results.predict(data), clean.predict())
    assert set(results.simulate(200, rng=0)["y5"]) == set(levels)
    assert_frame_equal(data, before)


def test_codes_with_gaps():
    three = ROWS.assign(y5=ROWS["y5"] + ROWS["y4"] * ROWS["y1"])
    results = fit(three.assign(y5=2 * three["y5"] + 1))
    assert results.llf == pytest.approx(fit(three).llf)
    assert "y5[T.5]:latent[1]" in results.params


def test_mixed_spellings_of_a_number(clean):
    mixed = [
        [value, float(value), str(value), f" {value}.0"][n % 4]
        for n, value in enumerate(ROWS["y1"])
    ]
    results = fit(ROWS.assign(y1=pd.Series(mixed, dtype=object)))
    assert_allclose(results.params, clean.params)
    assert list(results.item_probs.loc["y1"].index) == [0, 1]


def test_spellings_of_a_word_are_merged_with_a_warning(clean):
    words = [
        ["Yes", "Yes", "yes", " YES "][n % 4] if value else "No"
        for n, value in enumerate(ROWS["y2"])
    ]
    with pytest.warns(ValueWarning, match="'y2'.*merged.*categorical"):
        results = fit(ROWS.assign(y2=words))
    assert_allclose(results.params, clean.params)
    assert list(results.item_probs.loc["y2"].index) == ["No", "Yes"]
    assert len(fit(ROWS.assign(y2=pd.Categorical(words))).item_probs.loc["y2"]) == 4


def test_unused_levels_are_dropped_with_a_note(clean):
    results = fit(ROWS.assign(y1=pd.Categorical(ROWS["y1"], [5, 0, 1])))
    assert_allclose(results.params, clean.params)
    assert "'y1': unused levels dropped: 5" in notes(results)


@pytest.mark.parametrize(
    "blank", [np.nan, None, pd.NA, "", "  ", "Int64", "float64[pyarrow]", "category"], ids=repr
)
def test_every_kind_of_missing(blank):
    if isinstance(blank, str) and blank.strip():
        data = ROWS.mask(GAPS).astype(blank)
    else:
        values = ROWS.to_numpy().astype(object)
        values[GAPS.to_numpy()] = blank
        data = pd.DataFrame(values, columns=ITEMS)
    results = fit(data)
    assert_allclose(results.params, fit(ROWS.mask(GAPS)).params)
    assert results.nobs == len(ROWS)
    assert np.isnan(results.deviance)
    assert "no deviance" in notes(results)


def test_policies_for_missing_answers():
    data = ROWS.mask(GAPS)
    dropped = fit(data, missing="drop")
    assert dropped.llf == pytest.approx(fit(data.dropna()).llf)
    assert_frame_equal(dropped.predict(data), dropped.predict())
    with pytest.raises(MissingDataError, match=r"'y1'.*fiml"):
        fit(data, missing="raise")


def test_rows_left_out_are_counted_and_stay_in_predictions():
    data = WITH.assign(w=1.0).astype(dict.fromkeys(ITEMS, float))
    data.loc[:2, ITEMS], data.loc[3:4, "age"], data.loc[5:8, "w"] = np.nan, np.nan, 0
    data.loc[5, "y1"] = 7  # a level that only a row of weight zero has
    results = fit(data, f"{FIVE} ~ center(age)", freq_weights="w")
    assert_allclose(results.params, fit(WITH[9:], f"{FIVE} ~ center(age)").params)
    reasons = "4 of weight zero; 3 with no answers; 2 with a missing covariate (age)"
    assert f"9 of 700 rows were left out: {reasons}" in notes(results)
    for which in ("posterior", "prior", "class"):
        predicted = pd.DataFrame(results.predict(which=which))
        assert predicted.index.equals(data.index)
        assert predicted.isna().all(axis=1).tolist() == [True] * 9 + [False] * 691


NAMES = ["my item", "a.b", "a:b", "âge", "質問", "latent", "class", 'say "hi"', 3]


@pytest.mark.parametrize("name", NAMES)
def test_awkward_column_names(clean, name):
    data = ROWS.rename(columns={"y1": name})
    by_formula = fit(data, f"Q({name!r}) + y2 + y3 + y4 + y5")
    for results in (LatentClassLL(data).fit(), by_formula):
        assert results.item_probs.index[0] == (name, 0)
        table = results.epc_table()
        assert_allclose(table["T_L"], clean.epc_table()["T_L"])
        term = table.index[1]
        for spelling in (term, (name, "y3"), ("y3", name), f"y3:Q({name!r})"):
            assert results.score_test(spelling).statistic == pytest.approx(table.loc[term, "T_L"])
        freed = results.free_dependency(term)
        assert freed.t_test(f"{term} = 0").effect[0] == freed.params[term]
        assert_allclose(results.predict(data), clean.predict())
    assert fit(data, f"Q({name!r}) + y2 + y3 + y4 + y5 + {term}").llf == pytest.approx(freed.llf)


def test_a_column_called_latent(clean):
    data = ROWS.rename(columns={"y1": "latent"})
    results = fit(data, "latent + y2 + y3 + y4 + y5 + y2:y5:latent")
    assert results.llf == pytest.approx(fit(ROWS, f"{FIVE} + y2:y5:latent").llf)
    with pytest.raises(ValueError, match=r'Q\("latent"\)'):
        fit(data, "latent + y2 + y3 + y4 + y5 + latent:y3")


def test_integer_names_and_arrays(clean):
    assert_allclose(
        LatentClassLL(ROWS.set_axis(range(5), axis=1)).fit().score_test((0, 2)).statistic,
        clean.score_test("y1:y3").statistic,
    )
    results = LatentClassLL(
        ROWS.to_numpy(), np.column_stack([np.ones(700), AGE]), 2, [("y1", "y3")]
    ).fit()
    assert list(results.params.index[:2]) == ["latent[1]", "latent[1]:x1"]
    assert_allclose(results.params, fit(WITH, f"{FIVE} + y1:y3 ~ age").params, rtol=1e-6)
    assert_allclose(results.predict(ROWS.to_numpy(), exog=results.exog), results.predict())
    assert_allclose(
        results.predict(which="prior", exog=results.exog), results.predict(which="prior")
    )
    with pytest.raises(ValueError, match=r"'x1'.*exog"):
        results.predict(ROWS)


@pytest.mark.parametrize(
    "index",
    [
        np.random.default_rng(0).permutation(700),
        np.arange(700) // 2,
        pd.MultiIndex.from_product([range(70), list("abcdefghij")]),
    ],
    ids=["shuffled", "repeated", "multi"],
)
def test_any_index(index):
    formula = "I(y1 > 0) + y2 + y3 + y4 + y5 ~ age + sex"
    data = WITH.assign(age=AGE.mask(GAPS["y1"])).set_axis(index)
    predicted = fit(data, formula, freq_weights=pd.Series(1, data.index)).predict()
    assert predicted.index.equals(data.index)
    assert_allclose(predicted, fit(data.reset_index(drop=True), formula).predict())


def test_polars():
    frame = WITH.assign(y1=WITH["y1"].mask(GAPS["y1"]), y2=np.where(WITH["y2"], "high", "low"))
    table = pl.DataFrame({name: own.tolist() for name, own in frame.items()}, nan_to_null=True)
    table = table.with_columns(pl.col("y2").cast(pl.Enum(["low", "high"])))
    results = fit(table, f"{FIVE} ~ age + sex")
    assert_allclose(results.params, fit(frame.assign(y2=WITH["y2"]), f"{FIVE} ~ age + sex").params)
    assert_allclose(results.predict(table), results.predict())


@pytest.mark.parametrize(
    ("extra", "names"),
    [
        (" + y3:y1", "y1:y3"),
        (" + y1*y3 + y3:y1", "y1:y3"),
        (" + (y1 + y2 + y3)**2 - y1:y2", "y1:y3 y2:y3"),
        (" + y1:y3:latent", "y1:y3:latent[0] y1:y3:latent[1]"),
        (" + y1*y3*latent", "y1:y3 y1:y3:latent[1]"),
        (" + latent[1]:y3:y1", "y1:y3:latent[1]"),
        (" + y1:age + y1:y2:y3", "y1:y2:y3 y1:age"),
        (" + y1:sex:latent", "y1:sex[T.m]:latent[0] y1:sex[T.m]:latent[1]"),
        (" + y1:sex:age", "y1:age:sex[T.m]"),
    ],
)
def test_terms_and_their_parameters(extra, names):
    found = LatentClassLL.from_formula(f"{FIVE}{extra} ~ age * sex", WITH).exog_names
    assert found[:4] == [
        "latent[1]",
        "latent[1]:sex[T.m]",
        "latent[1]:age",
        "latent[1]:age:sex[T.m]",
    ]
    assert found[4:14] == ITEMS + [f"{item}:latent[1]" for item in ITEMS]
    assert found[14:] == names.split()


def test_a_right_side_without_an_intercept():
    first, second = (fit(WITH, f"{FIVE} + y1:sex ~ {right}") for right in ("sex", "0 + sex"))
    assert second.llf == pytest.approx(first.llf)
    assert_allclose(second.epc_table()["T_L"], first.epc_table()["T_L"], rtol=1e-5)


def test_expressions_keep_missing_values():
    scores = (ROWS["y1"] * 4 + 1).mask(GAPS["y1"])
    results = fit(ROWS.assign(score=scores), "I(score > 3) + C(y2) + y3 + y4 + y5 + y3:I(score>3)")
    assert results.llf == pytest.approx(
        fit(ROWS.assign(y1=ROWS["y1"].mask(GAPS["y1"])), f"{FIVE} + y1:y3").llf
    )
    assert "I(score > 3):y3" in results.params
    assert results.score_test("I(score>3):y4").df == 1


def test_cbind(clean):
    assert fit(ROWS, "cbind(y1, y2, y3, y4, y5) ~ 1").llf == pytest.approx(clean.llf)
    dotted = ROWS.rename(columns={"y1": "q.1"})
    assert fit(dotted, "cbind(q.1, y2, y3, y4, y5) ~ 1").llf == pytest.approx(clean.llf)


def test_subset_and_eval_env():
    def decades(age):
        return age / 10

    older = WITH["age"] > 45
    formula = f"{FIVE} ~ decades(age)"
    expected = LatentClassLL.from_formula(formula, WITH[older]).fit()
    for subset in (older, older.to_numpy(), WITH.index[older]):
        model = LatentClassLL.from_formula(formula, WITH, subset=subset, freq_weights=np.ones(700))
        assert_frame_equal(model.fit().predict(), expected.predict())
    assert fit(WITH[older], formula, eval_env=1).llf == expected.llf
    assert fit(WITH[older], formula, eval_env={"decades": decades}).llf == expected.llf
    with pytest.raises(ValueError, match="decades"):
        LatentClassLL.from_formula(formula, WITH, eval_env=-1)


def test_predict_remembers_stateful_transforms():
    data = WITH.assign(sex=pd.Categorical(WITH["sex"], ["x", "m", "f"]))
    results = fit(data, f"{FIVE} + y1:center(age) ~ center(age) + bs(np.log(age), df=3) + sex")
    for rows in (slice(10, 11), slice(0, 40)):
        for which in ("posterior", "prior", "class"):
            assert_allclose(results.predict(WITH[rows], which), results.predict(which=which)[rows])
    assert_allclose(results.predict(WITH[["age", "sex"]], "prior").mean(), results.class_sizes)


@pytest.mark.parametrize("sex", [WITH["sex"], WITH["sex"].astype("category")])
def test_predict_refuses_what_it_never_saw(sex):
    results = fit(WITH.assign(sex=sex), f"{FIVE} ~ sex")
    for data, message in [
        (WITH.assign(y2=2), "'y2' has the level 2.*never saw"),
        (WITH.assign(sex="other"), "(?s)'other'.*never saw"),
        (WITH.drop(columns="y3"), "'y3' is not a column"),
        (WITH.drop(columns="sex"), "'sex' is not a column"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.predict(data)


@pytest.mark.parametrize(
    ("columns", "formula", "message"),
    [
        ({}, f"{FIVE} + y66", "'y66' is not a column"),
        ({}, f"{FIVE} ~ agee", "agee.*Did you mean 'age'"),
        ({}, f"{FIVE} + y1:age", "'age'.*right side"),
        ({}, "y1 + y2 + y3 + y1:y4", "'y4'.*stand alone"),
        ({}, f"{FIVE} + y1:y1", "itself"),
        ({}, f"{FIVE} + y1:y2:latent[2]", "no class latent"),
        ({}, f"{FIVE} ~ y1", "both an item and a covariate"),
        ({}, "~ age", "no items"),
        ({}, "y1 + y2 + y2 + y4", "'y2' is duplicated"),
        ({}, "y1 + y2 + y2 + y4 ~ age", "'y2' is duplicated"),
        ({}, "my item + y2", "Q\\("),
        ({}, f"{FIVE} ~ 0", "no columns"),
        ({"y1": 1}, FIVE, "'y1' is constant.*leave it out"),
        ({"y1": np.nan}, FIVE, "'y1' is wholly missing"),
        ({"y1": np.arange(700)}, FIVE, "'y1'.*identifier"),
        ({"y1": AGE}, FIVE, "'y1'.*continuous.*pd.cut"),
        ({"y1": ROWS["y1"].replace(1, np.inf)}, FIVE, "'y1' has infinite"),
        ({"y1": 3 - ROWS["y2"]}, FIVE, "'y1', 'y2' are duplicates.*Keep one"),
        (
            {"months": AGE * 12 + 1},
            f"{FIVE} ~ age + months",
            "'months' is collinear with Intercept, age",
        ),
        ({"age": 4}, f"{FIVE} ~ age", "'age' is collinear with Intercept"),
        ({"age": AGE.mask(GAPS["y1"], np.inf)}, f"{FIVE} ~ center(age)", "'age' has infinite"),
        ({"z": ROWS["y1"]}, f"{FIVE} ~ np.log(z)", r"'np.log\(z\)' has infinite"),
        ({"age": np.nan}, f"{FIVE} ~ age", "No rows are left.*age"),
    ],
)
def test_bad_formulas_and_columns(columns, formula, message):
    with pytest.raises(ValueError, match=message):
        LatentClassLL.from_formula(formula, WITH.assign(**columns))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k_classes": 0}, "k_classes.*at least 1"),
        ({"k_classes": 2.5}, "k_classes"),
        ({"k_classes": 101}, "limit is 100"),
        ({"k_classes": {"a": 2, "b": 2}}, "indicators"),
        (
            {"k_classes": {"a": 2, "b": 2}, "indicators": {"a": ["y1"], "b": ["y2"]}},
            "'y3'.*no latent",
        ),
        ({"coding": "helmert"}, "coding"),
        ({"missing": "none"}, "missing"),
        ({"random_effect": "yes"}, "random_effect"),
        ({"freq_weights": "n"}, "'n' is not a column"),
        ({"freq_weights": "sex"}, "numeric"),
        ({"freq_weights": -np.ones(700)}, "negative"),
        ({"freq_weights": np.zeros(700)}, "zero in every row"),
        ({"freq_weights": np.ones(7)}, "each of the 700 rows"),
        ({"sample_weights": AGE.mask(GAPS["y1"])}, "sample_weights is missing"),
        ({"freq_weights": pd.Series(1, range(1, 701))}, "index"),
        ({"dependencies": ["y1:y9"]}, "y9"),
        ({"dependencies": [("y1", "y1")]}, "itself"),
        ({"dependencies": ["y1", "y3"]}, "single item"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        LatentClassLL.from_formula(FIVE, WITH, **options)


def test_empty_and_misshapen_data():
    for data, message in [
        (ROWS[:0], "empty"),
        (ROWS[[]], "empty"),
        (np.ones(5), "2-d"),
        (ROWS[["y1", "y1"]], "duplicated"),
    ]:
        with pytest.raises(ValueError, match=message):
            LatentClassLL(data)
    with pytest.raises(TypeError, match="Did you mean 'k_classes'"):
        LatentClassLL.from_formula(FIVE, ROWS, n_classes=2)


def test_weights_are_matched_by_index():
    data = datasets.load_dentistry()
    results = LatentClassLL(data[ITEMS][::-1], freq_weights=data["count"]).fit()
    assert results.llf == pytest.approx(-7465.3847)


def test_data_without_an_index_match_weights_by_position():
    data = datasets.load_dentistry().sample(frac=1, random_state=0)
    table = pl.DataFrame({name: data[name].tolist() for name in ITEMS})
    for model in (
        LatentClassLL(data[ITEMS].to_numpy(), freq_weights=data["count"]),
        LatentClassLL.from_formula(FIVE, table, freq_weights=data["count"]),
    ):
        assert model.fit().llf == pytest.approx(-7465.3847)


def test_bad_terms_after_a_fit(m2):
    for term, message in [
        ("y1:y9", "Unknown name 'y9'"),
        ("y3:y1", "'y1:y3' is already free"),
        ("y1", "already free"),
        ("y1:y1", "itself"),
        ("y1:__import__('os').abort()", "Unknown name"),
    ]:
        for method in (m2.score_test, m2.free_dependency, lambda own: m2.epc_table([own])):
            with pytest.raises(ValueError, match=message):
                method(term)
    for call, message in [
        (lambda: m2.fix_dependency("y1:y2"), "not a dependence of this model"),
        (m2.free_dependency, "at least one term"),
        (m2.score_test, "no constraints"),
        (lambda: m2.epc_table("quads"), "families"),
        (lambda: m2.epc_table("direct"), "no covariates"),
        (lambda: m2.epc_table(kinds=["X"]), "kinds"),
        (lambda: m2.epc_table(sort="size"), "sort"),
        (lambda: m2.epc_table(adjust="magic"), "multipletests"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("code", [-9, 99, "NA"])
def test_a_likely_missing_value_code_warns(code):
    column = ROWS["y1"].astype(object).mask(GAPS["y1"], code)
    with pytest.warns(ValueWarning, match=f"'y1'.*{code}.*missing-value code.*NaN"):
        LatentClassLL(ROWS.assign(y1=column))


def test_stray_text_among_numbers_warns():
    with pytest.warns(ValueWarning, match="'y1' has the text '#DIV/0!' among numbers"):
        LatentClassLL(ROWS.assign(y1=ROWS["y1"].astype(str).mask(ROWS.index == 3, "#DIV/0!")))


def test_unicode_forms_of_one_word_are_merged(clean):
    words = np.where(ROWS["y1"], np.resize(["s\u00ed", "si\u0301"], 700), "no")
    with pytest.warns(ValueWarning, match="merged"):
        assert_allclose(fit(ROWS.assign(y1=words)).params, clean.params)


def test_scales_are_not_taken_for_missing_value_codes():
    for levels in (range(1, 10), range(11), (1, 3, 5, 7, 9), (-1, 0, 1), (1, 5, 9)):
        model = LatentClassLL(ROWS.assign(y1=np.resize(levels, 700)))
        assert model.nparams == 9 + 2 * (len(levels) - 1)


def test_limits_are_refused_before_anything_is_built():
    data = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (60, 300))).add_prefix("q")
    some = " + ".join(data.columns[:30])
    with pytest.raises(ValueError, match=r"block of 30 dependent items \(q0, q1.*65,536"):
        LatentClassLL.from_formula(f"({some})**2", data)
    with pytest.raises(ValueError, match="too dense"):
        LatentClassLL.from_formula(f"({some})**9", data)
    with pytest.raises(ValueError, match=r"Parameters: 15,049.*12,000"):
        LatentClassLL(data, k_classes=50)
    with pytest.raises(ValueError, match=r"Items: 5,001"):
        LatentClassLL(np.eye(2, 5001))
    results = LatentClassLL(data, k_classes=1).fit()
    with pytest.raises(ValueError, match=r"Rows of the table of 'triples'.*2,000,000"):
        results.epc_table("triples")
    with pytest.raises(ValueError, match="n_draws"):
        results.epc_table(["q0:q1"], n_draws=0)


@pytest.mark.parametrize("right", ["C(id)", "when", "name"])
def test_a_covariate_with_a_category_for_each_row_is_refused(right):
    data = pd.concat([ROWS, ROWS], ignore_index=True)
    data = data.assign(
        id=data.index, when=pd.date_range("2020", periods=1400), name=data.index.astype(str)
    )
    with pytest.raises(ValueError, match=r"Categories of the covariate.*1,400.*identifier"):
        LatentClassLL.from_formula(f"{FIVE} ~ {right}", data)
    assert LatentClassLL.from_formula(f"{FIVE} ~ when.dt.year", data).nparams == 12


def test_data_sets_state_their_sources():
    assert datasets.load_dentistry()["count"].sum() == 3869
    census = datasets.load_census()
    assert census["count"].sum() == 9485
    assert "Reconstructed" in census.attrs["source"]
