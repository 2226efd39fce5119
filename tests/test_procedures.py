"""Simulation, power, class comparison, EPC-interest, the search, bootstraps and accuracy."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning
from support import FIVE, ITEMS, assert_printed, dentistry, expanded, oracle_for, survey, unwarned

from statsmodels_lca import LatentClassLL, Population, datasets

RATES = {
    "y1": [0.1, 0.7],
    "y2": [0.2, 0.8],
    "y3": [0.15, 0.9],
    "y4": [0.3, 0.75],
    "y5": [0.05, 0.6],
}


def fit_table(table, extra="", **options):
    return LatentClassLL.from_formula(FIVE + extra, table, freq_weights="count", **options).fit()


def test_a_population_has_the_stated_margins_and_dependence():
    population = Population([0.7, 0.3], RATES, {"y1:y3": 1.2, "y3:y4:latent[1]": -0.5})
    results = fit_table(population.table(5000)).free_dependency("y1:y3", "y3:y4:latent[1]")
    assert_allclose(results.item_probs.xs(1, level="level"), list(RATES.values()), atol=1e-7)
    assert_allclose(results.params[-2:], [1.2, -0.5], atol=1e-6)
    assert_allclose(results.params, population.params, atol=1e-6)
    assert_frame_equal(
        Population(results.class_sizes, results.item_probs).item_probs, results.item_probs
    )
    for arguments in (
        ([0.5, 0.4], RATES),
        ([0.7, 0.3], {"a": [0.2, 1.2]}),
        ([0.7, 0.3], RATES, {"y1:y2": [1, 2]}),
    ):
        with pytest.raises(ValueError, match=r"class_sizes|'a'|y1:y2"):
            Population(*arguments)


def test_simulated_data_recover_the_parameters():
    data = survey({"a": 2, "b": 3, "c": 2, "d": 2, "e": 2}, 900, 4, missing=0.1)
    formula = "a + b + c + d + e + a:b + c:x ~ x + C(g)"
    results = LatentClassLL.from_formula(formula, data, freq_weights="count").fit()
    drawn = results.simulate(60_000, rng=0)
    again = LatentClassLL.from_formula(formula, drawn).fit()
    gap = again.params - results.params
    assert stats.chi2.sf(gap @ np.linalg.solve(again.cov_params(), gap), len(gap)) > 0.001
    assert_frame_equal(drawn, results.model.simulate(results.params, 60_000, 0))
    assert results.simulate(rng=1)["x"].tolist() == data["x"].repeat(data["count"]).tolist()


def test_power_against_simulation():
    null = fit_table(Population([0.7, 0.3], RATES).table(3000))
    power = null.score_test_power("y2:y4", 0.25)
    population = Population([0.7, 0.3], RATES, {"y2:y4": 0.25})
    table, rng, rejected = population.table(), np.random.default_rng(0), []
    for counts in rng.multinomial(3000, table["count"], 400):
        results = LatentClassLL(table[ITEMS], freq_weights=counts).fit(
            population.params[:-1], n_starts=1
        )
        rejected.append(results.score_test("y2:y4").pvalue < 0.05)
    assert 0.3 < power < 0.8
    assert abs(np.mean(rejected) - power) < 3 * np.sqrt(power * (1 - power) / 400)
    assert null.score_test_power("y2:y4", 0) == pytest.approx(0.05)
    assert null.score_test_power("y2:y4", 0.25, [3000, 9000]).iloc[0] == pytest.approx(power)


def test_noncentrality_is_the_population_statistic_for_a_small_effect():
    results = fit_table(Population([0.7, 0.3], RATES, {"y1:y2:latent": [0.01, -0.02]}).table(1e6))
    statistic = results.score_test("y1:y2:latent").statistic
    expected = stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, statistic)
    assert results.score_test_power("y1:y2:latent", [0.01, -0.02]) == pytest.approx(
        expected, rel=0.02
    )


def test_compare_classes(m0):
    table = m0.model.compare_classes(range(1, 7))
    assert isinstance(table, pd.DataFrame)
    assert table["n_params"].tolist() == [5, 11, 17, 23, 29, 35]
    assert not table.loc[6, "identified"]
    assert "not identified" in table.loc[6, "note"]
    assert table.best is table.fits[3]
    assert table["recommended"].sum() == 1
    n, fit = 3869, -2 * m0.llf
    expected = [
        fit + 22,
        fit + 11 * np.log(n),
        fit + 11 * np.log((n + 2) / 24),
        fit + 11 * (np.log(n) + 1),
    ]
    assert_allclose(table.loc[2, ["aic", "bic", "sabic", "caic"]].astype(float), expected)
    unsound = m0.model.compare_classes([2, 3], maxiter=1)
    assert not unsound["recommended"].any()
    with pytest.raises(ValueError, match="No fit is recommended"):
        _ = unsound.best
    by_class = dentistry(" + y1:y3:latent").compare_classes(3)
    assert by_class["n_params"].tolist() == [6, 13, 20]


def test_bootstrap_likelihood_ratio(m0):
    three = dentistry(k_classes=3).fit()
    statistic, pvalue = three.bootstrap_lr_test(m0, 39)
    assert (statistic, pvalue) == (pytest.approx(2 * (three.llf - m0.llf)), 1 / 40)
    # For a regular hypothesis the replicates must be chi-square.
    test = m0.free_dependency("y2:y4", "y2:y5").bootstrap_lr_test(m0, 300, n_starts=1)
    assert test.n_failed == 0
    assert stats.kstest(test.replicates, "chi2", (2,)).pvalue > 0.01


@pytest.mark.parametrize("term", ["y1:y3", "y2:y4:latent[1]", "y1:y2:y5"])
@pytest.mark.parametrize("kind", ["L", "GS"])
def test_epc_interest_converges_on_refits(term, kind):
    errors = []
    for psi in (0.4, 0.04):
        results = fit_table(Population([0.7, 0.3], RATES, {term: psi}).table(1000))
        freed, foreseen = (
            results.free_dependency(term),
            results.epc_interest([term], kind=kind).iloc[0],
        )
        actual = np.concatenate(
            [
                freed.class_sizes - results.class_sizes,
                np.ravel(freed.item_probs - results.item_probs),
                [freed.params["latent[1]"] - results.params["latent[1]"]],
            ]
        )
        errors.append(np.abs(foreseen - actual).max() / np.abs(actual).max())
    assert errors[1] < min(0.03, errors[0] / 5)


def test_epc_interest_with_covariates_and_a_fixed_term():
    data = survey(dict.fromkeys("abcde", 2), 3000, 1, missing=0.1)
    free = LatentClassLL.from_formula(
        "a + b + c + d + e + a:x + b:c ~ x", data, freq_weights="count"
    ).fit()
    near = free.fix_dependency("a:x", value=free.params["a:x"] - 0.002)
    foreseen = near.epc_interest(["a:x"], kind="OBS").iloc[0]
    assert_allclose(foreseen["membership"], (free.params - near.params)[:2], rtol=0.02)
    assert_allclose(foreseen["item_prob"], np.ravel(free.item_probs - near.item_probs), atol=1e-6)
    assert free.epc_interest("direct").notna().all().all()


def test_epc_table_with_refits(m0):
    table = m0.epc_table(refit=True)
    assert_printed(table.loc["y1:y3", ["estimate", "lr"]].astype(float), "1.0644 36.415")
    assert table.loc["y3:y4", "lr"] == pytest.approx(
        m0.free_dependency("y3:y4").compare_lr_test(m0)[0]
    )


def test_the_search_finds_the_best_of_all_sets(m0):
    chosen = m0.select_dependencies()
    assert sorted(chosen.model.dependencies) == ["y1:y3", "y2:y3", "y2:y5", "y3:y5"]
    assert_printed([chosen.deviance, chosen.bic_deviance], "35.9739 -96.198")
    path = chosen.selection_path
    assert path["bic"].is_monotonic_decreasing
    assert (path["bic"].iloc[0], path["bic"].iloc[-1]) == (m0.bic, chosen.bic)
    assert m0.selection_path is None


def test_the_search_steps_back_and_respects_its_options(m0):
    path = (
        fit_table(Population([0.7, 0.3], RATES).table(999), " + y2:y4 + y4:y5")
        .select_dependencies()
        .selection_path
    )
    assert set(path.loc[path["action"] == "fix", "term"]) >= {"y2:y4", "y4:y5"}
    assert (m0.select_dependencies(min_epc=1).selection_path["epc"].dropna().abs() >= 1).all()
    assert m0.select_dependencies(terms=["y2:y5", "y2:y4"]).model.dependencies == ["y2:y5"]
    by_tests = m0.select_dependencies("pvalue", alpha=0.001)
    assert (by_tests.pvalues[by_tests.model.dependencies] < 0.001).all()
    with pytest.warns(UserWarning, match="max_steps"):
        assert len(m0.select_dependencies(max_steps=1).model.dependencies) == 1


def test_the_search_on_the_census():
    data = datasets.load_census()
    chosen = LatentClassLL(data.iloc[:, :4], freq_weights=data["count"]).fit().select_dependencies()
    assert chosen.bic_deviance <= 3.0905 - 4 * np.log(9485)


@pytest.fixture(scope="module")
def regular():
    return LatentClassLL(Population([0.6, 0.4], RATES).simulate(5000, rng=3)).fit()


def test_bootstrap_gof_agrees_with_chi_square_in_a_large_sample(regular):
    table = regular.bootstrap_gof(2000)
    assert_allclose(table["pvalue"], stats.chi2.sf(table["statistic"], 20), atol=0.04)
    assert table["n_failed"].tolist() == [0, 0]


def test_bootstrap_gof_without_the_table():
    data = Population([0.6, 0.4], {f"y{j}": [0.3, 0.7] for j in range(14)}).simulate(300, rng=0)
    results = LatentClassLL(data).fit()
    assert np.isnan(results.deviance_pvalue)
    assert 0.02 < results.bootstrap_gof(49).loc["deviance", "pvalue"] < 0.98


def test_bootstrap_of_score_tests(regular):
    table = regular.epc_table(bootstrap=400)
    assert_allclose(table["p_boot_L"], table["p_L"], atol=0.09)
    assert (table["p_max_L"] >= table["p_boot_L"]).all()
    assert table["p_max_L"].min() == pytest.approx(1 - (1 - table["p_L"].min()) ** 10, abs=0.12)
    # The chi-square would overstate a BVR's p-value.
    assert (table["p_boot_bvr"] < stats.chi2.sf(table["bvr"], 1) + 0.02).all()
    assert table.attrs["bootstrap_failed"] == 0


def test_bootstrap_errors_agree_with_the_sandwich(regular):
    found = regular.bootstrap(1000)
    assert_allclose(found.bse, regular.bsejhj, rtol=0.1)
    assert_allclose(found.conf_int(), regular.conf_int(), atol=0.08)
    assert_allclose(found.profile_table()["std_err"], regular.profile_table()["std_err"], rtol=0.1)
    assert "1000 replicates" in str(found)


def test_bootstrap_aligns_classes_of_equal_size():
    results = fit_table(Population([0.5, 0.5], RATES).table(2000).round())
    assert_allclose(results.bootstrap(300, n_starts=3).bse, results.bse, rtol=0.2)


def test_bootstrap_treats_a_table_as_its_rows(m0):
    rows = LatentClassLL(expanded(datasets.load_dentistry())).fit()
    assert_allclose(rows.bootstrap(50).replicates, m0.bootstrap(50).replicates, atol=1e-6)
    with pytest.raises(ValueError, match="whole numbers"):
        fit_table(Population([0.6, 0.4], RATES).table(100)).bootstrap()


def test_failed_replicates_are_counted():
    data = Population([0.6, 0.4], RATES).simulate(300, rng=0)
    data["rare"] = np.arange(300) < 2
    with unwarned():
        results = LatentClassLL.from_formula(f"{FIVE} ~ rare", data).fit(prior=1)
    with pytest.warns(UserWarning, match="of 60 bootstrap replicates failed"):
        found = results.bootstrap(60)
    assert len(found.replicates) == 60 - found.n_failed < 58


def parallel_work(results, n_jobs):
    return [
        results.model.fit(n_starts=45, n_jobs=n_jobs).starts,
        results.bootstrap(300, n_jobs=n_jobs).replicates,
        results.bootstrap_gof(600, n_jobs=n_jobs),
        results.epc_table(["y1:y3", "y2:y5"], refit=True, bootstrap=60, n_jobs=n_jobs),
        pd.DataFrame(results.model.compare_classes(3, n_jobs=n_jobs)),
        results.select_dependencies(terms=["y1:y3", "y2:y5"], n_jobs=n_jobs).selection_path,
    ]


def test_workers_give_the_serial_results(m0):
    for serial, parallel in zip(parallel_work(m0, 1), parallel_work(m0, 2), strict=True):
        assert_frame_equal(serial, parallel, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_gives_the_serial_results(m0):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            found = parallel_work(m0, -1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 5
    for serial, parallel in zip(parallel_work(m0, 1), found, strict=True):
        assert_frame_equal(serial, parallel, rtol=1e-9)


def test_progress_shows_on_a_terminal_alone(m0, monkeypatch):
    shown = []
    monkeypatch.setattr(
        "tqdm.auto.tqdm", lambda tasks, **options: shown.append(options["desc"]) or tasks
    )
    m0.bootstrap_gof(600)
    assert shown == []
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    m0.bootstrap_gof(600)
    assert shown == ["bootstrap"]


def test_diagnostic_accuracy(m2):
    table = m2.diagnostic_accuracy()
    assert_printed(table.loc["sensitivity", "estimate"], "0.37 0.61 0.47 0.57 0.82")
    assert_printed(table.loc["specificity", "estimate"], "0.99 0.88 0.96 1.00 0.68")
    assert set(table["positive_class"]) == {1} == set(table.loc["ppv", "positive_level"])
    oracle, params = oracle_for(m2, datasets.load_dentistry())

    def predictive(own):
        profile = oracle.profile(own)
        joint = profile[2:].reshape(5, 2, 2) * profile[:2]
        return np.concatenate(
            [joint[:, 1, 1] / joint[:, 1].sum(1), joint[:, 0, 0] / joint[:, 0].sum(1)]
        )

    slope = oracle.derivative(predictive, params)
    assert_allclose(table.loc[["ppv", "npv"], "estimate"], predictive(params))
    assert_allclose(
        table.loc[["ppv", "npv"], "std_err"], np.sqrt(np.diag(slope @ m2.cov_params() @ slope.T))
    )
    mirrored = m2.diagnostic_accuracy(positive_level=0)
    assert_allclose(mirrored.loc["sensitivity", "estimate"], table.loc["specificity", "estimate"])
    with pytest.warns(SpecificationWarning, match="positive_class"):
        m2.diagnostic_accuracy(positive_class=0)
    with pytest.raises(ValueError, match="positive_class"):
        dentistry(k_classes=3).fit().diagnostic_accuracy()


def test_two_tests_in_two_populations():
    rates = {
        "skin": {"+": [0.02, 0.9], "-": [0.98, 0.1]},
        "blood": {"+": [0.05, 0.8], "-": [0.95, 0.2]},
    }
    tables = [
        Population([1 - p, p], rates).table(1000).assign(site=site)
        for site, p in (("a", 0.05), ("b", 0.6))
    ]
    model = LatentClassLL.from_formula(
        "skin + blood ~ site", pd.concat(tables), freq_weights="count"
    )
    assert model.identification().identified
    results = model.fit()
    table = results.diagnostic_accuracy()
    assert_allclose(table["estimate"][:7], [0.325, 0.05, 0.6, 0.9, 0.8, 0.98, 0.95], atol=1e-7)
    assert table.index[2] == ("prevalence", "site=b")
    assert table["std_err"].notna().all()
    assert results.deviance_df == 0


def test_classification_table(regular):
    drawn = regular.simulate(200_000, rng=0, classes=True)
    actual = pd.crosstab(
        drawn["latent"], regular.predict(drawn, "class").to_numpy(), normalize="index"
    )
    assert_allclose(regular.classification_table(normalize=True), actual, atol=0.008)
    counts = regular.classification_table()
    assert_allclose(counts.sum(axis=0), regular.predict(which="class").value_counts().sort_index())
    assert_allclose(counts.sum(axis=1), 5000 * regular.class_sizes)
