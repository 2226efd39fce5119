"""EPC_P, against the estimates that it predicts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from support import ITEMS, RATES, fit_table, shared, unwarned

from statsmodels_lca import LatentClassLL, Population, datasets
from statsmodels_lca._dependence.changes import unfree_terms
from statsmodels_lca._dependence.starts import guess_for_all, guess_for_each
from statsmodels_lca._fit.refitting import start_of


@given(st.lists(st.integers(20, 500), min_size=6, max_size=6), st.sampled_from(["dummy", "effect"]))
def test_in_one_class_it_is_the_estimate(counts, coding):
    table = pd.DataFrame({"a": [0, 0, 0, 1, 1, 1], "b": [0, 1, 2] * 2})
    results = LatentClassLL(table, k_classes=1, freq_weights=counts, coding=coding).fit()
    found = results.epc_table(detail=True, refit=True)
    assert_allclose(found["epc_P"], found["estimate"], atol=1e-4)


@pytest.mark.parametrize("loading", [0.5, 0.8])
@pytest.mark.parametrize("psi", [-0.5, -0.2, -0.05, 0.05, 0.2, 0.5])
def test_within_eleven_percent_in_the_papers_populations(loading, psi):
    params = {"latent[1]": 0.2, "y1:y2": psi} | {f"{y}:latent[1]": loading for y in ITEMS}
    table = Population.from_params(ITEMS, params, dependencies=["y1:y2"], coding="effect").table()
    epc = fit_table(table, coding="effect").epc_table().loc["y1:y2", "epc_P"]
    assert epc == pytest.approx(psi, rel=0.11)


def assert_nearest(table):
    errors = table[["epc_P", "epc_L", "epc_GS"]].sub(table["estimate"], axis=0).abs()
    assert errors.median().idxmin() == "epc_P"
    assert errors.div(table["estimate"].abs(), axis=0).median().idxmin() == "epc_P"


@pytest.mark.parametrize("term", ["y1:y2:latent", "y1:y2:latent[1]", "y1:y2:y3"])
def test_other_terms(term):
    rates = RATES | {"y6": [0.2, 0.85], "y7": [0.1, 0.8]}
    truth = {"y1:y2:latent[0]": 1.2, "y1:y2:latent[1]": 0.8} if term.endswith("t") else {term: 1.2}
    table = Population([0.6, 0.4], rates, truth).table(5000)
    results = LatentClassLL(table[list(rates)], freq_weights=table["count"]).fit()
    found = results.epc_table([term], detail=True, refit=True)
    assert_allclose(found["epc_P"], found["estimate"], rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("term", ["y1:x", "y1:x:latent"])
def test_direct_effects(term):
    rng = np.random.default_rng(0)
    x = rng.normal(size=6000)
    member = rng.random(6000) < expit(x / 2)
    logits = np.where(member, 1.5, -1.5)[:, None] + np.outer(x, [1.2, 0, 0, 0, 0, 0])
    data = pd.DataFrame(rng.random((6000, 6)) < expit(logits), columns=[*ITEMS, "y6"]).assign(x=x)
    results = LatentClassLL.from_formula(f"{' + '.join(ITEMS)} + y6 ~ x", data).fit(n_starts=2)
    found = results.epc_table([term], detail=True, refit=True)
    assert_allclose(found["epc_P"], found["estimate"], rtol=0.1)


def test_a_change_from_a_fixed_value():
    table = Population([0.6, 0.4], RATES, {"y1:y2": 1.5}).table(5000)
    row = fit_table(table, " + y1:y2").fix_dependency("y1:y2", value=0.5).epc_table().iloc[0]
    assert abs(row["epc_P"] - 1) < abs(row["epc_L"] - 1) / 2


@pytest.mark.parametrize("coding", ["dummy", "effect"])
def test_a_refit_starts_near_its_maximum(coding):
    results = fit_table(Population([0.6, 0.4], RATES, {"y1:y2": 1}).table(5000), coding=coding)
    better, terms = results.free_dependency("y1:y2"), unfree_terms(results._bound, "y1:y2")
    for guess in (guess_for_all(results._fit, terms), *guess_for_each(results._fit, terms)):
        start = better._bound.space.params(start_of(results._fit, better._bound, guess)[0])
        assert better.llf - better.model.loglike(start) < 0.1 * (better.llf - results.llf)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "k", "n_items", "every"), [("gss82", 2, 4, 1), ("nltcs", 3, 16, 3), ("bfi", 4, 25, 60)]
)
def test_nearest_on_real_data(name, k, n_items, every):
    data = shared(name)
    model = LatentClassLL(data.iloc[:, :n_items], k_classes=k, freq_weights=data.get("count"))
    with unwarned():
        results = model.fit(n_starts=2)
        terms = list(results.epc_table().index[::every])
        assert_nearest(results.epc_table(terms, detail=True, refit=True))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "k"), [("carcinoma", 2), ("hivtests", 2), ("votes", 4)])
def test_on_a_boundary_the_order_of_levels_does_not_matter(name, k):
    data = shared(name).filter(regex=r"^(V\d+|[A-G]|count)$")
    counts = data.pop("count") if "count" in data else None
    with unwarned():
        fits = [
            LatentClassLL(each, k_classes=k, freq_weights=counts).fit() for each in (data, -data)
        ]
    first, second = (fit.epc_table()["epc_P"] for fit in fits)
    assert first.isna().equals(second.isna())
    # With 16 items, a sample of the table's patterns enters, and it follows their order.
    assert_allclose(first, second, rtol=0.1 if name == "votes" else 1e-3, atol=1e-3)


def test_a_step_far_out_of_the_simplex_is_marked(m0):
    table = LatentClassLL(shared("gss82")).fit().epc_table()
    assert "epc_P is rough" in table.loc["PURPOSE:ACCURACY", "note"]
    assert not m0.epc_table()["note"].any()


def test_with_direct_effects_the_order_of_levels_does_not_matter():
    data = shared("votes").dropna(subset="V8")
    formula = "V3 + V4 + V5 + V7 + V9 + V12 + V5:V8 + V7:V8 ~ V8"
    with unwarned():
        first, second = (
            LatentClassLL.from_formula(formula, each).fit().epc_table()["epc_P"].abs()
            for each in (data, data.assign(V5=1 - data["V5"]))
        )
    assert_allclose(first, second, atol=1e-3)


def test_the_order_of_levels_moves_no_epc_beside_a_triple():
    data, terms = datasets.load_dentistry(), " + (y1 + y2 + y3)**3 + y3:y4 + y4:y5"
    tables = [
        fit_table(each, terms).epc_table(["y1:y2:latent", "y3:y5", "y3:y5:latent"])
        for each in (data, data.assign(y3=1 - data.y3, y4=1 - data.y4))
    ]
    assert_allclose(*(table["epc_P"].abs() for table in tables), rtol=1e-4)
    assert "epc_P is rough" in tables[0].loc["y1:y2:latent", "note"]
