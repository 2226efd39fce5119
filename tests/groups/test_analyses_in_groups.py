"""The rest of an analysis with classes of groups, against known truth and published fits."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from group_oracle import group_oracle_of, schools
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from panel_oracle import panel
from scipy.special import expit
from support import assert_printed, shared, unwarned

from statsmodels_lca import LatentClassLL, LatentClassResults, pool

DATA = schools(200, 10, 1).drop(columns="count").reset_index(drop=True)
TOBACCO = "ecigt + ecigar + eslt + eelcigt + ehookah"
ANGER = "want_curse + want_scold + want_shout + do_curse + do_scold + do_shout"
SCHOOLS = {"k_classes": 3, "groups": "school", "group_classes": 2}
PEOPLE = SCHOOLS | {"groups": "person"}
OVER_TIME = {"groups": "id", "time": "wave"}


def model_of(data=DATA, formula="a + b + c", **keywords):
    keywords = {"groups": "id", "group_classes": 2} | keywords
    return LatentClassLL.from_formula(formula, data, **keywords)


@pytest.fixture(scope="module")
def results():
    return model_of(formula="a + b + c ~ x", group_formula="w").fit()


def fit_shared(name, formula, keywords, **options):
    with unwarned():
        return LatentClassLL.from_formula(formula, shared(name), **keywords).fit(**options)


@pytest.mark.parametrize(
    ("name", "formula", "keywords", "llf", "n_params"),
    [
        ("nyts18", TOBACCO, SCHOOLS, -1955.4866, 20),
        ("nyts18", f"{TOBACCO} ~ group_class + female + middle", SCHOOLS, -1919.9368, 24),
        ("verbagg", ANGER, PEOPLE, -6292.7602, 41),
        ("verbagg", f"{ANGER} ~ group_class + self + male", PEOPLE, -6218.5081, 45),
        ("psid", "fertility + employment", OVER_TIME | {"group_classes": 2}, -6860.6887, 11),
        ("psid", "fertility + employment", OVER_TIME | {"stayers": True}, -6866.3920, 9),
    ],
)
def test_maxima_of_glca_and_lmest(name, formula, keywords, llf, n_params):
    fitted = fit_shared(name, formula, keywords)
    assert (fitted.llf, fitted.df_modelwc) == (pytest.approx(llf, abs=1e-3), n_params)


@pytest.mark.parametrize(
    ("by_group", "llf", "n_params"), [(False, -736.4889, 14), (True, -725.3410, 26)]
)
def test_known_groups_need_only_covariates(by_group, llf, n_params):
    items = ["defect", "hlth", "rape", "poor", "single", "nomore"]
    terms = items + [f"{item}:female:latent" for item in items] * by_group
    fitted = fit_shared("gss08", " + ".join(terms) + " ~ female", {})
    assert (fitted.llf, fitted.df_modelwc) == (pytest.approx(llf, abs=1e-3), n_params)


@pytest.mark.slow
def test_a_random_intercept_reaches_the_maximum_of_mplus():
    keywords = OVER_TIME | {"k_classes": 4, "random_effect": "item"}
    fitted = fit_shared("lsay", "enjoy + useful + logical + job + adult", keywords)
    assert -14442.018 < fitted.llf < -14441.9


def test_one_step_and_two_steps_of_multilevlca():
    formula, keywords = f"{ANGER} ~ group_class * male", PEOPLE | {"group_formula": "anger"}
    joint = fit_shared("verbagg", formula, keywords)
    slope = joint.odds_ratios(of="groups")[["coef", "std_err"]].abs()
    assert_printed([joint.llf, *slope.iloc[0]], "-6285.216 .0867 .0304")
    first = fit_shared("verbagg", ANGER, PEOPLE)
    assert_printed(fit_shared("verbagg", formula, keywords, measurement=first).llf, "-6285.565")


def test_the_classes_of_schools_and_a_dependence_within_them():
    fitted = fit_shared("nyts18", TOBACCO, SCHOOLS)
    sizes = fitted.group_class_table().xs("size", level="quantity")
    assert_printed([*sizes["estimate"], sizes["std_err"][0]], ".6207 .3793 .0777")
    assert_printed(fitted.epc_table(["eslt:ehookah"], kinds="OBS")["T_OBS"], "9.56")
    freed = fitted.free_dependency("eslt:ehookah")
    assert_printed([freed.params["eslt:ehookah"], freed.bse["eslt:ehookah"]], ".858 .374")


def test_one_class_of_groups_is_the_ordinary_model():
    plain, single = model_of(groups=None, group_classes=None).fit(), model_of(group_classes=1).fit()
    assert_allclose([single.params, single.bse], [plain.params, plain.bse], atol=1e-5)
    assert single.bic == pytest.approx(-2 * plain.llf + len(plain.params) * np.log(200))


def test_odds_ratios_at_both_levels_cover_the_truth(results):
    sign = np.sign(results.params["a:latent[1]"])
    of_rows, of_groups = results.odds_ratios().iloc[0], results.odds_ratios(of="groups").iloc[0]
    assert abs(sign * of_rows["coef"] - 0.6) < 3 * of_rows["std_err"] < 0.6
    assert abs(abs(of_groups["coef"]) - 1) < 3 * of_groups["std_err"] < 1.5


def test_the_bic_finds_both_numbers():
    table = model_of().compare_classes(3, group_classes=3)
    assert (table.best.model.k_classes, table.best.model.group_classes) == (2, 2)
    assert_allclose(table["bic"], -2 * table["llf"] + table["n_params"] * np.log(200))


@pytest.mark.slow
def test_the_bootstrap_test_rejects_one_class_of_groups_and_keeps_two():
    with unwarned():
        one, two, three = (model_of(group_classes=n).fit() for n in (1, 2, 3))
        assert two.bootstrap_lr_test(one, nrep=19).pvalue <= 0.05
        assert three.bootstrap_lr_test(two, nrep=19).pvalue > 0.05


def test_simulated_groups_have_the_fitted_shares(results):
    drawn = results.simulate(10_000, rng=0, classes=True)
    sizes = drawn.groupby("id")["group_class"].first().value_counts(normalize=True).sort_index()
    shares = pd.crosstab(drawn["group_class"], drawn["latent"], normalize="index")
    expected = results.group_class_table()["estimate"]
    assert_allclose(np.column_stack([sizes, shares]).ravel(), expected, atol=0.015)


def test_the_bootstrap_draws_whole_groups(results):
    found, expected = (each.group_class_table() for each in (results.bootstrap(100), results))
    assert_allclose(found["std_err"], expected["std_err"], rtol=0.3)


def test_pooling_matches_the_classes_of_groups(results):
    pooled = pool([results, results.reorder_classes({"group_class": [1, 0]})])
    assert_allclose(pooled.params, results.params, atol=1e-8)
    found, expected = (each.group_class_table() for each in (pooled, results))
    assert_allclose(found[["estimate", "std_err"]], expected[["estimate", "std_err"]])


def test_the_picture_shows_the_table(results):
    heights = [bar.get_height() for bar in results.plot_group_classes().axes[0].patches]
    shares = results.group_class_table()["estimate"].drop("size", level="quantity")
    assert_allclose(heights, shares.unstack().to_numpy().T.ravel())


def test_resemblance_is_found_in_the_item_that_has_it():
    rng = np.random.default_rng(0)
    habit = rng.normal(0, 0.6, 400)[DATA["id"]]
    data = DATA.assign(d=rng.binomial(1, expit(2 * DATA["truth"] - 1 + habit)))
    table = model_of(data, "a + b + c + d ~ x").fit().within_group_test()
    assert list(table.index[table["pvalue"] < 0.001]) == ["d"]
    assert table.loc["d", "sd"] == pytest.approx(0.6, abs=0.15)


@pytest.mark.parametrize("unit", [0.1, 100])
def test_a_continuous_items_resemblance_is_in_its_own_units(unit):
    rng = np.random.default_rng(0)
    values = rng.normal(3 * DATA["truth"] + rng.normal(0, 0.5, 400)[DATA["id"]], 2)
    model = model_of(
        DATA.assign(u=unit * values), "a + b + c + u ~ x", item_types={"u": "continuous"}
    )
    assert model.fit().within_group_test().loc["u", "sd"] == pytest.approx(0.5 * unit, rel=0.25)


def test_a_forbidden_move_holds_in_every_chain():
    data = panel(150, 2, n_waves=4, absent=0).drop(columns="count")
    with unwarned():
        fitted = model_of(data, time="wave").fit_constrained(fixed_transitions={(1, 0): 0})
    assert list(fitted.transition_table().xs((1, 0), level=("from", "to"))["estimate"]) == [0, 0]
    oracle = group_oracle_of(fitted.model, data)
    assert_allclose(oracle.loglikeobs(fitted.params.clip(-200, 200).to_numpy()).sum(), fitted.llf)


def test_chains_with_one_class_are_compared_and_summarized():
    data = panel(100, 2, n_waves=4, absent=0)
    model = model_of(data, "a + b + c + a:group_class + c:group_class", time="wave")
    with unwarned():
        single = model.compare_classes(1).fits[1]
    assert "c:group_class[1]" in str(single.summary())


def to_be_saved():
    data = schools(60, 5, 5)
    first = model_of(data).fit(prior=1)
    return model_of(data, "a + b + c ~ x", group_formula="w").fit(prior=1, measurement=first), data


def test_saved_classes_of_groups_open_whole():
    old = LatentClassResults.load(Path(__file__).parents[1] / "fixtures" / "format4_groups.pickle")
    new, data = to_be_saved()
    assert_frame_equal(old.predict(data), new.predict(data), atol=1e-5)
    assert_frame_equal(old.group_posteriors, new.group_posteriors, atol=1e-5)
    assert_frame_equal(old.group_class_table(), new.group_class_table(), atol=1e-4)
    assert_allclose(old.reorder_classes([1, 0]).bse, new.reorder_classes([1, 0]).bse, atol=1e-4)


def test_the_classes_of_groups_outlive_the_data(results):
    file = io.BytesIO()
    results.model.fit().save(file, remove_data=True)
    loaded = LatentClassResults.load(io.BytesIO(file.getvalue()))
    assert_allclose(loaded.group_class_table()["std_err"], results.group_class_table()["std_err"])
    assert_frame_equal(loaded.predict(DATA), results.predict())
