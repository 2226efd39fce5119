"""Power, the changes that a term would bring, and refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import (
    ITEMS,
    RATES,
    assert_printed,
    fit_table,
    survey,
)

from statsmodels_lca import LatentClassLL, Population


@pytest.mark.slow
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


@pytest.mark.slow
def test_bootstrap_of_score_tests(regular):
    table = regular.epc_table(bootstrap=400)
    assert_allclose(table["p_boot_L"], table["p_L"], atol=0.09)
    assert (table["p_max_L"] >= table["p_boot_L"]).all()
    assert table["p_max_L"].min() == pytest.approx(1 - (1 - table["p_L"].min()) ** 10, abs=0.12)
    # The chi-square would overstate a BVR's p-value.
    assert (table["p_boot_bvr"] < stats.chi2.sf(table["bvr"], 1) + 0.02).all()
    assert table.attrs["bootstrap_failed"] == 0
