"""Slow, plain versions of the mathematics, sharing no code with the package."""

import itertools
import math

import numpy as np
from scipy.special import expit

NORMAL_NODES, NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
NORMAL_WEIGHTS = NORMAL_WEIGHTS / NORMAL_WEIGHTS.sum()


def rows(*texts):
    return np.array([[int(letter) for letter in text] for text in texts])


def event_probabilities(delta_1, delta_2, alpha):
    both = 1 - delta_1 - delta_2
    return [1.0, delta_1, delta_2, both * (1 - alpha), both * alpha]


def matchings(data):
    """Every matching as (partners, animals). An animal is (its history, the rows that it is made of)."""
    left, right = np.flatnonzero(data.left), np.flatnonzero(data.right)
    for partners in itertools.product(range(-1, len(right)), repeat=len(left)):
        taken = [at for at in partners if at >= 0]
        if len(taken) == len(set(taken)):
            made_of = [(row,) for row in np.flatnonzero(data.linked)]
            made_of += [(row,) if at < 0 else (row, right[at]) for row, at in zip(left, partners)]
            made_of += [(row,) for at, row in enumerate(right) if at not in taken]
            yield partners, [(tuple(data.codes[list(each)].sum(axis=0).tolist()), each) for each in made_of]


def closed_detections(history, eta_p, eta_c, sigma=0.0):
    """The probability of a pattern of detections; the zero history included. Arguments may be arrays."""
    total = 0.0
    for z, weight in zip(NORMAL_NODES, NORMAL_WEIGHTS) if np.any(sigma) else [(0.0, 1.0)]:
        probability, caught = weight, False
        for code, before, after in zip(history, eta_p, eta_c):
            p = expit((after if caught else before) + sigma * z)
            probability = probability * (p if code else 1 - p)
            caught = caught or code > 0
        total = total + probability
    return total


def closed_history(history, eta_p, eta_c, sigma, events):
    """The probability of a history, for an animal that was seen."""
    seen = 1 - closed_detections([0] * len(history), eta_p, eta_c, sigma)
    return (
        closed_detections(history, eta_p, eta_c, sigma) * math.prod(events[code] for code in history) / seen
    )


def matching_weights(data, probability, power):
    """{partners: weight}, where `probability` takes an animal and a matching carries (n - 1 + power)!."""
    known = {}

    def once(animal):
        if animal not in known:
            known[animal] = probability(*animal)
        return known[animal]

    return {
        partners: math.gamma(len(animals) + power) * math.prod(map(once, animals))
        for partners, animals in matchings(data)
    }
