"""Independent tasks through joblib, with a progress bar for those that run long."""

import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import threadpool_limits

Result = TypeVar("Result")
_LOCAL = "joblib._parallel_backends"


def run(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    label: str | None = None,
) -> list[Result]:
    """`function(*task)` for each task, in order. With a `label`, a long run shows progress."""
    # A lone task is worth sending to a cluster, but not worth starting local processes for.
    if len(tasks) == 1 and (n_jobs == 1 or get_active_backend()[0].__module__.startswith(_LOCAL)):
        return [function(*tasks[0])]
    calls = (delayed(function)(*task) for task in tasks)
    # Worker processes are limited by their backend; worker threads share this process's BLAS.
    with nullcontext() if n_jobs == 1 else threadpool_limits(1, "blas"):
        if label is None or not _watched():
            return list(Parallel(n_jobs)(calls))
        from tqdm.auto import tqdm

        try:
            pool = Parallel(n_jobs, return_as="generator")
        except ValueError:  # a backend that cannot stream its results
            return list(Parallel(n_jobs)(calls))
        return list(tqdm(pool(calls), desc=label, total=len(tasks), delay=2, leave=False))


def _watched() -> bool:
    """Whether a person is at a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
