"""P-values in thin cells, against exact distributions and samples with known truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests
from support import shared, unwarned

from statsmodels_lca import LatentClassLL
from statsmodels_lca._score_tests.saddlepoint import Jumps, one_tail


def two_by_two(both, each=30, nobs=3000):
    """One class, in which two rare answers are expected to meet 0.3 times."""
    counts = [nobs - 2 * each + both, each - both, each - both, both]
    table = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]})
    return LatentClassLL(table, k_classes=1, freq_weights=counts).fit()


def rare_items(seed, n_items=25):
    rng = np.random.default_rng(seed)
    ill, rate = rng.random((3000, 1)) < 0.3, 0.002 * 40 ** rng.random(n_items)
    codes = rng.random((3000, n_items)) < np.where(ill, 4 * rate, rate / 2)
    with unwarned():
        return LatentClassLL(codes[:, codes.any(axis=0)]).fit(n_starts=3)


@given(st.floats(0.05, 20), st.integers(1, 12))
def test_the_tail_of_a_count_lies_within_its_last_step(mean, excess):
    count, root = int(mean) + 1 + excess, np.sqrt(mean)
    model = Jumps(np.array([[mean]]), np.array([[[1 / root]]]), np.zeros((1, 1, 1)))
    tail = one_tail(model, np.array([[(count - mean) / root]]))[0]
    assert stats.poisson.sf(count, mean) < tail < stats.poisson.sf(count - 1, mean)


@pytest.mark.parametrize("both", [2, 3, 5])
def test_one_class_is_near_fishers_exact_test(both):
    results = two_by_two(both)
    row = results.epc_table().iloc[0]
    beyond, at_least = stats.hypergeom.sf([both, both - 1], 3000, 30, 30)
    assert beyond < row["p_L"] < 1.5 * at_least
    assert stats.chi2.sf(row["T_L"], 1) < beyond  # which is the fault
    assert row["p_GS"] == row["p_L"] == results.score_test("a:b").pvalue
    assert row["note"] == "thin cells: p-value corrected"
    pearson = stats.chi2_contingency([[2940 + both, 30 - both], [30 - both, both]], False)[0]
    assert row["T_L"] == pytest.approx(pearson)


def test_an_empty_cell_is_no_evidence_for_the_robust_test():
    row = two_by_two(0).epc_table().iloc[0]
    assert row["T_GS"] > 3.84
    assert row["p_GS"] > 0.5


def test_well_filled_cells_keep_the_chi_square(m0):
    table = m0.epc_table(["y1:y3", "y2:y5"])
    assert_allclose(table[["p_L", "p_GS"]], stats.chi2.sf(table[["T_L", "T_GS"]], 1))
    assert not table["note"].any()


def test_the_search_and_the_plot_use_the_corrected_pvalue():
    results = two_by_two(2)
    row = results.epc_table().iloc[0]
    assert stats.chi2.sf(row["T_L"], 1) < 0.01 < row["p_L"]
    assert len(results.select_dependencies("pvalue", alpha=0.01).selection_path) == 1
    assert not any("*" in text.get_text() for text in results.plot_epc(alpha=0.01).axes[0].texts)


@pytest.mark.slow
def test_rare_items_give_few_false_alarms():
    tables = [rare_items(seed).epc_table(adjust="holm") for seed in range(12)]
    for kind in ("L", "GS"):
        assert sum((table[f"p_adj_{kind}"] < 0.05).any() for table in tables) <= 2
        assert 0.035 < (pd.concat(tables)[f"p_{kind}"].dropna() < 0.05).mean() < 0.065
    tested = tables[0].dropna(subset="p_L")
    assert_allclose(tested["p_adj_L"], multipletests(tested["p_L"], method="holm")[1])


@pytest.mark.slow
def test_terms_that_make_the_same_model_agree_with_the_bootstrap():
    data = shared("hivtests")
    results = LatentClassLL(data.drop(columns="count"), freq_weights=data["count"]).fit()
    table = results.epc_table(["V1:V4", "V2:V3"], bootstrap=400)
    assert table["p_L"].max() < 2 * table["p_L"].min()  # one of them is not thin
    assert_allclose(table["p_L"], table["p_boot_L"], atol=0.01)
