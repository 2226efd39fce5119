"""From the constructor's arguments to a checked specification."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from patsy import EvalEnvironment

from .._base import limits
from .._base.notes import listing, one_of, whole_number
from . import formula as formulas
from .formula import FormulaError
from .frames import Rows, suggestion
from .reader import Reading, read_arrays, read_formula
from .spec import LOADING, RANDOM_EFFECTS, Spec
from .terms import Latent, Term, Vocabulary, latent_part


@dataclass(frozen=True)
class Arguments:
    """The keywords that `LatentClassLL` and `from_formula` share."""

    k_classes: Any = 2
    dependencies: Any = ()
    freq_weights: Any = None
    sample_weights: Any = None
    coding: str = "dummy"
    missing: str = "fiml"
    indicators: Any = None
    random_effect: str | None = None
    n_quad: int = 61

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "Arguments":
        """From keywords, any of which may be misspelt."""
        known = [field.name for field in fields(cls)]
        for name in given.keys() - set(known):
            raise TypeError(f"Unknown keyword {name!r}. {suggestion(name, known, 'keywords')}")
        return cls(**given)

    @property
    def reading(self) -> dict[str, Any]:
        """Those that decide which rows are used, and which names need quoting."""
        reserved = [latent.name for latent in latents_of(self.k_classes)]
        return {
            "reserved": reserved + [LOADING] * (self.random_effect is not None),
            "freq_weights": self.freq_weights,
            "sample_weights": self.sample_weights,
            "missing": self.missing,
        }


def latents_of(k_classes: Any) -> tuple[Latent, ...]:
    """The latent variables that `k_classes` describes."""
    given = dict(k_classes) if isinstance(k_classes, Mapping) else {"latent": k_classes}
    if not given or not all(isinstance(name, str) and name.isidentifier() for name in given):
        raise ValueError(
            f"k_classes must name each latent variable with an identifier, as in {{'t1': 2, "
            f"'t2': 2}}, not {k_classes!r}."
        )
    latents = tuple(Latent(name, whole_number(k, "k_classes")) for name, k in given.items())
    n_classes = math.prod(latent.k for latent in latents)
    limits.check(n_classes, limits.MAX_CLASSES, "Classes (k_classes)", "Fit fewer.")
    return latents


def _indicators(given: Any, vocabulary: Vocabulary) -> tuple[tuple[int, ...], ...]:
    names = [latent.name for latent in vocabulary.latents]
    if given is None and len(names) == 1:
        return ((0,),) * len(vocabulary.items)
    if not isinstance(given, Mapping) or set(given) != set(names):
        raise ValueError(
            f"indicators must list the items of each latent variable ({listing(names)}) and of no "
            f"other, as in indicators={{{names[0]!r}: ['y1', 'y2'], ...}}; it is {given!r}."
        )
    measured: list[set[int]] = [set() for _ in vocabulary.items]
    for number, name in enumerate(names):
        own = [given[name]] if isinstance(given[name], str) else list(given[name])
        if not own:
            raise ValueError(f"The latent variable {name!r} has no indicators. List at least one.")
        for item in own:
            measured[vocabulary.item(item)].add(number)
    idle = [item.label for item, own in zip(vocabulary.items, measured, strict=True) if not own]
    if idle:
        raise ValueError(
            f"The item {listing(map(repr, idle))} measures no latent variable. List it in "
            "indicators, or leave it out."
        )
    return tuple(tuple(sorted(own)) for own in measured)


def _base_spec(reading: Reading, arguments: Arguments) -> Spec:
    latents, n_quad = latents_of(arguments.k_classes), whole_number(arguments.n_quad, "n_quad", 2)
    limits.check(n_quad, limits.MAX_NODES, "Quadrature nodes (n_quad)", "Use fewer.")
    if one_of(arguments.random_effect, "random_effect", (None, *RANDOM_EFFECTS)):
        wide = [item.label for item in reading.items if len(item.levels) > 2]
        if wide:
            raise ValueError(
                f"A random effect needs binary items, and {listing(map(repr, wide))} has more "
                "levels. Recode it, or model the dependence with terms such as 'y1:y3'."
            )
    vocabulary = Vocabulary(reading.items, reading.covariates.terms, latents)
    for covariate in reading.covariates.terms:
        if covariate.factors & {item.name for item in reading.items} or latent_part(
            covariate.name, latents
        ):
            raise ValueError(
                f"The covariate {covariate.name!r} has the name of an item or a latent variable. "
                'Rename it; in a formula, Q("latent") also sets it apart from the classes.'
            )
    return Spec(
        reading.items,
        reading.covariates,
        latents,
        _indicators(arguments.indicators, vocabulary),
        one_of(arguments.coding, "coding", ("dummy", "effect")),
        arguments.random_effect,
        n_quad,
    )


def _with_terms(spec: Spec, terms: list[Term], arguments: Arguments) -> Spec:
    listed = spec.vocabulary.terms(() if arguments.dependencies is None else arguments.dependencies)
    for term in listed:
        if term == Term(term.items[:1]):
            raise ValueError(
                f"dependencies has the single item {spec.vocabulary.name(term)!r}. A dependence "
                "joins items: 'y1:y3' or ('y1', 'y3')."
            )
    return spec.with_terms(terms + listed)


def from_arrays(endog: Any, exog: Any, arguments: Arguments) -> tuple[Spec, Reading]:
    """The model of the items `endog` and the membership design `exog`."""
    reading = read_arrays(endog, exog, **arguments.reading)
    return _with_terms(_base_spec(reading, arguments), [], arguments), reading


def from_formula(
    formula: str, data: Any, subset: Any, env: EvalEnvironment, arguments: Arguments
) -> tuple[Spec, Reading]:
    """The model that `formula` describes."""
    left, right = formulas.split(formula)
    rows, latents = Rows(data, "data", subset), latents_of(arguments.k_classes)
    # `y1*y3*latent` expands to a bare `latent` too, which every model has already.
    items = [
        term[0]
        for term in left
        if len(term) == 1
        and (term[0].code in rows.frame.columns or not latent_part(term[0].code, latents))
    ]
    if not items:
        raise FormulaError(
            f"No item stands alone in the formula {formula!r}. List each: 'y1 + y3 + y1:y3'."
        )
    reading = read_formula(formula, items, right, rows, env, **arguments.reading)
    spec, terms = _base_spec(reading, arguments), []
    for factors in (term for term in left if len(term) > 1):
        codes = [f.text if f.text in rows.frame.columns else f.code for f in factors]
        for code in codes:
            if code in rows.frame.columns and latent_part(code, latents) and len(codes) == 2:
                raise FormulaError(
                    f'In {":".join(codes)}, {code} means the classes. Write Q("{code}") for the '
                    "column of that name",
                    factors[0].origin,
                )
        try:
            terms.append(spec.vocabulary.term(codes, code=True))
        except ValueError as error:
            origins = [factor.origin for factor in factors]
            raise FormulaError(str(error), type(origins[0]).combine(origins)) from None
    return _with_terms(spec, terms, arguments), reading
