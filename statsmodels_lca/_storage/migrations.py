"""The state of each earlier format, brought to the next. It is built-in values and arrays."""

from typing import Any

from .._data import syntax
from .._specification.formula import syntax_tree
from .labels import dump_index, load_index

State = dict[str, Any]


def migrated(state: State) -> State:
    """The unpacked `state` of a model or of results, in the current format."""
    if state["format"] == 1:
        _to_format_2(state)
    if state["format"] == 2:
        _to_format_3(state)
    if state["format"] == 3:
        _to_format_4(state)
    return state


def _to_format_2(state: State) -> None:
    """Format 2 adds the table's rows, each expression's inputs, the design and a subclass."""
    state["format"] = 2
    reader, sample = state["setup"]["reader"], state["setup"]["sample"]
    reader["expressions"] = {
        item: _expression_of_format_2(saved, labels, {})
        for item, (saved, labels, _) in reader["expressions"].items()
    }
    if design := reader["design"]:
        (labels, _), categories = design.pop("inputs"), design.pop("categories")
        design["factors"] = [
            (_expression_of_format_2(saved, labels, categories), *rest)
            for saved, *rest in design["factors"]
        ]
    if sample is not None:
        index = sample.pop("index")
        # An array was given the index 0, 1, ..., which a DataFrame may have had too.
        is_default = index.get("range") == (0, len(sample["kept"]), 1)
        sample["rows"] = {"index": index, "indexed": None if is_default else True, "selected": None}
        profile = sample["patterns"]["profile"][sample["pattern"]]
        sample["columns"] = {
            label: dump_index(load_index(by_profile)[profile])
            for label, by_profile in sample["columns"].items()
        }
        if sample["frequencies"] is not None:
            sample["unused_frequencies"] = (~sample["kept"]) * 0.0
    if "options" in state:
        state["options"]["stratum_sizes"] = None


def _expression_of_format_2(saved: State, labels: tuple[object, ...], categories: State) -> State:
    code = saved["eval_code"]
    read = tuple(name for name in syntax.variables_in(syntax_tree(code)) if name in labels)
    return saved | {
        "labels": read,
        "row_wise": syntax.looks_row_wise(code, read),
        "categories": {label: levels for label, levels in categories.items() if label in read},
    }


def _to_format_3(state: State) -> None:
    """Format 3 adds other kinds of item, known classes, and some figures of a fit."""
    state["format"] = 3
    spec = state["setup"]["spec"]
    spec["items"] = [item | {"scores": None, "family": None} for item in spec["items"]]
    spec["terms"] = [(*term, False) for term in spec["terms"]]
    spec |= {"known": None, "variances": "equal"}
    if state["setup"]["sample"] is not None:
        state["setup"]["sample"]["patterns"] |= {"known": None, "values": None}
    if "figures" not in state:
        return
    state["figures"] |= {"assigned": None, "design_effect": None, "profile_limits": None}
    state["figures"]["mean_errors"] = state["figures"]["profile"][1][:0]
    table = state["figures"]["table"]
    if table["reason"].startswith("AIC, BIC and the deviance are withheld"):
        table["reason"] = "The deviance is withheld: a pseudo-likelihood does not support it."
    if table["reason"].startswith("With missing answers there is no deviance"):
        table["reason"] = "The file holds no deviance for missing answers; fit again for one."


def _to_format_4(state: State) -> None:
    """Format 4 encodes the user's values with their types, and names those that it lacks.

    A value without a type's tag stands for itself, so the older ones need no change.
    """
    state["format"] = 4
    reader = state["setup"]["reader"]
    factors = reader["design"]["factors"] if reader["design"] else []
    for expression in (*reader["expressions"].values(), *(saved for saved, *_ in factors)):
        expression["lost"] = []
    if (sample := state["setup"]["sample"]) is not None:
        sample["columns"] = list(sample["columns"].items())
