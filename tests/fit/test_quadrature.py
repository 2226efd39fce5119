"""A random-effect fit reports the model's log-likelihood, whatever its nodes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.tools.sm_exceptions import EstimationWarning
from support import ITEMS, dentistry, shared, summary_text, unwarned

from statsmodels_lca import LatentClassLL, datasets
from statsmodels_lca._fit.neighbours import seeded
from statsmodels_lca._fit.quadrature import integration_error, with_nodes
from statsmodels_lca._fit.replicates import parametric, solve


def true_loglike(results, table):
    """By the midpoint rule on 20,000 points, for two classes."""
    params, items = results.params, list(results.model.endog_names)
    nodes = np.linspace(-8, 8, 20_000)
    weights = np.exp(-(nodes**2) / 2)
    total = 0
    for t, size in enumerate(results.class_sizes):
        within = 1
        for y in items:
            names = ["loading", f"{y}:loading", f"{y}:loading:latent[{t}]"]
            (loading,) = params[params.index.isin(names)]
            logits = params[y] + t * params[f"{y}:latent[1]"] + loading * nodes
            within = within * expit(np.outer(2 * table[y] - 1, logits))
        total = total + size * within @ weights / weights.sum()
    seen = table["count"] > 0
    return table["count"][seen] @ np.log(total[seen])


def test_too_few_nodes_are_made_more():
    results = dentistry(random_effect="common", n_quad=3).fit()
    assert results.model.n_quad > 3
    assert results.llf == pytest.approx(true_loglike(results, datasets.load_dentistry()), abs=0.01)
    assert results.model.loglike(results.params) == pytest.approx(results.llf)
    assert results.deviance == pytest.approx(48.456, abs=0.001)


@pytest.mark.slow
def test_an_infinite_loading_is_named():
    with pytest.warns(EstimationWarning, match=r"'y4:loading:latent\[\d\]' is infinite"):
        results = dentistry(random_effect="item_class").fit()
    assert results.converged
    assert results.llf == pytest.approx(true_loglike(results, datasets.load_dentistry()), abs=0.01)
    assert results.bse.filter(like="y4:loading").isna().sum() == 1
    assert results.bse.filter(like="y1:loading").notna().all()


@pytest.mark.slow
def test_items_that_are_steps_have_an_infinite_common_loading():
    rng = np.random.default_rng(0)
    cuts = np.array([[-1, -0.3, 0.2, 0.7, 1.3], [1.2, 0.6, 0, -0.5, -1]])[rng.integers(0, 2, 500)]
    table = pd.DataFrame(1 * (rng.normal(size=(500, 1)) > cuts), columns=ITEMS).value_counts()
    table = table.reset_index()
    model = LatentClassLL(table[ITEMS], freq_weights=table["count"], random_effect="common")
    with unwarned():
        results = model.fit(n_starts=6)
    assert "The loading 'loading' is infinite" in summary_text(results)
    assert results.llf == pytest.approx(true_loglike(results, table), abs=0.01)


@pytest.mark.slow
def test_hiv_tests():
    """randomLCA's fit. Fixed nodes show a false maximum of -621.769."""
    table = shared("hivtests")
    fits = [
        LatentClassLL(
            table.drop(columns="count"),
            freq_weights=table["count"],
            random_effect="common",
            n_quad=n,
        ).fit()
        for n in (61, 301)
    ]
    assert [fits[0].llf, fits[0].params["loading"]] == pytest.approx([-624.147, 1.576], abs=0.001)
    assert "slightly higher maximum, -623.671" in summary_text(fits[0])
    assert fits[0].starts["llf"].max() == pytest.approx(fits[1].llf)
    assert fits[1].llf == pytest.approx(true_loglike(fits[1], table), abs=0.001)


@pytest.mark.slow
def test_an_infinite_loading_stays_accurate_in_large_samples():
    table = shared("votes").loc[:, "V3":"V9"].dropna().value_counts().reset_index()
    table["count"] *= 10
    with unwarned():
        model = LatentClassLL(
            table.iloc[:, :7], k_classes=1, freq_weights=table["count"], random_effect="item"
        )
        freed = model.fit(n_starts=3).free_dependency("V4:V7")
    assert "is off by" not in summary_text(freed)
    assert freed.params.filter(like="loading").abs().max() < 150


@pytest.mark.slow
def test_a_neighbour_with_finer_nodes_still_seeds():
    """The larger model is left at a poor solution, for which its few nodes suffice."""
    smaller = dentistry(random_effect="item", k_classes=1, n_quad=3).fit(n_starts=2)
    with unwarned():
        model = dentistry(random_effect="item", n_quad=5)
        poor = model.fit(np.zeros(model.nparams), n_starts=1, maxiter=0)._fit
    poor = replace(poor, options=replace(poor.options, maxiter=1000))
    assert smaller.model.n_quad > 5
    better = seeded(poor, smaller._fit)
    assert better.point.loglike >= smaller.llf - 0.01
    assert abs(integration_error(better.bound, better.natural)) < 0.01


@pytest.mark.slow
def test_replicates_get_the_nodes_that_they_need():
    fit = dentistry(random_effect="common").fit()._fit
    samples = next(parametric(fit, 3, np.random.default_rng(0)))
    coarse = replace(fit, bound=with_nodes(fit.bound, 3), known_curvature=None)

    def loglikes(start):
        mixture, natural, _ = solve(start, samples, 1, np.random.default_rng(0))
        return (mixture.row_loglikes(mixture.structure.shaped(natural)) * samples.counts).sum(1)

    assert loglikes(coarse) == pytest.approx(loglikes(fit), abs=0.01)
