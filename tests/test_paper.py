"""The figures of Oberski and Vermunt's paper, with its errata (see docs/reference/paper.md)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import FIVE, ITEMS, M2, assert_printed, dentistry, unwarned

from statsmodels_lca import LatentClassLL, Population, datasets

CENSUS = "ancestry2 + language1 + origin1 + origin2"
OCCASIONS = {"t1": ["language1", "origin1"], "t2": ["ancestry2", "origin2"]}


def census(extra="", **options):
    data = datasets.load_census()
    return LatentClassLL.from_formula(CENSUS + extra, data, freq_weights="count", **options)


def fit_statistics(results):
    return [results.llf, results.deviance, results.deviance_df, results.bic_deviance]


def test_m0(m0):
    assert_printed(fit_statistics(m0), "-7465.3847 129.8454 20 -35.370")
    table = m0.epc_table()
    assert list(table.index[:5]) == ["y1:y2", "y1:y3", "y1:y4", "y1:y5", "y2:y3"]
    assert list(table) == [
        "df",
        "epc_L",
        "T_L",
        "p_L",
        "epc_GS",
        "T_GS",
        "p_GS",
        "bvr",
        "epc_P",
        "note",
    ]
    assert_printed(table["epc_L"], "0.32 1.04 0.59 0.47 0.56 0.23 0.63 -0.30 0.76 0.42")
    assert_printed(table["T_L"], "3.1 34.0 13.1 2.7 6.8 1.8 16.4 2.7 5.1 3.5")
    assert_printed(table["epc_GS"], "0.35 0.97 0.59 0.44 0.53 0.22 0.48 -0.35 0.55 0.27")
    assert_printed(table["T_GS"], "3.4 31.6 13.1 2.6 6.4 1.7 12.6 3.2 3.7 2.3")


@pytest.mark.parametrize(
    ("terms", "df", "printed"),
    [
        (["y1:y3", "y2:y5"], 2, "38.950 38.607 44.749"),
        ("y1:y3:latent", 2, "38.417 38.425 45.544"),
        ("y1:y2:y3", 1, "54.176 50.500 69.839"),
    ],
)
def test_further_tests_at_m0(m0, terms, df, printed):
    tests = [m0.score_test(terms, kind=kind) for kind in ("L", "GS", "OBS")]
    assert_printed([test.statistic for test in tests], printed)
    assert [test.df for test in tests] == [df] * 3


def test_freeing_one_pair(m0):
    epcs = [m0.score_test("y1:y3", kind=kind).epc["y1:y3"] for kind in ("L", "GS", "OBS")]
    assert_printed(epcs, "1.044 0.971 1.352")
    freed = m0.free_dependency("y1:y3")
    assert_printed([freed.params["y1:y3"], freed.llf], "1.0644 -7447.1770")
    assert_printed([m0.class_sizes[1], freed.class_sizes[1]], "0.196 0.214")


def test_m1(m0):
    m1 = m0.free_dependency("y1:y3", "y1:y4", "y2:y3", "y2:y5", "y3:y5")
    assert_printed(
        [*fit_statistics(m1), m1.deviance_pvalue], "-7418.3313 35.7385 15 -88.173 0.0019"
    )
    table = m1.epc_table()
    assert table["T_L"].idxmax() == table["epc_L"].idxmax() == "y1:y5"
    assert_printed(table.loc["y1:y5", ["epc_L", "T_L"]].astype(float), "0.93 8.8")
    expected = m1.model.fit(cov_type="eim")
    assert_printed([m1.params["y1:y4"], expected.pvalues["y1:y4"]], "0.167 0.59")
    assert m1.fix_dependency("y1:y4").free_dependency("y1:y5").llf == pytest.approx(
        -7414.6620, abs=1e-4
    )


def test_m2():
    m2 = dentistry(dependencies=M2).fit(cov_type="eim")
    assert_printed(fit_statistics(m2), "-7414.6620 28.3999 15 -95.511")
    table = m2.dependence_table()
    assert_printed(table.loc[M2, "psi"], "1.38 0.74 1.29 0.73 1.38")
    assert_printed(table.loc[M2, "wald"], "49.7 8.05 60.38 34.4 59.0")
    linked = ["y1:y2", *M2]
    assert_printed(table.loc[linked, "log_or[0]"], "0.389 1.641 0.895 1.537 0.832 1.562")
    assert_printed(table.loc[linked, "log_or[1]"], "0.557 1.515 1.223 1.445 1.141 1.817")
    assert (table.drop(linked)[["log_or[0]", "log_or[1]"]] == 0).all().all()
    assert_printed(m2.class_sizes, "0.79 0.21")
    assert_printed(m2.item_probs.xs(0, level="level")[0], "0.99 0.88 0.96 1.00 0.68")
    assert_printed(m2.item_probs.xs(1, level="level")[1], "0.37 0.61 0.47 0.57 0.82")
    assert_printed(m2.epc_table().loc["y1:y2", ["T_L", "epc_L"]].astype(float), "11.30 0.744")


def test_census_independence():
    results = census().fit()
    assert_printed([results.deviance, results.deviance_df, results.bic_deviance], "103.66 6 48.7")
    assert results.deviance_pvalue < 1e-5
    order = ["ancestry2:language1", "ancestry2:origin1", "ancestry2:origin2"]
    table = results.epc_table().loc[
        [*order, "language1:origin1", "language1:origin2", "origin1:origin2"]
    ]
    assert_printed(table["epc_L"], "-0.92 -1.08 4.14 2.94 -0.76 -1.10")
    assert_printed(table["T_L"], "5.0 7.9 97.1 45.6 2.5 6.1")
    assert_printed(table["epc_GS"], "-1.45 -1.76 1.59 1.32 -1.23 -2.20")
    assert_printed(table["T_GS"], "7.9 12.8 37.2 20.5 4.1 12.2")


def test_census_with_two_dependencies():
    pairs = ["ancestry2:origin2", "language1:origin1"]
    results = census(dependencies=pairs).fit(cov_type="eim")
    assert_printed([results.deviance, results.deviance_df, results.deviance_pvalue], "3.090 4 0.54")
    assert_printed(results.dependence_table().loc[pairs, ["psi", "wald"]], "3.166 50.2 1.677 19.3")
    assert_printed(results.class_sizes, "0.976 0.024")
    yes = results.item_probs.xs(1, level="level")
    assert_printed(yes.T, "0.001 0.005 0.002 0.001 0.617 0.712 0.671 0.701")


def test_johnsons_two_latent_variables():
    results = census(k_classes={"t1": 2, "t2": 2}, indicators=OCCASIONS).fit()
    assert_printed([results.deviance, results.deviance_df, results.bic_deviance], "3.09 4 -33.5")
    yes = results.item_probs.xs(1, level="level")
    assert yes.columns.names == ["t1", "t2"] == results.class_sizes.index.names
    assert_printed(yes[[(0, 0), (1, 1)]].T, "0.001 0.005 0.002 0.001 0.814 0.829 0.782 0.925")
    assert_allclose(yes.loc["origin1", (1, 0)], yes.loc["origin1", (1, 1)])
    other = census(" + ancestry2:origin2 + language1:origin1").fit()
    assert_allclose(
        results.model.loglikeobs(results.params), other.model.loglikeobs(other.params), rtol=1e-7
    )


@pytest.mark.parametrize(
    ("loading", "kind", "printed"),
    [
        (0.5, "L", "-0.374 -0.165 -0.047 0.000 0.054 0.313 2.190"),
        (0.8, "L", "-0.329 -0.159 -0.047 0.000 0.054 0.277 1.425"),
        (0.5, "GS", "-0.403 -0.186 -0.050 0.000 0.050 0.181 0.694"),
        (0.8, "GS", "-0.439 -0.209 -0.051 0.000 0.048 0.167 0.344"),
    ],
)
def test_population_epcs(loading, kind, printed):
    epcs = []
    for psi in (-0.5, -0.2, -0.05, 0, 0.05, 0.2, 0.5):
        params = {"latent[1]": 0.2, "y1:y2": psi} | {f"{y}:latent[1]": loading for y in ITEMS}
        table = Population.from_params(
            ITEMS, params, dependencies=["y1:y2"], coding="effect"
        ).table()
        model = LatentClassLL.from_formula(FIVE, table, freq_weights="count", coding="effect")
        epcs.append(model.fit().epc_table().loc["y1:y2", f"epc_{kind}"])
    assert_printed(epcs, printed)


@pytest.mark.parametrize(
    ("loadings", "printed"),
    [("common", "48.456 19"), ("class", "48.110 18"), ("item", "16.364 15")],
)
def test_random_effects(loadings, printed):
    with unwarned():
        results = dentistry(random_effect=loadings).fit()
    assert results.converged
    assert_printed([results.deviance, results.deviance_df], printed)


@pytest.mark.slow
def test_qu_tan_and_kutners_model():
    equal = [f"y1:loading:latent[{t}] = y2:loading:latent[{t}]" for t in (0, 1)]
    with unwarned():
        results = dentistry(random_effect="item_class").fit_constrained(equal)
    assert_printed([results.deviance, results.deviance_df, results.bic_deviance], "15.815 12 -83.3")
    assert results.epc_table().loc["y3:y4", "epc_L"] < 0


@pytest.mark.parametrize(
    ("n_items", "room"),
    [
        (3, [0, None, None, None, None]),
        (4, [6, None, None, None, None]),
        (5, [10, 10, 8, 2, None]),
        (6, [15, 15, 15, 15, 15]),
    ],
)
def test_identification_table(n_items, room):
    answers = np.random.default_rng(0).integers(0, 2, (50, n_items))
    reports = [LatentClassLL(answers, k_classes=k).identification() for k in range(2, 7)]
    assert [report.n_more_pairs if report.identified else None for report in reports] == room


def test_the_papers_bootstrap_p_values(m0, m2):
    assert m0.bootstrap_gof(199).loc["deviance", "pvalue"] == 1 / 200
    # The paper has 0.07, from an unstated number of replicates; 9,999 give 0.030.
    assert 0.01 < m2.bootstrap_gof(499).loc["deviance", "pvalue"] < 0.08
