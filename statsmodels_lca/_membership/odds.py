"""Odds ratios of each class against a reference."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._base.notes import listing
from .._inference.rubin import combine
from .._reporting.labels import multi_index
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
    rows, tables = [], []
    for origin, label in enumerate(logits[0].classes):
        tables.append(odds_ratios([logit.steps[origin] for logit in logits], origin, alpha))
        rows += [(label, *key) for key in tables[-1].index]
    return pd.concat(tables).set_axis(multi_index(rows, ["from", "to", "covariate"]))
