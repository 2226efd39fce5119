"""Which rows are used, and how values are matched to them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import MissingDataError
from support import AGE, FIVE, GAPS, ITEMS, ROWS, WITH, fit_rows, summary_text

from statsmodels_lca import LatentClassLL, datasets


def test_policies_for_missing_answers():
    data = ROWS.mask(GAPS)
    dropped = fit_rows(data, missing="drop")
    assert dropped.llf == pytest.approx(fit_rows(data.dropna()).llf)
    assert_frame_equal(dropped.predict(data), dropped.predict())
    with pytest.raises(MissingDataError, match=r"'y1'.*fiml"):
        fit_rows(data, missing="raise")


def test_rows_left_out_are_counted_and_stay_in_predictions():
    data = WITH.assign(w=1.0).astype(dict.fromkeys(ITEMS, float))
    data.loc[:2, ITEMS], data.loc[3:4, "age"], data.loc[5:8, "w"] = np.nan, np.nan, 0
    data.loc[5, "y1"] = 7  # a level that only a row of weight zero has
    results = fit_rows(data, f"{FIVE} ~ center(age)", freq_weights="w")
    assert_allclose(results.params, fit_rows(WITH[9:], f"{FIVE} ~ center(age)").params)
    reasons = "4 of weight zero; 3 with no answers; 2 with a missing covariate (age)"
    assert f"9 of 700 rows were left out: {reasons}" in summary_text(results)
    for which in ("posterior", "prior", "class"):
        predicted = pd.DataFrame(results.predict(which=which))
        assert predicted.index.equals(data.index)
        assert predicted.isna().all(axis=1).tolist() == [True] * 9 + [False] * 691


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
    predicted = fit_rows(data, formula, freq_weights=pd.Series(1, data.index)).predict()
    assert predicted.index.equals(data.index)
    assert_allclose(predicted, fit_rows(data.reset_index(drop=True), formula).predict())


def test_polars():
    frame = WITH.assign(y1=WITH["y1"].mask(GAPS["y1"]), y2=np.where(WITH["y2"], "high", "low"))
    table = pl.DataFrame({name: own.tolist() for name, own in frame.items()}, nan_to_null=True)
    table = table.with_columns(pl.col("y2").cast(pl.Enum(["low", "high"])))
    results = fit_rows(table, f"{FIVE} ~ age + sex")
    assert_allclose(
        results.params, fit_rows(frame.assign(y2=WITH["y2"]), f"{FIVE} ~ age + sex").params
    )
    assert_allclose(results.predict(table), results.predict())


def test_subset_and_eval_env():
    def decades(age):
        return age / 10

    older = WITH["age"] > 45
    formula = f"{FIVE} ~ decades(age)"
    expected = LatentClassLL.from_formula(formula, WITH[older]).fit()
    for subset in (older, older.to_numpy(), WITH.index[older]):
        model = LatentClassLL.from_formula(formula, WITH, subset=subset, freq_weights=np.ones(700))
        assert_frame_equal(model.fit().predict(), expected.predict())
    assert fit_rows(WITH[older], formula, eval_env=1).llf == expected.llf
    assert fit_rows(WITH[older], formula, eval_env={"decades": decades}).llf == expected.llf
    with pytest.raises(ValueError, match="decades"):
        LatentClassLL.from_formula(formula, WITH, eval_env=-1)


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
