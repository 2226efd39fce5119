"""Replicates that are fitted side by side."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import unwarned

from statsmodels_lca import LatentClassLL
from statsmodels_lca._estimation.starts import random_starts
from statsmodels_lca._fit import fitting
from statsmodels_lca._fit.stacked import solve_stacked, stack_size, stacked
from statsmodels_lca._likelihood.mixture import Mixture
from statsmodels_lca._likelihood.samples import Samples

TYPES = {"u": "continuous", "v": "continuous", "k": "negative_binomial", "p": "poisson"}


def data(n=250):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    member = rng.random(n) < 1 / (1 + np.exp(-x))
    columns = {name: rng.normal(2 * member, 1) for name in "uv"}
    columns |= {name: rng.binomial(2, 0.25 + 0.5 * member) for name in "ab"}
    columns["k"] = rng.negative_binomial(2, 0.6 - 0.4 * member)
    columns["p"] = rng.poisson(1 + 2 * member)
    frame = pd.DataFrame(columns)
    return frame.mask(rng.random(frame.shape) < 0.05).assign(x=x)


def fit(formula, k_classes=2):
    types = {name: kind for name, kind in TYPES.items() if name in formula}
    with unwarned():
        return LatentClassLL.from_formula(
            formula, data(), k_classes=k_classes, item_types=types
        ).fit(n_starts=4)


@pytest.mark.parametrize(
    ("formula", "prior"),
    [
        ("u + v + a + b + k + p ~ x", 0),
        ("u + v + a + b + u:v + a:x ~ x", 0),
        ("u + v + a + b + a:b", 1),
    ],
)
def test_one_e_step_of_all_equals_those_of_each(formula, prior):
    fitted, rng = fit(formula)._fit, np.random.default_rng(1)
    structure = fitted.bound.structure
    samples = Samples(structure, next(stacked(fitted, 3, rng)).all_rows, 3, prior)
    natural = structure.shaped(random_starts(fitted.bound.mixture, fitted.bound.space, 6, rng))
    together = samples.e_step(samples.at(natural))
    for number in range(3):
        alone = Mixture(structure, samples.rows_of(number), prior)
        alone.margins = samples.margins
        own = alone.e_step(alone.at(natural[:, :, number::3]))
        assert_allclose(together.loglike[number::3], own.loglike)
        assert_allclose(together.penalty[number::3], own.penalty)
        assert_allclose(samples.score(together)[:, number::3], alone.score(own), atol=1e-9)


def test_the_race_ends_where_a_whole_fit_does():
    fitted, rng = fit("u + v + a + b + p ~ x")._fit, np.random.default_rng(1)
    assert stack_size(fitted) > 5
    samples = next(stacked(fitted, 5, rng))
    loglikes = solve_stacked(fitted, fitted, samples, 3, rng)[1]
    for number, loglike in enumerate(loglikes):
        bound = fitted.bound.with_patterns(samples.rows_of(number))
        assert loglike == pytest.approx(fitting.fit(bound, fitted.options).point.loglike, abs=0.01)


@pytest.mark.slow
def test_a_nested_term_has_chi_square_replicates_whatever_the_workers():
    smaller = fit("u + v + a + b")
    larger = smaller.free_dependency("u:v")
    test = larger.bootstrap_lr_test(smaller, 99, n_starts=1)
    assert test.n_failed == 0
    assert test.replicates.min() > -0.01
    assert test.replicates.mean() == pytest.approx(1, abs=0.45)
    assert test.pvalue == pytest.approx(larger.compare_lr_test(smaller)[1], abs=0.15)
    again = larger.bootstrap_lr_test(smaller, 99, n_starts=1, n_jobs=2)
    assert_array_equal(again.replicates.round(6), test.replicates.round(6))
