"""A model bound to its data: the specification joined to the likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Array, Matrix
from .._base.notes import Note, listing
from .._base.patterns import Patterns
from .._data.reader import Reader
from .._data.sample import Sample
from .._estimation.space import Space
from .._inference.covariance import touches
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .._likelihood.structure import Structure
from .._specification.constraints import Constraints, Rule
from .._specification.spec import Spec
from .parametrization import Parametrization


@dataclass(frozen=True)
class BoundModel:
    """What is to be fitted."""

    parametrization: Parametrization
    reader: Reader
    stored_sample: Sample | None  # None once the data are removed
    notes: tuple[Note, ...] = ()  # about the data

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers get neither the caches nor the user's namespace, which may not be picklable.
        reader, sample = Reader(None, {}, None), replace(self.sample, rows=None, columns={})
        return BoundModel, (self.parametrization, reader, sample)

    @property
    def sample(self) -> Sample:
        """The data."""
        if self.stored_sample is None:
            raise ValueError(
                "This needs the data, which remove_data() has removed. Fit the model again, or "
                "load results that were saved with their data."
            )
        return self.stored_sample

    @property
    def patterns(self) -> Patterns:
        """The data's distinct patterns."""
        return self.sample.patterns

    @property
    def spec(self) -> Spec:
        """The items, terms and parameter names."""
        return self.parametrization.spec

    @property
    def constraints(self) -> Constraints:
        """The restrictions, as they were given."""
        return self.parametrization.constraints

    @property
    def structure(self) -> Structure:
        """The layout of the natural parameters."""
        return self.parametrization.structure

    @property
    def rules(self) -> list[Rule]:
        """The independent restrictions, in the order of the space's."""
        return self.parametrization.rules

    @property
    def space(self) -> Space:
        """The natural parameters that the model can reach."""
        return self.parametrization.space

    @cached_property
    def mixture(self) -> Mixture:
        """The likelihood."""
        return Mixture(self.structure, self.patterns)

    def with_patterns(self, patterns: Patterns) -> "BoundModel":
        """The same model on other distinct patterns, each a row of its own."""
        n = len(patterns)
        sample = Sample(
            patterns,
            self.sample.design,
            pd.RangeIndex(n),
            np.ones(n, bool),
            np.arange(n),
            patterns.weights,
            None,
        )
        return replace(self, stored_sample=sample, notes=())

    def variant(self, spec: Spec, constraints: Constraints | None = None) -> "BoundModel":
        """Another model of the same data; by default with the same constraints."""
        kept = self.constraints if constraints is None else constraints
        return replace(self, parametrization=Parametrization(spec, kept))

    def natural(self, params: Any, what: str = "params") -> Array:
        """The natural parameters of `params`: an array, or a Series or dict matched by name."""
        names = self.spec.names
        if isinstance(params, Mapping) or (
            isinstance(params, pd.Series) and params.index.inferred_type == "string"
        ):
            given = dict(params.items())
            if given.keys() != set(names):
                lacking, extra = [n for n in names if n not in given], given.keys() - set(names)
                raise ValueError(
                    f"{what} must name exactly the model's parameters. Lacking: "
                    f"{listing(lacking) or 'none'}. Unknown: {listing(extra) or 'none'}."
                )
            params = [given[name] for name in names]
        values = np.asarray(params, float)
        if values.shape != (len(names),):
            raise ValueError(
                f"{what} must have {len(names)} values ({listing(names)}), not {values.shape}."
            )
        if not np.isfinite(values).all():
            faulty = listing(
                name for name, v in zip(names, values, strict=True) if not np.isfinite(v)
            )
            raise ValueError(f"{what} must be finite, and is not for {faulty}.")
        return self.space.from_params @ values

    def moved_by(self, directions: Matrix) -> list[str]:
        """The parameters that change along `directions` (natural, k)."""
        moved = touches(self.space.to_params, directions)
        return [name for name, own in zip(self.spec.names, moved, strict=True) if own]

    def point(self, params: Any) -> Point:
        """The likelihood at the user's `params`."""
        return Point(self.mixture, self.natural(params))

    def check_fixed_probabilities(self) -> None:
        """Refuse probabilities of zero that make some row impossible in every class."""
        zeros = [
            (item, joint, level)
            for (item, joint), values in self.constraints.distributions(self.spec).items()
            for level, value in values.items()
            if value == 0
        ]
        if not zeros:
            return
        excluded = np.zeros((self.structure.n_classes, len(self.patterns)), bool)
        for item, joint, level in zeros:
            excluded[joint] |= self.patterns.codes[item] == level
        if excluded.all(axis=0).any():
            names = listing(
                dict.fromkeys(repr(self.spec.items[item].label) for item, _, _ in zeros)
            )
            raise ValueError(
                f"The probabilities fixed for {names} make "
                f"{self.patterns.weights[excluded.all(axis=0)].sum():g} observations impossible in "
                "every class. Fix fewer of them at 0 or 1."
            )
