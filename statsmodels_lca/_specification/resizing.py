"""The same model with another number of classes, or of classes of groups."""

from dataclasses import replace

from .._base.notes import listing
from .arguments import latents_of
from .spec import Spec
from .terms import Term


def moves_by_group(spec: Spec) -> list[Term]:
    """The terms by which the chains differ, as the keyword `transitions` has them."""
    if spec.group_classes is None or spec.n_chains < 2:
        return []
    listed = spec.group_classes.in_moves
    return [Term((), covariate, 0 if by_origin else None) for covariate, by_origin in listed]


def can_differ_by_group(spec: Spec) -> bool:
    """Whether anything could tell classes of groups apart."""
    return spec.shape[0] > 1 or any(map(spec.is_by_group, spec.item_terms))


def check_group_classes(spec: Spec, n_groups: float | None) -> None:
    """Refuse classes of groups that `n_groups` cannot identify, whatever their answers."""
    k = spec.n_group_classes
    if k > 1 and not can_differ_by_group(spec):
        raise ValueError(
            "Classes of groups differ in their shares of the classes, so they need k_classes of 2 "
            "or more, or a term such as 'y1:group_class'."
        )
    if k > 1 and n_groups is not None and 2 * k > n_groups:
        raise ValueError(
            f"The data have {n_groups:,.6g} groups, which cannot identify {k} classes of groups. "
            "Fit fewer, or put the groups right of ~ as a covariate."
        )


def _in_every_class(spec: Spec, term: Term) -> Term:
    """`term` for all classes, if every class has it now. New classes then get it too."""
    whole = term._replace(level=None)
    return whole if term.latent is not None and not spec.absent(whole) else term


def resized(spec: Spec, k: int, n_group_classes: int) -> Spec:
    """`spec`, which has one latent variable, with `k` classes and so many classes of groups."""
    if spec.known is not None:
        spec.known.check_room(k)
    terms = [_in_every_class(spec, term) for term in spec.terms]
    if lost := [term for term in terms if term.level is not None and term.level >= k]:
        raise ValueError(
            f"The model's term {listing(map(spec.vocabulary.name, lost))} belongs to a class that "
            f"a model with k_classes={k} does not have. Start k_classes at a larger number, or "
            "take the term out."
        )
    groups = spec.group_classes and replace(spec.group_classes, k=n_group_classes)
    latents = latents_of({spec.latents[0].name: k})
    bare = replace(spec, latents=latents, terms=(), group_classes=groups)
    terms = [
        term
        for term in terms + (moves_by_group(bare) if spec.n_chains < 2 else [])
        if not spec.is_by_group(term) or (n_group_classes if term.items else bare.n_chains) > 1
    ]
    return bare.with_terms(terms)
