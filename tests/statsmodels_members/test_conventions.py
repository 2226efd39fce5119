"""What statsmodels' users do with any model works here, or is refused with a reason."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats import sandwich_covariance
from statsmodels.tools.sm_exceptions import ValueWarning
from support import FIVE, ITEMS, dentistry, study

from statsmodels_lca import LatentClassLL, LatentClassResults

F = LatentClassLL.from_formula
DATA = study()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lbfgs", "bounds": [(-1, 1)] * 11},
        {"method": "minimize", "constraints": {"type": "eq", "fun": sum}},
        {"method": "basinhopping", "minimizer": {"bounds": [(-1, 1)] * 11}},
    ],
)
def test_bounds_are_refused(m0, options):
    with pytest.raises(ValueError, match="fit_constrained"):
        m0.model.fit(**options)


def test_wald_tests_of_terms_without_an_intercept_and_by_variable():
    results = F(f"{FIVE} + y1:g ~ 0 + g + np.tanh(x)", DATA).fit()
    table = results.wald_test_terms(combine_terms=["g", "x"]).table
    assert table["df_constraint"][["latent:g", "g", "x"]].tolist() == [3, 5, 1]
    with pytest.raises(ValueError, match="no term has 'age'"):
        results.wald_test_terms(combine_terms=["age"])


def test_the_sandwich_helpers():
    for model in (F(FIVE, DATA), dentistry()):
        results = model.fit(cov_type="HC0")
        white = sandwich_covariance.cov_white_simple(results, use_correction=False)
        assert_allclose(white, results.cov_params(), atol=1e-9)
    results = F(FIVE, DATA).fit(cov_type="HC0")
    unlagged = sandwich_covariance.cov_hac_simple(results, nlags=0, use_correction=False)
    assert_allclose(unlagged, results.cov_params(), atol=1e-9)
    assert results.model.freq_weights is None
    with pytest.raises(AttributeError, match="a sandwich already"):
        sandwich_covariance.cov_hc0(results)
    for unfit in (model.fit_constrained("y2 = y3"), model.fit(prior=1)):
        with pytest.raises(ValueError, match="cov_type"):
            sandwich_covariance.cov_white_simple(unfit)


def test_cov_kwds_and_copies_of_a_model_fit_again():
    model, design = F(FIVE, DATA), {"groups": "psu", "use_correction": False}
    results = model.fit(cov_type="cluster", cov_kwds=design)
    assert_allclose(model.fit(cov_type="cluster", cov_kwds=results.cov_kwds).bse, results.bse)
    for duplicate in (copy.copy(model), copy.deepcopy(model)):
        assert_allclose(duplicate.fit(cov_type="cluster", cov_kwds=design).bse, results.bse)


def test_summary2_exports_what_was_added(m0):
    summary = m0.summary2(float_format="%.2f")
    summary.add_text("Seen by <two> readers")
    summary.add_df(pd.DataFrame({"kappa": [0.123456]}, ["overall"]))
    summary.add_dict({"Site:": "Rochester"}, ncols=1)
    summary.add_title("Caries")
    for export in (summary.as_html(), summary.as_latex(label="tab:caries"), summary.as_csv()):
        for text in ("readers", "kappa", "0.1235", "Rochester", "Caries", "-1.41"):
            assert text in export
        assert "-1.410" not in export
    assert r"\label{tab:caries}" in summary.as_latex(label="tab:caries")


def test_separate_score_tests_have_a_signed_z(m0):
    tests = m0.score_test(["y1:y3", "y3:y4", "y4:y5:latent"], hypothesis="separate")
    assert_allclose(tests.z[:2] ** 2, tests.statistic[:2])
    assert_allclose(np.sign(tests.z[:2]), np.sign(tests.epc[:2]))
    assert_allclose(2 * stats.norm.sf(tests.z["y1:y3"]), tests.pvalue["y1:y3"])
    assert tests.z["y3:y4"] < 0 and np.isnan(tests.z["y4:y5:latent"])
    assert (tests.k_constraint, m0.score_test(["y1:y3", "y1:y2"]).k_constraint) == (4, 2)


@pytest.mark.parametrize(("alpha", "shown"), [(0.001, "99.9%"), (0.05, "95%"), (0.025, "97.5%")])
def test_the_plot_states_its_level(m0, alpha, shown):
    assert f"with {shown} interval" in m0.plot_profiles(alpha).axes[0].get_ylabel()


class Labelled(LatentClassLL):
    def __init__(self, endog, exog=None, label="none", **kwargs):
        super().__init__(endog, exog, **kwargs)
        self.label = label

    def fit(self, *args, **kwargs):
        return super().fit(*args, **kwargs)

    def loglike(self, params):  # with the same values
        return super().loglike(params)


def test_a_subclass_keeps_its_class_and_attributes():
    results = Labelled.from_formula(FIVE, DATA, label="pilot", k_classes=2).fit()
    file = io.BytesIO()
    results.save(file, remove_data=True)
    for derived in (
        results.free_dependency("y1:y2"),
        results.model.compare_classes(2).best,
        results.model.fit_constrained("y1 = y2"),
        copy.deepcopy(results),
        LatentClassResults.load(io.BytesIO(file.getvalue())),
    ):
        assert (type(derived.model), derived.model.label) == (Labelled, "pilot")
    assert pickle.loads(pickle.dumps(results.model)).label == "pilot"


def test_what_a_file_cannot_restore_of_a_subclass_is_said():
    results = Labelled(DATA[ITEMS], label=object()).fit()
    with pytest.warns(ValueWarning, match="label cannot be saved"):
        content = pickle.dumps(results)
    with pytest.warns(ValueWarning, match="label could not be saved"):
        pickle.loads(content)
    with pytest.warns(ValueWarning, match="label may hold respondents' data"):
        results.remove_data()
    content = pickle.dumps(Labelled(DATA[ITEMS]).fit()).replace(b".Labelled", b".Vanished")
    with pytest.warns(ValueWarning, match="Vanished, which is not defined"):
        assert type(pickle.loads(content).model) is LatentClassLL


@pytest.mark.parametrize("name", ["loglike", "loglikeobs", "score", "hessian", "nloglike"])
def test_a_changed_likelihood_is_refused(name):
    def doubled(self, params):
        return 2 * getattr(LatentClassLL, name)(self, params)

    model = type("Doubled", (LatentClassLL,), {name: doubled})(DATA[ITEMS])
    for call in (model.fit, lambda: model.compare_classes(2)):
        with pytest.raises(NotImplementedError, match=f"changes {name},"):
            call()
