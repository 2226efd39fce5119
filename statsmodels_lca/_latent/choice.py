"""Which latent structure some data have."""

from .._base.arrays import Array
from .._base.class_layout import ClassLayout
from .._base.patterns import Patterns
from .chain import Chain
from .independent import IndependentRows
from .interface import LatentStructure
from .nested import NestedRows
from .shared import SharedClass


def latent_structure(
    patterns: Patterns, layout: ClassLayout, node_weights: Array
) -> LatentStructure:
    """That of `patterns`, in a model whose classes have `layout`."""
    if patterns.groups is None:
        return IndependentRows(patterns, layout, node_weights)
    if not patterns.groups.is_ordered:
        return NestedRows(patterns, layout, node_weights)
    return (Chain if layout.is_chain else SharedClass)(patterns, layout, node_weights)
