"""How far misfit elsewhere in the model bends the likelihood along a candidate's step.

Along L's step d the data's curvature is d'H d, and the model expects T. Part of the difference is
the candidate's own doing, and the scale of probabilities takes care of that. With g the
complete-data score along d and S = E[g | y], that part is -N E[S Var(g | y)]. The rest comes from
other dependencies that the model lacks, and the step is shortened or lengthened by it.
"""

from dataclasses import replace

import numpy as np

from .._base.arrays import CACHE_SIZE, Array, chunks
from .._base.patterns import MISSING
from .._inference.information import TableSample
from .._items.events import Given
from .._likelihood.point import Point
from .candidates import Batch
from .plain import Efficient
from .steps import natural_changes

_MOST_BENDING = 2.0  # past this factor a second derivative says little about the whole step
_TYPICAL_BENDING = 0.05  # a factor that is known less well than this is drawn towards one


def _scores_along(batch: Batch, point: Point, rows: Array, change: Array, natural: Array) -> Array:
    """g in the complete patterns `rows`, for the step (`change`, `natural`): (components, m, n)."""
    structure, patterns = batch.structure, point.patterns.take(rows)
    by_class = natural.reshape(batch.m, structure.n_classes, -1).transpose(1, 0, 2)
    scores = (by_class[:, None] @ point.complete_scores(rows)).reshape(-1, batch.m, len(rows))
    centre = point.centre(rows).reshape(-1, len(rows))
    scores -= by_class[:, :, : structure.k_membership].swapaxes(0, 1).reshape(batch.m, -1) @ centre
    if not batch.d:
        return scores
    blank = replace(patterns, codes=np.full_like(patterns.codes, MISSING))
    given = Given(
        batch.events, point.batch, blank if structure.has_direct_effects else patterns.blank(False)
    )
    means = given.probability(batch.atom_events()).reshape(len(scores), batch.m, batch.d, -1)
    holds = batch.observed_atoms(patterns).reshape(batch.m, batch.d, len(rows))
    weights, in_class = change[:, : len(batch.mix)] @ batch.mix, batch.factors(patterns)[:, :, 0]
    if batch.is_common:
        scores += np.einsum("md,mdn->mn", weights, holds)
    else:
        scores += np.einsum("md,cd,mdn->cmn", weights, in_class, holds)
    scores -= np.einsum("md,cd,cmdn->cmn", weights, in_class, means)
    return scores


def own_bending(
    batch: Batch, sample: TableSample, change: Array, natural: Array
) -> tuple[Array, Array]:
    """-E[S Var(g | y)] / E[S^2] over the `sample`, and its standard error: both (m,)."""
    point, weights = sample.point, sample.point.patterns.weights
    third, second, error = np.zeros((3, batch.m))
    cost = batch.m * point.structure.n_components * (batch.d if batch.by_covariates else 1)
    for part in chunks(len(weights), cost, max(CACHE_SIZE, 64 * cost)):
        rows = np.arange(len(weights))[part]
        scores = _scores_along(batch, point, rows, change, natural)
        mean = np.einsum("cmn,cn->mn", scores, point.posterior[:, rows])
        squared = np.square(mean)
        variance = np.einsum("cmn,cmn,cn->mn", scores, scores, point.posterior[:, rows]) - squared
        # A row whose class is known has S = g, and no variance left.
        terms = sample.unknown_share * mean * variance
        squared += (1 - sample.unknown_share) * variance
        third += terms @ weights[rows]
        second += squared @ weights[rows]
        error += np.square(terms) @ (sample.unsure[rows] * weights[rows] ** 2)
    second = np.maximum(second, 1e-300)
    return -third / second, np.sqrt(error) / second


def bending(
    batch: Batch,
    point: Point,
    sample: TableSample,
    change: Array,
    expected: Efficient,
    observed: Efficient,
) -> Array:
    """The factor (m,) by which other misfit multiplies the curvature along `change` (m, k)."""
    # A direct effect's own part also moves the classes at each covariate.
    if batch.regressor.any() or not batch.is_observed:
        return np.ones(batch.m)
    change = np.nan_to_num(change)
    natural = natural_changes(batch, expected, change)
    detour = natural - natural_changes(batch, observed, change)
    in_data = observed.along(change)
    in_data += ((detour @ point.information) * detour).sum(axis=1)
    in_model = np.einsum("mi,mij,mj->m", change, expected.variance, change)
    ratio = np.divide(in_data, in_model, out=np.ones(batch.m), where=in_model > 0)
    by_the_term, error = own_bending(batch, sample, change, natural)
    trust = 1 / (1 + np.square(np.minimum(error / _TYPICAL_BENDING, 1e6)))
    return np.clip(ratio - by_the_term, 1 / _MOST_BENDING, _MOST_BENDING) ** trust
