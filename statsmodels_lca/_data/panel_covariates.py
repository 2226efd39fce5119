"""The covariates of a model with waves: those of its formulas, the time, and the items' lags."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import patsy

from .._base.arrays import Array
from .._base.groups import Lag
from .._base.notes import Note
from .._base.patterns import MISSING
from .._specification.covariates import Covariate, Covariates
from .._specification.formula import Factor, canonical, spell, syntax_tree
from .._specification.grouping import Grouping
from .._specification.items import Item
from .covariates import describe
from .groups import GroupColumns, Places, beyond_notes, carried_notes, varying_group
from .panel import Panel
from .syntax import variables_in

_MOST_DUMMIES = 30  # waves; with more, the design has their dummies only if a formula names them
_COLLINEAR = 1e-8  # the share of a column's length that the earlier ones leave, if only rounding


def factors_in(term: patsy.Term) -> frozenset[str]:
    """The canonical spellings of the factors of `term`."""
    return frozenset(canonical(factor.code) for factor in term.factors)


def _time_terms(time: Hashable) -> tuple[frozenset[str], frozenset[str]]:
    """The factors of the waves' dummies, and of the time as a number."""
    return frozenset([canonical(f"C({spell(time)})")]), frozenset([canonical(spell(time))])


def is_numeric_time(time: pd.Series) -> bool:
    """Whether the waves are numbers, and not categories or dates."""
    is_category = isinstance(time.dtype, pd.CategoricalDtype)
    return not is_category and pd.api.types.infer_dtype(time) in (
        "integer",
        "floating",
        "mixed-integer-float",
    )


def terms_of_time(left: Sequence[Sequence[Factor]], time: Hashable) -> list[patsy.Term]:
    """The covariates of those direct effects on the `left` side that are functions of the time."""
    found = []
    for factors in (each for each in left if len(each) > 1):
        own = [f for f in factors if list(variables_in(syntax_tree(f.code))).count(time)]
        if own and not any(canonical(f.code).startswith("lag(") for f in own):
            found.append(patsy.Term([patsy.EvalFactor(f.code, f.origin) for f in own]))
    return found


def to_be_read(columns: GroupColumns, terms: Sequence[patsy.Term]) -> list[patsy.Term]:
    """`terms` and those of the transitions, each once, but for what the time itself gives."""
    dummies, number = _time_terms(columns.time.name)
    given = {dummies, number} if is_numeric_time(columns.time) else {dummies}
    wanted = {factors_in(t): t for t in (*terms, *(each.observed for each in columns.predictors))}
    return [term for factors, term in wanted.items() if factors not in given]


def grouping_of(
    columns: GroupColumns,
    places: Places,
    kept: Array,
    n_read: int,
    named: Collection[frozenset[str]],
) -> Grouping:
    """The waves and their columns, in a model whose formulas have the terms `named`."""
    seen, time = np.unique(places.wave[kept]), columns.time.name
    named = {*named, *(factors_in(each.observed) for each in columns.predictors)}
    has_dummies = len(seen) <= _MOST_DUMMIES or _time_terms(time)[0] in named
    dummy_waves = (
        seen[np.searchsorted(seen, np.arange(len(places.waves)))] if has_dummies else seen[:0]
    )
    return Grouping(
        columns.group.name,
        time,
        tuple(places.waves.tolist()),
        columns.transitions,
        n_read,
        tuple(dummy_waves.tolist()),
        is_numeric_time(columns.time),
    )


def _lag(
    number: int, item: Item, codes: Array, values: Array | None, weights: Array
) -> tuple[list[str], Array, Array]:
    """The names of an item's lags, their standardized table as in `Lag`, and their scales."""
    name, answered = f"lag({item.name})", codes[number] != MISSING
    if item.family is not None and values is not None:
        own = values[number, answered]
        mean = np.average(own, weights=weights[answered])
        spread = np.sqrt(np.average((own - mean) ** 2, weights=weights[answered]))
        return [name], np.array([[-mean], [1]]) / spread, np.array([spread * item.family.scale])
    names, table = [name], np.array(item.scores or (0.0, 1.0))[:, None]
    if item.scores is None and len(item.levels) > 2:
        names, table = (
            [f"{name}[T.{each}]" for each in item.levels[1:]],
            np.eye(len(item.levels))[:, 1:],
        )
    shares = np.bincount(codes[number, answered], weights[answered], len(table))
    table = table - shares @ table / shares.sum()
    spread = np.sqrt(shares @ table**2 / shares.sum())
    return names, table / spread, spread


def _independent(design: Array, basis: list[int], columns: Sequence[int]) -> tuple[int, ...]:
    """Those `columns` of `design` that add to the `basis`. Of a collinear set, the first goes."""
    kept: list[int] = []
    for column in reversed(columns):
        others = design[:, [*basis, *kept]]
        left = (
            design[:, column] - others @ np.linalg.lstsq(others, design[:, column], rcond=None)[0]
        )
        if np.linalg.norm(left) > _COLLINEAR * np.maximum(np.linalg.norm(design[:, column]), 1):
            kept.append(column)
    return tuple(reversed(kept))


def _step_columns(
    panel: Panel, covariates: Covariates, columns: GroupColumns
) -> tuple[tuple[int, ...], ...]:
    """For each term so far, the columns that can predict the transitions."""
    table, _, grid = panel.cells
    in_steps = table[np.unique(grid[:, 1:][panel.is_passed[:, 1:]])]
    standard = (in_steps - covariates.mean) / covariates.scale
    design = np.asarray(np.linalg.qr(np.column_stack([standard, np.ones(len(standard))]), "r"))
    found = {term.factors: _independent(design, [-1], term.columns) for term in covariates.terms}
    basis = [-1]
    in_formula = {factors_in(each.observed): each.observed.name() for each in columns.predictors}
    for factors, name in sorted(in_formula.items(), key=lambda each: len(each[0])):
        found[factors] = _independent(design, basis, found.get(factors, ()))
        if not found[factors]:
            raise ValueError(
                f"In transitions, {name} has the same value at every step, or is collinear with "
                "the other terms there. Leave it out."
            )
        basis += found[factors]
    return tuple(found[term.factors] for term in covariates.terms)


def _with_time(
    panel: Panel, names: Sequence[str], terms: Sequence[Covariate], k: int, weights: Array
) -> Covariates:
    """The formulas' covariates, of which `k` columns predict the first class; and the time."""
    (table, pattern, grid), grouping = panel.cells, panel.grouping
    at_first = np.bincount(grid[:, 0], weights[panel.first_rows], len(table))
    own = [term for term in terms if term.columns[0] < k]
    for term in own:
        is_of_time = any(grouping.time in variables_in(syntax_tree(f)) for f in term.factors)
        if is_of_time and not np.ptp(table[at_first > 0][:, term.columns], axis=0).all():
            raise ValueError(
                f"{term.name} cannot stand right of ~, which predicts the class at a group's first "
                f"wave alone. To let an item y change over time, write y:{term.name}:latent on the "
                "left. To let the moves change, put it in transitions=."
            )
    membership = describe(table[at_first > 0, :k], at_first[at_first > 0], list(names[:k]), own)
    names, terms = list(names), [*membership.terms, *(t for t in terms if t.columns[0] >= k)]
    time, (dummies, number) = spell(grouping.time), _time_terms(grouping.time)
    later = [f"C({time})[T.{grouping.waves[wave]}]" for wave in sorted({*grouping.dummy_waves})[1:]]
    for name, factors, added in (
        (f"C({time})", dummies, later),
        (time, number, [time] * grouping.time_is_number),
    ):
        if added and factors not in [term.factors for term in terms]:
            terms.append(
                Covariate(name, factors, tuple(range(len(names), len(names) + len(added))))
            )
        names += added
    shares = np.bincount(pattern, weights, len(table)) / weights.sum()
    mean = shares @ table[:, k:]
    scale = np.sqrt(shares @ (table[:, k:] - mean) ** 2)
    scale[np.ptp(table[shares > 0, k:], axis=0) == 0] = 1
    return replace(
        membership,
        names=tuple(names),
        terms=tuple(terms),
        mean=np.append(membership.mean, mean),
        scale=np.append(membership.scale, scale),
    )


def _carried_notes(
    panel: Panel, covariates: Covariates, of_time: Collection[int], columns: GroupColumns
) -> list[Note]:
    is_carried = panel.is_absent & panel.is_passed & (panel.unanswered_at < 0)
    in_steps, names, of_moves = {factors_in(each.observed) for each in columns.predictors}, [], []
    for number, term in enumerate(covariates.terms):
        is_first = term.columns[0] < covariates.k_membership
        is_needed = is_first and is_carried[:, 0].any()
        is_needed |= term.factors in in_steps and is_carried[:, 1:].any()
        if number not in of_time and varying_group(panel.group, panel.matrix[:, term.columns]) >= 0:
            names += [term.name] * bool(is_needed)
            of_moves += [term.name] * (term.factors in in_steps)
    is_beyond = ~panel.is_passed & (panel.unanswered_at < 0)
    return carried_notes(names, int(is_carried.sum())) + beyond_notes(of_moves, is_beyond.mean())


def describe_panel(
    panel: Panel,
    columns: GroupColumns,
    read: tuple[Sequence[str], Sequence[Covariate], int],
    items: Sequence[Item],
    answers: tuple[Array, Array | None],
    weights: Array,
) -> tuple[Covariates, Grouping, list[Note]]:
    """All covariates. `read` has the formulas' names and terms, and the membership's columns."""
    covariates, time = _with_time(panel, *read, weights), panel.grouping.time
    of_time = tuple(
        number
        for number, term in enumerate(covariates.terms)
        if any(time in variables_in(syntax_tree(factor)) for factor in term.factors)
    )
    factor_sets = [term.factors for term in covariates.terms]
    dummies = _time_terms(time)[0]
    step_columns = _step_columns(panel, covariates, columns) if columns.is_chain else ()
    notes = _carried_notes(panel, covariates, of_time, columns)

    names, terms, scales, lags = (
        list(covariates.names),
        list(covariates.terms),
        [covariates.scale],
        [],
    )
    for number, item in enumerate(items):
        added, table, scale = _lag(number, item, *answers, weights)
        own, mark = tuple(range(len(names), len(names) + len(added) + 1)), f"has_lag({item.name})"
        is_numeric = item.family is not None
        table = np.column_stack([table, [1, 0] if is_numeric else np.ones(len(table))])
        lags.append(Lag(number, tuple(1 + c for c in own), table, is_numeric))
        for name, of_term in ((f"lag({item.name})", own[:-1]), (mark, own[-1:])):
            terms.append(Covariate(name, frozenset([canonical(name)]), of_term))
        names += [*added, mark]
        scales.append(np.append(scale, 1))
    mean = np.pad(covariates.mean, (0, len(names) - len(covariates.mean)))
    grouping = replace(
        panel.grouping,
        of_time=of_time,
        by_wave=factor_sets.index(dummies) if dummies in factor_sets else None,
        of_lags=tuple(range(len(factor_sets), len(terms), 2)),
        of_marks=tuple(range(len(factor_sets) + 1, len(terms), 2)),
        lags=tuple(lags),
        step_columns=step_columns + ((), ()) * len(lags) * columns.is_chain,
    )
    everything = replace(
        covariates, names=tuple(names), terms=tuple(terms), mean=mean, scale=np.concatenate(scales)
    )
    return everything, grouping, notes
