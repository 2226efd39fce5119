"""The patterns that the data could have shown, where they are few enough to list."""

from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._estimation.curvature import Curvature
from .._inference.covariance import model_scores
from .._inference.design import independent_units
from .._inference.information import table_rows
from .._inference.missingness import Gaps
from .._likelihood import sampling
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from . import paper
from .candidates import Batch
from .moments import row_scores, row_sums

_FOR_IDENTIFICATION = 2**14  # patterns
_FOR_THIN_CELLS = 2**10  # with more, there are items enough for a term's own table to serve


class Support:
    """The possible patterns at the maximum `curvature`, with their expected counts."""

    def __init__(self, curvature: Curvature) -> None:
        self.curvature, self._fitted = curvature, curvature.point
        n_rows = table_rows(self._fitted)
        # A prior makes any candidate look identified, and with missing answers or known classes
        # L's variance of one that is not is noise around zero. These patterns have neither fault.
        patterns = self._fitted.patterns
        misleading = (
            self._fitted.mixture.prior or not patterns.complete or patterns.known is not None
        )
        self.judges_identification = bool(misleading and n_rows <= _FOR_IDENTIFICATION)
        self.gives_jumps = n_rows <= _FOR_THIN_CELLS

    @cached_property
    def point(self) -> Point:
        """The model on these patterns."""
        structure, natural, patterns = (
            self._fitted.structure,
            self._fitted.natural,
            self._fitted.patterns,
        )
        table, _ = sampling.whole_table(structure, natural, patterns.subtables()[0])
        table = Gaps(patterns, structure.table_levels(patterns)).possible(table)
        return Point(Mixture(structure, table), natural)

    @cached_property
    def _squares(self) -> Array:
        return model_scores(self.point, independent_units(self.point.mixture.latent)).variance

    @cached_property
    def _inverse(self) -> Array:
        return self.curvature.inverse_of(self._squares)

    def variance(self, batch: Batch) -> Array:
        """The variance (m, k, k) of the efficient score."""
        sums = row_sums(batch, self.point, np.arange(len(self.point.patterns)), with_lost=False)
        D11, D12 = sums.outer.lifted(batch.directions, self._squares)
        B = paper.regression(D12, self._inverse)
        return paper.generalized_variance(D11, D12, self._squares, B)

    def efficient_scores(self, batch: Batch) -> Array:
        """Each pattern's efficient score, shape (m, patterns, k)."""
        of_model = self.point.scores(np.arange(len(self.point.patterns)))
        scores = row_scores(batch, self.point)
        if batch.candidates.rules:
            scores = np.hstack([scores, (batch.directions.T @ of_model)[None]])
        regression = scores @ (of_model * self.point.patterns.weights).T @ self._inverse
        return (scores - regression @ of_model).transpose(0, 2, 1)
