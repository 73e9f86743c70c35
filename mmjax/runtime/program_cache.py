"""Compiled programs on disk. An entry is the SHA-256 of its name and contents, and then the contents."""

import contextlib
import hashlib
import os
import pickle
import platform
import sys
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental import serialize_executable

from mmjax.files import replacing
from mmjax.runtime.identity import is_known, structure_digest
from mmjax.runtime.installation import source_digest

MOST_CACHED_BYTES = 500_000_000
_LIBRARIES = ("jax", "jaxlib", "blackjax", "numpyro", "equinox", "numpy")
_SETTINGS = ("jax_default_matmul_precision", "jax_default_prng_impl", "jax_threefry_partitionable")


def entry_path(function: Callable[..., Any], structure: Any, details: tuple[Any, ...]) -> Path | None:
    """None where the cache is off, or where the program depends on code whose changes the name cannot see."""
    folder = os.environ.get("MMJAX_CACHE_DIR", platformdirs.user_cache_dir("mmjax"))
    if not folder or not is_known(function):
        return None
    digests = source_digest(), structure_digest(structure)
    if None in digests:
        return None
    libraries = [getattr(sys.modules.get(name), "__version__", None) or version(name) for name in _LIBRARIES]
    settings = [getattr(jax.config, name, None) for name in _SETTINGS]
    text = repr(
        (function.__module__, function.__qualname__, digests, details, libraries, settings, _machine())
    )
    return Path(folder) / f"{hashlib.sha256(text.encode()).hexdigest()[:40]}.program"


@cache
def _machine() -> tuple[str, ...]:
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    return processor, jax.local_devices()[0].client.platform_version, os.environ.get("XLA_FLAGS", "")


def _seal(path: Path, contents: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + contents).digest()


def load(path: Path, device: Any) -> Any:
    """None if the entry is absent or damaged: compiling again mends both."""
    try:
        stored, size = path.read_bytes(), hashlib.sha256().digest_size
        if stored[:size] != _seal(path, stored[size:]):  # damaged machine code would crash the process
            return None
        code, inputs, outputs = pickle.loads(stored[size:])
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    except Exception:
        return None


def store(path: Path, executable: Any) -> None:
    with contextlib.suppress(OSError, ValueError, NotImplementedError):  # a fit does not need the cache
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        contents = pickle.dumps(serialize_executable.serialize(executable))
        with replacing(path) as temporary:
            temporary.write_bytes(_seal(path, contents) + contents)
        total = 0
        for other in sorted(path.parent.glob("*.program"), key=os.path.getmtime, reverse=True):
            total += other.stat().st_size
            if total > MOST_CACHED_BYTES:
                other.unlink()
