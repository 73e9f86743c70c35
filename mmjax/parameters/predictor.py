"""Linear predictors: a design in the compact form that compiled programs take, and the link functions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array, Float, Int

from mmjax.formula.design import Design
from mmjax.formula.grid import collapse
from mmjax.formula.grouping import Grouping
from mmjax.parameters import shares
from mmjax.parameters.blocks import Values
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import Node, static


def _shares(eta: np.ndarray) -> np.ndarray:
    """The multinomial logit along the last axis, against one more share that is left out."""
    return scipy.special.softmax(np.insert(eta, 0, 0.0, axis=-1), axis=-1)[..., 1:]


def _log_ratios(parts: np.ndarray) -> np.ndarray:
    return np.log(parts) - np.log(1 - parts.sum(axis=-1, keepdims=True))


def _log_hazard(p: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(-np.log1p(-p))


def _from_log_hazard(eta: np.ndarray) -> np.ndarray:
    return -np.expm1(-np.exp(np.minimum(eta, 700.0)))


INVERSE_LINKS = {"logit": scipy.special.expit, "probit": scipy.special.ndtr, "log": np.exp, "mlogit": _shares}
LINKS = {"logit": scipy.special.logit, "probit": scipy.special.ndtri, "log": np.log, "mlogit": _log_ratios}
INVERSE_LINKS["cloglog"], LINKS["cloglog"] = _from_log_hazard, _log_hazard
# One share alone: for its fixed value and its interval.
INVERSE_LINKS[shares.LINK], LINKS[shares.LINK] = INVERSE_LINKS["logit"], LINKS["logit"]


class Deviations(Node):
    """A random term."""

    sigma: str = static()
    noise: str = static()
    level: Int[AnyArray, "profile kind"] | None  # -1 for no effect; None if every kind is a level, in order

    def __call__(self, values: Values) -> Float[Array, "profile kind"]:
        effects = values[self.sigma] * values[self.noise]
        return effects[None, :] if self.level is None else jnp.pad(effects, (0, 1))[self.level]


def deviations(term: Grouping, level: np.ndarray) -> Deviations:
    """`level` has the term's codes for each kind."""
    in_order = np.array_equal(level, np.arange(len(term.levels))[None])
    return Deviations(term.sigma, term.noise, None if in_order else level)


class Predictor(Node):
    """Occasions whose design rows are equal share a `kind`, so the link function is evaluated once."""

    name: str = static()
    shared: Float[AnyArray, "kind coefficient"]  # the columns that are the same for every profile
    own: Float[AnyArray, "varying profile kind"] | None  # the others; None if no term differs by profile
    pick: Float[AnyArray, "varying coefficient"] | None
    held: Float[AnyArray, "profile kind"] | None  # NaN where the coefficients decide
    random: tuple[Deviations, ...] = ()

    def __call__(self, values: Values) -> Float[Array, "profile kind"]:
        beta = values[f"beta_{self.name}"]
        eta = jnp.sum(self.shared * beta[None, :], axis=1)[None, :]
        for term in self.random:
            eta = eta + term(values)
        if self.own is not None and self.pick is not None:
            eta = eta + jnp.tensordot(self.pick @ beta, self.own, 1)
        return eta if self.held is None else jnp.where(jnp.isnan(self.held), eta, self.held)


@dataclass(frozen=True)
class Compact:
    predictor: Predictor
    kind: np.ndarray  # of each column of the grid
    width: int  # coefficients, with padding
    scales: list[float]


def compact(
    name: str,
    design: Design,
    held: np.ndarray | None,
    link: str,
    padded: bool,
    random: Sequence[Grouping] = (),
) -> Compact:
    """With `padded`, shapes depend as little as they can on the formula, so that models share a program."""
    profiles, occasions = design.grid.used.shape
    columns = list(design.columns.values())
    others = [*(term.codes for term in random), *([] if held is None else [held])]
    changing = [column for column in [*columns, *others] if column.shape[1] > 1]
    kinds: dict[object, int] = {}
    keys = [
        at if padded else tuple(column[:, at].tobytes() for column in changing) for at in range(occasions)
    ]
    kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys])
    examples = np.unique(kind, return_index=True)[1]
    varying = [at for at, column in enumerate(columns) if column.shape[0] > 1]
    width = max(16 * math.ceil(len(columns) / 16) if padded else len(columns), 1)
    depth = width if padded and profiles > 1 else len(varying)
    depth = max(depth, int(any(len(term.codes) > 1 for term in random)))
    shared, own = np.zeros((len(examples), width)), np.zeros((depth, profiles, len(examples)))
    pick = np.zeros((depth, width))
    for at, column in enumerate(columns):
        values = column[:, examples] if column.shape[1] > 1 else column
        if at in varying:
            own[varying.index(at)], pick[varying.index(at), at] = values, 1
        else:
            shared[:, at] = values[0]
    sizes = [np.abs(column[collapse(design.grid.used, column.shape)]).max(initial=0) for column in columns]
    if held is not None:  # 0 and 1 are held so far out that no likelihood can tell the difference
        far = 30.0 if link == "probit" else 200.0
        held = np.clip(np.broadcast_to(held, (len(held), occasions))[:, examples], -far, far)
    levels = (np.broadcast_to(term.codes, (len(term.codes), occasions))[:, examples] for term in random)
    terms = tuple(map(deviations, random, levels))
    predictor = Predictor(name, shared, own if depth else None, pick if depth else None, held, terms)
    return Compact(predictor, kind, width, [1 / (size or 1) for size in sizes])


Pair = tuple[Array, Array]


@jax.custom_jvp
def _log_logistics(eta: Array) -> Pair:
    """Two softplus calls and their derivatives would take twice as many exponentials."""
    rest = jnp.log1p(jnp.exp(-jnp.abs(eta)))
    return jnp.minimum(eta, 0) - rest, jnp.minimum(-eta, 0) - rest


@_log_logistics.defjvp
def _log_logistic_slopes(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Pair, Pair]:
    (eta,), (change,) = primals, tangents
    small = jnp.exp(jnp.where(eta < 0, eta, -eta))
    p, q = (jnp.where(side, small, 1.0) / (1 + small) for side in (eta < 0, eta >= 0))
    return _log_logistics(eta), (change * q, -change * p)


def _log_complement(log_p: Array) -> Array:
    """log(1 - p), for p below 1."""
    small = log_p < -math.log(2)
    of_small = jnp.log1p(-jnp.exp(jnp.where(small, log_p, -1.0)))
    return jnp.where(small, of_small, jnp.log(-jnp.expm1(jnp.where(small, -1.0, log_p))))


def _log_chances_of_hazard(eta: Array) -> Pair:
    """For p = 1 - exp(-exp(eta)).

    Past a hazard of 100, where no miss can happen, it grows only as eta does. So a p that is held at 1 has
    a log(1 - p) of about the size that a logit gives it, and sums of these keep their digits.
    """
    certain, rare = math.log(100.0), eta < -18.0  # there log p = eta - hazard / 2, to the last digit
    hazard = jnp.exp(jnp.minimum(eta, certain)) + jnp.maximum(eta - certain, 0.0)
    return jnp.where(rare, eta - hazard / 2, _log_complement(-jnp.where(rare, 1.0, hazard))), -hazard


def thin(log_p: Array, log_miss: Array, log_reach: Array) -> Pair:
    """log(p s) and log(1 - p s), from log p, log(1 - p) and log s. They must have one rank."""
    log_kept, whole = log_p + log_reach, log_reach > -1e-30
    small = log_kept < -math.log(2)
    # 1 - p s = (1 - p) + p (1 - s)
    missed = jnp.logaddexp(log_miss, log_p + _log_complement(jnp.where(whole, -1.0, log_reach)))
    of_small = _log_complement(jnp.where(small, log_kept, -1.0))
    return log_kept, jnp.where(small, of_small, jnp.where(whole, log_miss, missed))


def log_probabilities(eta: Array, link: str) -> tuple[Array, Array]:
    """log p and log(1 - p), with no cancellation at either end."""
    if link == "logit":
        return _log_logistics(eta)
    if link == "cloglog":
        return _log_chances_of_hazard(eta)
    # Beyond the clip the smaller probability underflows; at it, it is already far below any that matters.
    limit = 37.0 if eta.dtype == jnp.float64 else 12.5
    sign = jnp.where(eta < 0, -1.0, 1.0)
    tail = jax.scipy.special.erfc(jnp.minimum(eta * sign, limit) / math.sqrt(2)) / 2
    small, large = jnp.log(tail), jnp.log1p(-tail)
    return jnp.where(eta < 0, small, large), jnp.where(eta < 0, large, small)
