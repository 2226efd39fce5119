"""This checkout against an earlier commit, side by side.

`python examples/benchmarks/commits.py COMMIT DIRECTORY [PREFIX ...]`, from a clone. DIRECTORY holds
the public data sets, and a PREFIX selects cases. Each version has a process, and they take turns.
"""

import multiprocessing
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from io import BytesIO
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
SECONDS = 30  # a case has seeds until the two have taken this long: at least 3, and at most 45
TABLES = [
    ("bfi", 4),
    ("election", 3),
    ("votes", 4),
    ("survey_missing", 5),
    ("survey", 5),
    ("wide", 4),
]
FITS = [*TABLES, ("dentistry", 2), ("overlap", 4), ("screening", 3)]
HARD = [("pydi", 6), ("crdc", 6), ("nltcs", 12), ("msnbc", 10), ("soybean", 5), ("soybean", 10)]
CASES = [
    *(("epc_table", *each) for each in TABLES),
    *(("fit", *each) for each in FITS + HARD),
    ("refits", "nested", 5),
    ("selection", "nested", 5),
]


def use_version(path):
    sys.path.insert(0, path)


def measure(directory, task, name, k, seed, extra=None):
    """The seconds that `task` takes, the llf reached, and the process's peak megabytes so far."""
    import workloads
    from run import peak_megabytes, timed

    from statsmodels_lca import LatentClassLL

    warnings.simplefilter("ignore")
    data = workloads.real(directory, name) if name in workloads.REAL else workloads.load(name)
    rng, model, design = np.random.default_rng(0), {}, None
    if extra == "design":
        model["sample_weights"] = rng.uniform(1, 3, len(data))
        design = {"groups": rng.integers(0, 200, len(data))}
    if extra == "covariates":
        model["exog"] = np.column_stack([np.ones(len(data)), rng.normal(size=(len(data), 2))])
    time.sleep(0.2)  # the other process's BLAS threads spin for a while after its turn
    start = time.perf_counter()
    results = LatentClassLL(data, k_classes=k, **model).fit(rng=seed, cov_kwds=design)
    assert len(results.bse)
    seconds = time.perf_counter() - start
    if task == "selection":
        seconds, results = timed(results.select_dependencies, max_steps=8)
        return seconds, -results.bic / 2, peak_megabytes()
    if task != "fit":
        seconds, _ = timed(results.epc_table, refit=task == "refits")
    return seconds, results.llf, peak_megabytes()


def in_turns(calls):
    """The medians of `measure` for each (pool, arguments, extra) of `calls`."""
    runs = []
    for seed in range(45):
        runs.append([pool.apply(measure, (*given, seed, extra)) for pool, given, extra in calls])
        if seed >= 2 and sum(run[0] for turn in runs for run in turn) > SECONDS:
            break
    return [
        [statistics.median(each) for each in zip(*column, strict=True)]
        for column in zip(*runs, strict=True)
    ]


def print_row(case, before, now, extras):
    cells = [*map(str, case), f"{before[0]:.3g}", f"{now[0]:.3g}", f"{before[0] / now[0]:.2f}"]
    cells.append(f"{now[1] - before[1]:+.2f}")
    if extras:
        design, covariates = (each[0] / now[0] for each in extras)
        cells.append(f"design x{design:.1f}, covariates x{covariates:.1f}, peak {now[2]:.0f} MB")
    print(f"| {' | '.join(cells)} |", flush=True)


def main(commit, directory, *prefixes):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(earlier, filter="data")
        with (
            context.Pool(1, use_version, [earlier]) as old,
            context.Pool(1, use_version, [str(ROOT)]) as new,
        ):
            in_turns(
                [(pool, (directory, "epc_table", "dentistry", 2), None) for pool in (old, new)]
            )
            print(
                f"| Task | Data | Classes | {commit} (s) | Now (s) | Times faster | Gain in llf |"
            )
            for case in CASES:
                if prefixes and not f"{case[0]}:{case[1]}".startswith(prefixes):
                    continue
                calls = [(pool, (directory, *case), None) for pool in (old, new)]
                if case[0] == "epc_table":
                    calls += [
                        (new, (directory, *case), extra) for extra in ("design", "covariates")
                    ]
                before, now, *extras = in_turns(calls)
                print_row(case, before, now, extras)


if __name__ == "__main__":
    main(*sys.argv[1:])
