"""Who is there on each occasion in a population whose arrivals are modelled, and where that leaves each animal."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mmjax.families.open.survival import Fates, never_seen_again
from mmjax.families.open.transients import ByOccasion
from mmjax.histories.words import Animals
from mmjax.runtime.arrays import entry


class Flow(NamedTuple):
    """Shares of the whole super-population, were every animal at one node of the effect on p."""

    fates: Fates
    entries: ByOccasion  # residents that have just arrived
    waiting: Float[Array, "profile node occasion"]  # residents that have not been caught before
    passing: ByOccasion | None  # transients

    def weighted(self, shares: Array) -> Float[Array, "profile node occasion"]:
        """Times the share of all animals that is at each node."""
        log_weights = self.fates.log_p_weights
        return shares if len(log_weights) == 1 else shares * jnp.exp(log_weights)[None, :, None]

    def at(self, node: Array | int) -> "Flow":
        def of_node(x: Array) -> Array:
            return x if x.ndim < 3 or x.shape[1] == 1 else jax.lax.dynamic_slice_in_dim(x, node, 1, axis=1)

        return jax.tree.map(of_node, self)

    def flattened(self, profiles: int) -> "Flow":
        """With one node, and a profile for each node of each profile."""

        def in_line(x: Array) -> Array:
            shape = profiles, self.waiting.shape[1], x.shape[-1]
            return x if x.ndim < 3 else jnp.broadcast_to(x, shape).reshape(-1, 1, shape[2])

        return jax.tree.map(in_line, self)

    def unseen_lives(self) -> Float[Array, "profile life"]:
        """The probability of each life and of never being seen in it.

        The residents' come first, by first and then last occasion; and then the transients', by occasion.
        """
        fates, (first, last) = self.fates, np.triu_indices(self.entries.shape[-1])
        passed = jnp.pad(
            jnp.cumsum(fates.log_phi + fates.log_miss[..., :-1], axis=-1), ((0, 0), (0, 0), (1, 0))
        )
        stays = jnp.exp(passed[..., last] - passed[..., first] + fates.log_miss[..., last])
        leaves = jnp.pad(fates.die, ((0, 0), (0, 0), (0, 1)), constant_values=1.0)
        lives = [self.entries[..., first] * stays * leaves[..., last]]
        if self.passing is not None:
            lives.append(self.passing * jnp.exp(fates.log_miss))
        return jnp.concatenate([self.weighted(each).sum(axis=1) for each in lives], axis=-1)

    def never_seen(self) -> tuple[Float[Array, " profile"], Float[Array, " profile"]]:
        """All animals that are never seen, and the residents among them."""
        miss = self.weighted(jnp.exp(self.fates.log_miss))
        residents = jnp.sum(self.entries * miss * never_seen_again(self.fates), (1, 2))
        if self.passing is None:
            return residents, residents
        return residents + jnp.sum(self.passing * miss, (1, 2)), residents

    def staying(self) -> Float[Array, "profile node lost occasion"]:
        """The residents that would be seen then alone, if they were caught: released, and lost on capture."""
        released = self.waiting * never_seen_again(self.fates)
        return jnp.stack(jnp.broadcast_arrays(released, self.waiting), axis=2)

    def transience(self, animals: Animals, profile: Int[Array, " row"]) -> Float[Array, " row"]:
        """At one node, the probability that each animal is a transient."""
        assert self.passing is not None
        shares = _share(self.passing, self.passing + self.staying()[:, 0])
        found = entry(shares, profile, animals.lost.astype(jnp.int32), animals.first)
        return jnp.where(animals.detections == 1, found, 0.0)

    def states(
        self, animals: Animals, profile: Int[Array, " row"], uniform: Float[Array, "3 row 1"] | None = None
    ) -> Float[Array, "row occasion state"]:
        """At one node. A resident's stay reaches back from its first capture, and on from its last.

        Given `uniform` numbers, a life is drawn, and each state has the probability 0 or 1.
        """

        def settled(chance: Array, at: int) -> Array:
            return chance if uniform is None else (uniform[at] < chance).astype(chance.dtype)

        phi, miss, chi = (
            jnp.exp(self.fates.log_phi),
            jnp.exp(self.fates.log_miss),
            never_seen_again(self.fates),
        )
        back = entry(
            _share(self.waiting[..., :-1] * miss[..., :-1] * phi, self.waiting[..., 1:])[:, 0], profile
        )
        onward = entry(_share(phi * miss[..., 1:] * chi[..., 1:], chi[..., :-1])[:, 0], profile)
        occasions = jnp.arange(miss.shape[-1])[None, :]
        first, last = animals.first[:, None], animals.last[:, None]
        back = jnp.where(occasions[:, :-1] < first, back, 1.0)
        onward = jnp.where(occasions[:, :-1] >= last, jnp.where(animals.lost[:, None], 0.0, onward), 1.0)
        arrived = jax.lax.cumprod(jnp.pad(back, ((0, 0), (0, 1)), constant_values=1.0), axis=1, reverse=True)
        stayed = jax.lax.cumprod(jnp.pad(onward, ((0, 0), (1, 0)), constant_values=1.0), axis=1)
        arrived, stayed = settled(arrived, 0), settled(stayed, 1)
        if self.passing is None:
            return jnp.stack([1 - arrived, arrived * stayed, 1 - stayed], axis=-1)
        never = jnp.zeros_like(arrived)
        resident = jnp.stack([1 - arrived, arrived * stayed, never, 1 - stayed], axis=-1)
        transient = jnp.stack([occasions < first, never > 0, occasions == first, occasions > first], axis=-1)
        chance = settled(self.transience(animals, profile)[:, None], 2)[:, None]
        return (1 - chance) * resident + jnp.where(transient, chance, 0.0)


def _share(part: Array, whole: Array) -> Array:
    return jnp.minimum(part / jnp.maximum(whole, jnp.finfo(whole.dtype).tiny), 1.0)
