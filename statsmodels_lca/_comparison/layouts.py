"""How the tables of class counts and of patterns print."""

from typing import Any

import pandas as pd

from .._base.notes import listing
from .._reporting import formats
from .._reporting.page import Page
from .._reporting.printing import Column, Layout, ReadableTable, readable
from .advice import ONE_ITEM

_MOST_PATTERNS = 20
_WIDEST_PATTERN = 44  # characters, with an item in each column

_OF_CLASS_COUNTS = {
    r"(pseudo-likelihood criteria|clustered rows): compare \w+": "",  # a remark says it of all rows
    r"(The model is not identified.*)": (
        r"\1: other estimates fit equally well. Do not interpret its classes."
    ),
}
_OF_PATTERNS = {
    "no residual under this sampling design": (
        "There are no residuals, because they do not hold under survey weights or clusters. "
        "epc_table() has tests that do."
    ),
    "expected is biased: (.*)": (
        r"The expected counts are biased, because \1. A large residual need not mean that the "
        "model is wrong. Read epc_table() instead."
    ),
}


def _star(is_recommended: pd.Series) -> list[str]:
    return ["*" if each else "" for each in is_recommended]


def _remarks(table: pd.DataFrame, deciding: str) -> list[str]:
    remarks = ["No fit is recommended, since none both converged and is identified."]
    if table["recommended"].any():
        is_sound = table["converged"] & table["identified"]
        among = "" if is_sound.all() else " of the fits that converged and are identified"
        remarks = [f"* is recommended (.best): it has the lowest {deciding}{among}."]
    if "p_vlmr" in table or "p_bootstrap" in table:
        remarks[0] += " Each p-value tests its row against one class fewer."
    if "design_effect" in table:
        remarks.append(
            "The criteria are corrected for the weights or clusters. The uncorrected ones favour "
            "too many classes."
        )
    if table["note"].str.contains(ONE_ITEM).any():
        remarks.append(
            f"Classes that {ONE_ITEM} may not be distinct groups: they can stand for that item's "
            "skew, or its few distinct values. Look at its answers, and consider fewer classes or "
            "another item type."
        )
    return remarks


def of_class_counts(table: pd.DataFrame, deciding: str, has_doubts: bool) -> Layout:
    """For a table whose column `deciding` picks the recommended row."""
    aic = "aic_design" if "design_effect" in table else "aic"
    other = aic.replace("aic", "bic") if deciding == aic else aic
    pvalues = [Column(name, formats.pvalues) for name in table if name.startswith("p_")]
    columns = [
        Column("llf", formats.fixed(1)),
        Column("n_params", formats.fixed(0)),
        # Beside p-values there are two blocks of columns anyway, and room for all.
        Column(other, formats.fixed(1), is_optional=not pvalues),
        Column(deciding, formats.fixed(1)),
        Column("recommended", _star, ""),
        Column("entropy", formats.fixed(2)),
        Column("smallest_class", formats.fixed(3), is_optional=table.index.nlevels > 1),
        *pvalues,
    ]
    remarks = _remarks(table, deciding)
    if table.index.nlevels > 1:
        columns.insert(-1, Column("group_entropy", formats.fixed(2), is_optional=True))
    if has_doubts:
        remarks.append(".fits[k].summary() explains the doubts about a fit, and what to do.")
    title = "Fits by number of classes"
    return Layout(columns, title, remarks, most_rows=len(table), explanations=_OF_CLASS_COUNTS)


def _of_patterns(table: pd.DataFrame) -> Layout:
    observed = table["observed"]
    columns = [
        Column("observed", formats.scaled(1) if (observed % 1).any() else formats.fixed(0)),
        Column("expected", formats.scaled(1)),
    ]
    remarks = []
    if table["residual"].notna().any():
        columns.append(Column("residual", formats.fixed(2)))
        remarks.append(
            "A residual beyond 2 or -2 marks a pattern that the model fits badly, unless its "
            "expected count is small."
        )
    return Layout(
        columns,
        "Patterns of answers",
        remarks,
        most_rows=_MOST_PATTERNS,
        first_rows="commonest",
        explanations=_OF_PATTERNS,
    )


def _with_whole_patterns(page: Page, index: pd.MultiIndex) -> Page:
    """`page` with every answer in every row; as one string, if columns would be too wide."""
    labels = [[*map(formats.one_line, level), "."] for level in index.levels]  # -1 is missing
    rows = list(zip(*(codes[: len(page.stubs)] for codes in index.codes), strict=True))

    def spelled(by_item: list[list[str]]) -> list[list[str]]:
        return [[texts[code] for texts, code in zip(by_item, row, strict=True)] for row in rows]

    remarks = ["A dot is a missing answer."] if min(map(min, rows)) < 0 else []
    columns = zip(page.stub_headers, *spelled(labels), strict=True)
    if sum(max(map(len, column)) + 2 for column in columns) <= _WIDEST_PATTERN:
        return page._replace(stubs=spelled(labels), remarks=remarks + page.remarks)
    key = f"A pattern has the answers to {listing(page.stub_headers, 12)}"
    if any(len(text) > 1 for texts in labels for text in texts):
        labels = [[*map(str, range(1, len(texts))), "."] for texts in labels]
        key += ", each as its place among the item's levels, from 1. The index has the labels"
    stubs = [[" ".join(answers)] for answers in spelled(labels)]
    remarks = [f"{key}.", *remarks, *page.remarks]
    return page._replace(stub_headers=["pattern"], stubs=stubs, remarks=remarks)


class _PatternTable(ReadableTable):
    """Its rows are in order of frequency, so an answer left blank as a repeat would mislead."""

    def _page(self) -> Page | None:
        page = super()._page()
        if page is None or not isinstance(self.index, pd.MultiIndex):
            return page
        return _with_whole_patterns(page, self.index)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return readable(self, Layout([])).__reduce_ex__(protocol)


def readable_patterns(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame`, a table of patterns, printing its commonest rows."""
    table = _PatternTable(frame)
    table._print_as(_of_patterns(frame))
    return table
