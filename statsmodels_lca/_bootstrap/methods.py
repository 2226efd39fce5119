"""The results' methods that bootstrap one fit."""

import numpy as np
import pandas as pd

from .._base.argument_types import Seed
from .._base.keywords import with_keyword_hints
from .._base.notes import warn
from .._fit.public_core import ResultsCore
from .._fit.replicates import checked_settings, failed_replicates, fixed_gaps_notes, pvalues
from .._reporting.labels import profile_index
from . import statistics
from .results import Bootstrap


class BootstrapMethods(ResultsCore):
    """Every bootstrap is seeded, gives the same answer for any `n_jobs`, and counts failures."""

    @with_keyword_hints
    def bootstrap(
        self, nrep: int = 500, *, n_starts: int = 1, rng: Seed = 0, n_jobs: int | None = 1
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
        settings = checked_settings(nrep, n_starts, rng, n_jobs)
        natural, sides, profiles = statistics.estimates(fit, *settings)
        failed = failed_replicates(natural)
        n_succeeded = (~failed).sum()
        if n_succeeded < 2:
            raise ValueError(
                f"Only {n_succeeded} of {nrep} replicates succeeded, which is too few for standard "
                "errors. Raise nrep, or simplify the model."
            )
        natural, sides = natural[~failed], sides[~failed]
        replicates = pd.DataFrame(map(space.params, natural), columns=self.params.index)
        errors = replicates.std().mask(sides.any(axis=0))
        spec, estimate = self._bound.spec, np.vstack(self._estimates.profile).reshape(1, -1)
        profile = pd.Series(statistics.with_means(spec, estimate)[0], profile_index(spec))
        profiles = statistics.with_means(spec, profiles[~failed])
        n_failed = int(failed.sum())
        return Bootstrap(self.params, replicates, errors, n_failed, profile, profiles, sides)

    @with_keyword_hints
    def bootstrap_gof(
        self, nrep: int = 999, *, n_starts: int = 1, rng: Seed = 0, n_jobs: int | None = 1
    ) -> pd.DataFrame:
        """Parametric bootstrap p-values of the deviance and Pearson's statistic.

        The arguments are those of `bootstrap`. A p-value is (1 + the replicates at least as
        large) / (1 + the replicates). Each replicate has the data's own missing answers.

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
        settings = checked_settings(nrep, n_starts, rng, n_jobs)
        warn(fixed_gaps_notes(self._fit))
        replicates = statistics.goodness_of_fit(self._fit, *settings)
        observed = np.array([table["deviance"], table["pearson"]])
        columns = {
            "statistic": observed,
            "pvalue": pvalues(observed, replicates),
            "nrep": nrep,
            "n_failed": failed_replicates(replicates).sum(),
        }
        return pd.DataFrame(columns, ["deviance", "pearson_chi2"])
