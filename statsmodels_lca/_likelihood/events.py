"""The probabilities of events that are not in the model, within each component.

Given the component, blocks are independent, so an event is a product of pieces, one for each
block that it touches. No new block is ever built for it.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._base.effects import Event
from .._base.patterns import Patterns
from .blocks import Blocks, Contexts
from .elimination import event_array
from .structure import Structure


class Events:
    """A list of events, cut into their pieces."""

    def __init__(self, structure: Structure, events: Sequence[Event]) -> None:
        self.structure = structure
        pieces: dict[tuple[int, int, Event], int] = {}
        slots = []
        for event in events:
            split = defaultdict(list)
            for item, level in event:
                group, block, position = structure.place[item]
                split[group, block].append((position, level))
            slots.append(
                [pieces.setdefault((*at, tuple(own)), len(pieces)) for at, own in split.items()]
            )
        self.n_pieces = len(pieces)
        # (events, most pieces); the number after the last piece stands for "always".
        self.slots = np.full((len(events), max(map(len, slots), default=1)), self.n_pieces)
        for row, own_slots in zip(self.slots, slots, strict=True):
            row[: len(own_slots)] = own_slots
        local: dict[int, dict[Event, int]] = defaultdict(dict)
        found = [(g, b, local[g].setdefault(e, len(local[g]))) for g, b, e in pieces]
        self.group, self.block, self.local = np.array([*found, (-1, 0, 0)]).T
        self.local_events = {
            g: event_array(list(own), structure.groups[g].items.shape[1])
            for g, own in local.items()
        }

    def cost(self, with_covariances: bool) -> int:
        """Roughly, the elements that one row of a `Given` takes."""
        size = len(self.slots) + self.n_pieces
        for number, own in self.local_events.items():
            group = self.structure.groups[number]
            if with_covariances:
                touching = (self.group[self.slots] == number).sum() // len(group.items)
                size += max(len(own), touching) * group.shape[0]
        return size * self.structure.n_components


class Given:
    """`events` given each row of `patterns`, at `natural` (classes, width, 1)."""

    def __init__(self, events: Events, natural: Array, patterns: Patterns) -> None:
        self.events, self.patterns = events, patterns
        structure = events.structure
        self.blocks = {
            number: Blocks(Contexts(structure.groups[number], patterns, structure.nodes), natural)
            for number in events.local_events
        }
        n_components = structure.n_components
        self.pieces = np.ones((n_components, events.n_pieces + 1, len(patterns)))
        for number, block in self.blocks.items():
            contexts = block.contexts
            table = block.graph.probability(
                block.by_context(block.eta), contexts.evidence, events.local_events[number]
            )
            own = np.flatnonzero(events.group == number)
            blocks = events.block[own]
            place = events.local[own, None] * len(contexts.evidence) + contexts.index[blocks]
            place = place * len(contexts.index) + blocks[:, None]
            self.pieces[:, own] = table.reshape(-1, n_components).T.take(place, axis=1)

    def probability(self, which: Array | slice) -> Array:
        """The probabilities of the events `which`, shape (components, events, n)."""
        slots = self.events.slots[which]
        result = self.pieces.take(slots[:, 0], axis=1)
        for slot in slots.T[1:]:
            result *= self.pieces.take(slot, axis=1)
        return result

    def cross_covariance(self, which: Array, weights: Array) -> Array:
        """The covariances of the events `which` with the model's own statistics.

        They are summed over rows and nodes with `weights` (components, events, n), giving shape
        (events, classes, width).
        """
        events, structure = self.events, self.events.structure
        result = np.zeros((len(which), structure.n_classes, structure.width))
        slots = events.slots[which]
        for number, block in self.blocks.items():
            contexts, group = block.contexts, block.contexts.group
            if not contexts.has_partial:
                continue
            partial = slice(contexts.n_complete, None)
            table = block.graph.covariance(
                block.by_context(block.eta, partial),
                contexts.evidence[partial],
                events.local_events[number],
            )
            table = table.reshape(*table.shape[:3], *block.axes[:3])
            columns = np.arange(structure.width)[group.columns].reshape(-1, len(group.items))
            all_events, all_slots = np.nonzero(events.group[slots] == number)
            all_pieces = slots[all_events, all_slots]
            for b in np.unique(events.block[all_pieces]):
                rows = np.flatnonzero(contexts.index[b] >= contexts.n_complete)
                if not len(rows):
                    continue
                here = events.block[all_pieces] == b
                event, slot, piece = all_events[here], all_slots[here], all_pieces[here]
                others = slots[event]
                others[np.arange(len(event)), slot] = events.n_pieces
                rest = weights[:, event[:, None], rows]
                for other in others.T:
                    rest = rest * self.pieces[:, other[:, None], rows]
                context = contexts.index[b, rows].astype(np.intp)
                own = table[:, :, :, b][events.local[piece]][:, :, context - contexts.n_complete]
                totals = np.einsum(
                    "tqen,emntq,dnq->emdt",
                    rest.reshape(structure.n_classes, structure.n_nodes, *rest.shape[1:]),
                    own,
                    contexts.modifiers[:, contexts.stratum[context]],
                )
                result[event[:, None], :, columns[:, b]] = totals.reshape(
                    len(event), len(columns), -1
                )
        return result
