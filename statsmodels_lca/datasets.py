"""The two data sets of Oberski and Vermunt's paper, as frequency tables."""

from itertools import product

import pandas as pd

__all__ = ["load_census", "load_dentistry"]

_DENTISTRY = """
    1880 789 43 75 23 63 8 22 188 191 17 67 15 85 8 56
    22 26 6 14 1 20 2 17 2 20 6 27 3 72 1 100
"""
_CENSUS = "9177 14 27 4 57 4 33 17 11 23 3 13 2 21 4 75"


def _table(items: list[str], counts: str, source: str) -> pd.DataFrame:
    table = pd.DataFrame(list(product([0, 1], repeat=len(items))), columns=items)
    table["count"] = [int(count) for count in counts.split()]
    table.attrs["source"] = source
    return table


def load_dentistry() -> pd.DataFrame:
    """Five dentists' ratings of 3,869 x-rays for caries.

    Returns
    -------
    DataFrame
        A row for each of the 32 patterns: ``y1`` to ``y5`` (1 = carious) and ``count``.

    Notes
    -----
    The counts were published by Espeland and Handelman (1989).
    """
    return _table(["y1", "y2", "y3", "y4", "y5"], _DENTISTRY, "Espeland and Handelman (1989)")


def load_census() -> pd.DataFrame:
    """A reconstruction of four indicators of Hispanic ethnicity for 9,485 U.S. respondents.

    Returns
    -------
    DataFrame
        A row for each of the 16 patterns: ``ancestry2``, ``language1``, ``origin1``, ``origin2``
        (1 = yes; the digit is the interview) and ``count``.

    Notes
    -----
    The data are from the 1986 National Content Test, as analysed by Johnson (1990). His table was
    not available. **These counts are reconstructed**: they are the integers that best reproduce
    the 39 figures that Oberski and Vermunt print for their two single-variable models. A few cells
    may be off by one or two, and agreement with that paper is not independent evidence.
    """
    source = (
        "Reconstructed from the estimates that Oberski and Vermunt print for the data of Johnson "
        "(1990); a few cells may be off by one or two."
    )
    return _table(["ancestry2", "language1", "origin1", "origin2"], _CENSUS, source)
