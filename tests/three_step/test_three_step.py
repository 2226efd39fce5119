"""The three-step model. `examples/calibration.py` measures its coverage at full size."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from support import FIVE, ITEMS

from statsmodels_lca import LatentClassLL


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
