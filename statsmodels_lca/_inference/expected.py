"""The expected information, in the way that suits the latent structure."""

from .._estimation.curvature import Curvature
from .given_past import expected_given_past
from .information import Expected, Observed, expected_information
from .nested import expected_nested


def expected_of(
    curvature: Curvature, observed: Observed, n_draws: int | None, seed: int, precision: int = 1
) -> Expected:
    """For independent rows, for groups over time, or for groups without a time."""
    arguments = curvature, observed, n_draws, seed, precision
    if (groups := observed.point.patterns.groups) is None:
        return expected_information(*arguments)
    return expected_given_past(*arguments) if groups.is_ordered else expected_nested(*arguments)
