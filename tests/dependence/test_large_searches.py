"""A search on a table too large to list, where its steps take shortcuts."""

import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning

from statsmodels_lca import LatentClassLL, Population, datasets

PLANTED = {"y0:y1": 1.2, "y1:y2": 1.0, "y7:y12": -1.2}


@pytest.fixture(scope="module")
def results():
    rates = {f"y{j}": [0.3, 0.7] for j in range(19)}
    data = Population([0.6, 0.4], rates, PLANTED).simulate(1200, 0)
    return LatentClassLL(data.mask(np.random.default_rng(0).random(data.shape) < 0.02)).fit()


def test_it_finds_the_planted_pairs_and_their_maxima(results):
    chosen = results.select_dependencies()
    path = chosen.selection_path
    assert set(chosen.model.dependencies) == set(PLANTED)
    whole = chosen.model.fit()
    assert chosen.llf == pytest.approx(whole.llf, abs=1e-6)
    assert np.allclose(chosen.bse, whole.bse, rtol=1e-5)
    assert len(chosen.starts) == 20
    first = path["term"].iloc[1]
    assert path["llf"].iloc[1] == pytest.approx(results.free_dependency(first).llf, abs=0.005)
    assert path["epc"].iloc[1] == pytest.approx(results.epc_table().loc[first, "epc_P"], rel=0.05)


def test_each_step_shows_on_a_terminal_alone(results, monkeypatch, capsys):
    results.select_dependencies(terms=list(PLANTED))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    path = results.select_dependencies(terms=list(PLANTED)).selection_path
    lines = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Step")]
    assert lines == [
        f"Step {step}: free {row.term} (bic {row.bic:,.1f})" for step, row in path[1:].iterrows()
    ]


def dentistry():
    data = datasets.load_dentistry()
    return LatentClassLL(data.drop(columns="count"), freq_weights=data["count"]).fit()


def test_the_default_search_names_the_terms_that_would_be_slow(monkeypatch):
    monkeypatch.setattr("statsmodels_lca._dependence.trials._SLOW_TABLE", 4)
    monkeypatch.setattr("statsmodels_lca._items.elimination._ONE_TABLE", 1)
    rates = {f"y{j}": [0.2, 0.8] for j in range(7)}
    loop = {"y0:y1": 1.5, "y1:y2": 1.5, "y0:y2": 1.5}
    table = Population([0.6, 0.4], rates, loop).table(5000)
    first = LatentClassLL(table.drop(columns="count"), freq_weights=table["count"]).fit()
    with pytest.warns(EstimationWarning, match='passed over y[01]:y[12].*terms="pairs"'):
        chosen = first.select_dependencies()
    assert set(chosen.select_dependencies(terms="pairs").model.dependencies) == set(loop)


def test_a_search_that_changes_the_classes_says_so(monkeypatch):
    monkeypatch.setattr("statsmodels_lca._fit.refitting.OTHER_CLASS", 0.1)
    with pytest.warns(SpecificationWarning, match="search changed the classes"):
        dentistry().select_dependencies()
