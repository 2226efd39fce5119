"""Terms and changes as the score tests see them. Terms of one shape are described only once."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from .._base import limits
from .._base.arrays import Array, dense, distinct, matrix, members
from .._base.effects import CONSTANT, Effect
from .._fit.bound_model import BoundModel
from .._score_tests.candidates import Candidates, Held, Submodel
from .._specification.term_list import ABSENT, TermList
from .._specification.terms import Term
from .changes import Change, change_for


class Describer:
    """Describes the candidates of the model `bound`."""

    def __init__(self, bound: BoundModel) -> None:
        self.bound, self.spec = bound, bound.spec

    @cached_property
    def _params_by_key(self) -> dict[tuple[tuple[int, ...], int | None], list[int]]:
        """The numbers of the model's parameters, by their term's items and covariate."""
        numbers = defaultdict(list)
        for number, parameter in enumerate(self.spec.parameters):
            if parameter.term is not None:
                numbers[parameter.term.key].append(number)
        return dict(numbers)

    def _params_within(self, items: Sequence[int], covariates: Sequence[int | None]) -> list[int]:
        """The model's parameters that act on `items` alone, by themselves or by `covariates`."""
        singles = [number for item in items for number in self._params_by_key[(item,), None]]
        further = dict.fromkeys(term.key for term in self.spec.item_terms)
        return singles + [
            number
            for key in further
            if (len(key[0]) > 1 or key[1] is not None)
            and key[1] in (None, *covariates)
            and set(key[0]) <= set(items)
            for number in self._params_by_key[key]
        ]

    def _submodel(
        self, items: Sequence[int], covariates: Sequence[int | None], tested: Sequence[int]
    ) -> Submodel:
        params = self._params_within(items, covariates)
        effects = tuple(self.spec.parameters[number].effect for number in params)
        return Submodel(tuple(items), tuple(tested), effects, np.array([params]))

    def of_change(self, change: Change, number: int = 0) -> Candidates:
        """The one test of `change`."""
        spec = self.spec
        limits.check(
            change.width(spec),
            limits.MAX_JOINT_DF,
            "Parameters in one score test"
            + " (counting ordinal items as nominal)" * bool(spec.ordinal),
            "Test fewer terms at once, or merge levels.",
        )
        added = [each for term in change.added for each in spec.parameters_of(term)]
        parameters = [each for each in added if each.term and each.term.items]
        of_steps = [each.effect for each in added[len(parameters) :]]
        tested: dict[tuple[tuple[int, ...], tuple[int | None, ...]], list[int]] = defaultdict(list)
        for place, parameter in enumerate(parameters):
            assert parameter.term is not None
            tested[parameter.term.items, (parameter.term.covariate,)].append(place)
        for place, rule in enumerate(change.rules, len(added)):
            mentioned = np.flatnonzero(self.bound.space.restrictions[rule])
            terms = [term for n in mentioned if (term := spec.parameters[n].term) is not None]
            # The latent structure and the loadings have no table of items.
            if len(terms) == len(mentioned) and all(term.items for term in terms):
                items = tuple(sorted({item for term in terms for item in term.items}))
                tested[items, tuple({term.covariate for term in terms})].append(place)
        with_tables = [key for key in tested if set(key[0]).isdisjoint(spec.without_levels)]
        submodels = tuple(self._submodel(*key, tested[key]) for key in with_tables)
        template = tuple(dict.fromkeys(item for items, _ in tested for item in items))
        effects = tuple(parameter.effect for parameter in parameters)
        items_of_one = np.array([template], np.intp)
        held = self._held({item for term in change.added for item in term.items})
        return Candidates(
            np.array([number]),
            template,
            items_of_one,
            effects,
            change.rules,
            submodels,
            held=held,
            latent_directions=self._directions(of_steps) if of_steps else None,
        )

    def _directions(self, effects: Sequence[Effect]) -> Array:
        """How `effects` move the natural parameters, shape (natural, effects)."""
        structure = self.bound.structure
        return dense(matrix(*structure.entries(effects), (structure.size, len(effects))))

    @cached_property
    def _fixed_inside(self) -> list[tuple[int, int]]:
        return self.bound.constraints.fixed_inside(self.spec)

    def _held(self, items: set[int]) -> Held | None:
        """Those fixed probabilities of `items` that a new term would move."""
        item_classes = tuple(each for each in self._fixed_inside if each[0] in items)
        if not item_classes:
            return None
        of_items = [n for item, _ in item_classes for n in self._params_by_key[(item,), None]]
        restrictions = self.bound.space.restrictions
        rules = tuple(
            number
            for number, rule in enumerate(self.bound.rules)
            if rule.is_of_probability and restrictions[number, of_items].any()
        )
        return Held(rules, item_classes)

    def of_changes(self, changes: Sequence[Change]) -> list[Candidates]:
        """A test of each of `changes`."""
        return [self.of_change(change, number) for number, change in enumerate(changes)]

    @cached_property
    def _shape_of_item(self) -> list[int]:
        """A number for each item, which is the same for items that the model treats alike."""
        structure, space, shapes = self.bound.structure, self.bound.space, dict[Hashable, int]()
        numbers = []
        for item, n_levels in enumerate(self.spec.n_levels):
            params = self._params_by_key[(item,), None]
            terms = (self.spec.parameters[n].term for n in params)
            columns = [structure.column[((item, level),), CONSTANT] for level in range(1, n_levels)]
            shape = (
                tuple(term and term[2:] for term in terms),
                space.free_columns[columns].tobytes(),
                self.spec.items[item].scores,
                space.restrictions[:, params].any() and item + 1,  # then it is like no other
                self.spec.items[item].traits,
            )
            numbers.append(shapes.setdefault(shape, len(shapes)))
        return numbers

    def _overlaps_the_model(self, term: Term) -> bool:
        """Whether the model has `term` in some class, or a term that `term` is an extension of."""
        if len(term.items) == 1 or (len(term.items) == 2 and term.covariate is None):
            return term.key in self._params_by_key
        return any(
            (items, covariate) in self._params_by_key
            for size in range(1, len(term.items) + 1)
            for items in combinations(term.items, size)
            for covariate in {None, term.covariate}
            if size > 1 or covariate is not None
        )

    def of_terms(self, terms: Sequence[Term]) -> list[Candidates]:
        """A test of each of `terms`."""
        listed = TermList.of(terms)
        special = np.full(len(listed), -1)  # a number of its own for each that is like no other
        for number in np.flatnonzero((listed.orders == 1) | bool(self.spec.terms)).tolist():
            if self._overlaps_the_model(terms[number]):
                special[number] = number
        special[listed.orders == 0] = np.flatnonzero(listed.orders == 0)
        is_held = np.isin(listed.items, [item for item, _ in self._fixed_inside]).any(axis=1)
        special[is_held] = np.flatnonzero(is_held)
        shapes = np.array([*self._shape_of_item, ABSENT])[listed.items]
        examples, alike = distinct([special, *shapes.T, *listed.versions.T])
        groups, found = members(alike, len(examples)), []
        for numbers in sorted(groups, key=lambda numbers: numbers[0]):
            term = terms[int(numbers[0])]
            first = self.of_change(change_for(self.bound, [term]), numbers[0])
            if len(numbers) > 1:
                first = self._repeated(first, numbers, listed.items[numbers, : len(term.items)])
            found.append(first)
        return found

    def _repeated(self, first: Candidates, numbers: Array, items: Array) -> Candidates:
        """`first`, with each row of `items` (m, r) in the place of its own."""
        if not first.submodels:
            scales = np.array([item.unit for item in self.spec.items])
            stretch = (scales[items] / scales[items[0]]).prod(axis=1)
            return Candidates(numbers, first.template, items, first.effects, stretch=stretch)
        (submodel,), params = first.submodels, []
        for column in items.T:
            used, place = np.unique(column, return_inverse=True)
            params.append(np.array([self._params_by_key[(j,), None] for j in used.tolist()])[place])
        repeated = Submodel(submodel.items, submodel.tested, submodel.effects, np.hstack(params))
        return Candidates(numbers, first.template, items, first.effects, (), (repeated,))
