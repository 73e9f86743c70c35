"""Detection over occasions on which a population is closed: what the closed and sites families share."""

from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float, Int

from mmjax.formula.grid import Grid, cell_values
from mmjax.histories.density import Tables, entry
from mmjax.histories.words import Animals
from mmjax.parameters import quadrature
from mmjax.parameters.blocks import Values
from mmjax.parameters.declare import Draft, RandomTerm
from mmjax.parameters.labels import Label, split_name
from mmjax.parameters.predictor import Predictor
from mmjax.parameters.priors import normal
from mmjax.parameters.rates import Rate
from mmjax.parameters.timing import Timing
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import Node, static


class Detection(Node):
    """Detection over occasions on which the population is closed, with logit p = eta + z.

    A history with d detections has probability exp(sum of eta where seen) * exp(d z) * prod(1 - p). The
    product depends only on the first capture, so z can be summed out once for each (first, d).
    """

    predictor: Predictor
    capture: Int[AnyArray, " occasion"]  # the predictor's kind before the first capture; length 1 if constant
    recapture: Int[AnyArray, " occasion"] | None  # and after it, if that differs
    exposure: Float[AnyArray, "first kind"]  # occasions at each kind; one row serves without recapture
    never: Float[AnyArray, " kind"]  # the same for an animal never seen
    nodes: int = static()  # 0 without an individual effect
    most: int = static()  # no history has more detections

    def tables(self, values: Values) -> tuple[Tables, Float[Array, " profile"]]:
        """Tables of the probability of a history, and log p*: the probability of being seen at all."""
        eta = self.predictor(values)
        tables = {"slope": eta[:, self.capture if self.recapture is None else self.recapture]}
        if self.nodes:
            z, log_weights = quadrature.nodes(values["sigma_p"][0], self.nodes, "logit")
            log_miss = -jax.nn.softplus(eta[:, :, None] + z[None, None, :])
            seen = -jnp.expm1(jnp.sum(self.never[None, :, None] * log_miss, axis=1))
            log_seen = jnp.log(jnp.sum(jnp.exp(log_weights)[None, :] * seen, axis=1))
            cell = self._sum_out(jnp.einsum("fk,pkq->pfq", self.exposure, log_miss), z, log_weights)
        else:
            log_miss = -jax.nn.softplus(eta)
            log_seen = jnp.log(-jnp.expm1(jnp.sum(self.never[None, :] * log_miss, axis=1)))
            cell = jnp.sum(self.exposure[None] * log_miss[:, None, :], axis=2)[:, :, None]
        if self.recapture is not None:
            cell += (eta[:, self.capture] - tables["slope"])[:, :, None]
        return tables | {"cell": cell}, log_seen

    def look_up(self, tables: Tables, animals: Animals, profile: Array) -> Float[Array, " row"]:
        slope = entry(tables["slope"], profile)
        cell = entry(tables["cell"], profile, animals.first, jnp.maximum(animals.detections - 1, 0))
        if slope.shape[1] == 1:
            return cell + slope[:, 0] * animals.detections.astype(slope.dtype)
        return cell + animals.sum_where_seen(slope)

    def _sum_out(self, base: Float[Array, "profile first node"], z: Array, log_weights: Array) -> Array:
        detections = jnp.arange(1, self.most + 1, dtype=z.dtype)
        common = base[:, :1, :] + (detections[:, None] * z[None, :] + log_weights[None, :])[None]
        # The rows of `base` differ only by a bounded amount, so the sum over nodes is a matrix product.
        # Even for one row that beats logsumexp, which XLA would work out anew for every slot that looks it up.
        change = base - base[:, :1, :]
        top, peak = (jax.lax.stop_gradient(x.max(axis=2, keepdims=True)) for x in (change, common))
        total = jnp.einsum("pfq,pdq->pfd", jnp.exp(change - top), jnp.exp(common - peak))
        return jnp.log(total + jnp.finfo(z.dtype).tiny) + top + peak.transpose(0, 2, 1)


def build_detection(rate: Rate, surveyed: np.ndarray, most: int, bayesian: bool) -> Detection:
    """`rate` is on a grid with the occasions twice over: before the first capture, and after it."""
    capture, recapture = rate.compact.kind.reshape(2, -1)
    kinds, same = len(rate.compact.predictor.shared), np.array_equal(capture, recapture)
    never = np.bincount(capture, surveyed, kinds)
    exposure = never[None, :]
    if not same:
        before, after = np.eye(kinds)[[capture, recapture]] * surveyed[:, None]
        exposure = before.cumsum(axis=0) + after.sum(axis=0) - after.cumsum(axis=0)
    length = 1 if len(set(capture.tolist())) == len(set(recapture.tolist())) == 1 else len(capture)
    heterogeneous = rate.design.formula.heterogeneity
    return Detection(
        predictor=rate.compact.predictor,
        capture=capture[:length],
        recapture=None if same else recapture[:length],
        exposure=exposure,
        never=never,
        nodes=quadrature.node_count(int(surveyed.sum()), "logit", bayesian) if heterogeneous else 0,
        most=min(len(surveyed), 16 * -(-most // 16)) if heterogeneous else 0,
    )


def declare_detection(
    draft: Draft,
    grid: Grid,
    guess: float | None,
    absent: np.ndarray | None = None,
    timing: Timing | None = None,
) -> Rate:
    """The grid has the variable c. Recapture is reported, and can be fixed, apart from p where it may differ."""
    after, fixed = cell_values(grid.variables["c"], grid.used.shape) == 1, draft.layout.fixed
    behavioural = "c" in draft.formula("p").variables or any(split_name(name)[0] == "c" for name in fixed)
    views = {"p": grid.used & ~after} | ({"c": grid.used & after} if behavioural else {})
    stems: dict[str, Label] = {"p": {"c": "0"}, "c": {"c": "1"}} if behavioural else {"p": {}}
    prior, individual = _default_priors()
    return draft.rate(
        "p",
        grid,
        "logit",
        prior,
        random=individual,
        views=views,
        stems=stems,
        absent=absent,
        guess=guess,
        timing=timing,
    )


@cache
def _default_priors() -> tuple[dist.Normal, RandomTerm]:
    return normal(1.75), RandomTerm("h", dist.HalfCauchy(25.0, validate_args=False))


def as_recapture(rate: Rate) -> Rate:
    """The same rate, reported as c alone."""
    grid = rate.design.grid
    return replace(rate, views={"c": grid.used & (grid.variables["c"] == 1)})
