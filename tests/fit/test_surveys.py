"""Sample weights, strata and clusters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from support import FIVE, ITEMS, oracle_for, unwarned

from statsmodels_lca import LatentClassLL

DESIGN = {"groups": "psu", "strata": "region"}


def clustered(seed, n_clusters=120, size=12):
    """Clusters differ in prevalence and in the y1:y2 association, which averages to none."""
    rng = np.random.default_rng(seed)
    psu = np.repeat(np.arange(n_clusters), size)
    member = rng.random(len(psu)) < expit(rng.normal(-0.5, 1, n_clusters))[psu]
    uniform = rng.random((len(psu), 5))
    answers = uniform < np.where(member, 0.8, 0.2)[:, None]
    # Move probability between the pair's cells, leaving its margins.
    shift = rng.choice([-0.035, 0.035], n_clusters)[psu]
    chance = np.where(member, 0.8, 0.2)
    answers[:, 1] = uniform[:, 1] < chance + np.where(
        answers[:, 0], shift / chance, -shift / (1 - chance)
    )
    weights = rng.uniform(1, 4, n_clusters)[psu] * rng.uniform(0.5, 1.5, len(psu))
    return pd.DataFrame(1 * answers, columns=ITEMS).assign(psu=psu // 4, region=psu % 4, w=weights)


@pytest.fixture(scope="module")
def data():
    return clustered(0)


def fit(data, design=DESIGN):
    return LatentClassLL.from_formula(FIVE, data, sample_weights="w").fit(
        cov_kwds=design, n_starts=2
    )


@pytest.mark.parametrize("design", [DESIGN, {"strata": "region"}, {"groups": "psu"}, {}], ids=str)
def test_design_based_covariance_and_test(data, design):
    results = fit(data, design)
    oracle, params = oracle_for(results, data.assign(count=data["w"]), ["y1:y2"])
    scores = pd.DataFrame(oracle.score_obs(params) * data[["w"]].to_numpy())
    assert np.abs(scores.sum()[:-1]).max() < 1e-4
    stratum = data["region"] if "strata" in design else np.zeros(len(data))
    totals = scores.groupby([stratum, data["psu"] if "groups" in design else data.index]).sum()
    meat = sum(len(own) * own.cov() for _, own in totals.groupby(level=0)).to_numpy()
    information = -oracle.hessian(params)
    bread = np.linalg.inv(information[:-1, :-1])
    assert_allclose(results.cov_params(), bread @ meat[:-1, :-1] @ bread, atol=1e-7)
    efficient = np.append(-bread @ information[:-1, -1], 1)
    statistic = scores.sum().iloc[-1] ** 2 / (efficient @ meat @ efficient)
    assert results.score_test("y1:y2").statistic == pytest.approx(statistic, rel=1e-5)
    assert results.epc_table().loc["y1:y2", "T_GS"] == pytest.approx(statistic, rel=1e-5)


def test_rescaling_the_weights_changes_nothing(data):
    first, second = fit(data), fit(data.assign(w=data["w"] * 1234.5))
    assert first.nobs == second.nobs == len(data)
    assert_allclose([first.params, first.bse], [second.params, second.bse], rtol=1e-7)
    assert first.llf == pytest.approx(second.llf)
    pd.testing.assert_frame_equal(first.epc_table(), second.epc_table())


@pytest.mark.slow
def test_the_design_based_test_keeps_its_size():
    pvalues = []
    for seed in range(200):
        sample = clustered(seed)
        with unwarned():  # that these weights are no counts
            naive = LatentClassLL(sample[ITEMS], freq_weights=sample["w"] / sample["w"].mean())
        pvalues.append(
            [
                fit(sample).score_test("y1:y2").pvalue,
                naive.fit(n_starts=1).score_test("y1:y2").pvalue,
            ]
        )
    designed, ignored = (np.array(pvalues) < 0.05).mean(axis=0)
    assert 0.015 < designed < 0.09 < ignored


def test_what_does_not_hold_is_withheld(data):
    results = fit(data)
    assert np.isnan([results.deviance, results.deviance_pvalue]).all()
    assert "withheld" in str(results.summary(full=True))
    assert results.epc_table()["p_L"].isna().all()
    for call in (
        lambda: results.score_test("y1:y2", kind="L"),
        lambda: results.free_dependency("y1:y2").compare_lr_test(results),
        lambda: results.epc_table(bootstrap=9),
        lambda: results.score_test_power("y1:y2", 1),
        results.bootstrap_gof,
        results.select_dependencies,
    ):
        with pytest.raises(ValueError, match="survey-weighted or clustered"):
            call()
    assert results.select_dependencies("pvalue", alpha=1e-4).model.dependencies == []
    with pytest.raises(ValueError, match="sample weights"):
        results.model.fit(cov_type="eim")
    with pytest.raises(ValueError, match="stratum 9 has only one cluster"):
        fit(data.assign(region=data["region"].mask(data["psu"] == 0, 9)))


@pytest.mark.parametrize("design", [DESIGN, {"strata": "region"}], ids=str)
def test_the_bootstrap_follows_the_design(data, design):
    results = fit(data, design)
    assert_allclose(results.bootstrap(600).bse, results.bse, rtol=0.13)


def test_the_bootstrap_and_the_third_step_follow_clusters(data):
    data = data.assign(x=np.random.default_rng(0).normal(size=len(data)))
    copies = data.loc[data.index.repeat(3)].reset_index()
    single = LatentClassLL.from_formula(FIVE, data).fit(cov_type="HC0")
    options = {"groups": "index", "use_correction": False}
    tripled = LatentClassLL.from_formula(FIVE, copies).fit(cov_type="cluster", cov_kwds=options)
    assert_allclose(tripled.bootstrap(500).bse, single.bse, rtol=0.15)
    assert_allclose(
        tripled.three_step("latent ~ x", copies).bse,
        single.three_step("latent ~ x", data).bse,
        rtol=1e-5,
    )
