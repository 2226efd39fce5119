"""Classes of groups and random intercepts agree with oracles that sum over everything."""

import numpy as np
import pandas as pd
import pytest
from group_oracle import group_oracle_of, schools
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panel_oracle import panel
from statsmodels.tools.numdiff import approx_fprime
from support import unwarned

from statsmodels_lca import LatentClassLL
from statsmodels_lca._score_tests.within_groups import contrasts_of, pair_scores

TWO = {"group_classes": 2}
NESTED = {
    "plain": ("", TWO),
    "one class of groups": (" ~ x", {"group_classes": 1}),
    "three of each": (" + a:b ~ x", {"group_classes": 3, "k_classes": 3}),
    "covariates": (" + c:x ~ group_class * x + w", TWO | {"group_formula": "w"}),
    "group effects": (" + a:group_class + b:group_class:latent + a:c ~ x", {"group_classes": 3}),
    "one class": (" + a:group_class", TWO | {"k_classes": 1}),
    "known classes": ("", TWO | {"known_class": "known"}),
    "random intercept": (" ~ x", {"random_effect": "item", "n_quad": 5}),
}
CHAINS = {
    "two chains": (" ~ g", TWO | {"transitions": "lag(latent) * x"}),
    "named": (" ~ group_class + g", TWO | {"transitions": "lag(latent) + group_class + x"}),
    "stayers": (" + a:lag(a) + c:group_class", {"stayers": True, "group_formula": "g"}),
    "two chains and stayers": ("", {"stayers": True, "group_classes": 3, "k_classes": 3}),
    "one class": (" + a:group_class + c:lag(c)", TWO | {"k_classes": 1}),
}
SETTINGS = settings(max_examples=2, phases=[Phase.generate])
DRAWS = given(seed=st.integers(0, 1000), missing=st.sampled_from([0.2, 0]))


def model_of(data, extra="", **keywords):
    with unwarned():  # of the covariate that is carried through absent rows
        return LatentClassLL.from_formula(
            "a + b + c" + extra, data, groups="id", freq_weights="count", **keywords
        )


def check_likelihood(model, oracle, params, data):
    assert_allclose(model.loglikeobs(params), oracle.weights * oracle.loglikeobs(params))
    scores = oracle.weights[:, None] * oracle.score_obs(params)
    assert_allclose(model.score_obs(params), scores, atol=1e-9)
    assert_allclose(model.score(params), scores.sum(axis=0), atol=1e-9)
    assert_allclose(model.hessian(params), oracle.hessian(params), atol=1e-5)
    for new in (None, data) if (model.group_classes or 1) > 1 else ():
        expected = oracle.group_posterior(params)[pd.factorize(data["id"])[0]]
        assert_allclose(model.predict(params, new, "group_posterior"), expected, atol=1e-10)


@pytest.mark.parametrize("name", NESTED)
@SETTINGS
@DRAWS
def test_two_levels(name, seed, missing):
    (extra, keywords), rng = NESTED[name], np.random.default_rng(seed)
    data = schools(25, 3, seed, missing)
    if "random_effect" in keywords:
        data["b"] = data["b"].clip(upper=1)
    if "known_class" in keywords:
        data["known"] = data["truth"].where(rng.random(len(data)) < 0.3)
    model = model_of(data, extra, **keywords)
    oracle = group_oracle_of(model, data, n_quad=keywords.get("n_quad", 1))
    params = rng.normal(0, 0.7, model.nparams)
    check_likelihood(model, oracle, params, data)
    for new in (None, data):
        assert_allclose(model.predict(params, new), oracle.posterior(params), atol=1e-10)
        assert_allclose(model.predict(params, new, "prior"), oracle.prior(params), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", CHAINS)
@SETTINGS
@DRAWS
def test_mixtures_of_chains(name, seed, missing):
    data, (extra, keywords) = panel(25, seed, missing=missing, absent=0.2), CHAINS[name]
    model = model_of(data, extra, time="wave", **keywords)
    oracle = group_oracle_of(model, data)
    params = np.random.default_rng(seed).normal(0, 0.7, model.nparams)
    check_likelihood(model, oracle, params, data)
    rows = pd.MultiIndex.from_frame(data[["id", "wave"]])
    after = {"posterior": lambda _: -1, "filtered": lambda wave: wave + 1, "prior": lambda _: 0}
    for which, waves in after.items():
        expected = oracle.classes(params, waves).loc[rows]
        assert_allclose(model.predict(params, data, which), expected, atol=1e-10, err_msg=which)


def check_tests(results, data, term, of_l, **settings):
    """`of_l` is the tolerance of L, which may be simulated."""
    kinds = {"L": of_l, "GS": 1e-5, "OBS": 1e-5}
    table = results.epc_table([term], kinds=list(kinds), detail=True, **settings)
    names = list(table.index)
    oracle = group_oracle_of(results.model, data, names)
    expected = oracle.score_tests(np.append(results.params, np.zeros(len(names))), names)
    for kind, (epc, statistic) in expected.items():
        rtol = kinds[kind]
        assert_allclose(table[f"epc_{kind}"], epc, rtol, rtol * np.abs(epc).max(), err_msg=kind)
        assert_allclose(table[f"T_{kind}"], statistic, rtol, err_msg=kind)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("term", ["a:b", "c:x", "a:group_class"])
def test_score_tests_at_two_levels(term, missing):
    data = schools(300, 2, 5, sizes_vary=False)
    gaps = np.random.default_rng(0).random((len(data), 2)) < missing
    data[["a", "b"]] = data[["a", "b"]].mask(gaps)
    results = model_of(data, " ~ x", group_formula="w", **TWO).fit()
    assert results.bse.notna().all()
    check_tests(results, data, term, 0.03, n_draws=200_000)


@pytest.fixture(scope="module")
def chains():
    movers, stayers = panel(120, 1, n_waves=4, staying=0.3), panel(120, 2, n_waves=4, staying=1)
    data = pd.concat([movers, stayers.assign(id=stayers["id"] + 500)], ignore_index=True)
    return model_of(data, time="wave", stayers=True, group_formula="g").fit(), data


@pytest.mark.slow
@pytest.mark.parametrize(
    "term", ["a:b", "a:lag(a)", "c:group_class", "transition:g", "lag(latent, 2)"]
)
def test_score_tests_of_movers_and_stayers(chains, term):
    check_tests(*chains, term, 1e-5)


def check_errors(results, table, function, oracle):
    params = results.params.to_numpy()
    slopes = oracle.derivative(function, params)
    assert_allclose(table["estimate"], function(params), atol=1e-12)
    variances = np.diag(slopes @ results.cov_params().to_numpy() @ slopes.T)
    assert_allclose(table["std_err"] ** 2, variances, atol=1e-12)


def test_the_transitions_of_each_group_class(chains):
    results, oracle = chains[0], group_oracle_of(chains[0].model, chains[1])
    check_errors(results, results.transition_table(), oracle.average_moves, oracle)
    sizes = results.group_class_table().xs("size", level="quantity")
    check_errors(results, sizes, oracle.group_sizes, oracle)
    assert results.path_table(16)["share"].sum() == pytest.approx(1)


@pytest.mark.parametrize("extra", [" ~ x", " + a:group_class + c:x ~ x"])
def test_reported_figures_at_two_levels(extra):
    data = schools(seed=7)
    results = model_of(data, extra, group_formula="w", **TWO).fit()
    oracle = group_oracle_of(results.model, data)
    check_errors(results, results.group_class_table(), oracle.group_class_table, oracle)
    check_errors(results, results.profile_table(), oracle.profile, oracle)
    posterior = oracle.group_posterior(results.params.to_numpy())
    assert_allclose(results.group_posteriors, posterior, atol=1e-10)
    doubt = np.average(-(posterior * np.log2(posterior)).sum(axis=1), weights=oracle.weights)
    assert results.group_entropy == pytest.approx(1 - doubt)


def test_the_score_of_resemblance_within_groups():
    data = schools(60, seed=3, missing=0.1)
    results = model_of(data, " ~ x", **TWO).fit()
    oracle, point = group_oracle_of(results.model, data), results._fit.point
    found = pair_scores(point, contrasts_of(point.structure)) @ point.patterns.unit_weights
    expected = [oracle.weights @ oracle.pair_scores(results.params.to_numpy(), y) for y in "ac"]
    assert_allclose(found[[0, 2]], expected, rtol=1e-4)


def test_numeric_items_can_differ_by_group_class():
    data, rng = schools(seed=4), np.random.default_rng(0)
    data["u"] = rng.normal(2 * data["truth"] + 1.5 * data["kind"] + data["x"], 2)
    data["k"] = rng.poisson(np.exp(data["truth"] + 0.4 * data["kind"]))
    types = {"u": "continuous", "k": "poisson", "b": "ordinal"}
    extra = " + u + k + u:group_class + k:group_class + u:x ~ x"
    results = model_of(data.assign(count=1), extra, item_types=types, **TWO).fit()
    model, params = results.model, results.params.to_numpy()
    slopes = approx_fprime(params + 0.01, model.loglike, centered=True)
    assert_allclose(model.score(params + 0.01), slopes, rtol=1e-4, atol=1e-4)
    assert_allclose(
        model.hessian(params), approx_fprime(params, model.score, centered=True), atol=1e-3
    )
    effects = results.direct_effect_table().xs(0, level="latent").droplevel("level")
    truth = {("u", "x"): 1, ("u", "group_class[1]"): 1.5, ("k", "group_class[1]"): 0.4}
    for key, value in truth.items():
        assert abs(effects.loc[key, "estimate"] - value) < 3 * effects.loc[key, "std_err"] < value
