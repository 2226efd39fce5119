"""Fit to the table with missing answers, against Mplus, Latent GOLD and brute force."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning
from support import (
    FIVE,
    GAPS,
    ITEMS,
    RATES,
    ROWS,
    WITH,
    assert_printed,
    dentistry,
    fit_rows,
    shared,
    summary_text,
    unwarned,
)

from statsmodels_lca import LatentClassLL, Population


def test_mplus_on_crdc():
    results = LatentClassLL(shared("crdc"), k_classes=3).fit()
    test = results.mcar_test()
    assert_printed(
        [results.llf, results.deviance, results.pearson_chi2, test.statistic],
        "-5122.478 75.756 69.831 57.954",
    )
    assert (results.deviance_df, test.df) == (43, 45)


def test_latent_gold_prints_the_sum():
    results = fit_rows(shared("lg_missing"), "p1 + p2 + u1 + u2 + u3 + p1:p2:latent")
    figures = [results.llf, results.deviance + results.mcar_test().statistic]
    assert_printed(figures, "-2712.4457 101.0524")
    assert results.pattern_table()["deviance"].sum() == pytest.approx(figures[1])


def by_brute_force(data, results):
    """The deviance, Pearson's statistic and the df of one class, by EM over every cell."""
    cells = np.array(list(product(*(sorted(data[y].dropna().unique()) for y in data))))
    rows = data.to_numpy()[:, None]
    holds = ((rows == cells) | np.isnan(rows)).all(axis=2)
    probs = results.item_probs[0]
    model = np.prod([probs[y][cells[:, j]] for j, y in enumerate(data)], axis=0)
    table = model.copy()
    for _ in range(3000):
        table *= (holds / (holds @ table)[:, None]).mean(axis=0)
    alike, same_gaps = (
        (x[:, None] == x).all(axis=2).sum(axis=1) for x in (holds, data.isna().to_numpy())
    )
    gaps = np.unique(data.isna(), axis=0)[:, None, None]
    possible = ((cells[:, None] == cells) | gaps).all(axis=3).reshape(-1, len(cells))
    return (
        2 * (np.log(holds @ table).sum() - results.llf),
        alike / same_gaps @ (1 / (holds @ model) - 1 / (holds @ table)),
        np.linalg.matrix_rank(1.0 * possible) - 1 - results.df_modelwc,
    )


@given(st.integers(0, 10_000), st.sampled_from([15, 60]), st.booleans())
def test_against_every_cell(seed, n, is_split):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {y: rng.permutation(n) % k for y, k in zip("abcd", [2, 3, 2, 3], strict=True)}
    )
    gaps = rng.random(data.shape) < 0.2
    if is_split:  # nobody answers both a and b
        gaps[np.arange(n), np.arange(n) % 2] = True
    gaps[gaps.all(axis=1), 3] = False
    data = data.mask(gaps)
    if data.nunique().min() > 1:
        with unwarned():
            results = LatentClassLL(data, k_classes=1).fit()
        deviance, pearson, df = by_brute_force(data, results)
        assert results.deviance == pytest.approx(deviance, abs=0.005)
        assert results.deviance_df == df
        if pearson > 0:
            assert results.pearson_chi2 == pytest.approx(pearson, rel=0.002)


def gated(table):
    return table.assign(y5=table["y5"].mask(table["y1"] == 0))


def test_a_gate_costs_degrees_of_freedom():
    results = fit_rows(gated(Population([0.6, 0.4], RATES).table(5000)), freq_weights="count")
    assert [results.deviance, results.pearson_chi2] == pytest.approx([0, 0], abs=1e-4)
    assert results.deviance_df == 16 + 8 - 1 - 11
    assert results.mcar_test().pvalue < 1e-100
    assert results.pattern_table()["note"].str.contains("biased").all()
    with pytest.warns(SpecificationWarning, match="skip pattern"):
        fit_rows(gated(ROWS)).bootstrap_gof(3)


def test_one_row_that_breaks_the_design_withholds_the_pvalue():
    behind_a_gate = gated(ROWS).astype(float)
    blank_gate = behind_a_gate.copy()
    blank_gate.loc[blank_gate["y1"].idxmax(), "y1"] = np.nan
    odd = ROWS.index % 2 == 1
    split = ROWS.assign(y1=ROWS["y1"].mask(odd), y2=ROWS["y2"].mask(~odd))
    for clean, broken in [(behind_a_gate, blank_gate), (split, pd.concat([split[1:], ROWS[:1]]))]:
        assert 0 <= fit_rows(clean).deviance_pvalue <= 1
        results = fit_rows(broken)
        assert np.isnan(results.deviance_pvalue)
        assert "a few rows with unusual gaps" in summary_text(results)


def test_each_covariate_value_has_its_table():
    data = WITH.assign(**ROWS.mask(GAPS))
    both = fit_rows(data, f"{FIVE} ~ sex")
    with unwarned():
        apart = [fit_rows(part, k_classes=1) for _, part in data.groupby("sex")]
    saturated = sum(each.llf + each.deviance / 2 for each in apart)
    assert both.llf + both.deviance / 2 == pytest.approx(saturated, abs=1e-3)
    assert both.deviance_df == 2 * 31 - 12
    assert both.mcar_test().statistic == pytest.approx(fit_rows(data).mcar_test().statistic)


@pytest.mark.slow
def test_the_bootstrap_deviance_is_chi_square():
    data = Population([0.6, 0.4], RATES).simulate(20_000, rng=1)
    results = fit_rows(data.assign(y1=data["y1"].mask(data.index % 3 == 0)))
    boot = results.bootstrap_gof(999)
    assert boot.loc["deviance", "pvalue"] == pytest.approx(results.deviance_pvalue, abs=0.045)
    assert (boot["n_failed"] == 0).all()


def test_a_table_out_of_reach_has_a_reason(monkeypatch):
    monkeypatch.setattr("statsmodels_lca._base.limits.MAX_OVERLAPS", 10)
    results = fit_rows(ROWS.mask(GAPS))
    assert np.isnan([results.deviance, results.mcar_test().statistic]).all()
    assert "too many ways" in summary_text(results, full=True)
    with pytest.raises(ValueError, match="too many ways"):
        results.bootstrap_gof()


def test_patterns_add_up_to_the_fit(m0):
    table = m0.pattern_table()
    assert table.index[0] == (0, 0, 0, 0, 0)
    assert table["observed"].iloc[0] == 1880
    assert_allclose(table[["pearson", "deviance"]].sum(), [m0.pearson_chi2, m0.deviance])
    share = table["expected"] / m0.nobs
    assert_allclose(table["residual"] ** 2, table["pearson"] / (1 - share))
    with pytest.raises(ValueError, match="No row"):
        m0.mcar_test()


@pytest.mark.parametrize("extra", ["", " + y1:age"])
def test_expected_counts_sum_over_covariates(extra):
    data = WITH.assign(y2=WITH["y2"].mask(GAPS["y2"]))
    results = fit_rows(data, f"{FIVE}{extra} ~ age")
    table = results.pattern_table().reset_index()
    row = table[table["y2"].isna()].iloc[1]
    model = results.model
    alike = data.copy()
    alike.loc[GAPS["y2"], ITEMS] = row[ITEMS].to_numpy(float)
    model = LatentClassLL.from_formula(model.formula, alike)
    assert row["expected"] == pytest.approx(
        np.exp(model.loglikeobs(results.params))[GAPS["y2"]].sum()
    )


def test_a_design_withholds_residuals():
    results = dentistry(sample_weights=1 + np.arange(32) % 2).fit()
    assert results.pattern_table()["residual"].isna().all()
    with pytest.raises(ValueError, match="survey"):
        results.mcar_test()
