"""Data and requests that a model over time refuses, or warns of."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_oracle import panel
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning, ValueWarning
from support import summary_text, unwarned

from statsmodels_lca import LatentClassLL

DATA = panel(200, n_waves=4).reset_index(drop=True)
FIRST = DATA.index == 0


def model_of(data=DATA, formula="a + b + c", **keywords):
    return LatentClassLL.from_formula(formula, data, **{"groups": "id", "time": "wave"} | keywords)


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (pd.concat([DATA, DATA[:2]], ignore_index=True), {}, "2 rows repeat a 'id' and 'wave'"),
        (DATA.assign(id=DATA["id"].mask(FIRST)), {}, r"groups= \('id'\) is missing in 1 rows"),
        (DATA.assign(wave=DATA["wave"].mask(FIRST)), {}, r"time= \('wave'\) is missing"),
        (DATA.assign(w=1 + FIRST), {"sample_weights": "w"}, "sample_weights varies within"),
        (DATA.assign(w=1 + FIRST), {"freq_weights": "w"}, "freq_weights varies within"),
        (DATA.assign(wave="t" + DATA["wave"].astype(str)), {}, "order of the waves is unknown"),
        (DATA.assign(wave=DATA["wave"] + DATA["id"] / 1000), {}, "rows would be absent"),
        (DATA.assign(id=DATA.index), {}, "wide_to_long"),
        (DATA, {"time": None}, "nothing ties a group's rows"),
        (DATA, {"groups": None}, "need groups="),
        (DATA, {"transitions": "x"}, r"has the term lag\(latent\)"),
        (DATA, {"transitions": "lag(latent) + lag(a)"}, r"cannot have lag\(a\)"),
    ],
)
def test_bad_input_is_named(data, keywords, message):
    with pytest.raises(ValueError, match=message):
        model_of(data, **keywords)


def test_uneven_waves_get_a_note():
    assert "unevenly" not in summary_text(model_of().fit())
    uneven = DATA.assign(wave=DATA["wave"] ** 2)
    assert "unevenly spaced (1, 4, 9, 16)" in summary_text(model_of(uneven).fit())


def test_a_covariate_that_is_carried_through_absent_rows_warns():
    with pytest.warns(ValueWarning, match="needs x there"):
        model_of(transitions="lag(latent) + x + g")


def test_a_covariate_that_is_carried_beyond_many_last_rows_warns():
    data = panel(200, absent=0).query("wave < 3 or id > 250")
    with pytest.warns(ValueWarning, match="at 25% of those waves, x keeps its last value"):
        model_of(data, transitions="lag(latent) + x")


def test_the_time_cannot_predict_the_first_class():
    with pytest.raises(ValueError, match="write y:wave:latent on the left"):
        model_of(formula="a + b + c ~ wave")


def test_a_cluster_must_hold_whole_groups():
    with pytest.raises(ValueError, match="varies within a group"):
        model_of().fit(cov_type="cluster", cov_kwds={"groups": "x"})


@pytest.mark.parametrize(
    "call",
    [
        lambda results: results.pattern_table(),
        lambda results: results.mcar_test(),
        lambda results: results.bootstrap_gof(5),
        lambda results: results.diagnostic_accuracy(),
        lambda results: results.free_dependency("lag(latent, 2)"),
    ],
)
def test_what_has_no_meaning_is_refused(call):
    with pytest.raises(ValueError, match=r"group|wave|time"):
        call(model_of().fit())


def test_one_long_series_has_the_l_test_and_no_gs():
    model = model_of(panel(1, 3, n_waves=300, absent=0))
    results = model.fit()
    table = results.epc_table()
    assert table["p_L"].notna().all()
    assert table["p_GS"].isna().all()
    assert_allclose(results.bic, -2 * results.llf + len(results.params) * np.log(300))
    with pytest.warns(EstimationWarning, match="differences between groups"):
        model.fit(cov_type="HC0")


def test_a_parametric_bootstrap_warns_of_dropout_that_depends_on_answers():
    data = panel(600, 1, absent=0).sort_values("wave")
    has_left = data.groupby("id")["a"].transform(lambda a: a.shift(fill_value=0).cummax()) > 0
    with unwarned():
        fits = model_of(data[~has_left | (data["id"] % 3 == 0)]).compare_classes(2).fits
    with pytest.warns(SpecificationWarning, match="next wave depends on its answers"):
        fits[2].bootstrap_lr_test(fits[1], nrep=1, n_starts=1)
