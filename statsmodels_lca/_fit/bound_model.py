"""A model bound to its data: the specification joined to the likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from .._base.argument_types import Params
from .._base.arrays import Array, Matrix
from .._base.notes import Note, listing
from .._base.patterns import Patterns
from .._data.collinear_items import check_not_singular
from .._data.reader import Reader
from .._data.rows import Rows
from .._data.sample import Sample, SampleGroups
from .._estimation.space import Space
from .._inference.covariance import touches
from .._items.structure import Structure
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .._specification.class_names import has_names, without_names
from .._specification.constraints import Constraints, Rule
from .._specification.grouping import counted_by_criteria
from .._specification.spec import Spec
from .parametrization import Parametrization


@dataclass(frozen=True)
class BoundModel:
    """A parametrization with the data that it is to be fitted to."""

    parametrization: Parametrization
    reader: Reader
    stored_sample: Sample | None  # None once the data are removed
    notes: tuple[Note, ...] = ()  # about the data

    def __reduce__(self) -> tuple[type["BoundModel"], tuple[Parametrization, Reader, Sample]]:
        # Workers get neither the caches nor the user's namespace, which may not be picklable.
        reader = Reader(None, {}, None)
        sample = replace(
            self.sample, rows=replace(self.sample.rows, table=None, live_table=None), columns={}
        )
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
    def n_counted(self) -> float:
        """The sample size in an information criterion."""
        return counted_by_criteria(self.patterns.total, self.sample.n_groups)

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
        n_rows, design, groups = len(patterns), self.sample.design, None
        if patterns.groups is not None:  # other answers have other lags
            covariates, units = self.spec.covariates, patterns.groups
            design = covariates.mean + patterns.regressors[:, 1:] * covariates.scale
            groups = SampleGroups(units.unit, units.position, pd.RangeIndex(len(units)))
        sample = Sample(
            patterns,
            design,
            Rows(pd.RangeIndex(n_rows), indexed=False),
            np.ones(n_rows, bool),
            np.arange(n_rows),
            patterns.weights,
            None,
            groups=groups,
        )
        return replace(self, stored_sample=sample, notes=())

    def variant(self, spec: Spec, constraints: Constraints | None = None) -> "BoundModel":
        """Another model of the same data; by default with the same constraints."""
        kept = self.constraints if constraints is None else constraints
        held = self.parametrization.held
        other = replace(self, parametrization=Parametrization(spec, kept, held=held))
        if spec.terms != self.spec.terms or kept != self.constraints:
            other.check_blocks()
        return other

    def holding_items(self, params: Array) -> "BoundModel":
        """The same model with the items' parameters fixed as they are in `params`."""
        held = tuple(params[self.spec.is_of_items].tolist())
        return replace(self, parametrization=replace(self.parametrization, held=held))

    def unnamed(self) -> "BoundModel":
        """The same model without the names that some fit's classes were given."""
        return self.variant(without_names(self.spec)) if has_names(self.spec) else self

    def check_blocks(self) -> None:
        """Refuse dependencies that join collinear items, whose likelihood has no maximum."""
        if self.stored_sample is not None:
            rules = [rule.coefficients for rule in self.constraints.rules]
            fixed = {name for names in rules if len(names) == 1 for name in names}
            check_not_singular(self.spec, self.patterns, fixed)

    def natural(self, params: Params, what: str = "params") -> Array:
        """The natural parameters (natural,) of an array, or of a Series or dict matched by name."""
        names = self.spec.names
        if isinstance(params, Mapping) or (
            isinstance(params, pd.Series) and params.index.inferred_type == "string"
        ):
            given = dict(params.items())
            if given.keys() != set(names):
                lacking = [name for name in names if name not in given]
                unknown = given.keys() - set(names)
                raise ValueError(
                    f"{what} must name exactly the model's parameters. Lacking: "
                    f"{listing(lacking) or 'none'}. Unknown: {listing(unknown) or 'none'}."
                )
            params = [given[name] for name in names]
        values = np.asarray(params, float)
        if values.shape != (len(names),):
            raise ValueError(
                f"{what} must have {len(names)} values ({listing(names)}), not {values.shape}."
            )
        if not np.isfinite(values).all():
            faulty = listing(compress(names, ~np.isfinite(values)))
            raise ValueError(f"{what} must be finite, and is not for {faulty}.")
        return self.space.from_params @ values

    def moved_by(self, directions: Matrix) -> list[str]:
        """The parameters that change along `directions` (natural, k)."""
        moved = touches(self.space.to_params, directions)
        return list(compress(self.spec.names, moved))

    def point(self, params: Params) -> Point:
        """The likelihood at the user's `params`."""
        return Point(self.mixture, self.natural(params))

    def check_fixed_probabilities(self) -> None:
        """Refuse probabilities of zero that make some row impossible in every class."""
        zeros = self.structure.impossible
        if not zeros:
            return
        excluded = np.zeros((self.structure.n_classes, len(self.patterns)), bool)
        for item, joint, level in zeros:
            excluded[joint] |= self.patterns.codes[item] == level
        if (known := self.patterns.known) is not None:
            excluded |= (known >= 0) & (known != np.arange(len(excluded))[:, None])
        impossible = excluded.all(axis=0)
        if impossible.any():
            labels = dict.fromkeys(repr(self.spec.items[item].label) for item, _, _ in zeros)
            raise ValueError(
                f"The probabilities fixed for {listing(labels)} make "
                f"{self.patterns.weights[impossible].sum():g} observations impossible in "
                "every class that they can be in. Fix fewer of them at 0 or 1."
            )
