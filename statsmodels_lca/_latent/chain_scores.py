"""The derivatives of a chain, in one forward pass.

Let g_rt be the complete-data score of row r in class t, and a_st that of the step from s to t. The
pass carries the expected score of the unit so far, given its class and its answers so far:

    u_rt    = d_rt + g_rt
    d_r+1,t = sum over s of w_st (u_rs + a_st),    where w_st = h_rs A_st / p_r+1,t

Going backwards, each wave's class adds the deviation v = u_rs + a_st - d_r+1,t to the unit's score.
These are uncorrelated, so their variances add up to the information that the classes lose.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._base.arrays import Array

if TYPE_CHECKING:
    from .chain import ChainModel


class _Wave(NamedTuple):
    """One wave of the pass, for its n units. The first has no pairs."""

    before: Array  # (states, g, q, n) d
    after: Array  # the same, u
    kernel: Array | None  # (states, next class, g, 1, n) w
    deviations: Array | None  # (states, next class, g, q, n) v


class ForwardScores:
    """The pass over a chunk of `rows`, with the arguments of `GroupedModel.deviations`."""

    def __init__(
        self, model: "ChainModel", rows: slice, log_density: Array, scores: Array, own: Array
    ) -> None:
        self.model, self.latent, self.own = model, model.latent, own
        self.forward = model.forward(rows, log_density)
        self.waves, self._weights = self.forward.waves, model.latent.patterns.weights[rows]
        self._of_items = self.waves.to_cells(self.latent.by_state(scores), 0)

    def _first(self) -> Array:
        """d at the first wave."""
        waves, (n_states, _, q, _) = self.waves, self._of_items.shape
        before = np.zeros((n_states, self.latent.n_shared, q, waves.sizes[0]))
        of_classes = before[-self.latent.n_classes :]
        self.model.add_first_scores(of_classes, waves.design_rows[0], self.own)
        self.model.add_group_scores(of_classes, waves.chunk.units.start + waves.order, self.own)
        return before

    def _with_steps(self, after: Array, design_rows: Array) -> Array:
        """u_s + a_st, shape (states, next class, g, q, n)."""
        latent, logit, n_classes = self.latent, self.latent.logits[1], self.latent.n_classes
        pairs = np.repeat(after[:, None], n_classes, axis=1)
        for state, chain in np.ndindex(len(pairs), latent.layout.n_chains):
            memory, origin = divmod(state, n_classes)
            rows, copy = design_rows + memory, chain * n_classes + origin
            scores = logit.scores(self.model.tables[1][:, copy, 0, rows], rows)
            own = pairs[state, :, chain : chain + 1] if latent.has_group_classes else pairs[state]
            own[:, :, self.own[logit.places[:, :, copy].ravel()]] += scores[:, None]
        return pairs

    def _pass(self) -> Iterator[_Wave]:
        latent, waves, forward = self.latent, self.waves, self.forward
        before = self._first()
        after = before + self._of_items[..., waves.cells[0]]
        yield _Wave(before, after, None, None)
        for wave in range(1, len(waves)):
            cells, n, design_rows = waves.cells[wave], waves.sizes[wave], waves.design_rows[wave]
            filtered = forward.after[..., waves.cells[wave - 1]][:, None, ..., :n]
            kernel = filtered * self.model.steps(design_rows)
            kernel /= latent.from_states(forward.before[..., cells])
            pairs = self._with_steps(after[..., :n], design_rows)
            before = latent.into_states(kernel * pairs)
            pairs -= latent.from_states(before)
            after = before + self._of_items[..., cells]
            yield _Wave(before, after, kernel, pairs)

    def _posterior(self) -> Array:
        """P(state and g | all answers), shape (states, g, 1, cells)."""
        smoothed = self.forward._replace(after=self.forward.after.copy())
        self.model.backward(smoothed, self.model.of_shared(self.forward)[0])
        return smoothed.after

    def deviations(self) -> Iterator[Array]:
        """As `GroupedModel.deviations`."""
        waves, posterior = self.waves, self._posterior()
        weights = self._weights[waves.chunk.first_rows][waves.order]
        for number, wave in enumerate(self._pass()):
            now, n = posterior[..., waves.cells[number]], waves.going_on(number)
            weighted = now * weights[: waves.sizes[number]]
            if wave.kernel is not None and wave.deviations is not None:
                root = np.sqrt(wave.kernel * self.latent.from_states(weighted))
                yield _side_by_side(np.multiply(wave.deviations, root, out=wave.deviations))
            if n < waves.sizes[number]:  # the units that end here
                last = wave.after[..., n:]
                last = last - (last * now[..., n:]).sum(axis=(0, 1))
                yield _side_by_side(last * np.sqrt(weighted[..., n:]))

    def unit_scores(self) -> Array:
        """Each unit's score, shape (q, units)."""
        waves, posterior = self.waves, self._posterior()
        scores = np.empty((self._of_items.shape[2], waves.sizes[0]))
        for number, wave in enumerate(self._pass()):
            ending = slice(waves.going_on(number), waves.sizes[number])
            weighted = wave.after[..., ending] * posterior[..., waves.cells[number]][..., ending]
            scores[:, waves.order[ending]] = weighted.sum(axis=(0, 1))
        return scores

    def past_scores(self) -> Array:
        """As `GroupedModel.past_scores`."""
        shares = self.model.joint_filter(self.forward)[0]
        before = self.waves.to_rows(np.concatenate([wave.before for wave in self._pass()], axis=3))
        return self.latent.centred_as_seen(before, shares)


def _side_by_side(values: Array) -> Array:
    """`values` (..., q, n) as (q, everything else)."""
    return np.moveaxis(values, -2, 0).reshape(values.shape[-2], -1)
