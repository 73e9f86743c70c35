"""Individual effects, links, random terms and thinned detection, against sums over every life."""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.special import expit, gammaln, ndtr, ndtri

import mmjax as mm
from mmjax.data.histories.survey import with_times
from mmjax.histories.words import to_animals
from mmjax.models.binding import bind
from mmjax.models.evaluation import records_at, values_at
from mmjax.models.problem import Binding
from tests import oracle
from tests.families.open.test_transients import (
    GONE,
    INTERVALS,
    MARKS,
    RESIDENT,
    SURVEYED,
    WAITING,
    awkward,
    count_moments,
    joint,
    lives,
    table,
)
from tests.support import Z, every_history, history_probabilities, position_of

INVERSES = {"logit": expit, "probit": ndtr, "cloglog": lambda x: -np.expm1(-np.exp(x))}
SIGMA = 0.8
REACH = np.array([[1.0, 0.6, 1.0, 0.3, 0.8], [0.5, 1.0, 1.0, 0.7, 0.4]])  # by sex


def effects(term, rate, values):
    """What each kind of animal adds to a rate, and its share."""
    if term == "h":
        return values[f"sigma_{rate}"] * oracle.NORMAL_NODES, oracle.NORMAL_WEIGHTS
    if term == "h2":
        return np.append(0, values[f"h2_{rate}"]), np.exp(values["pmix"])
    return np.zeros(1), np.ones(1)


def plus(formula, term):
    return f"{formula} + {term}" if term else formula


def given_values(problem, given):
    position = position_of(problem, given)
    return position, {name: x[0] for name, x in values_at(problem.density, position[None]).items()}


def log_likelihood(problem, values):
    return float(jax.jit(lambda density, x: density.log_likelihood(x, None))(problem.density, values))


class Case:
    """A js or lbjs model in which p differs by sex, bound to data."""

    def __init__(self, family, term, link, transients, data, bayesian=True, reach=None):
        formulas = {"phi": "~1", "p": plus("~sex", term), "transients": transients, "link": link}
        given = {"beta_phi[Intercept]": 0.4, "beta_p[Intercept]": -0.7, "beta_p[sexM]": 0.5}
        given |= {"beta_transients[Intercept]": -0.8} if transients else {}
        given |= {"sigma_p": SIGMA} if term == "h" else {}
        given |= MARKS if data.data_type != "single" else {}
        self.inverse = inverse = INVERSES[link]
        phi = inverse(0.4) ** data.intervals
        if family == "js":
            self.model, arrivals = mm.JS(**formulas), np.exp([0, -1, -1, -1, -1])
            given["beta_pent[Intercept]"] = -1
        else:
            self.model = mm.LBJS(f="~1", **formulas)
            arrivals = oracle.link_barker_arrivals(phi, (inverse(0.4) + np.exp(-1)) ** data.intervals - phi)
            given["beta_f[Intercept]"] = -1
        self.given, self.problem = given, bind(self.model, data, Binding(bayesian))
        self.position, self.values = given_values(self.problem, given)
        self.population = lives(arrivals, phi, np.full(5, inverse(-0.8) * transients))
        self.effects, self.reach = effects(term, "p", self.values), SURVEYED * np.ones((2, 1))
        if reach is not None:
            self.reach, self.values = self.reach * reach, self.values | {"log_reach": np.log(reach)}

    def joint(self, history, male, lost=False):
        """Each life's states, and its probability together with these detections."""
        found = [
            joint(history, self.population, self.inverse(-0.7 + 0.5 * male + z) * self.reach[int(male)], lost)
            for z in self.effects[0]
        ]
        return found[0][0], self.effects[1] @ np.array([weights for _, weights in found])

    def missed(self, male):
        return self.joint(np.zeros(5), male)[1].sum()


@pytest.mark.parametrize(
    ("family", "term", "link", "transients", "reach"),
    [
        ("js", "h", "logit", True, None),
        ("lbjs", "h", "cloglog", False, REACH),
        ("lbjs", "h2", "probit", True, REACH),
    ],
)
def test_states_and_likelihood_are_those_of_the_sum_over_lives(family, term, link, transients, reach, x64):
    sex = [*"FMMFMF", None, None]
    data = awkward(sex)
    case = Case(family, term, link, transients, data, reach=reach)
    allowed = np.array([{"F": 1, "M": 2, None: 3}[each] for each in sex])
    animals = to_animals(data.codes, (allowed == 2).astype(int), allowed, data.lost)

    def evaluate(density, values, animals):
        return density.state_shares(values, animals), density.given(None)(values)

    with jax.numpy_rank_promotion("raise"):
        found, total = jax.jit(evaluate)(case.problem.density, case.values, animals)
    expected = np.zeros((8, 5, 4))
    for row, male in np.argwhere(allowed[:, None] >> np.arange(2) & 1):
        states, weights = case.joint(data.codes[row], male, data.lost[row])
        share = np.exp(case.values["shares"][male]) / (1 - case.missed(male))
        expected[row] += share * np.tensordot(weights, np.eye(4)[states], 1)
    totals = expected.sum(axis=-1, keepdims=True)
    kept = slice(None) if transients else [WAITING, RESIDENT, GONE]
    np.testing.assert_allclose(found, (expected / totals)[..., kept], atol=1e-6)
    assert total == pytest.approx(np.log(totals[:, 0]).sum(), abs=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        mm.JS(p="~time + h", transients="~time", link="cloglog", priors={"sigma_p": dist.HalfNormal(1)}),
        mm.LBJS("~1", "~h2", "~time", link="probit", priors={"pmix": dist.Uniform(0, 1)}),
    ],
)
def test_probabilities_sum_to_one(model):
    data = with_times(every_history(4, "sometimes"), INTERVALS[:3], None)
    found = history_probabilities(model, data, {"beta_p[Intercept]": -0.5} | MARKS)
    assert found.sum() == pytest.approx(1, abs=1e-10)


def counted(sex):
    return replace(awkward(sex), freq=np.array([3, 1, 2, 1, 1, 4, 2, 1]))


def lives_seen(case, data, sex):
    rows = zip(data.codes, sex, data.lost, data.freq)
    return [(*case.joint(row, x == "M", lost), number) for row, x, lost, number in rows]


@pytest.mark.parametrize(("term", "transients"), [("h", True), ("h2", False)])
def test_expected_counts_and_the_full_likelihood_are_those_of_the_sum_over_lives(term, transients, x64):
    sex = [*"FMMFMFMM"]
    case = Case("js", term, "logit", transients, data := counted(sex), bayesian=False)
    record = records_at(case.problem.density, case.position[None])
    seen, unseen = lives_seen(case, data, sex), record["unseen"][0]
    expected = count_moments(seen + [(*case.joint(np.zeros(5), male), unseen[male]) for male in (0, 1)])
    expected = expected if transients else expected[:5]
    for found, wanted in (
        (case.problem.report(record, None), "mean"),
        (case.problem.scatter(record), "variance"),
    ):
        np.testing.assert_allclose([found[name][0] for name in expected.index], expected[wanted], rtol=1e-6)

    total = sum(number * np.log(weights.sum()) for _, weights, number in seen)
    for male, f0 in enumerate(unseen):
        own = (np.array(sex) == "M") == male
        firsts = np.bincount((data.codes[own] > 0).argmax(axis=1), data.freq[own])
        total += f0 * np.log(case.missed(male)) + gammaln(firsts.sum() + f0 + 1) - gammaln(f0 + 1)
        total -= gammaln(firsts + 1).sum()
    assert log_likelihood(case.problem, case.values) == pytest.approx(total, abs=1e-5)


@pytest.mark.parametrize(("family", "term", "transients"), [("lbjs", "h", True), ("js", "", False)])
def test_drawn_counts_have_the_moments_of_the_sum_over_lives(family, term, transients, x64):
    sex = [*"FMMFMFMM"]
    case = Case(family, term, "logit", transients, data := counted(sex), reach=REACH)
    record = jax.jit(jax.vmap(lambda density, key: density.record(case.values, None, key), (None, 0)))(
        case.problem.density, jax.random.split(jax.random.key(0), 20_000)
    )
    draws, n = (
        case.problem.report(jax.tree.map(np.asarray, record), np.random.default_rng(0)),
        data.freq.sum(),
    )

    # Given a gamma with mean and variance n, each kind of animal never seen is Poisson.
    odds = np.exp(case.values["shares"]) * [case.missed(x) / (1 - case.missed(x)) for x in (0, 1)]
    each = count_moments([(*case.joint(np.zeros(5), male), odds[male]) for male in (0, 1)])["mean"]
    expected = count_moments(lives_seen(case, data, sex))
    expected, each = (x if transients else x[:5].copy() for x in (expected, each))
    expected.loc["N"], each["N"] = (n, 0), odds.sum()
    expected += pd.DataFrame({"mean": n * each, "variance": n * (each + each**2)})
    assert (draws["n"] == n).all()
    for name, (mean, variance) in expected.iterrows():
        for found, wanted in ((draws[name], mean), ((draws[name] - mean) ** 2, variance)):
            assert abs(found.mean() - wanted) < Z * found.std() / np.sqrt(len(found)), name
        assert (draws[name] <= draws["N"]).all() and (draws[name] % 1 == 0).all()


def test_totals_with_a_numeric_covariate_are_those_of_the_sum_over_lives(x64):
    weight, freq = np.linspace(-1, 1.5, 12), np.tile([3, 1, 2], 4)
    data = mm.read_histories(table(*["01.00", "10.10", "00.01", "00.10"] * 3, weight=weight, freq=freq))
    problem = bind(mm.JS(p="~weight + Time + h", transients=True), data, Binding(bayesian=False))
    position = position_of(problem, {"beta_p[weight]": 0.6, "beta_p[Time]": -0.2, "sigma_p": SIGMA})
    population, size, residents = lives(np.ones(5), np.full(4, 0.5), np.full(5, 0.5)), 0.0, 0.0
    resident = (population[0] == RESIDENT).any(axis=1)
    for row, x, number in zip(data.codes, weight, freq):
        chances = expit(0.6 * x - 0.2 * np.arange(5) + SIGMA * oracle.NORMAL_NODES[:, None])
        own, unseen = (
            oracle.NORMAL_WEIGHTS @ [joint(each, population, p * SURVEYED)[1] for p in chances]
            for each in (row, np.zeros(5))
        )
        size += number / (1 - unseen.sum())
        residents += number * (own[resident].sum() / own.sum() + unseen[resident].sum() / (1 - unseen.sum()))
    found = problem.report(records_at(problem.density, position[None]), None)
    assert (found["N"][0], found["residents"][0]) == pytest.approx((size, residents))


@pytest.mark.parametrize(
    ("on_phi", "on_p", "link", "thinned"),
    [
        ("h2", "h2", "cloglog", True),
        ("h2", "", "logit", False),
        ("h2", "h", "logit", False),
        ("h", "h2", "probit", True),
        ("", "", "logit", True),
    ],
)
def test_cjs_probabilities_are_right_and_sum_to_one(on_phi, on_p, link, thinned, x64):
    """An unknown sex makes the groups latent, and Age then gives each a profile for every first occasion."""
    codes, intervals = every_history(4, "single").codes, INTERVALS[:3]
    frame = pd.DataFrame(codes[-3:], columns=[f"occ{t}" for t in range(1, 5)]).assign(sex=["F", "M", None])
    data = mm.read_histories(frame, groups=["sex"], intervals=intervals)
    problem = bind(mm.CJS(plus("~Age", on_phi), plus("~sex", on_p), link=link), data, Binding())
    given = {
        "beta_phi[Intercept]": 0.4,
        "beta_phi[Age]": -0.3,
        "beta_p[Intercept]": -0.7,
        "beta_p[sexM]": 0.5,
    }
    given |= {f"sigma_{name}": SIGMA for name, term in (("phi", on_phi), ("p", on_p)) if term == "h"}
    values, reach = given_values(problem, given)[1], REACH[:, :4] if thinned else np.ones((2, 4))
    values |= {"log_reach": np.log(reach)} if thinned else {}
    male, codes = np.arange(2).repeat(len(codes)), np.tile(codes, (2, 1))
    with jax.numpy_rank_promotion("raise"):
        found = jax.jit(lambda density, values, x: density.look_up(density.tables(values), x, x.profile))(
            problem.density, values, to_animals(codes, male)
        )
    firsts, times, inverse, expected = codes.argmax(axis=1), np.array([0, 1, 3, 3.5]), INVERSES[link], []
    found = np.exp(found - values["cohorts"][4 * male + firsts])
    (z_phi, of_phi), (z_p, of_p) = effects(on_phi, "phi", values), effects(on_p, "p", values)
    weights = np.diag(of_p) if on_phi == on_p else np.outer(of_phi, of_p)
    for history, first, x in zip(codes, firsts, male):
        phi = [
            inverse(0.4 - 0.3 * (times[t] - times[first]) + z_phi[:, None]) ** intervals[t] for t in range(3)
        ]
        p = [inverse(-0.7 + 0.5 * x + z_p[None, :]) * s for s in reach[x]]
        expected.append(np.sum(weights * oracle.lifetimes(history, first, phi, p)))
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    np.testing.assert_allclose(np.bincount(4 * male + firsts, found), 1, rtol=1e-10)


def test_random_terms_are_fixed_factors_whose_coefficients_are_their_deviations(x64):
    data, rates = awkward([*"FMMFMFMM"]), {"phi": "sex", "p": "time", "pent": "sex", "transients": "time"}
    random, fixed = (
        bind(
            mm.JS(**{x: plus(form.format(by), "h" * (x == "p")) for x, by in rates.items()}), data, Binding()
        )
        for form in ("~(1|{})", "~0 + {}")
    )
    values = given_values(random, {f"sigma_{x}[{by}]": SIGMA for x, by in rates.items()})[1]
    effects = {
        f"beta_{x}": values[f"sigma_{x}[{by}]"] * values[f"noise_{x}[{by}]"] for x, by in rates.items()
    }
    assert all(np.ptp(each) > 0.05 for each in effects.values())
    assert log_likelihood(random, values) == pytest.approx(log_likelihood(fixed, values | effects), abs=1e-10)


def test_the_occasions_of_lbjs_have_a_spread_of_their_own_beside_h():
    data = mm.read_histories(table("11.0.", "01.1."))
    plain, both = (bind(mm.LBJS(p=p), data, Binding()) for p in ("~(1|time)", "~(1|time) + h"))
    priors = both.layout.used_priors
    assert priors["sigma_p"] == priors["sigma_p[time]"] == plain.layout.used_priors["sigma_p"]
    assert both.endless == plain.endless and "N[5]" in both.endless


def test_transients_that_no_survey_bounds_have_no_mean_on_a_probit():
    data = mm.read_histories(table("11.00", "01.11"))
    assert set(bind(mm.JS(transients="~time", link="probit"), data, Binding()).endless) == {"N", "N[3]"}
    assert not bind(mm.JS(transients="~time"), data, Binding()).endless


def test_effort_as_an_offset_compounds_the_chance_of_detection():
    effort, data = np.array([1.0, 4.0, 0.5, 2.5]), every_history(4, "single")
    data = replace(data, occasion_covariates=pd.DataFrame({"effort": effort}))
    given = {"beta_p[Intercept]": np.log(-np.log(0.8)), "beta_p[offset(log(effort))]": 1.0}
    found = history_probabilities(mm.JS(p="~offset(log(effort))", link="cloglog"), data, given)
    rates = np.ones(4), np.full(3, 1 - np.exp(-1)), 1 - 0.8**effort
    expected = np.array([oracle.with_arrival(row, *rates) for row in data.codes])
    np.testing.assert_allclose(found, expected / expected.sum(), rtol=1e-9)


@pytest.mark.parametrize("family", [mm.CJS, mm.JS, mm.LBJS])
def test_effort_may_be_zero_only_where_there_was_no_survey(family):
    model, effort = family(p="~offset(log(effort))", link="cloglog"), {"effort": [2, 1, 0, 3, 1]}
    data = mm.read_histories(table("11.00", "01.11"), occasion_covariates=effort)
    assert np.isfinite(bind(model, data, Binding()).layout.start).all()
    with pytest.raises(mm.InputError, match=r"occasion 3: offset\(log\(effort\)\)"):
        bind(model, replace(data, surveyed=np.ones(5, bool)), Binding())


@pytest.mark.parametrize(("family", "term", "link"), [("js", "h2", "cloglog"), ("lbjs", "h", "probit")])
def test_simulated_histories_have_the_shares_of_the_sum_over_lives(family, term, link):
    phi, size = 0.7**INTERVALS, 40_000
    values = {"N": size, "phi": 0.7, "p": 0.3, "transients": 0.2}
    if family == "js":
        model, arrivals = mm.JS(p="~h2", transients=True, link=link), [0.4, *[0.15] * 4]
        values |= {"pent": 0.15, "h2_p": 1.2, "pmix": 0.3}
        chances, shares = 1 - 0.7 ** np.exp([0, 1.2]), [0.7, 0.3]
    else:
        model = mm.LBJS("~1", "~h", "~1", transients=True, link=link)
        arrivals = oracle.link_barker_arrivals(phi, 1.1**INTERVALS - phi)
        values |= {"f": 0.4, "sigma_p": SIGMA}
        chances, shares = ndtr(ndtri(0.3) + SIGMA * oracle.NORMAL_NODES), oracle.NORMAL_WEIGHTS
    found = mm.simulate(model, values, occasions=5, intervals=INTERVALS, seed=1)
    population = lives(arrivals, phi, np.full(5, 0.2))
    for history, count in zip(*np.unique(found.true_histories, axis=0, return_counts=True)):
        mean = size * np.dot(shares, [joint(history, population, p)[1].sum() for p in chances])
        assert abs(count - mean) < Z * np.sqrt(mean)


def test_maximum_likelihood_recovers_the_truth():
    values = {"N": 20_000, "phi": 0.85, "p": 0.3, "pent": 0.08, "sigma_p": 1.0}
    found = mm.simulate(mm.JS(p="~h"), values, occasions=8, seed=1)
    fit, names = mm.fit(mm.JS(p="~h"), found.data, method="mle"), ["N", "N[1]", "N[5]", "phi", "p", "sigma_p"]
    table, truth = fit.summary().loc[names], pd.Series(found.truth)[names]
    assert fit.converged and (table["se"] < 0.06 * table["estimate"]).all()
    assert (abs(table["estimate"] - truth) < Z * table["se"]).all()
