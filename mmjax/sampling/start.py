"""Where chains start: far apart in the parameters and in the matching."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mmjax.diagnostics import superchain_of
from mmjax.errors import InputError
from mmjax.models.joining import Joining
from mmjax.models.matching import Matching
from mmjax.models.problem import Problem
from mmjax.runtime.arrays import distinct_rows

SPREAD = 1.5  # either side of zero, on the scale of the linear predictor


def coordinate_units(problem: Problem) -> np.ndarray:
    """The change in each coordinate that matters as much as 1 on the link scale, with 0 for those that never move."""
    units = [coordinate.scale * coordinate.active for coordinate in problem.layout.coordinates]
    return np.array(units + [1.0] * (problem.matching is not None), float)


def initial_scales(problem: Problem) -> np.ndarray:
    """A first guess at the posterior's scale in each coordinate."""
    return coordinate_units(problem) * 2 / np.sqrt(problem.records + 4)


def initial_state(
    problem: Problem, chains: int, superchains: int, init: Mapping[str, Any], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | None]:
    """Positions and arrangements. Each value in `init` is one number, or one for each chain.

    The chains of a superchain share a start, but for the values that `init` gives them one by one.
    """
    given = {}
    for name, value in init.items():
        try:
            given[name] = np.broadcast_to(np.asarray(value, float), chains)
        except (ValueError, TypeError):
            raise InputError(f"The initial {name} must be one number, or {chains}: one a chain.") from None
    starts = superchains or chains
    source = superchain_of(chains, starts)
    given = {"links": np.linspace(0, 1, starts)[source]} | given
    if not ((given["links"] >= 0) & (given["links"] <= 1)).all():
        raise InputError("The initial links must be from 0 (no rows linked) to 1 (as many as can be).")
    coordinates = problem.layout.coordinates
    spread = coordinate_units(problem)[: len(coordinates)]
    strata = rng.permuted(np.arange(starts).repeat(len(coordinates)).reshape(starts, -1), axis=0)
    position = problem.layout.start + SPREAD * spread * (2 * (strata + rng.random(strata.shape)) / starts - 1)
    # Each distinct start is made once.
    start_of, examples = distinct_rows(source, *given.values()) if superchains else (source, source)
    position, shares = position[source[examples]], given.pop("links")[examples]
    for row, chain in enumerate(examples if given else ()):
        values = {name: float(column[chain]) for name, column in given.items()}
        for at, value in problem.layout.unconstrain(values).items():
            position[row, at] = value if coordinates[at].active else position[row, at]
    if problem.matching is None:
        return position[start_of], None
    position, right = _with_matching(problem.matching, position, shares, rng)
    return position[start_of], right[start_of]


def _with_matching(
    matching: Matching | Joining, position: np.ndarray, shares: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    partners = np.stack([matching.random_partners(rng, share) for share in shares])
    occupied = matching.records - (partners >= 0).sum(axis=1)
    logit_psi = np.log(occupied / (matching.size - occupied + 1))
    return np.column_stack([position, logit_psi]), matching.arrange(partners)
