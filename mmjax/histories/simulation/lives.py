"""When simulated animals are alive, and when they are detected."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmjax.data.histories.histories import Histories
from mmjax.models.simulator import World
from mmjax.parameters.predictor import INVERSE_LINKS, LINKS


class Lives(NamedTuple):
    detected: np.ndarray  # [animal, occasion]
    alive: np.ndarray | None = None  # the same, where abundance by occasion is estimated
    readings: np.ndarray | None = None  # [animal, occasion, mark]: the state that it would show, or 0


def of_animals(
    rng: np.random.Generator, world: World, name: str, link: str, profile: np.ndarray
) -> np.ndarray:
    """A rate for each animal, [animal, column], with its individual effect."""
    return individual_effects(rng, world, name, link, len(profile))(world.rates[name][profile])


def individual_effects(
    rng: np.random.Generator, world: World, name: str, link: str, animals: int
) -> Callable[[np.ndarray], np.ndarray]:
    """Draw each animal's effect on a rate. The function adds them to its values [animal, column].

    Call it once for each rate of a set of animals, which then have one class of `h2` in all of them.
    """
    if not world.varies(name):
        return lambda values: values
    if f"h2_{name}" in world.others:
        effects = world.others[f"h2_{name}"] * world.in_second_class(rng, name, animals)[:, None]
    else:
        effects = world.others[f"sigma_{name}"] * rng.standard_normal((animals, 1))
    return lambda values: INVERSE_LINKS[link](LINKS[link](values) + effects)


def closed_lives(rng: np.random.Generator, p: np.ndarray, c: np.ndarray) -> np.ndarray:
    uniform = rng.random(p.shape)
    caught = uniform < p
    return np.where(caught.cumsum(axis=1) > caught, uniform < c, caught)


def open_lives(
    rng: np.random.Generator, data: Histories, arrival: np.ndarray, phi: np.ndarray, p: np.ndarray
) -> Lives:
    occasions = np.arange(data.occasions)
    dies = (rng.random(phi.shape) >= phi**data.intervals) & (occasions[:-1] >= arrival[:, None])
    alive = (occasions >= arrival[:, None]) & (np.pad(dies.cumsum(axis=1), ((0, 0), (1, 0))) == 0)
    return Lives(alive & (rng.random(p.shape) < p) & data.surveyed, alive)


def choose(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    """One index for each row of weights."""
    mass = weights.cumsum(axis=1)
    return (mass <= rng.random((len(mass), 1)) * mass[:, -1:]).sum(axis=1)
