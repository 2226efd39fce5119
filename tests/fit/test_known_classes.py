"""Rows whose class is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning
from support import (
    FIVE,
    ITEMS,
    RATES,
    ROWS,
    assert_printed,
    fit_rows,
    shared,
    summary_text,
    unwarned,
)

from statsmodels_lca import LatentClassLL, Population

RNG = np.random.default_rng(0)
DATA = Population([0.7, 0.3], RATES).simulate(1500, rng=1, classes=True)
DATA = DATA.rename(columns={"latent": "truth"})
DATA["x"] = DATA["truth"] + RNG.normal(size=len(DATA))
STATUS = DATA["truth"].map({0: "well", 1: "ill"})
DATA["random"] = STATUS.where(RNG.random(len(DATA)) < 0.25)
DATA["selected"] = STATUS.where(RNG.random(len(DATA)) < 0.05 + 0.6 * DATA["y1"])


def model(known="random", extra="", data=DATA, **options):
    return LatentClassLL.from_formula(FIVE + extra, data, known_class=known, **options)


FIT = model().fit()


def test_polcas_votes():
    data = shared("votes")
    results = LatentClassLL(data.filter(like="V"), known_class=data["known"]).fit()
    assert_printed([results.llf], "-3148.0920")
    assert len(results.params) == 33


def test_with_every_class_known_it_is_counting_and_a_logit():
    results = model("truth", " ~ x").fit()
    logit = smf.logit("truth ~ x", DATA).fit(disp=0)
    assert_allclose(results.params[:2], logit.params, rtol=1e-6)
    assert_allclose(results.bse[:2], logit.bse, rtol=1e-6)
    assert_allclose(results.item_probs.xs(1, level="level"), DATA.groupby("truth")[ITEMS].mean().T)
    # The score test is Cochran's for stratified two-way tables.
    groups = DATA.groupby("truth")
    gap = groups.apply(lambda own: own["y1"].cov(own["y2"]) * (len(own) - 1)).sum()
    variance = (groups.size() * groups["y1"].var(ddof=0) * groups["y2"].var(ddof=0)).sum()
    assert results.score_test("y1:y2").statistic == pytest.approx(gap**2 / variance)


@pytest.mark.parametrize("known", ["random", "selected"])
def test_it_equals_a_perfect_item_that_is_mostly_missing(known):
    results = model(known).fit()
    as_item = LatentClassLL.from_formula(f"{FIVE} + {known}", DATA).fit_constrained(
        fixed_probs={(known, "ill", 0): 1, (known, "ill", 1): 0}
    )
    assert results.llf == pytest.approx(as_item.llf)
    assert_allclose(results.predict(), as_item.predict(), atol=1e-6)
    assert_allclose(results.bse, as_item.bse[results.bse.index], rtol=1e-4)
    assert results.deviance == pytest.approx(as_item.deviance, abs=0.01)
    assert results.deviance_df == as_item.deviance_df
    assert_allclose(
        results.pattern_table()["expected"], as_item.pattern_table()["expected"], rtol=1e-5
    )
    ours, theirs = (each.epc_table(["y1:y2"], kinds=("GS", "OBS")) for each in (results, as_item))
    assert_allclose(ours[["T_GS", "T_OBS"]], theirs[["T_GS", "T_OBS"]], rtol=1e-4)


def test_verification_if_either_test_is_positive_costs_degrees_of_freedom():
    cells = {"a": [0, 0, 0, 1, 1, 1, 1], "b": [0, 1, 1, 0, 0, 1, 1], "k": [None, *[0, 1] * 3]}
    table = pd.DataFrame(cells).assign(n=[3000, 300, 100, 150, 150, 29, 600])

    def of(formula):
        return LatentClassLL.from_formula(formula, table, known_class="k", freq_weights="n")

    assert of("a + b").fit().deviance_df == 7 - 1 - 5
    assert of("a + b + a:b").identification()
    assert not of("a + b + a:b:latent").identification()


def test_the_levels_label_the_classes():
    assert FIT.class_sizes[0] < 0.4  # "ill" sorts first
    assert "latent[0] = ill" in summary_text(FIT)
    accuracy = FIT.diagnostic_accuracy()
    assert set(accuracy["positive_class"]) == {"ill"}
    assert_frame_equal(FIT.diagnostic_accuracy("ill"), accuracy)
    assert_allclose(FIT.diagnostic_accuracy(0)["estimate"], accuracy["estimate"])
    coded = model(DATA["random"].map({"well": 1, "ill": 2})).fit()
    assert_allclose(coded.diagnostic_accuracy(2)["estimate"], accuracy["estimate"], atol=1e-6)
    assert FIT.bootstrap(30).profile_table().loc[("class size", "", 0), "upper"] < 0.4


def test_reordering_takes_the_labels_along():
    turned = FIT.reorder_classes([1, 0])
    assert turned.llf == pytest.approx(FIT.llf)
    assert "latent[0] = well" in summary_text(turned)
    assert_allclose(turned.predict(DATA), FIT.predict()[[1, 0]])
    assert list(turned.model.known_class) == list(FIT.model.known_class)
    larger = turned.free_dependency("y1:y2")
    assert larger.compare_lr_test(FIT)[0] == pytest.approx(2 * (larger.llf - FIT.llf))


def test_predict_uses_the_column_if_it_is_there():
    is_known = DATA["random"].notna()
    assert_frame_equal(FIT.predict(DATA), FIT.predict())
    assert_allclose(FIT.predict()[0][is_known], DATA["random"][is_known] == "ill")
    plain = LatentClassLL.from_formula(FIVE, DATA).predict(FIT.params)
    assert_frame_equal(FIT.predict(DATA[ITEMS]), plain)
    held_out = model(DATA["truth"].where(DATA.index % 10 == 0)).fit()
    assert_frame_equal(held_out.predict(DATA), held_out.predict(DATA[ITEMS]))


@pytest.mark.parametrize("seed", range(4))
def test_a_few_known_rows_decide_the_order(seed):
    rates = {f"y{j}": np.roll([0.9, 0.1, 0.1, 0.9 * (j > 4) + 0.05], j) for j in range(1, 13)}
    data = Population([0.1, 0.2, 0.3, 0.4], rates).simulate(3000, rng=2, classes=True)
    known = data.pop("latent").where(np.arange(3000) < 25)
    results = LatentClassLL(data, k_classes=4, known_class=known).fit(n_starts=4, rng=seed)
    assert_allclose(results.class_sizes, [0.1, 0.2, 0.3, 0.4], atol=0.03)


def test_one_class_is_ever_verified():
    positives = DATA["truth"].where((DATA["truth"] == 1) & (DATA.index < 60))
    results = model(positives).fit()
    assert results.class_sizes[0] == pytest.approx(0.3, abs=0.04)
    assert "No row is known to be in class 1" in summary_text(results)
    assert np.isnan(results.deviance_pvalue)
    assert results.diagnostic_accuracy().iloc[0, 0] == pytest.approx(results.class_sizes[0])
    declared = model(pd.Categorical(positives, [0, 1])).fit()
    assert_allclose(declared.class_sizes, results.class_sizes[::-1], atol=1e-6)
    assert declared.epc_table()["p_L"].notna().all()


def test_a_known_row_needs_no_answers():
    blank = DATA.assign(**{y: DATA[y].mask(DATA.index < 200) for y in ITEMS})
    results = model(data=blank).fit()
    assert results.nobs == 1300 + DATA["random"][:200].count()
    assert_frame_equal(results.predict(blank), results.predict())


def test_more_classes_than_levels():
    with unwarned():
        table = model().compare_classes(4, tests="vlmr")
    assert list(table.index) == [2, 3, 4]
    assert (table["llf"].diff().dropna() > -1e-4).all()
    assert table.best.llf == pytest.approx(FIT.llf)


def test_simulated_information_is_near_the_exact():
    results = model("selected", data=DATA.assign(y2=DATA["y2"].mask(DATA.index % 7 == 0))).fit()
    exact, drawn = (results.epc_table(n_draws=n) for n in (0, 200_000))
    assert drawn.attrs["simulation_error"] < 0.02
    assert_allclose(drawn["T_L"], exact["T_L"], rtol=3 * drawn.attrs["simulation_error"])


def test_simulation_and_the_parametric_bootstrap():
    drawn = FIT.simulate(rng=0, classes=True)
    assert drawn["random"].notna().equals(DATA["random"].notna())
    assert (drawn["random"].cat.codes == drawn["latent"])[drawn["random"].notna()].all()
    assert FIT.bootstrap_gof(199).loc["deviance", "pvalue"] == pytest.approx(
        FIT.deviance_pvalue, abs=0.2
    )
    with pytest.warns(SpecificationWarning, match="not a random sample"):
        model("selected").fit().bootstrap_gof(9)


def test_a_third_step_warns_if_its_covariate_decides_who_is_verified():
    assert model("selected").fit().three_step("latent ~ x", DATA).converged
    first = model(STATUS.where(DATA["x"] > 0.5)).fit()
    for formula in ("latent ~ x", "x ~ latent"):
        with pytest.warns(SpecificationWarning, match="depends on this step's variables"):
            first.three_step(formula, DATA)


def test_epc_p_is_marked_rough_under_selective_verification():
    table = Population([0.7, 0.3], RATES, {"y1:y2": 1.0}).simulate(3000, rng=0, classes=True)
    known = table["latent"].where(table["y1"] != table["y2"])
    assert "epc_P is rough" in model(known, data=table).fit().epc_table().loc["y1:y2", "note"]


def test_a_file_keeps_the_known_classes():
    loaded = pickle.loads(pickle.dumps(FIT))
    assert str(loaded.summary()) == str(FIT.summary())
    assert_frame_equal(loaded.epc_table(), FIT.epc_table())
    assert_frame_equal(loaded.predict(DATA), FIT.predict())


@pytest.mark.parametrize("code", [-1, 99, "unknown"])
def test_a_code_for_unknown_warns(code):
    known = DATA["truth"].astype(object).where(DATA.index < 300, code)
    with pytest.warns(ValueWarning, match="code for unknown"):
        model(known, k_classes=3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: model(DATA["random"].fillna("maybe")),
            "known_class has 3 levels.*'maybe'.*2 classes",
        ),
        (lambda: model().compare_classes([1, 2]), "2 levels"),
        (lambda: model("rendom"), "rendom"),
        (lambda: model("y1"), "also an item"),
        (lambda: model("x"), "Levels of known_class"),
        (lambda: model(np.full(len(DATA), np.nan)), "missing in every row"),
        (lambda: FIT.predict(DATA.assign(random="dead")), "'dead'"),
        (lambda: FIT.diagnostic_accuracy("sick"), "'ill', 'well'"),
        (lambda: model(None, " + y1:y2").fit().compare_lr_test(FIT), "known_class"),
        (lambda: model().fit_constrained(fixed_probs={("y1", 0, 0): 0}), "impossible"),
        (
            lambda: model(k_classes={"s": 2, "t": 2}, indicators={"s": ITEMS, "t": ITEMS}),
            "one latent variable",
        ),
    ],
)
def test_faults_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_fits_with_and_without_known_classes_are_not_compared():
    data = ROWS.assign(gold=np.where(np.arange(len(ROWS)) < 100, ROWS["y1"] | ROWS["y2"], np.nan))
    with unwarned():
        larger, smaller = fit_rows(data, f"{FIVE} + y1:y3", known_class="gold"), fit_rows(data)
    with pytest.raises(ValueError, match="only one of these has known_class"):
        larger.compare_lr_test(smaller)
