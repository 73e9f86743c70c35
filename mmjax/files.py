"""Writing files so that a crash leaves the old contents or the new, never a mixture."""

import os
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from mmjax.errors import FitWarning, InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` once it is written and flushed."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check the folder and its space."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse before the work is done, not after."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists. Choose another name, or replace it with overwrite=True (--overwrite)."
        )
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is missing or read-only. Choose another.")


def check_format(path: Path, version: object, newest: int) -> None:
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {version}, from a newer mmjax; this one reads up to {newest}. "
            "Upgrade mmjax."
        )


@dataclass
class BestEffort:
    """For files that are there to save work, and whose failure must not end it. Only the first failure warns."""

    consequence: str
    _failed: bool = False

    @contextmanager
    def attempt(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not self._failed:
                self._failed = True  # before the warning, during which another thread may fail
                warnings.warn(f"{self.consequence} {error}", FitWarning, stacklevel=3)
