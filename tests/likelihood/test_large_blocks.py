"""Elimination, completions and scores, against sums over a block's whole table."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from statsmodels_lca._items.completions import Completed, Completions
from statsmodels_lca._items.counts import dispersion_sums
from statsmodels_lca._items.elimination import Graph, event_array
from statsmodels_lca._items.scaled import SCORE

SCALE = (0.0, 0.2, 1.0)


def values_in(event, cells):
    factors = [
        np.take(SCALE, cells[:, item]) if level == SCORE else cells[:, item] == level
        for item, level in event
    ]
    return np.prod(factors, axis=0).astype(float)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_moments_given_some_answers(seed):
    rng, n_items = np.random.default_rng(seed), 6

    def pairs(n):
        chosen = {tuple(sorted(rng.choice(n_items, 2, replace=False).tolist())) for _ in range(n)}
        return [
            tuple((j, SCORE if j < 3 else int(rng.integers(1, 3))) for j in each) for each in chosen
        ]

    monomials = (*(((j, level),) for j in range(n_items) for level in (1, 2)), *pairs(7))
    graph, events = Graph((3,) * n_items, monomials, (SCALE,) * 3 + (None,) * 3), pairs(4)
    eta = rng.normal(size=(len(monomials), 1, 2))
    evidence = rng.integers(-1, 3, (5, n_items)).astype(np.int8)
    evidence[:, 0] = -1

    cells = np.indices((3,) * n_items).reshape(n_items, -1).T
    own, other = (np.array([values_in(e, cells) for e in each]) for each in (monomials, events))
    allowed = ((evidence[:, None] == cells) | (evidence[:, None] < 0)).all(axis=2)
    weights = allowed[:, :, None] * np.exp(own.T @ eta[:, 0])  # (K, cells, X)
    shares = weights / weights.sum(axis=1, keepdims=True)
    centred = own[:, None, :, None] - np.einsum("mc,kcx->mkx", own, shares)[:, :, None]
    covariance, cross = (np.einsum("ec,mkcx,kcx->emkx", v, centred, shares) for v in (own, other))
    means, asked = np.einsum("ec,kcx->ekx", other, shares), event_array(events, n_items)

    assert_allclose(graph.own_covariance(eta, evidence), covariance, atol=1e-10)
    assert_allclose(graph.covariance(eta, evidence, asked), cross, atol=1e-10)
    assert_allclose(graph.probability(eta, evidence, asked), means, atol=1e-10)

    completions = Completions(graph, evidence)
    completed, listed = Completed(completions, eta[:, 0]), completions.listed
    counts = rng.random((len(listed), 2))
    assert len(listed)
    assert_allclose(completed.log_sums, np.log(weights.sum(axis=1))[listed])
    assert_allclose(completed.means(asked), means[:, listed], atol=1e-10)
    assert_allclose(
        completed.covariance_sum(counts), (covariance[:, :, listed] * counts).sum(2), atol=1e-10
    )
    by_event = rng.random((2, len(events), len(listed)))
    sums = completed.covariance_sums(asked, np.arange(len(events)), by_event, slice(0, 2))
    assert_allclose(sums, np.einsum("xek,emkx->xem", by_event, cross[:, :, listed]), atol=1e-10)


@pytest.mark.parametrize("dispersion", [1e-11, 1e-6, 0.01, 1.0, 300.0])
@pytest.mark.parametrize("count", [64, 65, 700, 50_000])
def test_the_sums_of_a_large_count(count, dispersion):
    steps = np.arange(count) * dispersion
    terms = [np.log1p(steps), steps / (1 + steps), steps / (1 + steps) ** 2]
    found = dispersion_sums(np.array([[count]]), np.array([dispersion]))[:, 0, 0]
    assert_allclose(found, np.sum(terms, axis=1), rtol=1e-11, atol=1e-10)
