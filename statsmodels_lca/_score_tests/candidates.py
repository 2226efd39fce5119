"""Parameters that are not in the model, for any kind of term.

A candidate's parameters are combinations of atoms (an event x a regressor x class weights), and
directions among the natural parameters that a restriction now forbids. Candidates that differ only
in their items are described once, and computed together.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from .._base.arrays import Array, chunks
from .._base.effects import CONSTANT, Effect, Event, Part
from .._base.patterns import Patterns
from .._estimation.space import Space
from .._items.blocks import regressor_values
from .._items.events import NO_ITEM, Events, answer_arrays
from .._items.structure import Structure

_Atom = tuple[Event, int, tuple[float, ...]]


@dataclass(frozen=True)
class Submodel:
    """The items of one term or restriction, and the model's parameters that act on them alone."""

    items: tuple[int, ...]  # of the template
    tested: tuple[int, ...]  # which of the candidate's parameters belong to it
    effects: tuple[Effect, ...]  # of the model's parameters, for the template
    params: Array  # (m, effects) their numbers in the model, for each candidate


@dataclass(frozen=True)
class Held:
    """Item probabilities that are fixed, and that a candidate would move."""

    rules: tuple[int, ...]  # the restrictions that fix them
    item_classes: tuple[tuple[int, int], ...]  # the item and the class of each fixed distribution


@dataclass(frozen=True)
class Candidates:
    """m tests of one shape. Each frees new parameters, and then lifts restrictions."""

    numbers: Array  # (m,) their places among all tests
    template: tuple[int, ...]  # the items in which `effects` are written
    items: Array  # (m, len(template)) what stands in their places, for each candidate
    effects: tuple[Effect, ...]
    rules: tuple[int, ...] = ()  # only if m is one
    submodels: tuple[Submodel, ...] = ()
    stretch: Array | None = None  # (m,) the units of each one's items, over the template's
    held: Held | None = None  # only if m is one
    # (effects, natural) what each new parameter adds to the model's own, in place of `held`.
    offsets: Array | None = None
    # (natural, r) new parameters of the latent structure, which has columns for them; if m is one.
    latent_directions: Array | None = None

    @property
    def size(self) -> int:
        """The parameters of each."""
        n_latent = 0 if self.latent_directions is None else self.latent_directions.shape[1]
        return len(self.effects) + n_latent + len(self.rules)

    def take(self, rows: Array | slice) -> "Candidates":
        """Some of them."""
        submodels = tuple(replace(each, params=each.params[rows]) for each in self.submodels)
        stretch = None if self.stretch is None else self.stretch[rows]
        return replace(
            self,
            numbers=self.numbers[rows],
            items=self.items[rows],
            submodels=submodels,
            stretch=stretch,
        )

    def substituted(self, template_items: Array) -> Array:
        """`template_items` (...) for each candidate, shape (m, ...); NO_ITEM stays."""
        position = np.full(max(self.template, default=0) + 2, -1)
        position[list(self.template)] = np.arange(len(self.template))
        padded = np.column_stack([self.items, np.full(len(self.items), NO_ITEM)])
        return padded[:, position[template_items]]


def _without_origin(effect: Effect, space: Space) -> Sequence[Part]:
    """A direct effect's parts, less those of its covariate's mean if the model fits them."""
    structure, parts = space.structure, space.structure.parts_of(effect)
    varying = [part for part in parts if part.regressor > CONSTANT]
    of_origin = [part for part in parts if part.regressor == CONSTANT]
    if not varying or any(part[:2] not in structure.column for part in of_origin):
        return parts
    shift = np.zeros((structure.n_classes, structure.width))
    for part in of_origin:
        shift[:, structure.column[part[:2]]] += part.coefficient * np.array(effect.classes)
    direction = shift.ravel() / max(np.abs(shift).max(), 1e-300)
    return varying if space.contains(space.offset + direction) else parts


def _offset_atoms(offset: Array, structure: Structure) -> Iterator[tuple[_Atom, float]]:
    """A change `offset` (natural,) in the items' parameters, as atoms with their coefficients."""
    by_class, in_class = offset.reshape(structure.n_classes, -1), np.eye(structure.n_classes)
    for (event, regressor), column in structure.column.items():
        for t in np.flatnonzero(by_class[:, column]) if event else ():
            yield (event, regressor, tuple(in_class[t].tolist())), by_class[t, column]


def _atoms(candidates: Candidates, space: Space) -> tuple[list[_Atom], Array]:
    """The atoms of the new parameters, and the combinations (effects, atoms) that make them."""
    atoms: dict[_Atom, int] = {}
    effects, entries = candidates.effects, []
    for number, effect in enumerate(effects):
        is_alone = len(space.structure.parts_of(effect)) == 1
        for event, regressor, coefficient in _without_origin(effect, space):
            # What the model can already fit changes no test, and would only cost precision.
            column = space.structure.column.get((event, regressor))
            if column is None or not space.free_columns[column] or is_alone:
                atom = atoms.setdefault((event, regressor, effect.classes), len(atoms))
                entries.append((number, atom, coefficient))
    for number, offset in enumerate(() if candidates.offsets is None else candidates.offsets):
        for key, coefficient in _offset_atoms(offset, space.structure):
            entries.append((number, atoms.setdefault(key, len(atoms)), coefficient))
    mix = np.zeros((len(effects), len(atoms)))
    for number, atom, coefficient in entries:
        mix[number, atom] += coefficient
    return list(atoms), mix


def _joint_event(first: _Atom, second: _Atom, structure: Structure) -> Event | None:
    """The product of two atoms' events, if it can be other than zero in some class."""
    in_one_class = np.multiply(first[2], second[2]).any()
    return structure.product(first[0], second[0]) if in_one_class else None


class Batch:
    """m candidates with d atoms and k parameters each, which `scale` (k,) makes of unit length."""

    def __init__(self, space: Space, candidates: Candidates) -> None:
        self.space, self.structure, self.candidates = space, space.structure, candidates
        self.atoms, mix = _atoms(candidates, space)
        self.m, self.d, self.k = len(candidates.items), len(self.atoms), candidates.size
        directions = np.zeros((self.structure.size, 0))
        if candidates.latent_directions is not None:
            directions = candidates.latent_directions
        if candidates.rules:
            directions = np.hstack([directions, space.released(candidates.rules)])
        lengths = np.linalg.norm(mix, axis=1)
        self.scale = np.append(
            np.where(lengths > 0, lengths, 1), np.linalg.norm(directions, axis=0)
        )
        self.mix = mix / self.scale[: len(mix), None]  # (new parameters, d)
        self.directions = directions / self.scale[len(mix) :]  # (natural, rules)
        self.regressor = np.array([regressor for _, regressor, _ in self.atoms], int)  # (d,)
        weights = np.array([classes for _, _, classes in self.atoms])
        self.class_weights = weights.reshape(self.d, self.structure.n_classes).T  # (classes, d)
        # Whether each atom is its own square.
        self.is_indicator = np.array(
            [self.structure.product(event, event) == event for event, _, _ in self.atoms], bool
        )
        self.is_common = bool((self.class_weights == 1).all() and not self.regressor.any())
        # Whether an atom's mean within a class depends on the covariates.
        self.by_covariates = self.structure.has_direct_effects or bool(
            (self.regressor > CONSTANT).any()
        )

    @property
    def user_scale(self) -> Array:
        """What takes the user's parameters to those of unit length, shape (1 or m, k)."""
        stretch = self.candidates.stretch
        return self.scale[None] if stretch is None else np.outer(stretch, self.scale)

    def observed_atoms(self, rows: Patterns) -> Array:
        """The atoms' events in complete `rows`, shape (m x d, n)."""
        items, levels = (each[: self.m * self.d] for each in self.answers)
        result = self.structure.features(items[:, 0], levels[:, 0], rows)
        for item, level in zip(items.T[1:], levels.T[1:], strict=True):
            factor = self.structure.features(item, level, rows)
            factor[item == NO_ITEM] = 1
            result = result * factor
        return result

    @property
    def is_observed(self) -> bool:
        """Whether the answers alone give every atom."""
        return all(self.structure.is_observed(event) for event, _, _ in self.atoms)

    def split(self, most_atoms: int) -> Iterator["Batch"]:
        """Batches of at most `most_atoms` atoms, or of single candidates."""
        if self.m * self.d <= most_atoms or self.m == 1:
            yield self
            return
        for rows in chunks(self.m, self.d, most_atoms):
            yield Batch(self.space, self.candidates.take(rows))

    @cached_property
    def products(self) -> tuple[Array, Array, list[Event]]:
        """The pairs of a candidate's atoms that can happen together, and their joint events."""
        pairs = [*combinations(enumerate(self.atoms), 2)]
        pairs += [(each, each) for each in enumerate(self.atoms) if not self.is_indicator[each[0]]]
        joint = [
            (a, b, e)
            for (a, x), (b, y) in pairs
            if (e := _joint_event(x, y, self.structure)) is not None
        ]
        first, second = np.array([pair[:2] for pair in joint], int).reshape(-1, 2).T
        return first, second, [event for _, _, event in joint]

    @cached_property
    def answers(self) -> tuple[Array, Array]:
        """The items and levels (events, most items) of all atoms, and then of all products."""
        items, levels = answer_arrays([event for event, _, _ in self.atoms] + self.products[2])
        by_candidate = self.candidates.substituted(items), np.tile(levels, (self.m, 1, 1))
        items, levels = (
            np.concatenate([each[:, : self.d], each[:, self.d :]], axis=None).reshape(
                -1, each.shape[2]
            )
            for each in by_candidate
        )
        return items, levels

    @cached_property
    def events(self) -> Events:
        """The events of `answers`."""
        return Events(self.structure, *self.answers)

    def atom_events(self, atoms: Array | None = None) -> Array:
        """The numbers among `events` of each candidate's `atoms`, or of all: (m x atoms,)."""
        return (
            np.arange(self.m * self.d)
            .reshape(self.m, self.d)[:, slice(None) if atoms is None else atoms]
            .ravel()
        )

    def product_events(self, products: Array) -> Array:
        """The numbers among `events` of each candidate's `products`: (m x products,)."""
        n_products = len(self.products[2])
        return (self.m * self.d + np.arange(self.m)[:, None] * n_products + products).ravel()

    def factors(self, rows: Patterns) -> Array:
        """What multiplies each atom's indicator, shape (components, d, 1 or n)."""
        weights = np.repeat(self.class_weights, self.structure.n_nodes, axis=0)[:, :, None]
        if not self.regressor.any():
            return weights
        values = regressor_values(
            self.regressor, rows.regressors[rows.covariate_pattern], self.structure.nodes
        )
        return weights * np.tile(values.transpose(2, 0, 1), (self.structure.n_classes, 1, 1))

    def each_candidate(self, factors: Array) -> Array:
        """`factors` (components, d, ...) repeated for all atoms: (components, m x d, ...)."""
        return np.tile(factors, (1, self.m, 1))

    def of_parameters(self, values: Array) -> Array:
        """`values` (m, d, ...) of the atoms as those of the new parameters."""
        is_identity = self.mix.shape[0] == self.d and np.array_equal(self.mix, np.eye(self.d))
        return values if is_identity else self.mix @ values

    def among_parameters(self, squares: Array) -> Array:
        """`squares` (m, d, d) among the atoms as those among the new parameters."""
        return self.of_parameters(self.of_parameters(squares).transpose(0, 2, 1))


def sizes_of(candidates: Sequence[Candidates]) -> Array:
    """The parameters of every test, in the order of their numbers."""
    size = np.zeros(sum(len(each.numbers) for each in candidates), int)
    for each in candidates:
        size[each.numbers] = each.size
    return size
