"""Models over time agree with an oracle that sums over every path."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panel_oracle import oracle_of, panel
from support import unwarned

from statsmodels_lca import LatentClassLL

MODELS = {
    "plain": ("", {}),
    "three classes": (" + a:b", {"k_classes": 3}),
    "by step": (" + a:C(wave):latent", {"transitions": "lag(latent) * C(wave)"}),
    "covariates": (" + c:x ~ g + x", {"transitions": "lag(latent) * x + g"}),
    "lags": (" + a:lag(a) + b:lag(b) + c:lag(a):latent", {}),
    "known classes": ("", {"known_class": "known"}),
    "random effect": ("", {"random_effect": "common", "n_quad": 5}),
    "trajectories": (" + a:wave:latent + c:lag(c) ~ g", {"transitions": False}),
}


def model_of(data, extra="", **keywords):
    with unwarned():  # of the covariate that is carried through absent rows
        return LatentClassLL.from_formula(
            "a + b + c" + extra, data, groups="id", time="wave", freq_weights="count", **keywords
        )


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 1000), missing=st.sampled_from([0.2, 0]))
def test_the_likelihood_its_derivatives_and_the_predictions(name, seed, missing):
    (extra, keywords), rng = MODELS[name], np.random.default_rng(seed)
    data = panel(40, seed, missing=missing, absent=0.2)
    if "random_effect" in keywords:
        data["b"] = data["b"].clip(upper=1)
    if "known_class" in keywords:
        data["known"] = data["truth"].where(rng.random(len(data)) < 0.3)
    model = model_of(data, extra, **keywords)
    oracle = oracle_of(model, data, n_quad=keywords.get("n_quad", 1))
    params = rng.normal(0, 0.7, model.nparams)
    assert_allclose(model.loglikeobs(params), oracle.weights * oracle.loglikeobs(params))
    scores = oracle.weights[:, None] * oracle.score_obs(params)
    assert_allclose(model.score_obs(params), scores, atol=1e-9)
    assert_allclose(model.score(params), scores.sum(axis=0), atol=1e-9)
    assert_allclose(model.hessian(params), oracle.hessian(params), atol=1e-5)
    rows = pd.MultiIndex.from_frame(data[["id", "wave"]])
    for which, expected in oracle.predictions(params).items():
        for new in (None, data):
            found = pd.DataFrame(model.predict(params, new, which))
            assert_allclose(found, expected.loc[rows], atol=1e-10, err_msg=which)


@pytest.fixture(scope="module")
def fitted():
    data = panel(250, 1, n_waves=4)
    return model_of(data, " ~ g", transitions="lag(latent) + x").fit(), data


def check_tests(results, data, term, rtol=1e-5, **settings):
    table = results.epc_table([term], kinds=["L", "GS", "OBS"], detail=True, **settings)
    names = list(table.index.get_level_values(-1))
    oracle = oracle_of(results.model, data, names)
    expected = oracle.score_tests(np.append(results.params, np.zeros(len(names))), names)
    for kind, (epc, _) in expected.items():
        assert_allclose(table[f"epc_{kind}"], epc, rtol, rtol * np.abs(epc).max(), err_msg=kind)
    statistics = results.epc_table([term], kinds=["L", "GS", "OBS"], **settings).iloc[0]
    for kind, (_, statistic) in expected.items():
        assert_allclose(statistics[f"T_{kind}"], statistic, rtol, err_msg=kind)


@pytest.mark.slow
@pytest.mark.parametrize(
    "term",
    [
        "a:b",
        "a:c:latent",
        "b:lag(b)",
        "c:x",
        "a:C(wave):latent",
        "lag(latent):C(wave)",
        "lag(latent):x",
        "transition:g",
        "lag(latent, 2)",
    ],
)
def test_score_tests_of_a_chain(fitted, term):
    check_tests(*fitted, term)


@pytest.mark.parametrize("term", ["a:b", "a:lag(a)", "c:C(wave):latent"])
def test_score_tests_of_trajectories(term):
    data = panel(200, 2, staying=1)
    check_tests(model_of(data, " + a:wave:latent", transitions=False).fit(), data, term)


@pytest.mark.slow
@pytest.mark.parametrize("term", ["a:b", "c:lag(c)", "lag(latent):C(wave)"])
def test_simulated_information_with_missing_answers(term):
    data = panel(300, 3, missing=0.15)
    check_tests(model_of(data, " + a:c").fit(), data, term, 0.03, n_draws=60_000)


def test_reported_figures_and_their_errors(fitted):
    results, data = fitted
    oracle, params = oracle_of(results.model, data), results.params.to_numpy()

    def check(table, column, function):
        slopes = oracle.derivative(function, params)
        assert_allclose(table[column], function(params))
        assert_allclose(
            table["std_err"] ** 2, np.diag(slopes @ results.cov_params().to_numpy() @ slopes.T)
        )

    assert_allclose(np.linalg.inv(-oracle.hessian(params)), results.cov_params(), atol=1e-7)
    assert_allclose(results.class_sizes_by_time, oracle.sizes(params))
    check(results.transition_table(), "estimate", oracle.average_moves)
    check(results.profile_table().iloc[:2], "estimate", lambda p: oracle.sizes(p).mean(axis=0))
    row = np.flatnonzero(oracle.data["x"] == 1.5)[0]
    at = results.transition_table(at={"x": 1.5})
    check(at, "estimate", lambda p: oracle.moves(p)[divmod(row, 4)][-1].ravel())

    def shares(values):
        return oracle.weights @ oracle.prior(values) / oracle.weights.sum()

    commonest, paths = np.argsort(-shares(params))[:5], results.path_table(5)
    assert list(paths.index) == [" > ".join(map(str, path)) for path in oracle.paths[commonest]]
    check(paths, "share", lambda p: shares(p)[commonest])


def test_sandwiches_sum_over_whole_groups(fitted):
    results, data = fitted
    oracle, bread = oracle_of(results.model, data), results.cov_params().to_numpy()
    scores = oracle.score_obs(results.params)
    robust = results.model.fit(cov_type="HC0").cov_params()
    assert_allclose(robust, bread @ (scores.T * oracle.weights) @ scores @ bread, atol=1e-7)
    design = {"groups": data["id"] % 40, "use_correction": False}
    clustered = results.model.fit(cov_type="cluster", cov_kwds=design).cov_params()
    sums = pd.DataFrame(scores * oracle.weights[:, None]).groupby(data["id"].unique() % 40).sum()
    assert_allclose(clustered, bread @ (sums.T @ sums).to_numpy() @ bread, atol=1e-7)


def test_epc_interest_is_the_first_order_change_in_the_transitions(fitted):
    results, data = fitted
    oracle, params = oracle_of(results.model, data, ["a:lag(a)"]), np.append(results.params, 0)
    step = np.linalg.solve(oracle.information(params), oracle.score(params))
    found = results.epc_interest(["a:lag(a)"])["transition"].iloc[0]
    assert_allclose(found, oracle.derivative(oracle.average_moves, params) @ step, atol=1e-7)
