"""From the constructor's arguments and data to a checked specification."""

from collections.abc import Hashable, Iterable, Mapping

from numpy.typing import ArrayLike
from patsy import EvalEnvironment, Origin

from .._base import limits
from .._base.argument_types import Table
from .._base.notes import listing, one_of, whole_number
from .._specification import formula as formulas
from .._specification.arguments import Arguments, latents_of
from .._specification.covariances import covariance_terms
from .._specification.formula import FormulaError
from .._specification.group_classes import NAME
from .._specification.parameters import RANDOM_EFFECTS
from .._specification.resizing import check_group_classes, moves_by_group
from .._specification.spec import Spec
from .._specification.terms import Term, Vocabulary, latent_part
from .panel_covariates import factors_in
from .reading import Reading, read_arrays, read_formula
from .rows import Rows


def _indicators(
    given: Mapping[str, Iterable[Hashable]] | None, vocabulary: Vocabulary
) -> tuple[tuple[int, ...], ...]:
    """For each item, the numbers of the latent variables that it measures."""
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
        listed = given[name]
        labels: list[Hashable] = [listed] if isinstance(listed, str) else list(listed)
        if not labels:
            raise ValueError(f"The latent variable {name!r} has no indicators. List at least one.")
        for label in labels:
            measured[vocabulary.item(label)].add(number)
    idle = [item.label for number, item in enumerate(vocabulary.items) if not measured[number]]
    if idle:
        raise ValueError(
            f"The item {listing(map(repr, idle))} measures no latent variable. List it in "
            "indicators, or leave it out."
        )
    return tuple(tuple(sorted(latents)) for latents in measured)


def _base_spec(reading: Reading, arguments: Arguments) -> Spec:
    """The model without dependencies or direct effects."""
    latents = latents_of(arguments.k_classes)
    n_quad = whole_number(arguments.n_quad, "n_quad", 2)
    limits.check(n_quad, limits.MAX_NODES, "Quadrature nodes (n_quad)", "Use fewer.")
    if one_of(arguments.random_effect, "random_effect", (None, *RANDOM_EFFECTS)):
        wide = [item.label for item in reading.items if len(item.levels) != 2]
        if wide:
            raise ValueError(
                f"A random effect needs binary items, unlike {listing(map(repr, wide))}. Recode "
                "each as binary, or model the dependence with terms such as 'y1:y3'."
            )
    if reading.known is not None:
        if len(latents) > 1:
            raise ValueError(
                "known_class needs a model with one latent variable. With several, make the "
                "column an item that measures the right one, and tie its levels to the classes "
                "with fixed_probs."
            )
        reading.known.check_room(latents[0].k)
    vocabulary = Vocabulary(reading.items, reading.covariates.terms, latents)
    item_names = {item.name for item in reading.items}
    for covariate in reading.covariates.terms:
        if covariate.factors & item_names or latent_part(covariate.name, latents):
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
        known=reading.known,
        variances=one_of(arguments.variances, "variances", ("equal", "class")),
        grouping=reading.grouping,
        group_classes=reading.group_classes,
    )


def _transition_terms(spec: Spec, reading: Reading) -> list[Term]:
    """Those of the keyword `transitions`."""
    factor_sets = [term.factors for term in spec.covariates.terms]
    common = [
        Term((), factor_sets.index(factors_in(observed)), 0 if by_origin else None)
        for observed, by_origin, _ in reading.transitions
    ]
    return common + moves_by_group(spec)


def _with_terms(
    spec: Spec, terms: list[Term], arguments: Arguments, n_groups: float | None
) -> Spec:
    """`spec` with a formula's `terms`, and then those of `dependencies` and `covariances`."""
    listed = spec.vocabulary.terms(() if arguments.dependencies is None else arguments.dependencies)
    for term in listed:
        if term.items and term == Term(term.items[:1]):
            raise ValueError(
                f"dependencies has the single item {spec.vocabulary.name(term)!r}. A dependence "
                "joins items: 'y1:y3' or ('y1', 'y3')."
            )
    spec = spec.with_terms(terms + listed + covariance_terms(spec, arguments.covariances))
    check_group_classes(spec, n_groups)
    return spec


def from_arrays(endog: Table, exog: Table | None, arguments: Arguments) -> tuple[Spec, Reading]:
    """The model of the items `endog` and the membership design `exog`."""
    reading = read_arrays(endog, exog, arguments)
    spec = _base_spec(reading, arguments)
    terms = _transition_terms(spec, reading)
    return _with_terms(spec, terms, arguments, reading.sample.n_groups), reading


def from_formula(
    formula: str, data: Table, subset: ArrayLike | None, env: EvalEnvironment, arguments: Arguments
) -> tuple[Spec, Reading]:
    """The model that `formula` describes."""
    left, right = formulas.split(formula)
    rows, latents = Rows.of(data, "data", subset), latents_of(arguments.k_classes)
    columns = rows.frame.columns

    def is_latent(code: str) -> bool:
        return bool(latent_part(code, latents)) or (code == NAME and arguments.has_group_classes)

    # `y1*y3*latent` expands to a bare `latent` too, which every model has already.
    items = [
        term[0]
        for term in left
        if len(term) == 1 and (term[0].code in columns or not is_latent(term[0].code))
    ]
    if not items:
        raise FormulaError(
            f"No item stands alone in the formula {formula!r}. List each: 'y1 + y3 + y1:y3'."
        )
    reading = read_formula(formula, items, right, rows, env, arguments, left)
    reading.notes.extend(formulas.idle_subtractions(formula) + formulas.random_terms(formula))
    spec = _base_spec(reading, arguments)
    terms = _transition_terms(spec, reading)
    for factors in (term for term in left if len(term) > 1):
        codes = [f.text if f.text in columns else f.code for f in factors]
        for code in codes:
            if code in columns and latent_part(code, latents) and len(codes) == 2:
                raise FormulaError(
                    f'In {":".join(codes)}, {code} means the classes. Write Q("{code}") for the '
                    "column of that name",
                    factors[0].origin,
                )
        try:
            terms.append(spec.vocabulary.term(codes, code=True))
        except ValueError as error:
            origins = [factor.origin for factor in factors]
            raise FormulaError(str(error), Origin.combine(origins)) from None
    return _with_terms(spec, terms, arguments, reading.sample.n_groups), reading
