"""Profile-likelihood intervals, against constrained fits and closed forms."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, special, stats
from support import FIVE, ITEMS, dentistry, fit_rows, shared, study, unwarned

from statsmodels_lca import LatentClassLL, Population

FALL = stats.chi2.isf(0.05, 1) / 2
TESTS = {
    "y1": [0.01, 0.9],
    "y2": [0.05, 0.98],
    "y3": [0.1, 0.8],
    "y4": [0.02, 0.7],
    "y5": [0.2, 0.95],
}
SMALL = Population([0.7, 0.3], TESTS).simulate(150, rng=3)


def test_one_class_gives_the_binomials():
    data = pd.DataFrame({"a": np.arange(40) < 1, "b": np.arange(40) % 3})
    table = LatentClassLL(data, k_classes=1).fit().profile_table(method="profile")
    for key, count in [(("a", True, 0), 1), (("b", 0, 0), 14)]:
        loglike = stats.binom(40, table.loc[key, ["lower", "estimate", "upper"]].tolist()).logpmf(
            count
        )
        assert_allclose(loglike[1] - loglike[[0, 2]], FALL, atol=0.005)


def test_the_correction_is_half_an_observation():
    data = pd.DataFrame({"a": np.arange(40) < 2, "b": np.arange(40) % 3})
    row = LatentClassLL(data, k_classes=1).fit().profile_table().loc[("a", True, 0)]
    for limit, counts in [(row["upper"], [2.5, 38]), (row["lower"], [2, 38.5])]:
        loglikes = [np.log([p, 1 - p]) @ counts for p in (counts[0] / 40.5, limit)]
        assert loglikes[0] - loglikes[1] == pytest.approx(FALL, abs=0.005)


def test_against_fixed_probabilities():
    results = fit_rows(SMALL)
    table = results.profile_table(method="profile")
    assert table[["lower", "upper"]].notna().all().all()
    assert {"on the boundary", "profile likelihood"} <= set(table["note"])
    for key, row in table[table["note"] != ""].xs(1, level="level", drop_level=False).iterrows():
        for limit in {row["lower"], row["upper"]} - {row["estimate"]}:
            with unwarned():
                fixed = results.model.fit_constrained(
                    fixed_probs={key: limit}, start_params=results.params.clip(-4, 4), n_starts=1
                )
            fall = results.llf - fixed.llf
            assert fall < FALL if limit in (0, 1) else fall == pytest.approx(FALL, abs=0.01)


def fall_at(results, read, limit):
    """By a general optimizer, from the public likelihood."""
    model = results.model

    def gap(params):
        with unwarned():
            return read(model.fit(params, n_starts=1, maxiter=0)) - limit

    found = optimize.minimize(
        lambda params: -model.loglike(params),
        results.params.clip(-5, 5),
        jac=lambda params: -model.score(params),
        method="SLSQP",
        constraints={"type": "eq", "fun": gap},
        options={"ftol": 1e-5},
    )
    return results.llf + found.fun


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options", "key"),
    [
        (f"{FIVE} + y1:y2", {}, ("sensitivity", "y1")),
        (f"{FIVE} + y1:x ~ x", {}, ("specificity", "y1")),
        (f"{FIVE} ~ x", {}, ("prevalence", "all")),
        (f"{FIVE} ~ g", {}, ("prevalence", "g=b")),
        (FIVE, {}, ("ppv", "y2")),
        (FIVE, {"random_effect": "common", "n_quad": 15}, ("npv", "y3")),
    ],
)
def test_any_measure_of_any_model(formula, options, key):
    data = study(400, 3)
    if options:
        data = dentistry(**options).fit(n_starts=4).simulate(4000, rng=0)
    else:
        data[ITEMS] = data[ITEMS].mask(np.random.default_rng(0).random((400, 5)) < 0.05)
    results = fit_rows(data, formula, **options)
    limit = results.diagnostic_accuracy(method="profile").loc[key, "lower"]

    def read(other):
        return other.diagnostic_accuracy(method="wald").loc[key, "estimate"]

    assert fall_at(results, read, limit) == pytest.approx(FALL, abs=0.03)


def test_accuracy_agrees_with_the_profile():
    results = fit_rows(SMALL)
    accuracy, profile = results.diagnostic_accuracy(), results.profile_table()
    limits = ["lower", "upper"]
    assert accuracy[limits].notna().all().all()
    wanted = profile.loc[[(y, 0, 0) for y in ITEMS], limits]
    assert_allclose(accuracy.loc["specificity", limits], wanted, atol=1e-4)
    wald = results.profile_table(method="wald")
    assert wald.loc[wald["note"] == "on the boundary", limits].isna().all().all()


def test_what_a_constraint_fixes_has_no_width():
    perfect = dentistry().fit_constrained(fixed_probs={("y4", 1, 0): 0}).diagnostic_accuracy()
    for measure in ("specificity", "ppv"):
        assert perfect.loc[(measure, "y4"), ["lower", "upper", "note"]].tolist() == [1, 1, "fixed"]


def test_copies_within_clusters_add_nothing():
    copies = SMALL.loc[SMALL.index.repeat(4)].reset_index()
    clustered = LatentClassLL(copies[ITEMS]).fit(
        cov_type="cluster", cov_kwds={"groups": copies["index"]}
    )
    plain = fit_rows(SMALL).profile_table().query("estimate == 0")
    assert_allclose(clustered.profile_table().loc[plain.index, "upper"], plain["upper"], rtol=0.15)


def test_the_intervals_outlive_the_data():
    results = fit_rows(SMALL)
    bare = copy.copy(results)
    bare.remove_data()
    assert_frame_equal(copy.deepcopy(bare).profile_table(), results.profile_table())
    assert bare.profile_table(0.1).equals(results.profile_table(0.1, method="wald"))
    with pytest.raises(ValueError, match="remove_data"):
        bare.profile_table(method="profile")


def test_limits_are_marked_rough_beside_a_rival_maximum():
    table = LatentClassLL(shared("gss82"), k_classes=3).fit().profile_table()
    of_profile = table["note"].str.contains("profile|boundary")
    assert of_profile.any()
    assert table["note"].str.contains("another maximum").equals(of_profile)


def test_a_sensitivity_that_is_fixed_says_so():
    results = dentistry().fit_constrained(fixed_probs={("y2", 1, 1): 0.7})
    row = results.diagnostic_accuracy().loc[("sensitivity", "y2")]
    assert (row["note"], row["lower"]) == ("fixed", pytest.approx(0.7))


@pytest.mark.slow
def test_a_direct_effect_of_a_covariate_that_predicts_the_class():
    rng = np.random.default_rng(0)
    x = rng.random(300) < 0.5
    group = rng.random(300) < np.where(x, 0.8, 0.2)
    y = rng.random(300) < special.expit(-2 + 4 * x + group)
    data = pd.DataFrame({"y": y, "z": rng.random(300) < 0.5, "x": x, "group": group}).astype(int)
    results = LatentClassLL.from_formula("y + z + y:x ~ x", data, known_class="group").fit()

    def read(other):
        return other.profile_table(method="wald").loc[("y", 1, 1), "estimate"]

    for limit in results.profile_table(method="profile").loc[("y", 1, 1), ["lower", "upper"]]:
        assert fall_at(results, read, limit) == pytest.approx(FALL, abs=0.03)
