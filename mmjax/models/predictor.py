"""Linear predictors: a design in the compact form that compiled programs take, and the link functions."""

import math
from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array, Float

from mmjax.arrays import AnyArray
from mmjax.formula.design import Design
from mmjax.formula.grid import collapse
from mmjax.models.parameters import Values

INVERSE_LINKS = {"logit": scipy.special.expit, "probit": scipy.special.ndtr, "log": np.exp}
LINKS = {"logit": scipy.special.logit, "probit": scipy.special.ndtri, "log": np.log}


class Predictor(eqx.Module):
    """Occasions whose design rows are equal share a `kind`, so the link function is evaluated once."""

    name: str = eqx.field(static=True)
    shared: Float[AnyArray, "kind coefficient"]  # the columns that are the same for every profile
    own: Float[AnyArray, "varying profile kind"] | None  # the other columns
    pick: Float[AnyArray, "varying coefficient"] | None

    def __call__(self, values: Values) -> Float[Array, "profile kind"]:
        beta = values[f"beta_{self.name}"]
        eta = jnp.sum(self.shared * beta[None, :], axis=1)[None, :]
        if f"noise_{self.name}" in values:  # then every occasion is its own kind
            eta += (values[f"sigma_{self.name}"] * values[f"noise_{self.name}"])[None, :]
        if self.own is None or self.pick is None:
            return eta
        return eta + jnp.tensordot(self.pick @ beta, self.own, 1)


@dataclass(frozen=True)
class Compact:
    predictor: Predictor
    kind: np.ndarray  # of each column of the grid
    width: int  # coefficients, with padding
    scales: list[float]


def compact(name: str, design: Design, padded: bool) -> Compact:
    """With `padded`, shapes depend as little as they can on the formula, so that models share a program."""
    profiles, occasions = design.grid.used.shape
    columns = list(design.columns.values())
    changing = [column for column in columns if column.shape[1] > 1]
    kinds: dict[object, int] = {}
    keys = [
        at if padded or design.formula.random_time else tuple(column[:, at].tobytes() for column in changing)
        for at in range(occasions)
    ]
    kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys])
    examples = np.unique(kind, return_index=True)[1]
    varying = [at for at, column in enumerate(columns) if column.shape[0] > 1]
    width = 16 * math.ceil(len(columns) / 16) if padded else len(columns)
    depth = width if padded and profiles > 1 else len(varying)
    shared, own = np.zeros((len(examples), width)), np.zeros((depth, profiles, len(examples)))
    pick = np.zeros((depth, width))
    for at, column in enumerate(columns):
        values = column[:, examples] if column.shape[1] > 1 else column
        if at in varying:
            own[varying.index(at)], pick[varying.index(at), at] = values, 1
        else:
            shared[:, at] = values[0]
    sizes = [np.abs(column[collapse(design.grid.used, column.shape)]).max() for column in columns]
    predictor = Predictor(name, shared, own if depth else None, pick if depth else None)
    return Compact(predictor, kind, width, [1 / size for size in sizes])


def log_probabilities(eta: Array, link: str) -> tuple[Array, Array]:
    """log p and log(1 - p), with no cancellation at either end."""
    if link == "logit":
        return -jax.nn.softplus(-eta), -jax.nn.softplus(eta)
    # Beyond the clip the smaller probability underflows; at it, it is already far below any that matters.
    limit = 37.0 if eta.dtype == jnp.float64 else 12.5
    sign = jnp.where(eta < 0, -1.0, 1.0)
    tail = jax.scipy.special.erfc(jnp.minimum(eta * sign, limit) / math.sqrt(2)) / 2
    small, large = jnp.log(tail), jnp.log1p(-tail)
    return jnp.where(eta < 0, small, large), jnp.where(eta < 0, large, small)
