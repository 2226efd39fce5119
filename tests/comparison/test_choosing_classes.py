"""Criteria, classification and the VLMR test, against Mplus and Latent GOLD."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import entr
from support import FIVE, assert_printed, dentistry, fit_rows, shared, study, summary_text

from statsmodels_lca import LatentClassLL
from statsmodels_lca._inference.quadratic_forms import weighted_chi2_tail


@pytest.fixture(scope="module")
def crdc():
    return LatentClassLL(shared("crdc")).compare_classes([2, 3, 4], tests="vlmr")


def test_mplus_vlmr(crdc):
    first, second = (crdc.fits[k + 1].vlmr_test(crdc.fits[k]) for k in (2, 3))
    assert_printed(
        [first.statistic, first.mean, first.std, first.adjusted], "143.317 -0.421 12.569 140.677"
    )
    assert_printed(
        [second.statistic, second.mean, second.std, second.pvalue], "21.442 3.968 5.337 .0113"
    )
    assert_printed([second.adjusted, second.adjusted_pvalue], "21.047 .0122")
    assert crdc.loc[4, "p_vlmr"] == second.pvalue
    assert crdc.loc[2, "p_vlmr"] < 1e-6  # against one class, which was not asked for
    assert list(crdc.fits) == [2, 3, 4]


def test_mplus_classification(crdc):
    three = crdc.fits[3]
    assert_allclose(three.classification_table().sum(), [1262, 572, 193])
    averages = three.classification_table(normalize="assigned")
    assert_printed(np.diag(averages), ".893 .675 .904")
    assert_allclose(averages.T, three.predict().groupby(three.predict(which="class")).mean())
    assert "rows assigned 1262 572 193 their mean posterior 0.89" in summary_text(three)
    with pytest.raises(ValueError, match="normalize"):
        three.classification_table("modal")


def test_latent_gold_entropy_r2():
    results = fit_rows(shared("lg_missing"), "p1 + p2 + u1 + u2 + u3 + p1:p2:latent")
    assert_printed([results.entropy_r2], ".6156")


@pytest.mark.parametrize(
    ("k", "printed"), [(3, "-47104.202 94452.927"), (4, "-45812.591 91954.348")]
)
def test_mplus_under_weights(k, printed):
    """Mplus scales the weights to all 12,146 rows, and counts those of weight zero."""
    data = shared("els")
    results = LatentClassLL(data.iloc[:, :8], k_classes=k, sample_weights=data["weight"]).fit()
    llf = results.llf * 12146 / results.nobs
    assert_printed([llf, -2 * llf + results.df_modelwc * np.log(12146)], printed)
    assert results.bic == pytest.approx(-2 * results.llf + results.df_modelwc * np.log(9148))
    assert "Pseudo-BIC" in summary_text(results)


def test_criteria_by_their_definitions(clean):
    entropy, p, n = entr(clean.predict()).sum().sum(), 11, 700
    wanted = {
        "aic3": -2 * clean.llf + 3 * p,
        "icl_bic": clean.bic + 2 * entropy,
        "awe": -2 * (clean.llf - entropy) + 2 * p * (1.5 + np.log(n)),
    }
    assert {name: clean.info_criteria(name) for name in wanted} == pytest.approx(wanted)
    assert clean.info_criteria("BIC_design") == clean.bic
    table = clean.model.compare_classes(2, criterion="awe")
    assert table.loc[2, list(wanted)].to_dict() == pytest.approx(wanted)
    assert table.loc[1, "icl_bic"] == table.loc[1, "bic"]
    with pytest.raises(ValueError, match="aic3"):
        clean.info_criteria("dic")


def test_lumley_and_scotts_aic():
    data = study()
    model = LatentClassLL.from_formula(FIVE, data, sample_weights="w")
    table = model.compare_classes(3, cov_kwds={"groups": np.arange(600) // 5})
    results = table.best
    trace = -np.trace(model.hessian(results.params) @ results.cov_params())
    assert results.model.k_classes == 2
    assert table.loc[2, "aic_design"] == pytest.approx(-2 * results.llf + 2 * trace)
    assert table.loc[2, "design_effect"] == pytest.approx(trace / 11)
    assert table["note"].str.contains("pseudo-likelihood").all()
    assert "BIC (design)" in [line.get_label() for line in table.plot().axes[0].lines]
    with pytest.raises(ValueError, match="bic_design"):
        model.compare_classes(2, tests="vlmr")


def test_copies_of_respondents_add_no_classes():
    copies = study().loc[np.repeat(np.arange(600), 20)]
    model = LatentClassLL.from_formula(FIVE, copies.reset_index())
    table = model.compare_classes(3, cov_type="cluster", cov_kwds={"groups": "index"})
    assert (table["bic"].idxmin(), table.best.model.k_classes) == (3, 2)


def test_vuongs_version_from_the_public_derivatives():
    larger, smaller = (fit_rows(study(), f"{FIVE} ~ x", k_classes=k) for k in (2, 1))
    first, second = (each.model.score_obs(each.params) for each in (larger, smaller))
    v1, v0 = larger.cov_params().to_numpy(), smaller.cov_params().to_numpy()
    blocks = [
        [first.T @ first @ v1, first.T @ second @ v0],
        [-second.T @ first @ v1, -second.T @ second @ v0],
    ]
    weights = np.linalg.eigvals(np.block(blocks)).real
    test = larger.vlmr_test(smaller, robust=False)
    assert_allclose([test.mean, test.std], [weights.sum(), np.sqrt(2 * weights @ weights)])


@given(st.integers(4, 40), st.floats(0.05, 8), st.floats(0.1, 30))
def test_equal_weights_give_a_chi_square(df, ratio, scale):
    value, weights = ratio * df, np.full(df, scale)
    tail = stats.chi2.sf(value, df)
    assert weighted_chi2_tail(scale * value, weights) == pytest.approx(tail, rel=1e-3)
    assert weighted_chi2_tail(-scale * value, -weights) == pytest.approx(1 - tail, abs=1e-4)


@pytest.mark.parametrize("ratio", [0.1, 1, 3, 50])
def test_weights_of_both_signs_give_an_f(ratio):
    weights = np.repeat([1 / 5, -ratio / 8], [5, 8])
    assert weighted_chi2_tail(0, weights) == pytest.approx(stats.f.sf(ratio, 5, 8), rel=1e-6)


def test_both_tests_in_the_table():
    table = dentistry().compare_classes(3, tests=("bootstrap", "vlmr"), nrep=9)
    assert list(table)[-3:] == ["p_vlmr", "p_bootstrap", "note"]
    assert table.loc[1, ["p_vlmr", "p_bootstrap"]].isna().all()
    assert table.loc[3, "p_bootstrap"] == table.fits[3].bootstrap_lr_test(table.fits[2], 9).pvalue
    four = LatentClassLL(study().iloc[:, :4]).compare_classes([3], tests=["vlmr"])
    assert np.isnan(four.loc[3, "p_vlmr"])
    assert "vlmr_test needs identified models" in four.loc[3, "note"]
    with pytest.raises(ValueError, match="vlmr"):
        dentistry().compare_classes(2, tests="lmr")


def test_vlmr_refusals(m0, m2):
    with pytest.raises(ValueError, match="fewer classes"):
        m2.vlmr_test(m0)
    with pytest.raises(ValueError, match="same items and rows"):
        m0.vlmr_test(fit_rows(study(), k_classes=1))


def test_a_prior_near_a_boundary_leaves_the_design_effect_alone():
    data = shared("carcinoma")
    model = LatentClassLL(data, sample_weights=np.ones(len(data)))
    effects = model.compare_classes(3, prior=0.001)["design_effect"]
    assert effects.tolist() == pytest.approx([1, 1, 1], abs=0.02)
