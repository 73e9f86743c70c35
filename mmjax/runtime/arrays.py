"""Arrays as programs take them: their type, their few sizes, and their rows."""

import math
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

Tree = TypeVar("Tree")

# NumPy's while a problem is built, and JAX's inside a program.
if TYPE_CHECKING:
    AnyArray = Any
else:
    AnyArray = jax.Array | np.ndarray


def take(tree: Tree, index: Array) -> Tree:
    """These rows of every array. No index is checked."""
    return jax.tree.map(
        lambda field: jnp.asarray(field).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False),
        tree,
    )


def entry(table: Array, *index: Array) -> Array:
    """table[index], where an axis of length 1 serves for every index along it."""
    kept = tuple(0 if length == 1 else at for at, length in zip(index, table.shape))
    if all(isinstance(at, int) for at in kept):
        return table[kept][None]
    return table.at[kept].get(mode="promise_in_bounds", wrap_negative_indices=False)


def pick(tree: Tree, index: np.ndarray) -> Tree:
    """As `take`, on the host."""
    return jax.tree.map(lambda field: np.asarray(field)[index], tree)


def size_of(tree: Any) -> int:
    """The numbers in all its arrays."""
    return sum(np.size(leaf) for leaf in jax.tree.leaves(tree))


def padded_size(size: int, coarse: bool) -> int:
    """Round up to one of a few sizes: powers of two for a batch, and steps of about an eighth otherwise."""
    if coarse:
        return max(64, 1 << (size - 1).bit_length())
    step = max(8, 1 << max((size - 1).bit_length() - 4, 0))
    return step * math.ceil(size / step)


def distinct_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of some columns in order of appearance; also give one example of each."""
    index = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        index = pd.factorize(index * len(values) + codes)[0]
    return index, np.unique(index, return_index=True)[1]


def power_of_two(limit: float) -> int:
    """The largest that does not exceed the limit, and at least 1."""
    return 1 << max(int(limit), 1).bit_length() - 1
