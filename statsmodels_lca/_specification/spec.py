"""A model's terms, and the named parameters that they stand for."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, product

import numpy as np

from .._base.argument_types import Level
from .._base.arrays import Array
from .._base.effects import CONSTANT, Effect, Family, Part, group_dummy
from . import group_classes, transitions
from .coding import SPREAD, class_contrast, coded_product, level_name
from .covariates import Covariate, Covariates
from .group_classes import GroupClasses
from .grouping import Grouping
from .items import Item
from .kinds import Traits
from .known import KnownClass
from .parameters import Parameter, loadings, membership
from .terms import TWO_BACK, Latent, Term, TermKey, Vocabulary


@dataclass(frozen=True)
class Spec:
    """Everything that defines a model, apart from its data."""

    items: tuple[Item, ...]
    covariates: Covariates
    latents: tuple[Latent, ...]
    indicators: tuple[tuple[int, ...], ...]  # for each item, the latent variables it measures
    coding: str
    random_effect: str | None
    n_quad: int
    # Beyond local independence. Each is common to all classes or belongs to one: none has a
    # latent variable without a level.
    terms: tuple[Term, ...] = ()
    known: KnownClass | None = None
    variances: str = "equal"
    grouping: Grouping | None = None
    group_classes: GroupClasses | None = None

    @property
    def has_time(self) -> bool:
        """Whether the rows stand at waves."""
        return self.grouping is not None and bool(self.grouping.waves)

    @property
    def n_group_classes(self) -> int:
        """The number of classes of groups; 1 if there are none."""
        return 1 if self.group_classes is None else self.group_classes.k

    @property
    def n_chains(self) -> int:
        """The number of group classes that have transitions of their own; at least 1."""
        return 1 if self.group_classes is None else self.group_classes.n_chains

    @cached_property
    def covariate_terms(self) -> tuple[Covariate, ...]:
        """All that `Term.covariate` can number: the covariates, and then any latent ones."""
        real = self.covariates.terms
        return real if self.group_classes is None else real + group_classes.latent_covariates(real)

    def is_by_group(self, term: Term) -> bool:
        """Whether the group class is in `term`."""
        return term.covariate is not None and term.covariate >= len(self.covariates.terms)

    def real_covariate(self, term: Term) -> int | None:
        """The covariate of `term`, apart from any group class."""
        if term.covariate is None or not self.is_by_group(term):
            return term.covariate
        number = term.covariate - len(self.covariates.terms) - 1
        return None if number < 0 else number

    @property
    def is_chain(self) -> bool:
        """Whether the model has transitions."""
        return self.grouping is not None and self.grouping.is_chain

    @property
    def groups_keep_class(self) -> bool:
        """Whether all rows of a group are in one class."""
        return self.grouping is not None and self.grouping.transitions is False

    @cached_property
    def item_terms(self) -> tuple[Term, ...]:
        """`terms`, without those of the transitions."""
        return tuple(term for term in self.terms if term.items)

    def step_columns(self, term: Term) -> tuple[int, ...]:
        """The columns of the design that a term of the transitions has."""
        assert self.grouping is not None
        covariate = self.real_covariate(term)
        return () if covariate is None else self.grouping.step_columns[covariate]

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """Its names."""
        return Vocabulary(self.items, self.covariate_terms, self.latents, self.is_chain)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of classes of each latent variable."""
        return tuple(latent.k for latent in self.latents)

    @cached_property
    def classes(self) -> list[tuple[int, ...]]:
        """The joint classes, the last variable fastest."""
        return list(product(*map(range, self.shape)))

    @cached_property
    def n_levels(self) -> list[int]:
        """Each item's number of levels, or of moments if it is numeric."""
        return [len(item.profile_keys) for item in self.items]

    def by_item(self, values: Array, axis: int = 0) -> list[Array]:
        """`values`, whose `axis` runs over all those, cut into each item's part."""
        return np.split(values, np.cumsum(self.n_levels)[:-1], axis=axis)

    @cached_property
    def is_probability(self) -> Array:
        """Which of all those are a categorical item's, shape (levels,)."""
        return np.repeat([item.family is None for item in self.items], self.n_levels)

    @property
    def families(self) -> list[Family | None]:
        """Each item's distribution, as the likelihood takes it; None if it has levels."""
        return [item.family for item in self.items]

    @cached_property
    def without_levels(self) -> list[int]:
        """The numbers of the items whose answers make no table."""
        return [number for number, item in enumerate(self.items) if not item.levels]

    @cached_property
    def with_spreads(self) -> list[int]:
        """The numbers of the items that have a variance of their own."""
        return [number for number, item in enumerate(self.items) if item.traits.has_spread]

    @cached_property
    def with_means(self) -> list[int]:
        """The numbers of the items that are not nominal."""
        return [number for number, item in enumerate(self.items) if item.mean_weights]

    def texts(self, trait: Callable[[Traits], str]) -> list[str]:
        """What the items' kinds say under `trait`, each once."""
        return list(filter(None, dict.fromkeys(trait(item.traits) for item in self.items)))

    def unit_of(self, term: Term) -> float:
        """What makes its coefficient that of standardized items."""
        return math.prod(self.items[item].unit for item in term.items) ** (1 + term.of_shape)

    def why_not_free(self, term: Term) -> str:
        """Why `term` can be tested and not fitted; empty if it can be fitted."""
        if term == TWO_BACK:
            return "the class two waves back can be tested and not freed, so try one more class"
        families = [family for item in term.items if (family := self.items[item].family)]
        if len(families) > 1 and any(family.is_count for family in families):
            return "a count's dependence on a count or a continuous item cannot be freed"
        if term.of_shape and self.items[term.items[0]].kind == "poisson":
            return 'a Poisson count has no dispersion to free: make it "negative_binomial"'
        return ""

    @cached_property
    def class_labels(self) -> dict[int, Level]:
        """The known levels, by class."""
        return {} if self.known is None else self.known.labels(len(self.classes))

    @cached_property
    def ordinal(self) -> list[int]:
        """The numbers of the ordinal items."""
        return [number for number, item in enumerate(self.items) if item.scores is not None]

    @cached_property
    def _measurement(self) -> list[Term]:
        """The terms of local independence: intercepts, differences between classes, spreads."""

        def by_class(item: int, of_shape: bool) -> list[Term]:
            return [
                Term((item,), None, latent, level, of_shape)
                for latent in self.indicators[item]
                for level in range(1, self.shape[latent])
            ]

        items = range(len(self.items))
        with_shapes = [item for item in items if self.items[item].traits.fits_shape]
        terms = [Term((item,)) for item in items]
        terms += [term for item in items for term in by_class(item, False)]
        terms += [Term((item,), of_shape=True) for item in with_shapes]
        if self.variances == "class":
            terms += [term for item in with_shapes for term in by_class(item, True)]
        return terms

    @cached_property
    def _by_key(self) -> dict[TermKey, list[Term]]:
        present = defaultdict(list)
        for term in (*self._measurement, *self.terms):
            present[term.key].append(term)
        return dict(present)

    def has_any_version(self, term: Term) -> bool:
        """Whether the model has `term`, in any class."""
        return any(each.of_shape == term.of_shape for each in self._by_key.get(term.key, ()))

    def _why_impossible(self, term: Term) -> str:
        """Why no such model can have `term`, which has a covariate; empty if it can."""
        has_real = self.real_covariate(term) is not None
        if not term.items and has_real and not self.step_columns(term):
            return (
                "cannot act on the transitions. It is a previous answer, or it has the same value "
                "at every step"
            )
        if not self.is_by_group(term):
            return ""
        if term.items and has_real:
            return "is not available: an item's slopes cannot differ by group class. Leave one out"
        if (self.n_group_classes if term.items else self.n_chains) < 2:
            return "needs two or more classes of groups" + " that move" * (not term.items)
        return ""

    def absent(self, term: Term, also: Sequence[Term] = ()) -> list[Term]:
        """What must be added to the model, and to the terms `also`, for `term` to be free."""
        wanted = [term]
        if term.covariate is not None and (reason := self._why_impossible(term)):
            raise ValueError(f"The term {self.vocabulary.name(term)!r} {reason}.")
        if term.latent is not None and term.level is None:
            # Class 0 comes last, so that it is the reference if a common term is present.
            k = self.shape[term.latent]
            wanted = [term._replace(level=level % k) for level in range(1, k + 1)]
        pending = [version for version in also if version.key == term.key]
        present = self._by_key.get(term.key, []) + pending
        # An ordinal item's intercepts hold both its scores and the departures from them.
        is_ordinal = term.items and self.items[term.items[0]].kind == "ordinal"
        shared = Term(term.items) if is_ordinal else None
        present = [each for each in present if each.of_shape == term.of_shape or each == shared]
        added: list[Term] = []
        for candidate in wanted:
            versions = (*present, *added, candidate)
            contrasts = [self._class_weights(version, "dummy") for version in versions]
            if not present or np.linalg.matrix_rank(np.array(contrasts)) == len(contrasts):
                added.append(candidate)
        return sorted(added, key=lambda version: version.level or 0)

    def present(self, term: Term) -> list[Term]:
        """The model's terms that `term` refers to; `y1:y3:latent` refers to those of each class."""
        versions = [
            each for each in self._by_key.get(term.key, ()) if each.of_shape == term.of_shape
        ]
        if term.latent is None or term.level is not None:
            return [version for version in versions if version == term]
        return [version for version in versions if version.latent == term.latent]

    def with_terms(self, terms: Iterable[Term]) -> "Spec":
        """The model with `terms` added, as far as it does not have them."""
        terms = list(terms)
        first = {term.key: place for place, term in reversed(list(enumerate(terms)))}

        def common_first(term: Term) -> tuple[int, bool, bool]:
            return first[term.key], term.latent is not None, term.level is None

        added: dict[TermKey, list[Term]] = defaultdict(list)
        for term in sorted(terms, key=common_first):
            added[term.key] += self.absent(term, added[term.key])
        new = [term for versions in added.values() for term in versions]
        return self.with_only((*self.terms, *new)) if new else self

    def with_only(self, terms: Iterable[Term]) -> "Spec":
        """The model with these `terms` in place of its own."""
        other = replace(self, terms=tuple(terms))
        other._made.update(self._made)  # a search makes hundreds of such neighbours
        vars(other).update(_measurement=self._measurement, _membership=self._membership)
        return other

    def _levels_in(self, term: Term, item: int) -> Sequence[int | None]:
        """The levels of `item` that have parameters in `term`, or None for its scores."""
        if self.items[item].family is not None:
            return [SPREAD if term.of_shape else None]
        if self.items[item].scores is None or term == Term((item,)):
            return range(1, self.n_levels[item])
        return range(2, self.n_levels[item]) if term.of_shape else [None]

    def _n_columns(self, term: Term) -> int:
        if self.is_by_group(term):
            return self.n_group_classes - 1
        return 1 if term.covariate is None else len(self.covariates.terms[term.covariate].columns)

    def size_of(self, term: Term) -> int:
        """The parameters of a term that is common to all classes or belongs to one."""
        if not term.items:
            return len(self.parameters_of(term))
        return math.prod(len(self._levels_in(term, j)) for j in term.items) * self._n_columns(term)

    def width_of(self, term: Term) -> int:
        """Its products of dummies, which decide its cost. They are `size_of` for nominal items."""
        if not term.items:
            return self.size_of(term)
        return math.prod(
            max(len(self.items[j].levels) - 1, 1) for j in term.items
        ) * self._n_columns(term)

    def count(self, size_of: Callable[[Term], int]) -> int:
        """The parameters, if each term has `size_of` it; none is made."""
        n_classes, n_items = len(self.classes), len(self.items)
        n_loadings = {
            "common": 1,
            "class": n_classes,
            "item": n_items,
            "item_class": n_classes * n_items,
        }
        total = (n_classes - 1) * (self.covariates.k_membership + n_classes * self.is_chain)
        if groups := self.group_classes:
            in_each = (n_classes - 1) * len(groups.in_membership) + 1 + len(groups.columns)
            total += (groups.k - 1) * in_each
        total += sum(map(size_of, (*self._measurement, *self.terms)))
        return total + n_loadings.get(self.random_effect or "", 0)

    @cached_property
    def n_params(self) -> int:
        """The number of parameters."""
        return self.count(self.size_of)

    def _class_weights(self, term: Term, coding: str) -> tuple[float, ...]:
        # Only an item's own class differences are coded; "in class 1" always means that alone.
        is_loading = len(term.items) == 1 and term.covariate is None
        if term.of_shape and term.items:
            is_loading = self.variances == "class" and self.items[term.items[0]].traits.fits_shape
        return class_contrast(
            self.shape, term.latent, term.level, coding if is_loading else "dummy"
        )

    def level_name(self, item: int, level: int | None) -> str:
        """An item's dummy, or with None its scores, as it stands in a parameter's name."""
        return level_name(self.items[item], level)

    @cached_property
    def _made(self) -> dict[Term, list[Parameter]]:
        """The parameters of the model's terms, once they are made."""
        return {}

    def _regressors(self, columns: Sequence[int]) -> dict[str, dict[int, float]]:
        """Each of `columns`, or else a constant, as a sum of regressors; by its part of a name."""
        names, mean, scale = self.covariates.names, self.covariates.mean, self.covariates.scale
        # The user's covariate is its mean + its scale x the standardized one.
        found = {f":{names[c]}": {1 + c: scale[c], CONSTANT: mean[c]} for c in columns}
        return found or {"": {CONSTANT: 1.0}}

    def parameters_of(self, term: Term) -> list[Parameter]:
        """The parameters of a term that is common to all classes or belongs to one."""
        if term in self._made:
            return self._made[term]
        if not term.items:
            return [Parameter(*each, term) for each in self._in_transitions(term)]
        classes, suffix = self._class_weights(term, self.coding), self.vocabulary.class_suffix(term)
        columns = self._regressors(())
        if self.is_by_group(term):
            later = range(1, self.n_group_classes)
            columns = {f":{group_classes.label(g)}": {group_dummy(g): 1.0} for g in later}
        elif term.covariate is not None:
            columns = self._regressors(self.covariates.terms[term.covariate].columns)
        parameters = []
        # Effect-coded, the last of three levels would be their scores again.
        coding = "dummy" if term.of_shape else self.coding
        for levels in product(*(self._levels_in(term, item) for item in term.items)):
            name = ":".join(map(self.level_name, term.items, levels))
            coded = coded_product(self.items, term.items, levels, coding)
            for column, regressors in columns.items():
                parts = tuple(
                    Part(event, regressor, coefficient * multiplier)
                    for event, coefficient in coded
                    for regressor, multiplier in regressors.items()
                )
                parameters.append(Parameter(name + column + suffix, Effect(parts, classes), term))
        return parameters

    def _in_transitions(self, term: Term) -> Iterator[tuple[str, Effect]]:
        if term == TWO_BACK:
            return transitions.two_back(self.latents[0].name, self.shape[0], self.n_chains)
        infix = "" if term.latent is None else f":{self.vocabulary.origin_name(term)}"
        origins = self._class_weights(term, "dummy")
        chains: dict[str, Sequence[int]] = {"": range(self.n_chains)}
        if self.is_by_group(term):
            chains = {f":{group_classes.label(g)}": [g] for g in range(1, self.n_chains)}
        return transitions.slopes(self._regressors(self.step_columns(term)), origins, infix, chains)

    def _transitions(self) -> list[Parameter]:
        """The constants of the transitions, and then their terms."""
        if not self.is_chain:
            return []
        latent = self.latents[0].name
        constants = transitions.constants(latent, self.shape[0], self.n_chains)
        of_terms = (self.parameters_of(term) for term in self.terms if not term.items)
        always = [Parameter(*each, heading=f"lag({latent})") for each in constants]
        return [*always, *chain.from_iterable(of_terms)]

    def names_of(self, terms: Iterable[Term]) -> list[str]:
        """The names of the parameters of `terms`, each common to all classes or in one."""
        return [parameter.name for term in terms for parameter in self.parameters_of(term)]

    @cached_property
    def _membership(self) -> list[Parameter]:
        return membership(self.latents, self.covariates, self.group_classes, self.coding)

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Membership, group classes, transitions, the items' own, their other terms, loadings."""
        further = sorted(self.item_terms, key=lambda t: (t.covariate is not None, len(t.items) > 1))
        by_term = {term: self.parameters_of(term) for term in (*self._measurement, *further)}
        self._made.update(by_term)
        of_items = chain.from_iterable(by_term.values())
        of_effect = loadings(self.items, self.latents, self.random_effect, self.coding)
        return [*self._membership, *self._transitions(), *of_items, *of_effect]

    @cached_property
    def names(self) -> list[str]:
        """The parameters' names."""
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def is_of_items(self) -> Array:
        """Whether each parameter acts on the items, and not on the classes: shape (params,)."""
        return np.array([bool(each.effect.parts[0].event) for each in self.parameters])

    def term_names(self) -> list[str]:
        """For each parameter, the name of the term that it belongs to, over all classes."""
        return [
            heading if term is None else self.vocabulary.name(term._replace(level=None))
            for _, _, term, heading in self.parameters
        ]
