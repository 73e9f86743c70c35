"""SplitMix64 (Steele, Lea and Flood 2014) as a JAX generator.

An iteration derives a dozen keys for a few microseconds of arithmetic. With JAX's own generators those
keys take most of the time to compile and much of the time to run; here each is two multiplications.
"""

import math

import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, UInt32

from mmjax.runtime.arrays import AnyArray

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def to_key(words: UInt32[AnyArray, "2"]) -> PRNGKeyArray:
    return jax.random.wrap_key_data(jnp.asarray(words), impl=_SPLITMIX)


def _outputs(key: UInt32[Array, "2"], counts: Array) -> Array:
    z = jax.lax.bitcast_convert_type(key, jnp.uint64) + (counts.astype(jnp.uint64) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def _fold_in(key: Array, counts: AnyArray) -> Array:
    return jax.lax.bitcast_convert_type(_outputs(key, counts), jnp.uint32)


def _counts(shape: tuple[int, ...]) -> Array:
    return jax.lax.iota(jnp.uint64, math.prod(shape)).reshape(shape)


def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    return (_outputs(key, _counts(shape)) >> np.uint64(64 - width)).astype(f"uint{width}")


_SPLITMIX = jax.extend.random.define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _fold_in(jnp.zeros(2, jnp.uint32), seed),
    split=lambda key, shape: _fold_in(key, _counts(shape)),
    random_bits=_bits,
    fold_in=_fold_in,
    name="splitmix64",
    tag="smx",
)
