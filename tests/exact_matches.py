"""Match probabilities for long histories under Closed(), by a sum that shares no code with the package.

Where the histories are long, every row is paired: leaving two rows single costs a factor of e^-20 or so. A
matching's weight, with p and delta integrated out, then depends only on its overlap: the occasions on which
both rows of a pair were seen. Every matching is the best one with some disjoint cycles turned, and these are
listed in order of the overlap that they lose until what is left cannot matter.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import gammaln, log_expit, logsumexp


def long_histories(seed, animals=40, occasions=30, p=0.6, delta=0.15):
    """The left rows and then the right, in the order of their animals."""
    rng = np.random.default_rng(seed)
    chances = [1 - p, p * delta, p * delta, p * (1 - 2 * delta)]
    codes = rng.choice(4, (animals, occasions), p=chances)
    return np.concatenate([codes & 1, codes & 2])


def log_weight(left, right, overlap):
    n, occasions = left.shape
    events = np.array([left.sum() - overlap, right.sum() - overlap, overlap])
    beta, seen = np.linspace(-4, 4, 4001), events.sum()
    log_p = seen * log_expit(beta) + (n * occasions - seen) * log_expit(-beta) - beta**2 / 3.5
    log_p -= n * np.log1p(-np.exp(occasions * log_expit(-beta)))
    return logsumexp(log_p) + gammaln(events + 1).sum() - gammaln(seen + 3)


def cycles_within(loss, most):
    """As (loss, rows as bits, rows). loss[i, j] is for row i taking the partner of row j."""
    back = loss.copy()
    for via in range(len(loss)):
        back = np.minimum(back, back[:, via, None] + back[via])
    found = []

    def extend(path, bits, spent):
        first, last = path[0], path[-1]
        if len(path) > 1 and spent + loss[last, first] <= most:
            found.append((int(spent + loss[last, first]), bits, path))
        for row in np.flatnonzero(spent + loss[last] + back[:, first] <= most).tolist():
            if row > first and not bits >> row & 1:
                extend([*path, row], bits | 1 << row, spent + loss[last, row])

    for row in range(len(loss)):
        extend([row], 1 << row, 0)
    return sorted(found)


def match_probabilities(codes, neglected=1e-3):
    """[left row, right row]. The sum stops when the last loss of overlap holds under `neglected` of it."""
    left, right = (1 * (codes[codes.max(axis=1) == mark] > 0) for mark in (1, 2))
    assert len(left) == len(right)
    rows, best = linear_sum_assignment(left @ right.T, maximize=True)
    overlaps = (left @ right.T)[:, best]
    for most in range(4, 12):
        logs = np.array([log_weight(left, right, np.trace(overlaps) - lost) for lost in range(most + 1)])
        cycles = cycles_within(np.diag(overlaps)[:, None] - overlaps, most)
        table, by_loss = summed(cycles, np.exp(logs - logs[0]), len(rows))
        if by_loss[-1] < neglected * by_loss.sum():
            table[rows, rows] = by_loss.sum() - table.sum(axis=1)
            return table[:, np.argsort(best)] / by_loss.sum()
    raise AssertionError("these histories are too short for this sum")


def summed(cycles, weights, size):
    table, by_loss = np.zeros((size, size)), np.zeros(len(weights))

    def add(start, used, lost):
        total = weights[lost]
        by_loss[lost] += total
        for at in range(start, len(cycles)):
            loss, bits, path = cycles[at]
            if lost + loss >= len(weights):
                break
            if not bits & used:
                below = add(at + 1, used | bits, lost + loss)
                table[path, path[1:] + path[:1]] += below
                total += below
        return total

    add(0, 0, 0)
    return table, by_loss
