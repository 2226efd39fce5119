"""Score tests and EPCs, against the oracle."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import null_space
from support import (
    FIVE,
    LEVELS,
    dentistry,
    expanded,
    oracle_for,
    oracle_names,
    scored,
    survey,
    unwarned,
)

from statsmodels_lca import LatentClassLL, Population, datasets

KINDS = ("L", "GS", "OBS")


def assert_matches_oracle(results, data, terms, n_quad=1, **features):
    tests = {kind: results.score_test(terms, kind=kind) for kind in KINDS}
    names = list(tests["L"].epc.index)
    oracle, params = oracle_for(results, data, names, n_quad, **features)
    assert np.abs(oracle.score(params)[: len(results.params)]).max() < 1e-4
    for kind, (epc, statistic) in oracle.score_tests(params, oracle_names(names)).items():
        assert_allclose(tests[kind].statistic, statistic, rtol=1e-4, atol=1e-6, err_msg=kind)
        assert_allclose(tests[kind].epc, epc, rtol=1e-4, atol=1e-5, err_msg=kind)
        assert tests[kind].df == len(names)
    if isinstance(terms, str):
        detail = results.epc_table([terms], kinds=KINDS, detail=True)
        row = results.epc_table([terms], kinds=KINDS).iloc[0]
        for kind, test in tests.items():
            assert_allclose(detail[f"epc_{kind}"], test.epc, rtol=1e-6, atol=1e-9)
            assert_allclose(row[f"T_{kind}"], test.statistic, rtol=1e-6, atol=1e-9)
            assert_allclose(abs(row[f"epc_{kind}"]), test.epc.abs().max(), rtol=1e-6, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        "a:e",
        "a:c",
        "a:b",
        "a:e:latent",
        "b:d:latent[1]",
        "c:d:latent",
        "a:c:d",
        "a:b:c:e",
        "a:x",
        "c:x:latent",
        "b:C(g)",
        "e:C(g):latent[0]",
        ["a:c", "a:d", "e:x"],
    ],
    ids=str,
)
def test_each_kind_of_term(fitted, terms):
    results, data = fitted
    assert_matches_oracle(results, data, terms)
    with unwarned():
        freed = results.free_dependency(*np.atleast_1d(terms).tolist())
    oracle, params = oracle_for(freed, data)
    assert freed.llf == pytest.approx(oracle.loglike(params))
    assert freed.llf > results.llf
    assert np.abs(oracle.score(params)).max() < 1e-4


@pytest.mark.slow
@given(
    st.integers(0, 999),
    st.sampled_from([0, 0.2]),
    st.sampled_from(["dummy", "effect"]),
    st.lists(st.sampled_from(["a:b", "b:c", "c:d:latent[1]", "d:x", "a:c:e"]), max_size=3),
    st.sampled_from(["a:c", "b:d", "a:d:latent", "c:x", "b:d:e"]),
)
@settings(max_examples=12)
def test_random_fits(seed, missing, coding, free, tested):
    data = survey(LEVELS, 500, seed, missing=missing).assign(g=0)
    data = data.groupby(list(data.columns[:-1]), dropna=False, as_index=False).sum()
    model = LatentClassLL.from_formula(
        "a + b + c + d + e ~ x", data, dependencies=free, coding=coding, freq_weights="count"
    )
    with unwarned():
        results = model.fit()
    assume(results.bse.notna().all())
    assert_matches_oracle(results, data, tested)


@pytest.mark.slow
@given(
    st.integers(0, 999),
    st.sampled_from([0, 0.15]),
    st.sampled_from([0, 0.3, 1]),
    st.sampled_from(["dummy", "effect"]),
    st.lists(st.sampled_from(["a:b", "c:d:latent[1]", "b:x", "C(b):latent"]), max_size=2),
    st.sampled_from(["a:c", "a:d", "b:d", "a:c:latent", "a:x", "a:b:d", "C(a):latent"]),
)
@settings(max_examples=20)
def test_random_fits_with_ordinal_items_and_known_classes(
    seed, missing, share, coding, free, tested
):
    levels, scores = {"a": 3, "b": 3, "c": 3, "d": 2}, {"a": [1, 2, 4], "b": [0, 1, 2], "d": [1, 3]}
    data = survey(levels, 500, seed, missing=missing, spread=1.3).assign(g=0)
    data = data.groupby(list(data.columns[:-1]), dropna=False, as_index=False).sum()
    options = {"freq_weights": "count", "item_types": dict.fromkeys(scores, "ordinal")}
    rng, known = np.random.default_rng(seed), None
    with unwarned():
        if share:
            first = LatentClassLL.from_formula(
                "a + b + c + d", scored(data, scores), **options
            ).fit()
            drawn = rng.random(len(data)) < first.predict()[1]
            options["known_class"] = known = np.where(rng.random(len(data)) < share, drawn, np.nan)
        results = LatentClassLL.from_formula(
            "a + b + c + d ~ x", scored(data, scores), dependencies=free, coding=coding, **options
        ).fit()
    assume(results.bse.notna().all())
    assert_matches_oracle(results, data, tested, scores=scores, known=known)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.03])
def test_inside_an_eliminated_block(missing):
    levels = {f"y{j}": 2 for j in range(8)}
    data = survey(levels, 2000, 2, missing=missing, spread=1.2).assign(x=0, g=0)
    data = data.groupby(list(data.columns[:-1]), dropna=False, as_index=False).sum()
    chain = [f"{a}:{b}" for a, b in pairwise(levels)]
    results = LatentClassLL(
        data[list(levels)], dependencies=chain, freq_weights=data["count"]
    ).fit()
    assert results.bse.notna().all()
    assert_matches_oracle(results, data, ["y0:y7", "y2:y3:y5"])


def test_with_a_random_effect():
    results = dentistry(" + y1:y4", random_effect="common").fit()
    assert results.bse.notna().all()
    assert_matches_oracle(results, datasets.load_dentistry(), "y1:y3", n_quad=61)


def test_cross_loading():
    model = {"k_classes": {"s": 2, "t": 2}, "indicators": {"s": list("abc"), "t": list("def")}}
    params = dict.fromkeys("abcdef", -1.3) | {"s[1]:t[1]": 1, "s[1]": -1, "t[1]": -1, "c:t[1]": 0.7}
    params |= {f"{y}:{v}[1]": 2.6 for v, own in model["indicators"].items() for y in own}
    data = Population.from_params(list("abcdef"), params, dependencies=["c:t"], **model).table(3000)
    results = LatentClassLL(data.iloc[:, :6], freq_weights=data["count"], **model).fit()
    assert_matches_oracle(results, data, "c:t")
    assert_allclose(
        results.free_dependency("c:t").params[list(params)], list(params.values()), atol=1e-6
    )


def test_a_cross_loading_needs_more_than_two_indicators_each():
    data = datasets.load_census()
    occasions = {"t1": ["language1", "origin1"], "t2": ["ancestry2", "origin2"]}
    results = LatentClassLL(
        data.iloc[:, :4],
        k_classes={"t1": 2, "t2": 2},
        indicators=occasions,
        freq_weights=data["count"],
    ).fit()
    assert results.score_test("origin1:t2").note == "not identified"
    with pytest.warns(UserWarning, match="not identified"):
        assert results.free_dependency("origin1:t2").llf == pytest.approx(results.llf)


@pytest.mark.parametrize("options", [{}, {"prior": 2}])
def test_the_fast_branch_equals_the_general_one(options):
    data = survey({f"y{j}": 2 for j in range(7)}, 1500, 5, k=3, spread=1.6)
    formula = " + ".join(data.columns[2:-1]) + " + y0:y1 + y1:y2:latent ~ x"
    results = LatentClassLL.from_formula(formula, data, k_classes=3, freq_weights="count").fit(
        **options
    )
    table = results.epc_table(kinds=KINDS)
    for kind in KINDS:
        each = results.score_test(list(table.index), kind=kind, hypothesis="separate")
        assert_allclose(table[f"T_{kind}"], each.statistic, rtol=1e-6)
        assert_allclose(table[f"epc_{kind}"], each.epc, rtol=1e-6)


def test_a_fixed_value_has_a_change_from_it(m0):
    fixed = m0.fix_dependency("y1:y3", value=0.5)
    assert (fixed.params["y1:y3"], fixed.bse["y1:y3"], fixed.deviance_df) == (0.5, 0, 20)
    oracle, params = oracle_for(fixed, datasets.load_dentistry())
    table = fixed.epc_table(kinds=KINDS, refit=True)
    for kind, (epc, statistic) in oracle.score_tests(params, ["y1:y3"]).items():
        assert_allclose(
            table.loc["y1:y3", [f"epc_{kind}", f"T_{kind}"]].astype(float),
            [*epc, statistic],
            rtol=1e-5,
        )
    assert table.loc["y1:y3", "estimate"] == pytest.approx(1.0644 - 0.5, abs=1e-4)
    assert fixed.score_test().statistic == pytest.approx(table.loc["y1:y3", "T_L"])
    assert fixed.free_dependency("y1:y3").llf == pytest.approx(-7447.1770, abs=1e-4)


@pytest.mark.parametrize("coding", ["dummy", "effect"])
def test_constraints_and_new_terms_beside_them(coding):
    model = dentistry(" + y1:y3 + y2:y5", coding=coding)
    results = model.fit_constrained("y3:y1 = y2:y5, y1 = y3, latent[1] = -1")
    oracle, params = oracle_for(results, datasets.load_dentistry(), ["y1:y4"])
    rows = pd.DataFrame(0.0, range(4), oracle.names)
    rows.loc[0, ["y1:y3", "y2:y5"]] = rows.loc[1, ["y1", "y3"]] = [1, -1]
    rows.loc[2, "latent[1]"] = rows.loc[3, "y1:y4"] = 1
    directions, free = np.linalg.pinv(rows), null_space(rows)
    for terms, columns in ((None, [0, 1, 2]), ("y1:y4", [3]), (["y1:y4", "y2:y5"], [3, 0])):
        for kind, (epc, statistic) in oracle.score_tests(
            params, directions[:, columns], free
        ).items():
            test = results.score_test(terms, kind=kind)
            assert_allclose([*test.epc, test.statistic], [*epc, statistic], rtol=1e-4)


def test_a_boundary_is_held_fixed():
    data = datasets.load_dentistry()
    results = dentistry().fit_constrained(fixed_probs={("y4", 1, 0): 0})
    oracle, params = oracle_for(results, data, ["y1:y3"])
    own = [oracle.names.index(name) for name in ("y4", "y4:latent[1]")]
    params[own] += [460, -460]
    free = np.delete(np.eye(len(params)), [own[0], -1], axis=1)
    for kind, (epc, statistic) in oracle.score_tests(params, ["y1:y3"], free).items():
        test = results.score_test("y1:y3", kind=kind)
        assert_allclose([*test.epc, test.statistic], [*epc, statistic], rtol=1e-4)


def test_clusters():
    data = expanded(datasets.load_dentistry()).sample(600, random_state=0)
    data["school"] = np.arange(600) // 6
    model = LatentClassLL.from_formula(FIVE, data)
    results = model.fit(cov_type="cluster", cov_kwds={"groups": "school"})
    oracle, params = oracle_for(results, data, ["y1:y3"])
    expected = oracle.score_tests(params, ["y1:y3"], clusters=data["school"])
    test = results.score_test("y1:y3")
    assert test.kind == "GS"
    assert test.statistic == pytest.approx(expected["cluster"][1], rel=1e-5)
    # The size of a dependence does not depend on the design effect.
    assert_allclose(test.epc, expected["GS"][0], rtol=1e-5)
    table = results.epc_table()
    assert table.loc["y1:y3", "T_GS"] == pytest.approx(test.statistic)
    assert table["p_L"].isna().all()
    assert table["note"].str.contains("no test under this sampling design").all()


def test_coding_changes_the_epc_and_not_the_test(m0):
    dummy, effect = m0.epc_table(), dentistry(coding="effect").fit().epc_table()
    assert_allclose(effect[["T_L", "T_GS", "bvr"]], dummy[["T_L", "T_GS", "bvr"]], rtol=1e-6)
    assert_allclose(4 * effect["epc_L"], dummy["epc_L"], rtol=1e-6)


def test_with_one_class_the_l_test_is_pearsons():
    data = survey(LEVELS, 400, 1)
    table = (
        LatentClassLL(data[list(LEVELS)], k_classes=1, freq_weights=data["count"]).fit().epc_table()
    )
    counts = data.pivot_table("count", "a", "b", "sum")
    pearson = stats.chi2_contingency(counts, correction=False)[0]
    assert_allclose(table.loc["a:b", ["T_L", "bvr"]].astype(float), [pearson, pearson / 2])


@pytest.mark.parametrize("kinds", [KINDS, ("GS",)])
def test_what_is_not_identified_gets_no_number(kinds):
    data = datasets.load_dentistry()
    results = LatentClassLL.from_formula("y1 + y2 + y3", data, freq_weights="count").fit()
    table = results.epc_table(kinds=kinds)
    assert table.filter(regex="^(epc|T|p)_").isna().all().all()
    assert (table["note"] == "not identified").all()


def test_identification_is_checked_for_each_candidate():
    data = Population([0.6, 0.4], {y: [0.2, 0.8] for y in "abcd"}, {"a:b:latent": [0.5, 1]}).table(
        900
    )
    formula = "a + b + c + d + a:b:latent"
    table = (
        LatentClassLL.from_formula(formula, data, freq_weights="count")
        .fit()
        .epc_table("pairs_by_class")
    )
    for term, row in table.iterrows():
        wider = LatentClassLL.from_formula(f"{formula} + {term}", data, freq_weights="count")
        assert wider.identification().identified == (not np.isnan(row["T_L"]))
    assert list(table.index[table["note"] == "not identified"]) == ["c:d:latent"]


def test_pairs_never_answered_together():
    data = expanded(datasets.load_dentistry()).astype(float)
    data.loc[::2, "y1"] = data.loc[1::2, "y2"] = np.nan
    results = LatentClassLL(data).fit()
    assert results.epc_table().loc["y1:y2"].drop(["df", "note"]).isna().all()
    assert results.bivariate_residuals().loc["y1:y2", "note"] == "never answered together"


def test_with_a_prior_the_epc_foresees_the_penalized_refit():
    population = Population([0.6, 0.4], {y: [0.1, 0.8] for y in "abcde"}, {"a:b": -0.3})
    model = LatentClassLL.from_formula(
        "a + b + c + d + e", population.table(200), freq_weights="count"
    )
    results = model.fit(prior=5)
    freed = results.free_dependency("a:b").params["a:b"]
    near = results.fix_dependency("a:b", value=freed - 0.01)
    assert near.score_test("a:b", kind="OBS").epc.iloc[0] == pytest.approx(0.01, rel=0.01)
    assert results.score_test("a:b", kind="OBS").epc.iloc[0] == pytest.approx(freed, rel=0.1)


@pytest.mark.slow
def test_simulated_information_is_near_the_exact_one():
    rng = np.random.default_rng(0)
    probabilities = 0.5 + 0.25 * rng.choice([-1, 1], (18, 5)) * rng.uniform(0.3, 1.3, (18, 5))
    population = Population(np.full(5, 0.2), {f"y{j}": p for j, p in enumerate(probabilities)})
    results = LatentClassLL(population.simulate(20_000, rng=1), k_classes=5).fit()
    exact, simulated = results.epc_table(kinds="L"), results.epc_table(kinds="L", n_draws=400_000)
    error = (simulated["epc_L"] / exact["epc_L"] - 1).abs()
    assert error.median() < 0.01
    assert error.max() < 0.03
    stated = simulated["note"].str.extract(r"L simulated, error ([\d.]+)%")[0].astype(float) / 100
    assert 0.3 < (error / stated).median() < 1.5
    assert simulated.attrs["n_draws"] == pytest.approx(400_000, abs=10)
    assert (exact["note"] == "").all()


def test_simulated_information_with_missing_answers_and_covariates(fitted):
    results, _ = fitted
    terms = ["a:b", "a:e:latent", "c:x"]
    exact, simulated = results.epc_table(terms), results.epc_table(terms, n_draws=100_000)
    assert_allclose(simulated["T_L"], exact["T_L"], rtol=5 * simulated.attrs["simulation_error"])
    assert simulated.equals(results.epc_table(terms, n_draws=100_000))


def test_a_prior_does_not_hide_what_is_not_identified():
    data = datasets.load_dentistry()
    three = LatentClassLL.from_formula("y1 + y2 + y3", data, freq_weights="count").fit(prior=1)
    assert (three.epc_table()["note"] == "not identified").all()
    assert np.isnan(three.score_test("y1:y2:y3").statistic)
    with pytest.warns(UserWarning, match="not identified"):
        LatentClassLL.from_formula("y1 + y2", data, freq_weights="count").fit(prior=1)
