"""Expected information, and what rests on it, where missing answers depend on other answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning
from support import FIVE, ITEMS, RATES, fit_table, oracle_for

from statsmodels_lca import LatentClassLL, Population


def gated(table):
    """y2 and y3 are asked only after a yes to y1."""
    table = table.astype(float)
    table.loc[table["y1"] == 0, ["y2", "y3"]] = np.nan
    return table


def population(dependencies=None):
    return Population([0.7, 0.3], RATES, dependencies)


@pytest.fixture(scope="module")
def skipping():
    return LatentClassLL(gated(population().simulate(3000, 0))).fit()


def test_in_a_population_expected_information_is_the_observed():
    results = fit_table(gated(population().table(1000)))
    model = results.model
    assert_allclose(model.information(results.params), -model.hessian(results.params), atol=1e-6)
    assert_allclose(model.fit(cov_type="eim").bse, results.bse, rtol=1e-6)


def test_information_in_a_sample_is_the_oracles():
    data = gated(population().simulate(400, 1))
    results = LatentClassLL(data).fit()
    oracle, params = oracle_for(results, data)
    assert_allclose(results.model.information(params), oracle.information(params), atol=1e-8)


@pytest.mark.parametrize("pair", ["y2:y3", "y2:y4", "y4:y5"])
def test_a_small_dependence_is_foreseen(pair):
    results = fit_table(gated(population({pair: 0.02}).table(4e6)))
    row, freed = results.epc_table([pair], refit=True).iloc[0], results.free_dependency(pair)
    assert_allclose(row[["T_L", "epc_L", "epc_P"]].tolist(), [row["lr"], 0.02, 0.02], rtol=0.02)
    moved = (freed.class_sizes - results.class_sizes).to_numpy()
    assert_allclose(results.epc_interest([pair])["class_size"].iloc[0], moved, 0.03, 1e-6)
    at_half = results.score_test_power(pair, 0.02, nobs=4e6 * 1.96**2 / row["lr"])
    assert at_half == pytest.approx(0.5, abs=0.02)


def test_a_gate_and_its_follow_up_cannot_be_tested(skipping):
    table = skipping.epc_table(kinds=["L", "GS", "OBS"])
    untestable = table.index.isin(["y1:y2", "y1:y3"])
    assert table[untestable].filter(regex="^(epc|T|p)_").isna().all(axis=None)
    assert table["note"][untestable].str.startswith("not identified").all()
    assert table["p_L"][~untestable].notna().all()
    assert np.isnan(skipping.score_test("y1:y2:latent").pvalue)


def test_only_the_levels_that_meet_are_tested():
    rates = RATES | {"y1": {0: [0.6, 0.1], 1: [0.3, 0.3], 2: [0.1, 0.6]}}
    results = LatentClassLL(gated(Population([0.6, 0.4], rates).simulate(5000, 0))).fit()
    test = results.score_test("y1:y2")
    assert (test.df, test.note.startswith("df reduced")) == (1, True)
    assert 0 < test.pvalue < 1


def test_residuals_are_marked_where_they_are_biased(skipping):
    residuals = skipping.bivariate_residuals()
    biased = residuals["note"].str.contains("depend on other answers")
    assert list(biased) == list(residuals.index.str.contains("y2|y3"))
    assert "bvr is biased" in skipping.epc_table().loc["y2:y4", "note"]
    axes = skipping.plot_residuals().axes[0]
    assert "biased" in axes.get_xlabel()
    marks = sum(text.get_text().endswith("*") for text in axes.texts)
    assert marks == 2 * residuals["correlation"][biased].count() > 0


def test_answers_missing_by_chance_are_not_marked():
    rng = np.random.default_rng(0)
    data = population().simulate(3000, rng).mask(rng.random((3000, len(ITEMS))) < 0.2)
    assert not LatentClassLL(data).fit().bivariate_residuals()["note"].any()


def test_parametric_bootstraps_warn(skipping):
    with pytest.warns(SpecificationWarning, match="'y2'.*depends on other answers"):
        table = skipping.epc_table(["y4:y5"], bootstrap=4)
    assert "the bootstrap is biased" in table["note"].iloc[0]
    data = gated(population().simulate(3000, 0))
    smaller = LatentClassLL.from_formula(FIVE, data, k_classes=1).fit()
    with pytest.warns(SpecificationWarning, match="depends on other answers"):
        skipping.bootstrap_lr_test(smaller, 4)
