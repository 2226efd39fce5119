"""The forms in which users may pass tables, terms and the like."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Literal, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import EvalEnvironment


@runtime_checkable
class ArrowStream(Protocol):
    """A table of polars, pyarrow or any other library with Arrow's stream interface."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


Table: TypeAlias = pd.DataFrame | pd.Series | ArrowStream | Mapping[Hashable, ArrayLike] | ArrayLike
RowValues: TypeAlias = str | int | pd.Series | ArrayLike  # a column's name, or a value for each row
Level: TypeAlias = bool | int | float | str  # one of an item's answers

TermSpelling: TypeAlias = str | tuple[Hashable, ...]  # "y1:y3" or ("y1", "y3")
TermSpellings: TypeAlias = TermSpelling | Iterable[TermSpelling]
Params: TypeAlias = pd.Series | Mapping[str, float] | ArrayLike
# Linear restrictions in any form that patsy accepts.
Hypotheses: TypeAlias = (
    str | Sequence[str] | Mapping[str, float] | tuple[ArrayLike, ArrayLike] | ArrayLike
)

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Namespace: TypeAlias = int | Mapping[str, object] | EvalEnvironment | None

Kind: TypeAlias = Literal["L", "GS", "OBS"]  # the information behind a score test
Coding: TypeAlias = Literal["dummy", "effect"]
MissingPolicy: TypeAlias = Literal["fiml", "drop", "raise"]
RandomEffect: TypeAlias = Literal["common", "class", "item", "item_class"]
ItemType: TypeAlias = Literal["nominal", "ordinal", "continuous", "poisson", "negative_binomial"]
ItemTypes: TypeAlias = ItemType | Mapping[str, ItemType] | Mapping[Hashable, ItemType]
