"""Words and numbers that usually stand for "no answer"."""

import re
from collections.abc import Sequence

import numpy as np

from .._base.argument_types import Level
from .._specification.items import level_key

_NUMBERS: set[float] = {7, 8, 9, 96, 99.9, 996, 999.9}
# Repeated digits, and nines that end in 7 or 8, of up to ten places.
_NUMBERS |= {int(digit * places) for digit in "789" for places in range(2, 11)}
_NUMBERS |= {10**places - less for less in (2, 3) for places in range(2, 11)}
_NUMBERS |= {-number for number in _NUMBERS} | {-66}
_ONE_DIGIT_CODES = {6, 7, 8, 9}  # together, after a gap, on a short scale
_SMALL_NEGATIVE = range(-9, 0)  # codes in many surveys, and answers on a scale that spans zero
_REPEATED = 3  # a rarer value among measurements may be a true one, unless it is far out
_SIGNS = re.compile(r"n/?a|#n/a|n\.a\.?|nan|<na>|null|\.[a-z]?|\?+|-{2,}|[\u2013\u2014]")
_SPREADSHEET_ERROR = re.compile(r"#(null!|div/0!|value!|ref!|name\?|num!)")
_NUMBERING = re.compile(r"^[(\[]?-?\d+[)\].:=]*\s*[-=]?\s*")  # as in "(8) Don't know"
_PHRASE = re.compile(
    r"refus(ed|al|e)( to \w+)?|declined?( to \w+)?|(i )?(do ?n'?o?t|does not) know|dk|ref"
    r"|no (answer|response|reply|data)|non-?response"
    r"|(i )?(prefer|would rather|rather) not( to)? \w+"
    r"|not (answered|applicable|asked|ascertained|available|recorded|reported|stated)"
    r"|inapplicable|iap|(system |user )?missing( data| value)?|unknown"
    r"|(legitimate |valid )?skip(ped)?"
)


def is_spreadsheet_error(level: Level) -> bool:
    """Whether `level` is what a spreadsheet writes for a failed formula."""
    return bool(_SPREADSHEET_ERROR.fullmatch(str(level_key(level))))


def suspect_words(levels: Sequence[Level]) -> list[Level]:
    """The texts among `levels` that look like "no answer"."""
    keys = [level_key(level) for level in levels]

    def is_suspect(key: str) -> bool:
        if _SIGNS.fullmatch(key) or _SPREADSHEET_ERROR.fullmatch(key):
            return True
        if key == "-":
            return "+" not in keys  # else it is a negative test
        if key == "dk" and all(len(str(other)) == 2 for other in keys):
            return False  # Denmark
        key = key.removesuffix("(vol.)").removesuffix("(vol)")  # volunteered
        phrase = _NUMBERING.sub("", key.replace("\u2019", "'").replace("_", " ")).strip(" .()[]")
        parts = re.split(r"\s*[/,;]\s*| or ", phrase)
        return any(_PHRASE.fullmatch(part) for part in parts) or phrase in ("na", "n/a")

    named = zip(levels, keys, strict=True)
    return [level for level, key in named if isinstance(key, str) and is_suspect(key)]


def is_code_number(value: float) -> bool:
    """Whether `value` is one of the usual codes, whatever the other values are."""
    return value in _NUMBERS or value in _SMALL_NEGATIVE


def suspect_numbers(values: Sequence[float], counts: Sequence[float] | None = None) -> list[float]:
    """The usual codes that stand apart from the other, distinct and ascending, `values`.

    Measurements come with their `counts`. Their tails are sparse, so a code must stand further out.
    """
    ordinary = [value for value in values if value not in _NUMBERS]
    suspects = []
    if len(ordinary) >= 2:
        low, high = ordinary[0], ordinary[-1]
        step = float(np.diff([value for value in values if low <= value <= high]).max())
        reach = max(2, step if counts is None else 2 * step)
        outside = (value for value in values if value > high or value < min(low, 0))
        for value in sorted(outside, key=abs):
            gap = max(low - value, value - high)
            is_rare = counts is not None and counts[values.index(value)] < _REPEATED
            if gap > (max(reach, high - low) if is_rare else reach):
                suspects.append(value)
            else:
                low, high = min(low, value), max(high, value)
    rest = [value for value in values if value not in suspects]
    for apart in (_below_the_scale(rest), _above_a_short_scale(rest)):
        if counts is None or sum(counts[values.index(value)] for value in apart) >= _REPEATED:
            suspects += apart
    return sorted(suspects)


def _above_a_short_scale(values: Sequence[float]) -> list[float]:
    """The likes of 7, 8 and 9, after a gap above a run of whole numbers."""
    scale = [value for value in values if value >= 0]
    gaps = np.flatnonzero(np.diff(scale) != 1)
    above = scale[gaps[0] + 1 :] if len(gaps) and gaps[0] else []
    return above if len(above) > 1 and set(above) <= _ONE_DIGIT_CODES and above[-1] == 9 else []


def _below_the_scale(values: Sequence[float]) -> list[float]:
    """Negative codes that a gap parts from a scale which they do not mirror."""
    negative, scale = [v for v in values if v < 0], [v for v in values if v >= 0]
    if not negative or len(scale) < 2 or not all(map(is_code_number, negative)):
        return []
    is_mirrored = len(negative) > 1 and negative[0] == -scale[-1]
    return negative if scale[0] - negative[-1] > np.diff(scale).min() and not is_mirrored else []
