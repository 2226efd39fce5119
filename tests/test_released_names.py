"""A program written against a release keeps working: its names and arguments are all here."""

import importlib
import json
from pathlib import Path

import pytest
from public_names import public_names

RELEASES = sorted((Path(__file__).parent / "fixtures").glob("public_names*.json"))
POSITIONAL, OPEN_ENDED = "POSITIONAL_OR_KEYWORD", ("VAR_POSITIONAL", "VAR_KEYWORD")


def breaks(released, current):
    """The arguments for which a call that worked with `released` would fail, or do otherwise."""
    if released is None or current is None:
        return [] if released == current else ["a method for an attribute, or the reverse"]
    defaults = {name: default for name, kind, default in current if kind not in OPEN_ENDED}
    broken = []
    for position, (name, kind, default) in enumerate(released):
        if kind in OPEN_ENDED:
            kept = kind in [other[1] for other in current]
        else:
            kept = name in defaults and default in (None, defaults[name])
        if kind == POSITIONAL:
            kept = kept and position < len(current) and current[position][:2] == [name, kind]
        if not kept:
            broken.append(name)
    required = {name for name, default in defaults.items() if default is None}
    return broken + sorted(required - {name for name, _, _ in released})


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_and_arguments_are_kept(release):
    pinned, current = json.loads(release.read_text()), public_names()
    assert not pinned.keys() - current.keys()
    broken = {name: breaks(released, current[name]) for name, released in pinned.items()}
    if release.stem == "public_names":
        del broken["LatentClassResults.get_prediction"]  # the first release refused every call
    assert not {name: faults for name, faults in broken.items() if faults}


@pytest.mark.parametrize(
    ("module", "name"),
    [("model", "LatentClassLL"), ("results", "LatentClassResults"), ("population", "Population")],
)
def test_the_classes_stay_where_pickles_look_for_them(module, name):
    path = f"statsmodels_lca.{module}"
    assert getattr(importlib.import_module(path), name).__module__ == path


@pytest.mark.parametrize(
    ("current", "broken"),
    [
        ([["a", POSITIONAL, None], ["b", POSITIONAL, "1"], ["c", POSITIONAL, "2"]], []),
        ([["a", POSITIONAL, None], ["b", POSITIONAL, "1"], ["c", POSITIONAL, None]], ["c"]),
        ([["a", POSITIONAL, None], ["c", POSITIONAL, "2"], ["b", POSITIONAL, "1"]], ["b"]),
        ([["a", POSITIONAL, None], ["b", "KEYWORD_ONLY", "1"]], ["b"]),
        ([["a", POSITIONAL, None], ["b", POSITIONAL, "2"]], ["b"]),
        ([["a", POSITIONAL, None]], ["b"]),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(current, broken):
    assert breaks([["a", POSITIONAL, None], ["b", POSITIONAL, "1"]], current) == broken
