"""Maxima and estimates found by the R package poLCA, best of 30 starts."""

import numpy as np
import pytest
from support import assert_printed, shared

from statsmodels_lca import LatentClassLL


def model(name, k, right="1", missing="fiml"):
    data = shared(name)
    items = data.columns[: {"cheating": 4, "election": 12}.get(name)]
    formula = f"{' + '.join(items)} ~ {right}"
    return LatentClassLL.from_formula(formula, data, k_classes=k, missing=missing)


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        (("values", 2), "216 9 -504.4677"),
        (("carcinoma", 2), "118 15 -317.2568"),
        (("carcinoma", 3), "118 23 -293.7050"),
        (("carcinoma", 4), "118 31 -289.2858"),
        (("gss82", 2), "1202 13 -2783.2680"),
        (("gss82", 3), "1202 20 -2754.5454"),
        (("gss82", 4), "1202 27 -2746.6208"),
        (("cheating", 2), "319 9 -440.0271"),
        (("cheating", 2, "GPA"), "315 10 -429.6384"),
        (("election", 3, "1", "drop"), "1311 110 -16714.6591"),
        (("election", 3), "1785 110 -21311.5357"),
        (("election", 3, "PARTY", "drop"), "1300 112 -16222.3233"),
        (("election", 3, "PARTY"), "1760 112 -20609.2728"),
    ],
    ids=str,
)
def test_default_fit_reaches_the_maximum(arguments, printed):
    results = model(*arguments).fit()
    assert results.converged
    assert_printed([results.nobs, results.df_modelwc, results.llf], printed)


def test_membership_coefficients():
    results = model("cheating", 2, "GPA").fit(cov_type="opg")
    names = ["latent[1]", "latent[1]:GPA"]
    assert_printed([results.params[names], results.bse[names]], "0.1134 -0.8425 0.5099 0.2813")


def test_polytomous_score_tests():
    results = model("gss82", 2).fit()
    table = results.epc_table(kinds=("L", "GS", "OBS"))
    assert_printed(
        table.loc["UNDERSTA:COOPERAT", ["df", "T_L", "T_GS"]].astype(float), "2 76.998 42.078"
    )
    row = table.loc["PURPOSE:COOPERAT"]
    assert_printed([row["df"], row["T_L"]], "4 1.010")
    assert np.isnan(row["T_OBS"])
    assert "OBS: the variance is not positive" in row["note"]
    assert_printed(results.free_dependency("UNDERSTA:COOPERAT").llf, "-2749.7855")


def test_tests_on_a_boundary_have_a_number_or_a_reason():
    results = model("carcinoma", 3).fit()
    for family in ("pairs", "pairs_by_class", "triples"):
        table = results.epc_table(family)
        assert (table["T_L"].notna() | (table["note"] != "")).all()
    assert results.epc_table()["T_L"].notna().any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only one of 20")
@pytest.mark.parametrize(
    ("name", "k", "best"),
    [
        ("carcinoma", 4, -289.2858),
        ("gss82", 3, -2754.5454),
        ("gss82", 4, -2746.6208),
        ("election", 3, -21311.5357),
    ],
)
def test_other_seeds_reach_the_maximum(name, k, best, request):
    """`--seeds 100` gives the figure in docs/reference/speed.md."""
    own, seeds = model(name, k), request.config.getoption("seeds")
    reached = sum(own.fit(rng=seed).llf > best - 1e-3 for seed in range(1, seeds + 1))
    print(f"{name}, {k} classes: {reached} of {seeds}")
    assert reached >= 0.98 * seeds
