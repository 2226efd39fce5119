"""Ordinal items whose slopes are infinite, or so steep that a level is all but empty."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, special, stats
from support import oracle_for, shared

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


def of_counts(counts):
    """A fit to known classes, whose answers to the scale y have these `counts` by class."""
    cells = [(t, y) for t, row in enumerate(counts) for y, n in enumerate(row) for _ in range(n)]
    data = pd.DataFrame(cells, columns=["group", "y"]).assign(z=np.arange(len(cells)) % 2)
    return LatentClassLL.from_formula(
        "y + z", data, k_classes=len(counts), item_types={"y": "ordinal"}, known_class="group"
    ).fit()


def test_a_class_on_one_middle_level_has_limits():
    results = of_counts([[12, 10, 0, 0, 0], [0, 0, 15, 0, 0], [0, 0, 0, 9, 10]])
    for each in (results, results.free_dependency("C(y):latent")):
        row = each.profile_table().loc[("item mean", "y", 1)]
        assert row["note"] == "on the boundary"
        # None of 15 leaves 12% for the next level, at least.
        assert row["lower"] < 2 - 0.119
        assert row["upper"] > 2 + 0.119
    assert np.isnan(results.profile_table(method="wald").loc[("item mean", "y", 1), "upper"])


def test_the_bootstrap_knows_which_parameters_are_infinite():
    found = of_counts([[20, 10, 9, 0, 0], [0, 0, 9, 9, 10]]).bootstrap(60)
    assert found.conf_int().loc["y:latent[1]"].tolist() == [np.inf, np.inf]
    assert found.conf_int().loc["y[T.4]"].tolist() == [-np.inf, -np.inf]
    assert found.bse[["y[T.1]", "y[T.2]"]].between(0.3, 0.7).all()
    assert found.bse[["y[T.3]", "y:latent[1]"]].isna().all()
    sometimes = of_counts([[20, 10, 9, 1, 0], [0, 0, 9, 9, 10]]).bootstrap(60)
    lower, upper = sometimes.conf_int().loc["y:latent[1]"]
    assert 1 < lower < 5
    assert upper == np.inf


@pytest.mark.slow
def test_limits_of_dependent_scales_in_small_classes():
    rng = np.random.default_rng(3)
    truth = np.arange(45) % 3
    data = pd.DataFrame({y: rng.binomial(3, 0.15 + 0.35 * truth) for y in "abc"})
    known = pd.Series(truth).where(data.index < 24)
    model = LatentClassLL(data, None, 3, ["b:c"], item_types="ordinal", known_class=known)
    results = model.fit()
    scores = {y: range(4) for y in "abc"}
    oracle, params = oracle_for(results, data, scores=scores, known=known)
    table = results.profile_table(method="profile").iloc[:39].reset_index()
    for row in table.index[(table["item"] == "b") & table["estimate"].between(0.25, 0.6)]:
        limit = table.loc[row, "lower"]
        found = optimize.minimize(
            lambda values: -oracle.loglike(values),
            params.clip(-6, 6),  # off the boundary, which no optimizer would leave
            method="SLSQP",
            bounds=[(-3, 3) if name == "b:c" else (-50, 50) for name in results.params.index],
            constraints={
                "type": "eq",
                "fun": lambda x, r=row, p=limit: np.log(oracle.profile(x)[r] / p),
            },
        )
        assert results.llf + found.fun == pytest.approx(FALL, abs=0.02)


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
