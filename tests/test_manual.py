"""The README, the manual and the examples run, and print what they show."""

import importlib
import re
import runpy
import subprocess
import sys

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import ROOT, shared, unwarned

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_pages(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        exec(code, namespace)
        assert capsys.readouterr().out.split() == shown.split()
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("dentistry.py", "deviance 28.4 on 15 df"),
        ("census.py", "deviance 3.09"),
        ("worked/diagnostic_tests.py", "P(carious) = 0.68"),
        ("worked/questionnaire.py", "BIC 6211.5, and with the pair 6221.0"),
        ("worked/latent_profiles.py", "Wald tests that maths"),
        ("worked/transitions.py", "The commonest sequences"),
        ("studies/panels.py 2", "two waves back"),
        ("studies/groups.py 1", "within groups"),
        ("studies/simulation_study.py 2", "of 72 medians"),
        ("studies/calibration.py size 2", "three-way"),
        ("studies/calibration.py survey 2", "design-based GS"),
        ("studies/calibration.py three_step 2", "coverage"),
        ("studies/applied.py intervals 2", "specificity y5"),
        ("studies/scales.py ordinal 2", "power as nominal"),
        ("studies/scales.py steep 2", "df reduced"),
        ("studies/scales.py verification 2", "a random fifth"),
        ("studies/mixed_items.py 2", "dispersion(k)"),
        ("studies/rivals.py 2", "wrong, not noted"),
        ("studies/class_advice.py 1", "a bimodal item"),
        ("studies/epc_accuracy.py", "populations, largest"),
        ("studies/questionnaires.py 2", "rare_survey"),
    ],
)
def test_examples(command, printed, monkeypatch, capsys):
    """In this process, which spares each of them and its workers the imports."""
    monkeypatch.chdir(ROOT / "examples")
    monkeypatch.syspath_prepend(ROOT / "examples" / "studies")
    monkeypatch.setattr(sys, "argv", command.split())
    with unwarned(), joblib.parallel_config(backend="sequential"):
        runpy.run_path(sys.argv[0], run_name="__main__")
    plt.close("all")
    assert printed in capsys.readouterr().out


@pytest.mark.slow
def test_examples_of_speed():
    command = [sys.executable, "benchmarks/run.py", "rate"]
    done = subprocess.run(command, cwd=ROOT / "examples", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "of that rate" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "survey_classes",
        "missing",
        "class_tests",
        "profile_tests",
        "large_table_tests",
        "pooling",
        "rare_outcome",
    ],
)
def test_one_replication_of_the_other_studies(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "studies")
    with unwarned():
        found = getattr(importlib.import_module("applied"), name)(np.random.default_rng(0))
    assert all(0 <= value <= 100 for value in found.values())


@pytest.mark.slow
def test_examples_on_public_data(monkeypatch, capsys):
    shared("votes")
    monkeypatch.syspath_prepend(ROOT / "examples" / "benchmarks")
    real, commits = map(importlib.import_module, ("real", "commits"))
    directory = ROOT.parent / "shared" / "data"
    with unwarned():
        assert real.ours(directory, "votes")[1] == pytest.approx(-2892.399, abs=0.5)
        timed = commits.measure(directory, "epc_table", "votes", 4, 0, "design")
    commits.print_row(("epc_table", "votes", 4), timed, timed, [])
    assert "| 1.00 | +0.00 |" in capsys.readouterr().out
    with unwarned():
        seconds, _ = importlib.import_module("analyses").main_calls(directory, "tests")
    assert len(seconds) == 6
    groups = importlib.import_module("groups")
    data, keywords = groups.panel(300, 3)
    with unwarned():
        assert groups.fit(groups.SIX, data, 2, keywords).n_groups == 300
