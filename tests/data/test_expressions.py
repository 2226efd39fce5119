"""Expressions and covariates."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import FIVE, GAPS, ROWS, WITH, fit_rows

from statsmodels_lca import LatentClassLL


def test_expressions_keep_missing_values():
    scores = (ROWS["y1"] * 4 + 1).mask(GAPS["y1"])
    results = fit_rows(
        ROWS.assign(score=scores), "I(score > 3) + C(y2) + y3 + y4 + y5 + y3:I(score>3)"
    )
    assert results.llf == pytest.approx(
        fit_rows(ROWS.assign(y1=ROWS["y1"].mask(GAPS["y1"])), f"{FIVE} + y1:y3").llf
    )
    assert "I(score > 3):y3" in results.params
    assert results.score_test("I(score>3):y4").df == 1


def test_predict_remembers_stateful_transforms():
    data = WITH.assign(sex=pd.Categorical(WITH["sex"], ["x", "m", "f"]))
    results = fit_rows(data, f"{FIVE} + y1:center(age) ~ center(age) + bs(np.log(age), df=3) + sex")
    for rows in (slice(10, 11), slice(0, 40)):
        for which in ("posterior", "prior", "class"):
            assert_allclose(results.predict(WITH[rows], which), results.predict(which=which)[rows])
    assert_allclose(results.predict(WITH[["age", "sex"]], "prior").mean(), results.class_sizes)


@pytest.mark.parametrize("sex", [WITH["sex"], WITH["sex"].astype("category")])
def test_predict_refuses_what_it_never_saw(sex):
    results = fit_rows(WITH.assign(sex=sex), f"{FIVE} ~ sex")
    for data, message in [
        (WITH.assign(y2=2), "'y2' has the level 2.*never saw"),
        (WITH.assign(sex="other"), "(?s)'other'.*never saw"),
        (WITH.drop(columns="y3"), "'y3' is not a column"),
        (WITH.drop(columns="sex"), "'sex' is not a column"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.predict(data)


@pytest.mark.parametrize("right", ["C(id)", "when", "name"])
def test_a_covariate_with_a_category_for_each_row_is_refused(right):
    data = pd.concat([ROWS, ROWS], ignore_index=True)
    data = data.assign(
        id=data.index, when=pd.date_range("2020", periods=1400), name=data.index.astype(str)
    )
    with pytest.raises(ValueError, match=r"Categories of the covariate.*1,400.*identifier"):
        LatentClassLL.from_formula(f"{FIVE} ~ {right}", data)
    assert LatentClassLL.from_formula(f"{FIVE} ~ when.dt.year", data).nparams == 12
