"""Blocks with continuous items and counts, against scipy.stats and numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numeric_oracle import NumericOracle
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime
from support import MIXED, mixed, mixed_model, unwarned

from statsmodels_lca import LatentClassLL
from statsmodels_lca._items.counts import Count, dispersion_sums

TERMS = ["u:v", "u:v:latent", "u:a", "v:p:latent[1]", "k:a", "m:a", "m:p", "a:p", "u:v:a"]
TERMS += ["u:x", "k:x:latent", "m:x", "u:v:x", "I(v ** 2):latent[0]"]


def random_params(names, rng):
    """Small values about a distribution, so that they give one."""
    centres = {"I(u ** 2)": -0.5, "I(v ** 2)": -0.2, "log_dispersion(m)": -1.2}
    spreads = [0.02 if "I(" in name or "u:v" in name else 0.12 for name in names]
    return np.array([centres.get(name, 0) for name in names]) + rng.normal(0, spreads)


@pytest.mark.slow
@given(
    st.integers(0, 999),
    st.sampled_from([0.25, 0]),
    st.lists(st.sampled_from(TERMS), min_size=1, max_size=4),
    st.sampled_from(["equal", "class"]),
    st.booleans(),
)
@settings(max_examples=30)
def test_random_models_agree_with_the_oracle(seed, missing, terms, variances, has_known):
    data, rng = mixed(40, seed, missing), np.random.default_rng(seed)
    known = data["truth"].where(data.index % 3 == 0) if has_known else None
    with unwarned():
        model = mixed_model(
            data, " ~ x", dependencies=terms, variances=variances, known_class=known
        )
    oracle = NumericOracle(data, MIXED, 2, model.exog_names, known)
    params = random_params(model.exog_names, rng)
    joint = oracle.joint(params)
    assert_allclose(model.loglikeobs(params), oracle.loglikeobs(params), rtol=1e-10)
    assert_allclose(model.predict(params), joint / joint.sum(axis=1, keepdims=True), atol=1e-10)
    direction = rng.normal(size=(len(params), 1))
    along = approx_fprime(
        np.zeros(1), lambda s: oracle.loglikeobs(params + direction @ s), 1e-6, centered=True
    )
    assert_allclose(model.score_obs(params) @ direction, along, atol=1e-5, rtol=1e-6)
    assert_allclose(model.score(params), model.score_obs(params).sum(axis=0), atol=1e-8)
    numerical = approx_fprime(params, model.score, 1e-6, centered=True)
    assert_allclose(model.hessian(params), numerical, atol=1e-4, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("missing", "free", "tested"),
    [
        (0, [], "u:v"),
        (0.15, [], "u:v:latent"),
        (0.15, ["u:v"], "u:a"),
        (0, ["u:a"], "k:a"),
        (0.15, [], "m:a"),
        (0.15, ["u:a", "v:a"], "u:v"),
        (0, [], "I(u ** 2):latent"),
        (0.15, [], "k:x"),
    ],
)
def test_score_tests_agree_with_the_oracle(missing, free, tested):
    data = mixed(300, 1, missing)
    items = {
        y: kind
        for y, kind in MIXED.items()
        if y in "uva" or y in ":".join([*free, tested]).split(":")
    }
    types = {y: kind for y, kind in items.items() if isinstance(kind, str)}
    formula = " + ".join([*items, *free]) + " ~ x"
    results = LatentClassLL.from_formula(formula, data, item_types=types).fit(n_starts=2)
    tests = {kind: results.score_test(tested, kind=kind) for kind in ("OBS", "GS")}
    names = list(tests["GS"].epc.index)
    data = data.dropna(subset=list(items), how="all")
    oracle = NumericOracle(data, items, 2, [*results.params.index, *names])
    params = np.append(results.params, np.zeros(len(names)))
    for kind, (epc, statistic) in oracle.score_tests(params, len(names)).items():
        assert_allclose(tests[kind].statistic, statistic, rtol=2e-3, err_msg=kind)
        assert_allclose(tests[kind].epc, epc, rtol=2e-3, err_msg=kind)


@pytest.mark.slow
def test_draws_and_expected_information_agree_with_the_scores():
    terms = ["u:v", "u:a", "k:a", "m:p", "v:x"]
    model = mixed_model(mixed(300, 0), " ~ x", dependencies=terms, variances="class")
    params = random_params(model.exog_names, np.random.default_rng(0))
    drawn = model.simulate(params, 60_000, rng=0)
    # The items are centred on the sample's means, which the draws must keep for `params` to hold.
    weights = np.ones(len(drawn))
    large = model._of(model._bound.with_patterns(patterns_of(model, drawn, weights)))
    scores = large.score_obs(params)
    assert np.abs(scores.mean(axis=0) / scores.std(axis=0) * np.sqrt(len(scores))).max() < 4
    with unwarned():
        expected = model.information(params) / 300
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(scores.T @ scores / len(scores) / scale, expected / scale, atol=0.06)


def patterns_of(model, data, weights):
    bound = model._bound
    codes, values = bound.reader.codes(data, bound.spec.items)
    design = bound.spec.covariates.transform(bound.reader.matrix(data, bound.spec.covariates))
    return type(bound.patterns)(codes, np.arange(len(data)), weights, *design, None, values)


@pytest.mark.parametrize(("mean", "dispersion"), [(0.3, 2.0), (6, 0.4), (400, 0.1), (3, 1e-4)])
def test_the_moments_of_a_dispersions_score(mean, dispersion):
    count = Count(np.log([mean / (1 + dispersion * mean)]), np.array([dispersion]))
    values = np.arange(8000)
    chances = stats.nbinom.pmf(values, 1 / dispersion, 1 / (1 + dispersion * mean))
    _, score, slope = dispersion_sums(values[:, None], np.array([dispersion]))[:, :, 0]
    moments = pd.Series([chances @ score, chances @ slope, np.cov(score, aweights=chances, ddof=0)])
    found = [count.score_mean[0], count.score_slope[0], count.score_variance[0]]
    assert_allclose(found, moments.astype(float), rtol=1e-5)
