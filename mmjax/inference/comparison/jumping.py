"""Model weights by the Gibbs RJMCMC of Barker and Link (2013), from the stored draws of each model.

The state is a model, a matching and every model's parameters. Those of the models not in force come from
pseudo-priors q, which may depend on the matching. Then P(model j | all) is in proportion to
prior(j) * joint_j / q_j. Its mean over the draws of model k is row k of a transition matrix, whose
stationary vector is the posterior of the models.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from mmjax.models.evaluation import at_draws, log_joint
from mmjax.sampling.drivers.threads import workers
from mmjax.sampling.run import Run

BATCHES = 32  # of each model's draws, for the jackknife
PILOT = 256
DRAWS = 32_768  # shared out over the models by their weights
_FREEDOM = 8.0  # of the pseudo-priors


class Jumps(NamedTuple):
    log_weights: np.ndarray  # [model]
    jackknife: np.ndarray  # [batch, model]: the same with one batch left out
    transitions: np.ndarray  # [model, model]


@dataclass(frozen=True)
class PseudoPrior:
    """A multivariate t distribution whose centre is linear in some features of the matching."""

    slopes: np.ndarray
    root: np.ndarray  # of the scale matrix

    @classmethod
    def fitted(cls, features: np.ndarray, positions: np.ndarray) -> "PseudoPrior":
        slopes = np.linalg.lstsq(features, positions, rcond=None)[0]
        rest = positions - features @ slopes
        spread = rest.T @ rest / len(rest)
        shrink = len(spread) / len(rest)
        return cls(slopes, np.linalg.cholesky(spread + np.diag(shrink * np.diag(spread) + 1e-20)))

    def draw(self, rng: np.random.Generator, features: np.ndarray) -> np.ndarray:
        normal = rng.standard_normal((len(features), len(self.root))) @ self.root.T
        return features @ self.slopes + normal / np.sqrt(
            rng.chisquare(_FREEDOM, (len(features), 1)) / _FREEDOM
        )

    def log_density(self, features: np.ndarray, positions: np.ndarray) -> np.ndarray:
        size = len(self.root)
        squares = (((positions - features @ self.slopes) @ np.linalg.inv(self.root).T) ** 2).sum(axis=1)
        constant = (
            gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2) - size / 2 * np.log(_FREEDOM * np.pi)
        )
        return (
            constant - np.log(np.diag(self.root)).sum() - (_FREEDOM + size) / 2 * np.log1p(squares / _FREEDOM)
        )


class _Chain:
    """A model's stored draws, one chain after another."""

    def __init__(self, run: Run) -> None:
        self.problem, matching = run.problem, run.problem.matching
        self.positions, self.partners = run.kept.positions(), run.kept.partners()
        self.features = np.ones((len(self.positions), 1))
        if matching is not None:
            self.features = np.column_stack([self.features, matching.statistics(self.partners)])
        self.active = self.problem.density.parameters.moving
        # Each half of the draws meets a pseudo-prior fitted to the other half, which cannot flatter it.
        halves = np.array_split(np.arange(len(self.positions)), 2)[::-1]
        self.pseudo = [
            PseudoPrior.fitted(self.features[at], self.positions[at][:, self.active]) for at in halves
        ]


def jump(runs: Sequence[Run], log_prior: np.ndarray, seed: int) -> Jumps:
    chains = [_Chain(run) for run in runs]
    pilot = _estimate(chains, np.full(len(runs), PILOT), log_prior, [seed, 0])
    share = np.exp(pilot.log_weights)
    rows = max(chain.partners.shape[1] for chain in chains)
    budget = min(DRAWS, 8_000_000 // max(rows, 1))
    counts = BATCHES * np.ceil(np.maximum(budget * share, PILOT) / BATCHES).astype(int)
    return _estimate(chains, counts, log_prior, [seed, 1])


def _estimate(chains: list[_Chain], counts: np.ndarray, log_prior: np.ndarray, seed: list[int]) -> Jumps:
    picks = [(np.arange(count) * len(chain.positions)) // count for chain, count in zip(chains, counts)]
    features = np.concatenate([chain.features[at] for chain, at in zip(chains, picks)])
    partners = np.concatenate([chain.partners[at] for chain, at in zip(chains, picks)])
    source = np.repeat(np.arange(len(chains)), counts)
    half = np.concatenate([2 * np.arange(count) // count for count in counts])

    def log_odds(number: int) -> np.ndarray:
        chain, rng = chains[number], np.random.default_rng([*seed, number])
        positions, log_q = np.tile(chain.positions[0], (len(source), 1)), np.zeros(len(source))
        for at, pseudo in enumerate(chain.pseudo):
            positions[np.ix_(half == at, chain.active)] = pseudo.draw(rng, features[half == at])
        positions[source == number] = chain.positions[picks[number]]
        for at, pseudo in enumerate(chain.pseudo):
            log_q[half == at] = pseudo.log_density(
                features[half == at], positions[half == at][:, chain.active]
            )
        matching = chain.problem.matching
        right = None if matching is None else matching.arrange(partners)
        joint = at_draws(log_joint, chain.problem.density, positions, right)
        return log_prior[number] + np.where(np.isfinite(joint), joint, -1e300) - log_q

    with ThreadPoolExecutor(len(workers())) as pool:
        odds = np.column_stack(list(pool.map(log_odds, range(len(chains)))))
    odds -= logsumexp(odds, axis=1, keepdims=True)
    batches = np.stack(
        [
            logsumexp(odds[source == at].reshape(BATCHES, -1, len(chains)), axis=1) - np.log(count / BATCHES)
            for at, count in enumerate(counts)
        ],
        axis=1,
    )
    whole = logsumexp(batches, axis=0) - np.log(BATCHES)
    left_out = [stationary(logsumexp(np.delete(batches, at, 0), axis=0)) for at in range(BATCHES)]
    return Jumps(stationary(whole), np.array(left_out), np.exp(whole))


def stationary(log_transitions: np.ndarray) -> np.ndarray:
    """The logs of the stationary vector, by state reduction, which never subtracts."""
    matrix = log_transitions.copy()
    for last in range(len(matrix) - 1, 0, -1):
        matrix[:last, last] -= np.logaddexp.reduce(matrix[last, :last])
        direct, detour = matrix[:last, :last], matrix[:last, last, None] + matrix[last, :last]
        matrix[:last, :last] = np.logaddexp(direct, detour)
    logs = np.zeros(len(matrix))
    for at in range(1, len(matrix)):
        logs[at] = np.logaddexp.reduce(logs[:at] + matrix[:at, at])
    return logs - np.logaddexp.reduce(logs)


def jackknife_error(values: np.ndarray) -> np.ndarray:
    """The standard error of an estimate, from its values [batch, ...] with each batch left out."""
    return np.sqrt((len(values) - 1) * values.var(axis=0))
