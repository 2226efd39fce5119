"""What a fit's summary says of its coefficients. It explains only those that it lists."""

from collections import defaultdict
from collections.abc import Sequence

from .._base.notes import listing
from .._specification.spec import Parameter, Spec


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
