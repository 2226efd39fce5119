"""What freeing or fixing a term does to a model, and which terms there are to free."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base import limits
from .._base.argument_types import TermSpellings
from .._base.arrays import Array
from .._fit.bound_model import BoundModel
from .._fit.first_rows import lag_terms
from .._fit.fit import Fit
from .._inference.covariance import touches
from .._specification.constraints import Rule
from .._specification.spec import Spec
from .._specification.term_list import TermList
from .._specification.terms import TWO_BACK, Term

# The families of single items' shapes, and what each tests.
_OF_SHAPES = {
    "nominal": "the scores of ordinal items with three or more levels",
    "variances": "the spreads of continuous and negative binomial items",
    "dispersion": "Poisson counts for overdispersion",
}
_OVER_TIME = ("lags", "invariance", "transitions")
FAMILIES = (
    "pairs",
    "pairs_by_class",
    "triples",
    "direct",
    "direct_by_class",
    *_OF_SHAPES,
    *_OVER_TIME,
    "group_effects",
)


@dataclass(frozen=True)
class Change:
    """Terms to add, and the numbers of the restrictions to lift."""

    added: tuple[Term, ...]
    rules: tuple[int, ...]

    def __bool__(self) -> bool:
        return bool(self.added or self.rules)

    def size(self, spec: Spec) -> int:
        """The parameters that it frees."""
        return sum(spec.size_of(term) for term in self.added) + len(self.rules)

    def width(self, spec: Spec) -> int:
        """`size`, were all items nominal; it decides the cost of a test."""
        return sum(spec.width_of(term) for term in self.added) + len(self.rules)

    def null(self, bound: BoundModel) -> list[str]:
        """The restrictions that it lifts, as text."""
        lifted = [bound.rules[number] for number in self.rules]
        zeros = [f"{bound.spec.vocabulary.name(term)} = 0" for term in self.added]
        return zeros + [rule.text for rule in lifted]

    def names(self, bound: BoundModel) -> list[str]:
        """What each of its EPCs is a change in."""
        new = bound.spec.names_of(self.added)
        return new + [bound.rules[number].left for number in self.rules]

    def made(self, bound: BoundModel, refit: Fit) -> Array:
        """The changes (size,) that `refit` found; NaN for one that is infinite."""
        infinite = touches(refit.bound.space.to_params, refit.curvature.boundary)
        finite_params = np.where(infinite, np.nan, refit.params)
        estimates = dict(zip(refit.bound.spec.names, finite_params, strict=True))
        shifts = [estimates[name] for name in bound.spec.names_of(self.added)]
        for number in self.rules:
            rule = bound.rules[number]
            left = sum(weight * estimates[name] for name, weight in rule.coefficients.items())
            shifts.append(left - rule.target)
        return np.array(shifts)


def _present_names(spec: Spec, terms: Iterable[Term]) -> set[str]:
    """The model's parameters that `terms` refer to."""
    return set(spec.names_of(version for term in terms for version in spec.present(term)))


def change_for(bound: BoundModel, terms: Sequence[Term]) -> Change:
    """What it takes to free `terms` together; empty if they are free."""
    spec = bound.spec
    added: list[Term] = []
    for term in sorted(terms, key=lambda term: term.latent is not None):
        added += spec.absent(term, added)
    position = {term.key: place for place, term in enumerate(terms)}
    added.sort(key=lambda term: (not term.items, position[term.key]))
    rules: tuple[int, ...] = ()
    if bound.rules:
        names = _present_names(spec, terms)
        rules = tuple(
            number
            for number, rule in enumerate(bound.rules)
            if names & rule.coefficients.keys() and not rule.is_of_probability
        )
    return Change(tuple(added), rules)


def is_free(bound: BoundModel, term: Term) -> bool:
    """Whether there is nothing about `term` left to free."""
    return bound.spec.has_any_version(term) and not change_for(bound, [term])


def why_not_free(bound: BoundModel, term: Term) -> str:
    """Why `term` can be tested and not fitted; empty if it can be fitted."""
    return bound.spec.why_not_free(term) or bound.constraints.why_not_free(bound.spec, term)


def why_no_epc(spec: Spec, terms: Sequence[Term]) -> dict[int, str]:
    """The places of those `terms` that have no value in any model to change to, with the reason."""
    if not spec.without_levels:  # which spares a loop over a long list
        return {}
    reasons = ("" if term.of_shape else spec.why_not_free(term) for term in terms)
    return {place: reason for place, reason in enumerate(reasons) if reason}


def unfree_terms(bound: BoundModel, spellings: TermSpellings) -> list[Term]:
    """The distinct terms in `spellings`, none of which may be free already."""
    terms = list(dict.fromkeys(bound.spec.vocabulary.terms(spellings)))
    for term in terms:
        if is_free(bound, term):
            raise ValueError(
                f"The term {bound.spec.vocabulary.name(term)!r} is already free in this model. "
                "Its Wald test is in summary() and wald_test_terms(); fix_dependency() removes it."
            )
    return terms


def _shape_terms(spec: Spec, name: str) -> list[Term]:
    """The terms of one of `_OF_SHAPES`."""
    purpose = _OF_SHAPES[name]
    items = [n for n, j in enumerate(spec.items) if j.traits.shape_family == name and j.shape_name]
    if not items:
        raise ValueError(
            f"The family {name!r} tests {purpose}, and the model has none. Name them in item_types."
        )
    if name == "dispersion":
        return [Term((item,), of_shape=True) for item in items]
    return [
        Term((item,), latent=latent, of_shape=True)
        for item in items
        for latent in spec.indicators[item]
        if spec.shape[latent] > 1
    ]


def _terms_over_time(spec: Spec, name: str) -> list[Term]:
    """The terms of one of `_OVER_TIME`."""
    grouping = spec.grouping
    if grouping is None or not spec.has_time or (name == "transitions" and not grouping.is_chain):
        needed = "groups= and time=" + ", and transitions" * (name == "transitions")
        raise ValueError(f"The family {name!r} needs a model with {needed}.")
    if name == "lags":
        # An item that has a lag may also differ where there is no previous answer.
        mark_of: dict[int | None, int] = dict(zip(grouping.of_lags, grouping.of_marks, strict=True))
        latent = 0 if spec.shape[0] > 1 else None
        marks = [Term(t.items, mark_of[t.covariate], latent) for t in lag_terms(spec)]
        echoes = [Term((item,), covariate) for item, covariate in enumerate(grouping.of_lags)]
        return echoes + list(dict.fromkeys(marks))
    if name == "invariance":
        if grouping.by_wave is None:
            raise ValueError(
                f"The family 'invariance' tests each item at each wave, and {grouping.time!r} has "
                f"{len(grouping.waves):,} values. Test a trend, such as 'a:{grouping.time}:latent'."
            )
        return [Term((item,), grouping.by_wave, 0) for item in range(len(spec.items))]
    # By step, and by each covariate. The time as a number adds nothing to its dummies.
    is_spare = {c: grouping.by_wave not in (None, c) for c in grouping.of_time}
    own = {term.covariate for term in spec.terms if not term.items}
    covariates = [c for c, columns in enumerate(grouping.step_columns) if columns]
    terms = [Term((), c, 0) for c in covariates if c in own or not is_spare.get(c)]
    return terms + [TWO_BACK] * (len(grouping.waves) > 2) if spec.shape[0] > 1 else []


def default_terms(bound: BoundModel, free_too: bool = False) -> Sequence[Term]:
    """All pairs, and over time each item's lag."""
    pairs = family(bound, "pairs", free_too)
    return [*pairs, *family(bound, "lags", free_too)] if bound.spec.has_time else pairs


def family(bound: BoundModel, name: str, free_too: bool = False) -> Sequence[Term]:
    """Every term of a family that is not free, or `free_too`."""
    spec = bound.spec
    if name in _OF_SHAPES:
        return [t for t in _shape_terms(spec, name) if free_too or not is_free(bound, t)]
    if name in _OVER_TIME:
        return [t for t in _terms_over_time(spec, name) if free_too or not is_free(bound, t)]
    if name == "group_effects":
        if spec.n_group_classes == 1:
            raise ValueError("The family 'group_effects' needs group_classes of 2 or more.")
        effects = (Term((item,), len(spec.covariates.terms)) for item in range(len(spec.items)))
        return [term for term in effects if free_too or not is_free(bound, term)]
    order = {"pairs": 2, "pairs_by_class": 2, "triples": 3}.get(name, 1)
    covariates: Sequence[int | None] = [None]
    if order == 1:
        over_time = set() if spec.grouping is None else spec.grouping.added_terms
        covariates = [c for c in range(len(spec.covariates.terms)) if c not in over_time]
    latents: Sequence[int | None] = range(len(spec.latents)) if name.endswith("class") else [None]
    if not covariates:
        raise ValueError(
            f"The family {name!r} tests covariates' effects on items, and the model has no "
            "covariates. Put them on the right side of the formula, or in covariates= if they are "
            "not to predict the classes."
        )
    limits.check(
        math.comb(len(spec.items), order) * len(covariates) * len(latents),
        limits.MAX_EPC_ROWS,
        f"Rows of the table of {name!r}",
        "Pass a list of the terms that matter.",
    )
    terms = TermList.crossed(len(spec.items), order, covariates, latents)
    if order > 2 and len(spec.without_levels) > 2:
        terms = terms[np.flatnonzero(~np.isin(terms.items, spec.without_levels).all(axis=1))]
    if free_too or not spec.terms:
        return terms
    return [term for term in terms if not is_free(bound, term)]


def requested(bound: BoundModel, terms: TermSpellings | None) -> Sequence[Term]:
    """The terms of a family's name (default: `default_terms`), or of a list."""
    if terms is None:
        return default_terms(bound)
    if isinstance(terms, str) and terms in FAMILIES:
        return family(bound, terms)
    if isinstance(terms, str) and not set(":(") & set(terms) and terms not in bound.spec.names:
        raise ValueError(
            f"{terms!r} is neither a term nor one of the families {', '.join(FAMILIES)}."
        )
    return unfree_terms(bound, terms)


def hypotheses(
    bound: BoundModel, spellings: TermSpellings | None, separate: bool
) -> dict[str, Change]:
    """What `score_test` tests, by name: terms or, without any, the model's constraints."""
    if spellings is None:
        if not bound.rules:
            raise ValueError(
                "The model has no constraints to test. Name a term, as in score_test('y1:y3'), or "
                "see epc_table()."
            )
        numbers = tuple(range(len(bound.rules)))
        one_by_one = {bound.rules[number].left: Change((), (number,)) for number in numbers}
        return one_by_one if separate else {"joint": Change((), numbers)}
    terms = requested(bound, spellings)
    if not terms:
        raise ValueError("There is no term to test. Name one, as in score_test('y1:y3').")
    if separate:
        return {bound.spec.vocabulary.name(term): change_for(bound, [term]) for term in terms}
    return {"joint": change_for(bound, terms)}


def freed(bound: BoundModel, terms: Sequence[Term]) -> BoundModel:
    """The model with `terms` free."""
    spec = bound.spec
    for term in terms:
        if reason := bound.constraints.why_not_free(spec, term):
            raise ValueError(
                f"The term {spec.vocabulary.name(term)!r} cannot be freed: {reason}. Its score "
                "test holds all the same. To free it, fit the model without that fixed probability."
            )
    names = _present_names(spec, terms)
    return bound.variant(spec.with_terms(terms), bound.constraints.lifted(names))


def fixed(bound: BoundModel, terms: Sequence[Term], value: ArrayLike) -> BoundModel:
    """The model with `terms` fixed at `value`; at zero they leave the model."""
    values = np.asarray(value, float)
    if not np.isfinite(values).all():
        raise ValueError(f"value must be finite, not {value!r}.")
    spec = bound.spec.with_terms(terms) if values.any() else bound.spec
    present = []
    for term in terms:
        versions = [version for version in spec.present(term) if version in spec.terms]
        if not versions:
            others = [spec.vocabulary.name(other) for other in spec.terms]
            raise ValueError(
                f"The term {spec.vocabulary.name(term)!r} is not a dependence of this model, so it "
                f"cannot be fixed. The model has: {', '.join(others) or 'none'}."
            )
        present += [version for version in versions if version not in present]
    names = spec.names_of(present)
    if values.shape not in ((), (len(names),)):
        raise ValueError(f"value must be one number, or one for each of {', '.join(names)}.")
    constraints = bound.constraints.lifted(names)
    if not values.any():
        spec = spec.with_only(term for term in spec.terms if term not in present)
    else:
        targets = np.broadcast_to(values, len(names)).tolist()
        rules = (Rule({name: 1.0}, target) for name, target in zip(names, targets, strict=True))
        constraints = replace(constraints, rules=(*constraints.rules, *rules))
    return bound.variant(spec, constraints)
