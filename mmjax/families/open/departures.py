"""Transients and trap dependence in the Cormack-Jolly-Seber model, as hidden states.

A transient is gone after its first capture (Pradel et al. 1997). Under trap dependence the living are those just
seen and those just missed, so that detection is a move between them (Pradel and Sanz-Aguilar 2012).
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mmjax.histories.hidden.assembly import Definition
from mmjax.histories.hidden.chain import Process, with_transients
from mmjax.histories.hidden.rates import Placing
from mmjax.histories.hidden.renewal import Renewal

TRAP = "td"


def _plain(phi: Array, p: Array, transients: Array | None = None) -> tuple[Array, ...]:
    transition = jnp.array([[phi, 1 - phi], [0, 1]])
    return with_transients(transition, jnp.array([[1 - p, p], [1, 0]]), transients)


def _trap_dependent(phi: Array, p: Array, transients: Array | None = None) -> tuple[Array, ...]:
    missed, seen = (jnp.array([phi * each, phi * (1 - each), 1 - phi]) for each in p)
    transition = jnp.stack([seen, missed, jnp.array([0, 0, 1], phi.dtype)])
    return with_transients(transition, jnp.array([[0, 1], [1, 0], [1, 0]], phi.dtype), transients)


def define(link: str, trap: bool, transients: bool) -> Definition:
    rates = {"phi": Placing(link, "survival"), "p": Placing(link, "recapture")}
    if trap:  # no animal has been missed yet on the occasion after its first
        rates["p"] = Placing(link, "return", {TRAP: np.array([0.0, 1.0])}, lag=np.array([1, 0]))
    if transients:
        rates["transients"] = Placing(link, "release")
    return Definition(
        Process(_trap_dependent if trap else _plain),
        (*["alive"] * (1 + trap), "dead", *["transient"] * transients),
        rates,
        Renewal((0,), blurred=transients),
    )
