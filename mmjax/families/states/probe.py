"""Trying out a model's function at many values of its rates: are these probabilities, and do sightings show states?"""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mmjax.errors import InputError, listing
from mmjax.histories.hidden.chain import Process
from mmjax.histories.hidden.rates import Placing
from mmjax.histories.hidden.renewal import Renewal
from mmjax.parameters import shares
from mmjax.runtime.compilation import precision

Shapes = tuple[tuple[str, str, tuple[int, ...]], ...]  # each rate's name, link and shape
PARTS = ("initial", "transition", "observation")
_TRIALS = 64
_ROUNDING = 1e-6  # allows for a constant in single precision


def shapes_of(rates: Mapping[str, Placing]) -> Shapes:
    return tuple((name, placing.link, placing.shape) for name, placing in rates.items())


def trial_rates(shapes: Shapes) -> dict[str, np.ndarray]:
    """[trial, ...], over nearly all of each rate's range."""
    rng, found = np.random.default_rng(0), {}
    for name, link, shape in shapes:
        odds = np.exp(rng.uniform(-4, 4, (_TRIALS, *shape)))
        whole = odds.sum(axis=-1, keepdims=True) if link == shares.LINK else 1 + odds
        found[name] = odds if link == "log" else odds / whole
    return found


@lru_cache(maxsize=64)
def probe(
    process: Process, shapes: Shapes, states: Sequence[str], observations: Sequence[str]
) -> Renewal | None:
    """Refuse what is no model. If each observation is made in one state alone, say so."""
    rates = trial_rates(shapes)
    try:
        with precision():
            found = jax.tree.map(np.asarray, jax.jit(jax.vmap(partial(_arrays, process)))(rates))
    except InputError:
        raise
    except Exception as error:  # the user's code can fail in any way
        raise InputError(
            f"The model's function failed when it was given {listing(rates)} by name ({type(error).__name__}: "
            f"{str(error).strip().partition(chr(10))[0]}). It must take just these, and be written with jax.numpy: "
            "jnp.array for np.array, and jnp.where for if."
        ) from error
    size, events = len(states), 1 + len(observations)
    wanted = (
        ((size,), "one for each state"),
        ((size, size), "a row for each state that is left, and a column for each that is reached"),
        ((size, events), f"a row for each state, and the columns {listing(['not seen', *observations], 20)}"),
    )
    for part, array, (shape, words) in zip(PARTS, found, wanted):
        if array.shape[1:] != shape:
            raise InputError(
                f"The {part} probabilities have the shape {array.shape[1:]}, but need {shape}: {words}. The states "
                f"are {listing(states, 20)}."
            )
        _check_probabilities(part, array, states, rates)
    initial, possible = found[0].max(axis=0) > 0, found[2].max(axis=0)[:, 1:] > 0
    for state in np.flatnonzero(initial & ~possible.any(axis=1))[:1].tolist():
        raise InputError(
            f"The initial probability of {states[state]!r} is above 0, but no animal is ever seen in that state. They "
            "are the shares at first capture: make it 0."
        )
    return Renewal(tuple(possible.argmax(axis=0).tolist())) if (possible.sum(axis=0) <= 1).all() else None


def _arrays(process: Process, rates: Mapping[str, Any]) -> list[jax.Array]:
    found = process(rates)
    if not isinstance(found, tuple | list) or len(found) != len(PARTS):
        raise InputError(f"The model's function must return three arrays, in this order: {listing(PARTS)}.")
    return [jnp.asarray(x, float) for x in found]


def _check_probabilities(
    part: str, array: np.ndarray, states: Sequence[str], rates: Mapping[str, np.ndarray]
) -> None:
    rows = array.reshape(len(array), -1, array.shape[-1])
    outside, sums = ~(rows.min(axis=-1) >= -_ROUNDING), rows.sum(axis=-1)
    for trial, state in np.argwhere(outside | (np.abs(sums - 1) > _ROUNDING))[:1].tolist():
        given = listing(f"{name} = {np.round(x[trial], 3).tolist()}" for name, x in rates.items())
        fault = (
            "One is negative or not a number. For rates that must share a whole, use the link 'mlogit'."
            if outside[trial, state]
            else f"They sum to {sums[trial, state]:.6g}, and must sum to 1. Look for a missing term, such as 1 - p."
        )
        where = f" in the state {states[state]!r}" * (array.ndim > 2)
        raise InputError(
            f"The {part} probabilities{where} are {np.round(rows[trial, state], 3).tolist()} at {given}. {fault}"
        )
