"""Linear restrictions on parameters, and fixed item probabilities."""

import math
import numbers
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from patsy import PatsyError
from patsy.constraint import linear_constraint

from .._base.arrays import Array
from .._base.effects import CONSTANT
from .._base.notes import listing
from .formula import FormulaError
from .spec import Spec

# The logit that stands for a probability of exactly 0 or 1. Its odds are below 1e-217.
CERTAIN = 500.0


class Rule(NamedTuple):
    """sum of coefficient x parameter = target."""

    coefficients: dict[str, float]
    target: float
    label: str = ""

    @property
    def left(self) -> str:
        """The restricted combination, as text."""
        if self.label:
            return self.label
        parts = [
            ("- " if c < 0 else "+ ") + (name if abs(c) == 1 else f"{abs(c):g} * {name}")
            for name, c in self.coefficients.items()
        ]
        return " ".join(parts).removeprefix("+ ")


class FixedProbability(NamedTuple):
    """P(item = level | class) = value; the class is a joint class's number."""

    item: int
    level: int
    joint: int
    value: float


def linear_system(given: Any, spec: Spec) -> tuple[Array, Array]:
    """Coefficients (r, params) and targets (r,) from any form that patsy accepts."""
    names = spec.names
    aliases = {}
    if isinstance(given, str | Mapping) or (
        isinstance(given, list) and all(isinstance(g, str) for g in given)
    ):
        for number, parameter in enumerate(spec.parameters):  # y3:y1 is y1:y3
            term = parameter.term
            if term is not None and len(term.items) == 2 and spec.size_of(term) == 1:
                first, second = (spec.items[item].name for item in term.items)
                if parameter.name.startswith(f"{first}:{second}"):
                    aliases[f"{second}:{first}" + parameter.name[len(first + second) + 1 :]] = (
                        number
                    )
    try:
        found = linear_constraint(given, [*names, *aliases])
    except PatsyError as error:
        raise FormulaError(
            f"{error.message}. The parameters are: {listing(names, 20)}", error.origin
        ) from None
    coefficients = found.coefs[:, : len(names)].copy()
    for place, number in enumerate(aliases.values()):
        coefficients[:, number] += found.coefs[:, len(names) + place]
    if not (np.isfinite(coefficients).all() and np.isfinite(found.constants).all()):
        raise ValueError(
            "A restriction must be finite. For a probability of 0 or 1, use fixed_probs."
        )
    return coefficients, found.constants[:, 0]


def joint_classes(spec: Spec, given: Any) -> list[int]:
    """The joint classes meant by a class's number, a tuple of them, or {variable: class}."""
    names = [latent.name for latent in spec.latents]
    if not isinstance(given, Mapping):
        values = given if isinstance(given, tuple) else (given,)
        given = dict(zip(names, values, strict=True)) if len(values) == len(names) else {"": 0}
    found = [
        number
        for number, joint in enumerate(spec.classes)
        if all(name in names and joint[names.index(name)] == c for name, c in given.items())
    ]
    if not found:
        known = spec.classes if len(names) > 1 else range(spec.shape[0])
        raise ValueError(f"There is no such class. The classes are numbered {listing(known)}.")
    return found


@dataclass(frozen=True)
class Constraints:
    """Restrictions by name, so that they carry over to a model with other terms."""

    rules: tuple[Rule, ...] = ()
    probabilities: tuple[FixedProbability, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.rules or self.probabilities)

    def with_rules(self, given: Any, spec: Spec) -> "Constraints":
        """With the restrictions `given`, in patsy's syntax."""
        coefficients, targets = linear_system(given, spec)
        rules = [
            Rule({spec.names[n]: float(row[n]) for n in np.flatnonzero(row)}, float(target))
            for row, target in zip(coefficients, targets, strict=True)
        ]
        return replace(self, rules=(*self.rules, *rules))

    def with_probabilities(self, given: Any, spec: Spec) -> "Constraints":
        """With the fixed probabilities `given`, as {(item, level, class): probability}."""
        if not isinstance(given, Mapping) or not all(
            isinstance(k, tuple) and len(k) == 3 for k in given
        ):
            raise ValueError(
                "fixed_probs must map (item, level, class) to a probability, as in "
                f"{{('y1', 1, 0): 0.0}}, not {given!r}."
            )
        fixed = {own[:3]: own for own in self.probabilities}
        for (name, level, chosen), value in given.items():
            if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
                raise ValueError(
                    f"The probability of item {name!r} must lie in [0, 1], not {value!r}."
                )
            item = spec.vocabulary.item(name)
            for joint in joint_classes(spec, chosen):
                own = FixedProbability(
                    item, spec.items[item].level_number(level), joint, float(value)
                )
                fixed[own[:3]] = own
        return replace(self, probabilities=tuple(fixed.values()))

    def lifted(self, names: Collection[str]) -> "Constraints":
        """Without the rules that mention any of `names`."""
        return replace(
            self, rules=tuple(r for r in self.rules if r.coefficients.keys().isdisjoint(names))
        )

    def distributions(self, spec: Spec) -> dict[tuple[int, int], dict[int, float]]:
        """For each (item, class), the fixed probabilities by level, with those that they imply."""
        stated: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        for own in self.probabilities:
            stated[own.item, own.joint][own.level] = own.value
        for (item, joint), values in stated.items():
            rest = [level for level in range(spec.n_levels[item]) if level not in values]
            left = 1 - sum(values.values())
            if left < -1e-9 or (not rest and left > 1e-9):
                raise ValueError(
                    f"The fixed probabilities of item {spec.items[item].label!r} in class {joint} "
                    f"sum to {1 - left:g}. Make them sum to 1."
                )
            if left < 1e-12 or len(rest) == 1:
                values.update(dict.fromkeys(rest, left if left >= 1e-12 else 0.0))
        return stated

    def system(self, spec: Spec) -> tuple[Array, Array, list[Rule]]:
        """Independent restrictions (r, params), their targets (r,), and their rules."""
        rules = list(self.rules)
        for (item, joint), values in self.distributions(spec).items():
            rules += _probability_rules(spec, item, joint, values)
        place = {name: number for number, name in enumerate(spec.names)} if rules else {}
        rows, targets, kept = np.zeros((0, len(spec.names))), np.zeros(0), []
        for rule in rules:
            row = np.zeros(len(spec.names))
            row[[place[name] for name in rule.coefficients]] = list(rule.coefficients.values())
            mix = np.linalg.lstsq(rows.T, row, rcond=None)[0]
            if np.abs(mix @ rows - row).max() > 1e-10 * np.abs(row).max():
                rows, targets = np.vstack([rows, row]), np.append(targets, rule.target)
                kept.append(rule)
            elif abs(mix @ targets - rule.target) > 1e-8 * (1 + abs(rule.target)):
                raise ValueError(
                    f"The constraint on {rule.left} contradicts the others. Remove one of them."
                )
        return rows, targets, kept


def _probability_rules(spec: Spec, item: int, joint: int, values: dict[int, float]) -> list[Rule]:
    """A class's fixed probabilities for one item, as restrictions on its logits."""
    own = spec.items[item]
    interior = [level for level, value in values.items() if 0 < value < 1]
    entangled = spec.random_effect is not None or any(
        item in term.items and (len(term.items) > 1 or term.covariate is not None)
        for term in spec.terms
    )
    if interior and (entangled or len(values) < len(own.levels)):
        cause = (
            "it has dependencies, direct effects or a random effect"
            if entangled
            else "other levels are left free"
        )
        remedy = (
            "Fix its parameters with a constraint" if entangled else "Give all its probabilities"
        )
        raise ValueError(
            f"A probability of item {own.label!r} can only be fixed at 0 or 1, because {cause}. "
            f"{remedy} instead."
        )
    crossed = any(term.key == ((item,), None) for term in spec.terms)
    if 0 in values.values() and (crossed or len(spec.indicators[item]) > 1):
        raise ValueError(
            f"Item {own.label!r} measures several latent variables, so a probability of 0 or 1 in "
            "one class would move the others. Fix its parameters with a constraint instead."
        )
    logits: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for parameter in spec.parameters:
        for event, modifier, coefficient in parameter.effect.parts:
            if modifier == CONSTANT and len(event) == 1 and event[0][0] == item:
                logits[event[0][1]][parameter.name] += coefficient * parameter.effect.classes[joint]
    # A zero is measured from the first level or, if that is a zero too, from the mean of the
    # possible ones. Either way the restriction leaves the odds among those alone.
    possible = [level for level in range(len(own.levels)) if values.get(level, 1) > 0]
    rules = []
    for level, value in values.items():
        if level == possible[0]:
            continue
        anchors = possible[:1] if value or possible[0] == 0 else possible
        contrast = defaultdict(float, logits[level])
        for anchor in anchors:
            for name, coefficient in logits[anchor].items():
                contrast[name] -= coefficient / len(anchors)
        target = math.log(value / values[possible[0]]) if value else -CERTAIN
        label = f"logit P({own.name} = {own.levels[level]} | class {joint})"
        rules.append(Rule({name: c for name, c in contrast.items() if c}, target, label))
    return rules
