"""The keywords that ask for classes of groups, and the covariates that predict them."""

from collections.abc import Sequence

import numpy as np
import patsy

from .._base import limits
from .._base.arrays import Array
from .._base.notes import whole_number
from .._specification.arguments import Arguments
from .._specification.covariates import Covariates
from .._specification.formula import FormulaError
from .._specification.group_classes import NAME, GroupClasses, without_group_class
from .._specification.transitions import Predictor
from .covariates import describe
from .design import right_side_terms
from .groups import varying_group
from .panel_covariates import factors_in
from .sample import SampleGroups


def _terms_of(formula: object) -> list[patsy.Term]:
    """Those of the keyword `group_formula`, but for its constant."""
    if formula is None:
        return []
    if not isinstance(formula, str) or "~" in formula:
        raise TypeError(
            f"group_formula must be the right side of a formula, such as 'size + C(region)', not "
            f"{formula!r}."
        )
    terms = right_side_terms(formula)
    if patsy.INTERCEPT not in terms or any(without_group_class(term)[1] for term in terms):
        raise FormulaError(
            f"group_formula predicts {NAME}, so it cannot name that, and it needs its intercept. "
            f"It is {formula!r}; write only the covariates, as in 'size + C(region)'."
        )
    return [term for term in terms if term.factors]


class GroupClassRequest:
    """`group_classes=`, `group_formula=` and `stayers=`, until the covariates are known."""

    def __init__(self, arguments: Arguments, transitions: str | bool | None) -> None:
        given, self.has_stayers = arguments.group_classes, bool(arguments.stayers)
        self.k = 2 if given is None else whole_number(given, "group_classes")
        limits.check(self.k, limits.MAX_CLASSES, "Classes of groups (group_classes)", "Fit fewer.")
        if transitions is False:
            raise ValueError(
                "With transitions=False the classes are classes of groups already, so leave out "
                "group_classes= and stayers=."
            )
        if self.has_stayers and transitions is None:
            raise ValueError("stayers=True needs time=, since stayers are those who never move.")
        if arguments.random_effect is not None and self.k > 1:
            raise ValueError(
                "A group has either a class or a random effect. Leave out random_effect=, or else "
                "group_classes= and stayers=, and compare the two models by their bic."
            )
        self.formula, self.terms = arguments.group_formula, _terms_of(arguments.group_formula)
        # The membership terms whose slopes differ by group class; None for all.
        self._by_group: list[frozenset[str]] | None = None if transitions else []

    def observed(self, terms: Sequence[patsy.Term]) -> list[patsy.Term]:
        """The `terms` of the right side without the group class, whose place in them is noted."""
        split = [without_group_class(term) for term in terms]
        if any(had_it for _, had_it in split):
            self._by_group = [factors_in(term) for term, had_it in split if had_it]
        return list(dict.fromkeys(term for term, _ in split))

    def _columns(self, covariates: Covariates, design: Array, groups: SampleGroups) -> list[int]:
        """Those of `group_formula` in the `design` (used rows, columns)."""
        by_factors, columns = {term.factors: term for term in covariates.terms}, []
        for term in self.terms:
            own = list(by_factors[factors_in(term)].columns)
            if (found := varying_group(groups.group, design[:, own])) >= 0:
                raise ValueError(
                    f"In group_formula, {term.name()} varies within a group, such as "
                    f"{groups.labels.name} = {groups.labels[found]}. A group has one class, so use "
                    "a value of the whole group, such as its mean. A covariate of the rows goes "
                    "right of ~ in the formula."
                )
            columns += own
        of_groups = np.column_stack([np.ones(len(design)), design[:, columns]])[groups.examples]
        names = ["Intercept", *(covariates.names[c] for c in columns)]
        describe(of_groups, np.ones(len(of_groups)), names, [])  # which refuses collinear ones
        return columns

    def described(
        self,
        covariates: Covariates,
        design: Array,
        groups: SampleGroups,
        predictors: Sequence[Predictor],
    ) -> GroupClasses:
        """For the `design` (used rows, columns), and the `predictors` of any transitions."""
        if covariates.intercept is None:
            raise ValueError(
                "With group_classes=, the right side needs its intercept, which differs between "
                "the classes of groups. Leave out the 0 or -1, or add a column of ones to exog."
            )
        differing = list(range(covariates.k_membership))
        if self._by_group is not None:
            terms = [term for term in covariates.terms if term.factors in self._by_group]
            differing = [covariates.intercept, *(c for term in terms for c in term.columns)]
        factor_sets = [frozenset(), *(term.factors for term in covariates.terms)]
        in_moves = tuple(
            (len(covariates.terms) + factor_sets.index(factors_in(each.observed)), each.by_origin)
            for each in predictors
            if each.by_group
        )
        columns = tuple(self._columns(covariates, design, groups))
        return GroupClasses(
            self.k, self.has_stayers, self.formula, columns, tuple(differing), in_moves
        )


def request_of(arguments: Arguments, transitions: str | bool | None) -> GroupClassRequest | None:
    """What `arguments` ask for, if anything."""
    if not arguments.has_group_classes:
        if arguments.group_formula is not None:
            raise ValueError("group_formula= predicts the classes of groups: give group_classes=.")
        return None
    if arguments.groups is None:
        raise ValueError(
            "group_classes= and stayers= need groups=, the column that says which rows belong to "
            "one group."
        )
    return GroupClassRequest(arguments, transitions)
