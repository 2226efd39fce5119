"""The search beyond the starts: when it runs, what it finds, and what it says."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from support import LEVELS, dentistry, shared, summary_text, survey, unwarned

from statsmodels_lca import LatentClassLL, LatentClassResults, Population
from statsmodels_lca._comparison import bootstrap_ratio
from statsmodels_lca._estimation.moves import Moves, with_copies
from statsmodels_lca._inference.identification import information_rank, is_surely_identified
from statsmodels_lca._likelihood.point import Point


@pytest.fixture(scope="module")
def rugged():
    """Ten sharp classes of very unequal size, and the maximum that is nearest the truth."""
    rng = np.random.default_rng(0)
    sizes = 0.7 ** np.arange(10)
    rates = {f"y{j}": rng.choice([0.03, 0.97], 10) for j in range(24)}
    population = Population(sizes / sizes.sum(), rates)
    model = LatentClassLL(population.simulate(1000, 0), k_classes=10)
    with unwarned():
        return model, model.fit(population.params, n_starts=1)


@pytest.mark.slow
def test_moves_find_what_the_starts_miss(rugged):
    model, truth = rugged
    with unwarned():
        fits = [model.fit(n_starts=8, rng=seed) for seed in range(3)]
    assert min(fit.llf for fit in fits) > truth.llf - 0.01
    moved = next(fit for fit in fits if "improved by moves" in set(fit.starts["status"]))
    assert len(moved.starts) == 8
    assert moved.starts.query("best")["llf"].tolist() == [moved.llf]
    assert "raised the log-likelihood" in summary_text(moved)
    file = io.BytesIO()
    moved.save(file)
    assert summary_text(LatentClassResults.load(io.BytesIO(file.getvalue()))) == summary_text(moved)


def test_one_start_is_a_local_fit(rugged):
    model, truth = rugged
    with unwarned():
        poor = min((model.fit(n_starts=1, rng=seed) for seed in range(3)), key=lambda fit: fit.llf)
        again = model.fit(poor.params, n_starts=1)
    assert again.llf == pytest.approx(poor.llf)
    assert again.llf < truth.llf - 1
    assert "search" not in summary_text(again)


def test_an_easy_problem_gets_no_search(m0, regular):
    assert "search" not in summary_text(m0) + summary_text(regular)


def test_noise_in_many_classes_is_said_to_be_unsure():
    noise = np.random.default_rng(0).random((150, 25)) < 0.5
    with pytest.warns(ConvergenceWarning, match="a better one may exist.*several maxima"):
        LatentClassLL(noise, k_classes=6).fit(n_starts=4)


@pytest.mark.slow
def test_the_search_does_not_depend_on_the_workers(rugged):
    with unwarned():
        fits = [rugged[0].fit(n_starts=24, n_jobs=n_jobs) for n_jobs in (1, 2)]
    assert_allclose(fits[0].llf, fits[1].llf, rtol=1e-12)


@given(
    st.integers(0, 99),
    st.lists(st.sampled_from(["a:b", "c:d:latent[1]", "d:x", "a:c:e"]), max_size=2),
    st.sampled_from(["1", "x + C(g)"]),
    st.sampled_from([0, 0.2]),
)
@settings(max_examples=12)
def test_moves_are_starts_for_any_model(seed, terms, right, missing):
    data = survey(LEVELS, 200, seed, missing=missing)
    terms = [term for term in terms if "x" not in term or "x" in right]
    bound, larger = (
        LatentClassLL.from_formula(
            f"a + b + c + d + e ~ {right}",
            data,
            k_classes=k,
            dependencies=terms,
            freq_weights="count",
        )._bound
        for k in (2, 4)
    )
    rng = np.random.default_rng(seed)
    natural = bound.space.project(rng.normal(0, 3, (bound.structure.size, 1)))[:, 0]
    point = Point(bound.mixture, natural)
    moves = bound.space.project(Moves(point).draw(5, rng))
    assert np.isfinite([Point(bound.mixture, move).loglike for move in moves.T]).all()
    assert Moves(point).resized(4, 3, rng).shape == (larger.structure.size, 3)
    assert Point(larger.mixture, with_copies(point, 4)).loglike == pytest.approx(point.loglike)


@pytest.mark.slow
@pytest.mark.parametrize("numbers", [range(6, 12), [3, 9, 10]], ids=str)
def test_the_likelihood_never_falls_as_classes_are_added(rugged, numbers):
    model = rugged[0]
    table = model.compare_classes(numbers, n_starts=1)
    assert (table["llf"].diff().dropna() > -1e-6).all()
    with unwarned():
        alone = pd.Series(
            {k: LatentClassLL(model.endog, k_classes=k).fit(n_starts=1).llf for k in numbers}
        )
    assert (table["llf"] > alone - 1e-6).all()
    assert (table["llf"] > alone + 1).any()
    assert all(fit.starts["llf"].max() == pytest.approx(fit.llf) for fit in table.fits.values())


@pytest.mark.slow
def test_replicates_are_searched_if_the_data_were(monkeypatch):
    data = Population([0.5, 0.5], {f"y{j}": [0.2, 0.8] for j in range(8)}).simulate(200, 1)
    with unwarned():
        smaller, larger = (LatentClassLL(data, k_classes=k).fit(n_starts=6) for k in (2, 3))
    assert "search" in summary_text(larger)
    searched = larger.bootstrap_lr_test(smaller, 19, n_starts=1)
    monkeypatch.setattr(bootstrap_ratio, "_SEARCH_REACH", -np.inf)
    plain = larger.bootstrap_lr_test(smaller, 19, n_starts=1)
    assert (searched.replicates >= plain.replicates).all()
    assert searched.replicates.sum() > plain.replicates.sum() + 1


@given(
    st.lists(st.integers(2, 3), min_size=3, max_size=7),
    st.integers(2, 5),
    st.lists(st.sampled_from(["y0:y1", "y1:y2", "y0:y2:latent"]), max_size=2),
)
def test_kruskals_condition_implies_full_rank(levels, k, terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({f"y{j}": rng.integers(0, n, 200) for j, n in enumerate(levels)})
    bound = LatentClassLL(data, k_classes=k, dependencies=terms)._bound
    is_full = information_rank(bound.space, bound.patterns, rng).rank == bound.space.n_free
    assert is_full or not is_surely_identified(bound.space, bound.patterns)


def test_kruskals_condition_needs_three_sets():
    sure = [
        is_surely_identified(b.space, b.patterns)
        for b in (dentistry(k_classes=k)._bound for k in (2, 3))
    ]
    assert sure == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "k", "least"),
    [
        ("pydi", 6, -3364.747),
        ("crdc", 6, -5099.883),
        ("nltcs", 12, -130538.896),
        ("msnbc", 10, -367736.403),
        ("soybean", 5, -10826.6),
        ("soybean", 10, -9458.0),
    ],
)
def test_best_known_maxima(name, k, least):
    data = shared(name)
    counts = data.pop("count") if "count" in data else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert LatentClassLL(data, k_classes=k, freq_weights=counts).fit().llf > least


@pytest.mark.slow
def test_classes_with_roles_are_searched():
    model = LatentClassLL(shared("votes").loc[:, "V1":"V10"], k_classes=4)
    fixed = {("V1", 1, 0): 0, ("V3", 1, 2): 0.3, ("V4", 1, 3): 1}
    with unwarned():
        assert (
            min(model.fit_constrained(fixed_probs=fixed, rng=seed).llf for seed in (0, 4))
            > -1924.12
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3])
def test_a_random_effect_is_searched(seed):
    with unwarned():
        assert dentistry(random_effect="item").fit(rng=seed).deviance == pytest.approx(
            16.364, abs=0.001
        )


@pytest.mark.slow
def test_a_refit_that_finds_other_classes_says_so():
    with unwarned():
        results = LatentClassLL(shared("votes").loc[:, "V1":"V10"], k_classes=4).fit()
    with pytest.warns(UserWarning) as caught:
        results.free_dependency("V3:V4")
    assert any("other groups than before" in str(each.message) for each in caught)
