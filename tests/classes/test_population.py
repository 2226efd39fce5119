"""Stated populations, and data drawn from them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from support import (
    RATES,
    fit_table,
    survey,
)

from statsmodels_lca import LatentClassLL, Population


def test_a_population_has_the_stated_margins_and_dependence():
    population = Population([0.7, 0.3], RATES, {"y1:y3": 1.2, "y3:y4:latent[1]": -0.5})
    results = fit_table(population.table(5000)).free_dependency("y1:y3", "y3:y4:latent[1]")
    assert_allclose(results.item_probs.xs(1, level="level"), list(RATES.values()), atol=1e-7)
    assert_allclose(results.params[-2:], [1.2, -0.5], atol=1e-6)
    assert_allclose(results.params, population.params, atol=1e-6)
    assert_frame_equal(
        Population(results.class_sizes, results.item_probs).item_probs, results.item_probs
    )
    for arguments in (
        ([0.5, 0.4], RATES),
        ([0.7, 0.3], {"a": [0.2, 1.2]}),
        ([0.7, 0.3], RATES, {"y1:y2": [1, 2]}),
    ):
        with pytest.raises(ValueError, match=r"class_sizes|'a'|y1:y2"):
            Population(*arguments)


def test_simulated_data_recover_the_parameters():
    data = survey({"a": 2, "b": 3, "c": 2, "d": 2, "e": 2}, 900, 4, missing=0.1)
    formula = "a + b + c + d + e + a:b + c:x ~ x + C(g)"
    results = LatentClassLL.from_formula(formula, data, freq_weights="count").fit()
    drawn = results.simulate(60_000, rng=0)
    again = LatentClassLL.from_formula(formula, drawn).fit()
    gap = again.params - results.params
    assert stats.chi2.sf(gap @ np.linalg.solve(again.cov_params(), gap), len(gap)) > 0.001
    assert_frame_equal(drawn, results.model.simulate(results.params, 60_000, 0))
    assert results.simulate(rng=1)["x"].tolist() == data["x"].repeat(data["count"]).tolist()
