import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

import mmjax as mm
from tests import oracle
from tests.support import every_history, history_probabilities


@pytest.fixture(scope="module")
def frame():
    """With losses on capture, repeated rows, and a covariate that is missing before first capture."""
    rng = np.random.default_rng(0)
    codes = oracle.simulate_open(rng, rng.integers(3, size=80), [0.8] * 3, [0.6] * 4, [1, 0, 0, 0], True)
    mass = np.where((codes.cumsum(axis=1) > 0)[:, :3], rng.normal(size=(80, 3)), np.nan)
    columns = {"ch": ["".join(map(str, row)) for row in codes], "freq": rng.choice([1, 1, 3, -1], 80)}
    return pd.DataFrame(columns | {f"mass{t + 1}": mass[:, t] for t in range(3)})


@pytest.fixture(scope="module")
def fit(frame):
    return mm.fit(mm.CJS("~mass"), frame, method="mle")


def loss(beta, frame):
    total = 0.0
    for row in frame.itertuples():
        history = [int(code) for code in (row.ch.rstrip("0") if row.freq < 0 else row.ch)]
        phi = expit(beta[0] + beta[1] * np.array([row.mass1, row.mass2, row.mass3]))
        total -= abs(row.freq) * np.log(
            oracle.lifetimes(history, history.index(1), phi, [expit(beta[2])] * 4)
        )
    return total


def covariance(beta, frame):
    steps = 1e-4 * np.eye(3)
    signs = list(itertools.product((1, -1), repeat=2))
    hessian = [
        [sum(s * t * loss(beta + s * a + t * b, frame) for s, t in signs) for a in steps] for b in steps
    ]
    return np.linalg.inv(np.array(hessian) / 4e-8)


def test_estimates_errors_and_predictions_match_a_plain_likelihood(fit, frame):
    best, table = optimize.minimize(loss, np.zeros(3), (frame,)), fit.summary()
    spread = covariance(best.x, frame)
    assert fit.neg2loglik == pytest.approx(2 * best.fun, abs=1e-6) and fit.aic == fit.neg2loglik + 6
    np.testing.assert_allclose(table["estimate"][:3], best.x, atol=1e-4)
    np.testing.assert_allclose(table["se"][:3], np.sqrt(np.diag(spread)), rtol=1e-3)
    row, x = fit.predict("phi", {"mass": [0.0, 1.5]}).iloc[1], np.array([1, 1.5, 0])
    expected = expit(x @ best.x + np.array([0, -1.96, 1.96]) * np.sqrt(x @ spread @ x))
    np.testing.assert_allclose(row[["estimate", "lower", "upper"]], expected, atol=1e-4)
    assert len(fit.predict("phi")) > 80


def test_profile_limits_raise_the_deviance_by_the_chi_square_quantile(fit, frame):
    for limit in fit.profile(["p"]).loc["p", ["lower", "upper"]]:
        held = optimize.minimize(lambda beta, limit=limit: loss([*beta, logit(limit)], frame), np.zeros(2))
        assert 2 * held.fun - fit.neg2loglik == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_a_covariate_that_is_missing_where_it_is_needed_names_its_row(frame):
    row = int(np.flatnonzero(frame["ch"].str.startswith("1") & (frame["freq"] > 0))[2])
    with pytest.raises(mm.InputError, match=f"row {row + 1}, occasion 2: mass is missing"):
        mm.fit(mm.CJS("~mass"), frame.assign(mass2=frame["mass2"].mask(frame.index == row)), method="mle")


def test_aic_weights_and_averages(frame):
    found = mm.compare(mm.CJS(), frame, formulas={"phi": ["~1", "~mass"], "p": ["~1", "~time"]}, method="mle")
    weights = np.exp(-np.array([fit.aic for fit in found.fits]) / 2 + found.fits[0].aic / 2)
    weights /= weights.sum()
    np.testing.assert_allclose(found.weights()["weight"], weights)
    rows = [fit.summary().loc["p[3]" if "time" in fit.model.p else "p"] for fit in found.fits]
    x, se = np.array([[row["estimate"], row["se"]] for row in rows]).T
    expected = [weights @ x, np.sqrt(weights @ (se**2 + (x - weights @ x) ** 2))]
    np.testing.assert_allclose(found.summary().loc["p[3]", ["estimate", "se"]], expected)
    np.testing.assert_allclose(found.predict("p").set_index("time").loc[3, ["estimate", "se"]], expected)
    small = mm.compare(found.fits, criterion="aicc").weights()
    assert (small["aicc"] > small["aic"]).all() and small["weight"].iloc[0] > weights[0]


def test_closed_abundance_and_fitted_counts():
    data = mm.simulate(mm.Closed(), {"N": 120, "p": 0.3}, occasions=3, seed=1).data
    fit, n, total = mm.fit(mm.Closed(), data, method="mle"), len(data.ids), data.codes.sum()
    p = optimize.brentq(lambda p: 3 * p / (1 - (1 - p) ** 3) - total / n, 0.01, 0.99)
    size, table = n / (1 - (1 - p) ** 3), fit.summary()
    assert list(table.loc[["p", "N"], "estimate"]) == pytest.approx([p, size])
    darroch = size / ((1 - p) ** -3 - 3 / (1 - p) + 2)
    assert table.loc["N", "se"] == pytest.approx(np.sqrt(darroch), rel=1e-4) and table.loc["N", "lower"] > n
    fitted = fit.fitted().set_index("history")
    assert fitted.loc["101", "expected"] == pytest.approx(size * p**2 * (1 - p))
    assert fitted["observed"].sum() == n == pytest.approx(fitted["expected"].sum())


def test_an_estimate_on_a_boundary_is_named():
    with pytest.warns(mm.FitWarning, match="On a boundary: p"):
        fit = mm.fit(mm.CJS(), oracle.rows("1110", "1100", "1000", "0111", "0100"), method="mle")
    assert fit.converged and fit.summary()["se"].isna().tolist() == [False, True, False, True]
    assert fit.summary().loc["phi", "estimate"] == pytest.approx(5 / 9, abs=1e-5)


def test_js_probabilities_are_right_and_sum_to_one():
    data = every_history(4, "single")
    values = {
        "beta_phi[Intercept]": 0.8,
        "beta_p[time4]": 0.5,
        "beta_pent[Intercept]": -1,
        "beta_pent[time3]": 0.6,
    }
    found = history_probabilities(mm.JS("~1", "~time", "~time"), data, values)
    parameters = np.exp([0, -1, -0.4, -1]), [expit(0.8)] * 3, expit([0, 0, 0, 0.5])
    expected = np.array([oracle.with_arrival(row, *parameters) for row in data.codes])
    np.testing.assert_allclose(found, expected / (1 - oracle.with_arrival([0] * 4, *parameters)), rtol=1e-6)
    assert found.sum() == pytest.approx(1, abs=1e-12)


def test_design_data_can_be_extended(frame):
    data = mm.read_histories(frame[["ch", "freq"]], first_time=1990)
    table = mm.design_data(mm.CJS(), data, "phi", method="mle")
    assert len(table) == 6 and set(table["time"]) == {1990, 1991, 1992}
    table["young"] = table["Age"] == 0
    extended = mm.fit(mm.CJS("~young", design={"phi": table}), data, method="mle")
    binned = mm.fit(mm.CJS("~age", age_bins={"phi": [0, 0.5, 9]}), data, method="mle")
    assert extended.npar == 3 and extended.neg2loglik == pytest.approx(binned.neg2loglik)


@pytest.mark.parametrize(
    ("model", "rows", "options", "message"),
    [
        (mm.Closed(), ("110", "022"), {}, "only MCMC"),
        (mm.LBJS(), ("110", "011"), {}, "use js"),
        (mm.CJS(), ("110", "011"), {"draws": 10}, "draws is an option of MCMC"),
        (mm.CJS(fixed={"p[2]": 0}), ("110", "011"), {}, "impossible with the fixed values"),
        (mm.CJS(fixed={"p[9]": 0}), ("110", "011"), {}, "time is never '9'"),
    ],
)
def test_what_cannot_be_maximised_is_explained(model, rows, options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.fit(model, oracle.rows(*rows), method="mle", **options)


def test_a_nearly_flat_likelihood_for_abundance_is_named():
    birds = Path(__file__).parents[2] / "examples" / "birds.csv"
    with pytest.warns(mm.FitWarning, match="almost nothing of N"):
        mm.fit(mm.Closed("~sex + c"), birds, method="mle")
