"""An expression that makes values missing says so."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from support import FIVE, study, summary_text

from statsmodels_lca import LatentClassLL

F = LatentClassLL.from_formula
ROW = np.arange(300)
CLEAN = study(300).assign(v=np.random.default_rng(0).uniform(1, 5, 300))
# Twelve rows have a negative value, and another ten have none.
DATA = CLEAN.assign(v=CLEAN["v"].mask(ROW < 12, -0.25).mask(ROW >= 290))
LOST = r"has no value in 12 rows.*v = -0.25"


@pytest.mark.parametrize(
    "formula",
    [
        f"{FIVE} ~ np.log(v)",
        f"{FIVE} ~ center(np.sqrt(v))",
        f"{FIVE} + I(np.log(v) > 1)",
        f"{FIVE} + I(v ** 0.5 > 1.5)",
        f"{FIVE} + I((v + 0.25) / (v + 0.25) * v > 3)",
        f"{FIVE} ~ np.log(v).rank()",
        f"{FIVE} ~ np.log(v).replace(0, np.nan)",
        f"{FIVE} ~ np.where(v < 4, np.log(v), 0)",
        f"{FIVE} + pd.cut(v, [0, 3, 5])",
        f"{FIVE} ~ np.log(v.where(v < 4.99))",
    ],
)
def test_lost_values_are_counted(formula):
    with pytest.warns(ValueWarning, match=LOST):
        model = F(formula, DATA)
    assert model.data.row_labels[~np.isnan(model.endog[:, -1])].min() == 12


def test_a_level_that_a_mapping_forgets():
    forgotten = CLEAN["g"] == "c"
    with pytest.warns(ValueWarning, match=f"no value in {forgotten.sum()} rows.*g = 'c'"):
        model = F("y1 + y2 + g.map({'a': 1, 'b': 2}).isin([1])", CLEAN)
    assert_array_equal(np.isnan(model.endog[:, 2]), forgotten)


def test_rows_that_are_not_used_do_not_count():
    assert len(F(f"{FIVE} ~ np.log(v)", DATA, freq_weights=1 * (ROW >= 12)).endog) == 278


@pytest.mark.parametrize("formula", ["np.log(v) ~ latent", "latent ~ np.log(v)"])
def test_in_a_third_step(formula):
    with pytest.warns(ValueWarning, match=LOST):
        F(FIVE, DATA).fit(n_starts=1).three_step(formula, DATA)


@pytest.mark.parametrize("extra", ["+ I(np.log(v) > 1)", "~ np.log(v)"])
def test_in_new_data(extra):
    results = F(f"{FIVE} {extra}", CLEAN).fit(n_starts=1)
    with pytest.warns(ValueWarning, match=LOST):
        results.predict(DATA)


def test_a_third_step_does_not_repeat_the_warning_of_an_item():
    with pytest.warns(ValueWarning, match=LOST):
        results = F(f"{FIVE} + I(np.log(v) > 1)", DATA).fit(n_starts=1)
    assert results.three_step("z ~ latent", DATA).nobs == 300


@pytest.mark.parametrize(
    ("code", "count"),
    [
        ("np.log(v.replace(-0.25, np.nan))", "12 rows"),
        ("np.log(v.where(v > 0))", "12 rows"),
        ("np.where(v > 0, np.log(v), np.nan)", "12 rows"),
        ("np.sign(v).map({1: 1, -1: None}).mul(z)", "12 rows"),
        ("v.shift(1)", "1 row"),
    ],
)
def test_gaps_that_are_meant_get_only_a_note(code, count):
    results = F(f"{FIVE} ~ {code}", DATA).fit(n_starts=1)
    assert f"leaves {count} missing" in summary_text(results)
    assert results.predict(DATA)[0].count() == results.nobs


@pytest.mark.parametrize(
    "code", ["np.where(v > 0, np.log(v), 0)", "np.where(v > 0, 2 * v**0.5, 0)"]
)
def test_a_branch_that_is_not_chosen_loses_nothing(code):
    assert_array_equal(F(f"{FIVE} ~ {code}", DATA).exog[:, 1] == 0, ROW[:290] < 12)


@pytest.mark.parametrize(
    ("by_keyword", "by_position"),
    [
        ("center(x=v)", "center(v)"),
        ("standardize(x=v, ddof=1)", "standardize(v, ddof=1)"),
        ("bs(df=4, x=v)", "bs(v, df=4)"),
        ("cr(x=v, df=3) - 1", "cr(v, df=3) - 1"),
        ("z.where(cond=v > 2, other=0)", "z.where(v > 2, 0)"),
        ("pd.isna(obj=v)", "pd.isna(v)"),
    ],
)
def test_a_column_given_by_keyword(by_keyword, by_position):
    namespace = {"pd": pd}
    models = [F(f"{FIVE} ~ {code}", DATA, eval_env=namespace) for code in (by_keyword, by_position)]
    assert_allclose(models[0].exog, models[1].exog)
