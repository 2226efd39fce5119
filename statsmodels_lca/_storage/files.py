"""Writing and reading saved results."""

import errno
import os
import pickle
import stat
import uuid
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeAlias, TypeVar

if TYPE_CHECKING:
    from typing_extensions import TypeIs

File: TypeAlias = str | os.PathLike[str] | IO[bytes]
Saved = TypeVar("Saved")

# These lead to a file that is open already, whose reader would never see a replacement.
_OPEN_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")


def write(value: object, target: File) -> None:
    """Pickle `value` to a binary file, or to a path, which a failure leaves as it was."""
    content = pickle.dumps(value, protocol=4)
    if hasattr(target, "write"):
        target.write(content)
        return
    path = os.fsdecode(target)
    try:
        if _can_be_replaced(path):
            _replace(Path(os.path.realpath(path)), content)
        else:
            with open(path, "wb") as stream:
                stream.write(content)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, path) from None


def _can_be_replaced(path: str) -> bool:
    """Whether `path` names an ordinary file or a new one, and not a pipe, a device or a stream."""
    if not os.path.basename(path) or os.path.abspath(path).startswith(_OPEN_STREAMS):
        return False
    try:
        return stat.S_ISREG(os.stat(path).st_mode)
    except FileNotFoundError:
        return True


def _replace(path: Path, content: bytes) -> None:
    """Write a draft beside `path`, with its owner and mode, and rename that once it is whole."""
    old = path.stat() if path.exists() else None
    if old and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if old:
                _copy_access(old, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_access(old: os.stat_result, draft: Path) -> None:
    if hasattr(os, "chown"):
        with suppress(OSError):  # any member may set the group, and only root the owner
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    draft.chmod(stat.S_IMODE(old.st_mode))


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
        name = getattr(file, "name", None)
        named = f" {name!r}" if isinstance(name, str) else ""
        raise ValueError(
            f"The file{named} is damaged, or does not hold saved latent class results: {error}."
        ) from None
    return value
