"""Terms of continuous items and counts that a design of missing answers leaves uninformed."""

import numpy as np
import pandas as pd
import pytest

from statsmodels_lca import LatentClassLL

N = 600
GROUP = np.arange(N) % 3


def profiles(y_type):
    rng = np.random.default_rng(0)
    truth = 1 * (rng.random(N) < 0.4)
    data = pd.DataFrame({name: 2 * truth + rng.normal(size=N) for name in "abcy"})
    if y_type == "poisson":
        data["y"] = rng.poisson(1 + 3 * truth)
    return data.assign(gate=rng.binomial(1, 0.3 + 0.4 * truth), g=GROUP)


def fit(formula, data, y_type):
    types = dict.fromkeys("abc", "continuous") | {"y": y_type}
    return LatentClassLL.from_formula(formula, data, item_types=types).fit(n_starts=2)


@pytest.mark.parametrize("y_type", ["continuous", "poisson"])
def test_a_group_that_was_not_asked_costs_a_degree_of_freedom(y_type):
    data = profiles(y_type)
    data["y"] = data["y"].where(GROUP > 0)
    test = fit("a + b + c + y ~ C(g)", data, y_type).score_test("y:C(g)", kind="GS")
    recoded = fit("a + b + c + y ~ I(g == 1) + I(g == 2)", data, y_type)
    assert test.df == 1
    assert test.statistic == pytest.approx(recoded.score_test("y:I(g == 2)", kind="GS").statistic)
    assert test.epc.isna().all()


@pytest.mark.parametrize("y_type", ["continuous", "poisson"])
@pytest.mark.parametrize("term", ["a:y", "y:gate"])
def test_a_split_ballot_and_a_gate_have_no_test(term, y_type):
    data = profiles(y_type)
    is_asked = data["gate"] == 1 if term == "y:gate" else GROUP == 0
    data["y"] = data["y"].where(is_asked)
    if term == "a:y":
        data["a"] = data["a"].mask(is_asked)
    results = fit("a + b + c + y + gate", data, y_type)
    table = results.epc_table()
    assert table.index[table["T_L"].isna()].tolist() == [term]
    assert "never occur together" in table.loc[term, "note"]
    assert results.score_test("pairs").df == len(table) - 1
