"""The spatial likelihood (Borchers and Efford 2008), with each animal's centre summed over the mask.

Centres are a Poisson process. The likelihood is then the product, over the animals seen, of the expected number with
that history, times exp(-the expected number seen). The conditional likelihood divides each by the area within which
such an animal is in effect seen.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from mmjax.families.spatial.likelihood.pairing import Pairing
from mmjax.families.spatial.likelihood.patches import Field, Members, Patches, log_totals, summed
from mmjax.histories import linking
from mmjax.models.density import MatchedDensity, Right
from mmjax.models.rows import Scalar, Weights
from mmjax.parameters.blocks import Values
from mmjax.runtime.arrays import AnyArray, take
from mmjax.runtime.trees import static


class SpatialDensity(MatchedDensity):
    """A stratum is one profile in one session. Totals are kept by class: one group in one session."""

    patches: Patches
    animals: Members | None  # those that are whole
    pairing: Pairing | None
    is_whole: Bool[AnyArray, " unit"]
    session: Int[AnyArray, " unit"]
    group: Int[AnyArray, " unit"] | None  # where every animal's is known
    stratum: Int[AnyArray, " patch"]
    # Under the conditional likelihood the animals seen, and otherwise 1 where a stratum is of a class.
    membership: Float[AnyArray, "stratum class"]
    linked: Float[AnyArray, ""]  # see `linking`
    constant: Float[AnyArray, ""]
    groups: int = static()
    drawn: bool = static()  # an unknown group is drawn for the record; else its chances are summed

    @property
    def whole(self) -> Scalar:
        return jnp.sum(self.is_whole, dtype=self.dtype)

    def chosen(self, right: Right) -> Bool[Array, " unit"]:
        """The units that are animals."""
        if self.pairing is None or self.slots is None or right is None:
            return jnp.asarray(self.is_whole)
        units = self.pairing.units(self.slots.left.rows, take(self.slots.right.rows, right))
        return jnp.asarray(self.is_whole).at[units].set(True).at[-1].set(False)

    def members(self, chosen: Bool[Array, " unit"]) -> Members:
        parts = [self.animals] * bool(self.animals) + ([self.pairing.members(chosen)] if self.pairing else [])
        return jax.tree.map(lambda *x: jnp.concatenate(x, axis=1), *parts)

    def given(self, right: Right) -> Callable[[Values], Scalar]:
        chosen = self.chosen(right)
        members = self.members(chosen)

        def log_likelihood(values: Values) -> Scalar:
            field = self.patches.field(values)
            return self._total(values, field, self.log_units(field, members), chosen)

        return log_likelihood

    def log_likelihood(self, values: Values, right: Right) -> Scalar:
        """From the table of pairs, which a leap has worked out already."""
        if self.pairing is None:
            return self.given(None)(values)
        field = self.patches.field(values)
        logs = self.pairing.log_weights(field, len(self.is_whole))
        if self.animals is not None:
            logs = jnp.where(self.is_whole, self.log_units(field, self.animals), logs)
        return self._total(values, field, logs, self.chosen(right))

    def weights(self, values: Values) -> Weights:
        """The sampler weighs n animals by Gamma(n), and this takes it back. Its slope near the n expected is left to
        the slots, so that the coupling is nearly level."""
        field, pairing = self.patches.field(values), self.pairing
        assert pairing is not None
        logs, log_seen = pairing.log_weights(field, len(self.is_whole)), jnp.log(jnp.sum(self._seen(field)))
        log_unlinked = values[linking.NAME][1] if linking.NAME in values else 0.0
        return Weights(
            lambda left, right: take(logs, pairing.units(left, right)),
            log_unlinked - log_seen,
            lambda n: n * log_seen - jax.lax.lgamma(n),
        )

    def log_units(self, field: Field, members: Members) -> Float[Array, " unit"]:
        return log_totals(field.log_weights(members), members.unit, len(self.is_whole))

    def record(self, values: Values, right: Right, key: PRNGKeyArray) -> Values:
        field, membership = self.patches.field(values), jnp.asarray(self.membership)
        if self.patches.density is None:
            inverse = 1 / self.effective_areas(field)
            return values | {"inverse": inverse @ membership, "squares": inverse**2 @ membership}
        expected, missed = (
            self.by_stratum(jnp.exp(x)) @ membership for x in (field.log_mass, field.log_missed)
        )
        return values | {"expected": expected, "missed": missed, "seen": self._classes(field, right, key)}

    def by_stratum(self, values: Float[Array, "patch cell"]) -> Float[Array, " stratum"]:
        return summed(values.sum(axis=1), self.stratum, len(self.membership))

    def _seen(self, field: Field) -> Float[Array, "patch cell"]:
        return jnp.exp(field.log_mass) * -jnp.expm1(-field.exposure)

    def effective_areas(self, field: Field) -> Float[Array, " stratum"]:
        return self.by_stratum(self._seen(field))

    def _total(self, values: Values, field: Field, logs: Array, chosen: Array) -> Scalar:
        total = jnp.sum(jnp.where(chosen, logs, 0.0)) + self.constant
        if self.patches.density is None:
            return total - jnp.sum(self.membership, axis=1) @ jnp.log(self.effective_areas(field))
        total -= jnp.sum(self._seen(field))
        if self.pairing is None:
            return total
        n = jnp.sum(chosen, dtype=self.dtype)
        if linking.NAME in values:
            total += self.linked * values[linking.NAME][0] + (n - self.whole) * values[linking.NAME][1]
        return total - jax.lax.lgamma(n)

    def _classes(self, field: Field, right: Right, key: PRNGKeyArray) -> Float[Array, " class"]:
        """The animals seen."""
        chosen, size, groups = self.chosen(right), len(self.is_whole), self.groups
        found = jnp.zeros((self.membership.shape[1] // groups, groups), self.dtype)
        if self.group is not None:
            return found.at[self.session, self.group].add(chosen.astype(self.dtype)).ravel()
        members = self.members(chosen)
        places = members.unit * groups + self.patches.profile[:, None]
        logs = log_totals(field.log_weights(members), places, size * groups).reshape(size, groups)
        if self.drawn:
            shares = jax.nn.one_hot(jax.random.categorical(key, logs), groups, dtype=self.dtype)
        else:
            shares = jax.nn.softmax(logs)
        return found.at[self.session].add(jnp.where(chosen[:, None], shares, 0.0)).ravel()
