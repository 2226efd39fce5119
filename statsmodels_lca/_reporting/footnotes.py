"""A table's notes as lettered footnotes, each said once."""

import re
from collections.abc import Mapping, Sequence
from string import ascii_lowercase


def _letter(number: int) -> str:
    """a to z, and then aa, ab and so on."""
    first, last = divmod(number, len(ascii_lowercase))
    return (_letter(first - 1) if first else "") + ascii_lowercase[last]


def _sentence(note: str, explanations: Mapping[str, str]) -> str:
    """The explanation of `note`; or else the note, whose capitals may belong to a user's name."""
    for pattern, explanation in explanations.items():
        if match := re.fullmatch(pattern, note):
            return match.expand(explanation)
    return note if note.endswith(".") else f"{note}."


def footnotes(
    notes: Sequence[str], explanations: Mapping[str, str]
) -> tuple[list[str], dict[str, str]]:
    """Each row's letters, and each letter's sentence. A row's `notes` are joined by "; ".

    A note whose explanation is empty gets no footnote.
    """
    letters: dict[str, str] = {}
    marks = []
    for of_row in notes:
        sentences = [_sentence(note, explanations) for note in str(of_row).split("; ") if note]
        own = {letters.setdefault(each, _letter(len(letters))) for each in sentences if each}
        marks.append(",".join(sorted(own, key=lambda letter: (len(letter), letter))))
    return marks, {letter: sentence for sentence, letter in letters.items()}
