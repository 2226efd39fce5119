"""A third step's tables say what they compare, and what they are adjusted for."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import FIVE, study

from statsmodels_lca import LatentClassLL, pool

DATA = study(400).assign(
    sex=np.random.default_rng(1).choice(["female", "male"], 400),
    town=np.random.default_rng(2).choice(list("abc"), 400),
)


@pytest.fixture(scope="module")
def first():
    return LatentClassLL.from_formula(FIVE, DATA).fit(n_starts=2)


def words(table):
    return " ".join(str(table).split())


def test_a_difference_names_its_level_or_unit(first):
    step = first.three_step("sex ~ latent", DATA)
    male, table = step.class_means().loc["male", "estimate"], step.compare_means()
    assert_allclose(table.loc["1 - 0", "difference"], male[1] - male[0])
    assert "difference in P(sex = male)" in words(table)
    assert "adjusted" not in words(step.class_means())
    for outcome, phrase in [("x", "difference in the mean of x"), ("town", "3 levels of town")]:
        assert phrase in words(first.three_step(f"{outcome} ~ latent", DATA).compare_means())


def test_adjusted_means_say_so(first):
    step = first.three_step("x ~ latent * sex + C(town)", DATA)
    for results in (step, pickle.loads(pickle.dumps(step)), pool([step, step])):
        for table in (results.class_means(), results.compare_means()):
            assert "adjusted for sex, town: a class's value is the mean" in words(table)
        assert "adjusted for the covariates" in words(results.summary())
