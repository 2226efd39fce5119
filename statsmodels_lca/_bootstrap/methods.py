"""The results' methods that bootstrap one fit."""

from typing import Any

import numpy as np
import pandas as pd

from .._fit.public_core import ResultsCore
from .._fit.replicates import checked_settings, failed_replicates, pvalues
from .._reporting.labels import profile_index
from . import statistics
from .results import Bootstrap

_INFINITE_LOGIT = 13.0


class BootstrapMethods(ResultsCore):
    """Every bootstrap is seeded, gives the same answer for any `n_jobs`, and counts failures."""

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
        fit, space = self._fit, self._bound.space
        natural, profiles = statistics.estimates(
            fit, *checked_settings(nrep, n_starts, rng, n_jobs)
        )
        failed = failed_replicates(natural)
        if (~failed).sum() < 2:
            raise ValueError(
                f"Only {(~failed).sum()} of {nrep} replicates succeeded; that gives no spread."
            )
        natural = natural[~failed]
        replicates = pd.DataFrame(map(space.params, natural), columns=self.params.index)
        extreme = (np.abs(natural - space.offset) > _INFINITE_LOGIT).any(axis=0)
        errors = replicates.std().mask((abs(space.to_params) @ extreme > 1e-9) & ~space.is_fixed())
        estimate = pd.Series(
            np.vstack(self._estimates.profile).ravel(), profile_index(self._bound.spec)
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
        table = self._estimates.table
        if np.isnan(table["deviance"]) or not self.converged:
            raise ValueError(
                f"bootstrap_gof needs a converged fit with a deviance. {table['reason']}"
            )
        values = statistics.goodness_of_fit(
            self._fit, *checked_settings(nrep, n_starts, rng, n_jobs)
        )
        observed = np.array([table["deviance"], table["pearson"]])
        columns = {
            "statistic": observed,
            "pvalue": pvalues(observed, values),
            "nrep": nrep,
            "n_failed": failed_replicates(values).sum(),
        }
        return pd.DataFrame(columns, ["deviance", "pearson_chi2"])
