"""A second latent structure, in which the rows of a group share their class.

It is written here against `_latent/interface.py` alone. That the likelihood, its derivatives, the
search and the score tests then come out right shows that they assume nothing else of a unit.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from statsmodels_lca import LatentClassLL
from statsmodels_lca._latent import logit
from statsmodels_lca._latent.independent import IndependentClassModel, IndependentRows
from statsmodels_lca._latent.interface import ClassCounts, Posterior


class SharedClass(IndependentRows):
    """The rows with one covariate pattern are a unit, whose first row stands for its class."""

    def __init__(self, patterns, n_classes, node_weights):
        super().__init__(patterns, n_classes, node_weights)
        self.unit = patterns.covariate_pattern
        self.is_first = np.diff(self.unit, prepend=-1) != 0

    def chunks(self, size):
        edges = [*np.flatnonzero(self.is_first)[::25], len(self.unit)]
        return map(slice, edges, edges[1:])

    def at(self, coefficients):
        return SharedClasses(self, coefficients)

    def counts(self, totals, weights):
        return ClassCounts(totals, super().counts(totals, weights * self.is_first).weights)


class SharedClasses(IndependentClassModel):
    def posterior(self, rows, log_density, weights):
        is_first, unit = self.latent.is_first[rows], self.latent.unit[rows]
        shares = logit.class_probabilities(
            self.patterns.membership[unit[is_first]], self.coefficients
        )
        joint = np.add.reduceat(log_density, np.flatnonzero(is_first), axis=2)
        joint = joint + np.log(shares).swapaxes(1, 2)
        loglikes, place = special.logsumexp(joint, axis=0), np.cumsum(is_first) - 1
        weighted = np.exp(joint - loglikes)[:, :, place] * weights
        totals = (weighted @ self.design(rows).T).swapaxes(1, 2)
        return Posterior(weighted, loglikes[:, place] * is_first, totals)

    def design(self, rows):
        return super().design(rows) * self.latent.is_first[rows]

    def lost_between_rows(self, posterior, scores, own):
        def covariance(values, shares):
            centred = values - np.einsum("tqn,tn->qn", values, shares)
            return np.einsum("tqn,trn,tn->qr", centred, centred, shares)

        lost = 0
        for rows in self.latent.chunks(0):
            of_rows, firsts = scores(rows), np.flatnonzero(self.latent.is_first[rows])
            of_units = np.add.reduceat(of_rows, firsts, axis=2)
            lost += covariance(of_units, posterior[:, rows][:, firsts])
            lost -= covariance(of_rows, posterior[:, rows])
        return lost


N_GROUPS, SIZE, ITEMS = 120, 3, ["a", "b", "c"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.normal(size=N_GROUPS), SIZE)
    member = np.repeat(rng.random(N_GROUPS), SIZE) < special.expit(x - 0.5)
    frame = pd.DataFrame(rng.normal(size=(len(x), 3)) + 0.8 * member[:, None], columns=ITEMS)
    return frame.assign(b=frame.b + 0.2 * frame.a, x=x)


@pytest.fixture(autouse=True)
def shared_classes(monkeypatch):
    monkeypatch.setattr("statsmodels_lca._likelihood.mixture.latent_structure", SharedClass)


def model_of(data):
    formula = "a + b + c ~ x"
    return LatentClassLL.from_formula(formula, data, k_classes=2, item_types="continuous")


def by_group(data, params):
    """Each group's log-likelihood, from normal densities with the precision that `params` give."""
    y, logs = data[ITEMS].to_numpy(), []
    precision = np.diag([-2 * params[f"I({item} ** 2)"] for item in ITEMS])
    precision[0, 1] = precision[1, 0] = -params.get("a:b", 0.0)
    covariance = np.linalg.inv(precision)
    logits = params["latent[1]"] + params["latent[1]:x"] * data.x.to_numpy()[::SIZE]
    for t, sign in enumerate([-1, 1]):
        linear = [params[item] + t * params[f"{item}:latent[1]"] for item in ITEMS]
        centre = data[ITEMS].mean() + covariance @ linear
        of_rows = stats.multivariate_normal(centre, covariance).logpdf(y)
        logs.append(special.log_expit(sign * logits) + of_rows.reshape(N_GROUPS, SIZE).sum(axis=1))
    return np.logaddexp(*logs)


def derivatives(data, params):
    """The groups' scores (groups, params) and the information, both numerical."""

    def loglikes(values):
        return by_group(data, dict(zip(params.index, values, strict=True)))

    values = params.to_numpy()
    hessian = approx_hess(values, lambda values: loglikes(values).sum())
    return approx_fprime(values, loglikes, centered=True), -hessian


def test_the_fit_and_its_errors(data):
    res = model_of(data).fit()
    scores, information = derivatives(data, res.params)
    assert res.llf == pytest.approx(by_group(data, res.params).sum())
    assert_allclose(scores.sum(axis=0), 0, atol=1e-4)
    assert_allclose(res.cov_params(), np.linalg.inv(information), rtol=1e-3, atol=1e-6)
    of_rows = res.model.score_obs(res.params).reshape(N_GROUPS, SIZE, -1)
    assert_allclose(of_rows.sum(axis=1), scores, atol=1e-5)


def test_score_tests_by_the_plain_computation_and_by_the_table(data):
    res = model_of(data).fit()
    scores, information = derivatives(data, pd.concat([res.params, pd.Series({"a:b": 0.0})]))
    B = np.linalg.solve(information[:-1, :-1], information[:-1, -1])
    variances = {
        "OBS": information[-1, -1] - information[-1, :-1] @ B,
        "GS": np.square(scores[:, -1] - scores[:, :-1] @ B).sum(),
    }
    table = res.epc_table(kinds=list(variances))
    for kind, variance in variances.items():
        statistic = scores[:, -1].sum() ** 2 / variance
        assert res.score_test("a:b", kind=kind).statistic == pytest.approx(statistic, rel=1e-4)
        assert table.loc["a:b", f"T_{kind}"] == pytest.approx(statistic, rel=1e-4)
