"""Standard errors and fit statistics, against the oracle and statsmodels."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import cov_cluster
from support import LEVELS, expanded, oracle_for, survey

from statsmodels_lca import LatentClassLL, datasets


def test_covariances_against_the_oracle():
    data = survey(LEVELS, 500, 1, missing=0.1)
    model = LatentClassLL.from_formula("a + b + c + d + e + a:b ~ x", data, freq_weights="count")
    oracle, params = oracle_for(model.fit(), data)
    scores = oracle.score_obs(params)
    bread, meat = np.linalg.inv(-oracle.hessian(params)), (scores.T * oracle.weights) @ scores
    expected = {
        "nonrobust": bread,
        "eim": np.linalg.inv(oracle.information(params)),
        "opg": np.linalg.inv(meat),
        "HC0": bread @ meat @ bread,
    }
    for cov_type, covariance in expected.items():
        assert_allclose(model.fit(cov_type=cov_type).cov_params(), covariance, atol=1e-6)


@pytest.mark.parametrize("correct", [True, False])
def test_clustered_covariance_is_statsmodels_own(correct):
    data = expanded(datasets.load_dentistry())
    groups = np.random.default_rng(0).integers(0, 50, len(data))
    model = LatentClassLL(data)
    results = model.fit(cov_type="cluster", cov_kwds={"groups": groups, "use_correction": correct})
    pieces = model.score_obs(results.params), np.linalg.inv(model.hessian(results.params))
    assert_allclose(results.cov_params(), cov_cluster(pieces, groups, correct), rtol=1e-7)


def test_profile_errors_by_the_delta_method():
    data = survey(LEVELS, 500, 1, missing=0.1)
    formula = "a + b + c + d + e + a:b + c:x ~ x"
    results = LatentClassLL.from_formula(formula, data, freq_weights="count").fit()
    oracle, params = oracle_for(results, data)
    slope = oracle.derivative(oracle.profile, params)
    table = results.profile_table()
    assert_allclose(table["estimate"], oracle.profile(params))
    assert_allclose(table["std_err"], np.sqrt(np.diag(slope @ results.cov_params() @ slope.T)))
    assert (
        (table["lower"] > 0) & (table["lower"] < table["estimate"]) & (table["upper"] < 1)
    ).all()
    assert_allclose(table.loc["class size", "estimate"], results.class_sizes)
    assert_allclose(table.loc[("b", 2), "estimate"], results.item_probs.loc[("b", 2)])


def test_table_statistics_with_covariates():
    data = survey(LEVELS, 2000, 1).assign(x=0)
    data = data.groupby(list(data.columns[:-1]), as_index=False).sum()
    results = LatentClassLL.from_formula(
        "a + b + c + d + e ~ C(g)", data, freq_weights="count"
    ).fit()
    oracle, params = oracle_for(results, data)
    counts = data["count"]
    fitted = np.exp(oracle.loglikeobs(params)) * counts.groupby(data["g"]).transform("sum")
    assert results.deviance == pytest.approx(2 * (counts * np.log(counts / fitted)).sum())
    empty_cells = counts.sum() - fitted.sum()
    assert results.pearson_chi2 == pytest.approx(
        ((counts - fitted) ** 2 / fitted).sum() + empty_cells
    )
    assert results.deviance_df == 3 * 47 - 15
    posterior = oracle.posterior(params)
    entropy = -counts @ (posterior * np.log(posterior)).sum(axis=1) / counts.sum()
    assert results.entropy == pytest.approx(1 - entropy / np.log(2))


def test_one_class_with_a_direct_effect_is_a_logit():
    data = expanded(survey(LEVELS, 400, 0).astype({"count": int}))
    results = LatentClassLL.from_formula("a + c + a:x ~ x", data, k_classes=1).fit()
    logit = smf.logit("a ~ x", data).fit(disp=0)
    assert_allclose(results.params[["a", "a:x"]], logit.params, rtol=1e-6)
    assert_allclose(results.bse[["a", "a:x"]], logit.bse, rtol=1e-6)
