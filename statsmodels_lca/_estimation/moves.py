"""New starts near a solution. Most take one class away, and put it to another use."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.patterns import MISSING
from .._likelihood.item_starts import starts_by_kind
from .._likelihood.margins import level_starts
from .._likelihood.point import Point
from .labels import profile_of

# EM cannot leave a boundary, so every move first draws the solution in.
_SMOOTHING = 0.02  # the share of the sample's margins in each class's probabilities
_LARGEST_LOGIT = 4.0  # of a dependence, a loading or a covariate's effect
_LEAST_SIZE = 0.01  # of an equal share

_SPLIT_SCATTER = 0.5  # the standard deviation, in logits, of each half of a class about the whole
_SPLIT_PULL = 0.3  # of the way from a class to one of its members
# Ranges, from which each move draws afresh.
_SEED_PULL = (0.3, 0.95)  # of the way from its class to a pattern that the model does not explain
_SEED_SIZE = (0.02, 0.5)  # of an equal share
_JOLT_SMOOTHING = (0.05, 0.6)
_JOLT_SCATTER = (0.2, 1.0)
_COPIES_PERSIST = 1.5  # logits
_EMPTY_COPY = 1e-6  # observations
_SURE = 1 - 1e-8  # keeps the cost of dropping a class finite


@dataclass
class _Classes:
    """The classes of a new start."""

    origin: Array  # (classes,) the solution's class from which each takes its other parameters
    sizes: Array  # (classes,)
    probabilities: Array  # (classes, levels), up to a factor for each item

    def divide(self, whole: int, into: int, halves: Sequence[Array]) -> None:
        """Let `whole` and `into` be the `halves` of `whole`."""
        self.origin[into] = self.origin[whole]
        self.sizes[[whole, into]] = self.sizes[whole] / 2
        self.probabilities[[whole, into]] = halves

    def swap(self, first: int, second: int) -> None:
        """Let two classes change places."""
        for values in (self.origin, self.sizes, self.probabilities):
            values[[first, second]] = values[[second, first]]


def _pick(chances: Array, rng: np.random.Generator) -> int:
    """A position in `chances` (n,), in proportion to them."""
    cumulative = np.cumsum(chances + 1e-300)
    return int(np.searchsorted(cumulative, rng.random() * cumulative[-1]))


class Moves:
    """The moves from the solution `point`. Starts are unrestricted, of shape (natural, n)."""

    def __init__(self, point: Point) -> None:
        self.point, self.structure, mixture = point, point.structure, point.mixture
        self._kinds, n_levels = starts_by_kind(mixture), self.structure.n_levels
        self._item = np.repeat(np.arange(len(n_levels)), n_levels)
        self._level = np.arange(len(self._item)) - level_starts(n_levels)[self._item]
        self._margins = mixture.margins[self._item, self._level]
        for kind in self._kinds:
            self._margins = kind.drawn_inside(self._margins)
        sizes, probabilities = profile_of(mixture, point.natural)
        self.sizes = np.maximum(sizes, _LEAST_SIZE / len(sizes))
        self.probabilities = self._smoothed(probabilities.T, _SMOOTHING)  # (classes, levels)
        self.members = point.class_posterior * point.patterns.weights  # (classes, n)

    def _smoothed(self, probabilities: Array, share: float) -> Array:
        return (1 - share) * probabilities + share * self._margins

    def _towards(self, probabilities: Array, row: int, share: float) -> Array:
        """`probabilities` (levels,), moved by a `share` of the way to the pattern `row`."""
        pattern = self.point.patterns.take(slice(row, row + 1))
        given = self.structure.features(self._item, self._level, pattern)[:, 0]
        answers = np.where(pattern.codes[self._item, 0] == MISSING, probabilities, given)
        return probabilities + share * (answers - probabilities)

    def _tilted(self, probabilities: Array, noise: Array) -> Array:
        """`probabilities` (..., levels), moved by `noise` in logits or standard deviations."""
        for kind in self._kinds:
            probabilities = kind.tilted(probabilities, noise)
        return probabilities

    def _unmoved(self, origin: Array | None = None) -> _Classes:
        origin = np.arange(len(self.sizes)) if origin is None else origin
        return _Classes(origin, self.sizes[origin], self.probabilities[origin])

    def _dispensable(self) -> Array:
        """The chance (classes,) to be dropped: one over its rank in what the likelihood loses."""
        patterns, posterior = self.point.patterns, np.minimum(self.point.class_posterior, _SURE)
        loss = patterns.total * np.log1p(-np.minimum(self.sizes, _SURE))
        loss -= np.log1p(-posterior) @ patterns.weights
        return 1 / (1 + np.argsort(np.argsort(loss)))

    def _unexplained(self) -> Array:
        """Each pattern's part (n,) in the deviance, where it is more common than expected."""
        point, weights = self.point, self.point.patterns.weights
        expected = point.mixture.row_loglikes(point.batch)[0]
        if not self.structure.has_table or point.patterns.groups is not None:
            # No pattern is common, so take the unlikely ones
            return weights * np.maximum(np.average(expected, weights=weights) - expected, 0)
        return weights * np.maximum(np.log(weights / weights.sum() + 1e-300) - expected, 0)

    def _split(self, classes: _Classes, whole: int, into: int, rng: np.random.Generator) -> None:
        """Along a random direction."""
        noise = _SPLIT_SCATTER * rng.standard_normal(len(self._item))
        centre = classes.probabilities[whole]
        classes.divide(whole, into, [self._tilted(centre, noise), self._tilted(centre, -noise)])

    def _split_by_members(
        self, classes: _Classes, whole: int, into: int, rng: np.random.Generator
    ) -> None:
        """Towards two of its members."""
        rows = [_pick(self.members[classes.origin[whole]], rng) for _ in range(2)]
        centre = classes.probabilities[whole]
        classes.divide(whole, into, [self._towards(centre, row, _SPLIT_PULL) for row in rows])

    def _merge(self, classes: _Classes, dropped: int, rng: np.random.Generator) -> None:
        """Add `dropped` to a class with which it shares members, or failing that to a near one."""
        sizes, probabilities = classes.sizes, classes.probabilities
        distance = np.square(probabilities - probabilities[dropped]).sum(axis=1)
        overlap = self.point.class_posterior @ self.members[dropped] + 1e-9 / (1e-9 + distance) ** 4
        both = [_pick(overlap * (np.arange(len(sizes)) != dropped), rng), dropped]
        probabilities[both[0]] = np.average(probabilities[both], axis=0, weights=sizes[both])
        sizes[both[0]] += sizes[dropped]

    def _seed(self, classes: _Classes, into: int, row: int, rng: np.random.Generator) -> None:
        """Grow a small class from the pattern `row`."""
        home = classes.origin[into] = self.members[:, row].argmax()
        pull = rng.uniform(*_SEED_PULL)
        classes.probabilities[into] = self._towards(self.probabilities[home], row, pull)
        classes.sizes[into] = rng.uniform(*_SEED_SIZE) / len(classes.sizes)

    def _jolt(self, classes: _Classes, rng: np.random.Generator) -> None:
        """Blur and shake all classes."""
        smoothed = self._smoothed(classes.probabilities, rng.uniform(*_JOLT_SMOOTHING))
        noise = rng.uniform(*_JOLT_SCATTER) * rng.standard_normal(smoothed.shape)
        classes.probabilities = self._tilted(smoothed, noise)

    def draw(self, n: int, rng: np.random.Generator, has_roles: bool = False) -> Array:
        """`n` moves, of five kinds in turn. Where classes have roles, half also swap two."""
        dispensable, unexplained, starts = self._dispensable(), self._unexplained(), []
        for number in range(n):
            classes, dropped = self._unmoved(), _pick(dispensable, rng)
            other = _pick(np.sqrt(self.sizes) * (classes.origin != dropped), rng)
            match number % 5 if len(self.sizes) > 1 else 0:
                case 0:
                    self._jolt(classes, rng)
                case 1:
                    self._split_by_members(classes, other, dropped, rng)
                case 2:
                    self._merge(classes, dropped, rng)
                    self._split(classes, other, dropped, rng)
                case 3:
                    self._seed(classes, dropped, _pick(unexplained, rng), rng)
                case _:
                    self._split(classes, other, dropped, rng)
            if has_roles and number % 2:
                classes.swap(*rng.choice(len(self.sizes), 2, replace=False))
            starts.append(self._natural(classes))
        return np.column_stack(starts)

    def drawn_in(self) -> Array:
        """The solution itself (natural,), drawn in from its boundaries."""
        return self._natural(self._unmoved())

    def resized(self, n_classes: int, n: int, rng: np.random.Generator) -> Array:
        """Up to `n` starts for the model with `n_classes`, by splitting classes or dropping."""
        present, starts = len(self.sizes), []
        for number in range(n if n_classes > present else min(n, present)):
            if n_classes > present:
                classes = self._unmoved(np.arange(n_classes) % present)
                for into in range(present, n_classes):
                    split = self._split_by_members if number // present % 2 else self._split
                    split(classes, (number + into) % present, into, rng)
            else:
                chances = np.where(np.arange(present) == number, 0, rng.random(present))
                classes = self._unmoved(np.sort(np.argsort(-chances)[:n_classes]))
            starts.append(self._natural(classes))
        return np.column_stack(starts)

    def grown(self, n_classes: int, n: int, rng: np.random.Generator) -> Array:
        """`n` starts for the model with more classes, `n_classes`, which keep the present ones.

        Each new class is half of another, or grows from a pattern that the model does not explain.
        """
        present, unexplained, starts = len(self.sizes), self._unexplained(), []
        for number in range(n):
            classes = self._unmoved(np.arange(n_classes) % present)
            for into in range(present, n_classes):
                if number % 2:
                    self._seed(classes, into, _pick(unexplained, rng), rng)
                else:
                    split = self._split_by_members if number % 4 else self._split
                    split(classes, (number // 2 + into) % present, into, rng)
            starts.append(self._natural(classes))
        return np.column_stack(starts)

    def _natural(self, classes: _Classes) -> Array:
        structure, solution = self.structure, self.point.batch[classes.origin, :, 0]
        natural = np.clip(solution, -_LARGEST_LOGIT, _LARGEST_LOGIT)
        before = self.probabilities[classes.origin]
        for kind in self._kinds:
            natural = kind.moved(natural, solution, before, classes.probabilities)
        layout, own = structure.layout, slice(structure.k_membership)
        logits = self.point.batch[:, own, 0].copy()
        logits[:, layout.step_constants] -= logits[:, layout.step_constants].max(axis=0)
        logits = layout.with_classes(logits.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT), classes.origin)
        if self.point.patterns.has_constant:
            constants = logits[:, layout.first_constants]
            constants -= constants.mean(axis=1, keepdims=True)
            constants += np.log(classes.sizes / classes.sizes[0])[:, None]
        if layout.is_chain:  # two halves of a class would otherwise swap their members at random
            is_copy = np.bincount(classes.origin)[classes.origin] > 1
            staying = np.tile(np.diag(is_copy * _COPIES_PERSIST), layout.n_chains)
            logits[:, layout.resized(len(logits)).step_constants] += staying - staying[0]
        return np.hstack([logits, natural[:, own.stop :]]).ravel()


def with_copies(point: Point, n_classes: int) -> Array:
    """The same distribution as `point`, with its last class cut into several: (natural,).

    They are equal, unless rows are known to be in that class: then the copies are all but empty.
    """
    present, layout = point.structure.n_classes, point.structure.layout
    natural = layout.with_classes(
        point.batch[:, :, 0], np.minimum(np.arange(n_classes), present - 1)
    )
    shift = np.zeros((n_classes, 1))
    if present - 1 in point.patterns.known_classes:
        shift[present:] = np.log(_EMPTY_COPY / point.patterns.total)
    else:
        shift[present - 1 :] = -np.log(n_classes - present + 1)
    natural[:, layout.first_constants] += (shift - shift[0]) * point.patterns.has_constant
    natural[:, layout.resized(n_classes).step_constants] += shift - shift[0]
    return natural.ravel()
