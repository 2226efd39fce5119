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
    if layout.is_chain:
        return Chain(patterns, layout, node_weights)
    # A mixture of chains with one class has rows that are independent within a group class too.
    is_nested = not patterns.groups.is_ordered or layout.n_group_classes > 1
    return (NestedRows if is_nested else SharedClass)(patterns, layout, node_weights)
