"""New rows get the checks of fitted rows, even one at a time and once the data are removed."""

import io

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from statsmodels_lca import LatentClassLL, LatentClassResults

TYPES = {"u": "continuous", "np.log(v)": "continuous", "k": "poisson", "m": "negative_binomial"}


def draw(seed, n=300):
    rng = np.random.default_rng(seed)
    t = rng.random(n) < 0.4
    columns = {
        "u": rng.normal(10 + 3 * t),
        "v": rng.lognormal(1 + 0.5 * t, 0.2),
        "k": rng.poisson(1 + 3 * t),
        "m": rng.negative_binomial(1, 0.5 - 0.2 * t),
        "a": rng.binomial(1, 0.2 + 0.6 * t),
        "age": rng.normal(45 + 3 * t, 10).round(),
        "height": rng.normal(170, 9, n).round(),
        "visits": rng.negative_binomial(0.5, 1 / 3, n),
    }
    return pd.DataFrame(columns)


DATA, NEW = draw(0), draw(1)


@pytest.fixture(scope="module", params=[False, True], ids=["whole", "without data"])
def results(request):
    formula = "u + np.log(v) + k + m + a ~ age + center(height) + I(visits)"
    fitted = LatentClassLL.from_formula(formula, DATA, item_types=TYPES).fit(n_starts=2)
    fitted.save(file := io.BytesIO(), remove_data=request.param)
    return LatentClassResults.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("n_rows", [1, 300])
@pytest.mark.parametrize(
    ("label", "code"),
    [("u", -999), ("u", 99), ("v", 999), ("k", 99), ("m", 999), ("age", 999), ("height", -9)],
)
def test_codes(results, label, code, n_rows):
    new = NEW[:n_rows].copy()
    new.loc[0, label] = code
    with pytest.warns(ValueWarning, match=f"'{label}' has the value {code} in the new data"):
        results.predict(new)


def test_one_row_is_judged_more_strictly_than_many(results):
    with pytest.warns(ValueWarning, match="'age' has the value -9"):
        results.predict(NEW[:1].assign(age=-9))


def test_ordinary_rows_are_silent(results):
    for new in (DATA, NEW, NEW[:3], NEW[:1].assign(k=9, m=9, age=77, visits=999)):
        assert results.predict(new).notna().all().all()


def test_a_row_of_totals(results):
    total = NEW.sum().to_frame("all").T.assign(a=np.nan, age=45, height=170)
    for new in (total, pd.concat([NEW, total])):
        with pytest.warns(ValueWarning, match="Row all looks like a header or a total"):
            results.predict(new)


def test_every_reader_of_covariates(results):
    new = NEW[:1].assign(age=999)
    items = DATA[["u", "k"]], pd.DataFrame({"const": 1, "age": DATA["age"]})
    arrays = LatentClassLL(*items, item_types={"u": "continuous", "k": "poisson"})
    by_arrays = arrays.fit(n_starts=2)
    first = LatentClassLL(items[0], item_types={"u": "continuous", "k": "poisson"}).fit(n_starts=2)
    for call in (
        lambda: results.get_prediction(new),
        lambda: results.predict(new, "prior"),
        lambda: by_arrays.predict(new),
        lambda: by_arrays.predict(exog=[[1, 999]], which="prior"),
        lambda: by_arrays.get_prediction(new[["age"]]),
        lambda: first.three_step("latent ~ age", DATA).get_prediction(new),
    ):
        with pytest.warns(ValueWarning, match="'age' has the value 999"):
            call()
