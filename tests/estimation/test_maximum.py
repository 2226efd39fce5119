"""The search ends at a maximum, whatever the form of the data."""

import tracemalloc

import joblib
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from support import (
    ITEMS,
    LEVELS,
    dentistry,
    expanded,
    on_boundary,
    oracle_for,
    survey,
    unwarned,
)

from statsmodels_lca import LatentClassLL, Population, datasets


@pytest.mark.slow
@given(st.integers(0, 999), st.sampled_from([0, 0.15]), st.sampled_from(["", " + a:b + b:c + d:x"]))
@settings(max_examples=10)
def test_order_and_expansion_change_nothing(seed, missing, extra):
    table = survey(LEVELS, 600, seed, missing=missing)
    with unwarned():
        first = LatentClassLL.from_formula(
            f"a + b + c + d + e{extra} ~ x", table, freq_weights="count"
        ).fit()
    assume(first.bse.notna().all())
    rows = expanded(table.astype({"count": int})).sample(frac=1, random_state=seed)
    for formula in ("a + b + c + d + e", "e + a + b + c + d"):
        second = LatentClassLL.from_formula(f"{formula}{extra} ~ x", rows).fit()
        for name in ("llf", "nobs", "aic", "bic", "df_resid", "deviance", "entropy"):
            assert_allclose(getattr(second, name), getattr(first, name), rtol=1e-7)
        assert_allclose(second.params[first.params.index], first.params, atol=1e-5)
        assert_allclose(second.bsejhj[first.params.index], first.bsejhj, rtol=1e-4)
        tables = [
            own.epc_table(["a:e", "c:d", "b:e"]).drop(columns="note") for own in (first, second)
        ]
        assert_allclose(*tables, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "newton", "nm", "powell", "cg", "ncg"])
def test_statsmodels_optimizers(m0, method):
    assert_allclose(m0.model.fit(method=method, maxiter=5000).params, m0.params, atol=1e-6)
    from_near = m0.model.fit(m0.params + 0.05, method, maxiter=5000)
    assert len(from_near.starts) == 1
    assert from_near.llf == pytest.approx(m0.llf)


@pytest.mark.slow
def test_the_answer_does_not_depend_on_n_jobs():
    model = dentistry(k_classes=3)
    serial = model.fit(n_starts=50)
    with joblib.parallel_config(backend="loky"):
        parallel = model.fit(n_starts=50, n_jobs=2)
    assert_series_equal(serial.params, parallel.params, check_exact=True)
    assert_frame_equal(serial.starts, parallel.starts, check_exact=True)
    assert serial.class_sizes.is_monotonic_decreasing


def test_a_start_that_fails_is_dropped(m0):
    results = m0.model.fit(np.full(11, 1e308) * 0.5)
    assert results.llf == pytest.approx(m0.llf)


def test_a_saddle_is_not_taken_for_a_maximum(m0):
    assert m0.model.fit(np.zeros(11), n_starts=1).llf == pytest.approx(m0.llf)


def test_a_boundary_that_is_no_maximum_is_left(m0):
    start = m0.params
    start[["y1", "y1:latent[1]"]] += [-22, 22]
    assert m0.model.fit(start, n_starts=1).llf == pytest.approx(m0.llf)


@pytest.mark.parametrize("levels", [(0, 1), (0, 1, 2)])
@pytest.mark.parametrize("coding", ["dummy", "effect"])
def test_a_boundary_in_class_zero(levels, coding):
    model = LatentClassLL.from_formula(
        "a + b + c + d + e", on_boundary(levels), freq_weights="count", coding=coding
    )
    results = model.fit()
    assert results.converged
    assert results.item_probs.loc[("a", 0), 0] == 0
    assert results.starts["iterations"].median() < 100
    moved = results.params.index.str.match(r"a\b")
    assert results.bse[moved].isna().all()
    assert "On the boundary" in str(results.summary())
    # The same maximum, with that probability fixed from the outset.
    fixed = model.fit_constrained(fixed_probs={("a", 0, 0): 0})
    assert fixed.llf == pytest.approx(results.llf)
    assert_allclose(results.bse[~moved], fixed.bse[~moved], rtol=1e-6)
    assert_allclose(results.epc_table()["T_L"], fixed.epc_table()["T_L"], rtol=1e-5, atol=1e-7)
    assert results.profile_table().loc[("a", 0, 0), "note"] == "on the boundary"
    assert fixed.profile_table().loc[("a", 0, 0), "note"] == "fixed"


def test_a_finite_contrast_of_boundary_parameters_has_a_test():
    results = LatentClassLL.from_formula(
        "a + b + c + d + e", on_boundary(), freq_weights="count"
    ).fit()
    test = results.t_test("a + a:latent[1]")
    p, error = results.profile_table().loc[("a", 1, 1), ["estimate", "std_err"]]
    assert_allclose([test.effect[0], test.sd[0, 0]], [np.log(p / (1 - p)), error / (p * (1 - p))])
    assert np.isnan(results.t_test("a").pvalue)
    with pytest.raises(ValueError, match="on a boundary"):
        results.wald_test("a, b")


@pytest.mark.parametrize("term", ["", " + a:x"])
def test_a_covariate_on_a_large_scale(term):
    data = survey(LEVELS, 800, 2)
    formula = f"a + b + c + d + e{term} ~ x + I(x**2)"
    fits = [
        LatentClassLL.from_formula(formula, data.assign(x=x), freq_weights="count").fit()
        for x in (data["x"], 2000 + 3 * data["x"], 1e6 * data["x"])
    ]
    for other in fits[1:]:
        assert other.llf == pytest.approx(fits[0].llf, rel=1e-10)
        assert other.tvalues["latent[1]:I(x ** 2)"] == pytest.approx(
            fits[0].tvalues["latent[1]:I(x ** 2)"], rel=1e-5
        )
        assert other.score_test("c:x").statistic == pytest.approx(
            fits[0].score_test("c:x").statistic, rel=1e-5
        )
        assert other.starts["iterations"].max() < 2 * fits[0].starts["iterations"].max()


def test_random_effect_probabilities_are_marginal():
    results = dentistry(random_effect="common").fit()
    oracle, params = oracle_for(results, datasets.load_dentistry(), n_quad=61)
    assert_allclose(results.profile_table()["estimate"], oracle.profile(params))
    assert results.params["loading"] > 0
    drawn = results.simulate(100_000, rng=0, classes=True)
    assert_allclose(drawn.groupby("latent").mean().T, results.item_probs.xs(1, level=1), atol=0.012)
    deviance = LatentClassLL(drawn[ITEMS], random_effect="common").fit(results.params, n_starts=1)
    assert deviance.deviance_pvalue > 0.001


@pytest.mark.parametrize("rare", [0.2, 0.01])
def test_a_pilot_sample_does_not_cost_the_maximum(rare, monkeypatch):
    rng = np.random.default_rng(0)
    rates = {f"y{j}": rng.choice([0.25, 0.75], 3) for j in range(24)}
    model = LatentClassLL(
        Population([0.6, 0.4 - rare, rare], rates).simulate(14_000, 1), k_classes=3
    )
    results = model.fit()
    merged = results.starts["status"] == "merged"
    assert merged.any() == (rare > 0.1)
    monkeypatch.setattr("statsmodels_lca._estimation.explore._PILOT_ROWS", 10**9)
    without = model.fit()
    assert_allclose(results.params, without.params, atol=1e-6)
    size, error = results.profile_table().loc[("class size", "", 2), ["estimate", "std_err"]]
    assert abs(size - rare) < 3 * error < rare
    for starts in (results.starts, without.starts):
        assert (starts["best"] == (starts["llf"] > results.llf - 0.005)).all()
        assert (starts["llf"] < results.llf + 1e-6).all()
        assert not starts.loc[starts["status"] == "stopped early", "best"].any()


@pytest.mark.slow
def test_a_chain_of_sixty_and_a_star_of_thirty():
    for n, pairs in ((60, [(j, j + 1) for j in range(59)]), (30, [(0, j) for j in range(1, 30)])):
        terms = {f"y{a}:y{b}": 0.3 for a, b in pairs}
        params = (
            terms | {f"y{j}": -1.2 for j in range(n)} | {f"y{j}:latent[1]": 1.2 for j in range(n)}
        )
        params |= {"latent[1]": -0.5, "y0": -1.2 - 3 * (n == 30)}
        population = Population.from_params(
            [f"y{j}" for j in range(n)], params, dependencies=list(terms)
        )
        results = LatentClassLL(population.simulate(2000, 0), dependencies=list(terms)).fit(
            n_starts=3
        )
        assert np.abs((results.params - population.params) / results.bse).max() < 4.5
        table = results.epc_table(n_draws=6000)
        assert len(table) == n * (n - 1) // 2 - len(pairs)
        assert_allclose(table[["T_L", "T_GS"]].mean(), 1, atol=0.2)


def test_a_hundred_items_with_ten_dependencies_need_little_memory():
    rng = np.random.default_rng(0)
    terms = {f"y{j}:y{j + 1}": 0.7 for j in range(0, 20, 2)}
    rates = {f"y{j}": rng.uniform(0.2, 0.8, 3) for j in range(100)}
    data = Population([0.5, 0.3, 0.2], rates, terms | {"y50:y70": 1}).simulate(4000, 0)
    tracemalloc.start()
    table = LatentClassLL(data, k_classes=3, dependencies=list(terms)).fit().epc_table(sort="T_GS")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
    assert (len(table), table.index[0]) == (4940, "y50:y70")
    assert_allclose((table[["p_L", "p_GS"]] < 0.05).mean(), 0.05, atol=0.012)
