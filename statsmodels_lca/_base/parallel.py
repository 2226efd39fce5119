"""Independent tasks through joblib, with a progress bar for those that run long."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import nullcontext
from typing import TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import threadpool_limits

Result = TypeVar("Result")
_LOCAL_BACKENDS = "joblib._parallel_backends"  # the module of joblib's threads and processes
_QUIET_SECONDS = 2  # a shorter run is over before a progress bar could be read


def run(
    function: Callable[..., Result],
    tasks: Sequence[tuple[object, ...]],
    n_jobs: int | None,
    label: str | None = None,
) -> list[Result]:
    """`function(*task)` for each task, in order. With a `label`, a long run shows progress."""
    # A lone task is worth sending to a cluster, but not worth starting local processes for.
    if len(tasks) == 1 and (n_jobs == 1 or _backend_is_local()):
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
        results = pool(calls)
        return list(tqdm(results, desc=label, total=len(tasks), delay=_QUIET_SECONDS, leave=False))


def _backend_is_local() -> bool:
    """Whether joblib would run tasks on this machine."""
    backend, _ = get_active_backend()
    return backend.__module__.startswith(_LOCAL_BACKENDS)


def with_progress(steps: Iterable[Result], label: str, is_counted: bool = True) -> Iterator[Result]:
    """`steps`, with a progress bar once they have taken two seconds.

    Without `is_counted` the bar shows no total, which suits a loop that usually ends early.
    """
    total = len(steps) if is_counted and isinstance(steps, Sized) else None
    remaining, begun, is_watched = iter(steps), time.monotonic(), _watched()
    for n_done, step in enumerate(remaining, 1):
        yield step
        if is_watched and time.monotonic() - begun > _QUIET_SECONDS:
            from tqdm.auto import tqdm

            yield from tqdm(remaining, desc=label, total=total, initial=n_done, leave=False)


def announce(text: str) -> None:
    """Show a line of progress, if a person is watching."""
    if _watched():
        from tqdm.auto import tqdm

        tqdm.write(text, file=sys.stderr)


def _watched() -> bool:
    """Whether a person is at a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
