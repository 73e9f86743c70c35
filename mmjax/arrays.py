"""The type of an array that is NumPy's while a problem is built, and JAX's inside a program."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    AnyArray = Any
else:
    import jax
    import numpy as np

    AnyArray = jax.Array | np.ndarray
