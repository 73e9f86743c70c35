"""Posteriors whose upper tail is too long for them to have a mean that draws can estimate."""

import math

import numpy as np
from scipy.special import softmax

# With a Pareto shape over 1 there is no mean, and over 0.7 no practical number of draws finds it (Vehtari et
# al. 2024).
MOST_SHAPE = 0.7
# The shape is noisy in a short run, so the largest draw must also lie this many times as far above the median
# as the 90% point does. At a shape of 0.7, 1,000 draws all but always do.
_REACH = 10


def has_long_tail(ordered: np.ndarray) -> bool:
    """Of some sorted draws. Probabilities always have a mean."""
    size = len(ordered)
    median, high, top = ordered[size // 2], ordered[size * 9 // 10], ordered[-1]
    if size < 100 or top <= 1 or not top - median > _REACH * (high - median) > 0:
        return False
    tail = ordered[-math.ceil(min(size / 5, 3 * math.sqrt(size))) - 1 :]
    excess = tail[tail > tail[0]] - tail[0]
    return len(excess) >= 10 and not pareto_shape(excess) <= MOST_SHAPE


def pareto_shape(excess: np.ndarray) -> float:
    """The estimate of Zhang and Stephens (2009), from sorted positive excesses over a threshold."""
    count, points = len(excess), 30 + math.isqrt(len(excess))
    quartile = excess[int(count / 4 + 0.5) - 1]
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = rates @ softmax(count * (np.log(-rates / shapes) - shapes - 1))
    return float(np.log1p(-rate * excess).mean())
