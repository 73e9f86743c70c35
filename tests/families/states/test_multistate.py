import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws, log_joint, values_at
from mmjax.models.problem import Binding
from tests.families.states import oracle
from tests.oracle import event_probabilities, matching_weights
from tests.support import Z, history_probabilities, largest_z, position_of, sample_matchings

MARKS = {"delta_1": 0.3, "delta_2": 0.4, "alpha": 0.5}
EVENTS = event_probabilities(0.3, 0.4, 0.5)
VALUES = {
    "beta_phi[Intercept]": 0.8,
    "beta_phi[stateB]": -0.6,
    "beta_p[Intercept]": -0.3,
    "beta_p[stateB]": 0.9,
}
VALUES |= {"beta_psi[stateA:toB]": -0.5, "beta_psi[stateB:toA]": 0.7}
PHI, P = expit([0.8, 0.2]), expit([-0.3, 0.6])
PSI = [expit([0.5, -0.5]), expit([0.7, -0.7])]
FIRST, INITIAL = {"beta_initial[stateB]": 0.4}, expit([-0.4, 0.4])
READ, RECORDED = {"beta_recorded[Intercept]": 1.0, "beta_recorded[stateB]": -0.8}, expit([1.0, 0.2])


def two_sided(*rows):
    """Each row is its codes, and then the state of each sighting."""
    table = []
    for codes, *states in map(str.split, rows):
        shown = iter(states)
        table.append([*codes, *(next(shown) if code != "0" else "" for code in codes)])
    names = [f"{stem}{t + 1}" for stem in ("occ", "state") for t in range(len(table[0]) // 2)]
    return mm.read_histories(pd.DataFrame(table, columns=names), states=["A", "B"], data_type="sometimes")


def readings(data, rows):
    """Both sides at once are read once."""
    found = [[] for _ in range(data.occasions)]
    for row, t in itertools.product(rows, range(data.occasions)):
        sides = {0: [], 1: [0], 2: [1], 3: [0, 1], 4: [0]}[data.codes[row, t]]
        found[t] += [state - 1 if (state := data._readings[row, t, side]) else None for side in sides]
    return found


@pytest.mark.parametrize("case", range(3))
def test_the_reference_fits(shared, case):
    name, expected = list(json.loads((shared / "reference" / "states.json").read_text()).items())[case]
    file, formulas = name.split(": ")
    model = mm.MultiState(**dict(each.split(" ", 1) for each in formulas.split(", ")))
    fit = mm.fit(model, shared / "data" / f"{file}.inp", method="mle")
    assert fit.neg2loglik == pytest.approx(expected["neg2loglik"], abs=0.002) and fit.npar == expected["npar"]
    assert fit.converged and not fit.warnings
    for rate, order in (("phi", ["state"]), ("p", ["time", "state"]), ("psi", ["state", "to"])):
        table = fit.predict(rate)
        found = table.sort_values([name for name in order if name in table])["estimate"]
        np.testing.assert_allclose(found, np.ravel(expected[rate]), atol=2e-4)


@pytest.mark.parametrize("vague", [False, True])
def test_two_sided_probabilities_are_right_and_sum_to_one(vague):
    states = "AB" + "U" * vague
    kinds = [("0", "")] + [(code, state) for code in "1234" for state in states]
    kinds += [("3", pair) for pair in ("A/U", "U/A", "B/U", "U/B") if vague]
    every = list(itertools.product(kinds, repeat=3 - vague))[1:]
    data = two_sided(*(" ".join(["".join(x[0] for x in each), *(x[1] for x in each)]) for each in every))
    data = replace(data, known=np.ones(len(every), bool), intervals=np.array([0.5, 2.0])[vague:])
    model = mm.MultiState(link="logit", time_unit=1, recorded="~state")
    found = history_probabilities(model, data, VALUES | FIRST | MARKS | (READ if vague else {}))
    phi, recorded = PHI ** data.intervals[:, None], RECORDED if vague else None
    expected = [
        sum(oracle.multistate(readings(data, [row]), phi, [P] * 3, PSI, INITIAL, recorded).values())
        * np.take(EVENTS, codes).prod()
        for row, codes in enumerate(data.codes)
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    np.testing.assert_allclose(np.bincount((data.codes > 0).argmax(axis=1), found), 1)


@pytest.mark.parametrize("vague", [False, True])
def test_likelihood_and_states_with_losses_a_gap_a_covariate_and_a_state_never_seen(vague):
    texts = ["AB.0A", "0A.B0", "B0.00", "A0.A0", "0B.0B", "00.AB"] + ["AU.0B", "0B.U0"] * vague
    mass, freq = np.linspace(-1, 1, len(texts)), [2, -1, 3, 1, 1, 1, 1, -2][: len(texts)]
    data = mm.read_histories({"ch": texts, "mass": mass, "freq": freq}, states=True, intervals=[1, 2, 1, 0.5])
    fixed = {"psi[state=X, to=B]": 0, "psi[state=B, to=X]": 0.25}
    model = mm.MultiState("~state + mass", unobserved=["X"], fixed=fixed, recorded="~state")
    values = VALUES | {"beta_phi[mass]": 0.5, "beta_phi[stateX]": 0.3, "beta_psi[stateA:toX]": -1.0}
    problem = bind(model, data, Binding(bayesian=False))
    position = position_of(problem, values | {"beta_psi[stateX:toA]": 0.2} | (READ if vague else {}))[None]
    psi = [
        np.exp([0, -0.5, -1]) / np.exp([0, -0.5, -1]).sum(),
        [*(0.75 * PSI[1]), 0.25],
        expit([0.2, -np.inf, -0.2]),
    ]
    p, recorded = np.outer(data.surveyed, [*P, 0]), [*RECORDED, 0] if vague else None
    table, total = problem.states(position, None), 0.0
    assert list(table) == ["id", "row", "time", "A", "B", "X", "dead", "not yet seen", "lost on capture"]
    for row in range(len(texts)):
        phi, own = (
            expit(np.array([0.8, 0.2, 1.1]) + 0.5 * mass[row]) ** data.intervals[:, None],
            readings(data, [row]),
        )
        first = next(t for t, each in enumerate(own) if each)
        initial = np.eye(3)[own[first][0]] / (RECORDED[own[first][0]] if vague else 1)
        weights = oracle.multistate(own, phi, p, psi, initial, recorded, freq[row] < 0)
        total += abs(freq[row]) * np.log(sum(weights.values()))
        expected, found = (
            oracle.state_shares(weights, 4),
            table[table["row"] == row + 1].iloc[:, 3:].to_numpy(),
        )
        np.testing.assert_allclose(found[first : first + len(expected), :4], expected, atol=1e-9)
        assert found[:first, 4].all() and found[first + len(expected) :, 5].all()
    assert at_draws(log_joint, problem.density, position)[0] == pytest.approx(total)
    assert ["intervals differ" in each for each in problem.cautions] == [True]


@pytest.mark.slow
@pytest.mark.parametrize("vague", [False, True])
def test_matchings_and_states_are_those_of_enumeration(vague):
    blank = "U" if vague else "A"
    data = two_sided(
        "1100 A B", f"0010 {blank}", "0101 B B", f"0200 {blank}", "0220 B A", "2002 B B", "0430 A B"
    )
    model, values = (
        mm.MultiState(link="logit", recorded="~state"),
        VALUES | FIRST | MARKS | (READ if vague else {}),
    )
    problem = bind(model, data, Binding())
    position = position_of(problem, values)
    cohorts = np.exp(values_at(problem.density, position[None])["cohorts"][0])

    def paths(rows):
        return oracle.multistate(
            readings(data, rows), [PHI] * 3, [P] * 4, PSI, INITIAL, RECORDED if vague else None
        )

    def animal(history, rows):
        return (
            cohorts[np.flatnonzero(history)[0]] * sum(paths(rows).values()) * np.take(EVENTS, history).prod()
        )

    weights, partners = matching_weights(data, animal, 1), sample_matchings(model, data, values)
    assert 0 in weights.values() and largest_z(partners, weights) < Z

    def shares(history, rows):
        return np.pad(oracle.state_shares(paths(rows), 3), ((np.flatnonzero(history)[0], 0), (0, 0)))

    some = partners[::8].reshape(-1, 3)
    found = problem.states(np.tile(position, (len(some), 1)), problem.matching.arrange(some))[
        ["A", "B", "dead"]
    ]
    expected = oracle.expected_states(data, weights, shares).reshape(-1, 3)
    np.testing.assert_allclose(found, expected, atol=Z * 0.5 / np.sqrt(len(some)))


@pytest.mark.parametrize("bayesian", [False, True])
def test_one_state_is_cjs(bayesian):
    values = {"n": 30, "phi": 0.7, "p": 0.5} | (MARKS if bayesian else {})
    data = mm.simulate(
        mm.CJS(), values, occasions=4, intervals=[1, 2, 1], groups={"sex": ["F", "M"]}, seed=1
    ).data
    found = []
    for model in (mm.CJS("~sex + Age", "~time"), mm.MultiState("~sex + Age", "~time")):
        problem = bind(model, model._read(data), Binding(bayesian))
        positions = np.random.default_rng(0).normal(size=(2, len(problem.layout.coordinates)))
        matching, rng = problem.matching, np.random.default_rng(1)
        right = matching and matching.arrange(
            np.array([matching.random_partners(rng, x) for x in (0.2, 0.9)])
        )
        found.append((problem.layout.coordinates, at_draws(log_joint, problem.density, positions, right)))
    assert found[0][0] == found[1][0]
    np.testing.assert_allclose(found[0][1], found[1][1])


def test_a_history_that_the_fixed_moves_forbid_is_named():
    with pytest.raises(mm.InputError, match="row 2: the model has no chance for the history B0A"):
        mm.fit(mm.MultiState(fixed={"psi[state=B, to=A]": 0}), ["AAB", "B0A", "0BB"], method="mle")


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (mm.MultiState(unobserved=["B"]), "row 1, occasion 3: 'B' was seen"),
        (mm.MultiState(unobserved=["b"]), "row 1, occasion 3: 'B' was seen"),
        (mm.MultiState(fixed={"psi[state=A, to=A]": 0.7, "psi[state=A, to=B]": 0.7}), "state=A sum to 1.4"),
        (mm.MultiState(fixed={"phi[state=C]": 1}), "state is never 'C'"),
        (mm.MultiState(phi="~to"), "unknown term 'to'"),
    ],
)
def test_a_model_that_does_not_suit_its_data_is_refused(model, words):
    with pytest.raises(mm.InputError, match=words):
        mm.fit(model, ["AAB", "B0A", "0BB"], method="mle")


def test_another_family_says_that_it_pools_states():
    data = mm.CJS()._read(mm.read_histories(["AAB", "B0A"], states=True))
    assert not data.states and "A, B were pooled" in bind(mm.CJS(), data, Binding()).cautions[0]


def test_simulated_histories_have_the_probabilities_of_the_paths():
    values = {"n": 60_000, "phi": PHI[0], "phi[state=B]": PHI[1], "p": P[0], "p[state=B]": P[1]}
    values |= {"psi": PSI[0][1], "psi[state=B, to=A]": PSI[1][0], "initial[state=B]": INITIAL[1]}
    values |= {"recorded": RECORDED[0], "recorded[state=B]": RECORDED[1], "cohorts": [1, 0, 0]}
    found = mm.simulate(mm.MultiState(recorded="~state"), values, occasions=3, seed=1, method="mle")
    assert found.truth["psi[state=B, to=B]"] == pytest.approx(PSI[1][1])
    assert found.truth["beta_psi[stateB:toA]"] == pytest.approx(0.7)
    data = found.data
    _, rows, counts = np.unique(data.codes + data.state_codes, axis=0, return_index=True, return_counts=True)
    paths = (
        oracle.multistate(readings(data, [row]), [PHI] * 2, [P] * 3, PSI, INITIAL, RECORDED) for row in rows
    )
    expected = 60_000 * np.array([sum(each.values()) for each in paths])
    assert len(rows) == 3 * 4 * 4 and (abs(counts - expected) < Z * np.sqrt(expected)).all()


def test_rates_that_cannot_be_told_apart_are_named_under_mcmc():
    data = mm.simulate(mm.MultiState(), {"n": 40, "phi": 0.8, "p": 0.5, "psi": 0.3}, occasions=4, seed=1).data
    (finding,) = bind(mm.MultiState("~time", "~time"), data, Binding()).review(None)
    assert finding.text.startswith("Confounded: phi[3], p[4].")
    assert not bind(mm.MultiState("~time", "~state"), data, Binding()).review(None)


def test_moves_are_predicted_at_new_values_of_an_occasion_covariate():
    model, survey = mm.MultiState("~1", "~1", "~rain"), {"occasion_covariates": {"rain": [3, 1, 4, 1, 5]}}
    truth = {"n": 400, "phi": 0.8, "p": 0.6, "beta_psi[Intercept]": 0.5, "beta_psi[rain]": -0.5}
    fit = mm.fit(model, mm.simulate(model, truth, occasions=5, seed=1, **survey).data, method="mle")
    start, slope = fit.summary()["estimate"].filter(like="beta_psi")
    for more in ({}, {"time": 2}):
        found = fit.predict("psi", {"rain": [0, 9], "state": "A", "to": "B"} | more)
        np.testing.assert_allclose(found["estimate"], expit(start + slope * np.array([0, 9])))
    assert np.ptp(fit.plot("prediction", "psi").axes[0].lines[0].get_ydata()) > 0.2
