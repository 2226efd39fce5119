"""Words and numbers that usually stand for "no answer"."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import stats

from .._base.argument_types import Level
from .._base.arrays import Array
from .._specification.items import level_key

_NUMBERS: set[float] = {7, 8, 9, 96, 99.9, 996, 999.9}
# Repeated digits, and nines that end in 7 or 8, of up to ten places.
_NUMBERS |= {int(digit * places) for digit in "789" for places in range(2, 11)}
_NUMBERS |= {10**places - less for less in (2, 3) for places in range(2, 11)}
_NUMBERS |= {-number for number in _NUMBERS} | {-66}
_ONE_DIGIT_CODES = {6, 7, 8, 9}  # together, after a gap, on a short scale
_SMALL_NEGATIVE = range(-9, 0)  # codes in many surveys, and answers on a scale that spans zero
_CHANCE = 2e-4  # for one code in one column, so that a sample of many columns stays below 1%
_MOST_CHANCE = 0.01  # that the whole column would have the code, however few rows are judged
_TAIL_COUNT = 10  # observations, from which a tail's length is judged
_MEASUREMENT_POWER, _SCALE_POWER = 8.0, 10.0  # by which a tail decays at most
_ALLOWANCE = 5  # steps added to the excess in a tail, which may be short by chance
_SMALL_CLASS = 4  # fewer counts of 7, 8 or 9 may be a small class with a mean of its own
_REPEATED = 3  # fewer small negative numbers may be the end of a tail that nears zero
_MANY_NEGATIVE = 5
_EMPTY_GAP = 0.05  # the chance of it, below which a gap counts
_LEAST_SHARE_WHOLE = 1e-3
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


def suspect_numbers(
    values: Array, counts: Array, is_scale: bool = False, in_question: float = 1.0
) -> list[float]:
    """The usual codes that a gap parts from the other values, and that chance would not put there.

    `values` are distinct and ascending, and occur `counts` times. They are measurements, or the
    levels of an item that `is_scale`. Only the share `in_question` of them is being judged, and
    chance is less likely to have put a code among fewer.
    """
    if not len(values) or not (is_code_number(values[0]) or is_code_number(values[-1])):
        return []
    counts = counts / min(counts.min(), 1)  # in a table of shares, the rarest value counts once
    listed, is_suspect = values.tolist(), np.zeros(len(values), bool)
    chance = min(_CHANCE / in_question, _MOST_CHANCE)
    ordinary = [value for value in listed if value not in _NUMBERS]
    if len(ordinary) >= 2:
        low, high = ordinary[0], ordinary[-1]
        step = float(np.diff(values[(low <= values) & (values <= high)]).max())
        reach = max(2, step if is_scale else 2 * step)
        outside = (value for value in listed if value > high or value < min(low, 0))
        for value in sorted(outside, key=abs):
            is_code, is_inside = values == value, (low <= values) & (values <= high)
            is_apart = max(low - value, value - high) > reach
            if is_apart and _is_beyond_chance(values, counts, is_code, is_inside, is_scale, chance):
                is_suspect |= is_code
            elif not is_suspect[values * value > 0].any():
                low, high = min(low, value), max(high, value)
    rest = values[~is_suspect].tolist()
    for apart in filter(None, (_below_the_scale(rest), _above_a_short_scale(rest))):
        is_code = np.isin(values, apart)
        if _is_beyond_chance(values, counts, is_code, ~is_suspect & ~is_code, is_scale, chance):
            is_suspect |= is_code
    return list(values[is_suspect].tolist())


def _is_beyond_chance(
    values: Array, counts: Array, is_code: Array, is_other: Array, is_scale: bool, chance: float
) -> bool:
    """Whether the tail of the other values would seldom reach the codes, all on one side of it."""
    codes, n_found = values[is_code], np.ceil(counts[is_code].sum())
    others, frequencies = values[is_other], counts[is_other]
    if codes[0] < 0 <= others[0] and (is_scale or _stops_at_zero(others, frequencies)):
        return True
    # Only a whole number can be a code, so measurements with decimals seldom hit one.
    share_whole = max(np.average(others % 1 == 0, weights=frequencies), _LEAST_SHARE_WHOLE)
    if share_whole == 1 and np.abs(codes).max() <= 9:  # where small whole numbers often stray
        thins_out = not is_scale or frequencies[-1] < _TAIL_COUNT
        if codes[0] > 0 and thins_out and n_found < _SMALL_CLASS:
            return False
        is_near = codes[0] < 0 and others[0] - codes[-1] <= np.ptp(others)
        if is_near and chance < _MOST_CHANCE and n_found < _REPEATED:
            return False
    if len(codes) > 1 and codes[0] > others[-1]:
        # Were they a tail, which thins out, some of them would have fallen into the gap.
        if ((codes[-1] - codes[0] + 1) / (codes[-1] - others[-1])) ** n_found > _EMPTY_GAP:
            return False
    elif codes[0] < others[0]:
        codes, others, frequencies = -codes, -others[::-1], frequencies[::-1]
    power = _SCALE_POWER if is_scale else _MEASUREMENT_POWER
    expected = share_whole * _expected_on(codes, others, frequencies, power)
    return bool(stats.poisson.sf(n_found - 1, expected) < chance)


def _stops_at_zero(values: Array, counts: Array) -> bool:
    """Whether `values`, none negative, crowd at zero or spread as if many should be."""
    mean = np.average(values, weights=counts)
    deviation = np.sqrt(np.average((values - mean) ** 2, weights=counts))
    if_normal = counts.sum() * stats.norm.cdf(-mean / deviation)
    return bool(max(counts[values == 0].sum(), if_normal) > _MANY_NEGATIVE)


def _expected_on(codes: Array, values: Array, counts: Array, most_power: float) -> float:
    """How many whole numbers chance would put on `codes`, above the ascending `values`.

    If the top m observations exceed a threshold by s on average, and the tail is exponential, a
    further one exceeds it by over g with probability (1 + g / (m s))^-m. A power below m allows
    for a heavier tail.
    """
    from_the_top = np.cumsum(counts[::-1])
    n_top = min(int(np.searchsorted(from_the_top, _TAIL_COUNT)) + 1, len(values) - 1)
    step, m = np.diff(values).min(), from_the_top[n_top - 1]
    threshold = values[-n_top - 1] + step  # so that a scale's crowded last level exceeds it by 0
    mean_excess = ((values[-n_top:] - threshold) @ counts[-n_top:] + _ALLOWANCE * step) / m
    power, gaps = min(m, most_power), codes - threshold
    beyond = (1 + np.array([gaps, gaps + 1]) / (power * mean_excess)) ** -power
    return float(m * (beyond[0] - beyond[1]).sum())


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
