"""Models with hidden states as sums over every path of states, sharing no code with the package."""

import itertools
import math

import numpy as np

from tests.oracle import matchings


def paths(first, stop, start, move, emit):
    """{states from `first` to `stop`: their probability with the data}. `start` has a weight for each state."""
    found = {}
    for path in itertools.product(range(len(start)), repeat=stop - first + 1):
        steps = list(enumerate(path, first))
        found[path] = start[path[0]] * math.prod(
            move(t, a, b) * emit(t + 1, b) for (t, a), (_, b) in itertools.pairwise(steps)
        )
    return found


def state_shares(weights, states):
    """[step, state]"""
    return sum(weight * np.eye(states)[list(path)] for path, weight in weights.items()) / sum(
        weights.values()
    )


def multistate(readings, phi, p, psi, initial, recorded=None, lost=False):
    """`readings` has for each occasion what each side that was seen showed: a state, or None. Death is last.

    phi is [interval, state], and p [occasion, state].
    """
    dead, seen = len(psi), [t for t, each in enumerate(readings) if each]

    def read(t, state):
        chance = 1.0 if recorded is None else recorded[state]
        return math.prod(1 - chance if each is None else chance * (each == state) for each in readings[t])

    def move(t, a, b):
        return float(b == dead) if a == dead else 1 - phi[t][a] if b == dead else phi[t][a] * psi[a][b]

    def emit(t, state):
        if state == dead:
            return float(not readings[t])
        return p[t][state] * read(t, state) if readings[t] else 1 - p[t][state]

    start = [initial[state] * read(seen[0], state) for state in range(dead)] + [0]
    return paths(seen[0], seen[-1] if lost else len(readings) - 1, start, move, emit)


def robust(history, primary, phi, leave, stay, p, c, tau=0.0, lost=False):
    """The states are here, away, dead and transient. The weights are not yet divided by p* of the first period."""
    seen = np.flatnonzero(history)

    def detections(t):
        found, caught = 1.0, False
        for at in np.flatnonzero(
            (primary == t) & (np.arange(len(history)) <= (seen[-1] if lost else np.inf))
        ):
            chance = c[at] if caught else p[at]
            found, caught = found * (chance if history[at] else 1 - chance), caught or history[at] > 0
        return found

    def move(t, a, b):
        if a > 1:
            return float(b == 2)
        gamma = (leave, stay)[a]
        return [phi[t] * (1 - gamma), phi[t] * gamma, 1 - phi[t], 0][b]

    def emit(t, state):
        return detections(t) if state == 0 else float(t not in primary[seen])

    first = primary[seen[0]]
    start = np.array([1 - tau, 0, 0, tau]) * detections(first)
    return paths(first, primary[seen[-1] if lost else -1], start, move, emit)


def seen_in(period, primary, p):
    return 1 - np.prod(1 - p[primary == period])


def expected_states(data, weights, of_animal):
    """[row, step, state], over the matchings. `of_animal` takes a history and the rows that it is made of."""
    total, found = sum(weights.values()), {}
    for partners, animals in matchings(data):
        for history, rows in animals if weights[partners] else ():
            for row in rows:
                found[row] = found.get(row, 0) + weights[partners] / total * of_animal(history, rows)
    return np.array([found[row] for row in range(len(data.ids))])
