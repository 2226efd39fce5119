"""What an EPC table is asked to hold."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Request:
    """The optional parts of an EPC table."""

    kinds: tuple[str, ...]
    detail: bool
    adjust: str | None
    refit: bool
    bootstrap: int
    n_draws: int | None
    seed: int
    n_jobs: int | None
