"""The probabilities of events that are not in the model, within each component.

Given the component, blocks are independent, so an event is a product of pieces, one for each
block that it touches. No new block is ever built for it. With numeric items an event is a product
of their powers, and its "probability" is its mean.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from .._base.arrays import Array, distinct, sum_by
from .._base.effects import Event
from .._base.patterns import Patterns
from .blocks import Subpatterns
from .elimination import event_array
from .scaled import N_CODES
from .structure import Structure

NO_ITEM = -1  # pads an event that has fewer items than the longest


def answer_arrays(events: Sequence[Event]) -> tuple[Array, Array]:
    """The items and the levels of `events`, each of shape (events, most items)."""
    longest = max(map(len, events), default=1)
    padded = [(*event, *[(NO_ITEM, 0)] * (longest - len(event))) for event in events]
    answers = np.array(padded, np.intp).reshape(len(events), longest, 2)
    return answers[:, :, 0], answers[:, :, 1]


class Events:
    """The events that `items` have `levels`, both (events, most items), cut into their pieces."""

    def __init__(self, structure: Structure, items: Array, levels: Array) -> None:
        self.structure = structure
        blocks = np.append(structure.block_of, -1)[items]
        together = blocks[:, :, None] == blocks[:, None]
        leads = (items != NO_ITEM) & ~np.tril(together, -1).any(axis=2)  # is first in its block
        event, slot = np.nonzero(leads)
        # A piece is known by its answers, numbered through the levels of all items.
        answers = np.where(together[event, slot], (items * N_CODES + levels)[event], -1)
        if len(event) < (items != NO_ITEM).sum():
            first, piece = distinct(np.sort(answers, axis=1).T)
        else:  # each piece is one answer
            first, piece = distinct([answers.max(axis=1, initial=-1)])
        self.n_pieces = len(first)
        # (events, most pieces); the number after the last piece stands for "always".
        self.slots = np.full((len(items), leads.sum(axis=1).max(initial=1)), self.n_pieces)
        self.slots[event, np.cumsum(leads, axis=1)[event, slot] - 1] = piece
        local: dict[int, dict[Event, int]] = defaultdict(dict)
        places = []
        for row, inside in zip(event[first], answers[first] >= 0, strict=True):
            members = [structure.place[item] for item in items[row, inside].tolist()]
            stack, block, _ = members[0]
            positions = [position for _, _, position in members]
            in_block = tuple(sorted(zip(positions, levels[row, inside].tolist(), strict=True)))
            places.append((stack, block, local[stack].setdefault(in_block, len(local[stack]))))
        # Each (pieces + 1,): a piece's stack, its block, and its row of the stack's `local_events`.
        self.stack, self.block, self.local = np.array([*places, (-1, 0, 0)]).T
        self.local_events = {
            stack: event_array(list(stack_pieces), structure.stacks[stack].items.shape[1])
            for stack, stack_pieces in local.items()
        }

    def cost(self, with_covariances: bool) -> int:
        """Roughly, the elements that one row of a `Given` takes."""
        size = len(self.slots) + self.n_pieces
        for number, local_events in self.local_events.items():
            stack = self.structure.stacks[number]
            if with_covariances:
                touching = (self.stack[self.slots] == number).sum() // len(stack.items)
                size += max(len(local_events), touching) * stack.shape[0]
        return size * self.structure.n_components


class Given:
    """`events` given each row of `patterns`, at `natural` (classes, width, 1)."""

    def __init__(self, events: Events, natural: Array, patterns: Patterns) -> None:
        self.events, self.patterns = events, patterns
        structure = events.structure
        self.blocks = {
            number: structure.stacks[number].on(patterns, structure.nodes).at(natural)
            for number in events.local_events
        }
        n_components = structure.n_components
        self.pieces = np.ones((n_components, events.n_pieces + 1, len(patterns)))
        for number, block in self.blocks.items():
            subpatterns = block.subpatterns
            table = block.event_means(events.local_events[number])
            in_stack = np.flatnonzero(events.stack == number)
            blocks = events.block[in_stack]
            place = (
                events.local[in_stack, None] * len(subpatterns.evidence) + subpatterns.index[blocks]
            )
            place = place * len(subpatterns.index) + blocks[:, None]
            self.pieces[:, in_stack] = table.reshape(-1, n_components).T.take(place, axis=1)

    def probability(
        self, which: Array | slice, components: slice = slice(None), times: Array | None = None
    ) -> Array:
        """The events' probabilities (components, `which`, n), perhaps `times` (components, n)."""
        slots, pieces = self.events.slots[which], self.pieces[components]
        leading = pieces if times is None else pieces * times[:, None]
        probability = leading.take(slots[:, 0], axis=1)
        for slot in slots.T[1:]:
            probability *= pieces.take(slot, axis=1)
        return probability

    def cross_covariance(self, which: Array, weights: Array, factors: Array) -> Array:
        """`covariance_entries` as an array of shape (events, classes, width)."""
        structure = self.events.structure
        covariances = np.zeros((len(which), structure.n_classes, structure.width))
        for event, columns, totals in self.covariance_entries(which, weights, factors):
            covariances[event[:, None], :, columns] = totals
        return covariances

    def covariance_entries(
        self, which: Array, weights: Array, factors: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """The covariances of the events `which` with the statistics of the blocks they touch.

        They are summed over rows and nodes with `weights` (components, n) and each event's
        `factors` (components, events, 1 or n). Yields places in `which` (e,), columns of the
        natural parameters (1, w), and the sums (e, w, classes); no entry comes twice.
        """
        events, structure = self.events, self.events.structure
        slots = events.slots[which]
        for number, block in self.blocks.items():
            subpatterns, stack = block.subpatterns, block.subpatterns.stack
            columns = np.arange(structure.width)[stack.columns].reshape(-1, len(stack.items)).T
            regressors = subpatterns.regressors[:, subpatterns.setting[subpatterns.n_complete :]]
            by_component = np.tile(regressors.transpose(0, 2, 1), (1, structure.n_classes, 1))
            # An event's covariance is its piece's in this block, times its other pieces' means.
            event, slot = np.nonzero((events.stack[slots] == number) & subpatterns.has_partial)
            piece, others = slots[event, slot], slots[event]
            others[np.arange(len(event)), slot] = events.n_pieces
            others = np.sort(others, axis=1)[:, : max(1, others.shape[1] - 1)]
            for b in np.unique(events.block[piece]).tolist():
                own = np.flatnonzero(events.block[piece] == b)
                rest = self._rest(subpatterns, b, others[own], weights, factors[:, event[own]])
                local = events.local_events[number], events.local[piece[own]]
                sums = [block.covariance_sums(*local, rest * r[:, None], b) for r in by_component]
                by_node = np.reshape(
                    sums, (len(sums), structure.n_classes, structure.n_nodes, len(own), -1)
                )
                totals = (
                    by_node.sum(axis=2)
                    .transpose(2, 3, 0, 1)
                    .reshape(len(own), -1, structure.n_classes)
                )
                yield event[own], columns[b, None], totals

    def _rest(
        self, subpatterns: Subpatterns, block: int, others: Array, weights: Array, factors: Array
    ) -> Array:
        """The weighted means of the pieces `others` (e, slots), where `block` has missing answers.

        They are summed within its k subpatterns of that kind: shape (components, e, k).
        """
        rows = np.flatnonzero(subpatterns.index[block] >= subpatterns.n_complete)
        rest = (factors if factors.shape[2] == 1 else factors[:, :, rows]) * weights[:, None, rows]
        pieces = self.pieces.take(rows, axis=2)
        for other in others.T:
            rest *= pieces.take(other, axis=1)
        partial = subpatterns.index[block, rows].astype(np.intp) - subpatterns.n_complete
        n_partial = len(subpatterns.evidence) - subpatterns.n_complete
        return sum_by(partial, n_partial, rest.transpose(2, 0, 1)).transpose(1, 2, 0)
