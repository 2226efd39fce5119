"""`fit(measurement=...)` against Bakk and Kuha's formula, computed by the oracles."""

import numpy as np
import pytest
from group_oracle import group_oracle_of, schools
from numpy.testing import assert_allclose
from oracle import Oracle
from panel_oracle import LEVELS, oracle_of, panel
from statsmodels.tools.sm_exceptions import SpecificationWarning

from statsmodels_lca import LatentClassLL

DATA = schools(150, 5, 1).drop(columns="count").reset_index(drop=True)
IN_GROUPS = {"groups": "id", "group_classes": 2}


def model_of(extra="", data=DATA, **keywords):
    return LatentClassLL.from_formula("a + b + c" + extra, data, **keywords)


@pytest.fixture(scope="module")
def first():
    return model_of().fit()


def check_second_step(first, second, oracle):
    params = second.params.to_numpy()
    held = np.array([name[0] in "abc" for name in second.params.index])
    names = second.params.index[held]
    assert_allclose(second.params[names], first.params[names])
    assert_allclose(second.llf, oracle.loglikeobs(params).sum())
    assert_allclose(oracle.score(params)[~held], 0, atol=1e-4)
    information, of_first = -oracle.hessian(params), first.cov_params().loc[names, names]
    if_known = np.linalg.inv(information[np.ix_(~held, ~held)])
    slopes = -if_known @ information[np.ix_(~held, held)]
    found = second.cov_params().to_numpy()
    expected = if_known + slopes @ of_first.to_numpy() @ slopes.T
    assert_allclose(found[np.ix_(~held, ~held)], expected, atol=1e-6)
    assert_allclose(found[np.ix_(~held, held)], slopes @ of_first, atol=1e-6)
    assert_allclose(second.bse[names], first.bse[names])


def test_covariates(first):
    second = model_of(" ~ x").fit(measurement=first)
    check_second_step(first, second, Oracle(DATA, LEVELS, 2, list(second.params.index)))


def test_classes_of_groups():
    first = model_of().fit(cov_type="cluster", cov_kwds={"groups": "id"})
    second = model_of(" ~ x", group_formula="w", **IN_GROUPS).fit(measurement=first)
    check_second_step(first, second, group_oracle_of(second.model, DATA))


def test_transitions():
    data, keywords = panel(150, absent=0).drop(columns="count"), {"groups": "id", "time": "wave"}
    first = model_of("", data, **keywords).fit()
    second = model_of(" ~ g", data, transitions="lag(latent) + x", **keywords).fit(
        measurement=first
    )
    check_second_step(first, second, oracle_of(second.model, data))


def test_the_classes_keep_the_order_of_the_first_step(first):
    swapped = first.reorder_classes([1, 0])
    assert_allclose(model_of(" ~ x").fit(measurement=swapped).item_probs, swapped.item_probs)


def test_the_group_classes_keep_their_order_too():
    swapped = model_of(**IN_GROUPS).fit().reorder_classes({"group_class": [1, 0]})
    second = model_of(" ~ x", group_formula="w", **IN_GROUPS).fit(measurement=swapped)
    assert_allclose(second.group_class_sizes, swapped.group_class_sizes, atol=0.03)


def test_continuous_items_keep_their_means_on_other_rows():
    data = DATA.assign(u=np.random.default_rng(0).normal(50 + 20 * DATA["truth"], 10))
    types = {"item_types": {"u": "continuous"}}
    first = model_of(" + u", data, **types).fit()
    second = model_of(" + u ~ x", data[data["kind"] == 1], **types).fit(measurement=first)
    assert_allclose(second.item_means, first.item_means)
    assert_allclose(second.llf, second.model.loglike(second.params))
    assert_allclose(second.model.score(second.params)[:2], 0, atol=1e-4)


def test_a_first_step_that_ignores_the_groups_warns(first):
    with pytest.warns(SpecificationWarning, match="took the rows as independent"):
        model_of(**IN_GROUPS).fit(measurement=first)


@pytest.mark.parametrize(
    ("extra", "keywords", "message"),
    [
        (" ~ x", {"k_classes": 3}, "numbers of classes"),
        (" + w", {}, "items, or their levels"),
        (" + a:x ~ x", {}, "Only one of the two steps has .*a:x"),
    ],
)
def test_the_steps_must_describe_the_items_alike(first, extra, keywords, message):
    with pytest.raises(ValueError, match=message):
        model_of(extra, **keywords).fit(measurement=first)


@pytest.mark.parametrize(
    "call",
    [
        lambda second, _: second.epc_table(),
        lambda second, _: second.free_dependency("a:c"),
        lambda second, _: second.bootstrap(5),
        lambda second, _: second.three_step("latent ~ w", DATA),
        lambda second, first: second.compare_lr_test(first),
    ],
)
def test_what_needs_a_maximum_of_the_whole_model_is_refused(first, call):
    with pytest.raises(ValueError, match="not available for a fit with measurement="):
        call(model_of(" ~ x").fit(measurement=first), first)
