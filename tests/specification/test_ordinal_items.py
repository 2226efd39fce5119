"""Ordinal items, against other programs, the oracle and the nominal model."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from patsy import PatsyError
from statsmodels.tools.sm_exceptions import ValueWarning
from support import assert_printed, dentistry, oracle_for, scored, shared, summary_text, survey

from statsmodels_lca import LatentClassLL, Population, pool

LEVELS = {"a": 4, "b": 3, "c": 3, "d": 2, "e": 3}
SCORES = {"a": [1, 2, 3, 5], "b": [0, 1, 2], "e": [2, 3, 4]}
TYPES = dict.fromkeys(SCORES, "ordinal")
TABLE = survey(LEVELS, 1500, 3, missing=0.04)
ROWS = scored(TABLE.loc[TABLE.index.repeat(TABLE["count"])], SCORES).reset_index(drop=True)
FORMULA = " + ".join(LEVELS)


def fit(data=ROWS, extra="", **options):
    options.setdefault("item_types", TYPES)
    return LatentClassLL.from_formula(FORMULA + extra, data, **options).fit()


FIT = fit()


def test_latent_golds_ordinal_model():
    data = shared("lg_ordinal")
    results = LatentClassLL(data, item_types="ordinal").fit()
    assert_printed([results.llf, results.deviance], "-2649.6377 53.4337")
    slopes = [f"{item}:latent[1]" for item in data]
    assert len(results.params) == 13
    assert_printed(results.params[slopes].abs(), "1.7024 1.0296 .7776")
    assert_printed(results.bse[slopes], ".3994 .1980 .1513")


def test_the_election_scales():
    data = shared("election")[["MORALG", "CARESG", "KNOWG", "LEADG"]].dropna()
    results = LatentClassLL(data, k_classes=3, item_types="ordinal").fit()
    assert_printed([results.llf, *results.class_sizes], "-6548.8315 .5369 .3229 .1402")
    assert_printed(
        results.epc_table().loc["KNOWG:LEADG", ["T_L", "epc_L"]].tolist(), "60.383 .6937"
    )
    printed = {"KNOWG:LEADG": "-6516.9403 .6632 .0807", "MORALG:CARESG": "-6522.8607 .5126 .0632"}
    for pair, figures in printed.items():
        freed = LatentClassLL(data, None, 3, [pair], item_types="ordinal").fit(cov_type="eim")
        assert_printed([freed.llf, freed.params[pair], freed.bse[pair]], figures)


def test_starts_that_roughly_meet_end_where_each_would_alone():
    model = LatentClassLL(shared("bfi").iloc[:, :25], k_classes=4, item_types="ordinal")
    results = model.fit()
    assert (results.starts["status"] == "merged").sum() >= 10
    assert results.llf == pytest.approx(max(model.fit(n_starts=1, rng=n).llf for n in range(3)))


@pytest.mark.parametrize("coding", ["dummy", "effect"])
def test_two_levels_equal_a_binary_item(coding):
    binary, ordinal = (
        dentistry(" + y1:y3", coding=coding, item_types=kind).fit()
        for kind in ("nominal", "ordinal")
    )
    assert_allclose(ordinal.params, binary.params, atol=1e-7)
    assert_frame_equal(ordinal.epc_table(), binary.epc_table())
    assert_allclose(ordinal.item_means, binary.item_probs.xs(1, level="level"))


def test_the_family_nominal_leads_to_the_nominal_model():
    table = FIT.epc_table("nominal", refit=True)
    assert table["df"].to_dict() == {"C(a):latent": 2, "C(b):latent": 1, "C(e):latent": 1}
    nominal = fit(item_types={"b": "ordinal", "e": "ordinal"})
    freed = FIT.free_dependency("C(a):latent")
    assert freed.llf == pytest.approx(nominal.llf)
    assert freed.llf == pytest.approx(fit(extra=" + C(a):latent", coding="effect").llf)
    assert table.loc["C(a):latent", "lr"] == pytest.approx(
        nominal.compare_lr_test(FIT)[0], abs=1e-5
    )
    assert list(freed.epc_table("nominal").index) == ["C(b):latent", "C(e):latent"]
    assert freed.fix_dependency("C(a):latent").llf == pytest.approx(FIT.llf)
    assert freed.reorder_classes([1, 0]).llf == pytest.approx(freed.llf)


def test_means_and_their_errors_agree_with_the_oracle():
    results = fit(scored(TABLE, SCORES), " + a:b + a:x ~ x", freq_weights="count")
    oracle, params = oracle_for(results, TABLE, scores=SCORES)

    def means_of_a(values):
        return np.array(SCORES["a"]) @ oracle.profile(values)[2:10].reshape(4, 2)

    slopes = oracle.derivative(means_of_a, params)
    errors = np.sqrt(np.diag(slopes @ results.cov_params().to_numpy() @ slopes.T))
    table = results.profile_table().loc["item mean"]
    assert list(results.item_means.index) == list(SCORES)
    assert_allclose(results.item_means.loc["a"], means_of_a(params))
    assert_allclose(table.loc["a", "std_err"], errors, rtol=1e-6)
    assert_allclose(table["upper"] - table["lower"], 2 * 1.96 * table["std_err"], rtol=0.02)


def test_means_in_summaries_plots_bootstraps_pools_and_files():
    mean, error = FIT.profile_table().loc[("item mean", "a", 0), ["estimate", "std_err"]]
    assert f"a, mean {mean:.4f} ({error:.4f})" in summary_text(FIT)
    assert "a = 5" not in summary_text(FIT) and "a = 5" in str(FIT.summary(full=True))
    upper, _ = FIT.plot_profiles().axes[:2]
    assert_allclose(upper.lines[0].get_ydata(), FIT.item_means[0])
    assert len(FIT.plot_profiles(means=False).axes[0].patches) == 2 * sum(LEVELS.values())
    table = FIT.profile_table().loc["item mean"]
    drawn = FIT.bootstrap(200).profile_table().loc["item mean"]
    assert_allclose(drawn["std_err"], table["std_err"], rtol=0.2)
    assert_allclose(
        pool([FIT, FIT]).profile_table().loc["item mean"].iloc[:, :4], table.iloc[:, :4], rtol=1e-3
    )
    bare = copy.copy(FIT)
    bare.remove_data()
    assert_frame_equal(pickle.loads(pickle.dumps(bare)).profile_table(), FIT.profile_table())


def test_an_ordinal_pair_is_one_signed_parameter():
    freed = FIT.free_dependency("a:b")
    row = freed.dependence_table().loc["a:b"]
    assert_allclose(row[["log_or[0]", "log_or[1]"]].tolist(), row["psi"])
    assert FIT.epc_table().loc["a:b", "epc_P"] == pytest.approx(row["psi"], rel=0.02)
    assert FIT.epc_table()["df"][["a:b", "a:c", "a:d"]].tolist() == [1, 2, 1]
    moved = FIT.epc_interest(["a:b"])["item_mean"].to_numpy().reshape(3, 2)
    assert_allclose(moved, freed.item_means - FIT.item_means, atol=0.005)


def test_a_search_finds_a_planted_pair_and_a_wrong_score():
    items = dict.fromkeys("abcde", (1, 2, 3, 4))
    params = {f"{y}[T.{level}]": -0.6 * (level - 1) for y in items for level in (2, 3, 4)}
    params |= {f"{y}:latent[1]": 1.1 for y in items} | {"a:b": 0.25, "e[T.4]:latent[1]": -1.5}
    model = {"dependencies": ["a:b", "C(e):latent"], "item_types": "ordinal"}
    data = Population.from_params(items, params, **model).simulate(4000, rng=0)
    results = LatentClassLL(data, item_types="ordinal").fit().select_dependencies()
    results = results.select_dependencies(terms="nominal")
    assert results.model.dependencies == ["a:b", "C(e):latent[1]"]
    assert results.params["a:b"] == pytest.approx(0.25, abs=3 * results.bse["a:b"])


WORDS = {1: "never", 2: "seldom", 3: "often", 5: "always"}


def test_scores_of_categoricals_and_text():
    declared = pd.Categorical(
        ROWS["a"].map(WORDS), ["never", "seldom", "often", "mostly", "always"], ordered=True
    )
    results = fit(ROWS.assign(a=declared))
    assert results.llf == pytest.approx(FIT.llf)
    assert_allclose(results.item_means.loc["a"], FIT.item_means.loc["a"] - 1)
    assert set(results.simulate(rng=0)["a"].cat.codes) == {0, 1, 2, 4}
    assert "never = 0, seldom = 1, often = 2, always = 4" in summary_text(results)
    text = fit(ROWS.assign(e=ROWS["e"].map({2: "9 low", 3: "10 middle", 4: "11+"})))
    assert list(text.item_probs.loc["e"].index) == ["9 low", "10 middle", "11+"]
    assert_allclose(text.item_means.loc["e"], FIT.item_means.loc["e"] + 7)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (ROWS["a"].map(WORDS).astype("category"), "alphabetical order"),
        (
            ROWS["a"].map({1: "0-499", 2: "500-999", 3: "1,000-1,999", 5: "2,000+"}),
            "not one apart .0, 500, 1000, 2000",
        ),
        (
            pd.Categorical(
                ROWS["a"].map(WORDS | {5: "Refused"}),
                ["never", "seldom", "often", "Refused"],
                ordered=True,
            ),
            "'Refused' as a point",
        ),
    ],
)
def test_doubtful_scores_warn(column, message):
    with pytest.warns(ValueWarning, match=message):
        LatentClassLL.from_formula(FORMULA, ROWS.assign(a=column), item_types=TYPES)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(item_types="ordered"), "item_types.*'ordered'"),
        (lambda: fit(item_types={"a": "interval"}), r"item_types\['a'\].*'interval'"),
        (lambda: fit(item_types={"aa": "ordinal"}), "'aa', which is not an item"),
        (lambda: fit(item_types=["a"]), "one type for all items, or a dict"),
        (lambda: fit(ROWS.assign(a=ROWS["a"].map(WORDS))), "'a' has the text.*pd.Categorical"),
        (lambda: fit(ROWS.assign(b=ROWS["b"].map({0: "1 a", 1: "1 b", 2: "2"}))), "same number"),
        (
            lambda: fit(ROWS.assign(b=ROWS["b"].map({0: "3 days", 1: "1 week", 2: "2 weeks"}))),
            "units",
        ),
        (lambda: FIT.score_test("C(c):latent"), "Unknown name"),
        (lambda: FIT.score_test("C(a):b"), "goes with a latent variable"),
        (lambda: dentistry().fit().epc_table("nominal"), "Name them in item_types"),
        (lambda: FIT.model.fit_constrained(fixed_probs={("a", 1, 0): 0}), "'a' is ordinal"),
    ],
)
def test_faults_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def with_a(spelling, data=ROWS):
    formula = FORMULA.replace("a", spelling, 1)
    return LatentClassLL.from_formula(formula, data, item_types={spelling: "ordinal"}).fit()


def test_c_never_disturbs_a_scale():
    plain = with_a("C(a)")
    assert with_a("C(a, Treatment(1))").llf == pytest.approx(plain.llf)
    text = ROWS.assign(a=ROWS["a"].map({1: "8 Low", 2: "9 Fair", 3: "10 High", 5: "11 Top"}))
    assert_allclose(with_a("C(a)", text).item_means, plain.item_means + 8, atol=1e-6)
    letters = ROWS.assign(a=ROWS["a"].map({1: "a", 2: "b", 3: "c", 5: "d"}))
    assert with_a("C(a, levels=list('abcd'))", letters).llf == pytest.approx(plain.llf)
    with pytest.raises(ValueError, match="place in the scale is unknown"):
        with_a("C(a)", letters)
    with pytest.raises(PatsyError, match="takes no other reference"):
        with_a("C(a, Treatment(3))")


def test_a_direct_effects_test_does_not_depend_on_the_origin():
    tables = [
        fit(ROWS.assign(x=ROWS["x"] + origin), " ~ x").epc_table(["a:x", "a:x:latent"])
        for origin in (0, 1e5)
    ]
    assert_allclose(*(table[["df", "T_L", "T_GS"]] for table in tables), rtol=1e-5)
