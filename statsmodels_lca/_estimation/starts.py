"""Random starting values."""

import numpy as np

from .._base.arrays import Array
from .._base.effects import NODE
from .._likelihood.mixture import Mixture
from .space import Space


def random_starts(mixture: Mixture, space: Space, n: int, rng: np.random.Generator) -> Array:
    """Equal classes with independent items, scattered about the sample's margins: (natural, n)."""
    structure = mixture.structure
    natural = np.zeros((n, structure.n_classes, structure.width))
    item, level, column = structure.dummies
    logs = np.log(mixture.margins + 1e-3)
    # One draw for each start in turn, so that more starts extend the list and change none.
    noise = rng.standard_normal((n, structure.n_classes, *logs.shape))
    logits = logs / 2 + noise * 0.7
    natural[:, :, column] = logits[:, :, item, level] - logits[:, :, item, 0]
    if structure.n_nodes > 1:
        loadings = [c for (_, modifier), c in structure.column.items() if modifier == NODE]
        natural[:, :, loadings] = 0.3 + np.abs(noise.sum(axis=3)) / 2
    return space.project(natural.reshape(n, structure.size).T)
