"""The groups and the waves of a model, and the covariates that they give it."""

from collections.abc import Hashable
from dataclasses import dataclass

from .._base.groups import Lag

LEAST_GROUPS = 10  # with fewer, the information criteria count rows


@dataclass(frozen=True)
class Grouping:
    """What `groups=`, `time=` and `transitions=` say.

    The design has three parts: the columns that the formulas give, then those of the time itself,
    and then each item's lags. Terms are numbered as in `Covariates.terms`.
    """

    group: Hashable  # the name of its column
    time: Hashable  # None, with no waves and no transitions, if the rows have no time
    waves: tuple[Hashable, ...]
    transitions: str | bool | None  # as it was given
    n_read: int  # the columns that the formulas give
    # For each wave, the wave whose dummy it has: its own, unless no row is there. Empty if the
    # design has no such dummies.
    dummy_waves: tuple[int, ...] = ()
    time_is_number: bool = False  # whether the design has the time itself too
    of_time: tuple[int, ...] = ()  # the terms that read the time
    by_wave: int | None = None  # the term of those dummies
    of_lags: tuple[int, ...] = ()  # for each of `lags`, its term
    lags: tuple[Lag, ...] = ()
    of_marks: tuple[int, ...] = ()  # for each of `lags`, the term that marks rows which have one
    # For each term, those of its columns that vary among the steps and can predict them.
    step_columns: tuple[tuple[int, ...], ...] = ()

    @property
    def is_chain(self) -> bool:
        """Whether the class may change between waves."""
        return isinstance(self.transitions, str)

    @property
    def added_terms(self) -> set[int]:
        """The terms that every such model has, and that the user need not have named."""
        return {*self.of_time, *self.of_lags, *self.of_marks}

    @property
    def step_labels(self) -> list[str]:
        """A name for the step into each wave but the first."""
        return [f"{a} to {b}" for a, b in zip(self.waves, self.waves[1:], strict=False)]


def counted_by_criteria(nobs: float, n_groups: float | None) -> float:
    """The sample size in an information criterion."""
    return nobs if n_groups is None or n_groups < LEAST_GROUPS else n_groups
