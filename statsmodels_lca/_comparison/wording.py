"""Parts of what the tests print."""

import math
import textwrap

from .._reporting.page import WIDTH


def p_is(pvalue: float) -> str:
    """A p-value with its name, as an article gives it."""
    if math.isnan(pvalue):
        return "no p-value"
    return "p-value < 0.001" if pvalue < 0.001 else f"p-value = {pvalue:.3f}"


def paragraphs(*texts: str) -> str:
    """Those of `texts` that are not empty, each from a new line and within the page."""
    return "\n".join(textwrap.fill(text, WIDTH, break_on_hyphens=False) for text in texts if text)
