"""The keywords that describe a model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .._base import limits
from .._base.notes import suggestion, whole_number
from .spec import LOADING
from .terms import Latent


@dataclass(frozen=True)
class Arguments:
    """The keywords that `LatentClassLL` and `from_formula` share."""

    k_classes: Any = 2
    dependencies: Any = ()
    freq_weights: Any = None
    sample_weights: Any = None
    coding: str = "dummy"
    missing: str = "fiml"
    indicators: Any = None
    random_effect: str | None = None
    n_quad: int = 61

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "Arguments":
        """From keywords, any of which may be misspelt."""
        known = [field.name for field in fields(cls)]
        for name in given.keys() - set(known):
            raise TypeError(f"Unknown keyword {name!r}. {suggestion(name, known, 'keywords')}")
        return cls(**given)

    @property
    def reading(self) -> dict[str, Any]:
        """Those that decide which rows are used, and which names need quoting."""
        reserved = [latent.name for latent in latents_of(self.k_classes)]
        return {
            "reserved": reserved + [LOADING] * (self.random_effect is not None),
            "freq_weights": self.freq_weights,
            "sample_weights": self.sample_weights,
            "missing": self.missing,
        }


def latents_of(k_classes: Any) -> tuple[Latent, ...]:
    """The latent variables that `k_classes` describes."""
    given = dict(k_classes) if isinstance(k_classes, Mapping) else {"latent": k_classes}
    if not given or not all(isinstance(name, str) and name.isidentifier() for name in given):
        raise ValueError(
            f"k_classes must name each latent variable with an identifier, as in {{'t1': 2, "
            f"'t2': 2}}, not {k_classes!r}."
        )
    latents = tuple(Latent(name, whole_number(k, "k_classes")) for name, k in given.items())
    n_classes = math.prod(latent.k for latent in latents)
    limits.check(n_classes, limits.MAX_CLASSES, "Classes (k_classes)", "Fit fewer.")
    return latents
