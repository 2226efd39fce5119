"""The keywords that describe a model."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from .._base import limits
from .._base.argument_types import ItemTypes, RowValues, TermSpellings
from .._base.keywords import check_keywords
from .._base.notes import whole_number
from .group_classes import NAME
from .parameters import LOADING
from .terms import Latent


@dataclass(frozen=True)
class Arguments:
    """The keywords that `LatentClassLL` and `from_formula` share."""

    k_classes: int | Mapping[str, int] = 2
    dependencies: TermSpellings | None = ()
    freq_weights: RowValues | None = None
    sample_weights: RowValues | None = None
    coding: str = "dummy"
    missing: str = "fiml"
    indicators: Mapping[str, Iterable[Hashable]] | None = None
    random_effect: str | None = None
    n_quad: int = 61
    item_types: ItemTypes | None = "nominal"
    known_class: RowValues | None = None
    variances: str = "equal"
    covariates: str | None = None
    covariances: str = "zero"
    groups: RowValues | None = None
    time: RowValues | None = None
    transitions: str | bool | None = None
    group_classes: int | None = None
    group_formula: str | None = None
    stayers: bool = False

    @classmethod
    def checked(cls, keywords: dict[str, Any]) -> "Arguments":
        """From keywords, any of which may be misspelt."""
        check_keywords(keywords, [field.name for field in fields(cls)])
        return cls(**keywords)

    @property
    def has_group_classes(self) -> bool:
        """Whether they ask for classes of groups, even if for only one."""
        return self.group_classes is not None or bool(self.stayers)

    @property
    def reserved(self) -> list[str]:
        """The names that the model itself uses, so that a column called so needs quoting."""
        names = [latent.name for latent in latents_of(self.k_classes)]
        names += [NAME] * self.has_group_classes
        return names if self.random_effect is None else [*names, LOADING]


def latents_of(k_classes: int | Mapping[str, int]) -> tuple[Latent, ...]:
    """The latent variables that `k_classes` describes."""
    sizes = dict(k_classes) if isinstance(k_classes, Mapping) else {"latent": k_classes}
    if not sizes or not all(isinstance(name, str) and name.isidentifier() for name in sizes):
        raise ValueError(
            f"k_classes must name each latent variable with an identifier, as in {{'t1': 2, "
            f"'t2': 2}}, not {k_classes!r}."
        )
    latents = tuple(Latent(name, whole_number(k, "k_classes")) for name, k in sizes.items())
    n_classes = math.prod(latent.k for latent in latents)
    limits.check(n_classes, limits.MAX_CLASSES, "Classes (k_classes)", "Fit fewer.")
    return latents
