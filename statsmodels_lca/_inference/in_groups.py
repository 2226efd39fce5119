"""What the expected information of grouped rows is made of, with or without a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

from .._base.arrays import Array, sum_by
from .._latent.interface import ClassCounts
from .._likelihood.units import Further
from .information import Expected


@dataclass(frozen=True)
class ExpectedInGroups(Expected, ABC):
    """The complete-data information C, and what lies beyond it."""

    @property
    @abstractmethod
    def n_sets(self) -> int:
        """The independent sets of draws."""

    @property
    @abstractmethod
    def shares(self) -> Array:
        """Each row's weight in each component of C, shape (components, n)."""

    @property
    @abstractmethod
    def class_counts(self) -> ClassCounts:
        """The latent structure's counts in C."""

    @abstractmethod
    def beyond_complete(self, further: Further | None = None) -> tuple[Array, list[Array]]:
        """The information less C, and what each set of draws loses.

        All are (natural, natural), or for `further` scores (further, natural + further).
        """

    @property
    def has_sample(self) -> bool:
        return False

    @cached_property
    def mass(self) -> Array:
        point, patterns = self.observed.point, self.observed.point.patterns
        mass = sum_by(patterns.covariate_pattern, len(patterns.membership), self.shares.T).T
        return mass + point.mixture.pseudo_data.mass if point.mixture.prior else mass

    @cached_property
    def _of_model(self) -> tuple[Array, list[Array]]:
        return self.beyond_complete()

    @cached_property
    def lost_in_sets(self) -> list[Array]:
        return self._of_model[1]

    @cached_property
    def information(self) -> Array:
        point, mixture = self.observed.point, self.observed.point.mixture
        counts = [each.counts_of(self.shares.T) for each in mixture.items.subpatterns]
        of_classes = self.class_counts
        if mixture.prior:
            of_classes = of_classes.plus(mixture.pseudo_data.class_counts)
        expectations = replace(point.expectations, item_counts=counts, class_counts=of_classes)
        complete = mixture.complete_information(expectations)[:, 0]
        return point.structure.packing.add_to(self._of_model[0].copy(), complete)
