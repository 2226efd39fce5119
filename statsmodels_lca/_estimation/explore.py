"""EM on one batch of starts, as cheaply as is safe.

On large data the starts first run on a sample of the patterns. If that shows a clear solution,
starts that met there go on to the full data as one. If not, the sample is discarded. Where items
have no closed form, as ordinal ones, a rough run on all the data serves the same end.

The sample makes a fit to 50,000 rows three times as fast, and the rough run one to ten rating
scales nearly twice.
"""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._likelihood.margins import profiles
from .._likelihood.mixture import Mixture
from .em import LEAD, STEPS_PER_CYCLE, Runs, Status, accelerated_em
from .em_map import Stepper
from .labels import aligned_to_known
from .space import Space

# The cost of an E step above which EM uses float32. Ten classes of large data then fit 1.5 times
# as fast.
SINGLE_PRECISION = 100_000
_COSTLY = 1_000_000  # and above which starts that have roughly met go on as one
_FEWEST_STARTS = 3  # fewer do not repay a run on a sample

# EM only has to rank the starts, since Newton steps finish them. It stops at these gains.
_SINGLE_TOLERANCE = 2e-8  # for each observation
_DOUBLE_TOLERANCE = 1e-9  # for each observation
_LOOSEST_SINGLE, _LOOSEST_DOUBLE = 5e-5, 1e-5  # in all
_EXACT_CYCLES = 300  # where the M step has a closed form, and so cycles are cheap
_GROUP_CYCLES = 50  # the same with classes of groups, where a spare one leaves EM crawling
_ITERATED_CYCLES = 25  # elsewhere

_PILOT_ROWS = 600  # for each class
_PILOT_LEAST_CLASSES = 4  # a model with fewer gets a sample as large as for this many
_PILOT_SAVING = 4  # the data must be this many times the sample for it to save time
_PILOT_CYCLES = 20  # a solution that is clear shows within this many
_PILOT_LEAD = 50  # wider than on the full data, where the starts may rank otherwise
_PILOT_GROUPS = 200  # with fewer, a sample says too little of what their rows share
_PILOT_CLASS = 100  # rows that the smallest class must have for the sample to be trusted

# Two starts have met if they differ by less than EM leaves unfinished.
_MET = (0.1, 1e-3)  # in the objective, and in any probability
_ROUGH_TOLERANCE, _ROUGHLY_MET = 1.0, (5.0, 0.04)
# A solution is clear if it draws this share of the starts, and too many to be a coincidence.
_QUORUM_SHARE = 0.25
_QUORUM = 3


def _run(
    mixture: Mixture, space: Space, starts: Array, racing: Array, cycles: int, lead: float = LEAD
) -> Runs:
    """`accelerated_em`, in the precision that suits the size of the problem."""
    total = mixture.patterns.total
    single = mixture.cost > SINGLE_PRECISION
    if single:
        tolerance = min(_SINGLE_TOLERANCE * total, _LOOSEST_SINGLE)
    else:
        tolerance = min(_DOUBLE_TOLERANCE * total, _LOOSEST_DOUBLE)
    dtype = np.float32 if single else np.float64
    return accelerated_em(
        mixture, space, starts, cycles, tolerance, dtype=dtype, racing=racing, lead=lead
    )


def _signatures(sizes: Array, probabilities: Array) -> Array:
    """The starts' `profiles`, sorted so that class labels do not matter: (values, batch)."""
    return np.vstack([np.sort(sizes, axis=0), *np.sort(probabilities, axis=1)])


def _merge(runs: Runs, signatures: Array, within: tuple[float, float]) -> Runs:
    """`runs`, with each converged start merged into the best that it has met, up to the labels."""
    status, leader = list(runs.status), runs.leader.copy()
    unmerged: list[int] = []
    for start in np.argsort(-runs.objective, kind="stable"):
        if status[start] != Status.CONVERGED:
            continue
        for other in unmerged:
            distance = np.abs(signatures[:, start] - signatures[:, other]).max()
            if runs.objective[other] - runs.objective[start] < within[0] and distance < within[1]:
                status[start], leader[start] = Status.MERGED, other
                break
        else:
            unmerged.append(start)
    return replace(runs, status=status, leader=leader)


def _is_conclusive(leader: Array, best: int, class_rows: Array) -> bool:
    """Whether enough starts met at `best`, and each of its `class_rows` (classes,) is enough."""
    quorum = max(_QUORUM, int(_QUORUM_SHARE * len(leader)))
    too_small = class_rows.min() < _PILOT_CLASS
    return (leader == best).sum() >= quorum and not too_small


def _pilot(mixture: Mixture, space: Space, starts: Array, cycles: int) -> Runs | None:
    """The starts' runs on a sample, with those that met marked; None if it is not conclusive."""
    structure, batch = mixture.structure, starts.shape[1]
    n_rows = _PILOT_ROWS * max(structure.n_classes, _PILOT_LEAST_CLASSES)
    large_data = len(mixture.patterns) >= _PILOT_SAVING * n_rows
    if not large_data or batch < _FEWEST_STARTS or cycles < _PILOT_CYCLES:
        return None
    sample = Mixture(structure, mixture.patterns.thinned(n_rows), mixture.prior)
    has_shared = structure.n_nodes > 1 or structure.layout.n_group_classes > 1
    if has_shared and len(sample.patterns.unit_weights) < _PILOT_GROUPS:
        return None
    runs = _run(sample, space, starts, np.ones(batch, bool), _PILOT_CYCLES, _PILOT_LEAD)
    sizes, probabilities = profiles(sample, structure.shaped(np.nan_to_num(runs.natural)))
    runs = _merge(runs, _signatures(sizes, probabilities), _MET)
    best = int(np.argsort(-runs.objective, kind="stable")[0])
    return runs if _is_conclusive(runs.leader, best, sizes[:, best] * n_rows) else None


def _rough_run(mixture: Mixture, space: Space, starts: Array, cycles: int) -> Runs | None:
    """The starts' runs to a loose tolerance, and marked as met if most are at the best."""
    structure, batch = mixture.structure, starts.shape[1]
    if not space.ties_levels or mixture.cost <= _COSTLY or batch < _QUORUM:
        return None
    tolerance, racing = _ROUGH_TOLERANCE * mixture.patterns.scale, np.ones(batch, bool)
    runs = accelerated_em(
        mixture, space, starts, cycles, tolerance, dtype=np.float32, racing=racing
    )
    signatures = _signatures(*profiles(mixture, structure.shaped(np.nan_to_num(runs.natural))))
    merged = _merge(runs, signatures, _ROUGHLY_MET)
    return merged if 2 * (merged.leader == runs.objective.argmax()).sum() > batch else runs


def explore(mixture: Mixture, space: Space, starts: Array, racing: Array, maxiter: int) -> Runs:
    """Run `starts` (natural, batch); those marked in `racing` may be stopped early or merged."""
    runs = _explore(mixture, space, starts, racing, maxiter)
    if mixture.patterns.known is None or not maxiter:
        return runs
    ends = np.where(np.isfinite(runs.natural).all(axis=0), runs.natural, starts)
    aligned = np.where(racing, aligned_to_known(mixture, space, ends), ends)
    if np.array_equal(aligned, ends):
        return runs
    again = _explore(mixture, space, aligned, racing, maxiter)
    return replace(again, steps=runs.steps + again.steps)


def _explore(mixture: Mixture, space: Space, starts: Array, racing: Array, maxiter: int) -> Runs:
    most_cycles = _EXACT_CYCLES if mixture.structure.layout.n_group_classes == 1 else _GROUP_CYCLES
    if not Stepper(mixture, space).exact:
        most_cycles = _ITERATED_CYCLES
    cycles = min(maxiter // STEPS_PER_CYCLE, most_cycles)
    pilot = _pilot(mixture, space, starts[:, racing], cycles)
    pilot = pilot or _rough_run(mixture, space, starts[:, racing], cycles)
    if pilot is None:
        return _run(mixture, space, starts, racing, cycles)

    piloted, batch = np.flatnonzero(racing), len(racing)
    natural, steps, leader = starts.copy(), np.zeros(batch, int), np.arange(batch)
    status = np.array([Status.LIMIT] * batch, object)
    natural[:, piloted] = pilot.natural
    steps[piloted] = pilot.steps
    leader[piloted] = piloted[pilot.leader]
    status[piloted] = pilot.status

    live = np.array([ending in (Status.CONVERGED, Status.LIMIT) for ending in status])
    runs = _run(mixture, space, natural[:, live], racing[live], cycles)
    objective = np.full(batch, np.nan)
    natural[:, live], objective[live], status[live] = runs.natural, runs.objective, runs.status
    steps[live] += runs.steps
    return Runs(natural, objective, list(status), steps, leader)
