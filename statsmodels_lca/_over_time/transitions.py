"""The table of transitions, averaged over the sample or at given covariates."""

import numpy as np
import pandas as pd
from scipy import special

from .._base.argument_types import Table
from .._base.arrays import Array, dense
from .._base.notes import listing
from .._data.panel import time_columns
from .._estimation.tilted_logits import LogitProbabilities
from .._fit import intervals
from .._fit.bound_model import BoundModel
from .._fit.estimates import Estimates, snapped
from .._fit.fit import Fit
from .._fit.over_time import differs_by_step, origin_weights
from .._inference.covariance import Delta
from .._latent.chain import ChainModel
from .._likelihood.units import classes_of
from .._reporting.over_time import transition_index


def _averaged(fit: Fit) -> LogitProbabilities:
    """The entries of `OverTime.moves`, flattened, with the sample's weights held fixed."""
    classes, k = classes_of(fit.point), fit.bound.structure.n_classes
    assert isinstance(classes, ChainModel)
    by_step, design_rows = differs_by_step(fit.bound.spec), classes.latent.histories.design_rows
    of_cells = origin_weights(classes, by_step)[:, :, 0].swapaxes(0, 1)
    of_cells = of_cells.reshape(-1, *of_cells.shape[2:])  # (copies, histories, steps)
    step, copies = np.arange(of_cells.shape[2]) * by_step, np.arange(len(of_cells))
    weights = np.zeros((len(copies), step.max() + 1, len(classes.latent.logits[1].design)))
    np.add.at(weights, (copies[:, None, None], step, design_rows[:, 1:]), of_cells)
    copy, destination, place = np.indices((len(copies), k, weights.shape[1])).reshape(3, -1)
    return LogitProbabilities(1, copy, np.eye(k, dtype=bool)[destination], weights[copy, place])


def _design_at(bound: BoundModel, at: Table) -> Array:
    """The design (steps or 1, columns) of a group that has the covariates `at` throughout."""
    spec, reader, grouping = bound.spec, bound.reader, bound.spec.grouping
    assert grouping is not None
    given = reader.rows_of(at, spec.items).frame
    if len(given) != 1:
        raise ValueError(f"at must give one value of each covariate, and has {len(given)} rows.")
    times = pd.Index(list(grouping.waves[1:] if differs_by_step(spec) else grouping.waves[1:2]))
    frame = given.iloc[[0] * len(times)].reset_index(drop=True)
    frame[grouping.time] = times
    design, of_time = np.tile(spec.covariates.mean, (len(times), 1)), time_columns(grouping, times)
    design[:, grouping.n_read : grouping.n_read + of_time.shape[1]] = of_time
    used = {c for term in spec.terms if not term.items for c in spec.step_columns(term)}
    places = reader.design.info.term_slices.values() if reader.design else ()
    for place in (each for each in places if used.intersection(range(each.start, each.stop))):
        part = reader.part(place)
        assert part.design is not None
        if absent := [label for label in part.design.labels if label not in frame.columns]:
            raise ValueError(f"at lacks {listing(map(repr, absent))}, which the transitions need.")
        design[:, place] = part.matrix(frame, spec.covariates)
    if np.isnan(design).any():
        raise ValueError("at has a missing value. Give each covariate of the transitions a value.")
    return design


def _at(bound: BoundModel, estimates: Estimates, at: Table) -> tuple[Array, Array]:
    """The chains' probabilities (copies, to, steps or 1) at the covariates `at`; their errors."""
    structure, layout = bound.structure, bound.structure.layout
    x = bound.spec.covariates.transform(_design_at(bound, at))[1][:, layout.step_regressors]
    places = structure.latent_places.ravel()[layout.steps]  # (to, regressors, copies)
    of_params = dense(bound.space.from_params[places.ravel()]).reshape(*places.shape, -1)
    of_logits = np.einsum("wj,tjsp->stwp", x, of_params)
    moves = special.softmax(of_logits @ estimates.params, axis=1)[..., None]
    jacobian = moves * (of_logits - (moves * of_logits).sum(axis=1, keepdims=True))
    variances = Delta(*estimates.covariance).variances(jacobian.reshape(moves.size, -1))
    return moves[..., 0], np.sqrt(variances).reshape(moves.shape[:3])


def _is_fixed(bound: BoundModel, shape: tuple[int, ...]) -> Array:
    """Whether each move is forbidden, or the only one that is not. `shape` is that of all moves."""
    is_forbidden = np.zeros(shape, bool)
    for origin, destination in bound.constraints.forbidden_moves:
        is_forbidden[:, origin, destination] = True
    is_forbidden[bound.spec.n_chains :] = True  # the stayers
    return is_forbidden | ((~is_forbidden).sum(axis=2, keepdims=True) == 1)


def transition_table(
    bound: BoundModel, estimates: Estimates, fit: Fit | None, at: Table | None, alpha: float
) -> pd.DataFrame:
    """With the `fit`, an average near 0 or 1 gets its interval from the profile likelihood."""
    assert estimates.over_time is not None
    moves, errors = estimates.over_time["moves"], estimates.over_time["move_errors"]
    if at is not None and bound.structure.layout.is_chain:
        moves, errors, chains = moves.copy(), errors.copy(), slice(bound.spec.n_chains)
        found = (each.reshape(moves[chains].shape) for each in _at(bound, estimates, at))
        moves[chains], errors[chains] = found
    estimate, errors = snapped(moves.ravel()), errors.ravel()

    def limits(rows: Array) -> Array:
        if fit is None or at is not None:
            return np.full((2, len(rows)), np.nan)
        return intervals.limits_of(fit, _averaged(fit), estimate, errors, alpha)(rows)

    is_fixed = _is_fixed(bound, moves.shape).ravel()
    columns = intervals.probability_intervals(
        estimate, errors, alpha, "auto", limits, is_fixed, estimates.starts
    )
    return pd.DataFrame(columns, transition_index(bound.spec, moves.shape[3]))
