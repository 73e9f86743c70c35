"""The move that swaps the classes of `h2`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from mmjax.sampling.moves import mirror
from tests.families.spatial.oracle import ONE_MARK, small_study
from tests.families.spatial.test_likelihood import log_likelihoods
from tests.support import position_of


def test_it_keeps_a_distribution_and_what_is_held(x64):
    centre, swap = np.array([0.3, 0.5]), np.array([[1.0, 1.0], [0.0, -1.0]])
    start = centre + np.random.default_rng(1).standard_normal((20_000, 2))

    def log_density(x):
        return -jnp.sum((x - centre) ** 2) / 2

    def move(scale):
        step = jax.vmap(lambda key, x: mirror.step(key, x, log_density(x), log_density, swap, scale))
        return np.asarray(step(jax.random.split(jax.random.key(1), len(start)), start)[0])

    moved = move(np.eye(2))
    assert (moved != start).mean() > 0.3 and (move(np.diag([1.0, 0.0])) == start).all()
    assert all(stats.kstest(each, "norm").pvalue > 1e-3 for each in (moved - centre).T)


def test_the_image_is_as_likely_where_the_first_rate_is_alike():
    data = small_study(ONE_MARK, flanks=False).read()
    problem = bind(mm.Spatial("~h2", "~bait + h2"), data, Binding())
    position = position_of(problem, {"h2_lambda0": 1e-9, "h2_sigma": -0.6, "pmix": 0.2})
    image = problem.density.parameters.mirror @ position
    assert not np.allclose(image, position) and problem.density.parameters.mirror @ image == pytest.approx(
        position
    )
    assert log_likelihoods(problem, image)[0] == pytest.approx(
        log_likelihoods(problem, position)[0], abs=1e-4
    )
    assert bind(mm.Spatial("~h2"), data, Binding()).density.parameters.mirror is None
