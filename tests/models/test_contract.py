"""A family that the engines have never seen, whose rows carry real numbers, against enumeration."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import mmjax as mm
from tests.models.toy import BOTH, Measurements, Toy
from tests.support import Z, assert_mean, largest_z, sample_matchings

# Two left rows are alike, and so are of one kind. The first and the last right row agree in one length alone.
LENGTHS = np.array([[2.1, 3.0], [1.4, 2.2], [1.4, 2.2], [3.3, 1.9], [1.9, 2.6], [2.8, 2.4], [1.9, 1.7]])
DATA = Measurements(LENGTHS, lefts=4, ruled_out=((3, 6),))
BETAS = np.linspace(-5, 3, 1601)


def enumerated(model, data, size):
    """{partners: weight}, for one size or many."""
    lefts, rights = data.lefts, range(len(data.lengths) - data.lefts)

    def animal(*rows):
        spread = 1 + model.noise * np.eye(len(rows))
        each = [
            multivariate_normal.pdf(x - np.c_[size], cov=spread, mean=0 * x)
            for x in data.lengths[list(rows)].T
        ]
        return (
            math.prod(each)
            * (BOTH if len(rows) == 2 else (1 - BOTH) / 2)
            * (not {rows, rows[::-1]} & set(data.ruled_out))
        )

    weights = {}
    for partners in itertools.product([-1, *rights], repeat=lefts):
        taken = [at for at in partners if at >= 0]
        if len(taken) == len(set(taken)):
            animals = [(row,) if at < 0 else (row, lefts + at) for row, at in enumerate(partners)]
            animals += [(lefts + at,) for at in rights if at not in taken]
            prior = math.gamma(len(animals)) * math.exp(-(model.crowding or 0) * len(animals) ** 2)
            weights[partners] = prior * math.prod(animal(*rows) for rows in animals)
    return weights


def exact(model, data):
    """The evidence, the mean size, and the probability of each pair of rows."""
    joint = {x: w * norm.pdf(BETAS) for x, w in enumerated(model, data, np.exp(BETAS)).items()}
    by_size, pairs = sum(joint.values()), Counter()
    for partners, weight in joint.items():
        pairs.update(
            {
                (row, data.lefts + at): weight.sum() / by_size.sum()
                for row, at in enumerate(partners)
                if at >= 0
            }
        )
    return by_size.sum(), np.average(np.exp(BETAS), weights=by_size), pairs


def assert_exact(fit):
    _, size, pairs = exact(fit.model, fit.data)
    assert fit.converged
    assert_mean(fit, "size", size)
    table = fit.matches()
    expected = [pairs[pair] for pair in zip(table["left"], table["right"])]
    assert len(table) == fit.data.lefts * (len(fit.data.lengths) - fit.data.lefts)
    assert ((table["probability"] - expected).abs() <= Z * table["mcse"]).all() and table["mcse"].max() < 0.02


@pytest.mark.parametrize("move", ["sweep", "cycle", "leap"])
@pytest.mark.parametrize("crowding", [None, 0.1])
def test_each_move_keeps_the_enumerated_distribution(move, crowding):
    model = Toy(crowding=crowding)
    partners = sample_matchings(model, DATA, {"beta_size[Intercept]": math.log(2)}, move)
    assert largest_z(partners, enumerated(model, DATA, 2.0)) < Z
    assert largest_z(partners, enumerated(Toy(noise=0.4, crowding=crowding), DATA, 2.0)) > 2 * Z


def test_a_fit_has_the_exact_mean_and_match_probabilities():
    assert_exact(mm.fit(Toy(), DATA, seed=1))


def test_data_sets_are_fitted_together():
    for fit in mm.fit_many(
        Toy(), [DATA, Measurements(LENGTHS[1:] * 1.2, lefts=2, ruled_out=((3, 0),))], seed=1
    ):
        assert_exact(fit)


def test_rjmcmc_gives_the_exact_weights():
    models = [Toy(noise=0.25), Toy(noise=0.5)]
    evidence = np.array([exact(model, DATA)[0] for model in models])
    table = mm.compare(models, DATA, seed=1).weights().sort_index()
    assert (np.abs(table["weight"] - evidence / evidence.sum()) < Z * table["mcse"]).all()
    assert table["mcse"].max() < 0.01 < abs(table["weight"].iloc[0] - 0.5)
