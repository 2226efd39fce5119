"""A doubtful fit warns, and an ordinary one does not."""

import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    EstimationWarning,
    PerfectSeparationWarning,
    PrecisionWarning,
)
from support import FIVE, ITEMS, LEVELS, dentistry, summary_text, survey, unwarned

from statsmodels_lca import LatentClassLL, Population, datasets


def assert_warns_and_notes(category, text, fit):
    with pytest.warns(UserWarning) as caught:
        results = fit()
    assert any(w.category is category and text in str(w.message) for w in caught), [
        str(w.message) for w in caught
    ]
    assert {w.filename for w in caught} == {__file__}
    assert text in " ".join(str(results.summary()).split())
    return results


def test_warns_without_convergence():
    results = assert_warns_and_notes(
        ConvergenceWarning, "did not converge", lambda: dentistry().fit(maxiter=1)
    )
    assert not results.converged
    assert results.epc_table()["T_L"].isna().all()


def test_a_maximum_that_one_start_found_is_searched():
    with unwarned():
        model = dentistry(random_effect="common", n_quad=15)
        seed = next(s for s in range(50) if model.fit(n_starts=2, rng=s).starts["best"].sum() == 1)
    assert "found 2 times independently" in summary_text(model.fit(n_starts=2, rng=seed))


def test_warns_when_not_identified():
    data = datasets.load_dentistry()
    model = LatentClassLL.from_formula("y1 + y2 + y3 + y4", data, k_classes=3, freq_weights="count")
    report = model.identification()
    assert (report.identified, report.rank, report.n_params) == (False, 13, 14)
    assert "latent[1]" in report.parameters
    assert "Not identified" in str(report)
    for seed in range(4):
        results = assert_warns_and_notes(
            EstimationWarning, "not identified", lambda s=seed: model.fit(rng=s)
        )
        assert results.deviance_df == 1
        assert np.isnan(results.bse["latent[1]"])
        assert (results.epc_table()["note"] == "the fitted model is not identified").all()


def test_identification_names_only_what_is_involved():
    report = dentistry(" + (y1 + y2 + y3 + y4)**4:latent").identification()
    assert not report
    data = survey(LEVELS, 200, 0)
    model = LatentClassLL.from_formula("a + c ~ C(g)", data, freq_weights="count")
    assert model.identification().identified
    model = LatentClassLL.from_formula("a + c", data, freq_weights="count")
    assert not model.identification().identified


def test_warns_of_repeated_and_empty_classes():
    table = Population([1.0], {y: [0.3] for y in ITEMS}).table(1000)
    model = LatentClassLL.from_formula(FIVE, table, freq_weights="count")
    assert_warns_and_notes(
        EstimationWarning, "repeats class 0", lambda: model.fit(np.zeros(11), n_starts=1)
    )
    assert_warns_and_notes(
        EstimationWarning,
        "Class 1 is empty",
        lambda: dentistry().fit_constrained("latent[1] = -30"),
    )


@pytest.mark.parametrize("covariate", ["flag", "score"])
def test_warns_of_separation(covariate):
    data = Population([0.6, 0.4], {y: [0.1, 0.9] for y in ITEMS}).simulate(300, 0, classes=True)
    rng = np.random.default_rng(0)
    data = data.assign(
        flag=data["latent"], score=data["latent"] + rng.uniform(0, 0.9, 300), z=rng.normal(size=300)
    )
    model = LatentClassLL.from_formula(f"{FIVE} ~ z + {covariate}", data)
    assert_warns_and_notes(PerfectSeparationWarning, f"'{covariate}'", model.fit)
    assert model.fit(prior=1).bse.notna().all()


def test_warns_of_too_few_nodes_where_it_may_not_add_any():
    start, model = (
        dentistry(random_effect="common").fit().params,
        dentistry(random_effect="common", n_quad=3),
    )
    assert_warns_and_notes(
        PrecisionWarning, "n_quad", lambda: model.fit(start, n_starts=1, maxiter=0)
    )


def test_an_ordinary_fit_is_silent(capsys):
    dentistry().fit().summary()
    assert capsys.readouterr() == ("", "")
    dentistry().fit(disp=True)
    assert "-7465.3847" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "gibbs"}, ValueError, "method must be"),
        ({"n_starts": 0}, ValueError, "n_starts"),
        ({"n_start": 5}, TypeError, "n_start"),
        ({"cov_type": "HC9"}, ValueError, "cov_type"),
        ({"cov_type": "cluster"}, ValueError, "groups"),
        ({"cov_kwds": {"groups": np.arange(32)}}, ValueError, "cov_type='cluster'"),
        (
            {"cov_type": "cluster", "cov_kwds": {"groups": np.zeros(32)}},
            ValueError,
            "only one cluster",
        ),
        ({"prior": -1}, ValueError, "prior"),
        ({"start_params": [0, 1]}, ValueError, "11 values"),
    ],
)
def test_bad_options(m0, options, error, message):
    with pytest.raises(error, match=message):
        m0.model.fit(**options)
