"""A flat, unconstrained position to named values, with their priors and Jacobians."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions.transforms import biject_to

from mmjax.models.priors import Prior

Values = dict[str, Array]


class Block(eqx.Module):
    """A run of coordinates that become one array of values."""

    size: int = eqx.field(static=True)

    @abc.abstractmethod
    def unpack(self, x: Float[Array, " size"]) -> tuple[Float[Array, " value"], Float[Array, " size"]]:
        """The values, and the log prior density of x shared out over its coordinates."""


class Free(Block):
    """Independent values, mapped onto the support of their prior."""

    prior: Prior
    squared: bool = eqx.field(static=True, default=False)  # the prior is on the square of the value

    def unpack(self, x: Array) -> tuple[Array, Array]:
        prior = self.prior.distribution()
        transform = biject_to(prior.support)
        value = transform(x)
        log_prior = prior.log_prob(value) + transform.log_abs_det_jacobian(x, value)
        return jnp.sqrt(value) if self.squared else value, log_prior


class Flat(Block):
    """Values with no prior, for maximum likelihood."""

    positive: bool = eqx.field(static=True, default=False)

    def unpack(self, x: Array) -> tuple[Array, Array]:
        return jnp.exp(x) if self.positive else x, jnp.zeros_like(x)


class Joined(Block):
    """Blocks end to end, for coefficients that have different priors."""

    parts: tuple[Block, ...]

    def unpack(self, x: Array) -> tuple[Array, Array]:
        values, log_priors = _unpack_all(self.parts, x)
        return jnp.concatenate(values), log_priors


class Simplex(Block):
    """The logs of probabilities that sum to one, with a Dirichlet prior.

    The coordinates are log ratios to the last probability. Prior times Jacobian is then the product of
    each probability to the power of its concentration. `contrast` can tie probabilities together.
    """

    contrast: Float[ArrayLike, "value size"]
    concentration: Float[ArrayLike, " value"]
    log_constant: Float[ArrayLike, ""]

    def unpack(self, x: Array) -> tuple[Array, Array]:
        logs = jax.nn.log_softmax(jnp.sum(self.contrast * x[None, :], axis=1))
        log_prior = jnp.sum(self.concentration * logs) + self.log_constant
        return logs, jnp.where(jnp.arange(self.size) == 0, log_prior, 0.0)


class Proportion(Block):
    """The logs of q, in equal parts, and of 1 - q, under any prior on q."""

    inner: Free
    parts: int = eqx.field(static=True)

    def unpack(self, x: Array) -> tuple[Array, Array]:
        q, log_prior = self.inner.unpack(x)
        return jnp.concatenate([jnp.log(q / self.parts)] * self.parts + [jnp.log1p(-q)]), log_prior


class Parameters(eqx.Module):
    names: tuple[str, ...] = eqx.field(static=True)
    blocks: tuple[Block, ...]
    active: Float[ArrayLike, " size"]  # 0 for coordinates that are padding or fixed; they never move

    def unpack(self, position: Float[Array, " size"]) -> tuple[Values, Float[Array, ""]]:
        """The values and the log prior density, with all its constants."""
        values, log_priors = _unpack_all(self.blocks, position)
        return dict(zip(self.names, values)), jnp.sum(jnp.where(jnp.greater(self.active, 0), log_priors, 0.0))


def _unpack_all(blocks: tuple[Block, ...], x: Array) -> tuple[list[Array], Array]:
    start, values, log_priors = 0, [], []
    for block in blocks:
        value, log_prior = block.unpack(x[start : start + block.size])
        values.append(value)
        log_priors.append(log_prior)
        start += block.size
    return values, jnp.concatenate(log_priors)
