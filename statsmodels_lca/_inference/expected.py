"""The data that the model expects, over which expected information is summed."""

from dataclasses import dataclass
from functools import cached_property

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
    """The whole table as one point, or independent sets of draws as several."""

    points: list[Point]
    n_draws: int = 0

    @cached_property
    def information(self) -> Array:
        """The information, shape (natural, natural)."""
        if len(self.points) == 1:
            return self.points[0].information
        total = self.points[0].information.copy()
        for point in self.points[1:]:
            total += point.information
        return total / len(self.points)

    def relative_error(self, curvature: Curvature) -> float:
        """The largest relative Monte Carlo error of a standard error, to first order."""
        inverse = invert(curvature.whiten_square(self.information)).inner
        variances = [
            ((inverse @ curvature.whiten_square(point.information)) * inverse).sum(axis=1)
            for point in self.points
        ]
        spread = np.std(variances, axis=0, ddof=1) / np.sqrt(len(self.points))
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
    most = 300_000 if patterns.complete else 100_000  # missing answers make each draw dearer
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
        return Expected([Point(Mixture(structure, table, prior), point.natural)])
    each = -(-(n_draws or _default_draws(point)) // _BATCHES)
    points = []
    for _ in range(_BATCHES):
        rows = strata.systematic(each, rng.random())
        drawn, _ = sampling.draw(structure, point.natural, rows, rng, balanced=True)
        points.append(Point(Mixture(structure, drawn, prior), point.natural, expected=True))
    return Expected(points, each * _BATCHES)
