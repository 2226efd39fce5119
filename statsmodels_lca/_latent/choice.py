"""Which latent structure some data have."""

from .._base.arrays import Array
from .._base.patterns import Patterns
from .independent import IndependentRows
from .interface import LatentStructure


def latent_structure(patterns: Patterns, n_classes: int, node_weights: Array) -> LatentStructure:
    """That of `patterns`. Independent rows are the only kind."""
    return IndependentRows(patterns, n_classes, node_weights)
