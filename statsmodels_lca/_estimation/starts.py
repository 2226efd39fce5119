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
        # Classes and the random effect compete for the same association, and each division of it
        # is a local maximum. So some starts have weak loadings, and some have classes far apart.
        loadings = [structure.column[((j, 1),), NODE] for j in range(len(logs))]
        natural[:, :, loadings] = 0.3 + np.abs(noise.sum(axis=3)) / 2
        natural[1::4, :, loadings] /= 4
        natural[3::4, :, column] += np.linspace(-1.5, 1.5, structure.n_classes)[:, None]
    return space.project(natural.reshape(n, structure.size).T)
