"""What a search for the maximum needs of each kind of item.

The search thinks in profiles, as `margins.profiles` gives them but with the levels last. Each kind
owns some of those levels and some of the natural parameters, and leaves the others as they are.
"""

from typing import Protocol

from .._base.arrays import Array
from .categorical_starts import CategoricalStarts
from .mixture import Mixture
from .numeric_starts import NumericStarts


class ItemStarts(Protocol):
    """The items of one kind."""

    items: Array

    def drawn_inside(self, profile: Array) -> Array:
        """The sample's `profile` (levels,), off any boundary."""

    def tilted(self, profile: Array, noise: Array) -> Array:
        """`profile` (..., levels), moved by `noise` of the same shape in logits or their like."""

    def scattered(self, natural: Array, noise: Array, scatter: Array) -> Array:
        """`natural` (n, classes, width), with independent items about the sample's profile.

        `noise` (n, classes, items, most levels) is standard normal; `scatter` (n, 1, 1, 1) says how
        far apart each start's classes are to be.
        """

    def moved(self, natural: Array, solution: Array, before: Array, after: Array) -> Array:
        """`natural` (classes, width), changed from the profile `before` to `after`.

        `natural` is `solution` with its extremes drawn in. The profiles are (classes, levels).
        """


def starts_by_kind(mixture: Mixture) -> list[ItemStarts]:
    """One for each kind of item that `mixture` has."""
    kinds: list[ItemStarts] = [CategoricalStarts(mixture)] * bool(
        mixture.structure.has_levels.any()
    )
    return [*kinds, NumericStarts(mixture)] if mixture.structure.has_numeric else kinds
