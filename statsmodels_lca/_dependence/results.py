"""The result of a score test."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True, repr=False)
class ScoreTest:
    """A score test. It unpacks as ``statistic, pvalue``."""

    null: str
    """The null hypothesis."""
    kind: str
    """The information that was used: "L", "GS" or "OBS"."""
    statistic: Any
    pvalue: Any
    df: Any
    epc: pd.Series
    """The expected change in each parameter."""
    note: str
    """Why a figure is NaN, or what else to know."""

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, position: Any) -> Any:
        return tuple(self)[position]

    def __repr__(self) -> str:
        if isinstance(self.statistic, pd.Series):
            columns = {"statistic": self.statistic, "df": self.df, "p-value": self.pvalue}
            figures = pd.DataFrame(columns).to_string(float_format="{:.4g}".format)
        else:
            figures = (
                f"statistic = {self.statistic:.4f}, df = {self.df}, p-value = {self.pvalue:.4g}"
            )
        lines = [
            f"Score test ({self.kind})",
            f"H0: {self.null}",
            figures,
            "Expected parameter change:",
            self.epc.to_string(float_format="{:.4f}".format),
        ]
        return "\n".join(lines + [f"Note: {self.note}"] * bool(self.note))
