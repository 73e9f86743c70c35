"""A covariate that rows measure with an error, against integration over its true value."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr
from scipy.stats import norm

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws
from mmjax.models.problem import Binding
from mmjax.studies.simulating import Source
from tests import oracle, several
from tests.support import Z, assert_mean, largest_z, position_of, sample_matchings

ROWS = ("1010", "0110", "1001", "2000", "0220", "2202", "4130")
LENGTH = np.array([11.0, 12.9, np.nan, 11.3, 12.4, np.nan, 13.5])
ERROR = np.array([0.5, 0.4, np.nan, 0.6, 0.45, np.nan, 0.5])
SEX = ["M", None, "F", None, "M", None, None]
MEASURED = {"length": "length_se"}
X = np.linspace(0, 25, 1001)
EVENTS = oracle.event_probabilities(0.3, 0.4, 0.5)
MARKS = {"delta_1": 0.3, "delta_2": 0.4, "alpha": 0.5}


def frame(**changes):
    table = pd.DataFrame(oracle.rows(*ROWS), columns=[f"occ{t}" for t in range(1, 5)])
    return table.assign(**{"length": LENGTH, "length_se": ERROR} | changes)


def closed(seen, eta, weights, share, values):
    def chance(history):
        return oracle.closed_detections(history, [eta] * 4, [eta] * 4)

    return chance(seen) / (1 - weights @ chance([0] * 4)) * share


def cjs(seen, eta, weights, share, values):
    first = np.flatnonzero(seen)[0]
    lives = [oracle.lifetimes(seen, first, np.full(3, ndtr(0.7)), np.full(4, p)) for p in ndtr(eta)]
    return np.array(lives) * values["first"][first]


def js(seen, eta, weights, share, values):
    def chance(history):
        arrivals, phi = np.exp([0, -1, -1, -1]), np.full(3, expit(0.7))
        return np.array([oracle.with_arrival(history, arrivals, phi, np.full(4, p)) for p in expit(eta)])

    return chance(seen) / (1 - weights @ chance([0] * 4)) * share


SURVIVAL = {"beta_phi[Intercept]": 0.7}
FAMILIES = {
    "closed": (mm.Closed, {}, closed, 0),
    "cjs": (mm.CJS, SURVIVAL, cjs, 1),
    "js": (mm.JS, SURVIVAL | {"beta_pent[Intercept]": -1}, js, 0),
}


def reported(density, position, right):
    return density.parameters.unpack(position)[0]


def log_likelihood(density, position, right):
    return density.given(right)(density.parameters.unpack(position)[0])


@pytest.mark.parametrize(
    ("family", "slope", "move"),
    [("closed", 0.0, "sweep"), ("closed", 0.6, None), ("cjs", 0.4, None), ("js", 0.6, None)],
)
def test_matchings_weigh_as_in_integration(family, slope, move):
    kind, given, probability, power = FAMILIES[family]
    data = mm.read_histories(frame(sex=SEX))
    model = kind(p="~I(length - 12)" if slope else "~1", measured=MEASURED)
    given = given | MARKS | {"beta_p[Intercept]": -0.4} | ({"beta_p[I(length-12)]": slope} if slope else {})
    problem = bind(model, data, Binding())
    position = position_of(problem, given)
    values = {name: x[0] for name, x in at_draws(reported, problem.density, position[None]).items()}
    # The priors are about the measurements' own mean and spread.
    *means, sd = values["measured_length"]
    centre, spread, x = np.nanmean(LENGTH), np.nanstd(LENGTH), X[::4]
    if slope:  # the covariate of a formula lies within five spreads
        x = centre + spread * np.linspace(-4.975, 4.975, 200)
    normals = [norm.pdf(x, centre + 2 * spread * mean, spread * np.exp(0.75 * sd)) for mean in means]

    @cache
    def by_length(seen, male):
        weights, share = normals[male] / normals[male].sum(), np.exp(values.get("shares", np.zeros(2))[male])
        first = {"first": np.exp(values.get("cohorts", np.zeros(8))).reshape(2, 4)[male]}
        return weights * probability(seen, -0.4 + slope * (x - 12), weights, share, first)

    def animal(history, rows):
        sexes = {SEX[row] for row in rows} - {None}
        fit = math.prod(
            (norm.pdf(LENGTH[row], x, ERROR[row]) for row in rows if ERROR[row] > 0), start=1 + 0 * x
        )
        seen = tuple(int(code > 0) for code in history)
        total = sum(by_length(seen, int(sex == "M")) @ fit for sex in sexes or "FM") * (len(sexes) < 2)
        return total * math.prod(EVENTS[code] for code in history)

    weights = oracle.matching_weights(data, animal, power)
    partners = np.array([each for each, weight in weights.items() if weight])
    positions, right = np.tile(position, (len(partners), 1)), problem.matching.arrange(partners)
    exact = [weights[tuple(each)] / math.gamma(len(ROWS) - (each >= 0).sum() + power) for each in partners]
    # They may differ by a constant, and by the 0.2% to which the nodes sum each animal's measurement.
    difference = at_draws(log_likelihood, problem.density, positions, right) - np.log(exact)
    assert np.ptp(difference) < (0.002 * len(ROWS) if slope else 1e-6) and np.ptp(np.log(exact)) > 3
    if move:
        assert largest_z(sample_matchings(model, data, given, move), weights) < Z


def test_three_marks_are_weighed_by_how_far_their_measurements_differ():
    rows = [(mark, several.history(f"{mark} .")) for mark in "abc"]
    lengths, errors = np.array([10.0, 10.4, 11.5]), np.array([0.3, 0.2, 0.4])
    data = several.to_data(rows, "abc", [])
    data.covariates["length"], data.covariates["length_se"] = lengths, errors
    joined, found = several.partitions(rows), []
    for model in (mm.Closed(measured=MEASURED), mm.Closed()):
        problem = bind(model, data, Binding())
        right = problem.matching.arrange(np.array([several.as_partners(x, problem.matching) for x in joined]))
        found.append(at_draws(log_likelihood, problem.density, np.tile(problem.layout.start, (5, 1)), right))

    def chance(animal):
        fit = norm.pdf(lengths[list(animal), None], X, errors[list(animal), None]).prod(axis=0)
        return fit @ norm.pdf(X, lengths.mean(), lengths.std()) * (X[1] - X[0])

    assert np.ptp(found[0] - found[1] - np.log([math.prod(map(chance, each)) for each in joined])) < 1e-6


def test_abundance_counts_the_small_animals_that_were_missed():
    """With one mark, and detection known as a function of length, the posterior is a sum over its mean and sd."""
    rng = np.random.default_rng(1)
    true = rng.normal(12, 1.5, 40)
    seen = rng.random((40, 3)) < expit(-1 + 0.8 * (true - 12))[:, None]
    lengths, times = (
        (true + 0.5 * rng.standard_normal(40))[seen.any(axis=1)],
        seen.sum(axis=1)[seen.any(axis=1)],
    )
    table = pd.DataFrame(seen[seen.any(axis=1)].astype(int), columns=["occ1", "occ2", "occ3"]).assign(
        length=lengths
    )
    fixed = {"beta_p[Intercept]": -1, "beta_p[I(length-12)]": 0.8}
    fit = mm.fit(
        mm.Closed("~I(length - 12)", measured={"length": 0.5}, fixed=fixed), table, seed=1, target_ess=1000
    )
    mean, log_sd = (x.reshape(-1, 1) for x in np.meshgrid(np.linspace(8, 15, 71), np.linspace(-1, 1.5, 51)))
    normal, p = norm.pdf(X, mean, np.exp(log_sd)) * (X[1] - X[0]), expit(-1 + 0.8 * (X - 12))
    each = norm.pdf(lengths[:, None], X, 0.5) * p ** times[:, None] * (1 - p) ** (3 - times[:, None])
    caught = normal @ (1 - (1 - p) ** 3)
    weights = (normal @ each.T / caught[:, None]).prod(axis=1)
    weights *= (
        norm.pdf(mean, lengths.mean(), 2 * lengths.std()) * norm.pdf(log_sd, np.log(lengths.std()), 0.75)
    )[:, 0]
    assert_mean(fit, "N", np.average(len(lengths) / caught, weights=weights))
    assert_mean(fit, "mean_length", np.average(mean[:, 0], weights=weights))
    assert_mean(fit, "sd_length", np.average(np.exp(log_sd[:, 0]), weights=weights))
    assert fit.predictive_check(200).p_values["p_value"].min() > 0.001


def test_simulated_rows_measure_their_animals():
    values = {
        "N": 20_000,
        "p": 0.3,
        "beta_p[I(length-12)]": 0.8,
        "delta": 0.4,
        "mean_length": 12,
        "sd_length": 1.5,
    }
    simulation = mm.simulate(
        mm.Closed("~I(length - 12)", measured={"length": 0.5}), values, occasions=2, seed=1
    )
    lengths = simulation.data.covariates["length"].groupby(simulation.animal)
    within, first = lengths.var().dropna(), lengths.first()
    assert abs(within.mean() - 0.25) < Z * within.sem()
    weights = norm.pdf(X, 12, 1.5) * (1 - expit(-np.log(0.3 / 0.7) - 0.8 * (X - 12)) ** 2)
    assert abs(first.mean() - np.average(X, weights=weights)) < Z * first.sem()


@pytest.mark.parametrize(
    ("options", "changes", "method", "message"),
    [
        ({"measured": {"size": 0.3}}, {}, "mcmc", "no covariate 'size'"),
        ({"measured": {"length": 0}}, {}, "mcmc", "a number above 0"),
        ({"measured": ["length"]}, {}, "mcmc", "give each covariate its error"),
        (
            {"measured": MEASURED},
            {"length_se": [0.5, np.nan] + [0.5] * 5},
            "mcmc",
            "row 2 has a length but no error",
        ),
        ({"measured": MEASURED}, {"length": 12.5 + 0 * LENGTH}, "mcmc", "two different measurements"),
        ({"measured": MEASURED}, {}, "mle", "needs MCMC"),
        (
            {"measured": MEASURED | {"length_se": 0.1}, "p": "~length + length_se"},
            {},
            "mcmc",
            "one measured covariate",
        ),
    ],
)
def test_bad_measurements_are_refused(options, changes, method, message):
    with pytest.raises(mm.InputError, match=message):
        mm.fit(mm.Closed(**options), frame(**changes), method=method)


def test_a_misplaced_decimal_point_is_doubted():
    data = mm.read_histories(frame(length=np.where(np.arange(7) == 4, 124.0, LENGTH)))
    assert "in row 5" in bind(mm.Closed(measured=MEASURED), data, Binding()).cautions[0]


def test_a_population_that_lies_beyond_the_nodes_is_doubted():
    problem = bind(mm.Closed("~length", measured=MEASURED), mm.read_histories(frame()), Binding())
    mean = [each.name for each in problem.layout.coordinates].index("measured_length")
    near, far = np.zeros((2, 1, len(problem.layout.coordinates)))
    far[0, mean] = -2
    assert not problem.review(near) and "length" in problem.review(far)[0].text


def one_mark(rng, lengths, p, **covariates):
    seen = rng.random((len(lengths), 5)) < np.reshape(p, (-1, 1))
    table = pd.DataFrame(seen.astype(int), columns=[f"occ{t}" for t in range(1, 6)])
    return mm.read_histories(table.assign(length=lengths, **covariates)[seen.any(axis=1)])


def test_a_covariate_near_zero_has_one_distribution_whether_or_not_a_formula_uses_it():
    """Otherwise its term would win weight that it has not earned."""
    rng = np.random.default_rng(1)
    data, found = one_mark(rng, rng.gamma(4, 5, 300), 0.3), []
    for formula in ("~1", "~log(length)"):
        problem = bind(mm.Closed(formula, measured={"length": 2.0}), data, Binding())
        found.append(at_draws(log_likelihood, problem.density, problem.layout.start[None])[0])
    assert found[0] == pytest.approx(found[1], abs=0.05)


def test_groups_of_unlike_size_have_nodes_of_their_own():
    """The errors are tiny, so the likelihood of a slope is that of exact lengths, but for the 2% of the blur."""
    rng = np.random.default_rng(1)
    male = rng.random(1500) < 0.5
    offset = 15 * rng.standard_normal(1500)
    data = one_mark(rng, 280 + 170 * male + offset, expit(0.5 + offset / 20), sex=np.where(male, "M", "F"))
    problem = bind(mm.Closed("~sex + length", measured={"length": 0.1}), data, Binding())
    slopes = np.linspace(0.03, 0.07, 41)
    values = [
        {"beta_p[length]": x, "beta_p[sexM]": -170 * x, "beta_p[Intercept]": 0.5 - 280 * x} for x in slopes
    ]
    positions, lengths = np.tile(problem.layout.start, (41, 1)), data.covariates["length"].to_numpy()
    for position, each in zip(positions, values):
        found = problem.layout.unconstrain(each)
        position[list(found)] = list(found.values())
    means = [at for at, x in enumerate(problem.layout.coordinates) if x.name == "measured_length"][:2]
    positions[:, means] = (np.array([280, 450]) - lengths.mean()) / lengths.std() / 2
    p = expit(0.5 + slopes[:, None] * (lengths - 280 - 170 * (data.covariates["sex"] == "M").to_numpy()))
    times, z = data.codes.sum(axis=1), oracle.NORMAL_NODES
    seen = (1 - expit(-0.5 - slopes[:, None] * 15 * z) ** 5) @ oracle.NORMAL_WEIGHTS
    exact = (times * np.log(p) + (5 - times) * np.log1p(-p)).sum(axis=1) - len(times) * np.log(seen)
    best = slopes[at_draws(log_likelihood, problem.density, positions).argmax()]
    assert best == pytest.approx(slopes[exact.argmax()], abs=0.0011) and not problem.review(positions)


@pytest.mark.parametrize(
    ("model", "unscored"),
    [
        (mm.Closed("~scale(length)"), {"beta_p"}),
        (mm.Closed("~I(length - 12)"), set()),
        (mm.Robust(p="~1"), {"mean_length", "sd_length"}),
    ],
)
def test_a_study_scores_only_what_a_fit_estimates(model, unscored):
    values, survey = {"mean_length": 12, "sd_length": 1}, {"occasions": 4}
    survey |= {"intervals": [0, 1, 0]} if model.family == "robust" else {}
    source = Source(replace(model, measured={"length": 0.3}), values, survey, True)
    assert source.problem.simulator.unscored == unscored
