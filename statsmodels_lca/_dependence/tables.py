"""Tables of the dependence that a model has, and of what it leaves in the residuals."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base import limits
from .._base.arrays import Array
from .._fit.fit import Fit
from .._inference.residuals import log_odds_ratios
from .._likelihood.margins import class_two_way, level_starts
from .._score_tests.thin_cells import chi2_pvalues
from .._specification.class_names import joint_labels
from .._specification.spec import Spec
from .._specification.terms import Term
from .notes import EMPTY_CELLS, SELECTIVE, add_note, selective_pairs
from .score_tests import pair_items
from .spreads import partial_correlations, varies

_ZERO_CELL = 1e-9  # a probability on the boundary, which leaves an odds ratio undefined
_DECIMALS = 12  # so that independent items have a log odds ratio of exactly 0


class _Contrast(NamedTuple):
    """A level of an item against its first."""

    name: str
    row: int  # among all items' levels
    span: float  # the difference in scores


def _contrasts(spec: Spec, item: int, starts: Array) -> list[_Contrast]:
    """Each later level of a nominal item; for an ordinal one, its last."""
    start, scores = int(starts[item]), spec.items[item].scores
    if not spec.items[item].levels:  # which has no odds ratio
        return [_Contrast(spec.level_name(item, None), start, np.nan)]
    if scores is not None:
        name = spec.level_name(item, None)
        return [_Contrast(name, start + len(scores) - 1, scores[-1] - scores[0])]
    later = range(1, spec.n_levels[item])
    return [_Contrast(spec.level_name(item, level), start + level, 1.0) for level in later]


def dependence_table(fit: Fit, params: pd.Series, errors: pd.Series) -> pd.DataFrame:
    """A row for each parameter that a pair could have, then the model's other dependencies."""
    spec, n_levels = fit.bound.spec, fit.bound.structure.n_features
    contrasts = [_contrasts(spec, item, level_starts(n_levels)) for item in range(len(spec.items))]
    sizes = np.array([len(each) for each in contrasts])
    n_rows = int(sizes.sum() ** 2 - (sizes**2).sum()) // 2
    limits.check(
        n_rows, limits.MAX_EPC_ROWS, "Rows of the table", "See summary() for the estimates."
    )
    cells = [pair for both in combinations(contrasts, 2) for pair in product(*both)]
    names = [f"{first.name}:{second.name}" for first, second in cells]
    rows, cols = np.array([(a.row, b.row) for a, b in cells], int).reshape(-1, 2).T
    spans = np.array([first.span * second.span for first, second in cells])
    in_model = [
        parameter.name
        for parameter in spec.parameters
        if parameter.term is not None and len(parameter.term.items) > 1
    ]
    index = pd.Index(list(dict.fromkeys(names + in_model)), name="term")
    estimates = {"psi": params[in_model], "std_err": errors[in_model]}
    table = pd.DataFrame(estimates, dtype=float).reindex(index)
    table["wald"] = (table["psi"] / table["std_err"].where(table["std_err"] > 0)) ** 2
    table["pvalue"] = chi2_pvalues(table["wald"].to_numpy(), np.ones(len(table)))
    for number, joint in enumerate(joint_labels(spec)):
        two_way = class_two_way(fit.point, number)
        ratios = log_odds_ratios(two_way, n_levels, floor=_ZERO_CELL)[rows, cols] / spans
        rounded = ratios.round(_DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
        table[f"log_or[{','.join(map(str, joint))}]"] = pd.Series(rounded, names)
    undefined = table.iloc[: len(names), 4:].isna().any(axis=1) & ~np.isnan(spans)
    undefined = undefined.reindex(index, fill_value=False)
    pairs = list(combinations(spec.with_spreads, 2))
    correlations = np.array([partial_correlations(fit, *pair) for pair in pairs])
    for joint, values in zip(joint_labels(spec), correlations.T, strict=False):
        of_pairs = pd.Series(values + 0.0, [spec.vocabulary.name(Term(pair)) for pair in pairs])
        table[f"partial_corr[{','.join(map(str, joint))}]"] = of_pairs
    conditions = [table["std_err"] == 0, table["psi"].notna() & table["std_err"].isna(), undefined]
    texts = ["fixed", "on a boundary or not identified", "a cell has probability 0"]
    notes = np.select(conditions, texts, "").astype(object)
    varying = [spec.vocabulary.name(Term(pair)) for pair in pairs if varies(spec, *pair)]
    add_note(notes, index.isin(varying), "partial_corr is an average: a further term varies it")
    table["note"] = notes
    return table


def residual_table(fit: Fit) -> pd.DataFrame:
    """A row for each pair of items."""
    spec, two_way = fit.bound.spec, fit.two_way
    first, second = np.triu_indices(len(spec.items), 1)
    limits.check(len(first), limits.MAX_EPC_ROWS, "Rows of the table", "Fit fewer items.")
    names = [spec.vocabulary.name(Term(pair)) for pair in combinations(range(len(spec.items)), 2)]
    never_together = two_way.sizes[first, second] == 0
    notes = np.full(len(names), "", object)
    add_note(notes, never_together, "never answered together")
    add_note(notes, two_way.has_empty_cell[first, second] & ~never_together, EMPTY_CELLS)
    add_note(notes, selective_pairs(fit, first, second) & ~never_together, f"biased: {SELECTIVE}")
    add_note(notes, ~two_way.has_table[first, second], "no table: see the correlation")
    columns = {
        "df": two_way.df[first] * two_way.df[second],
        "bvr": two_way.bvr[first, second],
        "log_odds_ratio": two_way.log_odds_ratio()[first, second],
        "correlation": two_way.correlation()[first, second],
        "note": notes,
    }
    return pd.DataFrame(columns, pd.Index(names, name="term"))


def by_item(spec: Spec, pairs: Sequence[Term], values: pd.Series) -> pd.DataFrame:
    """The `values` of `pairs` as a symmetric table of item by item, NaN elsewhere."""
    labels = [item.label for item in spec.items]
    grid = np.full((len(labels), len(labels)), np.nan)
    first, second = pair_items(pairs).T
    grid[first, second] = grid[second, first] = values
    return pd.DataFrame(grid, labels, labels)
