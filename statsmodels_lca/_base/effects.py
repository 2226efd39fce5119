"""What one parameter does to the model, in terms that need no names."""

from typing import NamedTuple, TypeAlias

# "Item j has level l, and item k has level m": pairs (item, level) in item order.
Event: TypeAlias = tuple[tuple[int, int], ...]

# A regressor multiplies an event's indicator. Positive ones are columns of `Patterns.regressors`.
CONSTANT = 0
NODE = -1  # the value of the random effect


def group_dummy(g: int) -> int:
    """The regressor that marks the group class `g`, which is 1 or more."""
    return NODE - g


class Part(NamedTuple):
    """`coefficient` x regressor x the event's indicator.

    With the empty event it belongs to class membership, and `regressor` is the key of a `Slot`.
    """

    event: Event
    regressor: int
    coefficient: float


class Effect(NamedTuple):
    """A parameter adds its value x `classes[t]` x the sum of `parts` to class t's log table."""

    parts: tuple[Part, ...]
    classes: tuple[float, ...]


class Family(NamedTuple):
    """How a numeric item is distributed within a class.

    Its "levels" in an event are powers of its value, so that level 1 is the value itself. The
    likelihood sees (answer - centre) / scale.
    """

    name: str  # "continuous", "poisson" or "negative_binomial"
    centre: float = 0.0
    scale: float = 1.0

    @property
    def is_count(self) -> bool:
        """Whether its values are 0, 1, 2, ..."""
        return self.name != "continuous"

    @property
    def n_moments(self) -> int:
        """The powers 0, 1, ... that have a coefficient, and whose means describe a class."""
        return 2 if self.is_count else 3


# The level that stands for a negative binomial count's score in its log dispersion. It is above
# any power, so that the level of a product is the sum of its factors' levels.
DISPERSION = 5
