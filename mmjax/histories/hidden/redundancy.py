"""Rates that no amount of data could tell apart. A sampler converges on their ridge as on any other posterior.

Along such a ridge the probability of no history changes. So it is a null direction of their slopes in the
coefficients (Catchpole and Morgan 1997), which are taken here for many histories drawn from the model.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Array

from mmjax.data.histories.histories import Histories
from mmjax.errors import listing
from mmjax.histories.density import HistoryDensity
from mmjax.histories.hidden.support import somewhere
from mmjax.histories.profiles import Profiles
from mmjax.histories.simulation.observation import read_sides
from mmjax.histories.simulation.simulator import HistorySimulator
from mmjax.histories.words import Animals, to_animals
from mmjax.models.density import Right
from mmjax.models.evaluation import at_draws, values_at
from mmjax.models.problem import Finding, Problem
from mmjax.parameters.labels import PMIX, split_name
from mmjax.parameters.rates import report_rates

_HISTORIES = 2048
_STEP = 1e-4  # central differences then err by about 1e-9
_NULL = 1e-6  # of the largest singular value
_MOVED = 1e-3  # the share of a rate's slope that lies along the ridge, above which it is named


def with_review(problem: Problem, data: Histories, profiles: Profiles) -> Problem:
    """Maximum likelihood finds the same from its Hessian."""
    return (
        replace(problem, review=partial(_review, problem, data, profiles))
        if problem.layout.bayesian
        else problem
    )


def _review(problem: Problem, data: Histories, profiles: Profiles, positions: np.ndarray) -> list[Finding]:
    names = confounded(problem, data, profiles)
    text = (
        f"Confounded: {listing(names, 12)}. However many animals were seen, this model could not tell these apart, so "
        "only the priors separate them: do not report them one by one. Simplify the model, or fix one of them."
    )
    return [Finding(text)] * bool(names) + (problem.review(positions) if problem.review else [])


def confounded(problem: Problem, data: Histories, profiles: Profiles) -> list[str]:
    coordinates, simulator, rng = problem.layout.coordinates, problem.simulator, np.random.default_rng(0)
    assert isinstance(simulator, HistorySimulator)
    # A random term is held: its deviations have a distribution, so they open no ridge.
    # So are the marks' rates, which the marks seen tell, and the histories here leave out.
    held = {term.sigma for rate in problem.rates.values() for term in rate.random} | {
        "beta_delta",
        "beta_alpha",
    }
    own = [
        at
        for at, x in enumerate(coordinates)
        if x.active
        and x.name.startswith(("beta_", "sigma_", "h2_", PMIX))
        and not {x.name, split_name(x.name)[0]} & held
    ]
    if not own:
        return []
    steps = _STEP * np.diag([each.scale for each in coordinates])[own]
    points = somewhere(problem) + np.vstack([0 * steps[:1], steps, -steps])
    values = values_at(problem.density, points)
    world = simulator.world({name: x[0] for name, x in values.items()} | {"n": np.array(_HISTORIES)})
    start, first = simulator.starts(rng, world)
    profile = simulator.measured(rng, world, start)
    chosen = np.resize(rng.permutation(len(profile)), _HISTORIES)
    lives = simulator.lives(rng, world, profile[chosen], first[chosen])
    codes, profile = lives.detected.astype(np.int8), profile[chosen]
    sides = None if lives.readings is None else read_sides(codes, lives.readings)
    animals = to_animals(codes, profile, 1, False, sides, len(data.states))
    slopes = _slopes(at_draws(_in_own_profile, (problem.density, animals), points)[:, codes.any(axis=1)].T)
    sizes, directions = np.linalg.svd(slopes, full_matrices=False)[1:]
    ridge, rates = directions[sizes < _NULL * sizes[0]], report_rates(problem.rates, values, {})
    moves = {name: _slopes(x[None])[0] for name, x in rates.items() if not name.startswith("beta_")}
    return [
        name for name, x in moves.items() if np.linalg.norm(ridge @ x) > _MOVED * np.linalg.norm(x) > 1e-10
    ]


def _in_own_profile(fixed: tuple[HistoryDensity, Animals], position: Array, right: Right) -> Array:
    density, animals = fixed
    return density.look_up(density.tables(density.parameters.unpack(position)[0]), animals, animals.profile)


def _slopes(values: np.ndarray) -> np.ndarray:
    """[quantity, coordinate], from values [quantity, point]."""
    ahead, behind = np.split(values[:, 1:], 2, axis=1)
    return (ahead - behind) / (2 * _STEP)
