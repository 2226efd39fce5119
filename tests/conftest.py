import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from support import M2, dentistry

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


@pytest.fixture(scope="session")
def m0():
    return dentistry().fit()


@pytest.fixture(scope="session")
def m2(m0):
    return m0.free_dependency(*M2)
