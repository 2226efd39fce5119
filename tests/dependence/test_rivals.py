"""Terms that the data cannot tell apart."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from support import summary_text

from statsmodels_lca import LatentClassLL, LatentClassResults, Population

# Two tests never miss a case and two give no false alarm. Then a dependence of the first two among
# the healthy is the same model as one of the others among the ill.
PERFECT = {"a": [0.1, 1], "b": [0, 0.6], "c": [0, 0.8], "d": [0.08, 1]}


@pytest.fixture(scope="module")
def equivalent():
    table = Population([0.5, 0.5], {y: np.clip(p, 1e-4, 1 - 1e-4) for y, p in PERFECT.items()})
    table = table.table(1000).round()
    table.loc[(table[["a", "b", "c", "d"]] == [1, 0, 0, 1]).all(axis=1), "count"] += 60
    table = table[table["count"] > 0]
    return LatentClassLL.from_formula("a + b + c + d", table, freq_weights="count").fit()


def test_equivalent_terms_are_one_model_with_other_estimates(equivalent):
    first, second = (equivalent.free_dependency(term) for term in ("a:d", "b:c"))
    assert first.llf == pytest.approx(second.llf, abs=1e-6)
    assert np.abs(first.class_sizes - second.class_sizes).max() > 0.02
    notes = equivalent.epc_table()["note"]
    assert "equivalent to b:c" in notes["a:d"] and "equivalent to a:d" in notes["b:c"]
    assert notes.str.contains("equivalent").sum() == 2
    assert "The term a:d is equivalent to b:c" in summary_text(first)


def test_a_term_of_one_class_is_equivalent_to_one_of_the_other(equivalent):
    healthy = equivalent.item_probs.loc[("a", 1)].idxmin()
    own, other = f"a:d:latent[{healthy}]", f"b:c:latent[{1 - healthy}]"
    assert f"{own} is equivalent to {other}" in summary_text(equivalent.free_dependency(own))


def test_a_term_that_a_boundary_leaves_one_df_has_that_terms_pvalue(equivalent):
    table = equivalent.epc_table(["a:d", "a:d:latent"])
    assert list(table["df"]) == [1, 1] and "thin cells" in table.loc["a:d", "note"]
    assert np.log(table["p_L"].iloc[1]) == pytest.approx(np.log(table["p_L"].iloc[0]), rel=1e-3)


def test_the_search_warns_and_the_note_outlives_the_data(equivalent):
    with pytest.warns(UserWarning, match=r"(a:d|b:c) is equivalent to (b:c|a:d)"):
        chosen = equivalent.select_dependencies()
    for remove_data in (False, True):
        chosen.save(file := io.BytesIO(), remove_data=remove_data)
        loaded = LatentClassResults.load(io.BytesIO(file.getvalue()))
        assert summary_text(loaded).count("is equivalent to") == 1


def with_twin_covariates(correlation, seed, **options):
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(2, 800))
    logits = np.where(rng.random((800, 1)) < 0.4, 1.4, -1.4) + np.outer(x, [0.7, 0, 0, 0, 0])
    data = pd.DataFrame(rng.random(logits.shape) < expit(logits), columns=[*"abcde"])
    data = data.assign(x=x, z=correlation * x + np.sqrt(1 - correlation**2) * noise)
    return LatentClassLL.from_formula("a + b + c + d + e ~ x + z", data, **options).fit(n_starts=2)


@pytest.mark.parametrize(("correlation", "are_rivals"), [(0.2, False), (0.6, False), (0.97, True)])
def test_rivals_are_those_that_likelihood_ratios_cannot_part(correlation, are_rivals):
    results = with_twin_covariates(correlation, 3)
    first, second = (results.free_dependency(term) for term in ("a:x", "a:z"))
    both = first.free_dependency("a:z")
    gains = [2 * (both.llf - each.llf) for each in (first, second)]
    assert (max(gains) < stats.chi2.isf(0.05, 1)) == are_rivals
    notes = results.epc_table("direct")["note"]
    assert ("cannot choose between this term and a:z" in notes["a:x"]) == are_rivals
    assert ("cannot choose between this term and a:x" in notes["a:z"]) == are_rivals
    assert ("cannot choose between the term a:x and a:z" in summary_text(first)) == are_rivals
    assert "cannot choose" not in summary_text(both)


def test_rivals_under_survey_weights():
    weights = np.random.default_rng(0).uniform(1, 3, 800)
    results = with_twin_covariates(0.97, 3, sample_weights=weights)
    assert "cannot choose" in results.epc_table("direct", kinds="GS").loc["a:x", "note"]


def test_the_dentists_pairs_are_all_distinct(m0):
    assert not m0.epc_table()["note"].str.contains("equivalent|choose").any()
    assert "in place of" not in summary_text(m0.free_dependency("y1:y3"))
