"""A model with its data, in a form that can be rewritten, and how its coefficients then change."""

import re
from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np
import pandas as pd

from statsmodels_lca import LatentClassLL

NUMERIC = ("continuous", "poisson", "negative_binomial")
_PIECE = re.compile(r"(?P<name>[^\[]+)(\[(T\.)?(?P<level>\w+)\])?")
_SQUARE = re.compile(r"I\((\w+) \*\* 2\)")


def parse(name):
    """The pieces of a term's or a parameter's name: `a[T.q]:b` is {"a": "q", "b": None}."""
    matches = (_PIECE.fullmatch(piece) for piece in name.split(":"))
    return {match["name"]: match["level"] for match in matches}


def spell(pieces):
    """The name that `pieces` have, whatever the order of the items."""
    named = (name if level is None else f"{name}[{level}]" for name, level in pieces.items())
    return ":".join(sorted(named))


@dataclass
class Case:
    """One way to write down an analysis.

    As drawn, levels are in alphabetical order, the coding is dummy and all units are 1. Constraints
    are kept in those terms, and `weights` leads back to them from any other way of writing.
    """

    data: pd.DataFrame
    latents: dict = field(default_factory=lambda: {"latent": 2})
    kinds: dict = field(default_factory=dict)  # by item, in the formula's order
    measures: dict = field(default_factory=dict)  # each item's latent variable
    covariates: list = field(default_factory=list)
    on_items_alone: list = field(default_factory=list)  # those that do not predict the classes
    terms: list = field(default_factory=list)
    fixed_terms: dict = field(default_factory=dict)  # the values of terms with one parameter
    equal_slopes: tuple = ()  # two items that differ alike between the classes
    fixed_probs: dict = field(default_factory=dict)
    model_keywords: dict = field(default_factory=dict)
    fit_keywords: dict = field(default_factory=dict)
    to_free: str = ""  # the pair of the refit
    coding: str = "dummy"
    units: dict = field(default_factory=dict)  # a column is factor * as drawn + shift
    afterwards: list = field(default_factory=list)  # functions from results to results
    options: list = field(default_factory=list)

    def _model(self, items, terms=(), predictors=(), **keywords):
        formula = f"{' + '.join([*items, *terms])} ~ {' + '.join(['1', *predictors])}"
        types = {item: self.kinds[item] for item in items if self.kinds[item] != "binary"}
        keywords = self.model_keywords | {"item_types": types, "coding": self.coding} | keywords
        return LatentClassLL.from_formula(formula, self.data, **keywords)

    def _items_of(self, latent):
        return [item for item in self.kinds if self.measures[item] == latent]

    def _start(self, names):
        """Values for the parameters `names` that describe the true classes."""
        start = pd.Series(0.0, names)
        for latent, k in self.latents.items():
            model = self._model(self._items_of(latent), k_classes=k, known_class=f"true_{latent}")
            params = model.fit(n_starts=1).params
            start.update(params.set_axis(params.index.str.replace("latent", latent)))
        return start

    def _is_implied(self, term):
        """Whether the keyword `covariances` stands for `term`, which is then not written."""
        is_continuous = any(self.kinds.get(name) == "continuous" for name in parse(term))
        return is_continuous and "covariances" in self.model_keywords

    def fit(self, n_starts=1):
        """The first start is at the true classes, so that all rewritings climb the same hill."""
        classes = {"k_classes": self.latents.get("latent", self.latents)}
        if len(self.latents) > 1:
            classes["indicators"] = {latent: self._items_of(latent) for latent in self.latents}
        further = " + ".join(name for name in self.covariates if name in self.on_items_alone)
        terms = [term for term in self.terms if not self._is_implied(term)]
        model = self._model(
            self.kinds, terms, self.predictors, covariates=further or None, **classes
        )
        keywords = {"start_params": self._start(model.exog_names), "n_starts": n_starts}
        keywords |= self.fit_keywords
        if self.is_constrained:
            keywords["fixed_probs"] = self.fixed_probs or None
            results = model.fit_constrained(self._constraints() or None, **keywords)
        else:
            results = model.fit(**keywords)
        for step in self.afterwards:
            results = step(results)
        return results

    @property
    def predictors(self):
        """The covariates of class membership."""
        return [name for name in self.covariates if name not in self.on_items_alone]

    @property
    def is_constrained(self):
        return bool(self.fixed_terms or self.equal_slopes or self.fixed_probs)

    def _constraints(self):
        rules = []
        for term, value in self.fixed_terms.items():
            (weight,) = self.weights(parse(term)).values()
            in_order = sorted(parse(term), key=[*self.kinds, *self.covariates].index)
            rules.append(f"{':'.join(in_order)} = {value / weight!r}")
        if self.equal_slopes:
            latent = self.measures[self.equal_slopes[0]]
            slopes = {item: self._slope(item, self.coding) for item in self.equal_slopes}
            for level in range(1, self.latents[latent]):
                sides = (f"{slope} * {item}:{latent}[{level}]" for item, slope in slopes.items())
                rules.append(" = ".join(sides))
        return rules

    def levels(self, column):
        """Its levels in their present order; none if it is numeric."""
        values = self.data[column]
        return list(values.cat.categories) if values.dtype == "category" else []

    def _slope(self, name, coding):
        """The drawn coefficient for a coefficient of 1, of a piece that has only one."""
        if square := _SQUARE.fullmatch(name):
            return self._slope(square[1], coding) ** 2
        levels = self.levels(name) if name in self.data else []
        if not levels:
            return self.units.get(name, (1.0, 0.0))[0]
        doubled = coding == "effect" and len(levels) == 2 and name in self.kinds
        return (1.0 if levels[0] < levels[-1] else -1.0) * (1 + doubled)

    def _piece_weights(self, name, level, coding):
        if level is None or name not in self.data:
            return {level: self._slope(name, coding)}
        first = self.levels(name)[0]
        is_effect = coding == "effect" and name in self.kinds
        reference, *others = sorted(self.levels(name))

        def coded(answer):
            return float(answer == level) - (is_effect and answer == first)

        return {other: coded(other) - coded(reference) for other in others}

    def weights(self, pieces, coding=None):
        """What a coefficient of 1 for `pieces` adds to each coefficient of the case as drawn."""
        each = [self._piece_weights(*piece, coding or self.coding) for piece in pieces.items()]
        return {
            spell(dict(zip(pieces, levels, strict=True))): float(
                np.prod([weights[level] for weights, level in zip(each, levels, strict=True)])
            )
            for levels in product(*each)
        }

    def has(self, names):
        """Whether the model has the term of `names` in every class, and unconstrained."""
        free = [parse(term) for term in self.terms if term not in self.fixed_terms]
        return any(
            term.keys() - set(self.latents) == set(names) and not any(term.values())
            for term in free
        )

    def is_hierarchical(self, names):
        """Whether the terms below that of `names` are free, so that no coding can change it."""
        items = [re.sub(r"^C\((\w+)\)$|^I\((\w+) .*", r"\1\2", name) for name in names]
        items = [item for item in items if item in self.kinds]
        if len(items) == 3:
            return all(self.has(pair) for pair in combinations(items, 2))
        return all(
            self.measures[item] == latent and item not in self.equal_slopes
            for latent in set(names) & set(self.latents)
            for item in items
        )
