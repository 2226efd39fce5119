"""Data from the model: random draws, and the whole table where it is small."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array, all_cells, distinct, members
from .._base.lags import lag_values, with_lags
from .._base.patterns import MISSING, Patterns
from .._items.blocks import Components
from .._items.structure import Structure
from .._latent.choice import latent_structure
from .._latent.interface import drawn_from
from .mixture import Mixture
from .point import Point

_MOST_LOG_CELLS = 42  # about 10^18: past every limit, and far from overflow


def draw_answers(
    structure: Structure, batch: Array, rows: Patterns, component: Array, rng: np.random.Generator
) -> Patterns:
    """New answers for `rows`, each in its `component` (n,). They keep their gaps."""
    values = np.zeros(rows.codes.shape) if structure.has_numeric else None
    drawn = replace(rows, codes=np.empty(rows.codes.shape, np.int8), values=values)
    for stack in structure.stacks:
        stack.draw(rows, Components(batch, structure.nodes, component), drawn, rng)
    if not rows.complete:
        drawn.codes[rows.codes == MISSING] = MISSING
        if values is not None:
            values[rows.codes == MISSING] = 0
    return drawn


def _draw_in_turn(
    structure: Structure, batch: Array, rows: Patterns, component: Array, rng: np.random.Generator
) -> Patterns:
    """`draw_answers`, wave by wave, where an answer depends on the one before it."""
    groups, values = rows.groups, np.zeros(rows.codes.shape) if structure.has_numeric else None
    assert groups is not None
    drawn = replace(rows, codes=np.array(rows.codes), values=values)
    for now in filter(len, members(groups.position, groups.position.max() + 1)):
        earlier, own = drawn.take(now - 1), rows.covariate_pattern[now]
        regressors = rows.regressors[own]
        for lag in groups.lags:
            regressors[:, lag.regressors] = lag_values(lag, earlier) * groups.follows[now, None]
        wave = replace(
            rows.take(now),
            covariate_pattern=np.arange(len(now)),
            membership=rows.membership[own],
            regressors=regressors,
        )
        wave = draw_answers(structure, batch, wave, component[now], rng)
        drawn.codes[:, now] = wave.codes
        if values is not None:
            values[:, now] = wave.values
    return drawn


def draw(
    structure: Structure,
    natural: Array,
    rows: Patterns,
    rng: np.random.Generator,
    balanced: bool = False,
) -> tuple[Patterns, Array]:
    """New answers for `rows`, which keep their covariates, weights and gaps; and their classes.

    A row whose class was known has its new class known. `ClassModel.draw` explains `balanced`.
    """
    batch = structure.shaped(natural)
    latent = latent_structure(rows, structure.layout, structure.node_weights)
    component = latent.at(batch[:, : structure.k_membership]).draw(rng, balanced)
    return draw_given(structure, batch, rows, component, rng)


def draw_given(
    structure: Structure, batch: Array, rows: Patterns, component: Array, rng: np.random.Generator
) -> tuple[Patterns, Array]:
    """`draw`, for rows that are each in a `component` (n,)."""
    if Mixture(structure, rows).has_lag_effects:
        drawn = _draw_in_turn(structure, batch, rows, component, rng)
    else:
        drawn = draw_answers(structure, batch, rows, component, rng)
    drawn = with_lags(drawn)[0]
    classes = component // structure.n_nodes
    known = (
        None
        if rows.known is None
        else np.where(rows.known < 0, rows.known, classes.astype(np.int8))
    )
    return replace(drawn, known=known), classes


def draw_missing(
    structure: Structure, natural: Array, rows: Patterns, rng: np.random.Generator
) -> Patterns:
    """`rows` with each missing answer drawn from its distribution given the row's other answers."""
    point = Point(Mixture(structure, rows), natural)
    return complete_answers(structure, point.batch, rows, drawn_from(point.posterior, rng), rng)


def complete_answers(
    structure: Structure, batch: Array, rows: Patterns, component: Array, rng: np.random.Generator
) -> Patterns:
    """`draw_missing`, for rows that are each in a `component` (n,)."""
    values = None if rows.values is None else rows.values.copy()
    completed = replace(rows, codes=rows.codes.copy(), values=values)
    for stack in structure.stacks:
        stack.draw_missing(rows, Components(batch, structure.nodes, component), completed, rng)
    return completed


def _gaps(rows: Patterns) -> Patterns:
    """Subtables that answer just what `rows` do not."""
    codes = np.where(rows.codes == MISSING, 0, MISSING).astype(np.int8)
    return replace(rows, codes=codes, known=None, values=None)


def all_completions(structure: Structure, natural: Array, rows: Patterns) -> Patterns:
    """Every way to fill in the gaps of `rows`, weighted by its probability given their answers."""
    fillings, source = all_answers(_gaps(rows), structure.n_codes)
    completed = replace(rows.take(source), codes=np.maximum(rows.codes[:, source], fillings))
    log_joint, log_given = (
        Point(Mixture(structure, each), natural).row_loglike for each in (completed, rows)
    )
    weights = completed.weights * np.exp(log_joint - log_given[source])
    return replace(completed, weights=weights).compress()[0]


def count_completions(rows: Patterns, n_levels: Array) -> float:
    """The number of rows that `all_completions` would make; capped at about 10^18."""
    return table_size(_gaps(rows), n_levels)


def table_size(subtables: Patterns, n_levels: Array) -> float:
    """The number of patterns that are possible in `subtables`, in all; capped at about 10^18."""
    log_cells = np.einsum("j,jn->n", np.log(n_levels), subtables.table_codes != MISSING)
    return float(np.round(np.exp(np.minimum(log_cells, _MOST_LOG_CELLS))).sum())


def all_answers(subtables: Patterns, n_levels: Array) -> tuple[Array, Array]:
    """Every set of answers (items, n) to the items that each subtable has; and each's subtable."""
    first, mask = distinct(subtables.table_codes)
    codes, row_subtables = [], []
    for row, alike in zip(first, members(mask, len(first)), strict=True):
        answered = subtables.table_codes[:, row] != MISSING
        cells = all_cells(n_levels[answered])
        table = np.full((len(answered), cells.shape[1]), MISSING, np.int8)
        table[answered] = cells
        codes.append(np.tile(table, len(alike)))
        row_subtables.append(np.repeat(alike, cells.shape[1]))
    return np.hstack(codes), np.concatenate(row_subtables)


def whole_table(
    structure: Structure, natural: Array, subtables: Patterns
) -> tuple[Patterns, Array]:
    """Every possible pattern in `subtables`, with its expected count; and each's subtable."""
    codes, subtable = all_answers(subtables, structure.table_levels(subtables))
    rows = subtables.take(subtable).with_table_codes(codes)
    probability = np.exp(Point(Mixture(structure, rows), natural).row_loglike)
    return replace(rows, weights=rows.weights * probability), subtable
