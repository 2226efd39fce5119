"""A survey's design keeps its units, whichever rows are left out."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning
from support import FIVE, ITEMS, study

from statsmodels_lca import LatentClassLL

F = LatentClassLL.from_formula
DATA = study(1200).assign(psu=np.arange(1200) // 50)
INSIDE = ~DATA["psu"].isin([0, 1, 2, 3, 4, 5, 6, 9]) & (DATA["g"] != "a")
DESIGNS = [{"groups": "psu", "strata": "region"}, {"groups": "psu"}, {"strata": "region"}, {}]


def domains(design):
    blank = DATA.assign(**{name: DATA[name].where(INSIDE) for name in ITEMS})
    yield F(FIVE, DATA, subset=INSIDE, sample_weights="w").fit(cov_kwds=design)
    yield F(FIVE, DATA, sample_weights=DATA["w"] * INSIDE).fit(cov_kwds=design)
    yield F(FIVE, blank, sample_weights="w").fit(cov_kwds=design)
    loaded = pickle.loads(pickle.dumps(F(FIVE, DATA, subset=INSIDE, sample_weights="w")))
    yield loaded.fit(cov_kwds={key: DATA[name][::-1] for key, name in design.items()})


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_a_domain_is_the_whole_design_with_weights_of_zero(design):
    limit = F(FIVE, DATA, sample_weights=DATA["w"] * (INSIDE + 1e-11)).fit(cov_kwds=design)
    step = limit.three_step("z ~ latent", DATA)
    for results in domains(design):
        assert_allclose(results.bse, limit.bse, rtol=1e-6)
        assert_allclose(results.three_step("z ~ latent", DATA).bse, step.bse, rtol=1e-5)
        assert_allclose(*(fit.score_test("y1:y2").statistic for fit in (results, limit)), rtol=1e-6)
        assert_allclose(results.model.fit(cov_kwds=results.cov_kwds).bse, results.bse)


def test_the_bootstrap_draws_the_empty_clusters_too():
    data = DATA.assign(psu=np.arange(1200) // 5)
    data = data.assign(w=data["w"] * (data["psu"] % 2 + (data["psu"] == 0)))
    data["region"] = data["psu"] // 2
    results = F(FIVE, data, sample_weights="w").fit(cov_kwds=DESIGNS[0])
    assert_allclose(results.bootstrap(400).bse, results.bse, rtol=0.25)


@pytest.mark.parametrize(
    ("design", "df"), list(zip(DESIGNS, [21, 23, 1197, 1199], strict=True)), ids=str
)
def test_the_designs_degrees_of_freedom(design, df):
    results = F(FIVE, DATA, sample_weights="w").fit(cov_kwds=design, use_t=True)
    step = results.three_step("z ~ latent", DATA)
    for each in (results, step):
        assert_allclose(each.pvalues, 2 * stats.t.sf(np.abs(each.tvalues), df))
    means = step.class_means()
    assert_allclose((means["upper"] - means["estimate"]) / means["std_err"], stats.t.isf(0.025, df))


def test_too_few_clusters_in_use():
    with pytest.raises(ValueError, match="only one cluster in use"):
        F(FIVE, DATA, subset=DATA["psu"] == 0, sample_weights="w").fit(cov_kwds=DESIGNS[0])
    with pytest.warns(EstimationWarning, match="only 4 clusters"):
        F(FIVE, DATA, subset=DATA["psu"] < 4, sample_weights="w").fit(cov_kwds=DESIGNS[0])
    results = F(FIVE, DATA, sample_weights="w").fit(cov_kwds=DESIGNS[0])
    with pytest.raises(ValueError, match="only one cluster in use"):
        results.three_step("z.where(psu == 3) ~ latent", DATA)
    with pytest.warns(EstimationWarning, match="only 3 clusters"):
        results.three_step("z.where(psu < 3) ~ latent", DATA)
