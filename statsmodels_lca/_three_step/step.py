"""The estimates of a third step."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._base.argument_types import Level
from .._base.arrays import Array
from .._base.notes import Note
from .._data.reader import Reader
from .._fit.relabelling import Classes
from .._inference.covariance import Delta
from .._membership.logit import ClassLogit
from .._specification.spec import Spec
from .criterion import Method

_SAME_SPAN = 1e-8  # what rounding leaves of an orthonormal column outside a design that spans it


@dataclass(frozen=True)
class ClassMeans:
    """An outcome's mean, or its levels' probabilities, by class."""

    name: Hashable
    levels: list[Level]  # the outcome's, or its name if it is numeric
    values: Array  # (levels, classes)
    covariance: Array  # (levels x classes, levels x classes)
    sizes: Array  # (classes,) the effective numbers of respondents
    scales: Array | None  # (classes,) the residuals' standard deviations, if they are estimated

    def reordered(self, order: Array) -> "ClassMeans":
        """With the classes in `order`."""
        places = np.arange(self.values.size).reshape(self.values.shape)[:, order].ravel()
        return replace(
            self,
            values=self.values[:, order],
            covariance=self.covariance[np.ix_(places, places)],
            sizes=self.sizes[order],
            scales=None if self.scales is None else self.scales[order],
        )


@dataclass(frozen=True)
class ThreeStep:
    """The coefficients of an orthonormal design, and what follows from them."""

    formula: str
    method: Method
    first_step_uncertainty: bool
    description: str
    names: list[str]
    coefficients: Array  # (params,) with a large number for an infinite one
    delta: Delta
    to_params: Array  # (params, params) from those to the user's
    nobs: float
    design_df: float | None  # the sampling units less the strata; None for independent rows
    converged: bool
    notes: list[Note]
    first_step: Classes
    # For pooling: what the formula has learnt, and the columns behind its design in every class.
    reader: Reader
    columns: dict[Hashable, pd.Series]
    # Without an outcome: the logit of membership, whose own estimates are filled in on demand.
    logit: ClassLogit | None = None
    # With one: its means, and the products (classes, columns, classes, columns) of its design.
    means: ClassMeans | None = None
    products: Array | None = None

    @property
    def covariates(self) -> list[Hashable]:
        """The variables of the right side, other than the classes."""
        design, latent = self.reader.design, self.first_step.spec.latents[0].name
        expressions = design.expressions.values() if design else []
        labels = [label for each in expressions for label in each.labels or [each.factor.code]]
        return [label for label in dict.fromkeys(labels) if label != latent]

    def _relabelling(self, order: Array) -> Array:
        """The matrix that takes the coefficients to those for the classes in `order`."""
        k = len(order)
        if self.products is None:
            contrasts = (np.eye(k)[order[1:]] - np.eye(k)[order[0]])[:, 1:]
            return np.kron(contrasts, np.eye(len(self.names) // (k - 1)))
        squares = self.products[range(k), :, range(k)].sum(axis=0)
        mixed = self.products[range(k), :, order].sum(axis=0)
        moved = np.linalg.solve(squares, mixed)
        if np.abs(squares - mixed.T @ moved).max() > _SAME_SPAN:
            raise ValueError(
                f"The formula {self.formula!r} names a class, and the first steps number theirs "
                "differently. Match them with reorder_classes() before the third step."
            )
        return np.kron(np.eye(len(self.names) // len(moved)), moved)

    def labelled_as(self, spec: Spec) -> "ThreeStep":
        """With the classes labelled as in `spec`, which is otherwise the first step's."""
        logit = self.logit and replace(self.logit, spec=spec)
        return replace(self, first_step=self.first_step._replace(spec=spec), logit=logit)

    def reordered(self, order: Array) -> "ThreeStep":
        """As if the first step had its classes in `order`."""
        if (order == np.arange(len(order))).all():
            return self
        moved, first_step = self._relabelling(order), self.first_step.reordered(order)
        return replace(
            self.labelled_as(first_step.spec),
            coefficients=moved @ self.coefficients,
            delta=self.delta.mapped(moved),
            first_step=first_step,
            means=self.means and self.means.reordered(order),
        )
