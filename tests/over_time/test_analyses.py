"""The rest of an analysis of a panel, against known truth and published fits."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from panel_oracle import oracle_of, panel
from statsmodels.tools.sm_exceptions import SpecificationWarning
from support import assert_printed, shared, unwarned

from statsmodels_lca import LatentClassLL, LatentClassResults, pool

DATA = panel(600, 2, n_waves=4, absent=0).reset_index(drop=True)
BY_STEP = {"transitions": "lag(latent) * C(wave)"}


def model_of(data=DATA, formula="a + b + c", **keywords):
    return LatentClassLL.from_formula(formula, data, **{"groups": "id", "time": "wave"} | keywords)


@pytest.fixture(scope="module")
def results():
    return model_of().fit()


def moves(results):
    return results.transition_table()["estimate"].to_numpy()


@pytest.mark.parametrize(
    ("name", "formula", "k", "keywords", "llf"),
    [
        ("marijuana", "use", 3, {"freq_weights": "count"}, -658.5924),
        ("marijuana", "use", 3, {"freq_weights": "count"} | BY_STEP, -646.8938),
        ("nlsy97_drinking", "edrk + cdrk + wdrk + bdrk", 3, {}, -4917.5282),
        ("lsay", "enjoy + useful + logical + job + adult", 4, {}, -14458.2381),
        ("psid", "fertility + employment", 2, {}, -6903.6455),
        ("toenail", "severe", 2, {}, -553.5438),
        ("toenail", "severe + severe:wave:latent", 2, {"transitions": False}, -627.1759),
        ("earthquakes", "quakes", 3, {"item_types": "poisson"}, -328.5275),
    ],
)
def test_maxima_of_lmest_depmixs4_mplus_and_flexmix(name, formula, k, keywords, llf):
    with unwarned():
        fitted = model_of(shared(name), formula, k_classes=k, **keywords).fit()
    assert fitted.llf == pytest.approx(llf, abs=1e-3)


def test_the_transitions_of_marijuana_use_and_their_errors():
    fitted = model_of(shared("marijuana"), "use", k_classes=3, freq_weights="count").fit()
    table = fitted.transition_table()
    assert_printed(table["estimate"][:6], ".8417 .1408 .0175 .0802 .6698 .2500")
    assert_printed(table["std_err"][:6], ".0185 .0218 .0114 .0678 .0864 .0496")


def test_a_forbidden_move_is_a_limit_of_the_likelihood():
    data = DATA[DATA["id"] < 250]
    fitted = model_of(data).fit_constrained(fixed_transitions={(1, 0): 0})
    table, oracle = fitted.transition_table(), oracle_of(fitted.model, data.drop(columns="count"))
    assert table.loc[(1, 0, "all"), ["estimate", "note"]].tolist() == [0, "fixed"]
    params = fitted.params.clip(-40, 40).to_numpy()
    assert_allclose(oracle.loglikeobs(params).sum(), fitted.llf)
    assert_allclose(oracle.score(params), 0, atol=1e-4)
    with pytest.warns(SpecificationWarning, match="p-value is then too large"):
        model_of(data).fit().compare_lr_test(fitted)
    paths = fitted.predict(which="path").to_frame().join(data).sort_values("wave")
    assert paths.groupby("id")["latent"].is_monotonic_increasing.all()


def test_simulated_people_move_as_the_model_says(results):
    drawn = results.simulate(20_000, rng=0, classes=True)
    following = drawn.groupby("id")["latent"].shift(-1)
    found = pd.crosstab(drawn["latent"], following, normalize="index")
    assert_allclose(found.to_numpy().ravel(), moves(results), atol=0.01)


def test_the_bootstrap_draws_whole_people(results):
    of_classes = results.params.filter(like="lag(latent)").index.insert(0, "latent[1]")
    resampled = results.bootstrap(150)
    assert_allclose(resampled.bse[of_classes], results.bse[of_classes], rtol=0.25)
    found, expected = (each.transition_table()["std_err"] for each in (resampled, results))
    assert_allclose(found, expected, rtol=0.25)


def test_the_bic_finds_the_true_number_of_classes():
    table = model_of().compare_classes(3)
    assert table.best.model.k_classes == 2
    assert_allclose(table["bic"], -2 * table["llf"] + table["n_params"] * np.log(600))


def test_a_search_finds_a_true_echo():
    data, rng = DATA.sort_values("wave"), np.random.default_rng(0)
    earlier = data.groupby("id")["c"].shift()
    data["c"] = data["c"].mask(earlier.notna() & (rng.random(len(data)) < 0.4), earlier)
    assert model_of(data).fit().select_dependencies().model.dependencies == ["c:lag(c)"]


def test_a_third_step_recovers_an_outcome_of_each_wave():
    data = DATA.assign(z=2 * DATA["truth"] + np.random.default_rng(0).normal(size=len(DATA)))
    step = model_of(data).fit().three_step("z ~ latent", data)
    assert abs(abs(step.params.iloc[1]) - 2) < 3 * step.bse.iloc[1] < 0.4


def test_pooling_a_fit_with_itself_gives_its_odds_of_moving():
    fitted = model_of(transitions="lag(latent) * standardize(x)").fit()
    pooled = pool([fitted, fitted.reorder_classes([1, 0])])
    assert_allclose(pooled.params, fitted.params, atol=1e-8)
    found, expected = (each.odds_ratios(of="transitions") for each in (pooled, fitted))
    assert_allclose(found[["coef", "std_err"]], expected[["coef", "std_err"]], atol=1e-8)
    found, expected = (each.transition_table() for each in (pooled, fitted))
    assert_allclose(found[["estimate", "std_err"]], expected[["estimate", "std_err"]])
    assert_frame_equal(pooled.class_sizes_by_time, fitted.class_sizes_by_time)


def test_first_rows_with_their_own_intercept_leave_the_lag_of_least_squares():
    rng = np.random.default_rng(0)
    y = np.arange(5) + np.cumsum(rng.normal(size=(300, 5)), axis=1)
    data = pd.DataFrame(y).rename_axis(index="id", columns="wave").stack().reset_index(name="y")
    keywords = {"k_classes": 1, "transitions": False, "item_types": "continuous"}
    with pytest.warns(SpecificationWarning, match=r"with the term 'y:has_lag\(y\)'"):
        distorted = model_of(data, "y + y:lag(y)", **keywords).fit()
    assert list(distorted.epc_table().index) == ["y:has_lag(y)"]
    effects = model_of(data, "y + y:lag(y) + y:has_lag(y)", **keywords).fit().direct_effect_table()
    slope = np.polyfit(y[:, :-1].ravel(), y[:, 1:].ravel(), 1)[0]
    assert effects["estimate"].iloc[0] == pytest.approx(slope)


def test_a_later_wave_is_predicted_by_the_same_steps(results):
    longer = panel(30, 1, n_waves=5)
    expected = model_of(longer).predict(results.params)
    assert_frame_equal(results.predict(longer), expected)
    with pytest.raises(ValueError, match="none of the fitted waves"):
        model_of(**BY_STEP).fit().predict(longer)


def to_be_saved():
    data = panel(60, 5, absent=0)
    model = model_of(data, "a + b + c + a:lag(a) ~ g", transitions="lag(latent) + x")
    return model.fit(prior=1), data


def test_a_saved_panel_opens_whole():
    old = LatentClassResults.load(Path(__file__).parents[1] / "fixtures" / "format4_panel.pickle")
    new, data = to_be_saved()
    assert_frame_equal(old.predict(data), new.predict(data), atol=1e-5)
    assert_frame_equal(old.transition_table(), new.transition_table(), atol=1e-4)
    assert_frame_equal(old.epc_table(), new.epc_table(), atol=1e-3)


def test_the_transitions_outlive_the_data(results):
    file = io.BytesIO()
    model_of().fit().save(file, remove_data=True)
    loaded = LatentClassResults.load(io.BytesIO(file.getvalue()))
    assert_allclose(moves(loaded), moves(results))
    assert_frame_equal(loaded.predict(DATA), results.predict())
