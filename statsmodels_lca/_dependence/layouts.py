"""How the tables of dependence print."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._reporting import formats
from .._reporting.printing import Column, Layout
from .._specification.spec import Spec
from . import notes

_MOST_TERMS = 15  # in a printed EPC table
_MOST_PAIRS = 20  # in a printed table of fitted or residual dependence
_MOST_MOVES = 2
_MOST_QUANTITIES = 3  # of items, in a printed table of expected changes
_SAME_CHANGE = 9  # decimals

_EXPLANATIONS = {
    "the fitted model is not identified": (
        "There are no tests, because the fitted model is not identified. See its summary."
    ),
    "the fit did not converge": "There are no tests, because the fit did not converge.",
    "not identified": "The data cannot tell this term from what the model already has.",
    r"not identified \(or on a boundary\)": (
        "There is no test: the data cannot tell this term from what the model already has, or it "
        "acts only on answers whose estimated probability is 0."
    ),
    "not identified: some of its answers never occur together": (
        "There is no test, because some of the term's answers never occur together, as in a skip "
        "pattern."
    ),
    "df reduced by a boundary": (
        "Some of the term's parameters act only on answers whose estimated probability is 0. The "
        "test is of the others."
    ),
    "df reduced by all but empty cells": (
        "Some of the term's parameters act only on answers that are too rare to show anything. "
        "The test is of the others."
    ),
    "df reduced: some of its answers never occur together": (
        "Some of the term's answers never occur together. The test is of the others."
    ),
    "thin cells: p-value corrected": (
        "This test rests on rare answers, so its p-values have a small-sample correction. Read "
        "them as usual."
    ),
    "thin cells: no p-value can be trusted": (
        "This test rests on rare answers, and its p-value could not be corrected for that. "
        "Use bootstrap= for one."
    ),
    r"(\w+): the variance is not positive": (
        r"The \1 test has no value, because its estimate of the variance is not positive. Read "
        "another test, or use refit=True."
    ),
    r"(\w+): the simulation is too imprecise, raise n_draws": (
        r"The \1 test has no value, because its simulation is too imprecise. Raise n_draws."
    ),
    r"(\w+): too few groups": r"The \1 test has no value, because there are too few groups.",
    r"\w+: no test under this sampling design": "",  # only GS is printed then
    r"L simulated, error .*": "",  # one remark gives the largest
    re.escape(notes.LIBERAL): (
        "The data vary more than the model says, so p_L may be too small. Read p_GS."
    ),
    re.escape(notes.EMPTY_CELLS): (
        "Nobody gave some combination of the two items' answers, so the estimate of their "
        "dependence may be infinite, and an EPC cannot show its size."
    ),
    "change from a constrained value": (
        "A constraint holds this term, and the EPC is the change from that value."
    ),
    "epc_P is rough": (
        "The EPC is rough, because the dependence is strong or barely identified. Free the term "
        "to see its size."
    ),
    "epc_P: the step is too large": (
        "There is no epc_P, because the term is strong or barely identified. Free it to see its "
        "size."
    ),
    "bvr is biased: .*": "",  # it is not printed
    "biased: (.*)": r"These residuals are biased, because \1. Read epc_table() instead.",
    "the bootstrap is biased: (.*)": r"The bootstrap is biased, because \1. Read the score test.",
    r"(\d+) replicates failed": r"The bootstrap leaves out \1 replicates whose fits failed.",
    "no EPC: (.*)": r"The term can be tested, but has no EPC: \1.",
    "equivalent to (.*): .*": (
        r"This term is equivalent to \1: either fits about as well, with other estimates. Choose "
        "by what you know of the items."
    ),
    "the data cannot choose between this term and (.*)": (
        r"The data cannot choose between this term and \1: once one is free, the other is no "
        "longer significant."
    ),
    "no refit": "The term cannot be fitted, so there is no refit.",
    "no refit: (.*)": r"There is no refit, because \1.",
    "too large to refit": "The model with this term is too large to fit.",
    "the refit has no single maximum": (
        "The model with this term did not converge, or is not identified."
    ),
    "the refit is on a boundary": "The refitted estimate is infinite.",
    "the refit has other classes": (
        "With this term, some class becomes another group. Free it, and compare the profiles."
    ),
    "a variance of the refit rests on few rows": (
        "A variance of the refit rests on few rows, so p_lr may be too small."
    ),
    "fixed": "The term is fixed at this value.",
    "on a boundary or not identified": (
        "The estimate is infinite, or the data do not determine it, so it has no standard error."
    ),
    "a cell has probability 0": (
        "In some class a combination of answers has probability 0, so there is no odds ratio."
    ),
    "partial_corr is an average: a further term varies it": (
        "The partial correlation is an average, because a further term makes it vary."
    ),
    "never answered together": "Nobody answered both items.",
    "no table: see the correlation": (
        "An item is continuous or a count, so the pair has only a correlation."
    ),
}
_WITH_SCORES = {
    re.escape(notes.EMPTY_CELLS): (
        "Nobody gave some combination of the two items' answers. That matters little for rating "
        "scales, but the dependence of two nominal items may then be infinite."
    )
}


def _strongest_first(kind: str, table: pd.DataFrame) -> Array:
    """By p-value, and by the statistic where that underflows. A short table keeps its order."""
    if len(table) <= _MOST_TERMS:
        return np.arange(len(table))
    return np.lexsort((-table[f"T_{kind}"], table[f"p_{kind}"]))


def _size_remark(spec: Spec, size: str, table: pd.DataFrame) -> str:
    if size == "partial_corr":
        remark = "partial_corr is the expected correlation of the pair within the classes if freed"
    else:
        remark = f"{size} is the expected change in the term's parameter if it is freed"
        if spec.coding == "dummy" and not spec.without_levels:
            remark += ", in log odds"
        elif spec.without_levels:
            remark += (
                ". With a continuous item or a count, that is a natural parameter, and not a slope "
                "or a difference in means"
            )
    has_several = table.index.name == "term" and (table["df"] > 1).any()
    return remark + (". Of several parameters, it is the largest in size." if has_several else ".")


def of_epc_table(
    table: pd.DataFrame, spec: Spec, tested: Sequence[str], kinds: Sequence[str], sort: str | None
) -> Layout:
    """For a table of these `kinds`, of which those `tested` hold under the sampling design."""
    first, *others = tested or kinds
    sizes = ["epc_P" if "L" in kinds else f"epc_{first}"]
    if "partial_corr" in table:  # it replaces an EPC that is in the inverse of both items' units
        sizes = ["partial_corr", *sizes[: int(table["partial_corr"].isna().any())]]
    has_units = spec.without_levels or spec.covariates.terms
    of_size = formats.each_scaled(2) if has_units else formats.scaled(2)
    columns = [Column(name, formats.fixed(2) if "corr" in name else of_size) for name in sizes]
    is_liberal = table["note"].str.contains("too liberal").any()  # that note points to p_GS
    columns += [
        Column("estimate", of_size),
        Column("df", formats.fixed(0)),
        Column(f"T_{first}", formats.fixed(1), is_optional=True),
        *(Column(f"p_{each}{first}", formats.pvalues) for each in ("", "adj_", "boot_", "max_")),
        Column("lr", formats.fixed(1), is_optional=True),
        Column("p_lr", formats.pvalues),
        *(Column(f"p_{kind}", formats.pvalues, is_optional=not is_liberal) for kind in others),
    ]
    if sort is not None and sort not in [column.name for column in columns]:
        columns.append(
            Column(sort, formats.pvalues if sort.startswith("p_") else formats.scaled(2))
        )
    remarks = [_size_remark(spec, size, table) for size in sizes]
    if "partial_corr" in sizes and "estimate" in table:
        remarks.append(
            "estimate is the term's parameter, and not a correlation. For that, free the term and "
            "see dependence_table()."
        )
    if not tested:
        remarks.append('Under this sampling design, only kinds="GS" gives a test.')
    if error := table.attrs.get("simulation_error") if first == "L" else None:
        remarks.append(
            f"T_L is simulated, with a relative error of at most {max(error, 1e-3):.1%}."
        )
    return Layout(
        columns,
        "Expected parameter changes and score tests",
        remarks,
        most_rows=_MOST_TERMS,
        order=partial(_strongest_first, first) if sort is None else None,
        first_rows="strongest",
        if_empty="There is no term to test: the model has all of them, or none applies to it.",
        explanations=_EXPLANATIONS | (_WITH_SCORES if spec.ordinal else {}),
    )


def _freed_first(table: pd.DataFrame) -> Array:
    """Then the rows of the pairs that are free by class, which hold their figures by class."""
    is_freed = table["psi"].notna().to_numpy()
    by_class = {name.rpartition(":")[0] for name in table.index[is_freed]}
    return np.lexsort((~table.index.isin(by_class), ~is_freed))


def of_dependence_table(table: pd.DataFrame) -> Layout:
    """The model's own terms come first, and all of them are printed."""
    of_classes = [
        Column(name, formats.fixed(2), name.removeprefix("partial_"))
        for measure in ("partial_corr[", "log_or[")
        for name in table.columns
        if name.startswith(measure) and table[name].notna().any()
    ]
    meanings = {
        "log_or[": "log_or is the pair's log odds ratio in a class, ignoring the other items.",
        "partial_corr[": "corr is the pair's correlation in a class, given the other items.",
    }
    remarks = ["psi is the estimate of a term that the model has."]
    remarks += [
        t for m, t in meanings.items() if any(str(c.name).startswith(m) for c in of_classes)
    ]
    n_freed = int(table["psi"].notna().sum())
    return Layout(
        [Column("psi"), Column("std_err"), Column("pvalue", formats.pvalues), *of_classes],
        "Dependence within the classes, freed terms first",
        [" ".join(remarks)],
        most_rows=len(table) if len(table) <= _MOST_PAIRS else n_freed + _MOST_PAIRS // 2,
        order=_freed_first,
        explanations=_EXPLANATIONS,
    )


def _largest_residuals_first(table: pd.DataFrame) -> Array:
    if len(table) <= _MOST_PAIRS:
        return np.arange(len(table))
    size = table["bvr"] if table["bvr"].notna().all() else table["correlation"].abs()
    return np.argsort(-size.to_numpy(), kind="stable")


RESIDUALS = Layout(
    [
        Column("df", formats.fixed(0)),
        Column("bvr", formats.fixed(2)),
        Column("log_odds_ratio", formats.fixed(2)),
        Column("correlation", formats.fixed(3)),
    ],
    "Bivariate residuals, observed less expected",
    ["bvr is not chi-square distributed. epc_table() has tests."],
    most_rows=_MOST_PAIRS,
    order=_largest_residuals_first,
    first_rows="largest",
    explanations=_EXPLANATIONS,
)


def of_interest_table(table: pd.DataFrame) -> Layout:
    """The changes in the class sizes, and in the few other quantities that change most."""
    sizes = table.abs().max().fillna(0)
    quantities = sizes.index.get_level_values("quantity")
    # A binary item's levels change by the same amount, and the later one is the one to show.
    others = sizes[quantities == "item_prob"].round(_SAME_CHANGE)[::-1].drop_duplicates()
    if others.empty:
        others = sizes[quantities == "item_mean"]
    largest, what = list(others.nlargest(_MOST_QUANTITIES).index), "item profiles"
    if len(moves := sizes[quantities == "transition"].round(_SAME_CHANGE).drop_duplicates()):
        largest[:0], what = moves.nlargest(_MOST_MOVES).index, "transitions and profiles"
    columns = [
        Column(key, formats.fixed(3), key[1]) for key in sizes.index[quantities == "class_size"]
    ]
    columns += [Column(key, formats.scaled(3), key[1], is_optional=True) for key in largest]
    return Layout(
        columns,
        "Expected changes if each term is freed",
        [f"The first columns are class sizes. The others are the {what} that change most."],
        most_rows=_MOST_TERMS,
        order=_largest_changes_first,
        first_rows="largest",
    )


def _largest_changes_first(table: pd.DataFrame) -> Array:
    if len(table) <= _MOST_TERMS:
        return np.arange(len(table))
    return np.argsort(-table["class_size"].abs().max(axis=1).to_numpy(), kind="stable")
