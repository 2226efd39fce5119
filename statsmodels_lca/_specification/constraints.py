"""Linear restrictions on parameters, and fixed item probabilities."""

import math
import numbers
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from patsy import PatsyError
from patsy.constraint import linear_constraint

from .._base.argument_types import Hypotheses
from .._base.arrays import Array
from .._base.class_layout import LogitKind, Slot
from .._base.effects import CONSTANT
from .._base.notes import listing
from . import group_classes
from .class_names import class_label, has_names
from .formula import FormulaError
from .spec import Spec
from .terms import Term
from .transitions import constant_name

# The logit that stands for a probability of exactly 0 or 1. Its odds are below 1e-217.
CERTAIN = 500.0

_SUM_TOLERANCE = 1e-9  # typed probabilities may miss a sum of 1 by rounding
_NOTHING_LEFT = 1e-12  # a smaller remainder of probability is the rounding of a sum of 1
_RANK_TOLERANCE = 1e-10  # a rule is implied if others give its coefficients to this share
_TARGET_TOLERANCE = 1e-8  # and agrees if they give its target, whose error least squares magnifies


class Rule(NamedTuple):
    """sum of coefficient x parameter = target."""

    coefficients: dict[str, float]
    target: float
    label: str = ""

    @property
    def is_of_probability(self) -> bool:
        """Whether it stands for a fixed probability."""
        return bool(self.label)

    @property
    def is_of_zero(self) -> bool:
        """Whether it stands for a probability of zero."""
        return self.is_of_probability and self.target == -CERTAIN

    @property
    def text(self) -> str:
        """The whole restriction."""
        if self.is_of_zero:
            return f"{self.left.removeprefix('logit ')} = 0"
        return f"{self.left} = {self.target:g}"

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


def _reversed_names(spec: Spec) -> dict[str, int]:
    """`y3:y1` for each parameter `y1:y3`, with that parameter's number."""
    aliases = {}
    for number, parameter in enumerate(spec.parameters):
        term = parameter.term
        if term is not None and len(term.items) == 2 and spec.size_of(term) == 1:
            first, second = (spec.items[item].name for item in term.items)
            if parameter.name.startswith(f"{first}:{second}"):
                suffix = parameter.name.removeprefix(f"{first}:{second}")
                aliases[f"{second}:{first}{suffix}"] = number
    return aliases


def linear_system(given: Hypotheses, spec: Spec) -> tuple[Array, Array]:
    """Coefficients (r, params) and targets (r,) from any form that patsy accepts."""
    names = spec.names
    is_text_list = isinstance(given, list) and all(isinstance(entry, str) for entry in given)
    aliases = _reversed_names(spec) if is_text_list or isinstance(given, str | Mapping) else {}
    try:
        parsed = linear_constraint(given, [*names, *aliases])
    except PatsyError as error:
        raise FormulaError(
            f"{error.message}. The parameters are: {listing(names, 20)}", error.origin
        ) from None
    coefficients = parsed.coefs[:, : len(names)].copy()
    for place, number in enumerate(aliases.values()):
        coefficients[:, number] += parsed.coefs[:, len(names) + place]
    if not (np.isfinite(coefficients).all() and np.isfinite(parsed.constants).all()):
        raise ValueError(
            "A restriction must be finite. For a probability of 0 or 1, use fixed_probs."
        )
    return coefficients, parsed.constants[:, 0]


def joint_classes(spec: Spec, given: object) -> list[int]:
    """The joint classes meant by a class's number or name, a tuple, or {variable: class}."""
    names = [latent.name for latent in spec.latents]
    if isinstance(given, Mapping):
        wanted = given
    else:
        values = given if isinstance(given, tuple) else (given,)
        # No variable is called "", so a tuple of the wrong length matches no class.
        wanted = dict(zip(names, values, strict=True)) if len(values) == len(names) else {"": 0}

    def is_class(name: str, chosen: object, joint: tuple[int, ...]) -> bool:
        axis = names.index(name)
        return chosen in (joint[axis], spec.latents[axis].labels[joint[axis]])

    matching = [
        number
        for number, joint in enumerate(spec.classes)
        if all(name in names and is_class(name, c, joint) for name, c in wanted.items())
    ]
    if not matching and has_names(spec):
        each = "; ".join(f"those of {latent.name} are {latent.listed}" for latent in spec.latents)
        raise ValueError(f"There is no class {given!r}: {each}.")
    if not matching:
        known = spec.classes if len(names) > 1 else range(spec.shape[0])
        raise ValueError(f"There is no such class. The classes are numbered {listing(known)}.")
    return matching


@dataclass(frozen=True)
class Constraints:
    """Restrictions by name, so that they carry over to a model with other terms."""

    rules: tuple[Rule, ...] = ()
    probabilities: tuple[FixedProbability, ...] = ()
    forbidden_moves: tuple[tuple[int, int], ...] = ()  # from, to

    def __bool__(self) -> bool:
        return bool(self.rules or self.probabilities or self.forbidden_moves)

    def with_rules(self, given: Hypotheses, spec: Spec) -> "Constraints":
        """With the restrictions `given`, in patsy's syntax."""
        coefficients, targets = linear_system(given, spec)
        rules = [
            Rule({spec.names[n]: float(row[n]) for n in np.flatnonzero(row)}, float(target))
            for row, target in zip(coefficients, targets, strict=True)
        ]
        return replace(self, rules=(*self.rules, *rules))

    def with_probabilities(self, given: object, spec: Spec) -> "Constraints":
        """With the fixed probabilities `given`, as {(item, level, class): probability}."""
        if not isinstance(given, Mapping) or not all(
            isinstance(k, tuple) and len(k) == 3 for k in given
        ):
            raise ValueError(
                "fixed_probs must map (item, level, class) to a probability, as in "
                f"{{('y1', 1, 0): 0.0}}, not {given!r}."
            )
        fixed = {earlier[:3]: earlier for earlier in self.probabilities}
        for (name, level, chosen), value in given.items():
            if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
                raise ValueError(
                    f"The probability of item {name!r} must lie in [0, 1], not {value!r}."
                )
            item = spec.vocabulary.item(name)
            if item in spec.without_levels:
                raise ValueError(
                    f"Item {name!r} is {spec.items[item].kind}, and has no probabilities to fix. "
                    "Fix its parameters with a constraint."
                )
            for joint in joint_classes(spec, chosen):
                number = spec.items[item].level_number(level)
                fixed[item, number, joint] = FixedProbability(item, number, joint, float(value))
        return replace(self, probabilities=tuple(fixed.values()))

    def with_moves(self, given: object, spec: Spec) -> "Constraints":
        """With the fixed transitions `given`, as {(from, to): 0 or 1}."""
        if not spec.is_chain:
            raise ValueError("fixed_transitions needs a model with groups=, time= and transitions.")
        is_valid = isinstance(given, Mapping) and all(
            isinstance(move, tuple) and len(move) == 2 and value in (0, 1)
            for move, value in given.items()
        )
        if not (isinstance(given, Mapping) and is_valid):
            raise ValueError(
                "fixed_transitions must map (from, to) to a probability of 0 or 1, as in "
                f"{{(1, 0): 0}}, not {given!r}. For other values, constrain the parameters."
            )
        forbidden, classes = set(self.forbidden_moves), range(spec.shape[0])
        for move, value in given.items():
            origin, destination = (joint_classes(spec, each)[0] for each in move)
            forbidden |= {(origin, t) for t in classes if (t == destination) != value}
        for origin in (s for s in classes if all((s, t) in forbidden for t in classes)):
            raise ValueError(
                f"fixed_transitions leaves class {origin} nowhere to go. Allow a move."
            )
        return replace(self, forbidden_moves=tuple(sorted(forbidden)))

    def lifted(self, names: Collection[str]) -> "Constraints":
        """Without the rules that mention any of `names`."""
        kept = tuple(rule for rule in self.rules if rule.coefficients.keys().isdisjoint(names))
        return replace(self, rules=kept)

    def distributions(self, spec: Spec) -> dict[tuple[int, int], dict[int, float]]:
        """For each (item, class), the fixed probabilities by level, with those that they imply."""
        stated: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        for fixed in self.probabilities:
            stated[fixed.item, fixed.joint][fixed.level] = fixed.value
        for (item, joint), values in stated.items():
            free = [level for level in range(spec.n_levels[item]) if level not in values]
            remainder = 1 - sum(values.values())
            if remainder < -_SUM_TOLERANCE or (not free and remainder > _SUM_TOLERANCE):
                raise ValueError(
                    f"The fixed probabilities of item {spec.items[item].label!r} in class {joint} "
                    f"sum to {1 - remainder:g}. Make them sum to 1."
                )
            if remainder < _NOTHING_LEFT or len(free) == 1:
                values.update(dict.fromkeys(free, remainder if remainder >= _NOTHING_LEFT else 0.0))
        return stated

    def impossible(self, spec: Spec) -> list[tuple[int, int, int]]:
        """Each (item, class, level) whose probability is fixed at zero."""
        return [
            (item, joint, level)
            for (item, joint), distribution in self.distributions(spec).items()
            for level, probability in distribution.items()
            if probability == 0
        ]

    def fixed_inside(self, spec: Spec) -> list[tuple[int, int]]:
        """Each (item, class) that has a probability fixed between 0 and 1."""
        distributions = self.distributions(spec).items()
        return [key for key, values in distributions if any(0 < p < 1 for p in values.values())]

    def why_not_free(self, spec: Spec, term: Term) -> str:
        """Why `term` cannot be fitted beside the fixed probabilities; empty if it can."""
        for item, joint in self.fixed_inside(spec):
            if _entangles(spec, term, item, joint):
                return (
                    f"a probability of {spec.items[item].name} is fixed between 0 and 1, which "
                    "needs an item without dependencies or direct effects in that class"
                )
        return ""

    def system(self, spec: Spec) -> tuple[Array, Array, list[Rule]]:
        """Independent restrictions (r, params), their targets (r,), and their rules."""
        rules = list(self.rules)
        for (item, joint), values in self.distributions(spec).items():
            rules += _probability_rules(spec, item, joint, values)
        for move in self.forbidden_moves:
            rules += _move_rules(spec, move, self.forbidden_moves)
        place = {name: number for number, name in enumerate(spec.names)} if rules else {}
        rows, targets, kept = np.zeros((0, len(spec.names))), np.zeros(0), []
        for rule in rules:
            row = np.zeros(len(spec.names))
            row[[place[name] for name in rule.coefficients]] = list(rule.coefficients.values())
            combination = np.linalg.lstsq(rows.T, row, rcond=None)[0]
            if np.abs(combination @ rows - row).max() > _RANK_TOLERANCE * np.abs(row).max():
                rows, targets = np.vstack([rows, row]), np.append(targets, rule.target)
                kept.append(rule)
            elif abs(combination @ targets - rule.target) > _TARGET_TOLERANCE * (
                1 + abs(rule.target)
            ):
                raise ValueError(
                    f"The constraint on {rule.left} contradicts the others. Remove one of them."
                )
        return rows, targets, kept


def _move_rules(
    spec: Spec, move: tuple[int, int], forbidden: Collection[tuple[int, int]]
) -> list[Rule]:
    """A forbidden `move`, as restrictions on its logit against a move that is allowed."""
    (origin, destination), k = move, spec.shape[0]
    allowed = next(t for t in (origin, *range(k)) if (origin, t) not in forbidden)
    latent, label = spec.latents[0].name, f"logit P(class {origin} to class {destination})"
    signs = {destination: 1.0, allowed: -1.0}
    names = {constant_name(latent, origin, t): sign for t, sign in signs.items() if t}
    rules = [Rule(names, -CERTAIN, label)]
    # Where the origin has slopes of its own, those of this move have nothing to act on.
    for covariate in dict.fromkeys(term.covariate for term in spec.terms if not term.items):
        term = Term((), covariate, 0, origin)
        if spec.absent(term):
            continue
        own = [each for each in spec.parameters if each.term and each.term.key == term.key]
        regressors = [1 + column for column in spec.step_columns(term)] or [CONSTANT]
        chains = range(1, spec.n_chains) if spec.is_by_group(term) else [0]
        for regressor, chain in product(regressors, chains):
            key, slope = Slot(LogitKind.STEP, regressor, chain, origin).key, {}
            for name, (parts, classes), *_ in own:
                contrast = classes[destination] - classes[allowed]
                if contrast and any(part.regressor == key for part in parts):
                    slope[name] = contrast
            of = [spec.covariates.names[regressor - 1]] * (regressor != CONSTANT)
            of += [group_classes.label(chain)] * bool(chain)
            rules.append(Rule(slope, 0.0, f"the slope of {':'.join(of)} in {label}"))
    return rules


def _entangles(spec: Spec, term: Term, item: int, joint: int) -> bool:
    """Whether, with `term`, the item's logits in that class no longer give its probabilities."""
    if item not in term.items or (len(term.items) == 1 and term.covariate is None):
        return False
    return term.latent is None or term.level in (None, spec.classes[joint][term.latent])


def _probability_rules(spec: Spec, item: int, joint: int, values: dict[int, float]) -> list[Rule]:
    """A class's fixed probabilities for one item, as restrictions on its logits."""
    indicator = spec.items[item]
    interior = [level for level, value in values.items() if 0 < value < 1]
    entangled = spec.random_effect is not None or any(
        _entangles(spec, term, item, joint) for term in spec.terms
    )
    if interior and (entangled or len(values) < len(indicator.levels)):
        if entangled:
            cause = "it has dependencies, direct effects or a random effect"
            remedy = "Fix its parameters with a constraint"
        else:
            cause = "other levels are left free"
            remedy = "Give all its probabilities"
        raise ValueError(
            f"A probability of item {indicator.label!r} can only be fixed at 0 or 1, because "
            f"{cause}. {remedy} instead."
        )
    if 0 in values.values() and len(indicator.scores or ()) > 2:
        raise ValueError(
            f"Item {indicator.label!r} is ordinal, so a probability of 0 or 1 in one class would "
            "move its other levels and classes. Make it nominal, in item_types."
        )
    crossed = any(term.key == ((item,), None) for term in spec.terms)
    if 0 in values.values() and (crossed or len(spec.indicators[item]) > 1):
        raise ValueError(
            f"Item {indicator.label!r} measures several latent variables, so a probability of 0 "
            "or 1 in one class would move the others. Fix its parameters with a constraint instead."
        )
    logits: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for parameter in spec.parameters:
        for event, regressor, coefficient in parameter.effect.parts:
            if regressor == CONSTANT and len(event) == 1 and event[0][0] == item:
                logits[event[0][1]][parameter.name] += coefficient * parameter.effect.classes[joint]
    # A zero is measured from the first level or, if that is a zero too, from the mean of the
    # possible ones. Either way the restriction leaves the odds among those alone.
    possible = [level for level in range(len(indicator.levels)) if values.get(level, 1) > 0]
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
        called = repr(class_label(spec, joint)) if has_names(spec) else joint
        label = f"logit P({indicator.name} = {indicator.levels[level]} | class {called})"
        rules.append(Rule({name: c for name, c in contrast.items() if c}, target, label))
    return rules
