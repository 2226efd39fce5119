"""The right side of a formula: patsy codes its evaluated factors, on the rows that are used."""

from collections import OrderedDict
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
from .._specification.formula import FormulaError, canonical
from .evaluated import Evaluated, check_levels
from .expression_notes import loss_notes
from .expressions import Expression, Scope, explained


def right_side_terms(text: str) -> list[patsy.Term]:
    """The terms that `text` expands to."""
    with explained([]):
        return list(patsy.ModelDesc.from_formula(text).rhs_termlist)


def further_terms(covariates: object, present: Sequence[patsy.Term]) -> list[patsy.Term]:
    """The terms of the keyword `covariates` that are not among those `present`."""
    if covariates is None:
        return []
    if not isinstance(covariates, str):
        raise TypeError(
            "covariates must be the right side of a formula, such as 'age + C(sex)', not "
            f"{type(covariates).__name__}. Its variables are columns of the data."
        )
    with explained([]):
        described = patsy.ModelDesc.from_formula(covariates)
    if described.lhs_termlist or not factors_of(described.rhs_termlist):
        raise FormulaError(
            f"covariates must list variables as a right side does, such as 'age + C(sex)'; it is "
            f"{covariates!r}. A direct effect goes in the formula itself, as in 'y1 + y1:age'."
        )

    def spelling(term: patsy.Term) -> frozenset[str]:
        return frozenset(canonical(factor.code) for factor in term.factors)

    taken = {frozenset(), *map(spelling, present)}  # every item has its own intercept
    return [term for term in described.rhs_termlist if spelling(term) not in taken]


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
        further: Sequence[patsy.Term] = (),
    ) -> tuple["Design", list[Note]]:
        """The design of `terms`, with the levels that `values` have in the mask `rows`.

        Any `further` terms follow. They are coded as they would be beside `terms` and a constant,
        and leave the coding of `terms` as it is without them.
        """
        notes: list[Note] = []
        example = partial(_example, rows=rows, notes=notes)
        examples = dict(zip(values, map_or_refuse_all(example, values.items()), strict=True))
        info = _coding(terms, examples)
        if further:
            both = _coding(list(dict.fromkeys([patsy.INTERCEPT, *terms, *further])), examples)
            added = [term for term in both.terms if term.factors and term not in info.terms]
            info = _assembled([*((info, t) for t in info.terms), *((both, t) for t in added)])
        return cls(info, expressions), notes

    def part(self, columns: slice) -> "Design":
        """The design of some `columns`, which hold whole terms. It reads only what they need."""
        wanted = range(len(self.info.column_names))[columns]
        places = self.info.term_slices.items()
        info = _assembled([(self.info, term) for term, place in places if place.start in wanted])
        codes = {factor.name() for factor in info.factor_infos}
        return Design(info, {c: each for c, each in self.expressions.items() if c in codes})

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


def _coding(terms: Sequence[patsy.Term], examples: Mapping[str, object]) -> patsy.DesignInfo:
    """patsy's coding of `terms`, whose factors have the types and levels of their `examples`."""
    lookups = [
        patsy.Term([patsy.LookupFactor(f.code, origin=f.origin) for f in term.factors])
        for term in terms
    ]
    with explained([]):
        return patsy.design_matrix_builders([lookups], lambda: iter([examples]), 0)[0]


def _assembled(terms: Sequence[tuple[patsy.DesignInfo, patsy.Term]]) -> patsy.DesignInfo:
    """One design of `terms`, each coded as in the design that it comes with."""
    names = [name for info, term in terms for name in info.column_names[info.term_slices[term]]]
    factors = {f: info.factor_infos[f] for info, term in terms for f in term.factors}
    codings = OrderedDict((term, info.term_codings[term]) for info, term in terms)
    return patsy.DesignInfo(names, factors, codings)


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
