"""Constrained, penalized and derived fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from scipy.linalg import null_space
from scipy.optimize import minimize
from support import FIVE, ITEMS, M2, dentistry, on_boundary, oracle_for

from statsmodels_lca import LatentClassLL, Population, datasets


def test_a_prior_keeps_estimates_inside():
    data = on_boundary()
    results = LatentClassLL.from_formula("a + b + c + d + e", data, freq_weights="count").fit(
        prior=1
    )
    assert results.bse.notna().all()
    oracle, params = oracle_for(results, data)
    assert results.llf == pytest.approx(oracle.loglike(params))
    margins = np.average(data[oracle.items], axis=0, weights=data["count"])
    independent = np.where(oracle.table, margins, 1 - margins).prod(axis=1)

    def penalized(own):
        shares, tables = oracle.within(own)
        return oracle.loglike(own) + (np.log(shares[0]) + np.log(tables[0]) @ independent).mean()

    assert np.abs(oracle.derivative(penalized, params)).max() < 1e-6


def test_constrained_fit_against_a_general_optimizer():
    results = dentistry(" + y1:y3 + y2:y5").fit_constrained(["y1:y3 = 2 * y2:y5", "y4 = -3"])
    oracle, params = oracle_for(results, datasets.load_dentistry())
    rows = pd.DataFrame(0.0, range(2), oracle.names)
    rows.loc[0, ["y1:y3", "y2:y5"]], rows.loc[1, "y4"] = [1, -2], 1
    assert_allclose(rows @ params, [0, -3], atol=1e-12)
    free = null_space(rows)
    best = minimize(lambda step: -oracle.loglike(params + free @ step), np.full(11, 0.1))
    assert -best.fun == pytest.approx(results.llf)
    covariance = free @ np.linalg.inv(-free.T @ oracle.hessian(params) @ free) @ free.T
    assert_allclose(results.cov_params(), covariance, atol=1e-7)
    assert (results.df_modelwc, results.deviance_df, results.bse["y4"]) == (11, 20, 0)
    assert np.isnan(results.pvalues["y4"])
    assert results.free_dependency("y1:y2").params["y4"] == -3


def test_forms_of_constraints(m0):
    row = (m0.params.index == "y4") * 1.0
    forms = ["y4 = -3", {"y4": -3}, (row, -3), ["y4 = -3", "2 * y4 = -6"]]
    assert np.ptp([m0.model.fit_constrained(form).llf for form in forms]) < 1e-8
    for form, message in [
        ("y4 = 1, y4 = 2", "contradicts"),
        ("y9 = 0", "parameters are"),
        (None, "needs"),
    ]:
        with pytest.raises(ValueError, match=message):
            m0.model.fit_constrained(form)


def test_fixed_probabilities():
    results = dentistry(" + y1:y3").fit_constrained(
        fixed_probs={("y1", 0, 0): 1, ("y2", 1, 1): 0.7}
    )
    assert results.item_probs.loc[("y1", 1), 0] == 0
    assert results.item_probs.loc[("y2", 1), 1] == pytest.approx(0.7)
    assert results.deviance_df == 21
    for fixed, message in [
        ({("y1", 1, 0): 0.1}, "dependencies"),
        ({("y2", 1, 0): 0, ("y2", 1, 1): 0}, "impossible"),
        ({("y2", 1, 0): 0.5, ("y2", 0, 0): 0.6}, "sum to"),
        ({("y2", 7, 0): 0}, "no level 7"),
        ({("y2", 1, 5): 0}, "no such class"),
        ({("y2", 1, 0): 2}, r"\[0, 1\]"),
    ]:
        with pytest.raises(ValueError, match=message):
            dentistry(" + y1:y3").fit_constrained(fixed_probs=fixed)
    with pytest.raises(ValueError, match="'y2:y5' cannot be freed: a probability of y2 is fixed"):
        results.free_dependency("y2:y5")


def test_derived_fits_keep_their_labels_and_options(m0):
    before = m0.params
    parent = m0.model.fit(cov_type="HC0", n_starts=7)
    for t in (0, 1):
        freed = parent.free_dependency(f"y2:y5:latent[{t}]")
        assert freed.class_sizes[0] > 0.7
        assert freed.llf > m0.llf
        assert (freed.cov_type, len(freed.starts)) == ("HC0", 7)
    assert_series_equal(m0.params, before)
    assert m0.model.dependencies == []
    assert m0.free_dependency(M2).fix_dependency(*M2).llf == pytest.approx(m0.llf)
    table = Population(
        [0.49, 0.51], {y: [0.2, 0.8] for y in ITEMS}, {"y1:y2": 2, "y2:y3": 1.5}
    ).table(900)
    close = LatentClassLL.from_formula(FIVE, table, freq_weights="count").fit()
    freed = close.free_dependency("y1:y2", "y2:y3")
    assert (close.item_probs.loc[("y4", 1), 0] > 0.5) == (freed.item_probs.loc[("y4", 1), 0] > 0.5)


def test_a_difference_from_a_probability_fixed_at_zero_has_no_test():
    results = dentistry().fit_constrained(fixed_probs={("y1", 1, 0): 0})
    assert results.bse["y1"] == 0 and np.isnan(results.pvalues["y1:latent[1]"])
    assert 0 < results.t_test("y1 + y1:latent[1]").sd < 0.2
