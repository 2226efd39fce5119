"""From results for each imputed data set to one, once their classes are matched."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base.notes import Note, listing, warn
from .._fit.fit import OTHER_CLASS
from .._fit.relabelling import joint_order, matching_orders
from .._specification.class_names import without_names
from .._specification.terms import ClassLabel
from .._statsmodels.summaries import SummaryMethods
from .._three_step.results import ThreeStepResults
from .learning import Part, alignment, scale_notes
from .parts import classes_of, renamed
from .results import PooledResults
from .scales import rescaled_profile


def _matched(part: Part, first: Part) -> Part:
    orders = matching_orders(classes_of(part), classes_of(first))
    order = joint_order(orders)
    has_group_classes = classes_of(part).spec.n_group_classes > 1
    if has_group_classes and isinstance(part, SummaryMethods) and isinstance(first, SummaryMethods):
        return part.reorder_classes(first)
    if (order == np.arange(len(order))).all():
        return part
    if isinstance(part, ThreeStepResults):
        return ThreeStepResults(part._step.reordered(order), part.use_t)
    return part.reorder_classes(
        {v.name: each for v, each in zip(part._bound.spec.latents, orders, strict=True)}
    )


def _names_among(parts: Sequence[Part]) -> dict[str, dict[int, ClassLabel]]:
    """By latent variable and class, the names that any of the matched `parts` gives."""
    names: dict[str, dict[int, ClassLabel]] = defaultdict(dict)
    for number, part in enumerate(parts):
        for latent in classes_of(part).spec.latents:
            for t, name in enumerate(latent.class_names):
                if name is not None and (earlier := names[latent.name].setdefault(t, name)) != name:
                    raise ValueError(
                        f"The class that results {number} call {name!r} has the profile of the one "
                        f"that earlier results call {earlier!r}. Classes can come in another order "
                        "in each fit, so name only those of the first: pool gives its names to the "
                        "others."
                    )
    return names


def _named_alike(parts: list[Part]) -> list[Part]:
    """The matched `parts`, each with the names that any of them has."""
    names = _names_among(parts)
    return [renamed(part, names) for part in parts] if names else parts


def _description(part: Part) -> dict[str, object]:
    """What must be the same in all imputations."""
    spec = classes_of(part).spec
    shared = {
        "kind of results": isinstance(part, ThreeStepResults),
        "classes": (without_names(spec).latents, set(spec.class_labels.values())),
        "classes of groups": (spec.n_group_classes, spec.n_chains),
        "items or their levels": [
            (item.label, item.levels, item.scores, item.traits) for item in spec.items
        ],
    }
    if isinstance(part, ThreeStepResults):
        step = part._step
        return shared | {
            "method": (step.method, step.first_step_uncertainty),
            "outcome": step.means and (step.means.name, step.means.levels),
        }
    return shared | {"coding": spec.coding, "kind of covariance": part.cov_type}


def _check_alike(parts: Sequence[Part]) -> None:
    first = _description(parts[0])
    for number, part in enumerate(parts):
        for what, value in _description(part).items():
            if value != first[what]:
                raise ValueError(
                    f"Results {number} and 0 differ in their {what}. Fit one model to each data "
                    "set."
                )
        if not part.converged:
            raise ValueError(f"Results {number} did not converge. Mend that fit, or leave it out.")


def _check_parameters(parts: Sequence[Part]) -> None:
    first = parts[0]
    for number, part in enumerate(parts):
        if not part.params.index.equals(first.params.index):
            unlike = part.params.index.symmetric_difference(first.params.index)
            raise ValueError(
                f"Results {number} and 0 differ in their parameters "
                f"({listing(unlike) or 'in order'}), once their classes are matched. Fit one model "
                "to each data set, and make covariates categoricals with the same levels."
            )
        if not np.array_equal(part.bse == 0, first.bse == 0):
            raise ValueError(
                f"Results {number} and 0 differ in their constraints, once their classes are "
                "matched. Start each fit from the first one's params."
            )


def _notes(parts: Sequence[Part]) -> list[Note]:
    notes, reference = [], classes_of(parts[0]).profile[1]
    spec = classes_of(parts[0]).spec
    # A moment is judged against its size, and a probability as it is.
    sizes = np.where(spec.is_probability[:, None], 1, 2 + 2 * np.abs(reference))
    profiles = [rescaled_profile(own.spec, spec, own.profile[1]) for own in map(classes_of, parts)]
    distances = np.array([np.abs((profile - reference) / sizes).max() for profile in profiles])
    if distances.max() > OTHER_CLASS:
        remedy = "Start each fit from the first one's params, or use a third step."
        if isinstance(parts[0], ThreeStepResults):
            remedy = "Take every third step from one and the same fit."
        text = (
            f"The classes of results {listing(np.flatnonzero(distances > OTHER_CLASS))} are not "
            f"those of the first: their profiles differ by up to {distances.max():.2f}. Pooling "
            f"would average different groups. {remedy}"
        )
        notes.append(Note(text, SpecificationWarning))
    if not np.allclose([part.nobs for part in parts], parts[0].nobs):
        text = (
            "The results have different numbers of rows "
            f"({listing(f'{p.nobs:g}' for p in parts)}). Rubin's rules need the same respondents "
            "in each data set. Impute every missing covariate, so that no row is left out."
        )
        notes.append(Note(text, SpecificationWarning))
    return notes


def pool(results: Iterable[Part]) -> PooledResults:
    """Combine the results from multiply imputed data sets by Rubin's rules.

    Include the items among the predictors of your imputation model. Otherwise it draws the
    covariates' effects towards zero.

    Parameters
    ----------
    results : iterable of LatentClassResults or ThreeStepResults
        The same model, fitted to each of at least two imputed data sets. The classes are matched to
        those of the first results, and the parameters are put on their scale. If you name the
        classes of one, the others get the same names.

    Returns
    -------
    PooledResults
        The pooled estimates, with their tests and tables.

    Notes
    -----
    For :math:`m` estimates with mean variance :math:`W` and variance :math:`B` between them, the
    pooled estimate is their mean, and its variance is

    .. math::

       W + (1 + 1 / m) B.

    References
    ----------
    The degrees of freedom are those of Barnard and Rubin (1999). Joint tests follow Li, Raghunathan
    and Rubin (1991) and Reiter (2007).

    Examples
    --------
    Two altered copies of the data stand in for imputed data sets here.

    >>> from statsmodels.datasets import anes96
    >>> from statsmodels_lca import LatentClassLL
    >>> data = anes96.load_pandas().data
    >>> items = "I(selfLR > 4) + I(ClinLR < 4) + I(DoleLR > 4) + I(PID > 3) + vote"
    >>> from statsmodels_lca import pool
    >>> res = LatentClassLL.from_formula(items, data).fit()
    >>> imputed = [data.assign(age=data["age"].mask(data.index < 50, age)) for age in (40, 55)]
    >>> pooled = pool(res.three_step("age ~ latent", each) for each in imputed)
    >>> pooled.class_means()["estimate"].round(1).tolist()
    [46.8, 48.0]
    """
    parts = list(results) if isinstance(results, Iterable) else [results]
    for part in parts:
        if not isinstance(part, SummaryMethods | ThreeStepResults):
            raise TypeError(
                "pool takes a list of the results of fit() or three_step(), not "
                f"{type(part).__name__}."
            )
    if len(parts) < 2:
        raise ValueError("pool needs the results for at least two imputed data sets.")
    _check_alike(parts)
    parts = _named_alike([_matched(part, parts[0]) for part in parts])
    _check_parameters(parts)
    alignments = [alignment(part, parts[0]) for part in parts]
    notes = _notes(parts) + scale_notes(parts, alignments)
    warn(notes)
    return PooledResults(parts, alignments, notes)
