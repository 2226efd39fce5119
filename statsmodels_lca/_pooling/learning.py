"""What each part learnt from its data set, and what must be said if the parts disagree."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base.notes import Note, listing
from .._data.reader import Reader
from .._statsmodels.summaries import SummaryMethods
from .._three_step.results import ThreeStepResults
from . import scales
from .transforms import Basis, basis_of, learnt_otherwise

Part: TypeAlias = SummaryMethods | ThreeStepResults


class Alignment(NamedTuple):
    """How a part's membership design and parameters become the first's; None if they are so."""

    basis: Basis | None
    rescaling: scales.Rescaling | None
    whole_basis: Basis | None = None  # of a fit's design, with the columns of covariates=


def _formula_of(part: Part) -> tuple[Reader, Mapping[Hashable, pd.Series] | None]:
    """Its reader, and the columns behind its design unless the data are removed."""
    if isinstance(part, ThreeStepResults):
        return part._step.reader, part._step.columns
    sample = part._bound.stored_sample
    return part._bound.reader, None if sample is None else sample.columns


def alignment(part: Part, first: Part) -> Alignment:
    """For two parts with the same parameters."""
    (reader, columns), design = _formula_of(part), _formula_of(first)[0].design
    basis = basis_of(reader.design, design, columns) if reader.design and design else None
    if isinstance(part, ThreeStepResults) or isinstance(first, ThreeStepResults):
        return Alignment(basis, basis and scales.of_third_step(len(part.params), basis))
    covariates = part._bound.spec.covariates
    whole, k = Basis.same(len(covariates.names)), covariates.k_membership
    basis = whole.with_first(basis) if basis else whole  # the time and the lags come last
    if reader.design and design and k < len(design.info.column_names):
        # A column of covariates= cannot make up for a shift in one that predicts membership.
        own, other = (each.part(slice(k)) for each in (reader.design, design))
        basis = basis.with_first(basis_of(own, other, columns))
    return Alignment(basis.first(k), scales.of_fit(part._bound, first._bound, basis), basis)


def _unconverted(part: Part, first: Part) -> list[str]:
    """The expressions that may mean something else in `part`, by an amount that is not known."""
    (reader, columns), (other, other_columns) = _formula_of(part), _formula_of(first)
    if reader.unavailable or other.unavailable:  # a file could not hold what it had learnt
        return [f"Part of {reader.formula!r}"]
    codes = [
        each.factor.code
        for number, each in reader.expressions.items()
        if number in other.expressions and learnt_otherwise(each, other.expressions[number])
    ]

    def is_same(label: Hashable) -> bool:
        ours, theirs = ((each or {}).get(label) for each in (columns, other_columns))
        return ours is not None and theirs is not None and ours.equals(theirs)

    for each in reader.design.expressions.values() if reader.design else ():
        if not each.row_wise and not all(map(is_same, each.labels)):
            codes.append(each.factor.code)
    return codes


def scale_notes(parts: Sequence[Part], alignments: Sequence[Alignment]) -> list[Note]:
    """Which scale the pooled parameters have, and which of them have none."""
    notes, rescalings = [], [each.rescaling for each in alignments if each.rescaling]
    if rescalings:
        text = (
            "The parameters are on the first data set's scale: they use its continuous items' "
            "means, and what center() and the like learnt from it."
        )
        notes.append(Note(text))
    if unlike := dict.fromkeys(
        name for r in rescalings for name in parts[0].params.index[r.unlike]
    ):
        text = (
            f"The parameter {listing(unlike)} means something else in each data set, so it cannot "
            "be pooled and is NaN. The pooled profiles and predictions still hold. To pool it "
            "too, give a spline fixed knots and bounds, add the lower terms of a product with a "
            "continuous item or a centred covariate, and pool results that still have their data."
        )
        notes.append(Note(text, SpecificationWarning))
    if codes := dict.fromkeys(code for part in parts[1:] for code in _unconverted(part, parts[0])):
        text = (
            f"{listing(codes)} depends on each data set as a whole, so its origin, unit or "
            "cut-offs may differ between them. It is pooled as it is. For one common scale, write "
            "fixed numbers into the formula."
        )
        notes.append(Note(text, SpecificationWarning))
    return notes
