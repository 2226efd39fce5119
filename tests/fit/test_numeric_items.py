"""Continuous items and counts, against other programs and in each feature."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from support import assert_printed, mixed, mixed_model, shared, summary_text, unwarned

from statsmodels_lca import LatentClassLL, Population, pool

DATA = mixed(600, 0, 0.05)
FIT = mixed_model(DATA).fit(n_starts=2)
PAIRS = ["glucose:insulin", "glucose:sspg", "insulin:sspg"]
PISA = ["interest", "enjoyment", "instrumental", "efficacy"]
C = "continuous"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "k", "types", "variances", "terms", "printed"),
    [
        ("diabetes", 3, C, "equal", [], "-2464.3828 14"),
        ("diabetes", 3, C, "class", [], "-2364.1372 20"),
        ("diabetes", 3, C, "class", ["glucose:insulin:latent"], "-2315.9652 23"),
        ("diabetes", 3, C, "equal", PAIRS, "-2417.3414 17"),
        ("diabetes", 3, C, "class", [f"{pair}:latent" for pair in PAIRS], "-2303.4918 29"),
        ("pisa", 4, C, "equal", [], "-1889.426 23"),
        ("pisa", 4, C, "equal", [(a, b) for a in PISA for b in PISA if a < b], "-1840.854 29"),
        ("thyroid", 3, C, "class", [], "-2307.5288 32"),
        ("lg_counts", 2, "poisson", "equal", [], "-2212.0996 5"),
        ("nmes", 3, "poisson", "equal", [], "-41951.1107 20"),
        ("lg_mixed", 2, {"y": C, "o": "ordinal", "k": "poisson"}, "class", [], "-3772.8668 11"),
        ("lg_overdispersed", 2, {"y": C, "k": "negative_binomial"}, "class", [], "-4837.3972 9"),
    ],
)
def test_other_programs_maxima(name, k, types, variances, terms, printed):
    data = shared(name)
    options = {"known_class": data.pop("known")} if "known" in data else {}
    with unwarned():
        results = LatentClassLL(
            data, None, k, terms, item_types=types, variances=variances, **options
        ).fit()
    assert_printed([results.llf, len(results.params)], printed)


def test_one_class_is_the_usual_estimates():
    data = mixed(600, 1)
    results = mixed_model(data, " + u:v", k_classes=1).fit()
    table, n = results.profile_table(), len(data)
    assert_allclose(results.item_means[0], data[["u", "v", "k", "m"]].mean())
    assert_allclose(table.loc["item sd", "estimate"], data[["u", "v"]].std(ddof=0))
    assert_allclose(table.loc["item sd", "std_err"], data[["u", "v"]].std(ddof=0) / np.sqrt(2 * n))
    assert_allclose(
        table.loc["item mean", "std_err"][:2], data[["u", "v"]].std(ddof=0) / np.sqrt(n)
    )
    correlation = data["u"].corr(data["v"])
    assert results.dependence_table().loc["u:v", "partial_corr[0]"] == pytest.approx(correlation)
    counts = sm.NegativeBinomial(data["m"], np.ones(n)).fit(disp=0, gtol=1e-9)
    assert np.exp(results.params["log_dispersion(m)"]) == pytest.approx(
        counts.params["alpha"], 1e-4
    )
    assert results.bse["log_dispersion(m)"] == pytest.approx(1 / counts.tvalues["alpha"], 1e-3)


def test_with_one_class_the_tests_are_the_classical_ones():
    data = mixed(600, 1)
    results = mixed_model(data, k_classes=1).fit()
    table, r = results.epc_table(), data[["u", "v", "k", "a"]].corr()
    assert_allclose(table.loc[["u:v", "u:a"], "T_L"], len(data) * r.loc["u", ["v", "a"]] ** 2)
    assert table.loc["u:v", "partial_corr"] == pytest.approx(r.loc["u", "v"])
    assert table.loc["u:v", "epc_P"] == pytest.approx(results.free_dependency("u:v").params["u:v"])
    assert_allclose(
        results.bivariate_residuals().loc[["u:v", "u:a"], "correlation"], r.loc["u", ["v", "a"]]
    )
    # Cameron and Trivedi's test of overdispersion.
    mean, row = data["k"].mean(), results.epc_table("dispersion").iloc[0]
    excess = ((data["k"] - mean) ** 2 - data["k"]).sum()
    assert row["T_L"] == pytest.approx(excess**2 / (2 * len(data) * mean**2))
    assert row["epc_L"] == pytest.approx(excess / (len(data) * mean**2))


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1e5, -3e9)])
def test_units_and_origin_do_not_matter(unit, origin):
    moved = mixed_model(DATA.assign(u=DATA["u"] * unit + origin)).fit(n_starts=2)
    assert moved.llf == pytest.approx(FIT.llf - DATA["u"].count() * np.log(unit))
    assert_allclose(moved.predict(), FIT.predict(), atol=1e-7)
    ours, theirs = moved.epc_table(), FIT.epc_table()
    columns = ["T_L", "T_GS", "partial_corr"]
    assert_allclose(ours[columns], theirs[columns], rtol=1e-4)
    assert_allclose(ours["epc_L"][:5] * unit, theirs["epc_L"][:5], rtol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(moved)).predict(), FIT.predict(), atol=1e-7)


def test_classes_far_apart_are_no_boundary():
    data = DATA.assign(u=DATA["u"] + 1000 * DATA["truth"]).dropna()
    table = mixed_model(data).fit().profile_table().loc[("item mean", "u")]
    assert_allclose(table["std_err"], 1 / np.sqrt(data["truth"].value_counts()), rtol=0.1)


def test_every_pair_has_a_test_and_those_that_can_be_freed_an_epc():
    table = FIT.epc_table(refit=True)
    unfree = table["note"].str.contains("no EPC")
    assert set(table.index[unfree]) == {"u:k", "u:m", "v:k", "v:m", "k:m"}
    assert table[["p_L", "p_GS"]].notna().all(axis=None)
    assert table["epc_P"].isna().equals(unfree)
    assert_allclose(table["epc_P"][~unfree], table["estimate"][~unfree], rtol=0.2, atol=0.003)
    assert FIT.score_test(["u:k", "u:v"]).epc.isna().all()
    for term, row in table.iterrows():
        assert FIT.score_test(term, kind="GS").statistic == pytest.approx(row["T_GS"])


def test_epc_p_allows_for_the_variance_that_a_shift_explains():
    data = mixed(1500, 3)
    data = data.assign(u=data["u"] + 2 * data["a"], v=data["v"] - 6 * data["truth"])
    row = mixed_model(data).fit(n_starts=2).epc_table(["u:a"], refit=True).iloc[0]
    assert row["epc_L"] < 0.7 * row["estimate"]
    assert row["epc_P"] == pytest.approx(row["estimate"], rel=0.1)


def test_the_family_variances_leads_to_variances_by_class():
    table = FIT.epc_table("variances", refit=True)
    assert list(table.index) == ["I(u ** 2):latent", "I(v ** 2):latent", "log_dispersion(m):latent"]
    assert_allclose(table["T_L"], table["lr"], rtol=0.3, atol=0.1)
    by_class = mixed_model(DATA, variances="class").fit(n_starts=2)
    assert FIT.free_dependency(list(table.index)).llf == pytest.approx(by_class.llf)
    assert by_class.compare_lr_test(FIT)[2] == 3
    assert mixed_model(DATA, " + I(u**2):latent").dependencies == ["I(u ** 2):latent[1]"]


def test_the_search_finds_planted_pairs():
    data = mixed(1500, 2)
    data["v"] += 0.6 * data["u"]
    data["k"] += data["a"] * np.random.default_rng(0).poisson(0.8 * (1 + 2 * data["truth"]))
    found = mixed_model(data).fit(n_starts=2).select_dependencies()
    assert set(found.model.dependencies) == {"u:v", "k:a"}


def test_frequencies_and_surveys():
    counts = 1 + np.arange(len(DATA)) % 3
    weighted = mixed_model(DATA, freq_weights=counts).fit(n_starts=2)
    repeated = mixed_model(DATA.loc[DATA.index.repeat(counts)].reset_index()).fit(n_starts=2)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-5)
    design = mixed_model(DATA, sample_weights=counts).fit(
        n_starts=2, cov_kwds={"groups": DATA.index // 5}
    )
    assert_allclose(design.item_means, weighted.item_means, rtol=1e-6)
    assert design.epc_table()["p_GS"].notna().all()


@pytest.mark.slow
def test_class_comparison_and_bootstraps():
    table = mixed_model(DATA).compare_classes(3, n_starts=4)
    assert table.best.llf == pytest.approx(FIT.llf)
    assert FIT.bootstrap_lr_test(table.fits[1], 9, n_starts=2).pvalue == 0.1
    assert FIT.vlmr_test(table.fits[1]).pvalue < 0.001
    drawn = FIT.bootstrap(100)
    assert_allclose(drawn.profile_table()["std_err"], FIT.profile_table()["std_err"], rtol=0.25)
    assert_allclose(drawn.bse, FIT.bse, rtol=0.25)
    row = FIT.epc_table(["u:v"], bootstrap=39).iloc[0]
    assert row["p_boot_L"] == pytest.approx(row["p_L"], abs=0.25)


def test_simulation_and_prediction():
    drawn = FIT.simulate(20_000, rng=0, classes=True)
    by_class = drawn.groupby("latent")
    assert_allclose(by_class[["u", "v", "k", "m"]].mean().T, FIT.item_means, rtol=0.03)
    assert_allclose(
        by_class[["u", "v"]].std().T.stack(),
        FIT.profile_table().loc["item sd", "estimate"],
        rtol=0.03,
    )
    assert drawn["k"].dtype.kind == "i"
    assert_frame_equal(FIT.predict(DATA[::-1]), FIT.predict()[::-1])


def test_a_prediction_beyond_a_counts_range_warns():
    results = mixed_model(DATA, " + m:x ~ x").fit(n_starts=2)
    far = DATA[:2].assign(x=[0, 1e4 * np.sign(results.params["m:x"])])
    with pytest.warns(ValueWarning, match="NaN in 1 rows"):
        assert results.predict(far)[0].isna().tolist() == [False, True]


def test_the_third_step_checks_its_rows_by_the_numbers():
    first = LatentClassLL(DATA[["u", "v"]].to_numpy(), item_types=C).fit()
    step = FIT.three_step("latent ~ x", DATA.sample(frac=1, random_state=0))
    truth = smf.logit("truth ~ x", DATA).fit(disp=0)
    assert_allclose(step.params, truth.params, atol=0.1)
    assert first.three_step("latent ~ x", DATA[["x"]].reset_index(drop=True)).converged
    with pytest.raises(ValueError, match="'u'"):
        FIT.three_step("latent ~ x", DATA[["u", "x"]][::-1].set_axis(DATA.index))


def test_reports_and_files():
    mean, error = FIT.profile_table().loc[("item mean", "u", 0), ["estimate", "std_err"]]
    assert f"u, mean {mean:.4f} ({error:.4f})" in summary_text(FIT)
    assert np.isnan(FIT.deviance) and "make no table" in summary_text(FIT, full=True)
    assert list(FIT.item_probs.index.unique("item")) == ["a", "p"]
    assert "Standardized" in FIT.plot_profiles().axes[0].get_ylabel()
    for figure in (FIT.plot_epc(), FIT.plot_residuals()):
        assert figure.axes[0].images[0].get_array().count() == 6 * 5
    assert list(FIT.diagnostic_accuracy(1, {"p": 2}).loc["sensitivity"].index) == ["a", "p"]
    assert_allclose(FIT.reorder_classes([1, 0]).item_means, FIT.item_means[[1, 0]])
    assert_allclose(
        pool([FIT, FIT.reorder_classes([1, 0])]).profile_table()["std_err"],
        FIT.profile_table()["std_err"],
    )
    loaded, bare = pickle.loads(pickle.dumps(FIT)), copy.copy(FIT)
    assert_frame_equal(loaded.epc_table(), FIT.epc_table())
    bare.remove_data()
    assert str(pickle.loads(pickle.dumps(bare)).summary()) == str(FIT.summary())
    assert_frame_equal(bare.profile_table(), FIT.profile_table())


def test_a_dispersion_of_zero_is_a_boundary():
    data = DATA.assign(m=np.random.default_rng(0).binomial(8, 0.2 + 0.3 * DATA["truth"]))
    results = mixed_model(data).fit(n_starts=2)
    types = {"u": C, "v": C, "k": "poisson", "m": "poisson"}
    poisson = LatentClassLL.from_formula("u + v + k + m + a + p", data, item_types=types).fit()
    assert results.converged and results.llf == pytest.approx(poisson.llf, abs=0.01)
    assert list(results.bse.index[results.bse.isna()]) == ["log_dispersion(m)"]


def test_doubtful_columns_warn():
    with pytest.warns(ValueWarning, match="only 3 distinct values"):
        mixed_model(DATA.assign(u=DATA["p"].shift()))
    with pytest.warns(ValueWarning, match="missing-value code"):
        mixed_model(DATA.assign(u=DATA["u"].fillna(-999)))
    with pytest.warns(ValueWarning, match="'u', 'v', 'k' are collinear"):
        mixed_model(DATA.assign(v=2 * DATA["u"] + DATA["k"]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mixed_model(DATA.assign(k=DATA["k"] - 1)), "'k' has negative"),
        (lambda: mixed_model(DATA.assign(m=DATA["m"] / 2)), "'m' has fractional"),
        (lambda: mixed_model(DATA.assign(u=DATA["u"].fillna(np.inf))), "'u' has infinite"),
        (
            lambda: mixed_model(DATA.assign(u=DATA["u"].astype(object).fillna("n/a"))),
            "'u' has the text 'n/a'",
        ),
        (lambda: mixed_model(DATA.assign(u=1.5)), "'u' is constant"),
        (lambda: LatentClassLL(DATA[["u", "a"]]), "item_types={'u': 'continuous'}"),
        (lambda: mixed_model(DATA, variances="free"), "variances"),
        (lambda: mixed_model(DATA, random_effect="common"), "binary items"),
        (lambda: mixed_model(DATA, " + u:v:k"), "more than two"),
        (lambda: mixed_model(DATA).fit(prior=1), "negative binomial"),
        (lambda: FIT.free_dependency("u:k"), "'u:k' can be tested, but not fitted"),
        (lambda: FIT.free_dependency("dispersion(k)"), "negative_binomial"),
        (lambda: FIT.predict(DATA.assign(k=-1)), "'k' has negative"),
        (lambda: FIT.pattern_table(), "needs a table"),
        (lambda: FIT.mcar_test(), "needs a table"),
        (lambda: FIT.bootstrap_gof(), "no table"),
        (lambda: FIT.model.fit_constrained(fixed_probs={("u", 1, 0): 0}), "no probabilities"),
        (lambda: Population.from_params(["a"], {}, item_types=C), "categorical items only"),
    ],
)
def test_faults_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_search_judges_an_epc_as_the_table_shows_it():
    data = mixed(400, 2)
    data["v"] += 1.5 * (data["u"] - 3 - 2 * data["truth"])
    results = mixed_model(data).fit()
    row = results.epc_table(["u:v"]).loc["u:v"]
    path = results.select_dependencies(terms=["u:v"]).selection_path
    assert path["epc"].iloc[1] == pytest.approx(row["epc_P"])
    assert row["note"].count("rough") <= 1


def test_a_count_that_is_zero_in_a_small_class_is_on_the_boundary():
    rng = np.random.default_rng(0)
    group = np.arange(20_000) < 8
    counts = np.where(group, 0, rng.poisson(3, len(group)))
    data = pd.DataFrame({"k": counts, "a": rng.integers(0, 2, len(group)), "group": group})
    model = LatentClassLL.from_formula(
        "k + a", data, item_types={"k": "poisson"}, known_class="group"
    )
    row = model.fit().profile_table().loc[("item mean", "k", 1)]
    assert (row["estimate"], row["note"]) == (0, "on the boundary")


def test_classes_that_differ_only_in_a_correlation_are_matched():
    def fitted(seed, share):
        rng = np.random.default_rng(seed)
        sign = np.where(rng.random((800, 1)) < share, 1, -1)
        first = rng.normal(size=(800, 2))
        data = pd.DataFrame(np.hstack([first, sign * first + 0.4 * rng.normal(size=(800, 2))]))
        pairs = ["a:c:latent", "b:d:latent"]
        model = LatentClassLL(
            data.set_axis([*"abcd"], axis=1), None, 2, pairs, item_types="continuous"
        )
        with unwarned():
            return model.fit(n_starts=4)

    first, second = fitted(0, 0.56), fitted(1, 0.44)
    signs = [np.sign(each.params["a:c:latent[0]"]) for each in (first, second)]
    assert signs == [1, -1]
    assert second.reorder_classes(first).params["a:c:latent[0]"] > 0


def test_a_joint_wald_test_does_not_depend_on_units():
    data, hypothesis = mixed(400, 1), "u:v = 0, k:latent[1] = 0"
    scaled = data.assign(u=data["u"] * 1e6, v=data["v"] * 1e6)
    first, second = (mixed_model(d, " + u:v").fit().wald_test(hypothesis) for d in (data, scaled))
    assert second.df_denom == first.df_denom == 2
    assert second.statistic == pytest.approx(first.statistic, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_large_counts_converge(seed):
    data = mixed(400, seed)
    data["k"] = np.random.default_rng(seed).poisson(1e6 + 2e3 * data["truth"])
    results = mixed_model(data).fit(n_starts=2)
    assert results.converged
    assert np.ptp(results.item_means.loc["k"]) == pytest.approx(2e3, rel=0.15)


def test_overdispersion_marks_the_l_test_of_a_pair():
    rng = np.random.default_rng(0)
    plain = pd.DataFrame(rng.poisson(5, (2000, 2)), columns=["k", "m"])
    wide = pd.DataFrame(rng.negative_binomial(1, 1 / 6, (2000, 2)), columns=["k", "m"])
    for data, is_marked in [(plain, False), (wide, True)]:
        results = LatentClassLL(data, k_classes=1, item_types="poisson").fit()
        assert ("too liberal" in results.epc_table().loc["k:m", "note"]) == is_marked
        assert ("too liberal" in str(results.score_test("k:m"))) == is_marked
        assert not results.epc_table("dispersion")["note"].str.contains("liberal").any()


def test_a_value_that_no_class_can_hold_is_named_as_the_cause():
    rows = DATA.dropna().head(3).assign(u=[0, 1e200, 1])
    with pytest.warns(ValueWarning, match=r"NaN in 1 rows: a value is too large for any class\.$"):
        predicted = FIT.predict(rows)
    assert predicted.isna().all(axis=1).tolist() == [False, True, False]


def test_a_partial_correlation_that_varies_is_averaged():
    rng = np.random.default_rng(0)
    is_on = rng.random(4000) < 0.8
    joined = rng.multivariate_normal([0, 0], np.linalg.inv([[1, -0.7], [-0.7, 1]]), 4000)
    first, second = np.where(is_on, joined.T, rng.normal(size=(2, 4000)))
    data = pd.DataFrame({"a": first, "b": second, "u": is_on})
    rows = [
        LatentClassLL.from_formula("a * b * u", each, k_classes=1, item_types={"a": C, "b": C})
        .fit()
        .dependence_table()
        .loc["a:b"]
        for each in (data, data.assign(u=~is_on))
    ]
    assert rows[0]["partial_corr[0]"] == pytest.approx(rows[1]["partial_corr[0]"])
    assert rows[0]["partial_corr[0]"] == pytest.approx(0.8 * 0.7, abs=0.03)
    assert "average" in rows[0]["note"]


def test_a_counts_mean_has_the_interval_of_a_poisson_regression():
    data = pd.DataFrame({"k": np.arange(300) < 1, "m": np.arange(300) % 4}).astype(int)
    table = LatentClassLL(data, k_classes=1, item_types="poisson").fit().profile_table()
    for item in data:
        wanted = np.exp(smf.poisson(f"{item} ~ 1", data).fit(disp=0).conf_int().iloc[0])
        assert_allclose(
            table.loc[("item mean", item, 0), ["lower", "upper"]].tolist(), wanted, 1e-4
        )


@pytest.mark.parametrize("term", ["I(u ** 2):latent[2]", "log_dispersion(m):latent[1]"])
def test_a_spread_in_one_class_does_not_depend_on_the_coding(term):
    data = DATA.assign(u=DATA["u"] + 9 * (np.arange(len(DATA)) % 4 == 0))
    with unwarned():
        dummy, effect = (
            mixed_model(data, k_classes=3, coding=coding)
            .fit(n_starts=4)
            .score_test(term, kind="GS")
            for coding in ("dummy", "effect")
        )
    assert dummy.statistic == pytest.approx(effect.statistic, rel=1e-4)
