"""The expected change in what users report, were a candidate freed."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._likelihood.margins import level_changes, profile_jacobians
from .candidates import Candidate
from .score import Tester


def expected_changes(
    tester: Tester, candidates: Sequence[Candidate], kind: str
) -> tuple[Array, Array, Array]:
    """First-order changes for each of m candidates, NaN where it has no EPC.

    Returns those in the class sizes (m, classes), the item probabilities (m, levels, classes) and
    the natural parameters (m, natural).
    """
    point = tester.point
    of_sizes, of_items = profile_jacobians(point)
    natural = np.zeros((len(candidates), point.structure.size))
    direct = np.zeros((len(candidates), *of_items.shape[:2]))
    for numbers, batch in tester.batches(candidates):
        tests, regressions = tester.test_batch(batch, (kind,))
        epc = tests.change[kind] * batch.scale
        n_new = batch.mix.shape[1]
        natural[numbers] = epc[:, n_new:] @ batch.directions.T
        natural[numbers] -= np.einsum("mk,mkp->mp", epc, regressions[kind])
        moved = np.einsum("mk,mktw->wmt", epc[:, :n_new], batch.direct_changes(point))
        direct[numbers] = level_changes(point.structure, moved).transpose(1, 0, 2)
    return natural @ of_sizes.T, direct + np.tensordot(natural, of_items, (1, 2)), natural
