"""Resampled standard errors and goodness of fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import (
    FIVE,
    RATES,
    expanded,
    fit_table,
    on_boundary,
    unwarned,
)

from statsmodels_lca import LatentClassLL, Population, datasets


def test_bootstrap_gof_agrees_with_chi_square_in_a_large_sample(regular):
    table = regular.bootstrap_gof(2000)
    assert_allclose(table["pvalue"], stats.chi2.sf(table["statistic"], 20), atol=0.04)
    assert table["n_failed"].tolist() == [0, 0]


def test_bootstrap_gof_without_the_table():
    data = Population([0.6, 0.4], {f"y{j}": [0.3, 0.7] for j in range(14)}).simulate(300, rng=0)
    results = LatentClassLL(data).fit()
    assert np.isnan(results.deviance_pvalue)
    assert 0.02 < results.bootstrap_gof(49).loc["deviance", "pvalue"] < 0.98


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


def test_a_profile_on_the_boundary_prints_no_rounding_error():
    table = on_boundary().round()
    table = table[(table["a"] == 1) | (table[list("bcde")].sum(axis=1) > 2)]
    model = LatentClassLL.from_formula("a + b + c + d + e", table, freq_weights="count")
    printed = repr(model.fit(n_starts=2).bootstrap(3).profile_table())
    assert "0.000 0.000 0.000 0.000" in " ".join(printed.split())
    assert "e-" not in printed
