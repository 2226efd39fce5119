"""Score tests of a model that has fixed probabilities or other constraints."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.linalg import null_space
from scipy.optimize import minimize
from support import FIVE, LEVELS, RATES, dentistry, oracle_for, survey

from statsmodels_lca import LatentClassLL, Population, datasets

FIXED = {("b", 0, 0): 0.5, ("b", 1, 0): 0.3, ("a", 1, 1): 0.7}
DATA = survey(LEVELS, 900, 2, missing=0.05)
FORMULA = "a + b + c + d + e ~ x"


def fixed_fit(data=DATA, fixed=FIXED, constraints=None, **options):
    model = LatentClassLL.from_formula(FORMULA, data, freq_weights="count", **options)
    return model.fit_constrained(constraints, fixed_probs=fixed, n_starts=4)


@pytest.fixture(scope="module")
def results():
    return fixed_fit()


@pytest.mark.parametrize("term", ["a:c", "a:b", "b:d:latent", "a:x"])
def test_the_alternative_keeps_the_probabilities(results, term):
    """The oracle tests along directions in which the fixed probabilities have no derivative."""
    table = results.epc_table([term], kinds=("L", "GS", "OBS"), detail=True)
    oracle, params = oracle_for(results, DATA, table.index)
    jacobian = oracle.derivative(oracle.profile, params)[[5, 6, 8]]  # a = 1; b = 0 and 1
    n_new = len(table)
    own, new = jacobian[:, :-n_new], jacobian[:, -n_new:]
    tested = np.vstack([-np.linalg.pinv(own) @ new, np.eye(n_new)])
    free = np.pad(null_space(own, 1e-10), [(0, n_new), (0, 0)])
    for kind, (epc, statistic) in oracle.score_tests(params, tested, free).items():
        assert_allclose(table[f"epc_{kind}"], epc, rtol=1e-4)
        assert_allclose(table[f"T_{kind}"], statistic, rtol=1e-4)
    moved = results.epc_interest([term])["item_prob"]
    assert_allclose(moved[["a=1|latent[1]", "b=0|latent[0]"]], 0, atol=1e-9)


@pytest.mark.parametrize("family", ["pairs", "pairs_by_class", "direct"])
def test_coding_and_the_order_of_levels_change_no_test(results, family):
    columns = ["T_L", "p_L", "T_GS", "p_GS"]
    turned = {("b", 2, 0): 0.5, ("b", 1, 0): 0.3, ("a", 0, 1): 0.7}
    others = fixed_fit(coding="effect"), fixed_fit(DATA.assign(a=1 - DATA.a, b=2 - DATA.b), turned)
    for other in others:
        assert_frame_equal(
            other.epc_table(family)[columns], results.epc_table(family)[columns], rtol=1e-4
        )


def test_a_constraint_on_the_same_item_is_kept_too():
    dummy, effect = (
        dentistry(coding=coding)
        .fit_constrained("y1:latent[1] = y2:latent[1]", fixed_probs={("y1", 1, 0): 0.01})
        .epc_table()
        for coding in ("dummy", "effect")
    )
    assert_allclose(effect[["T_L", "p_GS"]], dummy[["T_L", "p_GS"]], rtol=1e-5)
    assert_allclose(4 * effect["epc_P"], dummy["epc_P"], rtol=1e-2)


def test_the_epc_foretells_the_constrained_maximum():
    data = Population([0.7, 0.3], RATES, {"y1:y3": 0.6}).table(5000)
    model = LatentClassLL.from_formula(FIVE, data, freq_weights="count")
    results = model.fit_constrained(fixed_probs={("y1", 1, 0): 0.1})
    oracle, params = oracle_for(results, data, ["y1:y3"])
    holds = {"type": "eq", "fun": lambda own: oracle.profile(own)[4] - 0.1}
    best = minimize(lambda own: -oracle.loglike(own) / 100, params, constraints=holds, tol=1e-12)
    assert results.epc_table().loc["y1:y3", "epc_P"] == pytest.approx(best.x[-1], rel=0.03)


def test_a_term_of_another_class_can_be_freed():
    results = dentistry().fit_constrained(fixed_probs={("y1", 1, 0): 0.01})
    freed = results.free_dependency("y1:y3:latent[1]")
    oracle, params = oracle_for(freed, datasets.load_dentistry())
    assert oracle.profile(params)[4] == pytest.approx(0.01)
    for term in ("y1:y3:latent[0]", "y1:y3:latent"):
        with pytest.raises(ValueError, match=r"cannot be freed.*y1 is fixed"):
            results.free_dependency(term)


def test_thin_cells_under_a_constraint_do_not_depend_on_the_coding():
    rare = Population([0.7, 0.3], {y: [0.06, 0.92] for y in "abcde"}, {"a:b": 0.8})
    data, equal = rare.simulate(2500, rng=1), "a:latent[1] = b:latent[1]"
    dummy, effect = (
        LatentClassLL(data, coding=coding).fit_constrained(equal).epc_table()
        for coding in ("dummy", "effect")
    )
    assert dummy["note"].str.contains("thin cells").any()
    assert_allclose(effect["p_GS"], dummy["p_GS"], rtol=1e-5)


def test_a_prior_gives_no_class_an_answer_that_is_ruled_out():
    """Its pseudo-observations there would pull on whatever the coding ties to that answer."""
    fits = []
    for data, level, coding in [(DATA, 1, "dummy"), (DATA.assign(b=(DATA.b + 2) % 3), 0, "effect")]:
        formula = "a + b + c + d + e + b:c"
        model = LatentClassLL.from_formula(formula, data, freq_weights="count", coding=coding)
        fits.append(model.fit_constrained(fixed_probs={("b", level, 0): 0}, prior=2, n_starts=4))
    assert fits[1].llf == pytest.approx(fits[0].llf, abs=1e-6)
    assert_allclose(*(each.epc_table()["T_L"] for each in fits), rtol=1e-5)


def test_the_epc_of_a_constrained_pair_in_a_chain_does_not_depend_on_the_coding():
    dummy, effect = (
        dentistry(" + y1:y3 + y1:y2", coding=coding).fit_constrained(f"y1:y3 = {value}")
        for coding, value in [("dummy", 0.1), ("effect", 0.025)]
    )
    first, second = (each.epc_table(["y1:y3"])["epc_P"].item() for each in (dummy, effect))
    assert 4 * second == pytest.approx(first, rel=1e-5)


def test_a_probability_of_zero_has_no_score_test():
    test = dentistry().fit_constrained(fixed_probs={("y4", 1, 0): 0}).score_test()
    assert np.isnan(test.statistic) and "fixed at 0 or 1 has no score test" in test.note
    assert test.null == "P(y4 = 1 | class 0) = 0"
