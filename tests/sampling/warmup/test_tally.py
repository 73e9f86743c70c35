"""What warm-up reads from its sums, on series whose answers are known."""

import jax
import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.signal import lfilter

from mmjax.sampling.warmup import tally

MOVING = np.array([[True, False, True]])
CURVATURE = np.array([[4.0, 0, 1.5], [0, 0, 0], [1.5, 0, 1.0]])
PAIRED_BELOW = np.array([[3, 3, 0, 0]])


def round_of(chains, rho=0.5, draws=32, frozen=0):
    """A trace. In the first `frozen` chains, one left row never changes its partner."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(draws, 1, chains, 4))
    noise[1:] *= np.sqrt(1 - rho**2)
    series, moves = lfilter([1], [1, -rho], noise, axis=0), rng.normal(size=(draws, 1, chains, 3))
    right = rng.integers(4, size=(draws, 1, chains, 4)).astype(np.int8)
    right[:, :, :frozen, 0] = right[0, :, :frozen, 0]
    return {
        "position": series[..., :3] * MOVING[0] + 100,
        "log_density": series[..., 3],
        "acceptance": np.full((draws, 1, chains), 0.75),
        "right": right,
        "displacement": moves,
        "bend": moves @ CURVATURE,
    }


def reading_of(trace, width=None):
    draws, _, chains = trace["acceptance"].shape
    watch, width, tiles = tally.Watch(draws, True, True), width or chains, []
    for start in range(0, chains, width):
        numbers = np.arange(start, start + width)
        tile = {name: x[:, :, np.minimum(numbers, chains - 1)] for name, x in trace.items()}
        tiles.append(tally.take(tile, MOVING, PAIRED_BELOW, numbers < chains, watch))
    return tally.read(tally.merged(tiles, chains), MOVING, draws, True)[0]


@pytest.mark.parametrize("rho", [0.2, 0.6])
def test_it_finds_the_autocorrelation_time_and_the_curvature(rho):
    reading, tau = reading_of(round_of(4096, rho)), (1 + rho) / (1 - rho)
    # The estimator is within 5%, and the largest of six with an error of 2.2% each is taken.
    assert reading.draws_to_mix == pytest.approx(tau, rel=0.05 + 3 * 0.022)
    assert reading.draws_to_cross == pytest.approx(tau, rel=0.03)
    assert reading.typical == 0.75 and not reading.remembers and not reading.tight
    whitening = np.linalg.inv(sqrtm(CURVATURE + np.diag([0, 1, 0])))
    np.testing.assert_allclose(reading.factor, whitening, atol=0.15)  # it is shrunk towards its diagonal


def test_tiles_and_their_padding_change_nothing():
    whole, tiled = (reading_of(round_of(100), width) for width in (100, 32))
    for a, b in zip(whole, tiled):
        np.testing.assert_allclose(a, b, rtol=1e-6)


def test_a_few_chains_frozen_in_a_matching_are_noticed():
    assert reading_of(round_of(4096, frozen=100)).remembers


def test_so_are_chains_that_mix_fast_about_slightly_different_centres():
    trace = round_of(4096, rho=0)
    trace["position"][..., 2] += np.random.default_rng(1).normal(0, 0.2, 4096)
    reading = reading_of(trace)
    assert reading.remembers and reading.draws_to_mix < 32 / 8  # the length of the round alone would pass


def test_jax_takes_the_sums_that_numpy_does(x64):
    arguments = round_of(20, frozen=5), MOVING, PAIRED_BELOW, np.arange(20) < 18
    watch = tally.Watch(32, True, True)
    ours, theirs = jax.jit(lambda *x: tally.take(*x, watch))(*arguments), tally.take(*arguments, watch)
    assert set(ours) == set(theirs)
    for name, sums in theirs.items():
        np.testing.assert_allclose(ours[name], sums, rtol=1e-5, atol=1e-6)
