"""Likelihood ratio tests, and what they refuse."""

import pytest
from support import LEVELS, dentistry, expanded, survey

from statsmodels_lca import LatentClassLL, datasets


def test_likelihood_ratio(m0, m2):
    statistic, pvalue, df = m2.compare_lr_test(m0)
    assert (statistic, df) == (pytest.approx(129.8454 - 28.3999, abs=1e-3), 5)
    assert pvalue < 1e-15
    fewer = LatentClassLL(expanded(datasets.load_dentistry())[1:]).fit()
    for larger, smaller, message in [
        (dentistry(k_classes=3).fit(), m0, "bootstrap_lr_test"),
        (m2, fewer, "same items and rows"),
        (m0, m2, "on the larger fit"),
        (m2, m0.free_dependency("y4:y5"), "not nested"),
    ]:
        with pytest.raises(ValueError, match=message):
            larger.compare_lr_test(smaller)


def test_likelihood_ratio_of_covariates():
    data = survey(LEVELS, 600, 0)
    by_x, by_g, by_both = (
        LatentClassLL.from_formula(f"a + b + c + d + e ~ {right}", data, freq_weights="count").fit()
        for right in ("center(x)", "C(g)", "x + C(g)")
    )
    assert by_both.compare_lr_test(by_x)[2] == 2
    with pytest.raises(ValueError, match="terms that this one lacks"):
        by_g.compare_lr_test(by_x)
