"""Other ways to write down a model with groups leave what users publish as it was."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_oracle import panel
from support import unwarned

from statsmodels_lca import LatentClassLL, LatentClassResults

OVER_TIME = {"time": "wave"}
MODELS = {
    "transitions": (" + a:c + c:lag(c) ~ g", OVER_TIME | {"transitions": "lag(latent) * x"}),
    "by step": (" + a:C(wave):latent", OVER_TIME | {"transitions": "lag(latent) * C(wave)"}),
    "trajectories": (" + a:wave:latent ~ g", OVER_TIME | {"transitions": False}),
}


def data_for(name):
    return panel(250, 4, n_waves=4, staying=1 if name == "trajectories" else 0.7)


def repeated_groups(data):
    rows = data.loc[data.index.repeat(data["count"])]
    return rows.assign(id=rows["id"] * 10 + rows.groupby(level=0).cumcount(), count=1)


def saved(results):
    file = io.BytesIO()
    results.save(file)
    return LatentClassResults.load(io.BytesIO(file.getvalue()))


# Each changes the data, the keywords or the results.
CHANGES = {
    "row order": {"data": lambda data: data.sample(frac=1, random_state=1)},
    "labels of the groups": {"data": lambda data: data.assign(id="p" + (-data["id"]).astype(str))},
    "units of time": {"data": lambda data: data.assign(wave=1990 + 2 * data["wave"])},
    "units of a covariate": {"data": lambda data: data.assign(x=50 - 1000 * data["x"])},
    "level order": {"data": lambda data: data.assign(b=(data["b"] + 1) % 3, c=1 - data["c"])},
    "repeated groups": {"data": repeated_groups},
    "item order": {"items": "c + a + b"},
    "coding": {"keywords": {"coding": "effect"}},
    "class order": {"results": lambda results: results.reorder_classes([1, 0])},
    "saving": {"results": saved},
}


def figures(name, data=lambda data: data, items="a + b + c", keywords=None, results=None):
    """With the classes in order of size, and the tests in order of their terms' items."""
    (terms, own), rows = MODELS[name], data(data_for(name))
    with unwarned():  # of the covariate that is carried through absent rows
        model = LatentClassLL.from_formula(
            items + terms, rows, groups="id", freq_weights="count", **own, **keywords or {}
        )
    fitted = results(model.fit()) if results else model.fit()
    order = np.argsort(-fitted.class_sizes.to_numpy())
    posteriors = fitted.predict().iloc[:, order].groupby(level=0).first()
    found = {
        "criteria": [fitted.llf, fitted.bic, fitted.entropy, fitted.n_groups],
        "sizes": fitted.profile_table(method="wald")[["estimate", "std_err"]].iloc[order],
        "posteriors": posteriors,
    }
    if fitted.model.transitions:
        table = fitted.transition_table()[["estimate", "std_err"]].to_numpy()
        found["moves"] = table.reshape(2, 2, -1)[order][:, order]
    families = [None, "invariance", *["transitions"] * bool(fitted.model.transitions)]
    tests = pd.concat(fitted.epc_table(each, kinds=["L", "GS", "OBS"]) for each in families)
    tests.index = [":".join(sorted(term.split(":"))) for term in tests.index]
    return found | {"tests": tests[["df", "T_L", "T_GS", "T_OBS"]].sort_index()}


@pytest.fixture(scope="module", params=MODELS)
def original(request):
    return request.param, figures(request.param)


@pytest.mark.parametrize("change", CHANGES)
def test_a_rewriting_changes_no_figure(original, change):
    name, expected = original
    for key, found in figures(name, **CHANGES[change]).items():
        assert_allclose(found, expected[key], rtol=1e-4, atol=1e-5, err_msg=key)
