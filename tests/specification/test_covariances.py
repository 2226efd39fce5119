"""The keyword `covariances`, and the M steps in closed form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import shared

from statsmodels_lca import LatentClassLL
from statsmodels_lca._estimation.em_map import Stepper


def diabetes(k_classes=3, **keywords):
    data = shared("diabetes")
    return LatentClassLL(data, k_classes=k_classes, item_types="continuous", **keywords)


@pytest.mark.parametrize(
    ("variances", "covariances", "llf", "n_params"),
    [
        ("equal", "zero", -2464.3828, 14),
        ("class", "zero", -2364.1372, 20),
        ("equal", "equal", -2417.3414, 17),
        ("class", "class", -2303.4918, 29),
    ],
)
def test_against_mclust(variances, covariances, llf, n_params):
    results = diabetes(variances=variances, covariances=covariances).fit()
    assert (results.llf, len(results.params)) == (pytest.approx(llf, abs=1e-4), n_params)


def test_against_mplus_with_missing_values():
    model = LatentClassLL(shared("pisa"), None, 4, item_types="continuous", covariances="equal")
    assert model.fit().llf == pytest.approx(-1840.854, abs=1e-3)


def test_the_pairs_are_ordinary_terms():
    results = diabetes(covariances="equal").fit()
    assert results.model.dependencies == ["glucose:insulin", "glucose:sspg", "insulin:sspg"]
    assert repr(results.epc_table()).startswith("There is no term to test")
    fixed = results.fix_dependency("glucose:sspg")
    written = diabetes(dependencies=["glucose:insulin", "insulin:sspg"]).fit()
    assert fixed.llf == pytest.approx(written.llf)
    assert list(fixed.epc_table().index) == ["glucose:sspg"]


def test_every_number_of_classes_gets_all_pairs():
    table = diabetes(1, variances="class", covariances="class").compare_classes(3)
    assert table["n_params"].tolist() == [9, 19, 29]


@pytest.mark.parametrize(
    ("variances", "covariances", "number"), [("class", "equal", 4), ("equal", "class", 5)]
)
def test_models_that_restrict_part_of_the_covariance_are_refused(variances, covariances, number):
    with pytest.raises(ValueError, match=f"model {number} of tidyLPA.* entries of its inverse"):
        diabetes(variances=variances, covariances=covariances)


def test_it_needs_continuous_items_and_a_known_value():
    with pytest.raises(ValueError, match="at least two continuous items, and the model has 0"):
        LatentClassLL(np.eye(3)[np.arange(30) % 3], covariances="equal")
    with pytest.raises(ValueError, match="covariances"):
        diabetes(covariances="varying")


@pytest.mark.parametrize(
    ("variances", "term", "text"),
    [
        ("equal", "glucose:insulin:latent", "standard deviations differ between the classes"),
        ("class", "glucose:insulin", "covariance for glucose:insulin differs between the classes"),
    ],
)
def test_a_note_says_what_is_not_equal(variances, term, text):
    results = diabetes(variances=variances, dependencies=[term]).fit(n_starts=4)
    assert text in " ".join(str(results.class_table()).split())


def one_step(model, params):
    """The model's parameters after one step of EM, which must be in closed form."""
    bound = model._bound
    step = Stepper(bound.mixture, bound.space)
    assert step.exact
    natural = step(bound.natural(params)[:, None], np.zeros(1, int), np.ones(1)).natural
    return bound.space.params(natural[:, 0])


@pytest.mark.parametrize("variances", ["equal", "class"])
@pytest.mark.parametrize("has_pairs", [False, True])
def test_a_step_gives_the_weighted_moments(variances, has_pairs):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(120, 3)) @ np.triu(np.ones((3, 3))) + 2 * (rng.random((120, 1)) < 0.4)
    covariances = variances if has_pairs else "zero"
    model = LatentClassLL(y, item_types="continuous", variances=variances, covariances=covariances)
    with pytest.warns(UserWarning):
        start = model.fit(n_starts=1, maxiter=0)
    posterior = np.asarray(start.predict()).T
    matrices = np.array([np.cov(y.T, aweights=h, ddof=0) for h in posterior])
    if variances == "equal":
        matrices[:] = np.average(matrices, axis=0, weights=posterior.sum(axis=1))
    density = sum(
        h.mean()
        * stats.multivariate_normal(np.average(y, 0, h), m if has_pairs else np.diag(m)).pdf(y)
        for h, m in zip(posterior, matrices, strict=True)
    )
    assert_allclose(model.loglikeobs(one_step(model, start.params)), np.log(density))


def test_a_step_gives_a_poisson_counts_weighted_mean():
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.poisson(np.where(rng.random((150, 1)) < 0.4, [1, 5, 2], [4, 1, 3])))
    model = LatentClassLL(y, item_types="poisson")
    with pytest.warns(UserWarning):
        start = model.fit(n_starts=1, maxiter=0)
    density = sum(
        h.mean() * stats.poisson.pmf(y, np.average(y, 0, h)).prod(axis=1)
        for h in np.asarray(start.predict()).T
    )
    assert_allclose(model.loglikeobs(one_step(model, start.params)), np.log(density))


def test_the_default_search_can_remove_a_pair_by_class():
    data = shared("diabetes")[["glucose", "insulin", "sspg"]]
    keywords = {"item_types": "continuous", "variances": "class", "covariances": "class"}
    full = LatentClassLL(data, k_classes=3, **keywords).fit()
    assert full.select_dependencies().bic <= full.fix_dependency("glucose:sspg:latent").bic + 1e-6
