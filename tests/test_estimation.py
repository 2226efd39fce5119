"""The search for the maximum, its covariances, boundaries, constraints and warnings."""

import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy.linalg import null_space
from scipy.optimize import minimize
from statsmodels.stats.sandwich_covariance import cov_cluster
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    EstimationWarning,
    PerfectSeparationWarning,
    PrecisionWarning,
)
from support import FIVE, ITEMS, M2, dentistry, expanded, oracle_for, survey, unwarned

from statsmodels_lca import LatentClassLL, Population, datasets

LEVELS = {"a": 2, "b": 3, "c": 2, "d": 2, "e": 2}


def on_boundary(levels=(0, 1)):
    """A table in which the larger class never gives item a's first level."""
    others = {y: [0.2, 0.8] for y in "bcde"}
    rest = 1 / (len(levels) - 1)
    first = {level: [rest, 0.4 * rest] for level in levels[1:]}
    table = Population([0.7, 0.3], {"a": {levels[0]: [0, 0.6], **first}, **others}).table(1000)
    table.loc[(table["a"] == levels[0]) & (table[list("bcde")].sum(axis=1) < 2), "count"] *= 0.3
    return table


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


def test_covariances_against_the_oracle():
    data = survey(LEVELS, 500, 1, missing=0.1)
    model = LatentClassLL.from_formula("a + b + c + d + e + a:b ~ x", data, freq_weights="count")
    oracle, params = oracle_for(model.fit(), data)
    scores = oracle.score_obs(params)
    bread, meat = np.linalg.inv(-oracle.hessian(params)), (scores.T * oracle.weights) @ scores
    expected = {
        "nonrobust": bread,
        "eim": np.linalg.inv(oracle.information(params)),
        "opg": np.linalg.inv(meat),
        "HC0": bread @ meat @ bread,
    }
    for cov_type, covariance in expected.items():
        assert_allclose(model.fit(cov_type=cov_type).cov_params(), covariance, atol=1e-6)


@pytest.mark.parametrize("correct", [True, False])
def test_clustered_covariance_is_statsmodels_own(correct):
    data = expanded(datasets.load_dentistry())
    groups = np.random.default_rng(0).integers(0, 50, len(data))
    model = LatentClassLL(data)
    results = model.fit(cov_type="cluster", cov_kwds={"groups": groups, "use_correction": correct})
    pieces = model.score_obs(results.params), np.linalg.inv(model.hessian(results.params))
    assert_allclose(results.cov_params(), cov_cluster(pieces, groups, correct), rtol=1e-7)


def test_profile_errors_by_the_delta_method():
    data = survey(LEVELS, 500, 1, missing=0.1)
    formula = "a + b + c + d + e + a:b + c:x ~ x"
    results = LatentClassLL.from_formula(formula, data, freq_weights="count").fit()
    oracle, params = oracle_for(results, data)
    slope = oracle.derivative(oracle.profile, params)
    table = results.profile_table()
    assert_allclose(table["estimate"], oracle.profile(params))
    assert_allclose(table["std_err"], np.sqrt(np.diag(slope @ results.cov_params() @ slope.T)))
    assert (
        (table["lower"] > 0) & (table["lower"] < table["estimate"]) & (table["upper"] < 1)
    ).all()
    assert_allclose(table.loc["class size", "estimate"], results.class_sizes)
    assert_allclose(table.loc[("b", 2), "estimate"], results.item_probs.loc[("b", 2)])


def test_table_statistics_with_covariates():
    data = survey(LEVELS, 2000, 1).assign(x=0)
    data = data.groupby(list(data.columns[:-1]), as_index=False).sum()
    results = LatentClassLL.from_formula(
        "a + b + c + d + e ~ C(g)", data, freq_weights="count"
    ).fit()
    oracle, params = oracle_for(results, data)
    counts = data["count"]
    fitted = np.exp(oracle.loglikeobs(params)) * counts.groupby(data["g"]).transform("sum")
    assert results.deviance == pytest.approx(2 * (counts * np.log(counts / fitted)).sum())
    empty_cells = counts.sum() - fitted.sum()
    assert results.pearson_chi2 == pytest.approx(
        ((counts - fitted) ** 2 / fitted).sum() + empty_cells
    )
    assert results.deviance_df == 3 * 47 - 15
    posterior = oracle.posterior(params)
    entropy = -counts @ (posterior * np.log(posterior)).sum(axis=1) / counts.sum()
    assert results.entropy == pytest.approx(1 - entropy / np.log(2))


def test_one_class_with_a_direct_effect_is_a_logit():
    data = expanded(survey(LEVELS, 400, 0).astype({"count": int}))
    results = LatentClassLL.from_formula("a + c + a:x ~ x", data, k_classes=1).fit()
    logit = smf.logit("a ~ x", data).fit(disp=0)
    assert_allclose(results.params[["a", "a:x"]], logit.params, rtol=1e-6)
    assert_allclose(results.bse[["a", "a:x"]], logit.bse, rtol=1e-6)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "newton", "nm", "powell", "cg", "ncg"])
def test_statsmodels_optimizers(m0, method):
    assert_allclose(m0.model.fit(method=method, maxiter=5000).params, m0.params, atol=1e-6)
    from_near = m0.model.fit(m0.params + 0.05, method, maxiter=5000)
    assert len(from_near.starts) == 1
    assert from_near.llf == pytest.approx(m0.llf)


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


def test_a_prior_keeps_estimates_inside():
    data = on_boundary()
    results = LatentClassLL.from_formula("a + b + c + d + e", data, freq_weights="count").fit(
        prior=1
    )
    assert results.bse.notna().all()
    oracle, params = oracle_for(results, data)
    assert results.llf == pytest.approx(oracle.loglike(params))
    margins = np.average(data[oracle.items], axis=0, weights=data["count"])
    independent = np.where(oracle.table, margins, 1 - margins).prod(axis=1)

    def penalized(own):
        shares, tables = oracle.within(own)
        return oracle.loglike(own) + (np.log(shares[0]) + np.log(tables[0]) @ independent).mean()

    assert np.abs(oracle.derivative(penalized, params)).max() < 1e-6


def test_constrained_fit_against_a_general_optimizer():
    results = dentistry(" + y1:y3 + y2:y5").fit_constrained(["y1:y3 = 2 * y2:y5", "y4 = -3"])
    oracle, params = oracle_for(results, datasets.load_dentistry())
    rows = pd.DataFrame(0.0, range(2), oracle.names)
    rows.loc[0, ["y1:y3", "y2:y5"]], rows.loc[1, "y4"] = [1, -2], 1
    assert_allclose(rows @ params, [0, -3], atol=1e-12)
    free = null_space(rows)
    best = minimize(lambda step: -oracle.loglike(params + free @ step), np.full(11, 0.1))
    assert -best.fun == pytest.approx(results.llf)
    covariance = free @ np.linalg.inv(-free.T @ oracle.hessian(params) @ free) @ free.T
    assert_allclose(results.cov_params(), covariance, atol=1e-7)
    assert (results.df_modelwc, results.deviance_df, results.bse["y4"]) == (11, 20, 0)
    assert np.isnan(results.pvalues["y4"])
    assert results.free_dependency("y1:y2").params["y4"] == -3


def test_forms_of_constraints(m0):
    row = (m0.params.index == "y4") * 1.0
    forms = ["y4 = -3", {"y4": -3}, (row, -3), ["y4 = -3", "2 * y4 = -6"]]
    assert np.ptp([m0.model.fit_constrained(form).llf for form in forms]) < 1e-8
    for form, message in [
        ("y4 = 1, y4 = 2", "contradicts"),
        ("y9 = 0", "parameters are"),
        (None, "needs"),
    ]:
        with pytest.raises(ValueError, match=message):
            m0.model.fit_constrained(form)


def test_fixed_probabilities():
    results = dentistry(" + y1:y3").fit_constrained(
        fixed_probs={("y1", 0, 0): 1, ("y2", 1, 1): 0.7}
    )
    assert results.item_probs.loc[("y1", 1), 0] == 0
    assert results.item_probs.loc[("y2", 1), 1] == pytest.approx(0.7)
    assert results.deviance_df == 21
    for fixed, message in [
        ({("y1", 1, 0): 0.1}, "dependencies"),
        ({("y2", 1, 0): 0, ("y2", 1, 1): 0}, "impossible"),
        ({("y2", 1, 0): 0.5, ("y2", 0, 0): 0.6}, "sum to"),
        ({("y2", 7, 0): 0}, "no level 7"),
        ({("y2", 1, 5): 0}, "no such class"),
        ({("y2", 1, 0): 2}, r"\[0, 1\]"),
    ]:
        with pytest.raises(ValueError, match=message):
            dentistry(" + y1:y3").fit_constrained(fixed_probs=fixed)
    with pytest.raises(ValueError, match="only be fixed at 0 or 1"):
        results.free_dependency("y2:y5")


def test_derived_fits_keep_their_labels_and_options(m0):
    before = m0.params
    parent = m0.model.fit(cov_type="HC0", n_starts=7)
    for t in (0, 1):
        freed = parent.free_dependency(f"y2:y5:latent[{t}]")
        assert freed.class_sizes[0] > 0.7
        assert freed.llf > m0.llf
        assert (freed.cov_type, len(freed.starts)) == ("HC0", 7)
    assert_series_equal(m0.params, before)
    assert m0.model.dependencies == []
    assert m0.free_dependency(M2).fix_dependency(*M2).llf == pytest.approx(m0.llf)
    table = Population(
        [0.49, 0.51], {y: [0.2, 0.8] for y in ITEMS}, {"y1:y2": 2, "y2:y3": 1.5}
    ).table(900)
    close = LatentClassLL.from_formula(FIVE, table, freq_weights="count").fit()
    freed = close.free_dependency("y1:y2", "y2:y3")
    assert (close.item_probs.loc[("y4", 1), 0] > 0.5) == (freed.item_probs.loc[("y4", 1), 0] > 0.5)


def test_likelihood_ratio(m0, m2):
    statistic, pvalue, df = m2.compare_lr_test(m0)
    assert (statistic, df) == (pytest.approx(129.8454 - 28.3999, abs=1e-3), 5)
    assert pvalue < 1e-15
    fewer = LatentClassLL(expanded(datasets.load_dentistry())[1:]).fit()
    for larger, smaller, message in [
        (dentistry(k_classes=3).fit(), m0, "bootstrap_lr_test"),
        (m2, fewer, "same items and rows"),
        (m0, m2, "on the larger fit"),
        (m2, m0.free_dependency("y4:y5"), "not nested"),
    ]:
        with pytest.raises(ValueError, match=message):
            larger.compare_lr_test(smaller)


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


def assert_warns_and_notes(category, text, fit):
    with pytest.warns(UserWarning) as caught:
        results = fit()
    assert any(w.category is category and text in str(w.message) for w in caught), [
        str(w.message) for w in caught
    ]
    assert {w.filename for w in caught} == {__file__}
    assert text in " ".join(str(results.summary()).split())
    return results


def test_warns_without_convergence():
    results = assert_warns_and_notes(
        ConvergenceWarning, "did not converge", lambda: dentistry().fit(maxiter=1)
    )
    assert not results.converged
    assert results.epc_table()["T_L"].isna().all()


def test_warns_when_one_start_found_the_maximum():
    with unwarned():
        model = dentistry(random_effect="common", n_quad=15)
        seed = next(s for s in range(50) if model.fit(n_starts=2, rng=s).starts["best"].sum() == 1)
    assert_warns_and_notes(
        ConvergenceWarning, "Only one of 2", lambda: model.fit(n_starts=2, rng=seed)
    )


def test_warns_when_not_identified():
    data = datasets.load_dentistry()
    model = LatentClassLL.from_formula("y1 + y2 + y3 + y4", data, k_classes=3, freq_weights="count")
    report = model.identification()
    assert (report.identified, report.rank, report.n_params) == (False, 13, 14)
    assert "latent[1]" in report.parameters
    assert "Not identified" in str(report)
    for seed in range(4):
        results = assert_warns_and_notes(
            EstimationWarning, "not identified", lambda s=seed: model.fit(rng=s)
        )
        assert results.deviance_df == 1
        assert np.isnan(results.bse["latent[1]"])
        assert (results.epc_table()["note"] == "the fitted model is not identified").all()


def test_identification_names_only_what_is_involved():
    report = dentistry(" + (y1 + y2 + y3 + y4)**4:latent").identification()
    assert not report
    data = survey(LEVELS, 200, 0)
    model = LatentClassLL.from_formula("a + c ~ C(g)", data, freq_weights="count")
    assert model.identification().identified
    assert not LatentClassLL.from_formula("a + c", data).identification().identified


def test_warns_of_repeated_and_empty_classes():
    table = Population([1.0], {y: [0.3] for y in ITEMS}).table(1000)
    model = LatentClassLL.from_formula(FIVE, table, freq_weights="count")
    assert_warns_and_notes(
        EstimationWarning, "repeats class 0", lambda: model.fit(np.zeros(11), n_starts=1)
    )
    assert_warns_and_notes(
        EstimationWarning,
        "Class 1 is empty",
        lambda: dentistry().fit_constrained("latent[1] = -30"),
    )


@pytest.mark.parametrize("covariate", ["flag", "score"])
def test_warns_of_separation(covariate):
    data = Population([0.6, 0.4], {y: [0.1, 0.9] for y in ITEMS}).simulate(300, 0, classes=True)
    rng = np.random.default_rng(0)
    data = data.assign(
        flag=data["latent"], score=data["latent"] + rng.uniform(0, 0.9, 300), z=rng.normal(size=300)
    )
    model = LatentClassLL.from_formula(f"{FIVE} ~ z + {covariate}", data)
    assert_warns_and_notes(PerfectSeparationWarning, f"'{covariate}'", model.fit)
    assert model.fit(prior=1).bse.notna().all()


def test_warns_of_too_few_nodes():
    assert_warns_and_notes(
        PrecisionWarning, "n_quad", dentistry(random_effect="common", n_quad=3).fit
    )


def test_random_effect_probabilities_are_marginal():
    results = dentistry(random_effect="common").fit()
    oracle, params = oracle_for(results, datasets.load_dentistry(), n_quad=61)
    assert_allclose(results.profile_table()["estimate"], oracle.profile(params))
    assert results.params["loading"] > 0
    drawn = results.simulate(100_000, rng=0, classes=True)
    assert_allclose(drawn.groupby("latent").mean().T, results.item_probs.xs(1, level=1), atol=0.012)
    deviance = LatentClassLL(drawn[ITEMS], random_effect="common").fit(results.params, n_starts=1)
    assert deviance.deviance_pvalue > 0.001


def test_an_ordinary_fit_is_silent(capsys):
    dentistry().fit().summary()
    assert capsys.readouterr() == ("", "")
    dentistry().fit(disp=True)
    assert "-7465.3847" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "gibbs"}, ValueError, "method must be"),
        ({"n_starts": 0}, ValueError, "n_starts"),
        ({"n_start": 5}, TypeError, "n_start"),
        ({"cov_type": "HC9"}, ValueError, "cov_type"),
        ({"cov_type": "cluster"}, ValueError, "groups"),
        ({"cov_kwds": {"groups": np.arange(32)}}, ValueError, "cov_type='cluster'"),
        (
            {"cov_type": "cluster", "cov_kwds": {"groups": np.zeros(32)}},
            ValueError,
            "only one cluster",
        ),
        ({"prior": -1}, ValueError, "prior"),
        ({"start_params": [0, 1]}, ValueError, "11 values"),
    ],
)
def test_bad_options(m0, options, error, message):
    with pytest.raises(error, match=message):
        m0.model.fit(**options)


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


def test_likelihood_ratio_of_covariates():
    data = survey(LEVELS, 600, 0)
    by_x, by_g, by_both = (
        LatentClassLL.from_formula(f"a + b + c + d + e ~ {right}", data, freq_weights="count").fit()
        for right in ("center(x)", "C(g)", "x + C(g)")
    )
    assert by_both.compare_lr_test(by_x)[2] == 2
    with pytest.raises(ValueError, match="terms that this one lacks"):
        by_g.compare_lr_test(by_x)
