"""EM for a batch of starts, accelerated by SQUAREM (Varadhan and Roland 2008)."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from .._base.arrays import Array, chunks
from .._likelihood.mixture import Expectations, Mixture
from .space import Space

_FLOOR = 1e-7  # EM keeps probabilities above this; Newton steps finish the way to a boundary
_LONGEST_STEP = 2.0  # logits, for an M step that has no closed form
_LONGEST_LEAP = 3.0  # logits, for an extrapolation


class Status(Enum):
    """How a start ended."""

    CONVERGED = "converged"
    LIMIT = "iteration limit"
    BEHIND = "stopped early"
    MERGED = "merged"
    FAILED = "failed"
    OTHER_LABELS = "other class labels"


@dataclass(frozen=True)
class Runs:
    """Where each of a batch of starts ended."""

    natural: Array  # (natural, batch)
    objective: Array  # (batch,) as of the last E step
    status: list[Status]
    steps: Array  # (batch,)
    leader: Array  # (batch,) the start that each merged with, or itself


class Stepper:
    """The EM map. Independent items have a closed form; the rest take one Newton step."""

    def __init__(self, mixture: Mixture, space: Space, dtype: Any) -> None:
        self.mixture, self.space, self.dtype = mixture, space, dtype
        structure = mixture.structure
        self.floor = min(_FLOOR, 1e-4 / mixture.patterns.total)
        closed = np.zeros((structure.n_classes, structure.width), bool)
        closed[:, : structure.k_membership] = len(mixture.patterns.membership) == 1
        for group in structure.groups:
            closed[:, group.columns] = group.is_plain
        self.iterated = []
        for bundle in space.bundles:
            needed = ~(closed.ravel()[bundle.rows].all(axis=1) & bundle.unrestricted)
            if needed.any():
                self.iterated.append(
                    (bundle.rows[needed], bundle.basis[needed], bundle.packed[needed])
                )
        self.exact = not self.iterated and not len(space.restrictions)

    def __call__(
        self, natural: Array, weights: Array | None, reach: Array
    ) -> tuple[Array, Array, Array]:
        """One step from `natural` (natural, batch), of at most `reach` (batch,) where iterated.

        Returns the new values, the objective at the old ones, and the diagonal of the
        complete-data information.
        """
        parts = list(chunks(natural.shape[1], self.mixture.footprint, 2**23))
        if len(parts) > 1:
            steps = [
                self(natural[:, p], None if weights is None else weights[p], reach[p])
                for p in parts
            ]
            new, objective, curvature = (
                np.concatenate(s, axis=-1) for s in zip(*steps, strict=True)
            )
            return new, objective, curvature
        structure = self.mixture.structure
        found = self.mixture.e_step(structure.shaped(natural), weights, self.dtype)
        new, curvature = self._closed_form(found)
        if self.iterated:
            score, packed = self.mixture.derivatives(found)
            curvature = packed[structure.packing.diagonal]
            ridge = self.floor * self.mixture.patterns.total
            for rows, basis, places in self.iterated:
                turned = basis.transpose(0, 2, 1)
                information = turned @ np.moveaxis(packed[places], -1, 0) @ basis
                information += ridge * np.eye(basis.shape[2])
                gradient = turned @ np.moveaxis(score[rows], -1, 0)[..., None]
                step = (basis @ np.linalg.solve(information, gradient))[..., 0]  # (batch, B, r)
                longest = np.abs(step).max(axis=2, keepdims=True)
                step *= reach[:, None, None] / np.maximum(longest, reach[:, None, None])
                new[rows] = natural[rows] + np.moveaxis(step, 0, -1)
        if len(self.space.restrictions):
            new = self.space.project(new)
        return new, found.loglike + found.penalty, curvature

    def _closed_form(self, found: Expectations) -> tuple[Array, Array]:
        mixture, structure = self.mixture, self.mixture.structure
        new, curvature = found.natural.copy(), np.zeros_like(found.natural)
        if len(mixture.patterns.membership) == 1:
            scale = mixture.patterns.membership[0, 0]
            sizes = np.maximum(
                found.class_totals[:, 0] / scale, self.floor * mixture.patterns.total
            )
            new[:, 0], curvature[:, 0] = np.log(sizes / sizes[0]) / scale, sizes
        for block, counts in zip(found.blocks, found.counts, strict=True):
            group = block.contexts.group
            if not group.is_plain:
                continue
            n_levels = group.graph.n_levels[0]
            counts = counts[:n_levels].reshape(n_levels, *block.axes)
            counts = counts.sum(axis=3) if structure.n_nodes > 1 else counts[:, :, :, 0]
            if mixture.prior:
                margins = mixture.margins[group.items[:, 0], :n_levels].T[:, :, None, None]
                counts = counts + mixture.prior / structure.n_classes * margins
            total = counts.sum(axis=0) + 1e-200
            counts = np.maximum(counts, self.floor * total)
            shape = (-1, structure.n_classes, new.shape[2])
            new[:, group.columns] = np.log(counts[1:] / counts[0]).reshape(shape).transpose(1, 0, 2)
            variance = counts[1:] * (1 + self.floor - counts[1:] / total)
            curvature[:, group.columns] = variance.reshape(shape).transpose(1, 0, 2)
        return new.reshape(structure.size, -1), curvature.reshape(structure.size, -1)


def accelerated_em(
    mixture: Mixture,
    space: Space,
    starts: Array,
    max_cycles: int,
    tolerance: float,
    *,
    weights: Array | None = None,
    dtype: Any = np.float64,
    racing: Array | None = None,
    lead: float = 10,
) -> Runs:
    """Run EM from each column of `starts`, three steps to a cycle.

    A start has converged when a step gains less than `tolerance`. The starts marked in `racing`
    (batch,) are stopped once they trail the leader by `lead` more than they can be expected to
    gain. `weights` (batch, n) gives each start its own counts.
    """
    step = Stepper(mixture, space, dtype)
    batch = starts.shape[1]
    natural, objective = starts.copy(), np.full(batch, -np.inf)
    status, steps = [Status.LIMIT] * batch, np.zeros(batch, int)
    longest, reach = np.full(batch, 2.0), np.full(batch, _LONGEST_STEP)
    noise = 8 * np.finfo(dtype).eps
    live = np.arange(batch)

    def retire(ended: Array, how: Status) -> None:
        for start in live[ended]:
            status[start] = how

    with np.errstate(all="ignore"):  # a start that overflows is dropped below
        for cycle in range(max_cycles):
            own = None if weights is None else weights[live]
            zero = natural[:, live]
            one, at_zero, curvature = step(zero, own, reach[live])
            two, at_one, _ = step(one, own, reach[live])
            slack = noise * np.abs(at_zero)
            change, bend = one - zero, two - 2 * one + zero
            # Lengths are weighted by information: a logit that drifts to a boundary counts little.
            gain = np.einsum("pb,pb,pb->b", curvature, change, change)
            length = np.sqrt(gain / (np.einsum("pb,pb,pb->b", curvature, bend, bend) + 1e-300))
            length = np.minimum(np.maximum(length, 1), longest[live])
            leap = zero + 2 * length * change + length**2 * bend - two
            leap = two + np.minimum(np.maximum(leap, -_LONGEST_LEAP), _LONGEST_LEAP)
            if not step.exact:
                leap = space.project(leap)
            three, at_leap, _ = step(np.nan_to_num(leap, copy=False), own, reach[live])
            accepted = at_leap >= at_one - slack
            reached = np.where(accepted, at_leap, at_one)
            ahead = np.where(accepted, three, two)
            if not step.exact:  # a Newton M step can overshoot
                overshot = (at_one < at_zero - slack) & (reached < at_zero)
                ahead, reached = (
                    np.where(overshot, zero, ahead),
                    np.where(overshot, at_zero, reached),
                )
                reach[live] = np.minimum(reach[live] * np.where(overshot, 0.25, 1.5), _LONGEST_STEP)
            grown = np.where(length == longest[live], 4 * length, longest[live])
            longest[live] = np.where(accepted, grown, np.maximum(length / 2, 1))
            progress = np.maximum(reached - objective[live], 3 * gain)
            natural[:, live], objective[live] = ahead, reached
            steps[live] += 3
            failed = ~np.isfinite(reached + ahead.sum(axis=0))
            objective[live[failed]] = -np.inf
            done = gain < tolerance
            behind = np.zeros(len(live), bool)
            if racing is not None and cycle >= 2:
                behind = racing[live] & (objective.max() - reached > lead + 100 * progress + slack)
            ended = failed | done | behind
            if ended.any():
                retire(behind, Status.BEHIND)
                retire(done, Status.CONVERGED)
                retire(failed, Status.FAILED)
                live = live[~ended]
                if not len(live):
                    break
    return Runs(natural, objective, status, steps, np.arange(batch))
