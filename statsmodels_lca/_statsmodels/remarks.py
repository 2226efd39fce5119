"""What a fit's summary says of its coefficients. It explains only those that it lists."""

from collections import defaultdict
from collections.abc import Sequence

from .._base.arrays import Array
from .._base.notes import listing
from .._specification.parameters import Parameter
from .._specification.spec import Spec
from .._specification.terms import Term


def is_items_own(parameter: Parameter) -> bool:
    """Whether it describes one item in a class, without another item or a covariate."""
    return parameter.term is not None and parameter.term.key == (parameter.term.items[:1], None)


def _on_log_odds(spec: Spec, listed: Sequence[Parameter]) -> str:
    """What the coefficients of the classes and of the categorical items compare."""
    of_items = [
        (parameter.name, parameter.term)
        for parameter in listed
        if parameter.term and any(spec.items[item].levels for item in parameter.term.items)
    ]
    first_levels = {item.levels[0] for item in spec.items if item.levels}
    first = "first level" + (f" ({first_levels.pop()})" if len(first_levels) == 1 else "")
    if spec.coding != "dummy":
        coded = ["class 0"] * (len(spec.classes) > 1) + [f"each item's {first}"] * bool(of_items)
        if not coded:
            return ""
        return f"The coefficients are effect-coded, with -1 for {' and for '.join(coded)}."
    sentences = []
    if len(spec.classes) > 1:
        sentences.append(
            f"A class's coefficients, such as {spec.names[0]}, are log odds of being in that class "
            "rather than in class 0."
        )
    if len(spec.latents) > 1:
        sentences.append(
            "They hold where the other latent variables are in class 0, and the products of "
            "classes are log odds ratios between the latent variables."
        )
    own = [(name, term) for name, term in of_items if term.key == (term.items[:1], None)]
    if own:
        in_class_0 = ", in class 0" * (len(spec.classes) > 1)
        sentences.append(
            f"An item's coefficients, such as {own[0][0]}, are log odds of an answer rather than "
            f"the item's {first}{in_class_0}."
        )
    if differences := [name for name, term in own if term.latent is not None]:
        sentences.append(f"Those such as {differences[0]} are a class's difference from class 0.")
    pairs = [
        name
        for name, term in of_items
        if [bool(spec.items[item].levels) for item in term.items] == [True, True]
        and term.covariate is None
    ]
    if pairs:
        sentences.append(
            f"A pair's coefficients, such as {pairs[0]}, are log odds ratios between the two "
            "items within a class, given the other items."
        )
    return " ".join(sentences)


def on_coefficients(spec: Spec, listed: Sequence[Parameter]) -> list[str]:
    """What the `listed` coefficients mean. Some of the texts may be empty."""
    meanings: dict[str, None] = {}  # in order, and each once
    for parameter in listed:
        for item in parameter.term.items if parameter.term else ():
            traits = spec.items[item].traits
            meanings[traits.coefficients if is_items_own(parameter) else traits.in_terms] = None
    return [_on_log_odds(spec, listed), *meanings]


def _sources_of_spread(spec: Spec, block: list[int], number: int) -> list[str]:
    """What can add more to the spread of item `number` in one class than in another."""
    terms = [term for term in spec.item_terms if term.items[0] in block]
    covariates = sorted({term.covariate for term in terms if term.covariate is not None})
    sources = [spec.covariate_terms[place].name for place in covariates]
    if not set(block) <= set(spec.with_spreads):
        sources += [spec.items[other].name for other in block if other != number]
    return sources


def on_spreads(spec: Spec, block_of: Array) -> list[str]:
    """Which standard deviations are more than an item's own. `block_of` (items,) joins items."""
    alike = defaultdict(list)
    for number in spec.with_spreads:
        block = [other for other, its in enumerate(block_of) if its == block_of[number]]
        if sources := _sources_of_spread(spec, block, number):
            alike[listing(sources)].append(spec.items[number].label)
    return [
        f"The sd of {listing(labels)} is over all members of a class, so it includes the spread "
        f"that is due to {sources}. It is not a residual sd, and can differ between classes even "
        "where the model's variances are equal."
        for sources, labels in alike.items()
    ] + _on_inverse_covariances(spec)


def _on_inverse_covariances(spec: Spec) -> list[str]:
    """What is equal in all classes where only some entries of the inverse covariance matrix are."""
    by_class: list[Term] = []
    common: list[Term] = []
    for term in spec.item_terms:
        if (
            len(term.items) == 2
            and set(term.items) <= set(spec.with_spreads)
            and term.covariate is None
        ):
            (common if term.latent is None else by_class).append(term._replace(level=None))
    varying = {term.items for term in by_class}
    common = [term for term in common if term.items not in varying]
    if len(spec.classes) == 1:
        return []
    if spec.variances == "equal" and by_class:
        return [
            f"With {listing(dict.fromkeys(map(spec.vocabulary.name, by_class)))}, those items' "
            'standard deviations differ between the classes, although variances="equal". The terms '
            "are entries of the inverse covariance matrix, so what stays equal is each item's "
            "variance given the other items."
        ]
    if spec.variances == "class" and common:
        return [
            f"The covariance for {listing(map(spec.vocabulary.name, common))} differs between the "
            "classes, although the term does not. The term is an entry of the inverse covariance "
            "matrix, and the variances differ by class."
        ]
    return []


def on_scores(spec: Spec) -> list[str]:
    """The ordinal items' scores, where they are not the levels themselves."""
    alike = defaultdict(list)
    for item in (spec.items[number] for number in spec.ordinal):
        if item.scores != item.levels:
            pairs = zip(item.levels, item.scores or (), strict=True)
            alike[listing(f"{level} = {score:g}" for level, score in pairs)].append(item.label)
    return [
        f"The means and coefficients of {listing(labels)} use these scores: {scores}."
        for scores, labels in alike.items()
    ]
