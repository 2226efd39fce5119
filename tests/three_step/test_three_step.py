"""The three-step model. `examples/studies/calibration.py` measures its coverage at full size."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from patsy import EvalEnvironment
from scipy.special import expit
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning
from support import FIVE, ITEMS, assert_printed, shared

from statsmodels_lca import LatentClassLL
from statsmodels_lca._three_step.correction import Assignment
from statsmodels_lca._three_step.criterion import Criterion
from statsmodels_lca._three_step.densities import Product
from statsmodels_lca._three_step.estimation import _regression
from statsmodels_lca._three_step.variables import Variables


def sample(n, seed, accuracy=0.75):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    member = (rng.random(n) < expit(-0.8 + x)).astype(int)
    chance = np.where(member, accuracy, 1 - accuracy)[:, None]
    data = pd.DataFrame(1 * (rng.random((n, 5)) < chance), columns=ITEMS)
    return data.assign(
        x=x,
        truth=member,
        income=10 + 2 * member + 0.5 * x + rng.normal(size=n),
        wealth=10 + 2 * member + rng.normal(size=n),
        vote=np.where(rng.random(n) < expit(-1 + 1.5 * member), "yes", "no"),
    )


def first_step(data, **options):
    return LatentClassLL.from_formula(FIVE, data, **options).fit(n_starts=2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "bch"])
@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("latent ~ x", [-0.8, 1]),
        ("income ~ latent + x", [10, 2, 0.5]),
        ("vote ~ latent", [-1, 1.5]),
    ],
)
def test_unbiased_in_a_large_sample(formula, truth, method):
    data = sample(30_000, 0)
    step = first_step(data).three_step(formula, data, method)
    assert (np.abs(step.params - truth) < 3 * step.bse).all()
    assert step.bse.max() < 0.05
    assert "first step" in str(step.summary())


def test_the_likeliest_class_is_biased():
    data = sample(30_000, 0)
    data["assigned"] = first_step(data).predict(which="class")
    assert smf.logit("assigned ~ x", data).fit(disp=0).params["x"] < 0.75
    assert smf.ols("wealth ~ assigned", data).fit().params["assigned"] < 1.6


@pytest.mark.slow
@pytest.mark.parametrize(("formula", "method"), [("latent ~ x", "ml"), ("wealth ~ latent", "bch")])
def test_standard_errors_match_the_spread_over_samples(formula, method):
    steps = [
        first_step(data).three_step(formula, data, method)
        for data in (sample(1500, s) for s in range(150))
    ]
    spread = np.std([step.params for step in steps], axis=0, ddof=1)
    assert_allclose(np.mean([step.bse for step in steps], axis=0), spread, rtol=0.15)


def test_without_misclassification_it_is_ordinary_regression():
    data = sample(800, 1, accuracy=0.99)
    rng = np.random.default_rng(0)
    more = {f"z{j}": data["truth"] ^ (rng.random(800) < 0.05) for j in range(20)}
    results = LatentClassLL(pd.DataFrame(more)).fit()
    for formula, ordinary in [
        ("latent ~ x", smf.logit("truth ~ x", data).fit(disp=0, cov_type="HC0")),
        ("income ~ latent + x", smf.ols("income ~ truth + x", data).fit(cov_type="HC0")),
    ]:
        step = results.three_step(formula, data)
        assert_allclose(step.params, ordinary.params, atol=1e-4)
        assert_allclose(step.bse, ordinary.bse, rtol=1e-3)
    means = results.three_step("wealth ~ latent", data).class_means()
    assert_allclose(means["estimate"], data.groupby("truth")["wealth"].mean(), atol=1e-4)
    shares = results.three_step("vote ~ latent", data).class_means().loc["yes", "estimate"]
    assert_allclose(shares, (data["vote"] == "yes").groupby(data["truth"]).mean(), atol=1e-4)


def test_rows_are_matched_and_weighted():
    data = sample(900, 2).assign(n=np.arange(900) % 3)
    data.loc[:20, "x"] = np.nan
    step = first_step(data, freq_weights="n").three_step("latent ~ x", data[::-1])
    rows = data.loc[data.index.repeat(data["n"])].reset_index(drop=True)
    other = first_step(rows).three_step("latent ~ x", rows)
    assert_allclose([step.params, step.bse], [other.params, other.bse], rtol=1e-5)
    assert list(step.params.index) == ["latent[1]", "latent[1]:x"]
    assert "missing covariate (x)" in str(step.summary())
    assert step.wald_test("latent[1]:x = 0").statistic == pytest.approx(step.tvalues.iloc[1] ** 2)


def test_without_covariates_it_returns_the_first_steps_class_sizes():
    data = sample(2000, 0)
    results = LatentClassLL.from_formula(FIVE, data).fit(cov_type="HC0")
    for method in ("ml", "bch"):
        step = results.three_step("latent ~ 1", data, method)
        assert_allclose([step.params, step.bse], [results.params[:1], results.bse[:1]], rtol=1e-5)


def test_refusals():
    data = sample(500, 0)
    results = first_step(data)
    for arguments, message in [
        (("income ~ x", data), "latent ~ covariates"),
        (("latent ~ y1", data), "item of the first step"),
        (("latent ~ z", data), "'z'"),
        (("latent ~ x", data[5:]), "index"),
        (("latent ~ x", data, "naive"), "method"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.three_step(*arguments)
    with pytest.raises(ValueError, match="no covariates"):
        LatentClassLL.from_formula(f"{FIVE} ~ x", data).fit().three_step("income ~ latent", data)


@pytest.fixture(scope="module")
def cheating():
    data = shared("cheating")
    return LatentClassLL(data.iloc[:, :4]).fit(), data


def test_mplus_on_a_covariate(cheating):
    results, data = cheating
    steps = [
        results.three_step("latent ~ GPA", data, first_step_uncertainty=x) for x in (False, True)
    ]
    assert_printed(
        [steps[0].params.iloc[1], *(each.bse.iloc[1] for each in steps)], "-.698 .255 .368"
    )
    assert "leave out" in str(steps[0].summary())


def test_mplus_on_an_outcome(cheating):
    results, data = cheating
    step = results.three_step("GPA ~ latent", data, "ml", first_step_uncertainty=False)
    assert_printed(step.class_means()[["estimate", "std_err"]], "2.520 0.082 1.355 0.107")
    # The exact maximum gives 69.7753, also by a general optimizer; Mplus prints 69.774.
    assert_printed(step.compare_means()["statistic"], "69.775 69.775")


def test_ml_has_a_variance_for_each_class():
    data = sample(20_000, 0)
    data["spread"] = (1 + 2 * data["truth"]) * np.random.default_rng(5).normal(size=len(data))
    means = first_step(data).three_step("spread ~ latent", data, "ml").class_means()
    assert_allclose(means["std_dev"], [1, 3], rtol=0.03)


@pytest.mark.parametrize("method", ["ml", "bch"])
@pytest.mark.parametrize("formula", ["latent ~ x", "income ~ latent + x", "C(kind) ~ latent + x"])
def test_derivatives(formula, method):
    data = sample(300, 4).assign(kind=np.arange(300) % 3)
    fit = first_step(data)._fit
    variables = Variables(fit, formula, data, EvalEnvironment.capture())
    density, assignment = _regression(variables, method).density, Assignment(fit, variables.used)
    if variables.has_outcome and method == "ml":
        density = Product(density, variables.membership())
    criterion = Criterion(density, method, assignment.errors, assignment.assigned, variables.shares)
    params = np.random.default_rng(0).normal(0, 0.3, density.size)
    found = criterion.derivatives(params)

    def slopes(at, function):
        return approx_fprime(at, function, 1e-6, centered=True)

    def with_errors(flat):
        return replace(criterion, errors=flat.reshape(2, 2)).derivatives(params).gradient

    assert_allclose(found.gradient, slopes(params, criterion.value), atol=1e-7)
    hessian = slopes(params, lambda at: criterion.derivatives(at).gradient)
    assert_allclose(found.information, -hessian, atol=1e-7)
    by_errors = criterion.influence(params, np.eye(density.size))[1]
    assert_allclose(by_errors, slopes(assignment.errors.ravel(), with_errors), atol=1e-7)


@pytest.mark.parametrize("method", ["ml", "bch"])
@pytest.mark.parametrize("n", [900, 15_000])
def test_a_rare_level_costs_only_its_own_coefficient(method, n):
    data = sample(n, 0)
    data["g"] = np.where(data.index.isin(data.index[data[ITEMS].sum(axis=1) == 0][:4]), "odd", "a")
    results = first_step(data)
    with pytest.warns(ConvergenceWarning, match=r"estimate of 'latent\[1\]:g\[T.odd\]', which"):
        step = results.three_step("latent ~ x + g", data, method)
    without = results.three_step(
        "latent ~ x", data.assign(x=data["x"].mask(data["g"] == "odd")), method
    )
    assert step.converged
    assert np.isnan([step.params.iloc[1], step.bse.iloc[1]]).all()
    assert_allclose([step.params.dropna(), step.bse.dropna()], [without.params, without.bse], 1e-4)
    with pytest.warns(ConvergenceWarning):  # as the reference it takes others with it
        other = results.three_step("latent ~ x + C(g, Treatment('odd'))", data, method)
    assert other.t_test([1, 1, 0]).effect == pytest.approx(without.params.iloc[0], rel=1e-4)


@pytest.mark.parametrize("method", ["ml", "bch"])
def test_an_outcome_that_one_class_never_has(method):
    data = sample(1200, 0, 0.85)
    data["event"] = (data[ITEMS].sum(axis=1) >= 4) & (data.index % 2 == 0)
    with pytest.warns(ConvergenceWarning, match="'latent\\[1\\]'"):
        step = first_step(data).three_step("event ~ latent + x", data, method)
    means = step.class_means().loc[True]
    assert means.loc[0, ["estimate", "lower", "note"]].tolist() == [0, 0, "on the boundary"]
    assert 0.004 < means.loc[0, "upper"] < 0.02
    assert 0.3 < means.loc[1, "lower"] < means.loc[1, "upper"] < 0.6
    assert step.bse["x"] < 0.3
    assert step.compare_means().loc["overall", "pvalue"] < 1e-10


def test_an_outcome_without_variance_in_a_class():
    data = sample(1200, 0)
    data["amount"] = data["wealth"] * data["truth"]
    with pytest.warns(ConvergenceWarning, match="no variance in one class"):
        step = first_step(data).three_step("amount ~ latent", data, "ml")
    assert not step.converged
    assert step.class_means()["estimate"].isna().all()


def test_compare_means_is_the_wald_test():
    data = sample(3000, 0).assign(kind=lambda data: np.arange(3000) % 3)
    results = first_step(data)
    step = results.three_step("income ~ latent + x", data)
    row = step.compare_means().loc["1 - 0"]
    wanted = [step.params["latent[1]"], step.bse["latent[1]"], step.tvalues["latent[1]"] ** 2]
    assert row[["difference", "std_err", "statistic"]].tolist() == pytest.approx(wanted)
    step = results.three_step("C(kind) ~ latent", data)
    row, test = step.compare_means().loc["overall"], step.wald_test(np.eye(4)[[1, 3]])
    assert (row["statistic"], row["df"]) == (pytest.approx(test.statistic, rel=0.02), 2)
    step.use_t = True
    assert step.compare_means()["df_denom"].eq(2996).all()
    for each in (step, results.three_step("vote ~ latent", data)):
        drawn = each.plot_class_means(class_names=["low", "high"]).axes[0]
        assert drawn.lines[-1].get_ydata()[-1] == each.class_means()["estimate"].iloc[-1]
    with pytest.raises(ValueError, match="class_means"):
        step.odds_ratios()


def test_summary_col_and_pickle():
    data = sample(500, 0)
    results = first_step(data)
    steps = [results.three_step(f, data) for f in ("latent ~ center(x)", "income ~ latent")]
    text = str(summary_col([*steps, results], stars=True, info_dict={"N": lambda own: own.nobs}))
    assert f"{steps[0].params.iloc[1]:.4f}***" in text
    assert "income" in text
    for again in (pickle.loads(pickle.dumps(steps[0])), copy.deepcopy(steps[0])):
        assert_allclose(again.get_prediction(data[:3]).se, steps[0].get_prediction().se[:3])


def test_ml_warns_of_a_skewed_outcome_and_finds_its_higher_maximum():
    data = shared("bfi")
    first = LatentClassLL.from_formula("O1 + O2 + O3 + O4 + O5", data, k_classes=3).fit()
    with pytest.warns(SpecificationWarning, match="age does not look normal"):
        means = first.three_step("age ~ latent", data, "ml").class_means()
    # From a separate EM with many starts. The nearest maximum is lower by 58.
    assert_printed(means["estimate"], "32.90 21.47 31.26")
