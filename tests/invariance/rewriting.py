"""The changes: other ways to write down the same analysis. Each alters a copy of a case."""

import copy
import io
import re

import numpy as np
import pandas as pd

from statsmodels_lca import LatentClassResults

CHANGES = {}


def change(function):
    """Registers a change under its function's name. It returns False where it does not apply."""
    CHANGES[function.__name__] = function
    return function


def rewritten(case, names, seed):
    """`case` after the changes `names`, and those of them that applied."""
    case, applied = copy.deepcopy(case), []
    for number, (name, function) in enumerate(CHANGES.items()):
        if name in names and function(case, np.random.default_rng([seed, number])) is not False:
            applied.append(name)
    return case, applied


def _another_order(n, rng):
    while (order := rng.permutation(n).tolist()) == sorted(order):
        pass
    return order


@change
def repeated_rows(case, rng):
    if not case.model_keywords.pop("freq_weights", None):
        return False
    case.data = case.data.loc[case.data.index.repeat(case.data["count"])].reset_index(drop=True)


@change
def row_order(case, rng):
    case.data = case.data.sample(frac=1, random_state=rng)


@change
def item_order(case, rng):
    items = list(case.kinds.items())
    case.kinds = dict(items[number] for number in _another_order(len(items), rng))
    case.terms.reverse()
    case.covariates.reverse()


@change
def level_order(case, rng):
    columns = [column for column in [*case.kinds, "g"] if case.levels(column)]
    # Items that share a loading must keep pointing the same way.
    together = case.model_keywords.get("random_effect") in ("common", "class")
    for column in columns:
        levels = case.levels(column)
        if case.kinds.get(column) == "ordinal":
            order = levels[::-1]
        else:
            order = [levels[number] for number in _another_order(len(levels), rng)]
        if together or rng.random() < 0.7:
            case.data[column] = case.data[column].cat.reorder_categories(order)


@change
def class_numbers(case, rng):
    """The classes have other numbers: in the start, terms, fixed probabilities and known rows."""
    new = {latent: _another_order(k, rng) for latent, k in case.latents.items()}

    def renumbered(match):
        return f"{match[1]}[{new[match[1]][int(match[2])]}]"

    terms = [re.sub(r"(\w+)\[(\d)\]", renumbered, term) for term in case.terms]
    case.terms = terms
    for latent, numbers in new.items():
        case.data[f"true_{latent}"] = np.take(numbers, case.data[f"true_{latent}"])
    case.fixed_probs = {
        (item, level, new["latent"][number]): value
        for (item, level, number), value in case.fixed_probs.items()
    }
    if "known" in case.data:
        labels = pd.Index(case.levels("known"))[np.argsort(new["latent"])]
        case.data["known"] = case.data["known"].cat.reorder_categories(labels)


@change
def class_order(case, rng):
    orders = {latent: _another_order(k, rng) for latent, k in case.latents.items()}
    case.afterwards.append(lambda results: results.reorder_classes(orders))


@change
def coding(case, rng):
    case.coding = "effect"


def _convert(case, factor_of, shift_of):
    continuous = [item for item, kind in case.kinds.items() if kind == "continuous"]
    for column in [*sorted(continuous), "x", "outcome"]:
        factor, shift = case.units.get(column, (1.0, 0.0))
        by, plus = float(factor_of()), float(shift_of() * factor)
        case.data[column] = by * case.data[column] + plus
        case.units[column] = by * factor, by * shift + plus


@change
def units(case, rng):
    _convert(case, lambda: rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3), lambda: 0)


@change
def origins(case, rng):
    _convert(case, lambda: 1, lambda: rng.uniform(-50, 50))


@change
def weight_scale(case, rng):
    if "weight" not in case.data:
        return False
    case.data["weight"] *= 10 ** rng.uniform(-4, 4)


def _saved_and_loaded(results):
    file = io.BytesIO()
    results.save(file)
    file.seek(0)
    return LatentClassResults.load(file)


@change
def saving(case, rng):
    case.afterwards.append(_saved_and_loaded)


def _named_by_size(results):
    sizes = results.class_sizes
    by_latent = {latent: sizes.groupby(level=latent).sum() for latent in sizes.index.names}
    return results.rename_classes(
        {latent: own.map("share {:.9f}".format) for latent, own in by_latent.items()}
    )


@change
def class_names(case, rng):
    """Each class is named by its size, which shows whether the name stays with it afterwards."""
    case.afterwards.insert(0, _named_by_size)
