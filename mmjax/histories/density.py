"""The density of any family whose data are encounter histories, with one mark or two.

A family says how to make `tables` from the parameters, and how to look an animal up in them. The marks,
unknown groups, the matching and the sums over animals are handled here.
"""

import abc
from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from mmjax.histories import linking
from mmjax.histories.catalogue import Catalogue
from mmjax.histories.marks import log_events
from mmjax.histories.readings import clash
from mmjax.histories.words import Animals, Words, merge
from mmjax.models.density import MatchedDensity, Right
from mmjax.models.rows import IMPOSSIBLE, Scalar, Weights
from mmjax.parameters.blocks import Values
from mmjax.runtime.arrays import take

Tables = dict[str, Array]


class HistoryDensity(MatchedDensity):
    catalogue: Catalogue

    @abc.abstractmethod
    def tables(self, values: Values) -> Tables:
        """All that `look_up` needs of the parameters."""

    @abc.abstractmethod
    def look_up(self, tables: Tables, animals: Animals, profile: Int[Array, " row"]) -> Float[Array, " row"]:
        """The log probability, for an animal that was seen, of its group and its detections."""

    @property
    def linear(self) -> bool:
        """Whether `look_up` is linear in the tables."""
        return True

    def coupling(self, values: Values) -> Callable[[Scalar], Scalar] | None:
        """A term of the log likelihood that is a function of n, if there is one."""
        return None

    def state_shares(self, values: Values, animals: Animals) -> Float[Array, "row step state"]:
        """The probability of each hidden state given a history, for a family that has such states."""
        raise NotImplementedError

    def log_histories(self, tables: Tables, animals: Animals) -> Float[Array, " row"]:
        if self.catalogue.mixture:
            log_p = jax.nn.logsumexp(self._by_group(tables, animals), axis=0)
        else:
            log_p = self.look_up(tables, animals, animals.profile)
        if "events" in tables:
            log_p += sum(n.astype(log_p.dtype) * log for n, log in zip(animals.events, tables["events"]))
        return log_p

    def all_tables(self, values: Values) -> Tables:
        events = log_events(values)
        return self.tables(values) | ({} if events is None else {"events": events})

    def log_likelihood(self, values: Values, right: Right) -> Scalar:
        return self._total(self.all_tables(values), self._everyone(right)) + self._coupled(values, right)

    def given(self, right: Right) -> Callable[[Values], Scalar]:
        if self.catalogue.mixture or not self.linear:
            return super().given(right)
        # The log likelihood is linear in the tables, so its gradient in them is a sufficient statistic,
        # and an evaluation then costs nothing per animal.
        shapes = jax.eval_shape(
            lambda x: self.all_tables(self.parameters.unpack(x)[0]), self.parameters.active
        )
        counts = jax.grad(self._total)(jax.tree.map(jnp.zeros_like, shapes), self._everyone(right))

        def log_likelihood(values: Values) -> Scalar:
            tables = self.all_tables(values)
            return reduce(
                jnp.add,
                (jnp.sum(counts[name] * tables[name]) for name in counts),
                self._coupled(values, right),
            )

        return log_likelihood

    @property
    def whole(self) -> Scalar:
        return super().whole if self.catalogue.freq is None else jnp.sum(self.catalogue.freq)

    def weights(self, values: Values) -> Weights:
        tables, events = self.tables(values), log_events(values)
        assert events is not None
        # The marks' log probability is this times the detections, plus a term for each side alone.
        per_detection = events[0] + events[1] - events[2]

        def of_rows(left: Words, right: Words) -> Array:
            animals = merge(left, right)
            weight = self.log_histories(tables, animals) + per_detection * animals.detections.astype(
                self.dtype
            )
            if left.allowed is not None:
                weight = jnp.where(animals.allowed == 0, IMPOSSIBLE, weight)
            if left.shown:
                weight = jnp.where(clash(left.shown, right.shown), IMPOSSIBLE, weight)
            return jnp.where(animals.events[2] > 0, IMPOSSIBLE, weight) if left.disjoint else weight

        log_unlinked = values[linking.NAME][1] if linking.NAME in values else 0.0
        return Weights(of_rows, log_unlinked, self.coupling(values))

    def grouped(self, tables: Tables, right: Right, key: PRNGKeyArray) -> list[tuple[Animals, Array, Array]]:
        """All animals with their weights and profiles; an unknown group is drawn from its posterior."""
        found = []
        for part, (animals, weight) in enumerate(self._everyone(right)):
            profile = animals.profile
            if self.catalogue.mixture:
                logits = self._by_group(tables, animals)
                profile = jax.random.categorical(jax.random.fold_in(key, part), logits, axis=0)
            found.append((animals, weight, profile))
        return found

    def _everyone(self, right: Right) -> list[tuple[Animals, Array]]:
        catalogue, found = self.catalogue, []
        if catalogue.whole is not None:
            found.append((catalogue.whole, jnp.asarray(catalogue.freq)))
        if self.slots is not None and right is not None:
            animals = merge(self.slots.left.rows, take(self.slots.right.rows, right))
            found.append((animals, (animals.detections > 0).astype(self.dtype)))
        return found

    def _total(self, tables: Tables, everyone: list[tuple[Animals, Array]]) -> Scalar:
        return sum(jnp.sum(weight * self.log_histories(tables, animals)) for animals, weight in everyone)  # type: ignore[return-value]

    def _coupled(self, values: Values, right: Right) -> Scalar:
        """The terms that are functions of the number of animals."""
        coupling = self.coupling(values)
        total = jnp.zeros((), self.dtype) if coupling is None else coupling(self.count(right)[0])
        if linking.NAME in values:
            log_linked, log_unlinked = values[linking.NAME]
            total += self.catalogue.linked * log_linked + jnp.sum(self._everyone(right)[-1][1]) * log_unlinked
        return total

    def _by_group(self, tables: Tables, animals: Animals) -> Float[Array, "group row"]:
        def in_group(group: Array) -> Array:
            log_p = self.look_up(tables, animals, jnp.full_like(animals.first, group))
            return jnp.where((animals.allowed >> group) & 1 == 1, log_p, IMPOSSIBLE)

        return jax.vmap(in_group)(jnp.arange(self.catalogue.groups, dtype=jnp.int32))


def entry(table: Array, *index: Array) -> Array:
    """table[index], where an axis of length 1 serves for every index along it."""
    kept = tuple(0 if length == 1 else at for at, length in zip(index, table.shape))
    if all(isinstance(at, int) for at in kept):
        return table[kept][None]
    return table.at[kept].get(mode="promise_in_bounds", wrap_negative_indices=False)
