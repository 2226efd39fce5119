"""EM on one batch of starts, as cheaply as is safe.

On large data the starts first run on a sample of the patterns. If that shows a clear solution,
starts that met there go on to the full data as one. If not, the sample is discarded.
"""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._likelihood.margins import profiles
from .._likelihood.mixture import Mixture
from .em import Runs, Status, Stepper, accelerated_em
from .space import Space

SINGLE_PRECISION = 100_000  # the cost of an E step above which early steps use float32
_PILOT_ROWS = 600  # for each class
_PILOT_CYCLES = 20
_PILOT_CLASS = 100  # rows that the smallest class must have for the sample to be trusted


def _run(
    mixture: Mixture, space: Space, starts: Array, racing: Array, cycles: int, lead: float = 10
) -> Runs:
    total = mixture.patterns.total
    single = mixture.cost > SINGLE_PRECISION and starts.shape[1] > 2
    tolerance = 1e-10 * total if single else min(1e-9 * total, 1e-5)
    dtype = np.float32 if single else np.float64
    return accelerated_em(
        mixture, space, starts, cycles, tolerance, dtype=dtype, racing=racing, lead=lead
    )


def _pilot(mixture: Mixture, space: Space, starts: Array, cycles: int) -> Runs | None:
    """The starts' runs on a sample, with those that met marked; None if it is not conclusive."""
    n_classes, batch = mixture.structure.n_classes, starts.shape[1]
    n_rows = _PILOT_ROWS * max(n_classes, 4)
    if len(mixture.patterns) < 4 * n_rows or batch < 3 or cycles < _PILOT_CYCLES:
        return None
    sample = Mixture(mixture.structure, mixture.patterns.thinned(n_rows), mixture.prior)
    runs = _run(sample, space, starts, np.ones(batch, bool), _PILOT_CYCLES, lead=50)
    order = np.argsort(-runs.objective, kind="stable")
    sizes, probabilities = profiles(sample, mixture.structure.shaped(np.nan_to_num(runs.natural)))
    signature = np.vstack([np.sort(sizes, axis=0), *np.sort(probabilities, axis=1)])
    status, leader = list(runs.status), np.arange(batch)
    settled = [start for start in order if status[start] == Status.CONVERGED]
    for place, start in enumerate(settled):
        for other in (other for other in settled[:place] if leader[other] == other):
            level = abs(runs.objective[start] - runs.objective[other]) < 0.1
            if level and np.abs(signature[:, start] - signature[:, other]).max() < 1e-3:
                status[start], leader[start] = Status.MERGED, other
                break
    agreed = (leader == order[0]).sum() >= max(3, batch // 4)
    if not agreed or sizes[:, order[0]].min() * n_rows < _PILOT_CLASS:
        return None
    return replace(runs, status=status, leader=leader)


def explore(mixture: Mixture, space: Space, starts: Array, racing: Array, maxiter: int) -> Runs:
    """Run `starts` (natural, batch); those marked in `racing` may be stopped early or merged."""
    cycles = min(maxiter // 3, 300 if Stepper(mixture, space, float).exact else 25)
    pilot = _pilot(mixture, space, starts[:, racing], cycles)
    if pilot is None:
        return _run(mixture, space, starts, racing, cycles)
    random, batch = np.flatnonzero(racing), len(racing)
    natural, steps, leader = starts.copy(), np.zeros(batch, int), np.arange(batch)
    natural[:, random], steps[random], leader[random] = (
        pilot.natural,
        pilot.steps,
        random[pilot.leader],
    )
    status = np.array([Status.LIMIT] * batch, object)
    status[random] = pilot.status
    live = np.array([own in (Status.CONVERGED, Status.LIMIT) for own in status])
    runs = _run(mixture, space, natural[:, live], racing[live], cycles)
    objective = np.full(batch, np.nan)
    natural[:, live], objective[live], status[live] = runs.natural, runs.objective, runs.status
    steps[live] += runs.steps
    return Runs(natural, objective, list(status), steps, leader)
