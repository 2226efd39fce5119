"""Other labels change nothing else."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import FIVE, ROWS, dentistry, fit_rows, survey, unwarned

from statsmodels_lca import LatentClassLL

DATA = survey(
    {"a": 2, "b": 3, "c": 2, "d": 3, "e": 2, "f": 3}, 3000, 1, k=3, missing=0.05, spread=1.5
)
ITEMS = "a + b + c + d + e + f"
MODELS = {
    "plain": (f"{ITEMS} ~ x", {}),
    "effect": (f"{ITEMS} + a:c:latent ~ x", {"coding": "effect"}),
    "in one class": (f"{ITEMS} + a:c + a:c:latent[1] + e:x:latent[0] ~ x", {}),
}


def assert_same_fit(new, old, order):
    assert new.llf == pytest.approx(old.llf, abs=1e-8)
    assert new.model.loglike(new.params) == pytest.approx(old.llf, abs=1e-8)
    assert new.df_modelwc == old.df_modelwc
    assert_allclose(new.predict(), old.predict().iloc[:, order], atol=1e-9)
    errors = [each.profile_table(method="wald")["std_err"].to_numpy() for each in (new, old)]
    k = len(order)
    assert_allclose(errors[0].reshape(-1, k), errors[1].reshape(-1, k)[:, order], atol=1e-7)


@pytest.fixture(scope="module", params=MODELS)
def three(request):
    formula, options = MODELS[request.param]
    with unwarned():
        model = LatentClassLL.from_formula(
            formula, DATA, k_classes=3, freq_weights="count", **options
        )
        return model.fit(n_starts=1)


@pytest.mark.parametrize("order", [[1, 2, 0], [0, 2, 1]])
def test_any_model(three, order):
    new = three.reorder_classes(order)
    assert_same_fit(new, three, order)
    assert_allclose(new.reorder_classes(three).params, three.params, atol=1e-8)
    assert new.score_test("b:d").statistic == pytest.approx(three.score_test("b:d").statistic)


@given(st.permutations(range(3)))
def test_terms_and_constraints_follow_their_class(constrained, order):
    new = constrained.reorder_classes(order)
    assert_same_fit(pickle.loads(pickle.dumps(new)), constrained, order)
    assert new.model.dependencies == [f"y1:y3:latent[{order.index(1)}]"]
    assert new.item_probs.loc[("y4", 1), order.index(0)] == 0
    probs = new.item_probs[order.index(0)]
    assert probs["y2", 1] == pytest.approx(probs["y5", 1])


@pytest.fixture(scope="module")
def constrained():
    with unwarned():
        model = dentistry(" + y1:y3:latent[1]", k_classes=3)
        return model.fit_constrained("y2 = y5", fixed_probs={("y4", 1, 0): 0}, n_starts=1)


def test_derived_results_keep_the_new_labels(m0):
    new = m0.reorder_classes([1, 0])
    assert new.free_dependency("y1:y3").class_sizes[0] < 0.3
    assert new.bootstrap(20).replicates["latent[1]"].min() > 0
    assert m0.class_sizes[0] > 0.7


def test_several_latent_variables():
    indicators = {"s": ["y1", "y2", "y3"], "t": ["y3", "y4", "y5"]}
    old = dentistry(k_classes={"s": 2, "t": 2}, indicators=indicators).fit(prior=1)
    assert_same_fit(old.reorder_classes({"t": [1, 0]}), old, [1, 0, 3, 2])
    with pytest.raises(ValueError, match="dict by latent"):
        old.reorder_classes([1, 0])


def test_matching_goes_by_the_names_of_items(m0):
    other = fit_rows(ROWS, "y5 + y3 + y2 + y1").reorder_classes([1, 0])
    assert_allclose(m0.reorder_classes(other).class_sizes, m0.class_sizes[::-1])


def test_refusals(m0):
    for order in ([0], [0, 0], [1, 2], [1.0, 0.0], 1, "10", np.array([True, False])):
        with pytest.raises(ValueError, match="each of its classes"):
            m0.reorder_classes(order)
    with pytest.raises(ValueError, match="2 and 1 classes"):
        m0.reorder_classes(fit_rows(ROWS, FIVE, k_classes=1))
    with pytest.raises(ValueError, match="share no item"):
        m0.reorder_classes(LatentClassLL(ROWS.add_prefix("x")).fit())
