"""Rubin's rules, against their formulas and statsmodels' MICE."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.imputation.mice import MICE
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import SpecificationWarning
from support import FIVE, fit_rows, on_boundary, study, unwarned

from statsmodels_lca import LatentClassLL, pool

DATA = study()
IMPUTED = [
    DATA.assign(**{y: DATA[y].mask(DATA.index % 4 == 0, np.roll(DATA[y], n)) for y in "xz"})
    for n in range(1, 6)
]


@pytest.fixture(scope="module")
def fits():
    return [fit_rows(data, f"{FIVE} ~ x + g") for data in IMPUTED]


def test_against_statsmodels(fits):
    mice = MICE("y ~ x", None, None)
    mice.endog_names, mice.exog_names = "y", list(fits[0].params.index)
    plain = [
        SimpleNamespace(params=each.params, cov_params=each.cov_params().to_numpy) for each in fits
    ]
    mice.results_list = [SimpleNamespace(_results=each, scale=1) for each in plain]
    theirs, ours = mice.combine(), pool(fits)
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse])
    assert_allclose(ours.frac_miss_info, theirs.frac_miss_info)
    assert_allclose(ours.df, 4 / theirs.frac_miss_info**2)
    assert_allclose(ours.pvalues, 2 * stats.t.sf(ours.tvalues.abs(), ours.df))
    assert "FMI" in str(ours.summary())
    assert f"{ours.params['latent[1]:x']:.4f}" in str(summary_col([ours]))


def test_everything_agrees_with_the_coefficients(fits):
    pooled, name = pickle.loads(pickle.dumps(pool(fits))), "latent[1]:x"
    row = pooled.odds_ratios().loc[(1, "x")]
    assert_allclose(row[["lower", "upper"]].tolist(), np.exp(pooled.conf_int().loc[name]))
    test = pooled.t_test([name, "latent[1]"])
    assert_allclose(test.pvalue, pooled.pvalues[[name, "latent[1]"]])
    assert_allclose(test.conf_int()[0], pooled.conf_int().loc[name])
    assert pooled.wald_test(name).pvalue == pytest.approx(pooled.pvalues[name])
    effects = [each.get_margeff() for each in fits]
    values, errors = (np.array([getattr(e, n) for e in effects]) for n in ("margeff", "margeff_se"))
    total = (errors**2).mean(axis=0) + 1.2 * values.var(axis=0, ddof=1)
    assert_allclose(pooled.get_margeff().margeff_se, np.sqrt(total))
    predicted = np.mean([each.predict(DATA, "prior") for each in fits], axis=0)
    assert_allclose(pooled.get_prediction(DATA).predicted, predicted)
    assert len(pooled.plot_membership("x").axes[0].lines) == 2


def test_the_joint_test_by_its_formula(fits):
    names = ["latent[1]:x", "latent[1]:g[T.b]", "latent[1]:g[T.c]"]
    values = np.array([each.params[names] for each in fits])
    within = np.mean([each.cov_params().loc[names, names] for each in fits], axis=0)
    increase = 1.2 * np.trace(np.cov(values.T) @ np.linalg.inv(within)) / 3
    mean, test = values.mean(axis=0), pool(fits).wald_test(names)
    assert test.statistic == pytest.approx(
        mean @ np.linalg.solve(within, mean) / 3 / (1 + increase)
    )
    assert test.df_denom == pytest.approx(4 + 8 * (1 + (1 - 2 / 12) / increase) ** 2)


def test_barnard_and_rubin_stay_below_the_designs_df():
    fits = [
        LatentClassLL.from_formula(f"{FIVE} ~ x", data, sample_weights="w").fit(
            cov_kwds={"groups": DATA.index // 20}, use_t=True
        )
        for data in IMPUTED
    ]
    pooled = pool(fits)
    observed = 30 / 32 * 29 * (1 - pooled.frac_miss_info)
    assert_allclose(1 / pooled.df, pooled.frac_miss_info**2 / 4 + 1 / observed)


def test_the_labels_of_fits_are_matched(fits):
    mixed = [each.reorder_classes([n % 2, 1 - n % 2]) for n, each in enumerate(fits)]
    assert_allclose(pool(mixed).cov_params(), pool(fits).cov_params(), atol=1e-10)
    assert_frame_equal(pool(mixed).profile_table(), pool(fits).profile_table())


@pytest.mark.parametrize("formula", ["latent ~ x", "z ~ latent * x", "g ~ latent + x"])
def test_the_labels_of_third_steps_are_matched(formula):
    first = fit_rows(DATA)
    either = first, first.reorder_classes([1, 0])
    plain = pool(first.three_step(formula, data) for data in IMPUTED)
    mixed = pool(either[n % 2].three_step(formula, data) for n, data in enumerate(IMPUTED))
    assert_allclose([mixed.params, mixed.bse], [plain.params, plain.bse], atol=1e-7)
    for table in ["odds_ratios"] if formula == "latent ~ x" else ["class_means", "compare_means"]:
        assert_frame_equal(getattr(mixed, table)(), getattr(plain, table)())
    assert "Pooled" in str(mixed.summary())


def test_a_boundary_costs_only_its_own_figures():
    table = on_boundary()
    fit = LatentClassLL(table.drop(columns="count"), freq_weights=table["count"]).fit()
    pooled = pool([fit, fit])
    assert pooled.params.isna().equals(fit.bse.isna())
    assert_allclose(pooled.profile_table().iloc[:, :4], fit.profile_table().iloc[:, :4])


def test_doubts_and_refusals(fits):
    with pytest.warns(SpecificationWarning, match="numbers of rows"):
        pool([fits[0], fit_rows(DATA[5:], f"{FIVE} ~ x + g")])
    with pytest.warns(SpecificationWarning, match="not those of the first"):
        pool([fits[0], fit_rows(DATA.assign(y1=1 - DATA["y1"]), f"{FIVE} ~ x + g")])
    first = fit_rows(DATA)
    with unwarned():
        unfinished = fits[0].model.fit(maxiter=0)
    named = [each.three_step("z ~ I(latent == 1):x", DATA) for each in (first, first)]
    assert pool(named).frac_miss_info.max() == 0
    for given, message in [
        (fits[:1], "at least two"),
        ([fits[0], first], r"parameters \(latent"),
        ([fits[0], unfinished], "converge"),
        ([first, first.three_step("latent ~ x", DATA)], "kind of results"),
        ([first.three_step(f"{y} ~ latent", DATA) for y in "xz"], "outcome"),
    ]:
        with pytest.raises(ValueError, match=message):
            pool(given)
    with pytest.raises(TypeError, match="LatentClassLL"):
        pool([first.model, first.model])


def test_third_steps_are_not_advised_to_use_a_third_step():
    other = DATA.assign(y1=1 - DATA["y1"])
    steps = [fit_rows(data).three_step("latent ~ x", data) for data in (DATA, other)]
    with pytest.warns(SpecificationWarning, match="every third step from one and the same fit"):
        pool(steps)
