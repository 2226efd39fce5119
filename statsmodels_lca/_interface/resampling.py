"""The results' methods that draw data: simulation and the bootstraps."""

from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notes import seed_of, warn, whole_number
from .._procedures import bootstrap, comparison
from .._tables.profile import profile_index
from .base import Base
from .outcomes import Bootstrap, BootstrapTest

_INFINITE_LOGIT = 13.0


def _settings(
    nrep: int, n_starts: int, rng: Any, n_jobs: int | None
) -> tuple[int, int, int, int | None]:
    return whole_number(nrep, "nrep"), whole_number(n_starts, "n_starts"), seed_of(rng), n_jobs


def _failed(values: Array) -> Array:
    """Which replicates (rows) failed; it warns if many did."""
    failed = np.isnan(values.reshape(len(values), -1)[:, 0])
    warn(bootstrap.failure_notes(int(failed.sum()), len(failed)))
    return failed


class Resampling(Base):
    """Every bootstrap is seeded, gives the same answer for any `n_jobs`, and counts failures."""

    params: Any

    def simulate(
        self, nobs: int | None = None, rng: Any = None, *, classes: bool = False
    ) -> pd.DataFrame:
        """Draw from the fitted model; see `LatentClassLL.simulate`."""
        return self.model.simulate(self._figures.params, nobs, rng, classes=classes)

    def bootstrap(
        self, nrep: int = 500, *, n_starts: int = 1, rng: Any = 0, n_jobs: int | None = 1
    ) -> Bootstrap:
        """Standard errors and intervals by resampling respondents, or clusters within strata.

        Parameters
        ----------
        nrep : int
        n_starts : int
            For each replicate; the first is this fit's estimate.
        rng : int, Generator or None
        n_jobs : int

        Returns
        -------
        Bootstrap
            With ``bse``, ``conf_int()``, ``profile_table()``, ``replicates`` and ``n_failed``.
        """
        self._require_testable("bootstrap")
        fit, space = self._fit, self._setup.space
        natural, profiles = bootstrap.estimates(fit, *_settings(nrep, n_starts, rng, n_jobs))
        failed = _failed(natural)
        if (~failed).sum() < 2:
            raise ValueError(
                f"Only {(~failed).sum()} of {nrep} replicates succeeded; that gives no spread."
            )
        natural = natural[~failed]
        replicates = pd.DataFrame(map(space.params, natural), columns=self.params.index)
        extreme = (np.abs(natural - space.offset) > _INFINITE_LOGIT).any(axis=0)
        errors = replicates.std().mask((abs(space.to_params) @ extreme > 1e-9) & ~space.is_fixed())
        estimate = pd.Series(
            np.vstack(self._figures.profile).ravel(), profile_index(self._setup.spec)
        )
        return Bootstrap(
            self.params, replicates, errors, int(failed.sum()), estimate, profiles[~failed]
        )

    def bootstrap_gof(
        self, nrep: int = 999, *, n_starts: int = 1, rng: Any = 0, n_jobs: int | None = 1
    ) -> pd.DataFrame:
        """Parametric bootstrap p-values of the deviance and Pearson's statistic.

        The arguments are those of `bootstrap`. A p-value is (1 + the replicates at least as
        large) / (1 + the replicates).

        Returns
        -------
        DataFrame
            The rows ``deviance`` and ``pearson_chi2``; the columns ``statistic``, ``pvalue``,
            ``nrep`` and ``n_failed``.
        """
        self._options.require_independent_rows("bootstrap_gof", "Use the GS tests of epc_table().")
        table = self._figures.table
        if np.isnan(table["deviance"]) or not self.converged:
            raise ValueError(
                f"bootstrap_gof needs a converged fit with a deviance. {table['reason']}"
            )
        values = bootstrap.goodness_of_fit(self._fit, *_settings(nrep, n_starts, rng, n_jobs))
        observed = np.array([table["deviance"], table["pearson"]])
        columns = {
            "statistic": observed,
            "pvalue": bootstrap.pvalues(observed, values),
            "nrep": nrep,
            "n_failed": _failed(values).sum(),
        }
        return pd.DataFrame(columns, ["deviance", "pearson_chi2"])

    def bootstrap_lr_test(
        self,
        smaller: Base,
        nrep: int = 199,
        *,
        n_starts: int = 10,
        rng: Any = 0,
        n_jobs: int | None = 1,
    ) -> BootstrapTest:
        """The bootstrap likelihood ratio test against a `smaller` fit, as of fewer classes.

        Data are drawn from `smaller`, and both models are fitted to each sample, this one from
        `n_starts` starts. The other arguments are those of `bootstrap`.

        Returns
        -------
        BootstrapTest
            With ``statistic``, ``pvalue``, ``replicates`` and ``n_failed``.
        """
        larger, null = self._fit, smaller._fit
        comparison.check_comparable(larger, null, "bootstrap_lr_test")
        comparison.check_same_layout(larger, null)
        statistic = 2 * (self._figures.llf - smaller._figures.llf)
        values = bootstrap.likelihood_ratio(larger, null, *_settings(nrep, n_starts, rng, n_jobs))
        classes = " x ".join(map(str, null.setup.spec.shape))
        text = f"the smaller model ({classes} classes, {null.setup.space.n_free} parameters) holds"
        pvalue = float(bootstrap.pvalues(np.array(statistic), values))
        return BootstrapTest(text, statistic, pvalue, values, int(_failed(values).sum()))
