"""Compile a function once for each shape of its arguments, and keep the program for later processes.

JAX's own cache needs a global setting, and a process must still trace and lower a function before it can
look it up. Here the key is known beforehand, so a warm start does neither.
"""

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import jax
import numpy as np

from mmjax.runtime import mappings, program_cache
from mmjax.runtime.traffic import fetch, in_program

# The library kernels that XLA would call for sums are several times slower on arrays as short as ours.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
if jax.__version_info__ < (0, 11):  # its older code generator compiles these programs twice as fast
    _CPU_OPTIONS["xla_cpu_use_fusion_emitters"] = False

_FEW = 32  # programs, which cannot crowd a process
_programs: dict[Any, Any] = {}  # the last used comes last
_keeping = threading.Lock()
_locks: WeakValueDictionary[Any, threading.Lock] = WeakValueDictionary()  # of those being asked for


@dataclass(frozen=True)
class Program:
    executable: Any
    device: Any
    dtype: str
    seconds: float  # spent compiling or loading it just now

    def __call__(self, *arguments: Any) -> Any:
        """Run on arguments of the shapes that it was compiled for; the results are NumPy arrays."""
        return fetch(self.launch(*arguments))

    def launch(self, *arguments: Any) -> Any:
        """The same, but the results stay on the device, and may not be ready yet."""
        leaves = _flatten(arguments, self.dtype)[0]
        with precision(), in_program():
            return self.executable(*leaves)

    @property
    def shapes(self) -> Any:
        """Of its results."""
        return self.executable.out_info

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
    shapes = tuple((leaf.shape, leaf.dtype.str) for leaf in leaves)
    key = (function, structure, shapes, dtype, device, quick)
    with _keeping:
        lock = _locks.setdefault(key, threading.Lock())
    with lock:
        if (executable := _recall(key)) is not None:
            return Program(executable, device, dtype, 0.0)
        start = time.perf_counter()
        details = shapes, dtype, device.id, device.device_kind, quick
        path = program_cache.entry_path(function, structure, details)
        with precision():
            executable = path and program_cache.load(path, device)
            if executable is None:
                executable = _compile(function, structure, leaves, device, quick)
                # Tracing imports modules, which an upgrade may have replaced meanwhile.
                if path and path == program_cache.entry_path(function, structure, details):
                    program_cache.store(path, executable)
        _keep(key, executable)
        return Program(executable, device, dtype, time.perf_counter() - start)


def _recall(key: Any) -> Any:
    with _keeping:
        if (executable := _programs.pop(key, None)) is not None:
            _programs[key] = executable
        return executable


def _keep(key: Any, executable: Any) -> None:
    """A crowded process lets go of the half that it used longest ago. Those at work live on until they are done."""
    with _keeping:
        _programs[key] = executable
        if len(_programs) > _FEW and mappings.crowded():
            for old in list(_programs)[: len(_programs) // 2]:
                del _programs[old]


def _flatten(tree: Any, dtype: str) -> tuple[list[Any], Any]:
    leaves, structure = jax.tree.flatten(tree)
    return [_cast(leaf, dtype) for leaf in leaves], structure


def _cast(leaf: Any, dtype: str) -> Any:
    array = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
    if isinstance(array, jax.ShapeDtypeStruct) or getattr(array, "committed", False):  # from a program
        return array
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
