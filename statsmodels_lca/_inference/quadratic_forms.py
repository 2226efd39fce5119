"""The tail of a weighted sum of chi-squares."""

import numpy as np
from scipy import integrate, optimize

from .._base.arrays import Array

_NEAREST_POLE = 0.25  # standard deviations: the path of integration keeps this far from zero


def weighted_chi2_tail(value: float, weights: Array) -> float:
    """P(Q > `value`), where Q sums chi-squares on one df each, times `weights` of either sign.

    The moment generating function is inverted along a line through its saddlepoint, where the
    integrand hardly oscillates, so that a far tail keeps its relative precision.
    """
    spread = np.sqrt(2 * weights @ weights)
    value, weights = value / spread, weights / spread
    if value < weights.sum() - 1e-9:
        return 1 - weighted_chi2_tail(-value, -weights)
    if weights.max() <= 0 <= value:
        return 0.0

    def exponent(t: complex) -> complex:
        return -np.log(1 - 2 * weights * t).sum() / 2 - t * value

    def slope(t: float) -> float:
        return (weights / (1 - 2 * weights * t)).sum() - value

    furthest = (1 - 1e-12) / max(2 * weights.max(), 1e-12)
    centre = _NEAREST_POLE
    if slope(centre) < 0:
        centre = optimize.brentq(slope, centre, furthest) if slope(furthest) > 0 else furthest
    width = 1 / np.sqrt(2 * np.square(weights / (1 - 2 * weights * centre)).sum())

    def integrand(height: float) -> float:
        t = centre + 1j * width * height
        return (np.exp(exponent(t) - exponent(centre)) / t).real * width

    integral = integrate.quad(integrand, 0, np.inf, epsabs=1e-9, limit=500, full_output=True)[0]
    return float(np.clip(np.exp(exponent(centre)).real * integral / np.pi, 0, 1))
