"""What is maximized."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._likelihood.mixture import Mixture
from .group_labels import arrange_groups
from .labels import Reference, arrange, profile_of
from .space import Space

# Log-likelihoods count as one maximum if they are within both of these.
_SAME_PER_OBSERVATION = 1e-5
_SAME_IN_ALL = 0.005


def evaluate(mixture: Mixture, natural: Array) -> tuple[Array, Array]:
    """The log-likelihood and the objective, both (n,), of `natural` (natural, n)."""
    loglike, penalty = np.empty((2, natural.shape[1]))
    with np.errstate(all="ignore"):
        for part in mixture.batch_parts(natural.shape[1]):
            batch = mixture.structure.shaped(natural[:, part])
            expectations = mixture.e_step(mixture.at(batch))
            loglike[part], penalty[part] = expectations.loglike, expectations.penalty
    return loglike, np.nan_to_num(loglike + penalty, nan=-np.inf, neginf=-np.inf)


@dataclass(frozen=True)
class Problem:
    """What is maximized, and how its classes are labelled."""

    mixture: Mixture
    space: Space
    shape: tuple[int, ...]  # the number of classes of each latent variable
    reference: Reference | None = None
    survey_weights: Array | None = None  # (n,) the mean for each pattern's rows, itself weighted

    def arranged(self, natural: Array) -> tuple[Array, bool]:
        """`natural` with its classes in order, and whether it matches the reference."""
        profile = profile_of(self.mixture, natural)
        pinned = self.mixture.patterns.known_classes
        natural, reached = arrange(self.space, self.shape, natural, profile, self.reference, pinned)
        of_groups = None if self.reference is None else self.reference.groups
        natural = arrange_groups(self.mixture, self.space, natural, of_groups)
        return natural, reached or self.reference is None

    def can_be_labelled(self, natural: Array) -> bool:
        """Whether the classes of `natural` can be put in the order of any reference."""
        return self.reference is None or self.arranged(natural)[1]

    @property
    def same_maximum(self) -> float:
        """Log-likelihoods this close count as one maximum."""
        return min(_SAME_PER_OBSERVATION * self.mixture.patterns.total, _SAME_IN_ALL)

    @cached_property
    def has_roles(self) -> bool:
        """Whether a constraint, a term or known rows give some class a part of its own."""
        if self.mixture.patterns.known is not None:
            return True
        structure = self.mixture.structure
        generic = self.space.project(np.cos(np.arange(structure.size) ** 2.0)[:, None])
        source = np.roll(np.arange(structure.n_classes), 1)
        rolled = structure.layout.with_classes(structure.shaped(generic), source)
        return len(self.shape) == 1 and not self.space.contains(rolled.ravel())

    @property
    def scale(self) -> float:
        """The patterns' factor for distances in log-likelihood."""
        return self.mixture.patterns.scale

    def evaluate(self, natural: Array) -> tuple[Array, Array]:
        """`evaluate`, for its mixture."""
        return evaluate(self.mixture, natural)
