"""A specification and its constraints, as the likelihood sees them. It holds no data."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._base.notes import listing
from .._estimation.space import Space
from .._items.elimination import TooDenseError, elimination_order
from .._items.structure import Structure, blocks_of
from .._specification.constraints import Constraints, Rule
from .._specification.spec import Spec
from .._specification.terms import Term


@dataclass(frozen=True)
class Parametrization:
    """The natural parameters of `spec`, and those of them that `constraints` allow."""

    spec: Spec
    constraints: Constraints = field(default_factory=Constraints)
    # Terms of the transitions or the group class that the model lacks, but has the columns to test.
    room_for: tuple[Term, ...] = ()
    held: tuple[float, ...] = ()  # the values at which the items' parameters are held, if they are

    def __post_init__(self) -> None:
        check_size(self.spec)

    def __reduce__(self) -> tuple[type["Parametrization"], tuple[object, ...]]:
        # Workers rebuild the caches.
        return Parametrization, (self.spec, self.constraints, self.room_for, self.held)

    @cached_property
    def structure(self) -> Structure:
        """The layout of the natural parameters."""
        spec = self.spec
        absent = [parameter for term in self.room_for for parameter in spec.parameters_of(term)]
        return Structure(
            spec.n_levels,
            len(spec.classes),
            spec.covariates.k_membership,
            [parameter.effect for parameter in (*spec.parameters, *absent)],
            spec.n_quad if spec.random_effect else 1,
            spec.families,
            self.constraints.impossible(spec),
            [item.scores for item in spec.items],
        )

    @cached_property
    def largest_table(self) -> int:
        """The cells of the largest table that is needed to sum over a block."""
        n_codes = [len(item.levels) or 1 for item in self.spec.items]
        steps = elimination_order(dict(enumerate(n_codes)), [t.items for t in self.spec.item_terms])
        return max(math.prod(n_codes[j] for j in summed + passed) for summed, passed in steps)

    @cached_property
    def _system(self) -> tuple[Array, Array, list[Rule]]:
        return self.constraints.system(self.spec)

    @property
    def rules(self) -> list[Rule]:
        """The independent restrictions, in the order of the space's."""
        return self._system[2]

    @cached_property
    def space(self) -> Space:
        """The natural parameters that the model can reach."""
        effects = [parameter.effect for parameter in self.spec.parameters]
        coefficients, targets, _ = self._system
        if self.held:
            coefficients = np.vstack([coefficients, np.eye(len(effects))[self.spec.is_of_items]])
            targets = np.append(targets, self.held)
        return Space(self.structure, effects, coefficients, targets)


def check_size(spec: Spec) -> None:
    """Refuse a model past the limits, before any of its parameters are made."""
    for term in spec.terms:
        if reason := spec.why_not_free(term):
            raise ValueError(
                f"The term {spec.vocabulary.name(term)!r} can be tested, but not fitted: {reason}."
            )
    n_codes = [len(item.levels) or 1 for item in spec.items]
    try:
        blocks = blocks_of(n_codes, [term.items for term in spec.item_terms])
    except TooDenseError as error:
        names = listing(spec.items[item].name for item in error.items)
        raise limits.TooLargeError(
            f"The block of {len(error.items)} dependent items ({names}) is too dense to compute: "
            f"it needs a table above the limit of {limits.MAX_TABLE_CELLS:,} cells. Free fewer "
            "dependencies among them, or use a random effect."
        ) from None
    counted = "Parameters" + " (counting ordinal items as nominal)" * bool(spec.ordinal)
    sizes = np.zeros(len(spec.items), int)  # each term's parameters, counted at its first item
    for term in {term.key: term for term in spec.item_terms}.values():
        sizes[term.items[0]] += spec.width_of(term)
    for block in (block for block in blocks if spec.item_terms and sizes[block].any()):
        if set(block) & set(spec.without_levels):
            limits.check(
                math.prod(n_codes[item] for item in block),
                limits.MAX_MIXED_CELLS,
                "Cells of the categorical items among "
                f"{listing(spec.items[j].name for j in block)}",
                "Free fewer terms there, or merge levels.",
            )
        limits.check(
            int(sizes[block].sum()),
            limits.MAX_BLOCK_PARAMETERS,
            f"{counted} in the block of {listing(spec.items[item].name for item in block)}",
            "Free fewer terms there, or merge levels.",
        )
    limits.check(
        spec.count(spec.width_of),
        limits.MAX_PARAMETERS,
        counted,
        "Use fewer classes, items or levels.",
    )
