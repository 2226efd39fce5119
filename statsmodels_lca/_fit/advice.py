"""Remedies for messages. None is a setting that is in use already, or that the model refuses."""

from .._specification.spec import Spec
from .options import Options


def any_of(*remedies: str) -> str:
    """A sentence that offers those of `remedies` that are not empty. One of them must not be."""
    *others, last = filter(None, remedies)
    text = f"{', '.join(others)}, or {last}" if others else last
    return f"{text[0].upper()}{text[1:]}."


def use_a_prior(spec: Spec, options: Options) -> str:
    """The advice to add a prior or to strengthen it; empty if the model takes none."""
    if spec.texts(lambda kind: kind.no_prior):
        return ""
    return "use a larger prior" if options.prior else "use a weak prior (prior=1)"


def fit_fewer_classes(spec: Spec) -> str:
    """That advice; empty for one class."""
    return "fit fewer classes" if len(spec.classes) > 1 else ""


def share_loadings(spec: Spec) -> str:
    """That advice; empty if the random effect has a single loading."""
    return "" if spec.random_effect == "common" else "share loadings between items or classes"


def against_collapse(spec: Spec, options: Options) -> str:
    """A sentence on what keeps a class's variance from shrinking to nothing."""
    by_class = any(
        term.latent is not None
        and (term.of_shape or len(term.items) > 1)
        and set(term.items) <= set(spec.with_spreads)
        for term in spec.item_terms
    )
    return any_of(
        fit_fewer_classes(spec),
        'use variances="equal"' if spec.variances == "class" and len(spec.classes) > 1 else "",
        "leave out the terms that give a class its own variance or covariance" * by_class,
        use_a_prior(spec, options),
        "check the items for ties and outliers",
    )
