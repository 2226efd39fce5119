"""The result of a score test."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias, overload

import numpy as np
import pandas as pd

from .._reporting import formats
from .._reporting.page import WIDTH

PerTest: TypeAlias = float | pd.Series  # a number for a joint test, a Series for separate ones


def _with_four_decimals(value: float) -> str:
    return formats.in_units(value, formats.decimals_for(abs(value), 4))


@dataclass(frozen=True, repr=False)
class ScoreTest:
    """The result of ``score_test``, which unpacks as ``statistic, pvalue``.

    For separate tests, ``statistic``, ``pvalue``, ``df`` and ``z`` are Series indexed by term.
    """

    null: str
    """The null hypothesis."""
    kind: str
    """The information that was used: "L", "GS" or "OBS"."""
    statistic: PerTest
    """The chi-square statistic."""
    pvalue: PerTest
    """The p-value, which is corrected for thin cells if ``note`` says so."""
    df: int | pd.Series
    """The degrees of freedom of the test."""
    epc: pd.Series
    """The expected change in each parameter."""
    note: str
    """The reason for any NaN, and any caution about the test."""
    z: PerTest
    """The square root of the statistic, with the sign of the EPC. It is NaN unless df is 1."""

    @property
    def k_constraint(self) -> int:
        """The number of restrictions that are tested, in all."""
        return int(np.sum(self.df))

    def __iter__(self) -> Iterator[PerTest]:
        return iter((self.statistic, self.pvalue))

    def __len__(self) -> int:
        return 2

    @overload
    def __getitem__(self, position: int) -> PerTest: ...

    @overload
    def __getitem__(self, position: slice) -> tuple[PerTest, ...]: ...

    def __getitem__(self, position: int | slice) -> PerTest | tuple[PerTest, ...]:
        return tuple(self)[position]

    def __repr__(self) -> str:
        if isinstance(self.statistic, pd.Series):
            columns = {
                "statistic": self.statistic,
                "z": self.z,
                "df": self.df,
                "p-value": self.pvalue,
            }
            figures = pd.DataFrame(columns).to_string(
                float_format="{:.4g}".format, na_rep=formats.MISSING
            )
        else:
            figures = (
                f"statistic = {self.statistic:.4f}, df = {self.df}, p-value = {self.pvalue:.4g}"
            )
        lines = [
            f"Score test ({self.kind})",
            textwrap.fill(f"H0: {self.null}", WIDTH, subsequent_indent="    ", max_lines=4),
            figures,
            "Expected parameter change:",
            self.epc.to_string(float_format=_with_four_decimals, na_rep=formats.MISSING),
        ]
        if self.note:
            lines.append(textwrap.fill(f"Note: {self.note}", WIDTH, subsequent_indent="    "))
        return "\n".join(lines)
