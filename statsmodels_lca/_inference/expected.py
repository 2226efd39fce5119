"""The data that the model expects, over which expected information is summed."""

from dataclasses import dataclass, replace

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._estimation.curvature import Curvature, invert
from .._likelihood import sampling
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point

_BATCHES = 6  # independent sets of draws, whose spread gives the precision


@dataclass(frozen=True)
class Expected:
    """The model on the whole table, or on draws from it."""

    point: Point
    sets: tuple[Point, ...] = ()  # the draws again, as independent sets that each have full weight

    @property
    def n_draws(self) -> int:
        """The number of draws; 0 for the whole table."""
        return sum(len(draws.patterns) for draws in self.sets)

    @property
    def information(self) -> Array:
        """The information, shape (natural, natural)."""
        return self.point.information

    def relative_error(self, curvature: Curvature) -> float:
        """The largest relative Monte Carlo error of a standard error, to first order."""
        inverse = invert(curvature.whiten_square(self.information)).inner
        variances = [
            ((inverse @ curvature.whiten_square(point.information)) * inverse).sum(axis=1)
            for point in self.sets
        ]
        spread = np.std(variances, axis=0, ddof=1) / np.sqrt(len(self.sets))
        return float((spread / np.maximum(np.diag(inverse), 1e-300)).max() / 2)


def table_rows(point: Point) -> float:
    """The patterns that are possible, given the sample's covariates and missing answers."""
    patterns, n_levels = point.patterns, point.structure.n_levels
    if patterns.complete:
        return float(np.round(np.exp(min(np.log(n_levels).sum(), 42)))) * len(patterns.membership)
    return sampling.table_size(patterns.strata()[0], n_levels)


def _default_draws(point: Point) -> int:
    """Only uncertainty about the class is simulated, so well separated classes need few draws."""
    patterns = point.patterns
    uncertainty = (1 - (point.posterior**2).sum(axis=0)) @ patterns.weights / patterns.total
    # With missing answers or covariates, the rows to condition on are sampled too.
    least = 4_000 if patterns.complete and len(patterns.membership) == 1 else 20_000
    # Missing answers make each draw dearer, and a random effect far dearer.
    most = 30_000 if point.structure.n_nodes > 1 else 300_000 if patterns.complete else 100_000
    return int(np.clip(10 * most * uncertainty, least, most))


def expected_data(point: Point, n_draws: int | None, rng: np.random.Generator) -> Expected:
    """The expected data at `point`: exact if `n_draws` is 0, or None and the table is small."""
    structure, prior = point.structure, point.mixture.prior
    strata, size = point.patterns.strata()[0], table_rows(point)
    if n_draws == 0 or (n_draws is None and size <= limits.EXACT_ROWS):
        limits.check(
            size,
            limits.MAX_EXACT_ROWS,
            "Patterns in the table that exact expected information sums over",
            "Leave n_draws unset to simulate it.",
        )
        table, _ = sampling.whole_table(structure, point.natural, strata)
        return Expected(Point(Mixture(structure, table, prior), point.natural))
    limits.check(n_draws or 0, limits.MAX_DRAWS, "Draws (n_draws)", "Use fewer.")
    each = -(-(n_draws or _default_draws(point)) // _BATCHES)
    sets = [
        sampling.draw(structure, point.natural, strata.systematic(each, rng.random()), rng, True)[0]
        for _ in range(_BATCHES)
    ]
    pooled = replace(
        strata,
        codes=np.hstack([draws.codes for draws in sets]),
        profile=np.concatenate([draws.profile for draws in sets]),
        weights=np.concatenate([draws.weights for draws in sets]) / _BATCHES,
    )
    first, *rest = (
        Point(Mixture(structure, draws, prior), point.natural, expected=True)
        for draws in (pooled, *sets)
    )
    return Expected(first, tuple(rest))
