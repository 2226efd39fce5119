"""Information criteria: -2 llf and a penalty."""

import math
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy.special import entr

from .._base.arrays import Array

Criterion: TypeAlias = Literal["bic", "aic", "sabic", "caic", "aic3", "awe", "icl_bic"]
CRITERIA: tuple[Criterion, ...] = get_args(Criterion)


def criteria(
    llf: float, n_free: int, nobs: float, entropy: float = np.nan, design_effect: float = 1.0
) -> dict[str, float]:
    """Every criterion; `entropy` is the posteriors', summed over the respondents.

    Under a `design_effect` d, each parameter counts d times and the sample as nobs / d. The AIC is
    then Lumley and Scott's (2015).
    """
    effective = max(nobs / design_effect, min(nobs, math.e))
    log_n = math.log(effective)
    penalties = {
        "aic": 2.0,
        "bic": log_n,
        "sabic": math.log((effective + 2) / 24),
        "caic": log_n + 1,
        "aic3": 3.0,
        "awe": 2 * log_n + 3,
        "icl_bic": log_n,
    }
    values = {name: -2 * llf + each * design_effect * n_free for name, each in penalties.items()}
    return values | {name: values[name] + 2 * entropy for name in ("awe", "icl_bic")}


def mean_entropy(relative_entropy: float, n_classes: int) -> float:
    """The posteriors' mean entropy."""
    return 0.0 if n_classes == 1 else (1 - relative_entropy) * math.log(n_classes)


def entropy_r2(relative_entropy: float, class_sizes: Array) -> float:
    """The share of the class sizes' entropy that the posteriors remove; NaN if there is none."""
    before = float(entr(class_sizes).sum())
    return 1 - mean_entropy(relative_entropy, len(class_sizes)) / before if before > 0 else np.nan
