"""The right side of a formula: patsy codes its evaluated factors, on the rows that are used."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._base import limits
from .._base.arrays import Array
from .._base.notes import Note, listing, map_or_refuse_all, warn
from .evaluated import Evaluated, check_levels
from .expression_notes import loss_notes
from .expressions import Expression, Scope, explained


def right_side_terms(text: str) -> list[patsy.Term]:
    """The terms that `text` expands to."""
    with explained([]):
        return list(patsy.ModelDesc.from_formula(text).rhs_termlist)


def factors_of(terms: Sequence[patsy.Term]) -> list[patsy.EvalFactor]:
    """The factors of `terms`, each once."""
    return list(dict.fromkeys(factor for term in terms for factor in term.factors))


@dataclass(frozen=True)
class Design:
    """How the right side becomes a matrix."""

    info: patsy.DesignInfo  # of factors that look their values up by code
    expressions: Mapping[str, Expression]  # by code

    @classmethod
    def learn(
        cls,
        terms: Sequence[patsy.Term],
        expressions: Mapping[str, Expression],
        values: Mapping[str, Evaluated],
        rows: Array,
    ) -> tuple["Design", list[Note]]:
        """The design of `terms`, with the levels that `values` have in the mask `rows`."""
        notes: list[Note] = []
        example = partial(_example, rows=rows, notes=notes)
        examples = dict(zip(values, map_or_refuse_all(example, values.items()), strict=True))
        lookups = [
            patsy.Term([patsy.LookupFactor(f.code, origin=f.origin) for f in term.factors])
            for term in terms
        ]
        with explained([]):
            (info,) = patsy.design_matrix_builders([lookups], lambda: iter([examples]), 0)
        return cls(info, expressions), notes

    @property
    def labels(self) -> list[Hashable]:
        """The columns that it reads."""
        read = (label for expression in self.expressions.values() for label in expression.labels)
        return list(dict.fromkeys(read))

    def evaluate(self, scope: Scope) -> dict[str, Evaluated]:
        """Each factor's values in new data, with a warning for those that it makes missing."""
        expressions = self.expressions.values()
        values = map_or_refuse_all(lambda each: each.evaluate(scope, "covariate"), expressions)
        for expression, evaluated in zip(expressions, values, strict=True):
            warn(loss_notes(expression, evaluated, scope, "covariate"))
        return dict(zip(self.expressions, values, strict=True))

    def matrix(self, values: Mapping[str, Evaluated], rows: Array) -> Array:
        """The design (all rows, k); NaN outside the mask `rows` and where a factor is missing."""
        result = np.full((len(rows), len(self.info.column_names)), np.nan)
        rows = np.logical_and.reduce([rows, *(~each.missing for each in values.values())])
        if not values:
            result[rows] = 1
        elif rows.any():
            factors = list(self.info.factor_infos.values())
            coded = map_or_refuse_all(lambda info: _coded(info, values, rows), factors)
            data = {info.factor.name(): each for info, each in zip(factors, coded, strict=True)}
            with explained([]), np.errstate(all="ignore"):
                keep_all = patsy.NAAction(NA_types=[])
                result[rows] = patsy.build_design_matrices([self.info], data, keep_all)[0]
        return result


def _example(named: tuple[str, Evaluated], rows: Array, notes: list[Note]) -> object:
    """As few of a factor's values as show patsy its type and levels. Adds to `notes`."""
    code, evaluated = named
    values = evaluated.present(rows)
    if values.ndim == 2 or (values.dtype.kind in "iuf" and not evaluated.declared):
        return values.iloc[:1].to_numpy(float)
    values = values.drop_duplicates()
    limits.check(
        len(values),
        limits.MAX_CATEGORIES,
        f"Categories of the covariate {code!r}",
        "Convert numbers or dates to a numeric column, and leave out an identifier.",
    )
    if evaluated.levels is not None:
        check_levels(values, evaluated.levels, code, "which levels= does not list")
    elif isinstance(values.dtype, pd.CategoricalDtype):
        unused = values.cat.categories[~values.cat.categories.isin(values)].tolist()
        values = values.cat.remove_unused_categories()
        if unused:
            dropped = listing(map(repr, unused))
            notes.append(Note(f"Covariate {code!r}: unused levels dropped: {dropped}."))
    return patsy.builtins.C(values, evaluated.contrast, evaluated.levels)


def _coded(
    info: patsy.FactorInfo, values: Mapping[str, Evaluated], rows: Array
) -> Array | pd.Categorical:
    """A factor's values in the mask `rows`, in the type that it was learnt with."""
    code = info.factor.name()
    present = values[code].present(rows)
    if info.type == "numerical":
        try:
            return present.to_numpy(float)
        except (TypeError, ValueError):
            raise ValueError(
                f"The covariate {code!r} was fitted as a number. Convert it with pd.to_numeric."
            ) from None
    check_levels(present, info.categories, f"The covariate {code!r}", "which the fit never saw")
    place = {level: number for number, level in enumerate(info.categories)}
    codes, uniques = pd.factorize(present)
    levels = pd.Index(list(info.categories), dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(np.array([place[u] for u in uniques.tolist()])[codes], levels)


def finite(design: Array, names: Sequence[Hashable]) -> Array:
    """`design` (..., k), whose columns are `names`, if none has an infinite value."""
    infinite = np.isinf(design).reshape(-1, design.shape[-1]).any(axis=0) if design.size else []
    faulty = [repr(names[number]) for number in np.flatnonzero(infinite).tolist()]
    if faulty:
        raise ValueError(
            f"The column {listing(faulty, len(faulty))} has infinite values. Set them to missing, "
            "drop those rows, or use a transform that stays finite."
        )
    return design
