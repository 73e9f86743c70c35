"""Compile a function once for each shape of its arguments, and keep the program for later processes.

JAX's own cache needs a global setting, and a process must still trace and lower a function before it can
look it up. Here the key is known beforehand, so a warm start does neither.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from mmjax.files import replacing

MOST_CACHED_BYTES = 500_000_000
# The library kernels that XLA would call for sums are several times slower on arrays as short as ours.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
if jax.__version_info__ < (0, 11):  # its older code generator compiles these programs twice as fast
    _CPU_OPTIONS["xla_cpu_use_fusion_emitters"] = False

_programs: dict[Any, Any] = {}
_locks: dict[Any, threading.Lock] = {}


@dataclass(frozen=True)
class Program:
    executable: Any
    device: Any
    dtype: str
    seconds: float  # spent compiling or loading it just now

    def __call__(self, *arguments: Any) -> Any:
        """Run on arguments of the shapes that it was compiled for; the results are NumPy arrays."""
        with precision():
            return jax.tree.map(np.asarray, self.executable(*_flatten(arguments, self.dtype)[0]))

    def place(self, tree: Any) -> Any:
        """Copy an argument to the device once, to pass it many times."""
        leaves, structure = _flatten(tree, self.dtype)
        with precision():
            return jax.tree.unflatten(structure, jax.device_put(leaves, self.device))


def precision() -> contextlib.AbstractContextManager[Any]:
    """Allow 64-bit types, in this thread alone. A float32 program needs them too, for its random numbers."""
    return jax.enable_x64(True)


def signature(tree: Any) -> tuple[Any, ...]:
    """Trees with equal signatures can share a program."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(np.shape(leaf) for leaf in leaves)


def compile_for(
    function: Callable[..., Any],
    *arguments: Any,
    dtype: str = "float64",
    device: Any = None,
    quick: bool = False,
) -> Program:
    """`function` must be defined at the top of one of our modules, and return only dicts, tuples and arrays.

    A `quick` program compiles about three times faster, and runs as much slower.
    """
    device = device or jax.local_devices()[0]
    leaves, structure = _flatten(arguments, dtype)
    shapes = tuple((leaf.shape, str(leaf.dtype)) for leaf in leaves)
    key = (function, structure, shapes, dtype, device, quick)
    with _locks.setdefault(key, threading.Lock()):
        if key in _programs:
            return Program(_programs[key], device, dtype, 0.0)
        start = time.perf_counter()
        path = _cache_path(
            function, arguments, (str(structure), shapes, dtype, device.id, device.device_kind, quick)
        )
        with precision():
            executable = _load(path, device)
            if executable is None:
                executable = _compile(function, structure, leaves, device, quick)
                _store(path, executable)
        _programs[key] = executable
        return Program(executable, device, dtype, time.perf_counter() - start)


def _flatten(tree: Any, dtype: str) -> tuple[list[Any], Any]:
    leaves, structure = jax.tree.flatten(tree)
    return [_cast(leaf, dtype) for leaf in leaves], structure


def _cast(leaf: Any, dtype: str) -> Any:
    array = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
    wanted = {"f": dtype, "i": "int32"}.get(array.dtype.kind, array.dtype)
    return array if array.dtype == wanted else np.asarray(array, dtype=wanted)


def _compile(
    function: Callable[..., Any], structure: Any, leaves: list[Any], device: Any, quick: bool
) -> Any:
    def flat(*values: Any) -> Any:
        return function(*jax.tree.unflatten(structure, values))

    sharding = jax.sharding.make_single_device_sharding(device)
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding) for leaf in leaves]
    lowered = jax.jit(flat).lower(*shapes)
    if device.platform == "cpu":
        options: dict[str, Any] = {"xla_backend_optimization_level": 0} if quick else {}
        with contextlib.suppress(jax.errors.JaxRuntimeError):  # a later XLA may drop one of the options
            return lowered.compile(_CPU_OPTIONS | options)
    return lowered.compile()


def _cache_path(function: Callable[..., Any], arguments: Any, details: tuple[Any, ...]) -> Path | None:
    """None where the cache is off, or where the arguments hold code whose changes the key cannot see."""
    folder = os.environ.get("MMJAX_CACHE_DIR", platformdirs.user_cache_dir("mmjax"))
    packages = set()

    def note_package(node: Any) -> bool:
        packages.add(type(node).__module__.partition(".")[0])
        return False

    jax.tree.leaves(arguments, is_leaf=note_package)
    ours = packages <= {"builtins", "jax", "jaxlib", "mmjax", "numpy", "numpyro"}
    if not folder or not ours or " at 0x" in details[0]:
        return None
    text = repr((function.__module__, function.__qualname__, details, _environment()))
    return Path(folder) / f"{hashlib.sha256(text.encode()).hexdigest()[:40]}.program"


@cache
def _environment() -> tuple[str, ...]:
    """All else that decides a program: our source, the libraries and the processor."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source.update(path.read_bytes())
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    libraries = [version(name) for name in ("jax", "jaxlib", "blackjax", "numpyro", "equinox")]
    backend = jax.local_devices()[0].client.platform_version
    return source.hexdigest(), processor, backend, os.environ.get("XLA_FLAGS", ""), *libraries


def _load(path: Path | None, device: Any) -> Any:
    if path is None:
        return None
    try:
        code, inputs, outputs = pickle.loads(path.read_bytes())
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    except Exception:  # absent or damaged: compiling again mends both
        return None


def _store(path: Path | None, executable: Any) -> None:
    if path is None:
        return
    with contextlib.suppress(OSError, ValueError, NotImplementedError):  # a fit does not need the cache
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with replacing(path) as temporary:
            temporary.write_bytes(pickle.dumps(serialize_executable.serialize(executable)))
        total = 0
        for other in sorted(path.parent.glob("*.program"), key=os.path.getmtime, reverse=True):
            total += other.stat().st_size
            if total > MOST_CACHED_BYTES:
                other.unlink()
