"""A population stated in plain terms, to simulate from and to plan a study with."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ._base import limits
from ._base.argument_types import Level, Seed
from ._base.arrays import Array
from ._base.keywords import with_keyword_hints
from ._base.notes import seed_of, whole_number
from ._classes import population, profile, simulation
from ._classes.population import Dependencies, ItemProbs
from ._estimation.labels import profile_of
from ._fit.bound_model import BoundModel
from ._fit.estimates import snapped
from ._likelihood import sampling
from ._specification.arguments import Arguments

__all__ = ["Population"]


class Population:
    """A latent class population that you state yourself, without data.

    Use it to simulate data or to plan a study.

    Parameters
    ----------
    class_sizes : sequence of float
        The share of each class. The shares must be positive and sum to one.
    item_probs : dict or DataFrame
        For a 0/1 item, give its probability of 1 in each class, as in ``{"y1": [0.1, 0.8]}``. For
        any other item, give a dict of such lists by level. You may also pass a fit's
        ``item_probs``. The probabilities are marginal over the other items, so they hold whatever
        the dependencies are.
    dependencies : dict, optional
        The conditional log odds ratios by term, as in ``{"y1:y3": 1.0, "y2:y5:latent[1]": 0.5}``. A
        term with several parameters takes one value for all, or a sequence. By default, the items
        are independent within each class.

    Attributes
    ----------
    params : Series
        The log-linear parameters, named as in a fit.
    class_sizes : Series
        The share of each class.
    item_probs : DataFrame
        The item probabilities, with a row for each item and level and a column for each class.

    Examples
    --------
    >>> from statsmodels_lca import LatentClassLL, Population
    >>> tests = {"a": [0.1, 0.9], "b": [0.2, 0.8], "c": [0.1, 0.7]}
    >>> population = Population([0.7, 0.3], tests)
    >>> population.simulate(500, rng=0).shape
    (500, 3)
    >>> table = population.table(1000)
    >>> res = LatentClassLL.from_formula("a + b + c", table, freq_weights="count").fit()
    >>> res.class_sizes.round(3).tolist()
    [0.7, 0.3]
    """

    def __init__(
        self,
        class_sizes: Sequence[float] | pd.Series,
        item_probs: ItemProbs,
        dependencies: Dependencies | None = None,
    ) -> None:
        sizes = np.asarray(class_sizes, float)
        if sizes.ndim != 1 or not (sizes > 0).all() or not np.isclose(sizes.sum(), 1):
            raise ValueError(f"class_sizes must be positive and sum to 1, not {class_sizes!r}.")
        by_item = population.probabilities_by_level(item_probs, len(sizes))
        levels = {item: list(by_level) for item, by_level in by_item.items()}
        bound = population.skeleton(levels, Arguments(len(sizes), list(dependencies or {})))
        params = population.values_by_name(bound.spec, dependencies or {})
        probabilities = np.array([p for by_level in by_item.values() for p in by_level.values()])
        self._adopt(bound, population.matching(bound, sizes, probabilities, params))

    @classmethod
    def from_params(
        cls,
        items: Sequence[Hashable] | Mapping[Hashable, Sequence[Level]],
        params: Mapping[str, float] | pd.Series,
        **model: Any,
    ) -> "Population":
        """Create a population from its log-linear parameters.

        Parameters
        ----------
        items : list or dict
            The names of 0/1 items, or a dict with the levels of each item.
        params : dict or Series
            The values of the parameters, by name. Parameters that you leave out are zero.
        **model
            The keywords ``k_classes``, ``dependencies``, ``coding``, ``indicators``,
            ``random_effect``, ``n_quad`` and ``item_types`` describe the model, as for
            ``LatentClassLL``.

        Returns
        -------
        Population
            The population that has these parameters.
        """
        levels = items if isinstance(items, Mapping) else dict.fromkeys(items, (0, 1))
        bound = population.skeleton(levels, Arguments.checked(model))
        all_params = dict.fromkeys(bound.spec.names, 0.0) | dict(params)
        instance = cls.__new__(cls)
        instance._adopt(bound, bound.natural(all_params))
        return instance

    def _adopt(self, bound: BoundModel, natural: Array) -> None:
        self._bound, self._natural = bound, natural
        sizes, probabilities = profile_of(bound.mixture, natural)
        self.params = pd.Series(bound.space.params(natural), bound.spec.names)
        self.class_sizes = profile.class_sizes(bound.spec, sizes)
        self.item_probs = profile.item_probs(bound.spec, snapped(probabilities))

    @with_keyword_hints
    def simulate(self, nobs: int, rng: Seed = None, *, classes: bool = False) -> pd.DataFrame:
        """Draw a random sample from the population.

        Parameters
        ----------
        nobs : int
            The number of respondents to draw.
        rng : int or numpy.random.Generator, optional
            The seed of the random draws. By default, each call gives other draws.
        classes : bool, default False
            If True, a further column for each latent variable holds each row's true class.

        Returns
        -------
        DataFrame
            The sample has a row for each respondent and a column for each item.
        """
        generator = np.random.default_rng(seed_of(rng))
        size = whole_number(nobs, "nobs")
        return simulation.simulate(self._bound, self._natural, size, generator, classes)

    def table(self, nobs: float = 1.0) -> pd.DataFrame:
        """List every response pattern with its expected count.

        Parameters
        ----------
        nobs : float, default 1.0
            The counts sum to this number. By default, they are probabilities.

        Returns
        -------
        DataFrame
            The table has a row for each pattern, a column for each item, and the column ``count``.
            To fit it, pass that column as ``freq_weights``.
        """
        bound = self._bound
        if not nobs > 0 or "count" in [item.label for item in bound.spec.items]:
            raise ValueError("table() needs nobs above 0, and no item called 'count'.")
        subtables = replace(bound.patterns.subtables()[0], weights=np.array([float(nobs)]))
        size = sampling.table_size(subtables, bound.structure.n_levels)
        limits.check(size, limits.MAX_EXACT_ROWS, "Patterns in the table", "Use simulate().")
        rows, _ = sampling.whole_table(bound.structure, self._natural, subtables)
        return pd.DataFrame(simulation.labelled(bound, rows) | {"count": rows.weights})
