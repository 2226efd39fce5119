"""A table of many terms takes other routes than one test does, and must agree with it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import survey

from statsmodels_lca import LatentClassLL, Population
from statsmodels_lca._score_tests import factored

LEVELS = {f"y{j}": 2 + (j % 7 == 0) for j in range(36)}
ROWS = survey(LEVELS, 1500, 0, k=3).drop(columns="count")
WEIGHTS = np.random.default_rng(0).uniform(1, 3, len(ROWS))
DESIGN = {"groups": np.arange(len(ROWS)) % 300, "strata": np.arange(len(ROWS)) % 3}
TERMS = ["y0:y7", "y0:y5", "y1:y3", "y2:y4", "y34:y35"]


@pytest.mark.slow
@pytest.mark.parametrize("right", ["1", "x + C(g)"])
@pytest.mark.parametrize(
    ("weights", "design"), [(None, None), (WEIGHTS, None), (WEIGHTS, DESIGN)], ids=range(3)
)
def test_factored_sums_equal_a_pass_over_the_rows(monkeypatch, right, weights, design):
    formula = f"{' + '.join(LEVELS)} + y1:y2 + y3:y4 ~ {right}"
    model = LatentClassLL.from_formula(formula, ROWS, k_classes=3, sample_weights=weights)
    results = model.fit(n_starts=1, cov_kwds=design)
    columns, used = ["epc_L", "epc_GS", "T_GS", "p_GS", "epc_P"], []
    variance = factored.FactoredSums.variance
    monkeypatch.setattr(factored, "_GATHER_COST", 0)
    monkeypatch.setattr(
        factored.FactoredSums, "variance", lambda *given: used.append(1) or variance(*given)
    )
    in_double = results.epc_table()[columns]
    assert used
    monkeypatch.setattr(factored, "_SINGLE_PRECISION", 0)
    assert_allclose(results.epc_table()[columns], in_double, rtol=1e-3, atol=1e-6)
    monkeypatch.setattr(factored, "_GATHER_COST", np.inf)
    assert_allclose(results.epc_table()[columns], in_double, rtol=1e-7, atol=1e-9)
    assert_allclose(results.epc_table(TERMS)[columns], in_double.loc[TERMS], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_stated_error_is_the_true_one(missing):
    rng = np.random.default_rng(1)
    rates = {f"y{j}": rng.uniform(0.2, 0.8, 3) for j in range(11)}
    data = Population([0.5, 0.3, 0.2], rates).simulate(4000, 0)
    results = LatentClassLL(data.mask(rng.random(data.shape) < missing), k_classes=3).fit()
    exact, errors = results.epc_table(n_draws=0), []
    for seed in range(8):  # the errors of one table share their draws
        drawn = results.epc_table(n_draws=20_000, rng=seed)
        stated = drawn["note"].str.extract(r"error ([\d.]+)%")[0].astype(float) / 100
        errors.append((drawn["T_L"] / exact["T_L"] - 1) / stated)
    assert 0.5 < pd.concat(errors).abs().median() < 1  # 0.73 for Student's t on 5 df


def test_clear_classes_need_few_draws():
    def draws(spread):
        rng = np.random.default_rng(0)
        rates = {f"y{j}": 0.5 + spread * rng.choice([-1, 1]) * np.array([1, -1]) for j in range(30)}
        data = pd.DataFrame(Population([0.5, 0.5], rates).simulate(3000, 0))
        return LatentClassLL(data).fit(n_starts=1).epc_table().attrs["n_draws"]

    assert draws(0.35) == 3000 < draws(0.08)
