"""What one parameter does to the model, in terms that need no names."""

from typing import NamedTuple, TypeAlias

# "Item j has level l, and item k has level m": pairs (item, level) in item order.
Event: TypeAlias = tuple[tuple[int, int], ...]

# A modifier multiplies an event's indicator. Positive ones are columns of `Patterns.modifiers`.
CONSTANT = 0
NODE = -1  # the value of the random effect


class Part(NamedTuple):
    """`coefficient` x modifier x the event's indicator.

    With the empty event it belongs to class membership, and `modifier` is a column of the
    membership design.
    """

    event: Event
    modifier: int
    coefficient: float


class Effect(NamedTuple):
    """A parameter adds its value x `classes[t]` x the sum of `parts` to class t's log table."""

    parts: tuple[Part, ...]
    classes: tuple[float, ...]
