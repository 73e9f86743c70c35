"""Whether the source on disk is still the source that this process runs.

Modules are imported when first used, so after an upgrade a live process may hold parts of two versions.
"""

import hashlib
import os
from functools import cache

_FOLDER = os.path.dirname(os.path.dirname(__file__))


def _stamps() -> list[tuple[str, int, int, int]]:
    found = []
    for folder, inner, names in os.walk(_FOLDER):
        inner[:] = [name for name in inner if name != "__pycache__"]
        for path in (os.path.join(folder, name) for name in names if name.endswith(".py")):
            try:
                status = os.stat(path)
            except OSError:  # an upgrade is under way
                continue
            found.append((path, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return sorted(found)


_AT_IMPORT = _stamps()


def source_digest() -> str | None:
    """None once a file has changed since mmjax was imported, or if the source is not in files."""
    try:
        digest = _digest()
    except OSError:
        return None
    return digest if _AT_IMPORT and _stamps() == _AT_IMPORT else None


@cache
def _digest() -> str:
    digest = hashlib.sha256()
    for path, *_ in _AT_IMPORT:
        with open(path, "rb") as file:
            digest.update(os.path.relpath(path, _FOLDER).encode() + hashlib.sha256(file.read()).digest())
    return digest.hexdigest()
