"""What a computation is, as a digest; so that a stored result is reused only for the very same one."""

import hashlib
import io
import pickle
import types
import uuid
from collections.abc import Callable
from typing import Any

import jax

# The code of these is told by a version or a digest of the source.
_KNOWN = {"builtins", "copyreg", "equinox", "jax", "jaxlib", "mmjax", "numpy", "numpyro"}
UNTOLD = "untold"  # how a digest starts that equals no other


class _Describer(pickle.Pickler):
    """A pickle is a whole description, where a repr may leave things out. It is never read back."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | types.FunctionType) and not is_known(value):
            raise pickle.PicklingError
        return NotImplemented


def is_known(code: Any) -> bool:
    """Whether a class or function is told by its name."""
    return str(code.__module__).partition(".")[0] in _KNOWN and "<" not in code.__qualname__


def structure_digest(structure: Any) -> str | None:
    """Of a pytree's classes and static fields. None if they hold the user's code, which may have been edited."""
    text = io.BytesIO()
    describer, pending = _Describer(text), [structure]
    describer.fast = True  # equal values give equal bytes, whether or not they are one object
    try:
        while pending:
            node = pending.pop()
            children = node.children()
            describer.dump((node.node_data(), len(children)))
            pending += children
    except Exception:  # pickling fails with many kinds of error
        return None
    return hashlib.sha256(text.getvalue()).hexdigest()


def code_digest(function: Callable[..., Any], *arguments: Any) -> str:
    """Of what a JAX function computes just now, constants and all. If that cannot be told, it equals no other."""

    def traced(*values: Any) -> Any:
        return function(*values)

    try:
        with jax.enable_x64(True):
            text = jax.jit(traced).lower(*arguments).as_text()
    except Exception:  # the user's code can fail in any way
        return _untold()
    return _untold() if "callback" in text else hashlib.sha256(text.encode()).hexdigest()


def _untold() -> str:
    return f"{UNTOLD}-{uuid.uuid4().hex}"
