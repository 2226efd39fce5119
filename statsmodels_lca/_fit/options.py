"""The arguments of `fit`, checked, in the form that refits carry over."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._base.argument_types import RowValues, Seed
from .._base.arrays import Array, distinct
from .._base.notes import listing, one_of, seed_of, whole_number
from .._data.rows import Rows
from .._data.sample import Sample
from .._data.tables import is_blank
from .._estimation.optimizers import METHODS

COV_TYPES = ("nonrobust", "eim", "opg", "HC0", "cluster")
# statsmodels' switches for skipping output that these results always have.
_IGNORED_SWITCHES = ("full_output", "skip_hessian")

CovKeywords: TypeAlias = Mapping[str, RowValues | bool | None]


@dataclass(frozen=True)
class Options:
    """How a model is fitted."""

    method: str = "em"
    n_starts: int = 20
    seed: int = 0
    maxiter: int = 1000
    prior: float = 0.0
    n_jobs: int | None = 1
    cov_type: str = "nonrobust"
    survey: bool = False  # design-based: sample weights or strata
    clusters: Array | None = None  # (used rows,) numbered from 0
    strata: Array | None = None  # (used rows,) numbered from 0
    use_correction: bool = True
    optimizer: dict[str, object] = field(default_factory=dict)  # keywords for statsmodels' methods

    @property
    def robust(self) -> bool:
        """Whether the covariance is a sandwich."""
        return self.cov_type in ("HC0", "cluster")

    @property
    def independent_rows(self) -> bool:
        """Whether the likelihood is that of the sampling process, as chi-square tests need."""
        return not self.survey and self.cov_type != "cluster"

    def require_independent_rows(self, what: str, remedy: str) -> None:
        """Refuse `what` under a design that invalidates it."""
        if not self.independent_rows:
            raise ValueError(
                f"{what} assumes independent, equally weighted rows, so it does not hold for a "
                f"survey-weighted or clustered fit. {remedy}"
            )


def _group_numbers(sample: Sample, given: RowValues, name: str) -> tuple[Array, pd.Index]:
    """Group numbers (used rows,), and the groups' labels."""
    called = f"cov_kwds[{name!r}]"
    n_used, n_rows = len(sample.pattern), len(sample.kept)
    covers_used_rows_only = np.shape(given) == (n_used,) and n_used != n_rows
    if covers_used_rows_only and not isinstance(given, pd.Series):
        values = pd.Series(np.asarray(given))
    else:
        rows = sample.rows or Rows(pd.DataFrame(index=sample.index), "data", named=False)
        values = rows.values(given, called)[sample.kept]
    if is_blank(values).any():
        raise ValueError(f"{called} has missing values. Fill them in, or drop those rows.")
    return pd.factorize(values)


def _check_design(
    sample: Sample, clusters: Array | None, strata: Array | None, labels: pd.Index
) -> None:
    """Refuse a stratum with a single sampling unit. `labels` are those of the strata."""
    stratum = np.zeros(len(sample.pattern), int) if strata is None else strata
    if clusters is None:
        sizes = np.bincount(stratum, sample.row_frequencies)
    else:
        sizes = np.bincount(stratum[distinct([stratum, clusters])[0]])
    if (sizes < 2).any():
        unit = "observation" if clusters is None else "cluster"
        if strata is None:
            raise ValueError(f"There is only one {unit}, so no variance can be estimated.")
        raise ValueError(
            f"The stratum {listing(map(repr, labels[sizes < 2].tolist()))} has only one {unit}, so "
            "its variance cannot be estimated. Merge it with a similar stratum."
        )


def checked_options(
    sample: Sample,
    method: str,
    n_starts: int,
    rng: Seed,
    maxiter: int,
    prior: float,
    n_jobs: int | None,
    cov_type: str,
    cov_kwds: CovKeywords | None,
    optimizer: Mapping[str, object],
) -> Options:
    """The options of a call to `fit`."""
    one_of(method, "method", ("em", *METHODS))
    optimizer = {key: value for key, value in optimizer.items() if key not in _IGNORED_SWITCHES}
    if method == "em" and optimizer:
        raise TypeError(
            f"fit() got unexpected arguments for method='em': {listing(optimizer)}. The settings "
            "of statsmodels' optimizers need their method, such as method='bfgs'."
        )
    if not isinstance(prior, numbers.Real) or not 0 <= prior < np.inf:
        raise ValueError(f"prior is a number of pseudo-observations, at least 0, not {prior!r}.")
    spellings = {name.lower(): name for name in COV_TYPES}
    cov_type = one_of(spellings.get(str(cov_type).lower(), cov_type), "cov_type", COV_TYPES)
    keywords = dict(cov_kwds or {})
    for key in keywords:
        one_of(key, "A key of cov_kwds", ("groups", "strata", "use_correction"))
    clusters = strata = labels = None
    if keywords.get("groups") is not None:
        clusters, _ = _group_numbers(sample, keywords["groups"], "groups")
    if keywords.get("strata") is not None:
        strata, labels = _group_numbers(sample, keywords["strata"], "strata")
    survey = sample.sample_weights is not None or strata is not None
    if survey:
        if cov_type in ("eim", "opg"):
            raise ValueError(
                f"cov_type={cov_type!r} does not hold with sample weights or strata. Leave "
                "cov_type unset for design-based standard errors."
            )
        # A request for clusters that names no groups or strata is kept, to be refused below.
        clustered = clusters is not None or (cov_type == "cluster" and strata is None)
        cov_type = "cluster" if clustered else "HC0"
    if (cov_type == "cluster") != (clusters is not None):
        raise ValueError(
            "Clustered standard errors need both cov_type='cluster' and cov_kwds={'groups': ...}."
        )
    if survey or clusters is not None:
        _check_design(sample, clusters, strata, labels)
    return Options(
        method=method,
        n_starts=whole_number(n_starts, "n_starts"),
        seed=seed_of(rng),
        maxiter=whole_number(maxiter, "maxiter", 0),
        prior=float(prior),
        n_jobs=n_jobs,
        cov_type=cov_type,
        survey=survey,
        clusters=clusters,
        strata=strata,
        use_correction=bool(keywords.get("use_correction", True)),
        optimizer=optimizer,
    )
