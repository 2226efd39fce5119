"""Classes that shrink onto tied values of a continuous item."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import EstimationWarning
from support import shared, unwarned

from statsmodels_lca import LatentClassLL

C = "continuous"


def tied(share):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        rng.normal(size=(300, 3)) + 3 * (np.arange(300) < 120)[:, None], columns=list("abc")
    )
    return data.assign(a=data["a"].mask((data.index >= 120) & (rng.random(300) < share), 0))


@pytest.mark.slow
def test_a_class_that_collapses_is_not_returned():
    model = LatentClassLL(tied(0.25), k_classes=3, item_types=C, variances="class")
    with pytest.warns(UserWarning) as caught:
        results = model.fit()
    assert any("a class collapsed" in str(each.message) for each in caught)
    assert results.profile_table().loc["item sd", "estimate"].min() > 0.05
    assert results.starts["llf"][results.starts["status"] == "collapsed"].isna().all()
    with unwarned():
        assert "collapsed" not in set(model.fit(prior=1).starts["status"])


def test_a_narrow_class_is_no_collapse_but_a_prior_widens_it():
    rng, member = np.random.default_rng(0), np.arange(400) < 220
    narrow = np.where(member, rng.normal(1, 0.3, 400), rng.normal(500, 150, 400))
    data = pd.DataFrame({"a": narrow, "b": rng.normal(size=400) + 2 * member})
    model = LatentClassLL(data, item_types=C, variances="class")
    spread = model.fit().profile_table().loc[("item sd", "a", 0), "estimate"]
    assert spread == pytest.approx(narrow[member].std(), rel=1e-3)
    with pytest.warns(EstimationWarning, match="prior makes up over 20% .* of 'a',"):
        model.fit(prior=1)


def test_where_every_start_collapses_there_is_no_fit():
    model = LatentClassLL(tied(1), item_types=C, variances="class")
    with pytest.raises(ValueError, match="every start a class collapsed"):
        model.fit()
    with pytest.warns(EstimationWarning, match="With 2 classes"):
        assert list(model.compare_classes(2).index) == [1]


def pisa(extra="", k_classes=2):
    formula = f"interest + enjoyment + instrumental + efficacy {extra}"
    return LatentClassLL.from_formula(
        formula, shared("pisa"), k_classes=k_classes, item_types=C, variances="class"
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4, 5])
def test_a_collapse_that_rounding_halts_is_not_returned(seed):
    with unwarned():
        results = pisa("+ enjoyment:instrumental").fit(rng=seed)
    assert results.profile_table().loc["item sd", "estimate"].min() > 0.1


def test_a_very_narrow_class_with_a_dependence_is_a_maximum():
    rng, member = np.random.default_rng(0), np.arange(400) < 220
    narrow = np.where(member, rng.normal(1, 0.3, 400), rng.normal(500, 150, 400))
    data = pd.DataFrame({"a": narrow, "b": rng.normal(size=400) + 2 * member})
    model = LatentClassLL.from_formula("a + b + a:b", data, item_types=C, variances="class")
    spread = model.fit().profile_table().loc[("item sd", "a", 0), "estimate"]
    assert spread == pytest.approx(narrow[member].std(), rel=1e-3)


@pytest.mark.slow
def test_classes_that_only_fit_worse_get_no_row():
    with pytest.warns(EstimationWarning, match="With 5 classes .* fitted worse"):
        table = pisa().compare_classes(range(3, 6))
    assert list(table.index) == [3, 4]
    assert table["llf"].is_monotonic_increasing


@pytest.mark.slow
def test_the_search_names_the_terms_that_it_cannot_refit():
    with unwarned():
        results = pisa(k_classes=3).fit()
    with pytest.warns(EstimationWarning, match="passed over interest:enjoyment"):
        results.select_dependencies()
    table = results.epc_table(["interest:enjoyment"], refit=True)
    assert table["lr"].isna().all()
    assert "no single maximum" in table["note"].iloc[0]
