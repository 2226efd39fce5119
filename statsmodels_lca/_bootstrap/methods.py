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
from .latent_figures import group_classes_of, moves_of
from .results import Bootstrap


class BootstrapMethods(ResultsCore):
    """Every bootstrap is seeded, gives the same answer for any `n_jobs`, and counts failures."""

    @with_keyword_hints
    def bootstrap(
        self, nrep: int = 500, *, n_starts: int = 1, rng: Seed = 0, n_jobs: int | None = 1
    ) -> Bootstrap:
        """Compute standard errors and intervals by the nonparametric bootstrap.

        The bootstrap resamples respondents, or clusters within strata if the fit has them. The
        classes of each replicate are matched to those of this fit. Frequency weights must be whole
        numbers.

        Parameters
        ----------
        nrep : int, default 500
            The number of bootstrap replicates.
        n_starts : int, default 1
            The number of starts for each replicate, of which the first is this fit's estimate.
            Raise it if the likelihood has several maxima.
        rng : int, numpy.random.Generator or None, default 0
            The seed of the random draws. With None, each call gives other draws.
        n_jobs : int, default 1
            The number of parallel workers; -1 uses all processors. The result does not depend on
            it.

        Returns
        -------
        Bootstrap
            The result has the attributes ``bse``, ``replicates`` and ``n_failed``, and the methods
            ``conf_int`` and ``profile_table``, which give percentile intervals.

        Examples
        --------
        This example has few replicates so that it runs quickly. Use at least the default.

        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> boot = res.bootstrap(nrep=20)
        >>> print(boot.replicates.shape, boot.n_failed)
        (20, 11) 0
        >>> boot.profile_table()["std_err"].iloc[:2].round(2).tolist()
        [0.01, 0.01]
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
        of_groups = moves_of(fit, natural), group_classes_of(fit, natural)
        return Bootstrap(
            self.params, replicates, errors, n_failed, profile, profiles, sides, *of_groups
        )

    @with_keyword_hints
    def bootstrap_gof(
        self, nrep: int = 999, *, n_starts: int = 1, rng: Seed = 0, n_jobs: int | None = 1
    ) -> pd.DataFrame:
        """Test the model's fit by a parametric bootstrap of the deviance and Pearson's statistic.

        Each replicate has the same missing answers as the data. The p-value is
        ``(1 + b) / (1 + B)``, where ``b`` of the ``B`` successful replicates are at least as large
        as the data's statistic.

        Parameters
        ----------
        nrep : int, default 999
            The number of bootstrap replicates.
        n_starts : int, default 1
            The number of starts for each replicate, of which the first is this fit's estimate.
        rng : int, numpy.random.Generator or None, default 0
            The seed of the random draws. With None, each call gives other draws.
        n_jobs : int, default 1
            The number of parallel workers; -1 uses all processors. The result does not depend on
            it.

        Returns
        -------
        DataFrame
            The rows are ``deviance`` and ``pearson_chi2``. The columns are ``statistic``,
            ``pvalue``, ``nrep`` and ``n_failed``.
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
