"""Pooled figures on one scale, against fits that were given that scale."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning
from support import FIVE, mixed, study

from statsmodels_lca import LatentClassLL, pool
from statsmodels_lca._data import numbers

TYPES = {"u": "continuous", "v": "continuous", "k": "poisson"}


def imputed(data, columns):
    """Three data sets, whose `columns` differ in their means and spreads."""
    is_filled = data.index % 5 == 0
    return [
        data.assign(**{y: data[y].mask(is_filled, np.roll(data[y], n) + n - 1) for y in columns})
        for n in (1, 2, 3)
    ]


MIXED, STUDY = imputed(mixed(400, 0, 0), "uvkx"), imputed(study(), "xz")


def fitted(formula, data, **keywords):
    return LatentClassLL.from_formula(formula, data, **keywords).fit(n_starts=2)


def assert_same_pool(ours, theirs):
    assert_allclose(ours.params, theirs.params, rtol=1e-4, atol=1e-5)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-3, atol=1e-6)
    assert_allclose(ours.frac_miss_info, theirs.frac_miss_info, atol=1e-4)
    contrasts = np.eye(len(ours.params))[1:]
    tests = (each.wald_test(contrasts).statistic for each in (ours, theirs))
    assert_allclose(*tests, rtol=1e-3)


@pytest.mark.parametrize(
    ("terms", "keywords"),
    [
        ("", {}),
        ("+ u:v + u:a + v:x ~ x", {"variances": "class"}),
        ("+ u:v:latent + I(u ** 2):latent", {"coding": "effect"}),
    ],
)
def test_items_are_pooled_about_the_first_centres(terms, keywords, monkeypatch):
    def fits():
        return [fitted(f"u + v + k + a {terms}", d, item_types=TYPES, **keywords) for d in MIXED]

    own = fits()
    families, finish = {i.label: i.family for i in own[0]._bound.spec.items}, numbers.Numbers.finish

    def with_first_family(self, *arguments):
        item, *rest = finish(self, *arguments)
        return replace(item, family=families[item.label]), *rest

    monkeypatch.setattr(numbers.Numbers, "finish", with_first_family)
    ours, theirs = pool(own), pool(fits())
    assert "first data set's scale" in " ".join(str(ours.summary()).split())
    assert "first data set" not in " ".join(str(theirs.summary()).split())
    assert_same_pool(ours, theirs)
    assert_allclose(*(e.profile_table().iloc[:, :4] for e in (ours, theirs)), rtol=1e-3, atol=1e-5)
    bare = [copy.copy(each) for each in ours.results]
    for each in bare:
        each.remove_data()
    assert_same_pool(pool(bare), ours)


def test_an_intercept_is_the_distance_from_the_first_mean_over_the_variance():
    fits = [fitted("u + v + k + a", data, item_types=TYPES) for data in MIXED]
    pooled = pool(fits)
    distances = [
        (each.item_means.loc["u", 0] - MIXED[0]["u"].mean()) * -2 * each.params["I(u ** 2)"]
        for each in pooled.results
    ]
    assert pooled.params["u"] == pytest.approx(np.mean(distances))


def test_a_fixed_parameter_stays_fixed():
    models = [
        LatentClassLL.from_formula(
            "u + v + a + u:v", d, item_types=dict.fromkeys("uv", "continuous")
        )
        for d in MIXED
    ]
    pooled = pool(model.fit_constrained("u:v = 0.1", n_starts=2) for model in models)
    assert pooled.params["u:v"] == pytest.approx(0.1)
    assert pooled.bse["u:v"] < 1e-15


def by_hand(data):
    first = STUDY[0]["x"]
    return data.assign(s=(data["x"] - first.mean()) / first.std(ddof=0))


@pytest.mark.parametrize("formula", ["~ {} + g", "+ y1:{0} ~ {0} * g", "~ 0 + g + {}"])
def test_a_standardized_covariate_has_the_first_scale(formula):
    ours = pool(fitted(f"{FIVE} {formula.format('standardize(x)')}", data) for data in STUDY)
    theirs = pool(fitted(f"{FIVE} {formula.format('s')}", by_hand(data)) for data in STUDY)
    assert_same_pool(pickle.loads(pickle.dumps(ours)), theirs)
    assert_allclose(
        *(e.odds_ratios().drop(columns="note") for e in (ours, theirs)), rtol=1e-3, atol=1e-6
    )
    predictions = (each.get_prediction(by_hand(STUDY[0])).se for each in (ours, theirs))
    assert_allclose(*predictions, rtol=1e-3)
    if formula == "~ {} + g":
        for at in ("overall", "zero"):
            effects = (each.get_margeff(at).summary_frame() for each in (ours, theirs))
            assert_allclose(*effects, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("formula", ["latent ~ {}", "z ~ latent * {}", "g ~ latent + {}"])
def test_so_has_that_of_a_third_step(formula):
    first = fitted(FIVE, STUDY[0])
    ours = pool(first.three_step(formula.format("standardize(x)"), data) for data in STUDY)
    theirs = pool(first.three_step(formula.format("s"), by_hand(data)) for data in STUDY)
    assert_same_pool(ours, theirs)


def test_a_spline_with_other_knots_costs_only_its_own_figures():
    fits = [fitted(f"{FIVE} ~ cr(x, df=3, constraints='center') + center(z)", d) for d in STUDY]
    with pytest.warns(SpecificationWarning, match="means something else"):
        pooled = pool(fits)
    lost = pooled.params.index[pooled.params.isna()]
    assert list(lost) == list(pooled.params.index[:4])
    assert pooled.odds_ratios()["coef"].isna().tolist() == [True, True, True, False]
    with pytest.warns(SpecificationWarning, match="several columns"):
        assert pooled.get_margeff().margeff[0].isna().tolist() == [True, True, True, False]
    assert pooled.get_prediction(STUDY[0]).se.notna().all(axis=None)
    with pytest.raises(ValueError, match="common scale"):
        pooled.wald_test(np.eye(len(pooled.params))[1:4])


def test_a_product_without_its_lower_term_is_not_pooled():
    fits = [fitted("u + v + k + a + u:v:x ~ x", data, item_types=TYPES) for data in MIXED]
    with pytest.warns(SpecificationWarning, match="u:v:x.*lower"):
        assert np.isnan(pool(fits).params["u:v:x"])


@pytest.mark.parametrize("formula", ["latent ~ I(x > x.median())", "standardize(z) ~ latent"])
def test_what_cannot_be_converted_is_warned_of(formula):
    first = fitted(FIVE, STUDY[0])
    steps = [first.three_step(formula, data) for data in STUDY]
    with pytest.warns(SpecificationWarning, match="pooled as it is"):
        pool(steps)
    assert pool([steps[0], steps[0]]).frac_miss_info.max() == 0


def test_a_splines_direct_effect_is_not_pooled_either():
    fits = [fitted(f"{FIVE} + y1:bs(x, df=3) ~ bs(x, df=3) + g", data) for data in STUDY]
    with pytest.warns(SpecificationWarning, match="means something else"):
        params = pool(fits).params
    lost = {name for name in params.index if "bs(" in name} | {"latent[1]", "y1"}
    assert set(params.index[params.isna()]) == lost
