"""Notes that call the classes by their names.

Notes are written with numbers, as "class 2", "class 1, 2" or "class 2 of t1". They are renamed as
text, because results without their data have nothing else left of them.
"""

import re
from collections.abc import Iterable

from .._base.notes import Note
from .._specification.spec import Spec
from .._specification.terms import Latent

# A user's own text stands in quotes, and is passed over whatever it says.
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""


def key_to_numbers(spec: Spec) -> list[Note]:
    """A note on which name goes with which number, if any class has a name."""
    pairs = [
        f"{latent.name}[{number}] is {name!r}"
        for latent in spec.latents
        for number, name in enumerate(latent.class_names)
        if name is not None
    ]
    return [Note(f"Parameters keep the classes' numbers: {', '.join(pairs)}.")] if pairs else []


def renamed_notes(notes: Iterable[Note], old: Spec, new: Spec) -> list[Note]:
    """`notes` on the classes of `old`, in the names of `new` and with their key."""
    renamed, old_key = [], key_to_numbers(old)
    for note in notes:
        if note in old_key:
            continue
        text = note.text
        for before, after in zip(old.latents, new.latents, strict=True):
            is_meant = len(old.latents) == 1 or re.search(rf" of {before.name}\b", text)
            if is_meant and before != after:
                text = _renamed(text, before, after, old.class_labels.values())
        renamed.append(note._replace(text=text))
    return renamed + key_to_numbers(new)


def _renamed(text: str, before: Latent, after: Latent, known_levels: Iterable[object]) -> str:
    new_label = dict(zip(map(repr, before.labels), map(repr, after.labels), strict=True))
    label = rf"(?:{'|'.join(map(re.escape, new_label))})(?!\w|[.,]\d)"
    # A list goes on after a comma, an "and", or as in "class 0 is 'no', 1 is 'yes'".
    joints = [", ", " and ", *(f" is {level!r}, " for level in known_levels)]
    joint = "|".join(map(re.escape, joints))

    def of_list(match: re.Match[str]) -> str:
        if match["word"] is None:
            return match[0]
        parts = re.findall(rf"(^|{joint})({label})", match["labels"])
        return match["word"] + "".join(lead + new_label[each] for lead, each in parts)

    mention = rf"(?P<word>\b[Cc]lass(?:es)? )(?P<labels>{label}(?:(?:{joint}){label})*)"
    return re.sub(f"{mention}|{_QUOTED}", of_list, text)
