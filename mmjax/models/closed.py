"""The closed-population model of McClintock (2015)."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float, Int, PRNGKeyArray

from mmjax.arrays import AnyArray
from mmjax.data.histories import Histories, has_matching
from mmjax.errors import InputError, whole_number
from mmjax.formula.grid import Grid
from mmjax.formula.parse import parse
from mmjax.models import quadrature
from mmjax.models.abundance import SizePrior, draw_unseen, odds_of_missing, size_prior
from mmjax.models.base import Binding, Model, Problem, Record, Report, Right, Scalar
from mmjax.models.catalogue import Animals
from mmjax.models.declare import declare_rate
from mmjax.models.history import HistoryDensity, Tables, build_catalogue, entry
from mmjax.models.history_model import HistoryModel
from mmjax.models.labels import Label
from mmjax.models.layout import Layout
from mmjax.models.lives import HistorySimulator, Lives, closed_lives, of_animals
from mmjax.models.marks import declare_marks, delta_formula, report_marks
from mmjax.models.parameters import Values
from mmjax.models.predictor import Predictor
from mmjax.models.priors import in_words, normal
from mmjax.models.profiles import Profiles, build_profiles, cell_namer, grid_variables
from mmjax.models.rates import Rate, report_rates
from mmjax.models.simulator import World


class Detection(eqx.Module):
    """Detection over occasions on which the population is closed, with logit p = eta + z.

    A history with d detections has probability exp(sum of eta where seen) * exp(d z) * prod(1 - p). The
    product depends only on the first capture, so z can be summed out once for each (first, d).
    """

    predictor: Predictor
    capture: Int[AnyArray, " occasion"]  # the predictor's kind before the first capture; length 1 if constant
    recapture: Int[AnyArray, " occasion"] | None  # and after it, if that differs
    exposure: Float[AnyArray, "first kind"]  # occasions at each kind; one row serves without recapture
    never: Float[AnyArray, " kind"]  # the same for an animal never seen
    nodes: int = eqx.field(static=True)  # 0 without an individual effect
    most: int = eqx.field(static=True)  # no history has more detections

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
        if base.shape[1] == 1:
            return jax.nn.logsumexp(common, axis=2)[:, None, :]
        # The rows of `base` differ only by a bounded amount, so the sum over nodes is a matrix product.
        change = base - base[:, :1, :]
        top, peak = (jax.lax.stop_gradient(x.max(axis=2, keepdims=True)) for x in (change, common))
        total = jnp.einsum("pfq,pdq->pfd", jnp.exp(change - top), jnp.exp(common - peak))
        return jnp.log(total + jnp.finfo(z.dtype).tiny) + top + peak.transpose(0, 2, 1)


def build_detection(rate: Rate, surveyed: np.ndarray, most: int, binding: Binding) -> Detection:
    """`rate` is on a grid with the occasions twice over: before the first capture, and after it."""
    capture, recapture = rate.compact.kind.reshape(2, -1)
    one_hot = np.eye(rate.compact.kind.max() + 1)
    before, after = one_hot[capture] * surveyed[:, None], one_hot[recapture] * surveyed[:, None]
    exposure = before.cumsum(axis=0) + after.sum(axis=0) - after.cumsum(axis=0)
    same = np.array_equal(capture, recapture)
    length = 1 if len(set(capture)) == len(set(recapture)) == 1 else len(capture)
    heterogeneous = rate.design.formula.heterogeneity
    return Detection(
        predictor=rate.compact.predictor,
        capture=capture[:length],
        recapture=None if same else recapture[:length],
        exposure=exposure[:1] if same else exposure,
        never=before.sum(axis=0),
        nodes=quadrature.node_count(int(surveyed.sum()), "logit", binding.bayesian) if heterogeneous else 0,
        most=min(len(surveyed), 16 * -(-most // 16)) if heterogeneous else 0,
    )


class ClosedDensity(HistoryDensity):
    """With the prior 1/N summed out, the posterior is prior * Gamma(n) * prod(pi(h) / p*)."""

    count_power: ClassVar[int] = 0
    detection: Detection
    membership: Float[AnyArray, "profile group"] | None  # the animals of each profile, unless latent
    size_prior: SizePrior | None

    def tables(self, values: Values) -> Tables:
        tables, log_seen = self.detection.tables(values)
        return tables | {"cell": tables["cell"] + (values.get("shares", 0.0) - log_seen)[:, None, None]}

    def look_up(self, tables: Tables, animals: Animals, profile: Array) -> Array:
        return self.detection.look_up(tables, animals, profile)

    def coupling(self, values: Values) -> Callable[[Scalar], Scalar] | None:
        if self.size_prior is None:
            return None
        return partial(self.size_prior.log_ratio, -jnp.log1p(jnp.sum(self._odds(values))))

    def record(self, values: Values, right: Right, key: PRNGKeyArray) -> Values:
        odds = self._odds(values)
        if self.membership is not None:
            members = jnp.asarray(self.membership)
            odds = jnp.broadcast_to(odds, len(members))
            missed = {"missed": odds @ members, "missed_squares": odds**2 @ members}
            return values | missed | {"seen": members.sum(axis=0)}
        if self.catalogue.groups == 1:
            return values | {"odds": odds, "seen": self.count(right)[0][None]}
        seen = jnp.zeros(self.catalogue.groups, self.dtype)
        for _, weight, group in self.grouped(self.tables(values), right, key):
            seen = seen.at[group].add(weight)
        return values | {"odds": odds, "seen": seen}

    def _odds(self, values: Values) -> Array:
        """For each profile, the odds of being missed; with latent groups, times the group's share."""
        return odds_of_missing(self.detection.tables(values)[1]) * (
            jnp.exp(values["shares"]) if "shares" in values else 1.0
        )


class ClosedSimulator(HistorySimulator):
    settable: ClassVar[tuple[str, ...]] = (*HistorySimulator.settable, "sigma_p")
    aliases: ClassVar[dict[str, tuple[str, Label]]] = {"c": ("p", {"c": "1"})}

    def derived(self, world: World) -> dict[str, float]:
        return self._recapture.name_values(world.rates["p"], self.data.groups)

    @cached_property
    def _recapture(self) -> Rate:
        grid = self.rates["p"].design.grid
        return replace(self.rates["p"], views={"c": grid.used & (grid.variables["c"] == 1)})

    def lives(self, rng: np.random.Generator, world: World, profile: np.ndarray, first: np.ndarray) -> Lives:
        p, c = np.split(of_animals(rng, world, "p", "logit", profile), 2, axis=1)
        return Lives(closed_lives(rng, p * self.data.surveyed, c * self.data.surveyed))


class Closed(HistoryModel):
    """Abundance in a closed population.

    Args:
        p: Formula for the logit of detection: `time`, `Time`, `c`, `h` and covariates.
        delta: "~type" if left-only and right-only detections may differ in probability, else "~1".
        priors: NumPyro distributions by name, in place of the defaults.
        max_N: An upper bound on N.
    """

    family: ClassVar[str] = "closed"
    p: str = "~1"
    delta: str = "~type"
    max_N: int | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.max_N is not None:
            whole_number("max_N", self.max_N, 1)

    @property
    def formulas(self) -> dict[str, str]:
        return {"p": parse(self.p, "p").text, "delta": delta_formula(self.delta)}

    def _without_priors(self) -> Model:
        return replace(self, priors={}, max_N=None)

    def _bind(self, data: Histories, binding: Binding) -> Problem:
        layout = binding.layout(self)
        prior = layout.prior("N")
        bounded = binding.bayesian and (prior is not None or self.max_N is not None)
        if data.lost.any():
            raise InputError(
                "A closed population has no losses on capture. Use positive freq, or the js family."
            )
        profiles = build_profiles(data, binding.variables(self), binding, shares=bounded)
        rate = _declare_p(layout, self, data, profiles, binding)
        declare_marks(layout, data, self.delta)
        if profiles.latent and len(profiles) > 1:
            layout.simplex("shares", len(profiles))
        catalogue, matching = build_catalogue(data, profiles, binding)
        most = int(data.freq.sum())
        least = most - min(data.freq[data.left].sum(), data.freq[data.right].sum())
        pooled = profiles.latent or (binding.bayesian and len(profiles) == 1)
        if bounded and not pooled:
            raise InputError(
                "A prior or bound on N needs categorical covariates: cut numeric ones into classes."
            )
        sizes = size_prior(prior, self.max_N, least, most, binding.batched) if bounded else None
        layout.used_priors["N"] = "1/N" if prior is None else in_words(prior)
        detections = (data.codes > 0).sum(axis=1)
        density = ClosedDensity(
            parameters=layout.parameters(),
            catalogue=catalogue,
            detection=build_detection(rate, data.surveyed, 2 * int(detections.max()), binding),
            membership=None
            if pooled
            else np.eye(profiles.group.max() + 1)[profiles.group] * profiles.weights[:, None],
            size_prior=sizes,
        )

        def report(record: Record, rng: np.random.Generator | None) -> Report:
            total = record["seen"] + (record["missed"] if rng is None else draw_unseen(rng, record, sizes))
            found = {"N": total.sum(axis=-1), "n": record["seen"].sum(axis=-1)}
            found |= {f"N[{label}]": total[..., at] for at, label in enumerate(profiles.group_labels)}
            return found | report_rates({"p": rate}, record, report_marks(record))

        simulator = ClosedSimulator({"p": rate}, data, profiles, "delta" in density.parameters.names)
        basis = profiles.basis | {"the prior on N": f"{layout.used_priors['N']} up to {self.max_N}"}
        effort = len(profiles) * len(density.detection.never) * max(density.detection.nodes, 1)
        return Problem(
            density, layout, matching, {"p": rate}, report, most, simulator, basis, _cautions(data), effort
        )


def _declare_p(layout: Layout, model: Closed, data: Histories, profiles: Profiles, binding: Binding) -> Rate:
    formula = parse(model.p, "p")
    occasions = np.tile(np.arange(data.occasions), 2)
    after = np.arange(2 * data.occasions) >= data.occasions
    if "c" in formula.variables and ("c" in data.covariates or "c" in data.occasion_covariates):
        raise InputError("The name 'c' has two meanings. Rename the covariate.")
    variables, keys = grid_variables(data, profiles, occasions, formula.variables, binding.bayesian)
    variables["c"], keys["c"] = after[None, :].astype(float), ""
    used = data.surveyed[occasions] & ~(after & (occasions <= data.surveyed.argmax()))
    used = np.broadcast_to(used, (len(profiles), len(used)))
    grid = Grid(variables, used, cell_namer(data, profiles, occasions), profiles.weights, 1.0 - after, keys)
    views = {"p": used & ~after} | ({"c": used & after} if "c" in formula.variables else {})
    rate = declare_rate(layout, model, "p", grid, "logit", normal(1.75), binding, allow="h", views=views)
    if formula.heterogeneity:
        layout.sigma("p", dist.HalfCauchy(25.0, validate_args=False))
    return rate


def _cautions(data: Histories) -> list[str]:
    if has_matching(data) and not data.linked.any() and data.surveyed.sum() == 2:
        return [
            "With two occasions and no linked history, the data tell how often each side is seen, but not "
            "how that divides between p and delta. Their estimates (beta_p, p, delta_1, delta_2) and n "
            "largely repeat the prior, however good the traces look. N is less affected."
        ]
    return []
