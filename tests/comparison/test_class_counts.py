"""Choosing the number of classes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import (
    dentistry,
)


@pytest.mark.slow
def test_compare_classes(m0):
    table = m0.model.compare_classes(range(1, 7))
    assert isinstance(table, pd.DataFrame)
    assert table["n_params"].tolist() == [5, 11, 17, 23, 29, 35]
    assert not table.loc[6, "identified"]
    assert "not identified" in table.loc[6, "note"]
    assert table.best is table.fits[3]
    assert table["recommended"].sum() == 1
    n, fit = 3869, -2 * m0.llf
    expected = [
        fit + 22,
        fit + 11 * np.log(n),
        fit + 11 * np.log((n + 2) / 24),
        fit + 11 * (np.log(n) + 1),
    ]
    assert_allclose(table.loc[2, ["aic", "bic", "sabic", "caic"]].astype(float), expected)
    unsound = m0.model.compare_classes([2, 3], maxiter=1)
    assert not unsound["recommended"].any()
    with pytest.raises(ValueError, match="No fit is recommended"):
        _ = unsound.best
    by_class = dentistry(" + y1:y3:latent").compare_classes(3)
    assert by_class["n_params"].tolist() == [6, 13, 20]


def test_bootstrap_likelihood_ratio(m0):
    three = dentistry(k_classes=3).fit()
    statistic, pvalue = three.bootstrap_lr_test(m0, 39)
    assert (statistic, pvalue) == (pytest.approx(2 * (three.llf - m0.llf)), 1 / 40)
    # For a regular hypothesis the replicates must be chi-square.
    test = m0.free_dependency("y2:y4", "y2:y5").bootstrap_lr_test(m0, 300, n_starts=1)
    assert test.n_failed == 0
    assert stats.kstest(test.replicates, "chi2", (2,)).pvalue > 0.01
