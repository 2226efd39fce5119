"""No message advises a setting that is in use, or one that the model would refuse."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import FIVE, ITEMS, study

from statsmodels_lca import LatentClassLL

RNG = np.random.default_rng(0)
HIGH = RNG.random(200) < 0.4
SCORES = pd.DataFrame(3 * HIGH[:, None] + RNG.normal(size=(200, 3)), columns=list("abc"))
TIED = SCORES.assign(e=np.arange(200) % 2)


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call()
        except ValueError as error:
            return str(error)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("variances", ["equal", "class"])
def test_equal_variances_are_advised_only_where_they_differ(variances):
    options = {"k_classes": 4, "item_types": "continuous", "variances": variances}
    text = said(lambda: LatentClassLL(TIED, **options).fit())
    assert "collapsed" in text
    assert ('variances="equal"' in text) == (variances == "class")


def test_a_prior_is_advised_only_where_it_is_new_and_allowed():
    binary = LatentClassLL.from_formula(FIVE, study())
    assert "prior=1" in said(lambda: binary.fit(maxiter=1, n_starts=1))
    text = said(lambda: binary.fit(maxiter=1, n_starts=1, prior=1))
    assert "larger prior" in text and "prior=1" not in text
    counts = np.random.default_rng(1).negative_binomial(2, 0.5 - 0.3 * HIGH[:, None], (200, 3))
    model = LatentClassLL(counts, item_types="negative_binomial")
    text = said(lambda: model.fit(maxiter=1, n_starts=1))
    assert "did not converge" in text and "prior" not in text


def test_a_sandwich_is_advised_only_to_a_fit_without_one():
    model = LatentClassLL(study(200)[ITEMS])
    for cov_type, advice in (("nonrobust", 'cov_type="HC0"'), ("HC0", "a sandwich already")):
        with pytest.raises(AttributeError, match=advice):
            _ = model.fit(n_starts=1, cov_type=cov_type).resid


def test_fiml_is_advised_only_where_it_keeps_rows():
    data = study(200).assign(x=np.nan)
    with pytest.raises(ValueError, match=r"No rows are left.*Check those columns\.$"):
        LatentClassLL(data[ITEMS]).fit(n_starts=1).three_step("latent ~ x", data)
    gaps = data[ITEMS].mask(np.arange(200)[:, None] % 5 == np.arange(5))
    with pytest.raises(ValueError, match='or use missing="fiml"'):
        LatentClassLL(gaps, missing="drop")
