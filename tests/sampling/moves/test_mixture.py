import jax
import numpy as np
from scipy import stats

from mmjax.sampling.moves import mixture
from tests.support import Z


def test_a_bent_proposal_has_the_density_of_its_draws_and_follows_a_curved_ridge(x64):
    """The ridge has 50 times the spread along it as across. The middle coordinate never moves."""

    def curve(u):
        return 0.5 * np.logaddexp(0, 1.5 * u)

    rng = np.random.default_rng(0)
    u, across = rng.normal(size=(2, 2000))
    draws = np.column_stack([u, np.full(2000, 7.0), curve(u) + 0.02 * across])
    proposal = mixture.fitted(draws, np.array([0, 2]), 2000, np.diag([0.02, 0, 0.02]))

    def offer(key):
        x = mixture.draw(key, proposal)
        return x, mixture.log_density(proposal, x)

    x, log_q = map(np.asarray, jax.jit(jax.vmap(offer))(jax.random.split(jax.random.key(0), 50_000)))
    weights = stats.norm.pdf(x[:, 0]) * stats.norm.pdf(x[:, 2], curve(x[:, 0]), 0.02) / np.exp(log_q)
    assert (x[:, 1] == 7).all() and abs(weights.mean() - 1) < Z * stats.sem(weights)
    assert weights.mean() ** 2 / (weights**2).mean() > 0.6


def test_a_proposal_with_an_edge_has_the_density_of_its_draws(x64):
    """The first coordinate lies near its reach of 10, so that some offers fall beyond."""
    draws = np.random.default_rng(0).normal([6, 0], 1, (2000, 2))
    proposal = mixture.fitted_within(np.array([10, np.inf]), draws, np.arange(2), 2000, np.eye(2))

    def offer(key):
        x = mixture.draw(key, proposal)
        return x, mixture.log_density(proposal, x)

    x, log_q = map(np.asarray, jax.jit(jax.vmap(offer))(jax.random.split(jax.random.key(0), 50_000)))
    inside = np.isfinite(log_q)
    weights = inside * stats.norm.pdf(x, [6, 0]).prod(axis=1) / np.exp(np.where(inside, log_q, 0))
    assert np.isfinite(x).all() and (inside == (abs(x[:, 0]) < 10)).all() and not inside.all()
    assert abs(weights.mean() - stats.norm.cdf(4)) < Z * stats.sem(weights) < 0.02
