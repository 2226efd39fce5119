"""The plain computation for units of several rows.

The score and GS are sums over the rows, as for independent ones. The observed information also
loses what a unit's classes share, and the expected information is that given each row's past.
"""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.patterns import MISSING, Patterns
from .._inference.given_past import ExpectedGivenPast
from .._inference.information import Expected
from .._items.events import Given
from .._likelihood.units import Further, lost_between_rows
from .fitted import Information
from .moments import Products
from .plain import BatchMoments, ExpectedMoments

MOST_ATOMS = 128  # in a batch, whose products are all computed


class GroupedMoments(BatchMoments):
    """A batch of candidates in a model with groups."""

    def _complete_scores(self, rows: Patterns) -> Array:
        """Those of the atoms, shape (components, m x d, n)."""
        batch, blank = self.batch, replace(rows, codes=np.full_like(rows.codes, MISSING))
        if not batch.structure.has_direct_effects:
            blank = rows.blank(False)
        given, means = (
            Given(batch.events, self.point.batch, each).probability(batch.atom_events())
            for each in (rows, blank)
        )
        return (given - means) * batch.each_candidate(batch.factors(rows))

    @property
    def _further(self) -> Further:
        return Further(self.batch.m * self.batch.d, self._complete_scores)

    def _products(self, sums: Array) -> Products:
        """From the `sums` (m x d, natural + m x d) of the atoms."""
        batch, size = self.batch, self.batch.structure.size
        m, d = batch.m, batch.d
        among = np.einsum("mimj->mij", sums[:, size:].reshape(m, d, m, d))
        cross = sums[:, :size].reshape(m, d, size)
        return Products(batch.among_parameters(among), batch.of_parameters(cross))

    def _lost_by_rows(self) -> list[Products]:
        if not self.batch.d:
            return super()._lost_by_rows()
        between = self._products(lost_between_rows(self.point, self._further))
        return [*super()._lost_by_rows(), between]

    def expected(self, expected: Expected, information: Information) -> ExpectedMoments:
        assert isinstance(expected, ExpectedGivenPast)
        none = np.zeros((0, self.batch.structure.size))
        beyond, in_sets = none, [none] * len(expected.drawn)
        if self.batch.d:
            beyond, in_sets = expected.beyond_complete(self._further)
        complete = self._expected_complete(expected)
        efficient = self._efficient(information, complete, [self._products(-beyond)])
        lost = list(map(self._products, in_sets))
        return ExpectedMoments(self.batch, efficient, expected, information, lost)
