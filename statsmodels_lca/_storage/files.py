"""Writing and reading saved results."""

import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeAlias, TypeVar

if TYPE_CHECKING:
    from typing_extensions import TypeIs

File: TypeAlias = str | os.PathLike[str] | IO[bytes]
Saved = TypeVar("Saved")


def write(value: object, target: File) -> None:
    """Pickle `value` to a binary file, or to a path, which a failure leaves as it was."""
    content = pickle.dumps(value, protocol=4)
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(target).resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(kind: type[Saved], source: File) -> Saved:
    """Unpickle an instance of `kind`, refusing a file that names any other class."""
    if _is_open(source):
        return _unpickle(kind, source)
    with open(source, "rb") as file:
        return _unpickle(kind, file)


def _is_open(source: File) -> "TypeIs[IO[bytes]]":
    return hasattr(source, "read")


def _unpickle(kind: type[Saved], file: IO[bytes]) -> Saved:
    class ResultsUnpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> type[Saved]:
            if (module, name) != ("statsmodels_lca.results", "LatentClassResults"):
                raise pickle.UnpicklingError(f"it holds a {module}.{name}")
            return kind

    try:
        value = ResultsUnpickler(file).load()
        if not isinstance(value, kind):
            raise pickle.UnpicklingError(f"it holds a {type(value).__name__}")
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(
            f"The file is damaged, or does not hold saved latent class results: {error}."
        ) from None
    return value
