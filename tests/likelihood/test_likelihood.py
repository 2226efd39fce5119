"""The likelihood and its derivatives against the oracle, over random models."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import Oracle
from statsmodels.tools.numdiff import approx_fprime
from support import oracle_names, scored, survey, unwarned

from statsmodels_lca import LatentClassLL, Population


@st.composite
def models(draw, known_share=0):
    random_effect = draw(st.sampled_from([None] * 4 + ["common", "class", "item", "item_class"]))
    n_levels = st.integers(2, 2 if random_effect else 3)
    levels = {f"y{j}": n for j, n in enumerate(draw(st.lists(n_levels, min_size=3, max_size=4)))}
    items, options = list(levels), {"k_classes": draw(st.integers(2 if known_share else 1, 3))}
    latent = "latent"
    if not known_share and draw(st.integers(0, 4)) == 0:
        latent = "a"
        options = {"k_classes": {"a": 2, "b": 2}, "indicators": {"a": items[:2], "b": items[1:]}}
    right = draw(st.sampled_from(["1", "x", "x + C(g)"]))
    pool = [":".join(own) for size in (2, 3) for own in combinations(items, size)]
    pool += [f"{item}:{own}" for item in items[:2] for own in right.split(" + ") if own != "1"]
    suffix = st.sampled_from(["", "", f":{latent}", f":{latent}[0]"])
    terms = [term + draw(suffix) for term in draw(st.lists(st.sampled_from(pool), max_size=3))]
    data = survey(levels, 40, draw(st.integers(0, 999)), 1, draw(st.sampled_from([0, 0.25])))
    options |= {"coding": draw(st.sampled_from(["dummy", "effect"])), "n_quad": 3}
    scores = {y: [1, 2, 4][: levels[y]] for y in items if draw(st.booleans())}
    options["item_types"] = dict.fromkeys(scores, "ordinal")
    if len(scores.get("y0", ())) > 2 and draw(st.booleans()):
        terms.append(f"C(y0):{latent}")
    known = None
    if known_share:
        rng, k = np.random.default_rng(len(terms)), options["k_classes"]
        is_known = rng.random(len(data)) < known_share
        known = np.where(is_known, rng.integers(0, draw(st.integers(1, k)), len(data)), np.nan)
        options["known_class"] = pd.Categorical(known, range(k))
    formula = " + ".join(items + terms) + " ~ " + right
    with unwarned():
        model = LatentClassLL.from_formula(
            formula,
            scored(data, scores),
            freq_weights="count",
            random_effect=random_effect,
            **options,
        )
    oracle = Oracle(
        data,
        levels,
        options["k_classes"],
        oracle_names(model.exog_names),
        options["coding"],
        data["count"],
        3 if random_effect else 1,
        scores,
        known,
    )
    params = np.random.default_rng(draw(st.integers(0, 999))).normal(0, 0.5, model.nparams)
    return model, oracle, params


def assert_agrees(model, oracle, params):
    weights = oracle.weights
    assert_allclose(model.loglike(params), oracle.loglike(params), rtol=1e-11)
    assert_allclose(model.loglikeobs(params), weights * oracle.loglikeobs(params), atol=1e-10)
    assert_allclose(model.score(params), oracle.score(params), atol=1e-9)
    assert_allclose(model.score_obs(params), weights[:, None] * oracle.score_obs(params), atol=1e-9)
    if model.known_class is None or model.random_effect is None:  # the oracle's has no nodes
        assert_allclose(model.information(params), oracle.information(params), atol=1e-8)
    assert_allclose(model.predict(params), oracle.posterior(params), atol=1e-11)
    numerical = approx_fprime(params, model.score, 1e-5, centered=True)
    assert_allclose(model.hessian(params), numerical, atol=2e-6)


@pytest.mark.slow
@given(models())
@settings(max_examples=60)
def test_random_models_agree_with_the_oracle(case):
    assert_agrees(*case)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.4, 1])
@given(st.data())
@settings(max_examples=20)
def test_random_models_with_known_classes_agree_with_the_oracle(share, data):
    assert_agrees(*data.draw(models(share)))


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("shape", ["chain", "star", "ring", "direct"])
def test_variable_elimination_agrees_with_the_whole_table(shape, missing):
    levels = {f"y{j}": 3 if j == 2 else 2 for j in range(8)}
    items = list(levels)
    chain = [f"{a}:{b}" for a, b in pairwise(items)]
    terms = {
        "chain": chain,
        "star": [f"y0:{item}" for item in items[1:]],
        "ring": [*chain, "y0:y7:latent", "y1:y4", "y3:y4:y5"],
        "direct": [*chain, "y5:x"],
    }[shape]
    data = survey(levels, 30, 1, 1, missing)
    model = LatentClassLL.from_formula(
        " + ".join(items + terms) + " ~ x", data, freq_weights="count"
    )
    assert len(model._bound.structure.stacks[0].graph.tables) > 1
    oracle = Oracle(data, levels, 2, model.exog_names, weights=data["count"])
    assert_agrees(model, oracle, np.random.default_rng(0).normal(0, 0.6, model.nparams))


@pytest.mark.slow
def test_two_thousand_items_do_not_underflow():
    rng = np.random.default_rng(0)
    member = rng.random(300) < 0.4
    answers = rng.random((300, 2000)) < np.where(member, 0.6, 0.4)[:, None]
    data = pd.DataFrame(answers, columns=[f"q{j}" for j in range(2000)])
    model = LatentClassLL.from_formula(" + ".join(data.columns) + " + q0:q1 ~ 1", data)
    assert model.loglike(np.zeros(model.nparams)) == pytest.approx(300 * 2000 * np.log(0.5))
    results = model.fit(n_starts=4)
    assert (results.predict(which="class") == member).all()
    assert np.isfinite(results.bse).all()
    assert results.deviance_df > 10**601 and "Deviance" not in results.summary().as_text()


def test_extreme_parameters_stay_finite():
    data = survey(dict.fromkeys("abcd", 2), 50, 0, missing=0.2)
    model = LatentClassLL.from_formula("a + b + c + d + a:b", data, freq_weights="count")
    params = np.random.default_rng(1).normal(0, 400, model.nparams)
    assert np.isfinite(model.loglike(params))
    assert np.isfinite(model.hessian(params)).all()


@pytest.mark.parametrize("n_items", [4, 9])
def test_draws_follow_the_table(n_items):
    items = {f"y{j}": ["a", "b", "c"][: 2 + (j < 2)] for j in range(n_items)}
    chain = [f"{a}:{b}" for a, b in pairwise(items)]
    names = Population.from_params(items, {}, dependencies=chain).params.index
    values = dict(zip(names, np.random.default_rng(0).normal(0, 0.4, len(names)), strict=True))
    population = Population.from_params(items, values, dependencies=chain)
    expected = population.table(200_000).set_index(list(items))["count"]
    observed = population.simulate(200_000, rng=1).value_counts().reindex(expected.index).fillna(0)
    df = len(expected) - 1
    assert abs(((observed - expected) ** 2 / expected).sum() - df) < 4 * np.sqrt(2 * df)
