"""Other ways to write down a model with groups leave what users publish as it was."""

import io

import numpy as np
import pandas as pd
import pytest
from group_oracle import schools
from numpy.testing import assert_allclose
from panel_oracle import panel
from support import unwarned

from statsmodels_lca import LatentClassLL, LatentClassResults

OVER_TIME = {"time": "wave"}
MODELS = {
    "transitions": (" + a:c + c:lag(c) ~ g", OVER_TIME | {"transitions": "lag(latent) * x"}),
    "by step": (" + a:C(wave):latent", OVER_TIME | {"transitions": "lag(latent) * C(wave)"}),
    "trajectories": (" + a:wave:latent ~ g", OVER_TIME | {"transitions": False}),
    "two levels": (" + a:group_class ~ x", {"group_classes": 2, "group_formula": "w"}),
    "two chains": (" ~ g", OVER_TIME | {"group_classes": 2}),
    "stayers": (" + c:x", OVER_TIME | {"stayers": True, "group_formula": "g", "covariates": "x"}),
    "random intercept": (" ~ x", {"random_effect": "item", "n_quad": 21}),
}


def data_for(name):
    if name == "two levels":
        return schools(120, 8, 4).assign(wave=0)
    if name == "random intercept":
        return schools(120, 8, 4, items=dict.fromkeys("abc", 2)).assign(wave=0)
    if name in ("two chains", "stayers"):
        movers = panel(300, 1, n_waves=5, staying=0.3)
        others = panel(200, 2, n_waves=5, staying=1 if name == "stayers" else 0.9)
        return pd.concat([movers, others.assign(id=others["id"] + 500)], ignore_index=True)
    return panel(250, 4, n_waves=4, staying=1 if name == "trajectories" else 0.7)


def other_level_order(data):
    return data.assign(b=(data["b"] + 1) % (data["b"].max() + 1), c=1 - data["c"])


def repeated_groups(data):
    rows = data.loc[data.index.repeat(data["count"])]
    return rows.assign(id=rows["id"] * 10 + rows.groupby(level=0).cumcount(), count=1)


def other_group_order(results):
    is_free = results.model.group_classes == 2 and not results.model.stayers
    return results.reorder_classes({"group_class": [1, 0]}) if is_free else results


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
    "level order": {"data": other_level_order},
    "repeated groups": {"data": repeated_groups},
    "item order": {"items": "c + a + b"},
    "coding": {"keywords": {"coding": "effect"}},
    "class order": {"results": lambda results: results.reorder_classes([1, 0])},
    "order of the group classes": {"results": other_group_order},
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
    of_groups, families = [0], [None]
    if fitted.model.group_classes:
        of_groups = np.argsort(-fitted.group_class_sizes.to_numpy())
        table = fitted.group_class_table()[["estimate", "std_err"]].to_numpy()
        found["group classes"] = table.reshape(2, 3, 2)[of_groups][:, [0, *(1 + order)]]
        found["group entropy"] = fitted.group_entropy
        families.append("group_effects")
    if "time" in own:
        families.append("invariance")
    if fitted.model.transitions:
        table = fitted.transition_table()[["estimate", "std_err"]].to_numpy()
        found["moves"] = table.reshape(len(of_groups), 2, 2, -1)[np.ix_(of_groups, order, order)]
        families.append("transitions")
    kinds = ["GS", "OBS", *["L"] * ("time" in own)]  # without a time, L is simulated
    tests = pd.concat(fitted.epc_table(each, kinds=kinds) for each in families)
    tests.index = [":".join(sorted(term.split(":"))) for term in tests.index]
    return found | {"tests": tests[["df", *(f"T_{kind}" for kind in kinds)]].sort_index()}


@pytest.fixture(scope="module", params=MODELS)
def original(request):
    return request.param, figures(request.param)


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_a_rewriting_changes_no_figure(original, change):
    name, expected = original
    for key, found in figures(name, **CHANGES[change]).items():
        assert_allclose(found, expected[key], rtol=1e-4, atol=1e-5, err_msg=key)
