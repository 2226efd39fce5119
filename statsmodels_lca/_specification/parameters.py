"""Named parameters, and those that belong to no term: membership and the loadings."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .._base.class_layout import LogitKind, Slot
from .._base.effects import NODE, Effect, Part
from . import group_classes
from .coding import class_contrast, coded_product
from .covariates import Covariates
from .group_classes import GroupClasses
from .items import Item
from .terms import Latent, Term

RANDOM_EFFECTS = ("common", "class", "item", "item_class")
LOADING = "loading"


class Parameter(NamedTuple):
    """A named parameter. Those that every model of its kind has, items apart, have no term."""

    name: str
    effect: Effect
    term: Term | None = None
    heading: str = ""  # without a term, the name under which it is tested with others


def _class_effects(
    latents: Sequence[Latent], coding: str
) -> Iterator[tuple[str, tuple[float, ...]]]:
    """A saturated model for the joint classes: each effect's name, and its weights in them."""
    shape = tuple(latent.k for latent in latents)
    for size in range(1, len(latents) + 1):
        for chosen in combinations(range(len(latents)), size):
            for levels in product(*(range(1, shape[v]) for v in chosen)):
                pairs = list(zip(chosen, levels, strict=True))
                name = ":".join(f"{latents[v].name}[{level}]" for v, level in pairs)
                weights = np.prod([class_contrast(shape, *pair, coding) for pair in pairs], axis=0)
                yield name, tuple((weights - weights[0]).tolist())


def membership(
    latents: Sequence[Latent], covariates: Covariates, groups: GroupClasses | None, coding: str
) -> list[Parameter]:
    """The logits of the classes, their differences by group class, and the group classes' own."""
    prefix = ":".join(latent.name for latent in latents)

    def logits(columns: Sequence[int], in_groups: Sequence[int]) -> Iterator[Parameter]:
        for (name, classes), c in product(_class_effects(latents, coding), columns):
            parts = tuple(
                Part((), Slot(LogitKind.FIRST, k, g).key, value)
                for g in in_groups
                for k, value in enumerate(covariates.triangle[:, c].tolist())
                if value
            )
            is_slope = c != covariates.intercept
            suffix = f":{covariates.names[c]}" * is_slope
            heading = prefix + f":{covariates.term_of(c)}" * is_slope
            yield Parameter(name + suffix, Effect(parts, classes), heading=heading)

    parameters = list(logits(range(covariates.k_membership), range(groups.k if groups else 1)))
    if groups is None:
        return parameters
    for g in range(1, groups.k):
        for name, effect, _, heading in logits(groups.in_membership, [g]):
            by_group = f"{heading}:{group_classes.NAME}"
            parameters.append(Parameter(f"{name}:{group_classes.label(g)}", effect, None, by_group))
    own = group_classes.own_parameters(groups, covariates, latents[0].k)
    return parameters + [Parameter(name, effect, None, heading) for name, heading, effect in own]


def loadings(
    items: Sequence[Item], latents: Sequence[Latent], random_effect: str | None, coding: str
) -> list[Parameter]:
    """The random effect's loadings, each shared by a set of items in a set of classes."""
    if random_effect is None:
        return []
    classes = list(product(*(range(latent.k) for latent in latents)))
    item_sets = [(f"{item.name}:", [j]) for j, item in enumerate(items)]
    class_sets = []
    for joint in classes:
        suffix = "".join(f":{v.name}[{c}]" for v, c in zip(latents, joint, strict=True))
        class_sets.append((suffix, tuple(float(other == joint) for other in classes)))
    if "item" not in random_effect:
        item_sets = [("", list(range(len(items))))]
    if "class" not in random_effect:
        class_sets = [("", (1.0,) * len(classes))]
    parameters = []
    for (prefix, numbers), (suffix, weights) in product(item_sets, class_sets):
        events = (each for j in numbers for each in coded_product(items, [j], [1], coding))
        effect = Effect(tuple(Part(event, NODE, value) for event, value in events), weights)
        parameters.append(Parameter(prefix + LOADING + suffix, effect, heading=LOADING))
    return parameters
