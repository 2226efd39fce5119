"""Ordinal items whose slopes are infinite, or so steep that a level is all but empty."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, special, stats
from support import shared

from statsmodels_lca import LatentClassLL

FALL = stats.chi2.isf(0.05, 1) / 2


def at_one_end(n_levels, end):
    """Known classes: 300 rows spread over a scale, and 12 that all lie at one `end` of it."""
    answers = np.append(np.arange(300) % n_levels, [end] * 12)
    other = np.random.default_rng(0).integers(0, 2, 312)
    data = pd.DataFrame({"y": answers, "z": other, "group": np.arange(312) >= 300})
    return LatentClassLL.from_formula(
        "y + z", data, item_types={"y": "ordinal"}, known_class="group"
    ).fit()


def fall_at_mean(results, mean):
    """What the adjacent-category model loses if class 1 must have this `mean`."""
    counts = pd.crosstab(np.arange(312) >= 300, results.model.endog[:, 0]).to_numpy()
    scores = np.arange(counts.shape[1])

    def loss(intercepts):
        def gap(slope):
            return special.softmax(intercepts + slope * scores) @ scores - mean

        logits = [intercepts, intercepts + optimize.brentq(gap, -50, 50) * scores]
        return -(counts * special.log_softmax(logits, axis=1)).sum()

    saturated = special.xlogy(counts, counts / counts.sum(axis=1, keepdims=True)).sum()
    return saturated + optimize.minimize(loss, np.zeros(len(scores))).fun


@pytest.mark.parametrize(("n_levels", "end"), [(5, 0), (5, 4), (11, 0), (11, 10)])
def test_an_infinite_slope_is_on_the_boundary_and_has_limits(n_levels, end):
    results = at_one_end(n_levels, end)
    table = results.profile_table(method="profile").xs(1, level="latent")
    levels, mean = table.loc["y"], table.loc[("item mean", "y")]
    assert (levels["note"] == "on the boundary").all()
    assert mean["note"] == "on the boundary"
    assert mean["estimate"] == end
    assert np.isnan(mean["std_err"])
    assert (levels["upper"] > levels["lower"]).all()
    limit = mean["lower" if end else "upper"]
    assert fall_at_mean(results, limit) == pytest.approx(FALL, abs=0.01)


def test_a_means_limits_outlive_the_data():
    results = at_one_end(5, 0)
    stripped = copy.copy(results)
    stripped.remove_data()
    assert_frame_equal(stripped.profile_table(), results.profile_table())
    assert results.profile_table().loc[("item mean", "y", 1), "upper"] > 0.1


def test_a_level_that_is_all_but_empty_costs_a_degree_of_freedom():
    data = shared("bfi")[["A1", "A2", "A3", "A4", "A5"]]
    results = LatentClassLL(data, k_classes=3, item_types="ordinal").fit()
    table = results.epc_table("nominal")
    assert table["df"].tolist() == [8, 7, 7, 8, 7]
    assert table["note"].str.contains("all but empty").tolist() == (table["df"] < 8).tolist()
    assert (table["p_L"] < 0.05).all()


def test_aliasing_is_still_not_identified():
    rng = np.random.default_rng(1)
    trait = rng.integers(0, 2, 3000)
    data = pd.DataFrame({name: rng.binomial(2, 0.25 + 0.5 * trait) for name in "ab"})
    data["c"] = rng.binomial(1, 0.2 + 0.6 * trait)
    results = LatentClassLL(data).fit()
    assert results.epc_table(["a:b:latent"])["note"].iloc[0] == "not identified"
    assert_allclose(results.epc_table(["a:b:latent"])["df"], 8)
