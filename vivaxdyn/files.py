"""Where the package writes: output files, whole or not at all, and its cache."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from vivaxdyn.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` if the block succeeds."""
    target = Path(os.path.expanduser(path))
    scratch = target.parent / f".{secrets.token_hex(6)}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(target, error) from error


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to, before any work is done for it. It is not made yet."""
    folder = Path(os.path.expanduser(folder))
    try:
        nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise _unwritable(folder, error) from error


def _unwritable(target: Path, error: OSError) -> InputError:
    is_blocked = isinstance(error, FileExistsError | NotADirectoryError)
    reason = "a file stands where a folder is needed" if is_blocked else error.strerror or error
    return InputError(f"Cannot write {target}: {reason}. Choose another place.")


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


@cache
def cache_folder() -> Path:
    """`$VIVAXDYN_CACHE` or the user's cache; where neither can be written, a folder for this process alone."""
    folder = Path(os.environ.get("VIVAXDYN_CACHE") or user_cache_path("vivaxdyn"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="vivaxdyn-"))
    return folder
