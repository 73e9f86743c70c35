import jax
import jax.numpy as jnp
import numpy as np

from mmjax.sampling.moves import continuous
from tests.support import Z

CHAINS = 20_000


def stepped(positions, log_density, unit, step_size):
    def step(key, position):
        return continuous.step(key, position, log_density, jnp.eye(1), jnp.full(1, unit), step_size, 2)

    ends, info = jax.jit(jax.vmap(step))(jax.random.split(jax.random.key(1), CHAINS), positions[:, None])
    return np.asarray(ends[:, 0]), np.asarray(info.acceptance)


def test_a_steep_slope_flings_no_chain_far_down_a_gentle_tail():
    def log_density(x):
        return -1000 * jax.nn.softplus(-x[0]) - jax.nn.softplus(x[0])

    start = jnp.full(CHAINS, -1.5)
    assert stepped(start, log_density, np.inf, 0.13)[0].max() > 10
    assert stepped(start, log_density, 1.0, 0.13)[0].max() < 5
    assert stepped(start, log_density, 1.0, 0.03)[0].min() > -1.5


def test_refusing_such_paths_keeps_the_posterior(monkeypatch):
    monkeypatch.setattr(continuous, "_DIVERGENT", 0.1)
    start = jnp.asarray(np.random.default_rng(1).normal(size=CHAINS))
    ends, acceptance = stepped(start, lambda x: -(x[0] ** 2) / 2, 0.1, 1.2)
    assert 0.2 < np.mean(acceptance == 0) < 0.8
    assert abs(ends.var() - 1) < Z * np.sqrt(2 / CHAINS)
