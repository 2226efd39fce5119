"""One step of EM, for a batch of starts: the E step, then an M step for each set of parameters."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.arrays import Array, Precision
from .._items.blocks import Tolerances
from .._likelihood.mixture import Expectations, Mixture
from .space import Space, Subspace

FLOOR = 1e-7  # EM keeps probabilities above this; Newton steps finish the way to a boundary
_FLOOR_COUNT = 1e-4  # observations; on large data the floor is lowered to be worth no more
_HALVINGS, _MARGIN = 12, 1.5  # a step this many times as long must still give a distribution
_LEAST_COUNT = 1e-200  # keeps the means within an empty class defined

# From changes v (natural, batch) to v' I v (batch,), with the complete-data information I. A logit
# that drifts to a boundary then counts little.
Size: TypeAlias = Callable[[Array], Array]


class _Metric(NamedTuple):
    """The complete-data information of the iterated parameters. Later steps may use it too."""

    inverses: list[Array]  # (batch, B, p, p) for each of their subspaces
    diagonal: Array  # (iterated, batch)


class EMStep(NamedTuple):
    """The result of one step of EM."""

    natural: Array  # (natural, batch) after the step
    objective: Array  # (batch,) before it
    sizes: list[Size]  # each covers some of the parameters
    metrics: list[_Metric | None]  # one for each part of the batch

    def size(self, change: Array) -> Array:
        """The `Size` of `change` in all parameters: about twice the gain, for the step itself."""
        return np.maximum(sum(size(change) for size in self.sizes), 0)


class Push(NamedTuple):
    """What `tilted.py` adds for items that have no closed form. All are (natural, batch).

    The complete-data information I becomes growth I + bend bend', within each class and block.
    """

    score: Array
    growth: Array
    bend: Array


def _has_closed_form(mixture: Mixture, space: Space) -> Array:
    """Whether the M step of each natural parameter has a closed form: shape (classes, width)."""
    structure = mixture.structure
    is_unrestricted = np.zeros(structure.size, bool)
    for subspace in space.subspaces:
        is_unrestricted[subspace.rows] = subspace.unrestricted
    closed = is_unrestricted.reshape(structure.n_classes, -1)
    closed[:, : structure.k_membership] &= mixture.latent.has_closed_form
    for stack in structure.stacks:
        if not stack.is_saturated:  # a saturated item has one in each class where it is free
            marks = (space.free_columns, space.tied_columns)
            by_block = stack.has_closed_form(*(stack.by_block(each) for each in marks))
            closed[:, stack.columns] = np.tile(by_block, stack.shape[0] * stack.shape[1])
    return closed


def _iterated_subspaces(space: Space, closed: Array) -> list[Subspace]:
    """The sets of parameters that are not all marked in `closed` (natural,)."""
    iterated = []
    for each in space.subspaces:
        needed = ~closed[each.rows].all(axis=1)
        if needed.all():
            iterated.append(each)
        elif needed.any():
            basis = np.ascontiguousarray(each.basis[needed])
            iterated.append(
                Subspace(each.rows[needed], basis, each.packed[needed], each.unrestricted)
            )
    return iterated


def _inverse(subspace: Subspace, packed: Array, ridge: float, logit: Array) -> Array:
    """inverse(Q' I Q + ridge) for the subspace's basis Q: shape (batch, B, p, p).

    I is the complete-data information, `packed` (packed, batch). A change of `logit` (batch, B, r)
    in each of the subspace's rows is as large as one logit.
    """
    information = subspace.reduced(packed)
    # The ridge shrinks for a class with a small variance, whose information it would swamp.
    np.einsum("sbpp->sbp", information)[...] += ridge / logit.max(axis=2, keepdims=True) ** 2
    try:
        return np.linalg.inv(information)
    except np.linalg.LinAlgError:  # one start's singular matrix must not stop the others
        return np.linalg.pinv(np.where(np.isfinite(information), information, 0), hermitian=True)


def _newton_m_step(
    subspace: Subspace, score: Array, inverse: Array, reach: Array, logit: Array
) -> Array:
    """Q `inverse` Q' s for the `score` s (natural, batch), shortened to `reach` (batch,).

    Returns the change in the subspace's rows, shape (B, r, batch).
    """
    gradient = subspace.basis.transpose(0, 2, 1) @ score.T.take(subspace.rows, axis=1)[..., None]
    change = (subspace.basis @ (inverse @ gradient))[..., 0]  # (batch, B, r)
    longest = np.abs(change / logit).max(axis=2, keepdims=True)
    change *= reach[:, None, None] / np.maximum(longest, reach[:, None, None])
    return change.transpose(1, 2, 0)


def _diagonal_size(information: Array, rows: Array | slice) -> Size:
    """That of the parameters `rows`, whose `information` (rows, batch) is taken as diagonal."""
    return lambda change: (information * change[rows] ** 2).sum(axis=0)


class Stepper:
    """The EM map. Its M step is a closed form where there is one, and elsewhere one Newton step.

    `weights` (starts, n) gives each start its own counts. No probability falls below `floor`.
    """

    def __init__(
        self,
        mixture: Mixture,
        space: Space,
        dtype: Precision = np.float64,
        floor: float = FLOOR,
        weights: Array | None = None,
    ) -> None:
        self.mixture, self.space, self.dtype, self.weights = mixture, space, dtype, weights
        self.rounding = 4 * float(np.finfo(dtype).eps)  # the relative error of a sum
        self._limits = Tolerances(min(floor, _FLOOR_COUNT / mixture.patterns.total), self.rounding)
        self._closed = _has_closed_form(mixture, space)
        self.iterated = _iterated_subspaces(space, self._closed.ravel())
        self.exact = not self.iterated and not len(space.restrictions)
        self._is_iterated = np.zeros(mixture.structure.size, bool)
        for subspace in self.iterated:
            self._is_iterated[subspace.rows] = True
        self._closed_stacks = [
            number
            for number, stack in enumerate(mixture.structure.stacks)
            if self._closed[:, stack.columns].any()
        ]

    def __call__(
        self, natural: Array, starts: Array, reach: Array, earlier: EMStep | None = None
    ) -> EMStep:
        """One step from `natural` (natural, batch), of at most `reach` (batch,) where iterated.

        `starts` (batch,) says which start each column is. An `earlier` step of the same starts
        lends its information, which in a large block costs more than all the rest.
        """
        parts = list(self.mixture.batch_parts(natural.shape[1]))
        metrics = [None] * len(parts) if earlier is None else earlier.metrics
        steps = [
            self._em_step(natural[:, part], starts[part], reach[part], metric)
            for part, metric in zip(parts, metrics, strict=True)
        ]
        if len(steps) == 1:
            return steps[0]

        def size(change: Array) -> Array:
            pairs = zip(steps, parts, strict=True)
            return np.concatenate([step.size(change[:, part]) for step, part in pairs])

        updated = np.hstack([step.natural for step in steps])
        objective = np.concatenate([step.objective for step in steps])
        return EMStep(updated, objective, [size], [step.metrics[0] for step in steps])

    def _e_step(self, natural: Array, starts: Array) -> tuple[Expectations, Push | None]:
        """The expectations, and whatever else is to move the M step."""
        weights = None if self.weights is None else self.weights[starts]
        at = self.mixture.at(self.mixture.structure.shaped(natural))
        return self.mixture.e_step(at, weights, self.dtype), None

    def _em_step(
        self, natural: Array, starts: Array, reach: Array, metric: _Metric | None
    ) -> EMStep:
        """`__call__`, for a batch that fits in memory."""
        expectations, push = self._e_step(natural, starts)
        updated = natural.copy()
        sizes = [self._fit_stack(number, expectations, updated) for number in self._closed_stacks]
        if self.mixture.latent.has_closed_form:
            sizes.append(self._fit_classes(expectations, updated))
        if self.iterated:
            metric = self._climb(expectations, push, reach, metric, updated)
            sizes.append(_diagonal_size(metric.diagonal, self._is_iterated))
            updated = self._kept_inside(natural, updated)
        if len(self.space.restrictions):
            updated = self.space.project(updated)
        return EMStep(updated, expectations.loglike + expectations.penalty, sizes, [metric])

    # Each of these three writes its part of the M step into `updated` (natural, batch).

    def _fit_classes(self, expectations: Expectations, updated: Array) -> Size:
        own = self.mixture.structure.latent_places
        updated[own], information = self.mixture.latent.m_step(
            expectations.class_counts, self._limits.floor
        )
        return _diagonal_size(information.reshape(own.size, -1), own.ravel())

    def _fit_stack(self, number: int, expectations: Expectations, updated: Array) -> Size:
        mixture, shaped = self.mixture, self.mixture.structure.shaped
        block, stack = expectations.at.blocks[number], mixture.structure.stacks[number]
        totals, mass = block.sufficient_statistics(expectations.item_counts[number])
        if mixture.prior:
            pseudo_mass, means = mixture.pseudo_data.in_stack(block)
            totals, mass = totals + pseudo_mass * means[:, 0], mass + pseudo_mass[0]
        is_tied = stack.by_block(self.space.tied_columns)
        eta, size = block.m_step(totals, mass + _LEAST_COUNT, is_tied, self._limits)
        n_classes, batch = block.axes[1], block.axes[3]
        shaped(updated)[:, stack.columns] = eta.reshape(-1, n_classes, batch).swapaxes(0, 1)
        is_closed = self._closed[:, stack.columns, None]

        def size_of(change: Array) -> Array:
            own = (shaped(change)[:, stack.columns] * is_closed).swapaxes(0, 1)
            return np.add.reduce(size(own.reshape(eta.shape)).reshape(-1, batch))

        return size_of

    def _climb(
        self,
        expectations: Expectations,
        push: Push | None,
        reach: Array,
        metric: _Metric | None,
        updated: Array,
    ) -> _Metric:
        natural = expectations.at.natural.reshape(updated.shape)
        score = self.mixture.score(expectations) + (0 if push is None else push.score)
        scales = self.mixture.structure.step_scales(natural)
        logits = [
            np.ones((1, 1, 1)) if scales is None else scales.T.take(subspace.rows, axis=1)
            for subspace in self.iterated
        ]
        metric = metric or self._metric(expectations, push, logits)
        for subspace, inverse, logit in zip(self.iterated, metric.inverses, logits, strict=True):
            change = _newton_m_step(subspace, score, inverse, reach, logit)
            updated[subspace.rows] = natural[subspace.rows] + change
        return metric

    def _metric(
        self, expectations: Expectations, push: Push | None, logits: list[Array]
    ) -> _Metric:
        packing, packed = (
            self.mixture.structure.packing,
            self.mixture.complete_information(expectations),
        )
        if push is not None:
            rows, columns, position = packing.coordinates
            packed[position] *= push.growth[rows]
            packed[position] += push.bend[rows] * push.bend[columns]
        ridge = min(FLOOR * self.mixture.patterns.total, _FLOOR_COUNT)
        pairs = zip(self.iterated, logits, strict=True)
        inverses = [_inverse(subspace, packed, ridge, logit) for subspace, logit in pairs]
        return _Metric(inverses, packed[packing.diagonal[self._is_iterated]])

    def _kept_inside(self, natural: Array, updated: Array) -> Array:
        """`updated`, with each step from `natural` halved until it stays well within the model."""
        if not self.mixture.items.is_bounded:
            return updated
        change = (updated - natural) * self._is_iterated[:, None]
        lengths, unsure = np.ones(natural.shape[1]), np.arange(natural.shape[1])
        for _ in range(_HALVINGS):
            ahead = natural[:, unsure] + _MARGIN * lengths[unsure] * change[:, unsure]
            unsure = unsure[~self.mixture.items.is_valid(ahead)]
            if not len(unsure):
                break
            lengths[unsure] /= 2
        return updated - (1 - lengths) * change
