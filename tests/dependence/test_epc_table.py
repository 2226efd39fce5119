"""The EPC table's options and notes, and the bivariate residuals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests
from support import LEVELS, oracle_for, survey, unwarned

from statsmodels_lca import LatentClassLL


def test_empty_cells_get_a_note():
    data = survey(LEVELS, 600, 0)
    data = data[~((data["a"] == 1) & (data["b"] == 1))]
    results = LatentClassLL(data[list(LEVELS)], freq_weights=data["count"]).fit()
    assert "empty cells" in results.epc_table().loc["a:b", "note"]
    freed = results.free_dependency("a:b")
    assert np.isnan(freed.bse["a:b[T.1]"])
    assert freed.bse.drop("a:b[T.1]").notna().all()


def test_families(fitted):
    results, _ = fitted
    counts = {"pairs": 9, "pairs_by_class": 10, "triples": 10, "direct": 10, "direct_by_class": 10}
    for family, count in counts.items():
        table = results.epc_table(family)
        assert len(table) == count
        assert table["T_L"].iloc[-1] == pytest.approx(results.score_test(table.index[-1]).statistic)
        assert len(results.epc_table(family, detail=True)) == table["df"].sum()
    assert results.epc_table("pairs_by_class").loc["c:d:latent", "df"] == 1


def test_adjust_and_sort(m0):
    table = m0.epc_table(adjust="holm", sort="epc_L")
    assert table["epc_L"].abs().is_monotonic_decreasing
    assert_allclose(table["p_adj_GS"], multipletests(table["p_GS"], method="holm")[1])
    assert m0.epc_table(sort="p_L").index[0] == "y1:y3"
    assert m0.epc_table([]).empty


def test_the_result_of_a_score_test(m0):
    test = m0.score_test(("y3", "y1"))
    statistic, pvalue = test
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 1))
    assert "H0: y1:y3 = 0" in str(test)
    assert "y2:y5" in str(m0.score_test(["y1:y3", "y2:y5"], hypothesis="separate"))
    assert m0.model.fit(cov_type="HC0").score_test("y1:y3").kind == "GS"


def test_bivariate_residuals(fitted):
    results, data = fitted
    oracle, params = oracle_for(results, data)
    both = data[["b", "c"]].notna().all(axis=1).to_numpy()
    cells = pd.DataFrame(oracle.table, columns=oracle.items)
    cells["n"] = (data["count"] * both) @ oracle.cells(params)
    tables = [
        own.pivot_table(n, "b", "c", "sum").to_numpy() for own, n in ((data, "count"), (cells, "n"))
    ]
    observed, expected = tables
    ratios = np.diff(np.log(observed / expected), axis=1)[:, 0]
    ratios = ratios[1:] - ratios[0]
    covariances = [
        np.cov(np.indices((3, 2)).reshape(2, -1), aweights=own.ravel()) for own in tables
    ]
    first, second = (own[0, 1] / np.sqrt(own[0, 0] * own[1, 1]) for own in covariances)
    wanted = [
        2,
        ((observed - expected) ** 2 / expected).sum() / 2,
        max(ratios, key=abs),
        first - second,
    ]
    assert_allclose(results.bivariate_residuals().loc["b:c"].drop("note").astype(float), wanted)
    assert results.bivariate_residuals().loc["c:d", "bvr"] < 0.5


@pytest.mark.slow
def test_a_refit_that_gains_much_may_use_its_classes_anew():
    """Three habits, each a chain of four questions: classes stand in for the chains."""
    rng = np.random.default_rng(0)
    go_on = np.array([[0.1, 0.15, 0.05], [0.3, 0.8, 0.1], [0.8, 0.4, 0.3], [0.85, 0.85, 0.75]])
    member = rng.choice(4, 1000, p=[0.4, 0.25, 0.2, 0.15])
    steps = [np.cumprod(rng.random((4, 1000)) < go_on[member, h], axis=0) for h in range(3)]
    with unwarned():
        results = LatentClassLL(np.vstack(steps).T, k_classes=5).fit()
        searched = results.free_dependency("y7:y8")
    ratio = results.epc_table(["y7:y8"], refit=True)["lr"].item()
    assert ratio == pytest.approx(2 * (searched.llf - results.llf), abs=0.01)
