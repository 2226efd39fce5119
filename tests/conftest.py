import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings
from support import (
    LEVELS,
    M2,
    RATES,
    ROWS,
    dentistry,
    fit_rows,
    survey,
)

from statsmodels_lca import LatentClassLL, Population

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--seeds", type=int, default=3, help="seeds to try on the hard maxima")
    parser.addoption("--models", help="models for tests/invariance: a number, or seeds as 40:50")


@pytest.fixture(scope="session")
def m0():
    return dentistry().fit()


@pytest.fixture(scope="session")
def m2(m0):
    return m0.free_dependency(*M2)


@pytest.fixture(scope="module")
def regular():
    return LatentClassLL(Population([0.6, 0.4], RATES).simulate(5000, rng=3)).fit()


@pytest.fixture(scope="module", params=[(0, "dummy"), (0.15, "effect")], ids=str)
def fitted(request):
    missing, coding = request.param
    data = survey(LEVELS, 300, 3, missing=missing)
    formula = "a + b + c + d + e + c:d ~ x + C(g)"
    return LatentClassLL.from_formula(
        formula, data, freq_weights="count", coding=coding
    ).fit(), data


@pytest.fixture(scope="module")
def clean():
    return fit_rows(ROWS)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
