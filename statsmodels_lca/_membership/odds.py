"""Odds ratios of each class against a reference."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from .._base.notes import listing
from .._inference.rubin import combine
from .._reporting.labels import multi_index
from .._specification.group_classes import NAME
from .logit import ClassLogit


def reference_class(logit: ClassLogit, reference: Hashable) -> int:
    """The joint class that `reference` names or numbers; 0 is the first, whatever the variables."""
    spec = logit.spec
    if reference == 0 and reference is not False:
        return 0
    parts = reference if isinstance(reference, tuple) and len(spec.latents) > 1 else (reference,)
    joint = tuple(latent.number_of(part) for latent, part in zip(spec.latents, parts, strict=False))
    for number, each in enumerate(spec.classes):
        if each == joint and len(parts) == len(joint):
            return number
    classes = listing(map(repr, logit.classes.tolist()))
    raise ValueError(f"reference must be one of the classes {classes}, not {reference!r}.")


def odds_ratios(logits: Sequence[ClassLogit], base: int, alpha: float) -> pd.DataFrame:
    """A row for each class but `base` and each covariate, pooled over `logits`."""
    first, classes = logits[0], list(logits[0].classes)
    each_class = np.eye(len(classes))
    others = [t for t in range(len(classes)) if t != base]
    values, variances = [], []
    for logit in logits:
        jacobian = np.kron(each_class[others] - each_class[base], logit.to_user[logit.slopes])
        variances.append(logit.delta.variances(jacobian))
        values.append(
            np.where(np.isnan(variances[-1]), np.nan, jacobian @ logit.coefficients.ravel())
        )
    pooled = combine(values, variances, first.df)
    with np.errstate(over="ignore"):
        ratios, (lower, upper) = np.exp(pooled.values), np.exp(pooled.limits(alpha))
    reasons = ["infinite or not identified", "fixed"]
    columns = {
        "odds_ratio": ratios,
        "lower": lower,
        "upper": upper,
        "coef": pooled.values,
        "std_err": pooled.errors,
        "pvalue": pooled.pvalues,
        "note": np.select([np.isnan(ratios), pooled.errors == 0], reasons, "").astype(object),
    }
    keys = [(classes[t], first.covariates.names[c]) for t in others for c in first.slopes]
    return pd.DataFrame(columns, multi_index(keys, ["class", "covariate"]))


def odds_of_moving(logits: Sequence[ClassLogit], alpha: float) -> pd.DataFrame:
    """A row for each move and each covariate of the transitions: its odds against staying."""
    if not logits[0].steps:
        raise ValueError(
            "There are no covariates of the transitions. Give the model some, as in "
            "transitions='lag(latent) + age'."
        )
    classes, chains = logits[0].classes, []
    for start in range(0, len(logits[0].steps), len(classes)):
        tables = [
            odds_ratios([logit.steps[start + origin] for logit in logits], origin, alpha)
            for origin in range(len(classes))
        ]
        chains.append(_stacked(tables, classes, "from").rename_axis(["from", "to", "covariate"]))
    return chains[0] if logits[0].of_groups is None else _stacked(chains, range(len(chains)), NAME)


def odds_of_classes(logits: Sequence[ClassLogit], base: int, alpha: float) -> pd.DataFrame:
    """`odds_ratios`, within each group class if their slopes differ."""
    groups = range(len(logits[0].by_group))
    tables = [odds_ratios([logit.by_group[g] for logit in logits], base, alpha) for g in groups]
    return _stacked(tables, groups, NAME) if tables else odds_ratios(logits, base, alpha)


def logits_of_groups(logits: Sequence[ClassLogit]) -> list[ClassLogit]:
    """Those of the group classes, which must have covariates."""
    found = [logit.of_groups for logit in logits if logit.of_groups is not None]
    if not found or len(found[0].covariates.names) == 1:
        raise ValueError(
            "There are no covariates of the classes of groups. Give the model group_classes of 2 "
            "or more, and covariates as in group_formula='size'."
        )
    return found


def _stacked(tables: Sequence[pd.DataFrame], labels: Iterable[Hashable], name: str) -> pd.DataFrame:
    """`tables`, with their `labels` as a first level of the index."""
    keys = [(label, *key) for label, each in zip(labels, tables, strict=True) for key in each.index]
    return pd.concat(tables).set_axis(multi_index(keys, [name, *tables[0].index.names]))
