"""One step of EM, for a batch of starts: the E step, then an M step for each set of parameters."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Precision
from .._items.blocks import Blocks, Stack
from .._likelihood.mixture import Expectations, Mixture
from .space import Space, Subspace

FLOOR = 1e-7  # EM keeps probabilities above this; Newton steps finish the way to a boundary
_FLOOR_COUNT = 1e-4  # observations; on large data the floor is lowered to be worth no more
_HALVINGS, _MARGIN = 12, 1.5  # a step this many times as long must still give a distribution
_LEAST_COUNT = 1e-200  # keeps the shares within an empty class defined


class EMStep(NamedTuple):
    """The result of one step of EM."""

    natural: Array  # (natural, batch) after the step
    objective: Array  # (batch,) before it
    # Both (natural, batch). The complete-data information is diag(information) - pull pull', where
    # the second part is within each polytomous item.
    information: Array
    pull: Array


class Push(NamedTuple):
    """What `tilted.py` adds for items that have no closed form. Both are (natural, batch)."""

    score: Array
    growth: Array  # the factor by which they multiply the complete-data information


def _has_closed_form(mixture: Mixture) -> Array:
    """Whether the M step of each natural parameter is a ratio of counts: shape (natural,)."""
    structure = mixture.structure
    closed = np.zeros((structure.n_classes, structure.width), bool)
    closed[:, : structure.k_membership] = mixture.latent.has_closed_form
    for stack in structure.stacks:
        closed[:, stack.columns] = stack.is_saturated
    return closed.ravel()


def _iterated_subspaces(space: Space, closed: Array) -> list[Subspace]:
    """The sets of parameters that are restricted, or not all marked in `closed` (natural,)."""
    iterated = []
    for subspace in space.subspaces:
        needed = ~(closed[subspace.rows].all(axis=1) & subspace.unrestricted)
        if needed.any():
            rows, basis, packed = (
                subspace.rows[needed],
                np.ascontiguousarray(subspace.basis[needed]),
                subspace.packed[needed],
            )
            iterated.append(Subspace(rows, basis, packed, subspace.unrestricted))
    return iterated


def _solved(information: Array, gradient: Array) -> Array:
    """inverse(I) s for a stack of them. One start's singular matrix must not stop the others."""
    try:
        return np.linalg.solve(information, gradient)
    except np.linalg.LinAlgError:
        finite = np.where(np.isfinite(information), information, 0)
        return np.linalg.pinv(finite, hermitian=True) @ gradient


def _newton_m_step(
    subspace: Subspace,
    score: Array,
    packed: Array,
    ridge: float,
    reach: Array,
    scales: Array | None,
) -> Array:
    """Q inverse(Q' I Q + ridge) Q' s for the subspace's basis Q, shortened to `reach` (batch,).

    s is `score` (natural, batch) and I the complete-data information, `packed` (packed, batch).
    Returns the change in the subspace's rows, shape (B, r, batch).
    """
    basis, transposed = subspace.basis, subspace.basis.transpose(0, 2, 1)
    information = transposed @ packed.T.take(subspace.packed, axis=1) @ basis
    # The ridge shrinks for a class with a small variance, whose information it would swamp.
    size = (
        1.0 if scales is None else scales.T.take(subspace.rows, axis=1).max(axis=2, keepdims=True)
    )
    np.einsum("sbpp->sbp", information)[...] += ridge / size**2
    gradient = transposed @ score.T.take(subspace.rows, axis=1)[..., None]
    change = (basis @ _solved(information, gradient))[..., 0]  # (batch, B, r)
    in_logits = change if scales is None else change / scales.T.take(subspace.rows, axis=1)
    longest = np.abs(in_logits).max(axis=2, keepdims=True)
    change *= reach[:, None, None] / np.maximum(longest, reach[:, None, None])
    return change.transpose(1, 2, 0)


class Stepper:
    """The EM map. Independent items have a closed form; the rest take one Newton step.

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
        self.floor = min(floor, _FLOOR_COUNT / mixture.patterns.total)
        self.rounding = 4 * float(np.finfo(dtype).eps)  # the relative error of a sum
        closed = _has_closed_form(mixture)
        self.iterated = _iterated_subspaces(space, closed)
        self.exact = not self.iterated and not len(space.restrictions)
        structure = mixture.structure
        self._is_iterated = np.zeros(structure.size, bool)
        for subspace in self.iterated:
            self._is_iterated[subspace.rows] = True
        by_column = self._is_iterated.reshape(structure.n_classes, -1).max(axis=0)
        in_every_class = self._is_iterated.reshape(structure.n_classes, -1).min(axis=0)
        self._has_ratios = [
            stack.is_saturated and not in_every_class[stack.columns].all()
            for stack in structure.stacks
        ]
        self._polytomous = [
            stack
            for stack in structure.stacks
            if stack.is_saturated and stack.shape[0] > 1 and not by_column[stack.columns].any()
        ]

    def size(self, change: Array, step: EMStep) -> Array:
        """v' I v for each column v of `change`, with the complete-data information I at `step`.

        A logit that drifts to a boundary then counts little. I is taken as diagonal, except within
        an item of several levels: all of its logits drift together if its first level vanishes.
        """
        size = np.einsum("pb,pb,pb->b", step.information, change, change)
        shaped, batch = self.mixture.structure.shaped, change.shape[1]
        for stack in self._polytomous:
            shape = -1, stack.shape[0], len(stack.items), batch
            pulls = shaped(step.pull)[:, stack.columns] * shaped(change)[:, stack.columns]
            size -= np.square(pulls.reshape(shape).sum(axis=1)).sum(axis=(0, 1))
        return np.maximum(size, 0)

    def __call__(self, natural: Array, starts: Array, reach: Array) -> EMStep:
        """One step from `natural` (natural, batch), of at most `reach` (batch,) where iterated.

        `starts` (batch,) says which start each column is.
        """
        if natural.shape[1] <= self.mixture.largest_batch:
            return self._em_step(natural, starts, reach)
        parts = self.mixture.batch_parts(natural.shape[1])
        steps = [self._em_step(natural[:, part], starts[part], reach[part]) for part in parts]
        return EMStep(*(np.concatenate(field, axis=-1) for field in zip(*steps, strict=True)))

    def _e_step(self, natural: Array, starts: Array) -> tuple[Expectations, Push | None]:
        """The expectations, and whatever else is to move the M step."""
        weights = None if self.weights is None else self.weights[starts]
        shaped = self.mixture.structure.shaped(natural)
        return self.mixture.e_step(self.mixture.at(shaped), weights, self.dtype), None

    def _em_step(self, natural: Array, starts: Array, reach: Array) -> EMStep:
        """`__call__`, for a batch that fits in memory."""
        mixture, structure = self.mixture, self.mixture.structure
        expectations, push = self._e_step(natural, starts)
        updated, information, pull = self._closed_form_m_step(expectations)
        if self.iterated:
            score, packed = mixture.derivatives(expectations)
            if push is not None:
                score += push.score
                rows, _, position = structure.packing.coordinates
                packed[position] *= push.growth[rows]
            diagonal = packed[structure.packing.diagonal]
            information = np.where(self._is_iterated[:, None], diagonal, information)
            ridge = min(FLOOR * mixture.patterns.total, _FLOOR_COUNT)
            scales = structure.step_scales(natural)
            for subspace in self.iterated:
                change = _newton_m_step(subspace, score, packed, ridge, reach, scales)
                updated[subspace.rows] = natural[subspace.rows] + change
            updated = self._kept_inside(natural, updated)
        if len(self.space.restrictions):
            updated = self.space.project(updated)
        return EMStep(updated, expectations.loglike + expectations.penalty, information, pull)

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

    def _closed_form_m_step(self, expectations: Expectations) -> Array:
        """The parameters that are ratios of counts, with the fields `information` and `pull`.

        The shape is (3, natural, batch). The others keep their values, and get no information.
        """
        found = np.zeros((3, *expectations.at.natural.shape))
        updated, information = found[0], found[1]
        updated[:] = expectations.at.natural
        latent, own = self.mixture.latent, slice(self.mixture.structure.k_membership)
        if latent.has_closed_form:
            updated[:, own], information[:, own] = latent.m_step(
                expectations.class_counts, self.floor
            )
        for number, block in enumerate(expectations.at.blocks):
            stack, counts = block.subpatterns.stack, expectations.item_counts[number]
            if self._has_ratios[number]:
                by_level = self._item_logits(self._level_counts(block, counts), stack)
                for field, values in enumerate(by_level):
                    found[field, :, stack.columns] = values.reshape(-1, *values.shape[2:]).swapaxes(
                        0, 1
                    )
        return found.reshape(3, self.mixture.structure.size, -1)

    def _level_counts(self, block: Blocks, counts: Array) -> Array:
        """The `counts` (K, X), with the prior's, as (levels, items, classes, batch)."""
        mixture, structure, stack = self.mixture, self.mixture.structure, block.subpatterns.stack
        n_levels = stack.shape[0] + 1
        counts = counts[:n_levels].reshape(n_levels, *block.axes)
        counts = counts.sum(axis=3) if structure.n_nodes > 1 else counts[:, :, :, 0]
        if mixture.prior:
            margins = mixture.pseudo_data.margins[stack.items[:, 0], :n_levels].swapaxes(0, 1)[
                ..., None
            ]
            counts = counts + mixture.prior / structure.n_classes * margins
        return counts

    def _item_logits(self, counts: Array, stack: Stack) -> tuple[Array, ...]:
        """log(n_l / n_0) and the fields of its information, from the `_level_counts` n_l."""
        total = counts.sum(axis=0) + _LEAST_COUNT
        counts = np.maximum(counts, self.floor * total)
        # The first level's count is a difference, and noise below this.
        np.maximum(counts[0], self.rounding * total, out=counts[0])
        logits = np.log(counts[1:] / counts[0])
        if stack.shape[0] > 1 and any(stack is each for each in self._polytomous):
            return logits, counts[1:], counts[1:] / np.sqrt(counts.sum(axis=0))
        return logits, counts[1:] * (1 + self.floor - counts[1:] / total)
