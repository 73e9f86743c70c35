"""The probability of what an occasion records of an animal's marks, given that it records something.

Its log is a term for the detection, plus a term for each *class* that the record has. The classes belong to rows, so
no matching changes their sum, and the matching need weigh only the detections.

A mark that was not sampled is summed out. A detection then leaves a record only with some chance, its *reach*.
"""

import abc
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from mmjax.data.histories.histories import Histories
from mmjax.data.histories.marks import sets
from mmjax.data.histories.marks.sampling import sampled_on
from mmjax.histories.marks import log_events
from mmjax.parameters import shares
from mmjax.parameters.blocks import Derived, Values
from mmjax.parameters.predictor import Predictor, log_probabilities
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import Node, static

_LEAST = 1e-30  # in place of a chance of 0, so that its log, times a count of 0, is 0


class Terms(NamedTuple):
    """An axis of length 1 serves for all."""

    of_class: Float[Array, "profile occasion class"]
    per_detection: Float[Array, "profile occasion"]
    log_reach: Float[Array, "profile occasion"]


class Cells(Node):
    """A linear predictor, by occasion and type."""

    predictor: Predictor
    kind: Int[AnyArray, "occasion type"]  # one occasion serves if all are alike
    by_profile: bool = static()

    def __call__(self, values: Values) -> Float[Array, "profile occasion type"]:
        eta = self.predictor(values)
        return (eta if self.by_profile else eta[:1])[:, self.kind]


class Chances(Derived):
    @abc.abstractmethod
    def terms(self, values: Values) -> Terms: ...

    @abc.abstractmethod
    def classes(self, data: Histories) -> Iterator[Bool[np.ndarray, "row occasion"]]:
        """Where the data have each."""

    def __call__(self, values: Values) -> Values:
        return {"log_reach": self.terms(values).log_reach}


class SideFormulas(Node):
    """delta as shares (both, left alone, right alone), and alpha on the logit scale."""

    delta: Cells
    given: Float[AnyArray, "profile occasion 3"]  # NaN where the coefficients decide
    reference: Bool[AnyArray, "profile occasion 3"]
    alpha: Cells | None  # None where the data hold only one of the codes 3 and 4

    def log_events(self, values: Values) -> Float[Array, "profile occasion 4"]:
        wholes = shares.share_out(self.delta(values), self.given, self.reference, jnp)
        both, left, right = jnp.unstack(jnp.log(wholes + _LEAST), axis=2)
        together, apart = (
            (0.0, 0.0) if self.alpha is None else log_probabilities(self.alpha(values)[..., 0], "logit")
        )
        return jnp.stack(jnp.broadcast_arrays(left, right, both + apart, both + together), axis=2)


class TwoSides(Chances):
    """The classes are the codes 1 to 4. Where one side alone was sampled, a record can only be of that side."""

    formulas: SideFormulas | None  # None if delta and alpha are constants (see `marks`)
    sampled: Bool[AnyArray, "2 occasion"] | None
    sometimes: bool = static()  # the codes 3 and 4 share the chance of both sides

    def terms(self, values: Values) -> Terms:
        events = self.formulas.log_events(values) if self.formulas else log_events(values)
        assert events is not None
        events = jnp.expand_dims(events, range(3 - events.ndim))
        left, right, apart, together = jnp.unstack(events, axis=2)
        per_detection = left + right - apart
        of_class = events - per_detection[..., None]
        if self.sampled is None:
            return Terms(of_class, per_detection, jnp.zeros_like(per_detection))
        both = jnp.logaddexp(apart, together) if self.sometimes else apart
        has_left, has_right = jnp.asarray(self.sampled)[:, None, :]
        full = has_left == has_right
        log_reach = jnp.where(full, 0.0, jnp.logaddexp(both, jnp.where(has_left, left, right)))
        return Terms(
            jnp.where(full[..., None], of_class, 0.0), jnp.where(full, per_detection, 0.0), log_reach
        )

    def classes(self, data: Histories) -> Iterator[np.ndarray]:
        return (data.codes == code for code in (1, 2, 3, 4))


class Kinds(Chances):
    """Each kind of encounter, a mark alone or a set at once, occurs independently, given that at least one does.

    A kind shows those of its marks that were sampled, so the hazards -log(1 - q) of kinds that show alike add up. With
    odds o for each set that can show, and H for the sum of their hazards, a record has the probability

        prod(o, over the sets in it) * prod(1 + o, over the sets that they hide) / (exp(H) - 1).

    Those are the classes: each set seen, and then each set hidden.
    """

    alone: Cells
    together: Cells | None
    shows: Float[AnyArray, "occasion kind set"] | None  # None if every kind shows as itself

    def terms(self, values: Values) -> Terms:
        parts = [self.alone(values), *([self.together(values)] if self.together else [])]
        cells = np.broadcast_shapes(*(part.shape[:2] for part in parts))
        eta = jnp.concatenate([jnp.broadcast_to(part, (*cells, part.shape[2])) for part in parts], axis=2)
        every = hazards = jax.nn.softplus(eta)
        if self.shows is not None:
            hazards = jnp.sum(every[..., None] * jnp.asarray(self.shows)[None], axis=2)
        total = jnp.sum(hazards, axis=2)
        return Terms(
            jnp.concatenate([hazards + _log_chance(hazards), hazards], axis=2),
            -total - _log_chance(total),
            jnp.minimum(_log_chance(total) - _log_chance(jnp.sum(every, axis=2)), 0.0),
        )

    def classes(self, data: Histories) -> Iterator[np.ndarray]:
        assert data._encounters is not None
        shown = showing(data)[0]
        for marks in shown:
            yield sets.holds(data._encounters, marks)
        for marks in shown:
            larger = sum(1 << other for other in shown if other != marks and other & marks == marks)
            yield data._encounters & np.uint64(larger) > 0


def kinds_of_encounter(data: Histories) -> list[int]:
    """As sets: each mark alone, and then those that can be seen at once."""
    return [*(1 << at for at in range(len(data.marks))), *data._together]


def showing(data: Histories) -> tuple[list[int], np.ndarray]:
    """The sets that encounters can show, the kinds first; and [occasion, kind, set], which each kind shows."""
    kinds = kinds_of_encounter(data)
    seen = np.array(kinds)[None, :] & sets.packed(sampled_on(data).T)[:, None]
    shown = list(dict.fromkeys([*kinds, *np.unique(seen[seen > 0]).tolist()]))
    return shown, (seen[..., None] == np.array(shown)).astype(float)


def _log_chance(hazard: Array) -> Array:
    return jnp.log(_LEAST - jnp.expm1(-hazard))
