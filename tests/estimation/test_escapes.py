"""Local fits leave a boundary that is no maximum."""

import numpy as np
import pandas as pd
import pytest
from support import shared, unwarned

from statsmodels_lca import LatentClassLL


def ratings(formula, seed, **options):
    scales = shared("election").iloc[:, :12].apply(lambda text: text.str[0].astype(float))
    with unwarned():
        return LatentClassLL.from_formula(
            formula, scales.sample(120, random_state=seed), **options
        ).fit()


@pytest.mark.parametrize(
    ("formula", "seed", "term"),
    [
        ("LEADG + INTELG + CARESG + DISHONG", 41, "LEADG:DISHONG"),
        ("INTELG + DISHONG + LEADG + KNOWG", 96, "INTELG:KNOWG"),
    ],
)
def test_a_refit_leaves_an_infinite_slope(formula, seed, term):
    results = ratings(formula, seed, item_types="ordinal")
    with unwarned():
        best = results.free_dependency(term)
        start = results.params.reindex(best.params.index, fill_value=0)
        local = best.model.fit(start, n_starts=1)
    ratio = results.epc_table([term], refit=True)["lr"].iloc[0]
    assert ratio == pytest.approx(2 * (best.llf - results.llf), abs=1e-3)
    assert local.llf == pytest.approx(best.llf, abs=1e-3)


@pytest.mark.parametrize("item_type", ["nominal", "ordinal"])
@pytest.mark.parametrize("n_levels", [3, 11])
@pytest.mark.parametrize("depth", [25, 60])
def test_a_start_on_a_false_boundary_leaves_it(item_type, n_levels, depth):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.integers(0, n_levels, 400), "b": rng.integers(0, 2, 400)})
    data["group"] = np.arange(400) % 2
    # Class 1 gives the first answer only among the rows whose class is not known.
    data["group"] = data["group"].mask((data["a"] == 0) | (rng.random(400) < 0.5))
    data["c"] = np.arange(400) % 2 ^ (rng.random(400) < 0.1)
    model = LatentClassLL.from_formula(
        "a + b + c + a:b", data, item_types={"a": item_type}, known_class="group"
    )
    best = model.fit()
    start = best.params.copy()
    of_a = start.index.str.match(r"a(\[[^:]*\])?$")
    of_a_in_1 = start.index.str.match(r"a(\[[^:]*\])?:latent")
    assert of_a.any()
    start[of_a] += depth  # class 0 never gives the first answer
    if item_type == "nominal":
        start[of_a_in_1] -= depth
    with unwarned():
        local = model.fit(start, n_starts=1)
    assert local.llf == pytest.approx(best.llf, abs=1e-3)
