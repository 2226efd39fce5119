"""The fast branches give what the plain computation does, and that is the paper's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import LEVELS, oracle_for, survey

from statsmodels_lca import LatentClassLL, datasets
from statsmodels_lca._score_tests import factored, paper, score
from statsmodels_lca._score_tests.class_means import ClassMeanMoments
from statsmodels_lca._score_tests.plain import BatchMoments

KINDS = "L", "GS", "OBS"
MANY = {f"y{j}": 2 + (j == 0) for j in range(12)}


def test_the_formulas_on_the_oracles_sums_give_the_published_figures(m0):
    data = datasets.load_dentistry()
    oracle, params = oracle_for(m0, data, ["y1:y3"])
    scores, one, two = oracle.score_obs(params), np.s_[-1:], np.s_[:-1]
    s1, outer = oracle.weights @ scores[:, one], (scores.T * oracle.weights) @ scores
    expected, observed = oracle.information(params), -oracle.hessian(params)
    of_l = paper.variance_from_information(
        expected[one, one], expected[one, two], np.linalg.inv(expected[two, two])
    )
    regression = paper.regression(observed[one, two], np.linalg.inv(observed[two, two]))
    of_gs = paper.generalized_variance(
        outer[one, one], outer[one, two], outer[two, two], regression
    )
    epcs = [paper.expected_parameter_change(s1, 1 / variance)[0] for variance in (of_l, of_gs)]
    assert epcs == pytest.approx([1.044, 0.971], abs=0.001)
    assert paper.score_statistic(s1, 1 / of_l) == pytest.approx(34.0, abs=0.05)


@pytest.mark.parametrize("n_draws", [None, 1200])
@pytest.mark.parametrize("in_clusters", [False, True])
@pytest.mark.parametrize(
    ("levels", "missing", "branch"),
    [(LEVELS, 0.1, ClassMeanMoments), (MANY, 0, factored.FactoredMoments)],
)
def test_a_branch_gives_the_plain_table(monkeypatch, levels, missing, branch, in_clusters, n_draws):
    data = survey(levels, 900, 1, missing=missing)
    model = LatentClassLL.from_formula(" + ".join(levels) + " ~ x", data, freq_weights="count")
    design = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(len(data)) % 60}}
    results, tables, used = model.fit(n_starts=2, **design if in_clusters else {}), [], set()
    monkeypatch.setattr(factored, "_GATHER_COST", 0)
    for is_plain in (False, True):

        def chosen(tester, candidates, _=False, is_plain=is_plain, usual=score.Tester.batches):
            for moments in usual(tester, candidates, is_plain):
                used.add((is_plain, type(moments)))
                yield moments

        with monkeypatch.context() as patched:
            patched.setattr(score.Tester, "batches", chosen)
            tables.append(results.epc_table(kinds=KINDS, detail=True, n_draws=n_draws))
    assert (False, branch) in used and {kind for plain, kind in used if plain} == {BatchMoments}
    fast, plain = tables
    assert_allclose(fast.drop(columns="note"), plain.drop(columns="note"), rtol=1e-6, atol=1e-9)
    assert fast.attrs == pytest.approx(plain.attrs, rel=1e-3)
