"""The EPC on the scale of probabilities.

EPC_L is one step of Fisher scoring in the logits, in which the likelihood is far from quadratic. It
is much nearer quadratic in the probabilities. So the same step is applied linearly to the class
sizes and to each class's table of the term's items, and the complete-data equations of those tables
are solved for the term. For a pair that is the common odds ratio of one two-way table per class.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, distinct_values
from .term_tables import TermTables

_LEAST_SHARE = 0.05  # of its fitted size, that the step leaves of a class, a margin or a cell
_OVERSHOOT_SHARE = 1e-3  # of the respondents: a margin further below zero makes the EPC rough
_SHORTENINGS = (1.0, 0.8, 0.5, 0.25)  # of a step whose tables no model has
_NEWTON_STEPS = 40
_LONGEST = 2.0  # logits, of one Newton step in any cell
_CONVERGED = 5e-3  # logits; what is left after so short a step is its square
_INFINITE = 30.0  # logits
_RIDGE = 1e-9  # every item's levels sum to one, which makes their products singular
_BOUNDARY = 1e-7  # a cell or margin with a smaller probability is at zero, whatever its logit does


class FirstOrderChange(NamedTuple):
    """What freeing each of m candidates changes, to first order."""

    params: Array  # (m, p) of the tables
    class_sizes: Array  # (m, classes)
    # (m, levels of the items, classes), through the model's own parameters. It is None where the
    # tables' parameters are all that move these items.
    item_probs: Array | None
    is_whole: bool = False  # whether `item_probs` has the new parameters' own effect too

    def part(self, candidates: Array, length: float) -> "FirstOrderChange":
        """The step of some `candidates`, at a share of its `length`."""
        item_probs = None if self.item_probs is None else length * self.item_probs[candidates]
        params, sizes = length * self.params[candidates], length * self.class_sizes[candidates]
        return FirstOrderChange(params, sizes, item_probs, self.is_whole)


def curvature_correction(tables: TermTables, step: FirstOrderChange) -> tuple[Array, Array]:
    """EPC_P less EPC_L (m, tested), and whether each step (m,) had to be held inside the simplex.

    The first is NaN where there is no step or no solution.
    """
    correction = np.full((len(step.params), len(tables.tested)), np.nan)
    held_back = np.zeros(len(step.params), bool)
    if tables.is_too_large:
        return correction, held_back
    for candidates in tables.in_chunks(np.flatnonzero(~np.isnan(step.params).any(axis=1))):
        probabilities = tables.probabilities(candidates)
        for length in _SHORTENINGS:
            shortened = step.part(candidates, length)
            target, leaves_simplex = stepped_tables(tables, probabilities, shortened)
            params, solved = solve_tables(tables, probabilities, target, shortened.params)
            done = candidates[solved]
            correction[done] = (params[solved] - step.params[done]) @ tables.contrasts.T
            held_back[done] = leaves_simplex[solved] | (length < 1)
            candidates, probabilities = candidates[~solved], probabilities[~solved]
            if not len(candidates):
                break
    return correction, held_back


def _linear_change(tables: TermTables, probabilities: Array, params: Array) -> Array:
    """The first-order change in `probabilities`, shape (n, classes, settings, cells)."""
    logits = (params @ tables.flat_design.T).reshape(len(params), *tables.design.shape[:3])
    change = probabilities * logits
    return change - probabilities * (change @ np.ones(change.shape[3]))[..., None]


def _shift_of_margins(probabilities: Array, levels: Array, gap: Array) -> Array:
    """The change in `probabilities` (n, classes, cells) that moves their margins by `gap`.

    It is that of the items' own logits, to first order, and so leaves their odds ratios alone.
    `levels` (cells, levels of the items) says which levels each cell has.
    """
    together = (levels.T * probabilities[:, :, None]) @ levels
    roots = np.sqrt(np.maximum(probabilities @ levels, _BOUNDARY))
    scaled = together / roots[..., None] / roots[:, :, None] + _RIDGE * np.eye(levels.shape[1])
    logits = np.linalg.solve(scaled, (gap / roots)[..., None])[..., 0] / roots
    return probabilities * (logits @ levels.T)


def stepped_tables(
    tables: TermTables, probabilities: Array, step: FirstOrderChange
) -> tuple[Array, Array]:
    """The counts (n, classes, settings, cells) after a linear step, kept inside the simplex.

    Also whether each step (n,) would have left it by much.
    """
    class_sizes = tables.mass.sum(axis=1) + 1e-290
    settings = tables.mass / class_sizes[:, None]
    target = probabilities + _linear_change(tables, probabilities, step.params)
    # Which level of which item each cell has, (cells, levels of the items).
    levels = np.hstack(
        [np.eye(n)[cells] for n, cells in zip(tables.n_levels, tables.cells, strict=True)]
    )

    def margins(by_setting: Array) -> Array:
        pooled = (
            by_setting[:, :, 0]
            if settings.shape[1] == 1
            else np.einsum("ntsc,ts->ntc", by_setting, settings)
        )
        return (pooled.reshape(-1, len(levels)) @ levels).reshape(*pooled.shape[:2], -1)

    before = (probabilities.reshape(-1, len(levels)) @ levels).reshape(*probabilities.shape[:2], -1)
    after = margins(target)
    if step.item_probs is not None:
        is_covered = step.is_whole | (np.arange(len(tables.effects)) < len(tables.submodel.effects))
        locally = margins(_linear_change(tables, probabilities, step.params * is_covered))
        gap = step.item_probs.transpose(0, 2, 1) - locally
        target += _shift_of_margins(probabilities[:, :, 0], levels, gap)[:, :, None]
        after = after + gap
    # Single cells may turn negative: only their sums enter the equations.
    shortfall = np.maximum(_LEAST_SHARE * before - after, 0)
    if shortfall.any():
        target += probabilities * ((shortfall / np.maximum(before, 1e-290)) @ levels.T)[:, :, None]
    growth = np.maximum(1 + step.class_sizes * class_sizes.sum() / class_sizes, _LEAST_SHARE)
    mass = growth[:, :, None, None] * tables.mass[:, :, None]
    counts = _with_filled_cells(tables, target * mass, probabilities * mass)
    overshot = after * class_sizes[:, None] < -_OVERSHOOT_SHARE * class_sizes.sum()
    return counts, overshot.any(axis=(1, 2)) | (growth == _LEAST_SHARE).any(axis=1)


def _with_filled_cells(tables: TermTables, target: Array, fitted: Array) -> Array:
    """`target`, raised where a cell that the term fits, pooled over classes, would be empty."""
    joining = [e for e in tables.effects if any(len(p.event) > 1 for p in e.parts)]
    cells = {part.event for effect in joining for part in effect.parts if len(part.event) > 1}
    # A product of scores fits a sum over the cells, and none of them singly.
    if not joining or len({effect.parts for effect in joining}) < len(cells):
        return target
    first, alike = distinct_values(np.array([effect.classes for effect in joining]))
    for group in range(len(first)):
        member = np.repeat(alike == group, target.shape[2]).astype(float)
        reached, expected = (
            member @ each.reshape(len(each), len(member), -1) for each in (target, fitted)
        )
        shortfall = np.maximum(_LEAST_SHARE - reached / np.maximum(expected, 1e-290), 0)
        if shortfall.any():
            target[:, alike == group] += fitted[:, alike == group] * shortfall[:, None, None]
    return target


def solve_tables(
    tables: TermTables, probabilities: Array, target: Array, start: Array
) -> tuple[Array, Array]:
    """The changes (n, p) that give the tables the statistics of `target`, and which were found."""
    design, n = tables.flat_design, len(target)
    statistics = target.reshape(n, -1) @ design
    ones = np.ones(target.shape[3])
    sizes = (target @ ones)[..., None]

    occupied = (probabilities > _BOUNDARY) & (
        sizes > _BOUNDARY * sizes.sum(axis=(1, 2), keepdims=True)
    )

    def longest(params: Array, rows: Array | slice) -> Array:
        """The largest change in the log of an occupied cell, to first order."""
        logits = (params @ design.T).reshape(len(params), *target.shape[1:])
        logits -= ((logits * probabilities[rows]) @ ones)[..., None]
        return (np.abs(logits) * occupied[rows]).reshape(len(params), -1).max(axis=1, keepdims=True)

    params = start / np.maximum(longest(start, slice(None)) / _LONGEST, 1)
    solved, active = np.zeros(n, bool), np.arange(n)
    for _ in range(_NEWTON_STEPS):
        logits = (params[active] @ design.T).reshape(len(active), *target.shape[1:])
        fitted = probabilities[active] * np.exp(np.clip(logits, -300, 300))
        fitted *= sizes[active] / (fitted @ ones)[..., None]
        gradient = statistics[active] - fitted.reshape(len(active), -1) @ design
        step = np.linalg.solve(tables.information(fitted), gradient[:, :, None])[:, :, 0]
        length = longest(step, active)
        params[active] += step / np.maximum(length / _LONGEST, 1)
        solved[active] = length[:, 0] < _CONVERGED
        is_finite = longest(params[active], active)[:, 0] < _INFINITE
        active = active[~solved[active] & is_finite]
        if not len(active):
            break
    return params, solved
