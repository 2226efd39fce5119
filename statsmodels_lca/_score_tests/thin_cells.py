"""P-values where a term's table has cells too thin for the chi-square distribution.

Each respondent adds to the score the efficient statistic of their class and cell. What is lost by
not knowing the class, or to missing answers, is taken as so many fewer respondents. That
tells what is thin. With few items much is lost, and the patterns' own scores give the p-value.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from .._base.arrays import Array
from .candidates import Batch
from .rank import symmetric_power
from .saddlepoint import Jumps, tail_probability
from .support import Support
from .term_tables import TermTables

THIN = 25  # a test that rests on fewer respondents than this, for each parameter
_MODEST = 0.3  # above this p-value the chi-square stands: nothing is decided there
_NO_VARIANCE = 1e-8  # a direction with less of the score's has no jumps


def chi2_pvalues(statistic: Array, df: Array) -> Array:
    """Upper tail probabilities (m,), NaN where there is no statistic."""
    statistic = np.maximum(statistic, 0)
    # With one df the tail is an error function, which is a hundred times quicker.
    if (df == 1).all():
        return special.erfc(np.sqrt(statistic / 2))
    return special.chdtrc(df, statistic)


def may_be_thin(tables: Sequence[TermTables], inverse: Array, design_effect: Array) -> Array:
    """Which candidates (m,) could be thin, given the `inverse` (m, k, k) of their variance."""
    largest = np.zeros(inverse.shape[1])  # of a statistic, which bounds a jump
    for table in tables:
        largest[table.tested] = table.largest_jumps
    leverage = np.diagonal(inverse, axis1=1, axis2=2) @ largest**2
    return 2 * leverage * design_effect > 1 / THIN


def score_distribution(tables: Sequence[TermTables], candidates: Array, root: Array) -> Jumps:
    """The jumps of the score times `root` (n, k, k), the inverse root of its variance."""
    rates, jumps = [], []
    for table in tables:
        counts = table.probabilities(candidates) * table.mass[:, :, None]
        rates.append(counts.reshape(len(candidates), -1))
        jumps.append(table.efficient_statistics(counts) @ root[:, table.tested])
    return standardized_jumps(np.hstack(rates), np.hstack(jumps))


def exact_distribution(support: Support, batch: Batch, candidates: Array, root: Array) -> Jumps:
    """As `score_distribution`, from the efficient score of every possible pattern."""
    scores = support.efficient_scores(Batch(batch.space, batch.candidates.take(candidates)))
    return standardized_jumps(
        np.tile(support.point.patterns.weights, (len(scores), 1)), scores @ root
    )


def standardized_jumps(rate: Array, jump: Array) -> Jumps:
    """`rate` (n, cells) and `jump` (n, cells, k), brought to the identity for their variance."""
    # The complete-data variance is larger than the identity, by what is lost.
    complete = (jump.transpose(0, 2, 1) * rate[:, None]) @ jump
    shrink, kept = symmetric_power(complete, -0.5, _NO_VARIANCE)
    n_directions = np.trace(kept, axis1=1, axis2=2)
    observed = np.square(shrink).sum(axis=(1, 2)) / np.maximum(n_directions, 1)
    observed = np.clip(observed, _NO_VARIANCE, 1)[:, None]
    normal = np.eye(jump.shape[2]) - kept
    return Jumps(rate * observed, jump @ shrink / np.sqrt(observed)[:, :, None], normal)


def thin_cell_pvalues(
    tables: Sequence[TermTables],
    support: Support,
    score: Array,
    inverse: Array,
    df: Array,
    design_effects: Mapping[str, Array],
) -> dict[str, tuple[Array, Array]]:
    """For each kind, which candidates (m,) are thin, and their p-values (m,).

    `inverse` (m, k, k) is that of the model's variance of `score` (m, k), or zero for a candidate
    that has none. `design_effects` (m,) multiply that variance.
    """
    m = len(score)
    found = {kind: (np.zeros(m, bool), np.full(m, np.nan)) for kind in design_effects}
    if any(table.is_too_large for table in tables):
        return {kind: (np.ones(m, bool), pvalues) for kind, (_, pvalues) in found.items()}
    if not tables:
        return found
    largest_effect = np.max(list(design_effects.values()), axis=0)
    suspects = np.flatnonzero(may_be_thin(tables, inverse, largest_effect))
    for candidates in max(tables, key=lambda table: table.n_rows).in_chunks(suspects):
        root = symmetric_power(inverse[candidates], 0.5, 0)[0]
        model = score_distribution(tables, candidates, root)
        kurtosis = model.kurtosis
        if support.gives_jumps:
            model = exact_distribution(support, tables[0].batch, candidates, root)
        standardized = (root @ score[candidates, :, None])[:, :, 0]
        effects = {kind: each[candidates] for kind, each in design_effects.items()}
        for kind, judged in corrected(
            model, kurtosis, standardized, df[candidates], effects
        ).items():
            found[kind][0][candidates], found[kind][1][candidates] = judged
    return found


def corrected(
    model: Jumps, kurtosis: Array, score: Array, df: Array, design_effects: Mapping[str, Array]
) -> dict[str, tuple[Array, Array]]:
    """As `thin_cell_pvalues`, for a standardized `score` (n, k) whose distribution is `model`."""
    computed: dict[bytes, tuple[Array, Array]] = {}
    for effect in design_effects.values():
        if effect.tobytes() not in computed:
            is_thin, scaled = kurtosis * effect / df > 1 / THIN, score / np.sqrt(effect)[:, None]
            pvalues = _pvalues(model.coarser(effect), scaled, df, is_thin)
            computed[effect.tobytes()] = is_thin, pvalues
    return {kind: computed[effect.tobytes()] for kind, effect in design_effects.items()}


def _pvalues(model: Jumps, score: Array, df: Array, is_thin: Array) -> Array:
    pvalues = chi2_pvalues(np.square(score).sum(axis=1), df)
    rows = np.flatnonzero(is_thin & (pvalues < _MODEST))
    if len(rows):
        pvalues[rows] = tail_probability(model.take(rows), score[rows], df[rows])
    return pvalues
