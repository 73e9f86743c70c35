import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws, log_joint, records_at, values_at
from mmjax.models.problem import Binding
from mmjax.reporting.methods import key_to_names, methods
from tests.families.states import oracle
from tests.oracle import NORMAL_NODES, NORMAL_WEIGHTS, event_probabilities, matching_weights
from tests.support import Z, every_history, history_probabilities, largest_z, position_of, sample_matchings

MARKS = {"delta_1": 0.3, "delta_2": 0.4, "alpha": 0.5}
EVENTS = event_probabilities(0.3, 0.4, 0.5)
VALUES = {"beta_phi[Intercept]": 1.2, "beta_gamma_leave[Intercept]": -0.8, "beta_gamma_stay[Intercept]": 0.4}
VALUES |= {"beta_p[Intercept]": -0.3, "beta_p[c]": 0.7}
PHI, GAMMAS = expit(1.2), expit([-0.8, 0.4])


@pytest.mark.parametrize("case", [3, *(pytest.param(at, marks=pytest.mark.slow) for at in range(4, 9))])
def test_the_reference_fits(shared, case):
    name, expected = list(json.loads((shared / "reference" / "states.json").read_text()).items())[case]
    model = mm.Robust(**dict(each.split(" ", 1) for each in name.removeprefix("robust: ").split(", ")))
    data = mm.read_histories(
        shared / "data" / "robust.inp", intervals=[0, 1, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0]
    )
    fit = mm.fit(model, data, method="mle")
    assert fit.neg2loglik == pytest.approx(expected["neg2loglik"], abs=0.002) and fit.npar == expected["npar"]
    assert fit.converged and not fit.warnings
    found = fit.summary()["estimate"]
    for rate in ["phi", "gamma_leave", "gamma_stay", "p", "N", *["c"] * ("+ c" in name)]:
        np.testing.assert_allclose(found.filter(regex=rf"^{rate}(\[|$)"), expected[rate], rtol=1e-3)


@pytest.mark.parametrize("spread", [0.0, 0.8])
def test_probabilities_are_right_and_sum_to_one(spread):
    primary, intervals = np.array([0, 0, 1, 1, 1, 2, 2]), np.array([0, 2, 0, 0, 0.5, 0])
    data = replace(every_history(7, "single"), intervals=intervals)
    p = "~c + " + ("h" if spread else "secondary")
    model = mm.Robust(p=p, emigration="markov", transients=True, time_unit=1)
    values = (
        VALUES
        | {"beta_transients[Intercept]": -1}
        | ({"sigma_p": spread} if spread else {"beta_p[secondary2]": 1})
    )
    found, eta = (
        history_probabilities(model, data, values),
        -0.3 + (not spread) * np.array([0, 1, 0, 1, 0, 0, 1]),
    )
    nodes = [(z, w) for z, w in zip(NORMAL_NODES, NORMAL_WEIGHTS) if w > 1e-9] if spread else [(0, 1)]
    for row in range(0, len(found), 1 + 8 * bool(spread)):
        history, parts = data.codes[row], np.zeros(2)
        for z, weight in nodes:
            p, c = expit(eta + spread * z), expit(eta + 0.7 + spread * z)
            paths = oracle.robust(history, primary, PHI ** np.array([2, 0.5]), *GAMMAS, p, c, expit(-1))
            parts += weight * np.array(
                [sum(paths.values()), oracle.seen_in(primary[history.argmax()], primary, p)]
            )
        assert found[row] == pytest.approx(parts[0] / parts[1], rel=1e-4 if spread else 1e-9)
    np.testing.assert_allclose(np.bincount(primary[data.codes.argmax(axis=1)], found), 1)


def test_likelihood_states_and_abundance_with_losses_gaps_and_a_covariate():
    """The last period spans two words of bits."""
    sizes, rng = [3, 2, 24, 6], np.random.default_rng(1)
    primary, gaps = np.repeat(np.arange(4), sizes), [2, 4, 5]
    surveyed = ~np.isin(np.arange(35) + 1, gaps)
    codes = (rng.random((12, 35)) < 0.3) & (rng.random((12, 4)) < 0.6)[:, primary] & surveyed
    codes[:, 33] |= ~codes.any(axis=1)
    mass, lost = rng.normal(size=12), np.arange(12) % 5 == 0
    table = {
        "ch": ["".join(row) for row in codes.astype(int).astype(str)],
        "mass": mass,
        "freq": 2 - 3 * lost,
    }
    data = mm.read_histories(table, intervals=np.diff(primary), unsurveyed=gaps)
    problem = bind(mm.Robust(p="~c + mass", emigration="markov"), data, Binding(bayesian=False))
    position, total, sizes = position_of(problem, VALUES | {"beta_p[mass]": 0.4})[None], 0.0, np.zeros((2, 4))
    states = problem.states(position, None)[["here", "away", "dead"]].to_numpy().reshape(12, 4, 3)
    for row, history in enumerate(codes):
        p, c = (expit(x + 0.4 * mass[row]) * surveyed for x in (-0.3, 0.4))
        paths, periods = (
            oracle.robust(history, primary, [PHI] * 3, *GAMMAS, p, c, lost=lost[row]),
            primary[history],
        )
        total += data.freq[row] * np.log(sum(paths.values()) / oracle.seen_in(periods[0], primary, p))
        expected = oracle.state_shares(paths, 4)[:, :3]
        np.testing.assert_allclose(states[row, periods[0] : periods[0] + len(expected)], expected, atol=1e-9)
        for t in set(periods):
            seen = oracle.seen_in(t, primary, p)
            sizes[:, t] += data.freq[row] * np.array([1 / seen, (1 - seen) / seen**2])
    assert at_draws(log_joint, problem.density, position)[0] == pytest.approx(total)
    record = records_at(problem.density, position)
    for found, expected in zip((problem.report(record, None), problem.scatter(record)), sizes):
        np.testing.assert_allclose([found[f"N[{t}]"][0] for t in (1, 3, 4)], expected[[0, 2, 3]], atol=1e-9)
        assert "N[2]" not in found


@pytest.mark.slow
def test_matchings_are_those_of_enumeration():
    texts = ["110000", "000010", "001001", "020000", "000220", "200002", "043000"]
    primary = np.repeat(np.arange(3), 2)
    data = mm.read_histories(texts, data_type="sometimes", intervals=np.diff(primary))
    model = mm.Robust(p="~c", emigration="markov", transients=True)
    values, p = VALUES | MARKS | {"beta_transients[Intercept]": -1}, np.full(6, expit(-0.3))
    problem = bind(model, data, Binding())
    cohorts = np.exp(values_at(problem.density, position_of(problem, values)[None])["cohorts"][0])

    def animal(history, rows):
        first = primary[np.flatnonzero(history)[0]]
        paths = oracle.robust(history, primary, [PHI] * 2, *GAMMAS, p, np.full(6, expit(0.4)), expit(-1))
        return (
            cohorts[first]
            * sum(paths.values())
            / oracle.seen_in(first, primary, p)
            * np.take(EVENTS, history).prod()
        )

    assert largest_z(sample_matchings(model, data, values), matching_weights(data, animal, 0)) < Z


def one_period(two_marks):
    values = {"N": 60, "p": 0.3, "sigma_p": 0.7} | (MARKS if two_marks else {})
    data = mm.simulate(mm.Closed(), values, occasions=6, groups={"sex": ["F", "M"]}, seed=1).data
    return replace(data, intervals=np.zeros(5))


def test_one_period_is_closed_by_maximum_likelihood():
    closed, robust = (
        mm.fit(kind(p="~Time + sex + h"), one_period(False), method="mle") for kind in (mm.Closed, mm.Robust)
    )
    assert (robust.neg2loglik, robust.aicc) == pytest.approx((closed.neg2loglik, closed.aicc), abs=1e-6)
    pd.testing.assert_frame_equal(
        robust.summary().loc[closed.summary().index], closed.summary(), rtol=1e-4, atol=1e-6
    )


def test_one_period_has_the_posterior_of_closed():
    found = []
    for model in (mm.Closed("~time + c + sex"), mm.Robust(p="~time + c + sex")):
        problem, rng = bind(model, model._read(one_period(True)), Binding()), np.random.default_rng(1)
        positions, matching = rng.normal(size=(2, len(problem.layout.coordinates))), problem.matching
        right = matching.arrange(np.array([matching.random_partners(rng, x) for x in (0.2, 0.9)]))
        found.append([problem.density.count_power, *at_draws(log_joint, problem.density, positions, right)])
    np.testing.assert_allclose(*found)


def test_a_simulated_population_gives_back_its_values():
    values = {
        "N": 40_000,
        "phi": 0.8,
        "gamma_leave": 0.2,
        "gamma_stay": 0.5,
        "transients": 0.25,
        "p": 0.3,
        "c": 0.4,
    }
    model = mm.Robust(p="~c", emigration="markov", transients=True)
    found = mm.simulate(
        model, values, occasions=15, intervals=[0, 0, 1, 0, 0, 2] * 2 + [0, 0], seed=1, method="mle"
    )
    table = mm.fit(model, found.data, method="mle").summary()
    assert (abs(table["estimate"] - pd.Series(found.truth)[table.index]) < Z * table["se"]).all()
    assert (
        table["se"].drop(table.filter(like="beta", axis=0).index) < 0.1 * table["estimate"].abs().max()
    ).all()
    assert {"N[1]", "N[7]", "gamma_stay", "transients"} <= set(table.index)


@pytest.mark.parametrize(
    ("make", "intervals", "words"),
    [
        (mm.Robust, [1, 1, 1], "--intervals 0,0,1,0,0"),
        (mm.CJS, [0, 1, 0], "robust design.*mm.Robust"),
        (mm.Closed, [0, 1, 0], "robust design.*mm.Robust"),
        (lambda: mm.Robust(gamma_stay="~time"), [0, 1, 0], "'random' there is no gamma_stay"),
        (lambda: mm.Robust(emigration="markovian"), [0, 1, 0], "markov"),
        (lambda: mm.Robust(phi="~rain"), [0, 1, 0], "rain changes within a primary period"),
    ],
)
def test_a_design_that_does_not_suit_the_model_is_refused(make, intervals, words):
    data = mm.read_histories(
        ["1101", "0110"], intervals=intervals, occasion_covariates={"rain": [1, 2, 3, 3]}
    )
    with pytest.raises(mm.InputError, match=words):
        mm.fit(make(), data, method="mle")


def test_averaged_emigration_does_not_depend_on_the_order_of_the_models():
    truth = {"N": 600, "phi": 0.8, "p": 0.5, "gamma_leave": 0.25}
    data = mm.simulate(mm.Robust(p="~1"), truth, occasions=8, intervals=[0, 1, 0, 1, 0, 1, 0], seed=1).data
    fits = [mm.fit(mm.Robust(p="~1", emigration=kind), data, method="mle") for kind in ("none", "random")]
    first, second = (mm.compare(each).summary().loc["gamma_leave"] for each in (fits, fits[::-1]))
    np.testing.assert_allclose(first, second)
    assert 0 < first["lower"] < first["upper"] < 1
    with pytest.raises(mm.InputError, match="Only some of these models have gamma_leave"):
        mm.compare(fits).predict("gamma_leave")
    text = " ".join(methods(mm.compare(fits)))
    assert "In 1 of the models: There was no temporary" in text and "those away" in key_to_names(fits[0])


def test_a_gamma_that_the_emigration_lacks_cannot_be_fixed_or_set():
    with pytest.raises(mm.InputError, match="no gamma_stay.* 'markov'"):
        mm.Robust(fixed={"gamma_stay[2]": 0})
    with pytest.raises(mm.InputError, match="no gamma_stay.* 'markov'"):
        mm.simulate(mm.Robust(), {"gamma_stay": 0.5}, occasions=4, intervals=[0, 1, 0])


def test_a_plot_tells_primary_periods_from_occasions():
    truth = {"N": 600, "phi": 0.8, "p": 0.5}
    model = mm.Robust(phi="~time", p="~time", emigration="none")
    data = mm.simulate(
        mm.Robust(emigration="none"), truth, occasions=6, intervals=[0, 1, 0, 1, 0], seed=1
    ).data
    fit = mm.fit(model, data, method="mle")
    for result in (fit, mm.compare([fit, mm.fit(mm.Robust(emigration="none"), data, method="mle")])):
        labels = {panel.get_ylabel(): panel.get_xlabel() for panel in result.plot("occasions").axes}
        assert labels == {"N": "primary period", "phi": "primary period", "p": "occasion"}
