"""What an EPC table is asked to hold."""

from dataclasses import dataclass

from .._base.argument_types import Kind


@dataclass(frozen=True)
class Request:
    """The optional parts of an EPC table."""

    kinds: tuple[Kind, ...]
    detail: bool
    adjust: str | None
    refit: bool
    bootstrap: int
    n_draws: int | None
    seed: int
    n_jobs: int | None
