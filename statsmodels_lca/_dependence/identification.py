"""The report of `LatentClassLL.identification`."""

from functools import cached_property

import numpy as np

from .._base.notes import listing
from .._fit.bound_model import BoundModel
from .._inference.identification import information_rank
from .._score_tests.room import room_for
from . import changes
from .candidates import Describer

_MOST_COLUMNS = 1_500  # parameters and candidates, in the count of further pairs


class Identification:
    """The report of ``LatentClassLL.identification``.

    In an ``if`` statement, the report is true if the model is locally identified.

    Attributes
    ----------
    identified : bool
        Whether the model is locally identified.
    rank : int
        The rank of the information matrix at random parameter values.
    n_params : int
        The number of free parameters.
    parameters : list of str
        The parameters that can change without changing any probability.
    """

    def __init__(self, bound: BoundModel, seed: int) -> None:
        self._bound, self._seed = bound, seed
        information = information_rank(bound.space, bound.patterns, np.random.default_rng(seed))
        self.rank, self.n_params = information.rank, bound.space.n_free
        self.identified = self.rank == self.n_params
        self.parameters = bound.moved_by(information.flat)

    @cached_property
    def n_more_pairs(self) -> float:
        """The number of further pairwise dependencies that can be identified together.

        It is 0 if the model is not identified. It is NaN if the model with all pairs would have
        over 1,500 parameters.
        """
        bound = self._bound
        if not self.identified:
            return 0
        # So many items have too many pairs, which is known without listing them.
        if len(bound.spec.items) ** 2 > 4 * _MOST_COLUMNS or bound.spec.grouping is not None:
            return np.nan
        terms = [t for t in changes.family(bound, "pairs") if not changes.why_not_free(bound, t)]
        pairs = [changes.change_for(bound, [term]) for term in terms]
        if self.n_params + sum(pair.size(bound.spec) for pair in pairs) > _MOST_COLUMNS:
            return np.nan
        candidates = Describer(bound).of_changes(pairs)
        return room_for(bound.space, bound.patterns, candidates, np.random.default_rng(self._seed))

    def __bool__(self) -> bool:
        return self.identified

    def __repr__(self) -> str:
        rank = f"the information has rank {self.rank} for {self.n_params} parameters"
        if not self.identified:
            return f"Not identified: {rank}.\nInvolved: {listing(self.parameters, 20)}."
        room = self.n_more_pairs
        why = (
            "there are too many pairs" if self._bound.spec.grouping is None else "rows are grouped"
        )
        more = f"not counted, as {why}" if np.isnan(room) else room
        return f"Locally identified: {rank}.\nRoom for further pairwise dependencies: {more}."
