import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import mmjax as mm
from mmjax.data.histories.survey import with_times
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from tests import oracle
from tests.support import Z, every_history, history_probabilities

MARKS = {"delta_1": 0.2, "delta_2": 0.5, "alpha": 0.3}
EVENTS = oracle.event_probabilities(0.2, 0.5, 0.3)
INTERVALS = np.array([1.0, 2.0, 0.5])


def marks(history):
    return math.prod(EVENTS[code] for code in history)


@pytest.mark.parametrize(
    ("link", "sigma_phi", "sigma_p"),
    [("probit", 0, 0), ("logit", 0.9, 0), ("probit", 0, 0.6), ("probit", 0.5, 0.7)],
)
def test_cjs_probabilities_are_right_and_sum_to_one(link, sigma_phi, sigma_p):
    data = with_times(every_history(4, "sometimes"), INTERVALS, None)
    model = mm.CJS("~Age" + "+h" * bool(sigma_phi), "~time + Cohort" + "+h" * bool(sigma_p), link=link)
    values = {"beta_phi[Intercept]": 0.8, "beta_phi[Age]": -0.3, "beta_p[time4]": 0.5, "beta_p[Cohort]": -0.2}
    values |= {name: x for name, x in (("sigma_phi", sigma_phi), ("sigma_p", sigma_p)) if x}
    found = history_probabilities(model, data, values | MARKS)
    inverse, times = {"probit": ndtr, "logit": expit}[link], np.array([0, 1, 3, 3.5])
    z, weights = oracle.NORMAL_NODES, oracle.NORMAL_WEIGHTS
    firsts, expected = (data.codes > 0).argmax(axis=1), []
    for history, first in zip(data.codes, firsts):
        phi = [
            inverse(0.8 - 0.3 * (times[t] - times[first]) + sigma_phi * z[:, None]) ** INTERVALS[t]
            for t in range(3)
        ]
        p = [inverse(0.5 * (t == 2) - 0.2 * times[first] + sigma_p * z[None, :]) for t in range(4)]
        both = np.broadcast_to(oracle.lifetimes(history, first, phi, p), (len(z), len(z)))
        expected.append(weights @ both @ weights * marks(history))
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    np.testing.assert_allclose(np.bincount(firsts, found), 1, rtol=1e-10)


def test_lbjs_probabilities_are_right_and_sum_to_one():
    data = with_times(every_history(4, "sometimes"), INTERVALS, None)
    values = {"beta_phi[Intercept]": 0.8, "beta_p[time4]": 0.5, "beta_f[Intercept]": -1, "beta_f[time2]": 0.6}
    found = history_probabilities(mm.LBJS("~1", "~time", "~time"), data, values | MARKS)
    phi, p, f = expit(0.8), expit([0, 0, 0.5, 0]), np.exp([-1, -0.4, -1])
    phi, f = phi**INTERVALS, (phi + f) ** INTERVALS - phi**INTERVALS
    arrivals = oracle.link_barker_arrivals(phi, f)
    seen = 1 - oracle.with_arrival([0] * 4, arrivals, phi, p)
    expected = [oracle.with_arrival(row, arrivals, phi, p) * marks(row) / seen for row in data.codes]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert found.sum() == pytest.approx(1, abs=1e-12)


@pytest.fixture(scope="module")
def sharks():
    """The estimates in Tables 3 and 4 of Bonner and Holmberg (2013)."""
    phi = np.array([0.90, 0.92, 0.82, 0.77, 0.82, 0.48, 0.66])
    arrivals = oracle.link_barker_arrivals(phi, np.array([0.36, 2.40, 0.17, 0.09, 0.23, 0.06, 0.09]))
    p, rng = [0.23, 0.19, 0.26, 0.22, 0.22, 0.25, 0.20, 0.18], np.random.default_rng(0)
    arrival = rng.choice(8, 165, p=arrivals / arrivals.sum())
    codes = oracle.simulate_open(rng, arrival, phi, p, np.array([0.29, 0.21, 0.06, 0.45]) / 1.01)
    return mm.fit(mm.LBJS(), codes, seed=1)


@pytest.mark.slow
def test_a_whale_shark_study_converges_with_consistent_abundance(sharks):
    fit = sharks
    draws = fit.draws
    assert fit.converged and 80 < len(fit.data.ids) < 115
    seen = np.maximum(*(np.isin(fit.data.codes, (side, 3, 4)).sum(axis=0) for side in (1, 2)))
    assert all(
        (draws[f"N[{t + 1}]"] >= seen[t]).all() and (draws[f"N[{t + 1}]"] <= draws["N"]).all()
        for t in range(8)
    )
    np.testing.assert_allclose(draws["lambda[3]"], draws["phi[3]"] + draws["f[3]"])
    np.testing.assert_allclose(sum(draws[f"rho[{event}]"] for event in "LRSB"), 1)


def test_abundance_by_occasion_has_the_mean_of_a_sum_over_lifetimes(x64):
    data = mm.read_histories(np.repeat(oracle.rows("0100", "1010", "0001"), 5, axis=0))
    problem = bind(mm.LBJS("~1", "~1", "~1"), data, Binding())
    values = {"beta_phi": np.array([0.8]), "beta_p": np.array([-0.4]), "beta_f": np.array([-1.0])}
    record = problem.density.record(values, None, None)
    many = {name: np.broadcast_to(np.asarray(x, float), (20_000, *x.shape)) for name, x in record.items()}
    draws = problem.report(many, np.random.default_rng(0))
    phi, p = expit(0.8), expit(-0.4)
    arrivals = oracle.link_barker_arrivals(np.full(3, phi), np.full(3, np.exp(-1)))

    def alive(history):
        weights = {
            (a, d): arrivals[a] * phi ** (d - a) * (1 - phi * (d < 3)) * (1 - p) ** (d - a + 1 - sum(history))
            for a in range(4)
            for d in range(a, 4)
            if sum(history[a : d + 1]) == sum(history)
        }
        return np.array([sum(w for (a, d), w in weights.items() if a <= t <= d) for t in range(4)]) / sum(
            weights.values()
        )

    missed = oracle.with_arrival([0] * 4, arrivals, [phi] * 3, [p] * 4)
    expected = sum(map(alive, data.codes)) + 15 * missed / (1 - missed) * alive([0] * 4)
    for t in range(4):
        found = draws[f"N[{t + 1}]"]
        assert abs(found.mean() - expected[t]) < Z * found.std() / np.sqrt(len(found))


@pytest.mark.slow
def test_one_sided_and_combined_inference(sharks):
    data = mm.read_histories(oracle.rows("120", "002", "430", "100"))
    assert mm.one_sided(data).codes.tolist() == [[1, 0, 0], [1, 1, 0], [1, 0, 0]]
    assert mm.one_sided(data, "right").ids == ("1", "2", "3")
    left, right = (
        mm.fit(mm.LBJS(), mm.one_sided(sharks.data, side), seed=1, draws=500) for side in ("left", "right")
    )
    with pytest.warns(mm.FitWarning, match="too narrow"):
        row = mm.combine_sides(left, right).loc["phi[4]"]
    means, precisions = np.transpose(
        [(fit.draws["phi[4]"].mean(), 1 / fit.draws["phi[4]"].var()) for fit in (left, right)]
    )
    assert row["mean"] == pytest.approx(np.average(means, weights=precisions))
    assert row["sd"] == pytest.approx(precisions.sum() ** -0.5, rel=0.05)


def test_age_bins_hold_their_upper_edge_and_label_the_estimates():
    rate = bind(
        mm.CJS(p="~age", age_bins=[0, 1, 20]), every_history(5, "single"), Binding(bayesian=False)
    ).rates["p"]
    assert list(rate.design.columns) == ["Intercept", "age1to20"]
    found = rate.report_values({"beta_p": np.array([0.0, 1.0])})
    assert found == pytest.approx({"p[age=0to1]": 0.5, "p[age=1to20]": expit(1)})
    assert rate.design.columns["age1to20"][-1].tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: mm.CJS(priors={"N": None}), "Use lbjs"),
        (lambda: mm.CJS(p="~c"), "unknown term 'c'"),
        (lambda: mm.CJS(link="log"), "link cannot be"),
        (lambda: mm.CJS(phi="~age", age_bins=[0, 0.5]), "outside age_bins"),
        (lambda: mm.CJS(phi="~weight"), "40 groups"),
        (lambda: mm.JS(link="log"), "link cannot be"),
        (lambda: mm.LBJS(link="probit", paper_priors=True), "for the logit link"),
        (lambda: mm.LBJS(phi="~h"), "cannot have the term 'h'"),
        (lambda: mm.JS(pent="~h2"), "cannot have the term 'h2'"),
    ],
)
def test_a_bad_open_model_is_named(model, message):
    frame = pd.DataFrame(np.tile(oracle.rows("110", "022"), (20, 1))).assign(weight=np.arange(40.0))
    with pytest.raises(mm.InputError, match=message):
        bind(model(), mm.read_histories(frame), Binding())
