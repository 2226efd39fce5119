"""What each kind of item has and allows. Features read these traits, and never a kind's name."""

import math
from typing import NamedTuple

ZERO_MEAN = 1e-8  # a count's mean below this is on the boundary


class Traits(NamedTuple):
    """Of one of `item_types`."""

    shape: str = ""  # the spelling of what describes it beyond its place on a scale
    shape_family: str = ""  # of `epc_table`, that tests that shape
    has_levels: bool = False  # or else values
    fits_shape: bool = False  # whether every model has the shape, as `variances` governs it
    has_spread: bool = False  # a variance of its own, as the coefficient of its square
    least_mean: float = -math.inf  # where it has no scores
    # Texts. Each is empty where it does not apply.
    coefficients: str = ""  # what its parameters are, for the summary
    boundary: str = ""  # what its being on the boundary means, other than a probability of 0
    no_prior: str = ""  # why it takes none
    is_limit: str = ""  # why its likelihood ratio against another kind is not chi-square


_OF_COUNTS = "a count's mean or dispersion is 0"
TRAITS = {
    "nominal": Traits(has_levels=True),
    "ordinal": Traits("C({})", "nominal", has_levels=True),
    "continuous": Traits(
        "I({} ** 2)",
        "variances",
        fits_shape=True,
        has_spread=True,
        coefficients="A continuous item's coefficients are those of its distance from the sample's "
        "mean, and of that squared, in the log density. Its means and standard deviations are "
        "above.",
    ),
    "poisson": Traits(
        "dispersion({})",
        "dispersion",
        least_mean=ZERO_MEAN,
        coefficients="A Poisson item's coefficients are logs of means.",
        boundary=_OF_COUNTS,
        is_limit="A Poisson count is on the boundary of the negative binomial, where the "
        'likelihood ratio is not chi-square. Use epc_table("dispersion") or bootstrap_lr_test().',
    ),
    "negative_binomial": Traits(
        "log_dispersion({})",
        "variances",
        fits_shape=True,
        least_mean=ZERO_MEAN,
        coefficients="A negative binomial item has the variance mu + d mu^2, for its dispersion d. "
        "Its other coefficients are of log(mu / (1 + d mu)).",
        boundary=_OF_COUNTS,
        no_prior="There is no prior for the dispersion of a negative binomial item. Fit with "
        "prior=0.",
    ),
}
