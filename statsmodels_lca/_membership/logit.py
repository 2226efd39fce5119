"""The multinomial logit of class membership, whether a fit or a third step estimated it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._base.arrays import Array, dense
from .._base.notes import listing
from .._data.reader import Reader
from .._data.sample import Sample
from .._fit.public_core import ResultsCore
from .._inference.covariance import Delta
from .._reporting.labels import class_index
from .._specification.covariates import Covariates
from .._specification.group_classes import NAME
from .._specification.spec import Spec
from .._specification.terms import Latent


@dataclass(frozen=True)
class FittedRows:
    """The n rows that a logit was fitted to."""

    design: Array  # (n, k) as the user gave it
    weights: Array  # (n,)
    columns: dict[Hashable, pd.Series]  # behind the design, (n,) each
    index: pd.Index


@dataclass(frozen=True)
class ClassLogit:
    """P(t | x) is proportional to exp(x' b_t), for a design x of k columns."""

    spec: Spec  # of the fit that found the classes, for their labels
    covariates: Covariates
    coefficients: Array  # (classes, k) on the orthonormal design
    delta: Delta  # of the same, flattened
    df: float  # of t tests; infinite for z tests
    reader: Reader
    stored_rows: FittedRows | None  # None once the data are removed
    unlike: tuple[int, ...] = ()  # columns that mean something else in other imputed data sets
    on_items_only: tuple[Hashable, ...] = ()  # the variables that only `covariates=` names
    # Of the transitions in each chain and from each class, if they have slopes.
    steps: tuple["ClassLogit", ...] = ()
    # With classes of groups, this logit holds in the first. The next is that of the group classes,
    # and the last has this one in each of them, if their slopes differ.
    of_groups: "ClassLogit | None" = None
    by_group: tuple["ClassLogit", ...] = ()

    @cached_property
    def classes(self) -> pd.Index:
        """The classes' labels."""
        return class_index(self.spec)

    @property
    def rows(self) -> FittedRows:
        """The rows of the fit."""
        if self.stored_rows is None:
            raise ValueError(
                "This needs the data, which remove_data() has removed. get_prediction(data) and "
                "odds_ratios() work without them."
            )
        return self.stored_rows

    @property
    def to_user(self) -> Array:
        """The matrix (k, k) that takes a class's coefficients to those of the user's design."""
        return np.linalg.inv(self.covariates.triangle)

    @property
    def slopes(self) -> list[int]:
        """The design's columns, less any constant."""
        columns = [c for c in range(len(self.covariates.names)) if c != self.covariates.intercept]
        if not columns or len(self.classes) == 1:
            raise ValueError(
                "This needs two or more classes and covariates of their membership. Put them right "
                "of '~' in the formula, or use three_step('latent ~ ...')." + self.about_the_others
            )
        return columns

    @property
    def about_the_others(self) -> str:
        """For an error: a sentence, after a space, on any variables that predict no class."""
        if self.of_groups is not None and len(self.of_groups.covariates.names) > 1:
            return " For the covariates of group_formula, use odds_ratios(of='groups')."
        if self.steps:
            return " For the covariates of the transitions, use odds_ratios(of='transitions')."
        if not self.on_items_only:
            return ""
        return (
            f" What is in covariates= alone ({listing(self.on_items_only)}) acts on items only: "
            "see direct_effect_table()."
        )

    def probabilities(self, design: Array, coefficients: Array | None = None) -> Array:
        """(classes, n) for the user's `design` (n, k). Other `coefficients` may be complex."""
        given = self.coefficients if coefficients is None else coefficients
        logits = given @ self.to_user.T @ design.T
        odds = np.exp(logits - logits.real.max(axis=0))
        return odds / odds.sum(axis=0)


def _fitted_rows(sample: Sample, own: slice, reader: Reader) -> FittedRows:
    """The rows whose class the logit predicts: all of them, or each group's first wave."""
    used, patterns = np.arange(len(sample.pattern)), sample.patterns
    covariate_pattern = patterns.covariate_pattern[sample.pattern]
    if patterns.groups is not None and patterns.groups.is_ordered:
        used = np.flatnonzero(np.isin(sample.pattern, patterns.groups.first_rows))
        covariate_pattern = patterns.groups.grid[patterns.groups.unit[sample.pattern[used]], 0]
    columns = {
        label: values.iloc[used].reset_index(drop=True)
        for label, values in reader.columns_among(sample.columns).items()
    }
    design, index = sample.design[covariate_pattern, own], sample.index[sample.kept][used]
    return FittedRows(design, sample.row_weights[used], columns, index)


def _estimates_at(results: ResultsCore, places: Array) -> tuple[Array, Delta]:
    """The latent structure's coefficients at its `places` (outcomes, k), and their `Delta`."""
    bound, estimates = results._bound, results._estimates
    rows = bound.structure.latent_places.ravel()[places.ravel()]
    of_params = dense(bound.space.from_params[rows])
    coefficients = (of_params @ estimates.params).reshape(places.shape)
    return coefficients, Delta(*estimates.covariance).mapped(of_params)


def _on_regressors(
    results: ResultsCore, spec: Spec, regressors: tuple[int, ...], places: Array, df: float
) -> ClassLogit:
    """A logit of the classes of `spec` whose design is `regressors`, of which the first is 1."""
    every, columns = spec.covariates, [regressor - 1 for regressor in regressors[1:]]
    mean, scale = np.append(1, every.mean[columns]), np.append(1, every.scale[columns])
    names = ("Intercept", *(every.names[column] for column in columns))
    covariates = Covariates(names, (), 0, np.vstack([mean, np.diag(scale)[1:]]), mean, scale)
    return ClassLogit(
        spec, covariates, *_estimates_at(results, places), df, results._bound.reader, None
    )


def logit_of(results: ResultsCore, df: float) -> ClassLogit:
    """The membership part of a fit."""
    bound = results._bound
    spec, layout, sample = bound.spec, bound.structure.layout, bound.stored_sample
    own = slice(layout.k_first)
    reader = bound.reader.part(own)
    rows = None if sample is None else _fitted_rows(sample, own, reader)
    every, predicting = (
        each.design.labels if each.design else () for each in (bound.reader, reader)
    )
    copies = tuple(
        ClassLogit(
            spec, spec.covariates.membership, *_estimates_at(results, places), df, reader, rows
        )
        for places in np.moveaxis(layout.first, 2, 0)
    )
    steps = tuple(
        _on_regressors(results, spec, layout.step_regressors, places, df)
        for places in (np.moveaxis(layout.steps, 2, 0) if layout.steps.shape[1] > 1 else ())
    )
    on_items_only = tuple(label for label in every if label not in predicting)
    logit = replace(copies[0], on_items_only=on_items_only, steps=steps)
    if spec.group_classes is None or len(copies) == 1:
        return logit
    labelled = replace(spec, latents=(Latent(NAME, len(copies)),))
    of_groups = _on_regressors(
        results, labelled, layout.group_regressors, layout.groups[:, :, 0], df
    )
    by_group = copies if len(spec.group_classes.in_membership) > 1 else ()
    return replace(logit, of_groups=of_groups, by_group=by_group)
