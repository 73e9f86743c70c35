"""Detection over occasions on which a population is closed: what the closed and sites families share."""

import abc
from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Bool, Float, Int

from mmjax.errors import InputError, choices
from mmjax.formula.grid import Grid, cell_values
from mmjax.histories.density import Tables
from mmjax.histories.words import Animals
from mmjax.parameters import quadrature
from mmjax.parameters.blocks import Values
from mmjax.parameters.declare import Draft, RandomTerm
from mmjax.parameters.labels import Label, split_name
from mmjax.parameters.predictor import Predictor, log_probabilities, thin
from mmjax.parameters.priors import normal
from mmjax.parameters.rates import Rate
from mmjax.parameters.timing import Timing
from mmjax.runtime.arrays import AnyArray, entry
from mmjax.runtime.trees import Node, static

# Of the coefficients' default priors. The logit's is McClintock's (2015); a small p has the same prior under the
# cloglog, and every p is as likely as another under the probit.
_VARIANCES = {"logit": 1.75, "probit": 1.0, "cloglog": 1.75}
_AT_AN_END = 30.0  # a rate that is held this far out on its link is 0 or 1


class Detection(Node):
    """The probability of an animal's detections, with its individual effect z summed out."""

    predictor: Predictor
    nodes: int = static()  # 0 without an individual effect

    @abc.abstractmethod
    def tables(self, values: Values) -> tuple[Tables, Float[Array, " profile"]]:
        """Tables of the probability of a history, and log p*: the probability of being seen at all.

        What is added to the table `cell` [profile, :, :] is added to the log probability of every history.
        """

    @abc.abstractmethod
    def look_up(self, tables: Tables, animals: Animals, profile: Array) -> Float[Array, " row"]:
        """The log probability of each history."""

    @property
    def linear(self) -> bool:
        """Whether `look_up` is linear in the tables."""
        return True

    @property
    def effort(self) -> int:
        """For one profile."""
        return len(self.predictor.shared) * max(self.nodes, 1)


class LogitDetection(Detection):
    """With logit p = eta + z, and a record of every detection.

    A history with d detections has probability exp(sum of eta where seen) * exp(d z) * prod(1 - p). The
    product depends only on the first capture, so z can be summed out once for each (first, d).
    """

    capture: Int[AnyArray, " occasion"]  # the predictor's kind before the first capture; length 1 if constant
    recapture: Int[AnyArray, " occasion"] | None  # and after it, if that differs
    exposure: Float[AnyArray, "first kind"]  # occasions at each kind; one row serves without recapture
    never: Float[AnyArray, " kind"]  # the same for an animal never seen
    most: int = static()  # no history has more detections

    def tables(self, values: Values) -> tuple[Tables, Float[Array, " profile"]]:
        eta = self.predictor(values)
        tables = {"slope": eta[:, self.capture if self.recapture is None else self.recapture]}
        if self.nodes:
            z, log_weights = quadrature.effects(values, "p", self.nodes, "logit")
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


class GeneralDetection(Detection):
    """With any link, and with detections that may leave no record. Only a record counts as a first capture.

    Given z, the log probability of a history is a term for its first capture, plus the log odds of recapture
    wherever it was seen. Those odds are not linear in z, so z is summed out for each animal.
    """

    kind: Int[
        AnyArray, "stage occasion"
    ]  # the predictor's before the first capture; and after, if that differs
    surveyed: Bool[AnyArray, " occasion"]
    link: str = static()
    thinned: bool = static()
    steady: bool = static()  # recapture is alike on all occasions

    @property
    def linear(self) -> bool:
        return not self.nodes

    @property
    def effort(self) -> int:
        return super().effort + self.thinned * self.kind.size * max(self.nodes, 1)

    def tables(self, values: Values) -> tuple[Tables, Float[Array, " profile"]]:
        eta, log_weights = at_nodes(self.predictor, values, self.nodes, self.link)
        # [node, profile, stage, occasion]
        log_p, log_miss = (x[..., self.kind] for x in log_probabilities(eta, self.link))
        if self.thinned:
            log_p, log_miss = thin(log_p, log_miss, values["log_reach"][None, :, None, :])
        slope = (log_p - log_miss)[:, :, -1]
        log_miss = jnp.where(self.surveyed[None, None, None, :], log_miss, 0.0)
        before, after = log_miss[:, :, 0], log_miss[:, :, -1]
        cell = after.sum(axis=2, keepdims=True)
        if len(self.kind) > 1:
            cell = cell + (before - after).cumsum(axis=2) - before + log_p[:, :, 0] - slope
        seen = jnp.exp(log_weights)[:, None] * -jnp.expm1(before.sum(axis=2))
        tables = {
            "slope": slope[..., :1] if self.steady else slope,
            "cell": jnp.moveaxis(cell + log_weights[:, None, None], 0, -1),
        }
        return tables, jnp.log(seen.sum(axis=0))

    def look_up(self, tables: Tables, animals: Animals, profile: Array) -> Float[Array, " row"]:
        slope = entry(tables["slope"].swapaxes(0, 1), profile).swapaxes(0, 1)
        if self.steady:
            log_p = slope[..., 0] * animals.detections.astype(slope.dtype)[None, :]
        else:
            log_p = animals.sum_where_seen(slope)
        log_p += entry(tables["cell"], profile, animals.first).T
        return jax.nn.logsumexp(log_p, axis=0) if self.nodes else log_p[0]


def at_nodes(
    predictor: Predictor, values: Values, nodes: int, link: str
) -> tuple[Float[Array, "node profile kind"], Float[Array, " node"]]:
    """A rate on its link, with its individual effect; and the log weights. No effect moves a fixed 0 or 1."""
    eta = predictor(values)[None]
    if not nodes:
        return eta, jnp.zeros(1, eta.dtype)
    z, log_weights = quadrature.effects(values, predictor.name, nodes, link)
    if predictor.held is None:
        return eta + z[:, None, None], log_weights
    return eta + jnp.where(jnp.abs(predictor.held)[None] >= _AT_AN_END, 0.0, z[:, None, None]), log_weights


def build_detection(rate: Rate, surveyed: np.ndarray, most: int, draft: Draft) -> Detection:
    """`rate` is on a grid with the occasions twice over: before the first capture, and after it."""
    capture, recapture = stages = rate.compact.kind.reshape(2, -1)
    kinds, same = len(rate.compact.predictor.shared), np.array_equal(capture, recapture)
    nodes = quadrature.effect_count(rate.design.formula, int(surveyed.sum()), rate.link, draft.bayesian)
    if rate.link != "logit" or draft.thinned:
        return GeneralDetection(
            predictor=rate.compact.predictor,
            nodes=nodes,
            kind=stages[:1] if same else stages,
            surveyed=surveyed,
            link=rate.link,
            thinned=draft.thinned,
            steady=not draft.thinned and not np.ptp(recapture),
        )
    never = np.bincount(capture, surveyed, kinds)
    exposure = never[None, :]
    if not same:
        before, after = np.eye(kinds)[[capture, recapture]] * surveyed[:, None]
        exposure = before.cumsum(axis=0) + after.sum(axis=0) - after.cumsum(axis=0)
    length = 1 if len(set(capture.tolist())) == len(set(recapture.tolist())) == 1 else len(capture)
    return LogitDetection(
        predictor=rate.compact.predictor,
        capture=capture[:length],
        recapture=None if same else recapture[:length],
        exposure=exposure,
        never=never,
        nodes=nodes,
        most=min(len(surveyed), 16 * -(-most // 16)) if nodes else 0,
    )


def declare_detection(
    draft: Draft,
    grid: Grid,
    link: str,
    guess: float | None,
    absent: np.ndarray | None = None,
    timing: Timing | None = None,
) -> Rate:
    """The grid has the variable c. Recapture is reported, and can be fixed, apart from p where it may differ."""
    after, fixed = cell_values(grid.variables["c"], grid.used.shape) == 1, draft.layout.fixed
    behavioural = "c" in draft.formula("p").variables or any(split_name(name)[0] == "c" for name in fixed)
    views = {"p": grid.used & ~after} | ({"c": grid.used & after} if behavioural else {})
    stems: dict[str, Label] = {"p": {"c": "0"}, "c": {"c": "1"}} if behavioural else {"p": {}}
    return draft.rate(
        "p",
        grid,
        link,
        default_prior(link),
        random=_individual_effect(),
        classes=True,
        views=views,
        stems=stems,
        absent=absent,
        guess=guess,
        timing=timing,
    )


def check_link(link: str) -> None:
    if link not in tuple(_VARIANCES):
        raise InputError(f"link cannot be {link!r}. {choices(str(link), _VARIANCES)}")


@cache
def default_prior(link: str) -> dist.Normal:
    """For the coefficients of a probability."""
    return normal(_VARIANCES[link])


@cache
def _individual_effect() -> RandomTerm:
    return RandomTerm("h", dist.HalfCauchy(25.0, validate_args=False))


def as_recapture(rate: Rate) -> Rate:
    """The same rate, reported as c alone."""
    grid = rate.design.grid
    return replace(rate, views={"c": grid.used & (grid.variables["c"] == 1)})
