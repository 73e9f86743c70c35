"""Whether a model gives every history of the data some chance."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from mmjax.data.histories.histories import Histories, place
from mmjax.errors import InputError
from mmjax.histories.density import HistoryDensity
from mmjax.histories.fitted import described
from mmjax.histories.hidden.forward import NEVER
from mmjax.histories.profiles import Profiles
from mmjax.histories.readings import tries_of
from mmjax.histories.words import Animals, Labels, Words, animals_of, merge
from mmjax.models.density import Right
from mmjax.models.evaluation import at_draws
from mmjax.models.joining import Joining
from mmjax.models.matching import Matching
from mmjax.models.problem import Problem
from mmjax.runtime.arrays import pick

_MOST_PAIRS = 2_000_000  # that are tried; beyond them a partner is taken to exist


def log_chances(fixed: tuple[HistoryDensity, Animals], position: Array, right: Right) -> Array:
    density, animals = fixed
    return density.log_histories(density.tables(density.parameters.unpack(position)[0]), animals)


def _of_pairs(fixed: tuple[HistoryDensity, Words, Words], position: Array, right: Right) -> Array:
    return jnp.asarray(log_chances((fixed[0], merge(*fixed[1:])), position, right))


def somewhere(problem: Problem) -> np.ndarray:
    """A position near the start, at which no two coefficients are alike by accident."""
    units = np.array([each.scale * each.active for each in problem.layout.coordinates])
    return problem.layout.start + 0.3 * units * np.random.default_rng(0).uniform(-1, 1, len(units))


def check_rows(problem: Problem, data: Histories, profiles: Profiles) -> None:
    """A row of one side may be possible only with a partner, as a death is that follows the other side's capture."""
    position, matching = somewhere(problem)[None], problem.matching
    animals = animals_of(
        data, np.arange(len(data.ids)), profiles.of_row, profiles.allowed, Labels(tries=tries_of(data))
    )
    wrong = at_draws(log_chances, (problem.density, animals), position)[0] < NEVER / 2
    if isinstance(matching, Joining):
        wrong &= data.linked | _unjoined(problem, matching, wrong, position)
    elif matching is not None:
        wrong &= data.linked | _unpartnered(problem, matching, wrong, position)
    for row in np.flatnonzero(wrong)[:1]:
        others = f" Nor has it for {wrong.sum() - 1:,} other rows." * bool(wrong.sum() > 1)
        alone = ", alone or with any row of another mark that is free" * bool(
            matching and not data.linked[row]
        )
        raise InputError(
            f"{place(data, row)}: the model has no chance for the history {described(data, np.array([row]))[0]}{alone}."
            f"{others} Correct the data, or check the fixed values and the moves that the model allows."
        )


def _unjoined(problem: Problem, joining: Joining, needy: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The needy rows that are impossible with every other."""
    own, count, found = np.flatnonzero(needy[joining.rows]), len(joining.rows), np.zeros(len(needy), bool)
    if 0 < len(own) * count <= _MOST_PAIRS:
        first, second, rows = (
            own.repeat(count),
            np.tile(np.arange(count), len(own)),
            joining.pool.members.rows,
        )
        chances = at_draws(_of_pairs, (problem.density, pick(rows, first), pick(rows, second)), position)[0]
        fits = joining.possible(first, second) & (chances > NEVER / 2)
        found[joining.rows[own]] = ~fits.reshape(len(own), count).any(axis=1)
    return found


def _unpartnered(problem: Problem, matching: Matching, needy: np.ndarray, position: np.ndarray) -> np.ndarray:
    """If each side's needy rows can all have partners, then both sides' can at once (Mendelsohn and Dulmage 1958)."""
    found, sides = np.zeros(len(needy), bool), (matching.left_rows, matching.right_rows)
    for side, rows in enumerate(sides):
        own, count = np.flatnonzero(needy[rows]), len(sides[1 - side])
        if not 0 < len(own) * count <= _MOST_PAIRS:
            continue
        left, right = (own.repeat(count), np.tile(np.arange(count), len(own)))[:: 1 - 2 * side]
        pairs = problem.density, pick(matching.left, left), pick(matching.slots.right.rows, right)
        fits = matching.possible(left, right) & (at_draws(_of_pairs, pairs, position)[0] > NEVER / 2)
        partner = maximum_bipartite_matching(csr_array(fits.reshape(len(own), count)), "column")
        unmatched = own[partner < 0]
        found[rows[unmatched]] = True
    return found
