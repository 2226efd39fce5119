"""Items that are collinear but for their own rounding are treated as the exact ones are."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning
from support import summary_text

from statsmodels_lca import LatentClassLL

RNG = np.random.default_rng(0)
SHARES = np.vstack([RNG.dirichlet([30, 8, 12], 90), RNG.dirichlet([8, 30, 12], 110)])
PERCENT = pd.DataFrame(100 * SHARES, columns=list("abc")).assign(z=RNG.normal(size=200))


def model(formula, data):
    return LatentClassLL.from_formula(formula, data, item_types="continuous")


@pytest.mark.parametrize("decimals", [0, 1])
def test_they_get_the_note_and_the_refusal(decimals):
    data = PERCENT.round(decimals).assign(z=PERCENT["z"])
    text = summary_text(model("a + b + c + z", data).fit(n_starts=1))
    assert "'a', 'b', 'c' sum to a constant but for rounding" in text
    with pytest.raises(ValueError, match="'a', 'b', 'c' are collinear"):
        model("(a + b + c + z)**2", data)


def test_the_search_leaves_the_last_pair():
    with pytest.warns(EstimationWarning, match="passed over.*singular"):
        found = model("a + b + c", PERCENT.round()).fit(n_starts=2).select_dependencies()
    assert list(found.selection_path["action"]).count("free") == 2


def test_a_rounded_total():
    with pytest.warns(ValueWarning, match="'a', 'c', 'total' are collinear but for rounding"):
        model("a + c + total", PERCENT.eval("total = a + c").round())


def test_noise_beyond_rounding_and_close_ratings_are_free():
    rng = np.random.default_rng(1)
    noisy = (PERCENT + rng.normal(size=PERCENT.shape)).round()
    ratings = (rng.integers(1, 8, (200, 1)) + rng.normal(0, 0.3, (200, 3))).round().clip(1, 7)
    for data in (noisy, pd.DataFrame(ratings, columns=list("abc"))):
        assert model("(a + b + c)**2", data).nparams == model("a + b + c", data).nparams + 3


def test_the_search_among_exact_shares_with_gaps():
    data = PERCENT.mask(np.random.default_rng(1).random(PERCENT.shape) < 0.1)
    with pytest.warns(EstimationWarning, match="passed over.*singular"):
        assert model("a + b + c", data).fit(n_starts=2).select_dependencies().converged
