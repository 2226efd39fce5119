"""The degrees of freedom of a pooled joint test."""

from itertools import product

import numpy as np
import pytest

from statsmodels_lca._inference.rubin import joint_df, joint_test


def pvalues_under_the_null(n, n_missing, k, m, n_samples):
    """Of k slopes that are zero, in regressions whose outcome is imputed from its posterior."""
    rng, df, kept = np.random.default_rng(0), n - k - 1, n - n_missing
    design = np.column_stack([np.ones(n), rng.normal(size=(n, k))])
    of_kept, of_all = np.linalg.pinv(design[:kept]), np.linalg.pinv(design)
    for _ in range(n_samples):
        y = rng.normal(size=(kept, 1))
        squares = ((y - design[:kept] @ of_kept @ y) ** 2).sum()
        spreads = np.sqrt(squares / rng.chisquare(kept - k - 1, m))
        drawn = of_kept @ (y + spreads * rng.normal(size=(kept, m)))
        filled = design[kept:] @ drawn + spreads * rng.normal(size=(n_missing, m))
        whole = np.vstack([np.tile(y, m), filled])
        variances = ((whole - design @ of_all @ whole) ** 2).sum(axis=0) / df
        covariances = variances[:, None, None] * (of_all @ of_all.T)[1:, 1:]
        yield joint_test((of_all @ whole)[1:].T, covariances, df)[3]


@pytest.mark.parametrize(("k", "m"), [(3, 10), (2, 3)])
def test_a_small_sample_keeps_the_level(k, m):
    rate = np.mean(np.array(list(pvalues_under_the_null(20, 4, k, m, 1500))) < 0.05)
    assert 0.02 < rate < 0.06


def test_reiters_formula_in_a_case_worked_by_hand():
    # t = 8, a = 1, and 23 complete df become 23 x 24 / 26. Less 2 (1 + a) and 4 (1 + a), they are:
    first, second = 224 / 13, 172 / 13
    terms = [first / (4 * second), 4 * first / second**2, 2 / second, 4 / (first * second)]
    terms += [16 * first / second**3, 8 / second**2]
    assert joint_df(2, 5, 0.75, 23) == pytest.approx(4 + 1 / (1 / second + sum(terms) / 4))


def test_they_lie_below_both_of_their_limits():
    for k, m, r in product((2, 3, 8), (2, 3, 5, 40), (0, 1e-9, 0.1, 1, 20)):
        for df in (1, 3, 5, 6, 10, 30, 1000):
            assert 0 < joint_df(k, m, r, df) < min(df, joint_df(k, m, r, np.inf))
        if r >= 0.1:
            assert joint_df(k, m, r, 1e12) == pytest.approx(joint_df(k, m, r, np.inf))


def test_identical_data_sets_get_the_same_df_for_one_value_or_several():
    for k, m in product((1, 2, 5), (2, 10)):
        assert joint_test([np.ones(k)] * m, [np.eye(k)] * m, 15)[2] == pytest.approx(15 * 16 / 18)
