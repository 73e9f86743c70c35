"""Slow, plain versions of the mathematics, sharing no code with the package."""

import itertools
import math

import numpy as np
from scipy.special import beta, expit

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


def linking_factor(data, animals, chance=None):
    """Each animal with no code 4 is linked with this chance, or else with one that is uniform."""
    linked = [data.linked[made_of[0]] for history, made_of in animals if 4 not in history]
    yes, no = sum(linked), len(linked) - sum(linked)
    return chance**yes * (1 - chance) ** no if chance else beta(yes + 1, no + 1) if yes else 1.0


def matching_weights(data, probability, power, linked=None):
    """{partners: weight}, where `probability` takes an animal and a matching carries (n - 1 + power)!."""
    known = {}

    def once(animal):
        if animal not in known:
            known[animal] = probability(*animal)
        return known[animal]

    return {
        partners: math.gamma(len(animals) + power)
        * math.prod(map(once, animals))
        * linking_factor(data, animals, linked)
        for partners, animals in matchings(data)
    }


def lifetimes(history, start, phi, p):
    """The probability of the detections after `start` for an animal alive then, summed over its death."""
    last, total = max([start, *np.flatnonzero(history)]), 0.0
    for death in range(last, len(history)):
        term = math.prod(phi[start:death]) * (1 - phi[death] if death + 1 < len(history) else 1)
        total = total + term * math.prod(
            p[t] if history[t] else 1 - p[t] for t in range(start + 1, death + 1)
        )
    return total


def with_arrival(history, arrivals, phi, p):
    """The probability of a pattern of detections, the zero history included, summed over arrival."""
    first = min([len(history) - 1, *np.flatnonzero(history)])
    return sum(
        arrivals[t] * (p[t] if history[t] else 1 - p[t]) * lifetimes(history, t, phi, p)
        for t in range(first + 1)
    ) / sum(arrivals)


def link_barker_arrivals(phi, f):
    return np.append(1, f * np.append(1, np.cumprod(phi + f)[:-1]))


def simulate_open(rng, arrival, phi, p, events, caught_on_arrival=False):
    """Recorded histories of animals that arrive on the given occasions."""
    recorded = []
    for start in arrival:
        history = np.zeros(len(p), int)
        for t in range(start, len(p)):
            if rng.random() < p[t] or (caught_on_arrival and t == start):
                history[t] = rng.choice([1, 2, 3, 4], p=events)
            if t + 1 < len(p) and rng.random() > phi[t]:
                break
        sides = [history] if 4 in history else [np.isin(history, (1, 3)) * 1, np.isin(history, (2, 3)) * 2]
        recorded += [side for side in sides if side.any()]
    return np.array(recorded)
