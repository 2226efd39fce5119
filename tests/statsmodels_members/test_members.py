"""The inherited members are right, or refuse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.iolib.summary import Summary
from support import M2, dentistry, oracle_for, survey

from statsmodels_lca import LatentClassLL, datasets


def public(base):
    return {name for name in dir(base) if not name.startswith("_")}


def test_every_inherited_member_is_right_or_refuses(m2, tmp_path):
    model, params = m2.model, m2.params.to_numpy()
    oracle, _ = oracle_for(m2, datasets.load_dentistry())
    llf, hessian, rows = oracle.loglike(params), oracle.hessian(params), oracle.score_obs(params)
    weighted = rows * oracle.weights[:, None]
    covariance, outer = np.linalg.inv(-hessian), weighted.T @ rows
    sandwich, errors = covariance @ outer @ covariance, np.sqrt(np.diag(covariance))
    z = params / errors
    m2.save(tmp_path / "saved")
    bare = type(m2).load(tmp_path / "saved")
    bare.remove_data()
    of_model = {
        "endog_names": (model.endog_names == oracle.items, True),
        "exog_names": (model.exog_names == oracle.names, True),
        "fit": (model.fit().llf, llf),
        "from_formula": (dentistry(dependencies=M2).loglike(params), llf),
        "hessian": (model.hessian(params), hessian),
        "information": (model.information(params), oracle.information(params)),
        "initialize": (model.initialize() or model.df_model, 15),
        "loglike": (model.loglike(params), llf),
        "loglikeobs": (model.loglikeobs(params), oracle.weights * oracle.loglikeobs(params)),
        "nloglike": (model.nloglike(params), -llf),
        "predict": (model.predict(params), oracle.posterior(params)),
        "score": (model.score(params + 0.1), oracle.score(params + 0.1)),
        "score_obs": (model.score_obs(params), weighted),
    }
    of_results = {
        "aic": (m2.aic, -2 * llf + 32),
        "bic": (m2.bic, -2 * llf + 16 * np.log(3869)),
        "bootstrap": (m2.bootstrap(20).replicates.shape, (20, 16)),
        "bse": (m2.bse, errors),
        "bsejac": (m2.bsejac, np.sqrt(np.diag(np.linalg.inv(outer)))),
        "bsejhj": (m2.bsejhj, np.sqrt(np.diag(sandwich))),
        "conf_int": (m2.conf_int(0.1)[1], params + stats.norm.isf(0.05) * errors),
        "cov_params": (m2.cov_params(), covariance),
        "covjac": (m2.covjac, np.linalg.inv(outer)),
        "covjhj": (m2.covjhj, sandwich),
        "df_modelwc": (m2.df_modelwc, 16),
        "f_test": (m2.f_test("y3:y5 = 0").pvalue, stats.f.sf(z[-1] ** 2, 1, 3869 - 16)),
        "get_prediction": (m2.get_prediction().predicted.iloc[0, 1], 1 / (1 + np.exp(-params[0]))),
        "hessv": (m2.hessv, hessian),
        "llf": (m2.llf, llf),
        "load": (type(m2).load(tmp_path / "saved").params, params),
        "normalized_cov_params": (m2.normalized_cov_params, covariance),
        "predict": (m2.predict(), oracle.posterior(params)),
        "pvalues": (m2.pvalues, 2 * stats.norm.sf(np.abs(z))),
        "remove_data": (bare.endog is None, True),
        "save": (bare.llf, llf),
        "score_obsv": (m2.score_obsv, weighted),
        "summary": (isinstance(m2.summary(), Summary), True),
        "t_test": (m2.t_test("y5:y3 = 1").tvalue, (params[-1] - 1) / errors[-1]),
        "tvalues": (m2.tvalues, z),
        "use_t": (m2.use_t, False),
        "wald_test": (
            m2.wald_test(M2).statistic,
            params[11:] @ np.linalg.solve(covariance[11:, 11:], params[11:]),
        ),
        "wald_test_terms": (m2.wald_test_terms().table["statistic"], z**2),
    }
    for name, (actual, expected) in [*of_model.items(), *of_results.items()]:
        assert_allclose(actual, expected, rtol=2e-4, atol=1e-5, err_msg=name)
    for own, base, checked in (
        (model, GenericLikelihoodModel, of_model),
        (m2, GenericLikelihoodModelResults, of_results),
    ):
        assert isinstance(own, base)
        for name in public(base) - set(checked):
            with pytest.raises(NotImplementedError, match=r"\w+ \w+"):
                getattr(own, name)(*[params] * (1 + (name == "initialize")))


def test_the_usual_attributes(m2):
    assert (m2.nobs, m2.df_model + m2.k_constant, m2.df_resid, m2.scale) == (3869, 16, 3853, 1)
    assert (m2.model.df_model, m2.model.df_resid) == (m2.df_model, m2.df_resid)
    assert (m2.endog.shape, m2.exog.shape) == ((32, 5), (32, 1))
    assert m2.mle_retvals["converged"]
    assert m2.mle_settings["optimizer"] == "em"
    assert m2.model.data.param_names == list(m2.params.index)
    contrast = np.eye(16)[-1] - np.eye(16)[-2]
    assert m2.cov_params(contrast) == pytest.approx(contrast @ m2.cov_params() @ contrast)
    assert m2.cov_params(column=3) == pytest.approx(m2.bse.iloc[3] ** 2)
    with_t = m2.model.fit(use_t=True)
    assert_allclose(with_t.pvalues, 2 * stats.t.sf(np.abs(with_t.tvalues), 3853))
    assert "P>|t|" in str(with_t.summary())


def test_changing_a_table_does_not_change_the_results(m0):
    for name in ("params", "bse", "class_sizes", "item_probs"):
        table = getattr(m0, name)
        table.iloc[0] = 99.0
        assert (getattr(m0, name) != 99).to_numpy().all()


def test_wald_tests_of_terms():
    data = survey({"a": 2, "b": 3, "c": 2, "d": 2}, 900, 0)
    results = LatentClassLL.from_formula(
        "a + b + c + d + a:b ~ C(g)", data, freq_weights="count"
    ).fit()
    table = results.wald_test_terms(skip_single=True, combine_terms=["a"]).table
    assert table["df_constraint"].to_dict() == {
        "latent:C(g)": 2,
        "b": 2,
        "b:latent": 2,
        "a:b": 2,
        "a": 4,
    }
    assert table.loc["a:b", "statistic"] == pytest.approx(
        results.wald_test("a:b[T.1], a:b[T.2]").statistic
    )
