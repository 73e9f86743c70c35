"""Transients in js and lbjs, against a sum over every life that an animal may have."""

import math
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mmjax as mm
from mmjax.data.histories.survey import with_times
from mmjax.histories.words import to_animals
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws, log_joint, records_at, values_at
from mmjax.models.problem import Binding
from tests import oracle
from tests.support import Z, every_history, history_probabilities, largest_z, position_of, sample_matchings

INTERVALS = np.array([1.0, 2.0, 0.5, 1.0])
SURVEYED = np.array([1, 1, 0, 1, 1])
EVENTS = oracle.event_probabilities(0.3, 0.4, 0.5)
MARKS = {"delta_1": 0.3, "delta_2": 0.4, "alpha": 0.5}
WAITING, RESIDENT, TRANSIENT, GONE = range(4)


def lives(arrivals, phi, tau):
    """Each life, as its states on all occasions, with its share of the super-population."""
    size, found = len(arrivals), []
    for start in range(size):
        for end in range(start, size):
            weight = arrivals[start] * math.prod(phi[start:end]) * (1 - phi[end] if end + 1 < size else 1)
            found.append(
                ([WAITING] * start + [RESIDENT] * (end + 1 - start) + [GONE] * (size - end - 1), weight)
            )
    for t in range(size):
        residents = sum(weight for states, weight in found if states[t] == RESIDENT)
        found.append(
            ([WAITING] * t + [TRANSIENT] + [GONE] * (size - t - 1), residents * tau[t] / (1 - tau[t]))
        )
    states, weights = map(np.array, zip(*found))
    return states, weights / weights.sum()


def joint(history, population, p, lost=False):
    """Each life's states, and its probability together with these detections. A loss cuts a life short."""
    states, weights = population
    seen = np.asarray(history) > 0
    if lost:
        states = np.where(np.arange(len(seen)) > np.flatnonzero(seen)[-1], GONE, states)
    chance = np.isin(states, (RESIDENT, TRANSIENT)) * p
    return states, weights * np.where(seen, chance, 1 - chance).prod(axis=1)


def given_seen(history, population, p, lost=False):
    states, weights = joint(history, population, p, lost)
    return states, weights / (1 - joint(np.zeros(len(p)), population, p)[1].sum())


def case(family, intervals, transients=True):
    """A model in which p and tau differ by sex, its values, and for each sex its lives and p."""
    formulas = {"phi": "~1", "p": "~sex", "transients": "~Time + sex" if transients else None}
    values = {"beta_phi[Intercept]": 0.7, "beta_p[Intercept]": -0.4, "beta_p[sexM]": 0.9}
    if transients:
        values |= {f"beta_transients[{k}]": x for k, x in (("Intercept", -0.8), ("Time", 0.3), ("sexM", 1.1))}
    phi, times = expit(0.7) ** intervals, np.append(0, intervals.cumsum())
    if family == "js":
        model, arrivals = mm.JS(**formulas), np.exp([0, -1, -1, -1, -1])
        values["beta_pent[Intercept]"] = -1
    else:
        model = mm.LBJS(f="~1", **formulas)
        arrivals = oracle.link_barker_arrivals(phi, (expit(0.7) + np.exp(-1)) ** intervals - phi)
        values["beta_f[Intercept]"] = -1
    taus = [expit(-0.8 + 0.3 * (times - times.mean()) + 1.1 * male) * transients for male in (0, 1)]
    sexes = [(lives(arrivals, phi, taus[male]), expit(-0.4 + 0.9 * male) * SURVEYED) for male in (0, 1)]
    return model, values, sexes


def table(*texts, **columns):
    return pd.DataFrame([list(text) for text in texts], columns=[f"occ{t}" for t in range(1, 6)]).assign(
        **columns
    )


def awkward(sex):
    """Unequal intervals, an occasion with no survey, and losses."""
    frame = table("01.00", "00.10", "00.10", "10.10", "01.10", "00.01", "10.00", "01.00", sex=sex)
    data = mm.read_histories(frame, groups=["sex"], intervals=INTERVALS)
    return replace(data, lost=np.isin(np.arange(8), (2, 4)))


@pytest.mark.parametrize("family", ["js", "lbjs"])
def test_probabilities_are_right_and_sum_to_one(family):
    data = with_times(every_history(4, "sometimes"), INTERVALS[:3], None)
    values = {"beta_phi[Intercept]": 0.8, "beta_p[time4]": 0.5}
    values |= {"beta_transients[Intercept]": -0.7, "beta_transients[time2]": 1.2}
    phi, p = expit(0.8) ** INTERVALS[:3], expit([0, 0, 0.5, 0])
    if family == "js":
        model, arrivals = mm.JS(p="~time", transients="~time"), np.ones(4)
    else:
        model = mm.LBJS("~1", "~time", "~1", transients="~time")
        arrivals = oracle.link_barker_arrivals(phi, (expit(0.8) + 1) ** INTERVALS[:3] - phi)
    found = history_probabilities(model, data, values | MARKS)
    population = lives(arrivals, phi, expit([-0.7, 0.5, -0.7, -0.7]))
    expected = [given_seen(row, population, p)[1].sum() * np.take(EVENTS, row).prod() for row in data.codes]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert found.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("family", "transients", "unknown"), [("js", True, True), ("lbjs", True, False), ("js", False, True)]
)
def test_states_and_likelihood_are_those_of_the_sum_over_lives(family, transients, unknown, x64):
    sex = [*"FMMFMF", *([None] * 2 if unknown else "MM")]
    data, (model, given, sexes) = awkward(sex), case(family, INTERVALS, transients)
    problem = bind(model, data, Binding())
    allowed = np.array([{"F": 1, "M": 2, None: 3}[each] for each in sex] + [3])
    codes = np.vstack([data.codes, np.zeros(5, data.codes.dtype)])
    animals = to_animals(codes, (allowed == 2).astype(int), allowed, np.append(data.lost, False))

    def evaluate(density, position, animals):
        values = density.parameters.unpack(position)[0]
        return density.state_shares(values, animals), density.given(None)(values), values["shares"]

    with jax.numpy_rank_promotion("raise"):
        found, log_likelihood, log_shares = jax.jit(evaluate)(
            problem.density, position_of(problem, given), animals
        )
    expected = np.zeros((8, 5, 4))
    for row, male in np.argwhere(allowed[:8, None] >> np.arange(2) & 1):
        states, weights = given_seen(data.codes[row], *sexes[male], data.lost[row])
        expected[row] += math.exp(log_shares[male]) * np.tensordot(weights, np.eye(4)[states], 1)
    totals = expected.sum(axis=-1, keepdims=True)
    kept = [WAITING, RESIDENT, TRANSIENT, GONE] if transients else [WAITING, RESIDENT, GONE]
    assert len(problem.density.state_names) == len(kept)
    np.testing.assert_allclose(found[:8], (expected / totals)[..., kept], atol=1e-7)
    np.testing.assert_allclose(found.sum(axis=-1), 1)
    assert log_likelihood == pytest.approx(np.log(totals[:, 0]).sum(), abs=1e-6)


def count_moments(animals):
    """The mean and the variance of each count, over independent animals given as (states, weights, number)."""
    names = [f"{stem}[{t:g}]" for stem in ("N", "residents") for t in np.append(1, 1 + INTERVALS.cumsum())]
    mean = variance = 0.0
    for states, weights, number in animals:
        resident = states == RESIDENT
        chance = weights @ np.column_stack([resident | (states == TRANSIENT), resident, resident.any(axis=1)])
        chance = chance / weights.sum()
        mean, variance = mean + number * chance, variance + number * chance * (1 - chance)
    return pd.DataFrame({"mean": mean, "variance": variance}, index=[*names, "residents"])


def test_counts_have_the_moments_of_the_sum_over_lives(x64):
    sex = [*"FMMFMFMM"]
    data, (model, given, sexes) = awkward(sex), case("js", INTERVALS)
    problem = bind(model, data, Binding())
    position = position_of(problem, given)[None]
    record = records_at(problem.density, position) | {"unseen": np.array([[7.0, 4.0]])}
    seen = [(*joint(row, *sexes[x == "M"], lost), 1) for row, x, lost in zip(data.codes, sex, data.lost)]
    unseen = [joint(np.zeros(5), *each) for each in sexes]
    expected = count_moments(seen + [(*each, number) for each, number in zip(unseen, (7, 4))])
    means, variances = problem.report(record, None), problem.scatter(record)
    np.testing.assert_allclose([means[name][0] for name in expected.index], expected["mean"], rtol=1e-6)
    np.testing.assert_allclose(
        [variances[name][0] for name in expected.index], expected["variance"], rtol=1e-6
    )

    # Given a gamma with mean and variance n, each kind of animal never seen is Poisson.
    odds = [weights.sum() / (1 - weights.sum()) for _, weights in unseen]
    odds = odds * np.exp(values_at(problem.density, position)["shares"][0])
    each = count_moments([(*lived, number) for lived, number in zip(unseen, odds)])["mean"]
    expected = count_moments(seen) + pd.DataFrame({"mean": 8 * each, "variance": 8 * (each + each**2)})
    many = {name: np.broadcast_to(x[0], (40_000, *x.shape[1:])) for name, x in record.items()}
    draws = problem.report(many, np.random.default_rng(0))
    for name, (mean, variance) in expected.iterrows():
        for found, wanted in ((draws[name], mean), ((draws[name] - mean) ** 2, variance)):
            assert abs(found.mean() - wanted) < Z * found.std() / np.sqrt(len(found)), name
        assert (draws[name] <= draws["N"]).all()
        assert (draws[name] <= draws[name.replace("residents", "N")]).all()


def test_residents_with_a_numeric_covariate_have_the_moments_of_the_sum_over_lives(x64):
    weight, freq = np.array([0.5, -1.0, 1.5, 0.2]), np.array([3, 1, 2, 1])
    data = mm.read_histories(table("01.00", "10.10", "00.01", "00.10", weight=weight, freq=freq))
    given = {"beta_phi[Intercept]": 0.7, "beta_p[weight]": 0.6, "beta_transients[weight]": -0.8}
    mean = variance = 0.0
    for row, x, number in zip(data.codes, weight, freq):
        population = lives(np.ones(5), np.full(4, expit(0.7)), np.full(5, expit(-0.8 * x)))
        (states, own), (_, unseen) = (
            given_seen(each, population, expit(0.6 * x) * SURVEYED) for each in (row, np.zeros(5))
        )
        resident = (states == RESIDENT).any(axis=1)
        chance, missed = own[resident].sum() / own.sum(), unseen[resident].sum()
        mean += number * (chance + missed)
        variance += number * (chance * (1 - chance) + missed + missed**2)
    model = mm.JS(p="~weight", transients="~weight")
    problem = bind(model, data, Binding(bayesian=False))
    record = records_at(problem.density, position_of(problem, given)[None])
    assert problem.report(record, None)["residents"][0] == pytest.approx(mean)
    assert problem.scatter(record)["residents"][0] == pytest.approx(variance)

    problem = bind(model, data, Binding())
    values = {name: x[0] for name, x in values_at(problem.density, position_of(problem, given)[None]).items()}
    record = jax.jit(jax.vmap(lambda density, key: density.record(values, None, key), (None, 0)))(
        problem.density, jax.random.split(jax.random.key(0), 20_000)
    )
    draws = problem.report(jax.tree.map(np.asarray, record), np.random.default_rng(0))
    found = draws["residents"]
    assert abs(found.mean() - mean) < Z * found.std() / np.sqrt(len(found))
    assert (found >= 1).all() and (found <= draws["N"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("family", ["js", "lbjs"])
def test_sweeps_keep_the_enumerated_distribution(family, x64):
    sex = ["M", None, "F", None, "M", "F", None] if family == "js" else [*"MMFMMFF"]
    frame = table("10.00", "00.10", "01.01", "00.20", "02.00", "20.02", "04.30", sex=sex)
    data, (model, given, sexes) = mm.read_histories(frame, groups=["sex"]), case(family, np.ones(4))
    given |= MARKS
    problem = bind(model, data, Binding())
    shares = np.exp(values_at(problem.density, position_of(problem, given)[None])["shares"][0])

    def animal(history, rows):
        possible = [male for male in (0, 1) if all(sex[row] in (None, "FM"[male]) for row in rows)]
        total = sum(shares[male] * given_seen(history, *sexes[male])[1].sum() for male in possible)
        return total * np.take(EVENTS, history).prod()

    weights = oracle.matching_weights(data, animal, int(family == "lbjs"))
    assert largest_z(sample_matchings(model, data, given), weights) < Z


def survey():
    """Histories and true counts, with phi = 0.75, p = 0.5 and tau = 0.3, from animals followed one by one."""
    rng, present, kinds, expected = np.random.default_rng(1), [], [], 0.0
    for t, arriving in enumerate([4000, 1200, 1200, 1200, 1200, 1200]):
        expected = 0.75 * expected + arriving
        for resident, mean in ((True, arriving), (False, expected * 0.3 / 0.7)):
            stays = rng.geometric(1 - 0.75 * resident, rng.poisson(mean))
            present += [[t <= at < t + stay for at in range(6)] for stay in stays]
            kinds += [resident] * len(stays)
    present, kinds = np.array(present), np.array(kinds)
    truth = {"N": len(kinds), "residents": kinds.sum(), "transients": 0.3, "phi": 0.75, "p": 0.5}
    for stem, counts in (("N", present.sum(axis=0)), ("residents", present[kinds].sum(axis=0))):
        truth |= {f"{stem}[{t + 1}]": count for t, count in enumerate(counts)}
    codes = (present & (rng.random(present.shape) < 0.5)).astype(int)
    rows, freq = np.unique(codes[codes.any(axis=1)], axis=0, return_counts=True)
    return mm.read_histories(
        pd.DataFrame({"ch": ["".join(map(str, row)) for row in rows], "freq": freq})
    ), truth


def test_maximum_likelihood_recovers_the_truth():
    data, truth = survey()
    fit = mm.fit(mm.JS(transients=True), data, method="mle")
    found = fit.summary().loc[list(truth)]
    assert fit.converged and (found["se"] < 0.05 * found["estimate"]).all()
    assert (abs(found["estimate"] - pd.Series(truth)) < Z * found["se"]).all()


def test_transients_fixed_at_zero_are_no_transients(x64):
    data, found = awkward([*"FMMFMFMM"]), []
    for model in (mm.JS(p="~sex"), mm.JS(p="~sex", transients=True, fixed={"transients": 0})):
        problem = bind(model, data, Binding(bayesian=False))
        position = position_of(problem, case("js", INTERVALS, transients=False)[1])[None]
        record = records_at(problem.density, position)
        report = problem.report(record, None) | {"joint": at_draws(log_joint, problem.density, position)}
        found.append((problem.basis, report, problem.scatter(record)))
    (basis, *plain), (same_basis, *fixed) = found
    assert basis == same_basis
    for without, held in zip(plain, fixed):
        for name, value in without.items():
            assert held[name] == pytest.approx(value), name
        assert held["residents[4]"] == pytest.approx(without["N[4]"])


@pytest.mark.parametrize("family", ["js", "lbjs"])
def test_simulated_animals_have_the_shares_of_the_sum_over_lives(family):
    phi, tau, size = 0.7**INTERVALS, np.array([0.1, 0.5, 0.3, 0.0, 0.2]), 40_000
    if family == "js":
        model, values, arrivals = mm.JS(transients="~time"), {"pent": 0.15}, [0.4, *[0.15] * 4]
    else:
        model, values = mm.LBJS("~1", "~1", "~1", transients="~time"), {"f": 0.4}
        arrivals = oracle.link_barker_arrivals(phi, 1.1**INTERVALS - phi)
    values |= {"N": size, "phi": 0.7, "p": 0.4, "transients": tau}
    found = mm.simulate(model, values, occasions=5, intervals=INTERVALS, seed=1)
    population = lives(arrivals, phi, tau)
    for name, (mean, variance) in count_moments([(*population, size)]).iterrows():
        assert abs(found.truth[name] - mean) < Z * np.sqrt(variance), name
    assert found.truth["residents[4.5]"] == found.truth["N[4.5]"] and found.truth["transients[2]"] == 0.5
    for history, count in zip(*np.unique(found.true_histories, axis=0, return_counts=True)):
        mean = size * joint(history, population, 0.4)[1].sum()
        assert abs(count - mean) < Z * np.sqrt(mean)


def test_some_animals_must_be_residents():
    with pytest.raises(mm.InputError, match="transients must be below 1"):
        bind(mm.JS(transients=True, fixed={"transients[2]": 1}), every_history(3, "single"), Binding())
    with pytest.raises(mm.InputError, match="transients must be below 1"):
        mm.simulate(
            mm.JS(transients=True), {"N": 9, "phi": 0.7, "p": 0.4, "pent": 0.2, "transients": 1}, occasions=3
        )


def test_transients_that_no_survey_bounds_have_no_mean():
    data, model = mm.read_histories(table("11.00", "01.11")), mm.LBJS(transients="~(1|time)")
    assert set(bind(model, data, Binding()).endless) == {"N", "N[3]"}
    assert not bind(replace(model, fixed={"transients[3]": 0}), data, Binding()).endless
