"""Linear predictors: a design in the compact form that compiled programs take, and the link functions."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array, Float

from mmjax.formula.design import Design
from mmjax.formula.grid import collapse
from mmjax.parameters import shares
from mmjax.parameters.blocks import Values
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import Node, static


def _shares(eta: np.ndarray) -> np.ndarray:
    """The multinomial logit along the last axis, against one more share that is left out."""
    return scipy.special.softmax(np.insert(eta, 0, 0.0, axis=-1), axis=-1)[..., 1:]


def _log_ratios(parts: np.ndarray) -> np.ndarray:
    return np.log(parts) - np.log(1 - parts.sum(axis=-1, keepdims=True))


INVERSE_LINKS = {"logit": scipy.special.expit, "probit": scipy.special.ndtr, "log": np.exp, "mlogit": _shares}
LINKS = {"logit": scipy.special.logit, "probit": scipy.special.ndtri, "log": np.log, "mlogit": _log_ratios}
# One share alone: for its fixed value and its interval.
INVERSE_LINKS[shares.LINK], LINKS[shares.LINK] = INVERSE_LINKS["logit"], LINKS["logit"]


class Predictor(Node):
    """Occasions whose design rows are equal share a `kind`, so the link function is evaluated once."""

    name: str = static()
    shared: Float[AnyArray, "kind coefficient"]  # the columns that are the same for every profile
    own: Float[AnyArray, "varying profile kind"] | None  # the other columns
    pick: Float[AnyArray, "varying coefficient"] | None
    held: Float[AnyArray, "profile kind"] | None  # NaN where the coefficients decide

    def __call__(self, values: Values) -> Float[Array, "profile kind"]:
        beta = values[f"beta_{self.name}"]
        eta = jnp.sum(self.shared * beta[None, :], axis=1)[None, :]
        if f"noise_{self.name}" in values:  # then every occasion is its own kind
            eta += (values[f"sigma_{self.name}"] * values[f"noise_{self.name}"])[None, :]
        if self.own is not None and self.pick is not None:
            eta = eta + jnp.tensordot(self.pick @ beta, self.own, 1)
        return eta if self.held is None else jnp.where(jnp.isnan(self.held), eta, self.held)


@dataclass(frozen=True)
class Compact:
    predictor: Predictor
    kind: np.ndarray  # of each column of the grid
    width: int  # coefficients, with padding
    scales: list[float]


def compact(name: str, design: Design, held: np.ndarray | None, link: str, padded: bool) -> Compact:
    """With `padded`, shapes depend as little as they can on the formula, so that models share a program."""
    profiles, occasions = design.grid.used.shape
    columns = list(design.columns.values())
    changing = [column for column in [*columns, *([] if held is None else [held])] if column.shape[1] > 1]
    kinds: dict[object, int] = {}
    keys = [
        at if padded or design.formula.random_time else tuple(column[:, at].tobytes() for column in changing)
        for at in range(occasions)
    ]
    kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys])
    examples = np.unique(kind, return_index=True)[1]
    varying = [at for at, column in enumerate(columns) if column.shape[0] > 1]
    width = max(16 * math.ceil(len(columns) / 16) if padded else len(columns), 1)
    depth = width if padded and profiles > 1 else len(varying)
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
    predictor = Predictor(name, shared, own if depth else None, pick if depth else None, held)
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


def log_probabilities(eta: Array, link: str) -> tuple[Array, Array]:
    """log p and log(1 - p), with no cancellation at either end."""
    if link == "logit":
        return _log_logistics(eta)
    # Beyond the clip the smaller probability underflows; at it, it is already far below any that matters.
    limit = 37.0 if eta.dtype == jnp.float64 else 12.5
    sign = jnp.where(eta < 0, -1.0, 1.0)
    tail = jax.scipy.special.erfc(jnp.minimum(eta * sign, limit) / math.sqrt(2)) / 2
    small, large = jnp.log(tail), jnp.log1p(-tail)
    return jnp.where(eta < 0, small, large), jnp.where(eta < 0, large, small)
