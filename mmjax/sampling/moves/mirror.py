"""The mirror: the two classes of `h2` change places, in their shares and in every rate but the first.

Class 2 is the one that is higher in the first rate. Where other rates part the classes too, a chain that has them the
wrong way round is pressed against that bound, and has no way back but through classes that are alike. There the
mirror image is about as likely, and from it the way is downhill. The map is linear and its own inverse, so it is
accepted by the ratio of the densities.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from mmjax.runtime.arrays import AnyArray


def step(
    key: PRNGKeyArray,
    position: Float[Array, " size"],
    present: Float[Array, ""],
    log_density: Callable[[Array], Array],
    mirror: Float[AnyArray, "parameter parameter"],
    scale: Float[Array, "size size"],
) -> tuple[Float[Array, " size"], Float[Array, ""]]:
    """The position and its log density. A row of zeros in `scale` holds a coordinate still."""
    size = len(mirror)
    image = position.at[:size].set(jnp.dot(mirror, position[:size], precision="highest"))
    free = jnp.all((image == position) | jnp.any(scale != 0, axis=1))
    proposed = log_density(image)
    accept = free & (jnp.log(jax.random.uniform(key, dtype=present.dtype)) < proposed - present)
    return jnp.where(accept, image, position), jnp.where(accept, proposed, present)
