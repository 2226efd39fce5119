"""Classes that shrink onto tied values of a continuous item."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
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
def test_classes_that_only_fit_worse_get_no_row(monkeypatch):
    monkeypatch.setattr("statsmodels_lca._estimation.maximize._MOST_REPLACEMENTS", 0)
    with pytest.warns(EstimationWarning, match="With 5 classes .* fitted worse"):
        table = pisa().compare_classes(range(3, 6), rng=2)
    assert list(table.index) == [3, 4]
    assert table["llf"].is_monotonic_increasing


@pytest.mark.slow
@pytest.mark.parametrize(("k_classes", "least"), [(4, -1855.17), (5, -1844.41)])
def test_starts_that_collapse_are_replaced(k_classes, least):
    for seed in range(3):
        with pytest.warns(UserWarning) as caught:
            results = pisa(k_classes=k_classes).fit(rng=seed)
        assert any("replaced by new ones" in str(each.message) for each in caught)
        assert results.llf > least
        collapsed = results.starts["status"] == "collapsed"
        assert (~collapsed).sum() >= 20 or len(collapsed) == 500


def test_the_rule_of_a_narrow_class_on_few_rows():
    def fit_with(n_close):
        data, rng = two_groups(200, 0)
        data.loc[: n_close - 1] = rng.normal(12, 0.05, (n_close, 2))
        known = np.where(data.index < n_close, 2, data.index % 2)
        return LatentClassLL(
            data, None, 3, item_types=C, variances="class", known_class=known
        ).fit()

    with pytest.raises(ValueError, match="a few answers"):
        fit_with(7)
    with pytest.warns(EstimationWarning, match="too few observations"):
        assert fit_with(9).class_sizes[2] == pytest.approx(9 / 200)


@pytest.mark.slow
def test_the_search_names_the_terms_that_it_cannot_refit():
    with unwarned():
        results = pisa(k_classes=3).fit()
    with pytest.warns(EstimationWarning, match="passed over interest:enjoyment"):
        results.select_dependencies()
    table = results.epc_table(["interest:enjoyment"], refit=True)
    assert table["lr"].isna().all()
    assert "no single maximum" in table["note"].iloc[0]


def two_groups(n, seed):
    rng = np.random.default_rng(seed)
    shift = 3 * (np.arange(n) % 2)[:, None]
    return pd.DataFrame(rng.normal(size=(n, 2)) + shift, columns=list("ab")), rng


@pytest.mark.slow
def test_a_few_heavy_rows_are_no_class():
    data, _ = two_groups(400, 0)
    data.loc[:3] = [[7, 7], [7.004, 7.5], [7.008, 6.4], [7.002, 8]]
    weights = np.where(data.index < 4, 15.0, 1)
    model = LatentClassLL(
        data, k_classes=3, item_types=C, variances="class", sample_weights=weights
    )
    with pytest.raises(ValueError, match="a few answers of 'a',"):
        model.fit()


def test_many_light_rows_are_a_class():
    data, rng = two_groups(600, 0)
    data.loc[:149] = rng.normal(8, 0.1, (150, 2))
    weights = np.where(data.index < 150, 0.04, 1)
    model = LatentClassLL(
        data, k_classes=3, item_types=C, variances="class", sample_weights=weights
    )
    spreads = model.fit().profile_table().loc["item sd", "estimate"].xs(2, level="latent")
    assert_allclose(spreads, data[:150].std(ddof=0), rtol=1e-4)


def test_a_variance_needs_answers_in_its_class():
    data, rng = two_groups(200, 0)
    data[["a", "b"]] += 6 * (data.index % 2).to_numpy()[:, None]
    data["e"] = np.where(data.index % 2, np.nan, rng.normal(50, 10, 200))

    def fit_with(answers):
        data.loc[[1, 3, 5], "e"] = answers
        return LatentClassLL(data, item_types=C, variances="class").fit(n_starts=3)

    with pytest.warns(EstimationWarning, match="too few observations of 'e' for"):
        fit_with([45, 52, 61])
    with pytest.raises(ValueError, match="a few answers of 'e',"):
        fit_with([61.2, 61.3, 61.25])


def thyroid(**options):
    data = shared("thyroid").drop(columns="known")
    return LatentClassLL(data, item_types=C, **options)


def test_a_real_class_may_be_small_and_narrow():
    weights = np.random.default_rng(1).lognormal(0, 1, 215)
    model = thyroid(k_classes=3, variances="class", sample_weights=weights)
    with pytest.warns(EstimationWarning, match="too few observations .* .given the weights"):
        results = model.fit()
    assert results.llf == pytest.approx(-2341.13, abs=0.01)  # plain EM from the unweighted classes


@pytest.mark.slow
def test_a_table_of_refits_has_their_doubts():
    with unwarned():
        results = thyroid(k_classes=5).fit(rng=0)
    note = results.epc_table(["I(DTSH ** 2):latent"], refit=True)["note"].iloc[0]
    assert "other classes" in note
    assert "rests on few rows" in note


@pytest.mark.slow
def test_a_larger_model_that_fits_worse_says_so(monkeypatch):
    monkeypatch.setattr("statsmodels_lca._estimation.maximize._MOST_REPLACEMENTS", 0)
    with unwarned():
        results = LatentClassLL(shared("pisa"), k_classes=6, item_types=C).fit(rng=0)
    with pytest.warns(UserWarning) as caught:
        larger = results.free_dependency("I(enjoyment ** 2):latent")
    assert larger.llf < results.llf
    assert any("worse than the one that it started from" in str(each.message) for each in caught)
