"""What each kind of item has and allows. Features read these traits, and never a kind's name."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array

ZERO_MEAN = 1e-8  # a count's mean below this is on the boundary


class Traits(NamedTuple):
    """Of one of `item_types`."""

    shape: str = ""  # the spelling of what describes it beyond its place on a scale
    shape_family: str = ""  # of `epc_table`, that tests that shape
    has_levels: bool = False  # or else values
    fits_shape: bool = False  # whether every model has the shape, as `variances` governs it
    has_spread: bool = False  # a variance of its own, as the coefficient of its square
    least_mean: float = -math.inf  # where it has no scores
    # A count's standard deviation, from the coefficients of its value and of its shape.
    count_spread: Callable[[Array, Array], Array] | None = None
    effect_is_on_log: bool = False  # whether a direct effect is stated for the log of its mean
    effect_is_curved: bool = False  # whether, so stated, it differs with the covariates' values
    # Texts. Each is empty where it does not apply.
    effect_unit: str = ""  # what a direct effect is a change in
    coefficients: str = ""  # what its own parameters are, for the summary
    in_terms: str = ""  # what those with another item or a covariate are
    boundary: str = ""  # what its being on the boundary means, other than a probability of 0
    no_prior: str = ""  # why it takes none
    is_limit: str = ""  # why its likelihood ratio against another kind is not chi-square


def _poisson_spread(log_mean: Array, _: Array) -> Array:
    return np.exp(log_mean / 2)


def _negative_binomial_spread(coefficient: Array, log_dispersion: Array) -> Array:
    """The root of mu + d mu^2, where the `coefficient` is log(mu / (1 + d mu))."""
    return np.exp(coefficient / 2) / (1 - np.exp(coefficient + log_dispersion))


_PER_SCORE = (
    "An ordinal item's differences between classes, dependencies and direct effects are log odds "
    "ratios for one more point of its score."
)
_OF_POISSON = "A Poisson item's coefficients add up to the log of its mean."
_OF_NEGATIVE_BINOMIAL = (
    "A negative binomial item with the mean mu has the variance mu + d mu^2, and its "
    "log_dispersion is log(d). Its other coefficients add up to log(mu / (1 + d mu)), not to "
    "log(mu)."
)
_OF_COUNTS = "a count's mean or dispersion is 0"
TRAITS = {
    "nominal": Traits(has_levels=True, effect_unit="log odds"),
    "ordinal": Traits(
        "C({})",
        "nominal",
        has_levels=True,
        effect_unit="log odds per score",
        coefficients=_PER_SCORE,
        in_terms=_PER_SCORE,
    ),
    "continuous": Traits(
        "I({} ** 2)",
        "variances",
        fits_shape=True,
        has_spread=True,
        effect_unit="mean",
        coefficients="A continuous item's own coefficients are natural parameters: in the log "
        "density they multiply its distance from the sample's mean, and the square of that "
        "distance. Report the means and standard deviations instead.",
        in_terms=(
            "A coefficient that joins a continuous item to another item or a covariate is a "
            "natural parameter, not a slope or a correlation. Its sign and its test can be read "
            "as usual, but its size depends on the item's variance. direct_effect_table() gives a "
            "covariate's slope in the item's own units."
        ),
    ),
    "poisson": Traits(
        "dispersion({})",
        "dispersion",
        least_mean=ZERO_MEAN,
        effect_is_on_log=True,
        effect_unit="log mean",
        count_spread=_poisson_spread,
        coefficients=_OF_POISSON,
        in_terms=_OF_POISSON,
        boundary=_OF_COUNTS,
        is_limit="The likelihood ratio of a Poisson item against a negative binomial one is not "
        "chi-square, because a dispersion of 0 is on the boundary of its range. Use "
        'epc_table("dispersion") or bootstrap_lr_test().',
    ),
    "negative_binomial": Traits(
        "log_dispersion({})",
        "variances",
        fits_shape=True,
        least_mean=ZERO_MEAN,
        effect_is_on_log=True,
        effect_is_curved=True,
        effect_unit="log mean",
        count_spread=_negative_binomial_spread,
        coefficients=_OF_NEGATIVE_BINOMIAL,
        in_terms=_OF_NEGATIVE_BINOMIAL,
        boundary=_OF_COUNTS,
        no_prior="There is no prior for the dispersion of a negative binomial item. Fit with "
        "prior=0.",
    ),
}
