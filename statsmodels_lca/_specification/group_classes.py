"""Classes of groups: what describes them, and their parameters.

The group class is a covariate that happens to be latent. So in terms it has numbers after those of
the real covariates: first `group_class` itself, and then its product with each of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import patsy

from .._base.class_layout import LogitKind, Slot
from .._base.effects import CONSTANT, Effect, Part
from .covariates import Covariate, Covariates
from .formula import canonical

NAME = "group_class"


@dataclass(frozen=True)
class GroupClasses:
    """What `group_classes=`, `group_formula=` and `stayers=` say."""

    k: int
    has_stayers: bool  # the last group class never moves, if there are two or more
    formula: str | None
    columns: tuple[int, ...]  # those of the design that predict the group class
    in_membership: tuple[int, ...]  # the membership columns whose coefficients differ by it
    # The terms of the transitions that a model with several chains starts with: the number of each
    # one's covariate, and whether it differs by origin.
    in_moves: tuple[tuple[int, bool], ...] = ()

    @property
    def n_chains(self) -> int:
        """The group classes that have transitions of their own."""
        return max(self.k - self.has_stayers, 1)


def label(g: int) -> str:
    """A group class, as it stands in a parameter's name."""
    return f"{NAME}[{g}]"


def latent_covariates(terms: Sequence[Covariate]) -> tuple[Covariate, ...]:
    """The group class, and its product with each of the covariates `terms`."""
    products = (Covariate(f"{t.name}:{NAME}", t.factors | {NAME}, t.columns) for t in terms)
    return Covariate(NAME, frozenset([NAME]), ()), *products


def without_group_class(term: patsy.Term) -> tuple[patsy.Term, bool]:
    """`term` less the group class, and whether it had that."""
    others = [f for f in term.factors if canonical(f.code) not in (NAME, f"C({NAME})")]
    return patsy.Term(others), len(others) < len(term.factors)


def own_parameters(
    groups: GroupClasses, covariates: Covariates, n_classes: int
) -> Iterator[tuple[str, str, Effect]]:
    """The log odds of each group class against the first: their names, terms and effects."""
    in_first_row = (1.0, *[0.0] * (n_classes - 1))
    for g in range(1, groups.k):
        constant = Slot(LogitKind.GROUP, CONSTANT, g).key
        yield label(g), NAME, Effect((Part((), constant, 1.0),), in_first_row)
        for c in groups.columns:
            # The user's covariate is its mean + its scale x the standardized one.
            slope = Part((), Slot(LogitKind.GROUP, 1 + c, g).key, covariates.scale[c])
            effect = Effect((slope, Part((), constant, covariates.mean[c])), in_first_row)
            yield f"{label(g)}:{covariates.names[c]}", f"{NAME}:{covariates.term_of(c)}", effect
