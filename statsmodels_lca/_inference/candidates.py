"""Scores and information of parameters that are not in the model, for any kind of term.

A candidate's columns are combinations of atoms (an event x a modifier x class weights) and of
directions among the natural parameters. Many candidates share each pass over the data.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array, chunks
from .._base.effects import CONSTANT, Effect, Event
from .._base.patterns import MISSING, Patterns
from .._estimation.space import Space
from .._likelihood.blocks import modifier_values
from .._likelihood.events import Events, Given
from .._likelihood.margins import class_weights
from .._likelihood.point import Point

_Atom = tuple[Event, int, tuple[float, ...]]


@dataclass(frozen=True)
class Candidate:
    """What one test frees: new parameters, then the restrictions that it lifts."""

    effects: tuple[Effect, ...]
    rules: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        """Its number of parameters."""
        return len(self.effects) + len(self.rules)


@dataclass(frozen=True)
class Moments:
    """For m candidates of k parameters each."""

    score: Array  # (m, k)
    information: Array  # (m, k, k) the information among them
    complete: Array  # (m, k, k) the same for complete data
    cross: Array  # (m, k, natural) the information between them and the natural parameters


def _atoms(candidate: Candidate, space: Space) -> tuple[list[_Atom], Array]:
    """A candidate's atoms, and the combinations (atoms, effects) that make its parameters."""
    atoms: dict[_Atom, int] = {}
    entries = []
    for number, effect in enumerate(candidate.effects):
        for event, modifier, coefficient in effect.parts:
            # What the model can already fit changes no test, and would only cost precision.
            column = space.structure.column.get((event, modifier))
            if column is None or not space.free_columns[column] or len(effect.parts) == 1:
                row = atoms.setdefault((event, modifier, effect.classes), len(atoms))
                entries.append((row, number, coefficient))
    mix = np.zeros((len(atoms), len(candidate.effects)))
    for row, number, coefficient in entries:
        mix[row, number] += coefficient
    return list(atoms), mix


def _both(first: Event, second: Event) -> Event | None:
    """The event that both happen, if they can."""
    levels = dict(first)
    if any(levels.setdefault(item, level) != level for item, level in second):
        return None
    return tuple(sorted(levels.items()))


def batches(
    candidates: Sequence[Candidate], space: Space, most_atoms: int = 4096
) -> Iterator[tuple[list[int], "Batch"]]:
    """The candidates' numbers and their batch, for each run of candidates of one shape."""
    alike = defaultdict(list)
    for number, candidate in enumerate(candidates):
        atoms, mix = _atoms(candidate, space)
        alike[mix.shape, number if candidate.rules else -1].append((number, atoms, mix))
    for ((n_atoms, _), _), members in alike.items():
        for part in chunks(len(members), n_atoms, most_atoms):
            numbers, atom_lists, mixes = zip(*members[part], strict=True)
            yield (
                list(numbers),
                Batch(space, atom_lists, np.array(mixes), candidates[numbers[0]].rules),
            )


class Batch:
    """m candidates with d atoms each. Their parameters are scaled to unit length by `scale`."""

    def __init__(
        self, space: Space, atoms: Sequence[list[_Atom]], mix: Array, rules: Sequence[int]
    ) -> None:
        self.structure = structure = space.structure
        self.m, self.d, _ = mix.shape
        directions = space.released(rules) if rules else np.zeros((structure.size, 0))
        lengths = np.linalg.norm(mix, axis=1), np.linalg.norm(directions, axis=0)
        norms = np.where(lengths[0] > 0, lengths[0], 1)
        self.mix = (mix / norms[:, None]).transpose(0, 2, 1)  # (m, effects, d)
        self.directions = directions / lengths[1]
        self.scale = np.hstack([norms, np.tile(lengths[1], (self.m, 1))])  # (m, k)
        flat = [atom for of_candidate in atoms for atom in of_candidate]
        events: dict[Event, int] = {}
        self.atom_events = [event for event, _, _ in flat]
        self.event = np.array([events.setdefault(e, len(events)) for e in self.atom_events], int)
        self.modifier = np.array([modifier for _, modifier, _ in flat], int)
        classes = np.array([weights for _, _, weights in flat]).reshape(-1, structure.n_classes)
        self.classes = np.repeat(classes.T, structure.n_nodes, axis=0)[:, :, None]  # (C, atoms, 1)
        products = []
        for first in range(len(flat)):
            for second in range(first + 1, first - first % self.d + self.d):
                event = _both(flat[first][0], flat[second][0])
                if event is not None:
                    products.append((first, second, events.setdefault(event, len(events))))
        self.products = np.array(products, int).reshape(-1, 3).T
        self.events = Events(structure, list(events))
        self._by_profile = structure.has_direct_effects or bool((self.modifier > CONSTANT).any())
        self._unscaled = bool((self.classes == 1).all() and not self.modifier.any())

    def _factors(self, rows: Patterns) -> Array:
        """What multiplies each atom's indicator, shape (components, atoms, 1 or n)."""
        if not self.modifier.any():
            return self.classes
        values = modifier_values(self.modifier, rows.modifiers[rows.profile], self.structure.nodes)
        return self.classes * np.tile(values.transpose(2, 0, 1), (self.structure.n_classes, 1, 1))

    def _gram(self, left: Array, right: Array) -> Array:
        """Sum products of (components, atoms, n) within each candidate: shape (m, d, d)."""
        shape = (len(left), self.m, self.d, left.shape[2])
        return (left.reshape(shape) @ right.reshape(shape).transpose(0, 1, 3, 2)).sum(axis=0)

    def _within(self, given: Given, weights: Array, probability: Array) -> tuple[Array, Array]:
        """Covariances within components, summed with `weights` (components, n).

        `probability` is that of the atoms' events. Returns the covariances among each candidate's
        atoms (m, d, d), and those with the model (atoms, natural).
        """
        factors = self._factors(given.patterns)
        means = probability if self._unscaled else factors * probability
        weighted = means * weights[:, None]
        among = -self._gram(weighted, means)
        diagonal = np.arange(self.d)
        squares = weighted if self._unscaled else weighted * factors
        among[:, diagonal, diagonal] += squares.sum(axis=(0, 2)).reshape(self.m, self.d)
        first, second, event = self.products
        if len(event):
            both = factors[:, first] * factors[:, second] * given.probability(event)
            totals = np.einsum("cpn,cn->p", both, weights)
            among[first // self.d, first % self.d, second % self.d] += totals
            among[first // self.d, second % self.d, first % self.d] += totals
        return among, given.cross_covariance(self.event, weights, factors).reshape(
            len(self.event), -1
        )

    def _blank_chunks(self, point: Point) -> Iterator[tuple[slice, Given]]:
        blank = point.patterns.blank(self._by_profile)
        for rows in chunks(len(blank), self._row_cost(True)):
            yield rows, Given(self.events, point.batch, blank.take(rows))

    def _row_cost(self, with_covariances: bool) -> int:
        extra = self.structure.n_components * (self.products.shape[1] if with_covariances else 0)
        return (
            self.events.cost(with_covariances)
            + self.structure.n_components * len(self.event)
            + extra
        )

    def _sweep(self, point: Point, with_covariances: bool) -> Iterator[tuple[slice, Given, Array]]:
        """Each chunk of patterns, the events given them, and the events' means without answers."""
        patterns, means = point.patterns, None
        for rows in point.row_chunks(self._row_cost(with_covariances and not patterns.complete)):
            part = patterns.take(rows)
            if self.structure.has_direct_effects:
                blank = replace(part, codes=np.full_like(part.codes, MISSING))
                means = Given(self.events, point.batch, blank).probability(self.event)
            elif means is None:
                means = Given(self.events, point.batch, part.blank(False)).probability(self.event)
            yield rows, Given(self.events, point.batch, part), means

    def _complete_scores(self, given: Given, probability: Array, means: Array) -> Array:
        """The atoms' complete-data scores (components, atoms, n), in the place of `probability`."""
        probability -= means
        if not self._unscaled:
            probability *= self._factors(given.patterns)
        return probability

    def _complete_information(self, point: Point) -> tuple[Array, Array]:
        """The atoms' complete-data information (m, d, d), and with the model (atoms, natural)."""
        among = np.zeros((self.m, self.d, self.d))
        cross = np.zeros((len(self.event), self.structure.size))
        mass = self._by_blank_row(point.profile_mass())
        for rows, given in self._blank_chunks(point):
            within, with_model = self._within(given, mass[:, rows], given.probability(self.event))
            among += within
            cross += with_model
        return among, cross

    def _by_blank_row(self, mass: Array) -> Array:
        return mass if self._by_profile else mass.sum(axis=1, keepdims=True)

    def _prior_score(self, point: Point) -> Array:
        """The atoms' score (atoms,) in the prior's pseudo-observations."""
        score = np.zeros(len(self.event))
        if point.mixture.prior:
            margins, mass = point.mixture.margins, self._by_blank_row(point.pseudo_mass())
            target = [np.prod([margins[answer] for answer in e]) for e in self.atom_events]
            for rows, given in self._blank_chunks(point):
                gap = np.array(target)[:, None] - given.probability(self.event)
                score += (gap * self._factors(given.patterns) * mass[:, None, rows]).sum((0, 2))
        return score

    def _missing_information_by_class_means(
        self, point: Point, with_score: bool
    ) -> tuple[Array, Array, Array]:
        """As `_missing_information`, where g_t = x - m_t.

        Only the class means m differ between classes, so m' times the class indicators' missing
        information gives the atoms', with no pass over the data.
        """
        width, patterns = self.structure.width, point.patterns
        means = next(self._blank_chunks(point))[1].probability(self.event)
        indicators = point.class_information[::width]
        among = self._gram(np.tensordot(indicators[:, ::width], means, 1), means)
        score = np.zeros(len(self.event))
        if with_score:
            class_totals = point.class_posterior @ patterns.weights
            score = self._counts(patterns) - class_totals @ means[:, :, 0]
        return score, among, -means[:, :, 0].T @ indicators

    def _missing_information(self, point: Point) -> tuple[Array, Array, Array]:
        """The atoms' score, and the posterior covariance of their complete-data scores.

        The shapes are (atoms,), (m, d, d) among them, and (atoms, natural) with the model.
        """
        structure, patterns, n_atoms = self.structure, point.patterns, len(self.event)
        score, cross = np.zeros(n_atoms), np.zeros((n_atoms, structure.size))
        among = np.zeros((self.m, self.d, self.d))
        by_class = cross.reshape(n_atoms, structure.n_classes, structure.width)
        for rows, given, means in self._sweep(point, True):
            posterior = point.posterior[:, rows]
            weights = posterior * patterns.weights[rows]
            probability = given.probability(self.event)
            if not given.patterns.complete:
                within, with_model = self._within(given, weights, probability)
                among += within
                cross += with_model
            scores = self._complete_scores(given, probability, means)
            mean = np.einsum("can,cn->an", scores, posterior)
            score += mean @ patterns.weights[rows]
            scores -= mean
            weighted = scores * weights[:, None]
            among += self._gram(weighted, scores)
            model = point.complete_scores(rows)
            weighted = weighted.reshape(*model.shape[:2], n_atoms, -1)
            for t in range(structure.n_classes):
                by_class[:, t] += (weighted[t] @ model[t].transpose(0, 2, 1)).sum(axis=0)
        return score, among, cross

    def _louis_identity(self, point: Point, with_score: bool) -> Moments:
        """The atoms' moments: information = complete-data information - missing information."""
        if not self.d:
            nothing = np.zeros((self.m, 0, 0))
            return Moments(np.zeros(0), nothing, nothing, np.zeros((0, self.structure.size)))
        complete, cross = self._complete_information(point)
        patterns = point.patterns
        if (
            self._unscaled
            and point.has_plain_scores
            and patterns.complete
            and patterns.has_constant
        ):
            score, lost, lost_cross = self._missing_information_by_class_means(point, with_score)
        else:
            score, lost, lost_cross = self._missing_information(point)
        score = score + self._prior_score(point)
        return Moments(score, complete - lost, complete, cross - lost_cross)

    def _happened(self, codes: Array) -> Array:
        """Whether each atom's event holds in complete `codes` (items, n): shape (atoms, n)."""
        items, levels = self._answers
        result = codes[items[0]] == levels[0, :, None]
        for item, level in zip(items[1:], levels[1:], strict=True):
            result &= codes[item] == level[:, None]
        return result

    @cached_property
    def _answers(self) -> Array:
        """The atoms' items and levels, (2, longest, atoms); a short event repeats its first."""
        longest = max(map(len, self.atom_events))
        return np.array([(*e, *e[:1] * (longest - len(e))) for e in self.atom_events]).T

    def _counts(self, patterns: Patterns) -> Array:
        """How often each atom's event happened in complete `patterns`."""
        parts = chunks(len(patterns), len(self.event), 2**19)
        return np.sum(
            [self._happened(patterns.codes[:, rows]) @ patterns.weights[rows] for rows in parts],
            axis=0,
        )

    def moments(self, point: Point, with_score: bool = True) -> Moments:
        """The candidates' information at `point`; their score is only meaningful `with_score`."""
        atoms, turned = self._louis_identity(point, with_score), self.mix.transpose(0, 2, 1)
        score = (self.mix @ atoms.score.reshape(self.m, self.d, 1))[:, :, 0]
        information = self.mix @ atoms.information @ turned
        complete = self.mix @ atoms.complete @ turned
        cross = self.mix @ atoms.cross.reshape(self.m, self.d, self.structure.size)
        if not self.directions.shape[1]:
            return Moments(score, information, complete, cross)
        lifted = self.directions.T @ point.information
        between, among = cross[0] @ self.directions, lifted @ self.directions
        diagonal = point.complete_information[self.structure.packing.diagonal] @ self.directions**2
        return Moments(
            np.append(score, point.score @ self.directions)[None],
            np.block([[information[0], between], [between.T, among]])[None],
            np.diag(np.append(np.diag(complete[0]), diagonal))[None],
            np.vstack([cross[0], lifted])[None],
        )

    def row_scores(self, point: Point) -> Iterator[tuple[slice, Array, Array]]:
        """Each chunk of patterns, with the candidates' scores (m, k, n) and the model's."""
        if not self.d:
            for rows in point.row_chunks():
                model = point.scores(rows)
                yield rows, (self.directions.T @ model)[None], model
            return
        for rows, given, means in self._sweep(point, False):
            scores = self._complete_scores(given, given.probability(self.event), means)
            atoms, model = (
                np.einsum("can,cn->an", scores, point.posterior[:, rows]),
                point.scores(rows),
            )
            candidates = self.mix @ atoms.reshape(self.m, self.d, -1)
            if self.directions.shape[1]:
                candidates = np.hstack([candidates, (self.directions.T @ model)[None]])
            yield rows, candidates, model

    def direct_changes(self, point: Point) -> Array:
        """How new parameters move the statistics' class means: (m, effects, classes, width)."""
        structure = self.structure
        total = np.zeros((len(self.event), structure.n_classes, structure.width))
        if self.d:
            weights = class_weights(point, len(point.patterns.blank(self._by_profile)))
            for rows, given in self._blank_chunks(point):
                factors = self._factors(given.patterns)
                total += given.cross_covariance(self.event, weights[:, rows], factors)
        mixed = self.mix @ total.reshape(self.m, self.d, structure.size)
        return mixed.reshape(*mixed.shape[:2], *total.shape[1:])
