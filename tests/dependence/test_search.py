"""The stepwise search for dependencies."""

import numpy as np
import pytest
from support import RATES, assert_printed, dentistry, fit_table

from statsmodels_lca import LatentClassLL, Population, datasets


@pytest.mark.slow
def test_the_search_finds_the_best_of_all_sets(m0):
    chosen = m0.select_dependencies()
    assert sorted(chosen.model.dependencies) == ["y1:y3", "y2:y3", "y2:y5", "y3:y5"]
    assert_printed([chosen.deviance, chosen.bic_deviance], "35.9739 -96.198")
    path = chosen.selection_path
    assert path["bic"].is_monotonic_decreasing
    assert (path["bic"].iloc[0], path["bic"].iloc[-1]) == (m0.bic, chosen.bic)
    assert m0.selection_path is None


def test_the_search_steps_back_and_respects_its_options(m0):
    path = (
        fit_table(Population([0.7, 0.3], RATES).table(999), " + y2:y4 + y4:y5")
        .select_dependencies()
        .selection_path
    )
    assert set(path.loc[path["action"] == "fix", "term"]) >= {"y2:y4", "y4:y5"}
    assert (m0.select_dependencies(min_epc=1).selection_path["epc"].dropna().abs() >= 1).all()
    assert m0.select_dependencies(terms=["y2:y5", "y2:y4"]).model.dependencies == ["y2:y5"]
    by_tests = m0.select_dependencies("pvalue", alpha=0.001)
    assert (by_tests.pvalues[by_tests.model.dependencies] < 0.001).all()
    with pytest.warns(UserWarning, match="max_steps"):
        assert len(m0.select_dependencies(max_steps=1).model.dependencies) == 1


def test_the_search_on_the_census():
    data = datasets.load_census()
    chosen = LatentClassLL(data.iloc[:, :4], freq_weights=data["count"]).fit().select_dependencies()
    assert chosen.bic_deviance <= 3.0905 - 4 * np.log(9485)


def test_items_with_a_fixed_probability_are_passed_over():
    results = dentistry().fit_constrained(fixed_probs={("y3", 1, 0): 0.02})
    table = results.epc_table(refit=True)
    assert list(table["lr"].isna()) == list(table.index.str.contains("y3"))
    assert "fixed probability" in table.loc["y1:y3", "note"]
    with pytest.warns(UserWarning, match=r"still lacks y3:y5.*probability of y3 is fixed"):
        chosen = results.select_dependencies().model.dependencies
    assert chosen
    assert not any("y3" in term for term in chosen)
