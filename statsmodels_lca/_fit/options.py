"""The arguments of `fit`, checked, in the form that refits carry over."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base import limits
from .._base.argument_types import RowValues, Seed
from .._base.arrays import Array
from .._base.keywords import keyword_hint
from .._base.notes import listing, one_of, seed_of, whole_number
from .._data.sample import Sample
from .._estimation.optimizers import METHODS
from .sampling_design import read_design

COV_TYPES = ("nonrobust", "eim", "opg", "HC0", "cluster")
# statsmodels' switches for skipping output that these results always have.
_IGNORED_SWITCHES = ("full_output", "skip_hessian")

_IN_OTHER_COORDINATES = ("bounds", "constraints", "loglike_and_score", "hess", "hessp")

CovKeywords: TypeAlias = Mapping[str, RowValues | bool | None]


class FirstStep(NamedTuple):
    """The uncertainty of the items' parameters, in a fit that holds them at an earlier one's."""

    covariance: Array  # (params, params), zero for the other parameters
    undefined: Array  # (params, k) the directions in which they are infinite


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
    # (strata,) the units of a survey's design, if some of them have no used row.
    stratum_sizes: Array | None = None
    use_correction: bool = True
    optimizer: dict[str, object] = field(default_factory=dict)  # keywords for statsmodels' methods
    first_step: FirstStep | None = None

    @property
    def robust(self) -> bool:
        """Whether the covariance is a sandwich."""
        return self.cov_type in ("HC0", "cluster")

    @property
    def independent_rows(self) -> bool:
        """Whether the likelihood is that of the sampling process, as chi-square tests need."""
        return not self.survey and self.cov_type != "cluster"

    def require_one_step(self, what: str) -> None:
        """Refuse `what` for a fit in two steps, which is no maximum of its likelihood."""
        if self.first_step is not None:
            raise ValueError(
                f"{what} is not available for a fit with measurement=, whose items are held at "
                "another fit's. Check the items in the first step. For the covariates, use the "
                "Wald tests of summary() and wald_test_terms(), or fit the model in one step."
            )

    def require_independent_rows(self, what: str, remedy: str) -> None:
        """Refuse `what` under a design that invalidates it."""
        if not self.independent_rows:
            raise ValueError(
                f"{what} assumes independent, equally weighted rows, so it does not hold for a "
                f"survey-weighted or clustered fit. {remedy}"
            )


def checked_count(value: int, name: str, limit: int, least: int = 1) -> int:
    """`value`, a number of starts or replicates."""
    limits.check(whole_number(value, name, least), limit, name, "Use fewer.")
    return int(value)


def _optimizer_settings(method: str, given: Mapping[str, object]) -> dict[str, object]:
    """The further keywords of `fit`, which are for statsmodels' optimizers."""
    settings = {key: value for key, value in given.items() if key not in _IGNORED_SWITCHES}
    its_seed = ["seed"] if method == "basinhopping" else []
    for key in settings.keys() - its_seed:
        if hint := keyword_hint(key, ["rng"]):
            raise TypeError(f"fit() has no keyword {key!r}. {hint}")
    if method == "em" and settings:
        raise TypeError(
            f"fit() got unexpected arguments for method='em': {listing(settings)}. The settings "
            "of statsmodels' optimizers need their method, such as method='bfgs'."
        )
    minimizer = settings.get("minimizer")
    nested = settings | (dict(minimizer) if isinstance(minimizer, Mapping) else {})
    for key in (key for key in _IN_OTHER_COORDINATES if nested.get(key) is not None):
        raise ValueError(
            f"{key}= is not supported, because the optimizer works on the model's own likelihood "
            "and on a transformation of params. Fix or equate parameters with fit_constrained(), "
            "or keep them finite with a prior."
        )
    return settings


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
    optimizer = _optimizer_settings(method, optimizer)
    if not isinstance(prior, numbers.Real) or not 0 <= prior < np.inf:
        raise ValueError(f"prior is a number of pseudo-observations, at least 0, not {prior!r}.")
    spellings = {name.lower(): name for name in COV_TYPES}
    cov_type = one_of(spellings.get(str(cov_type).lower(), cov_type), "cov_type", COV_TYPES)
    keywords = dict(cov_kwds or {})
    for key in keywords:
        one_of(key, "A key of cov_kwds", ("groups", "strata", "use_correction", "stratum_sizes"))
    clusters, strata, stratum_sizes = read_design(sample, keywords)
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
    return Options(
        method=method,
        n_starts=checked_count(n_starts, "n_starts", limits.MAX_STARTS),
        seed=seed_of(rng),
        maxiter=whole_number(maxiter, "maxiter", 0),
        prior=float(prior),
        n_jobs=n_jobs,
        cov_type=cov_type,
        survey=survey,
        clusters=clusters,
        strata=strata,
        stratum_sizes=stratum_sizes,
        use_correction=bool(keywords.get("use_correction", True)),
        optimizer=optimizer,
    )
