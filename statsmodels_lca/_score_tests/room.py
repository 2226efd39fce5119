"""How many candidates a model has room for, before it is no longer identified."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._base.patterns import Patterns
from .._estimation.space import Space
from .._inference.identification import ATTEMPTS, RANK_TOLERANCE, random_point, weighted_scores
from .candidates import Batch, Candidates, sizes_of
from .moments import row_scores


def room_for(
    space: Space, patterns: Patterns, candidates: Sequence[Candidates], rng: np.random.Generator
) -> int:
    """How many of `candidates`, taken in turn, an identified model can add and stay identified."""
    most, sizes = 0, sizes_of(candidates).tolist()
    for _ in range(ATTEMPTS):
        point = random_point(space, patterns, space.n_free + sum(sizes), rng)
        root = np.sqrt(point.patterns.weights)
        columns: list[Array] = [root] * len(sizes)
        for alike in candidates:
            batch = Batch(space, alike)
            scores = row_scores(batch, point)
            if alike.rules:
                lifted = [batch.directions.T @ point.scores(rows) for rows in point.row_chunks()]
                scores = np.hstack([scores, np.hstack(lifted)[None]])
            for number, of_candidate in zip(alike.numbers, scores * root, strict=True):
                columns[number] = of_candidate.T
        rest = np.array(
            np.linalg.qr(np.hstack([weighted_scores(point, space), *columns]), mode="r")
        )
        smallest = 10 * RANK_TOLERANCE * np.abs(rest).max()
        rest, count = rest[space.n_free :, space.n_free :], 0
        for size in sizes:
            block, rest = rest[:, :size], rest[:, size:]
            if len(block) >= size:
                vectors, values, _ = np.linalg.svd(block, full_matrices=False)
                if values[-1] > smallest:
                    rest, count = rest - vectors @ (vectors.T @ rest), count + 1
        most = max(most, count)
        if most == len(sizes):
            break
    return most
