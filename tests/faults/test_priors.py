"""Default priors must not override the data, whatever the unit of time."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.special import expit

import mmjax as mm
from benchmarks import field
from tests import oracle
from tests.support import FAULTS, Z, assert_mean

CONSTANT = {"phi": "~1", "p": "~1", "f": "~1"}


def spaced(unit, pattern=(1,) * 7):
    return mm.read_histories(FAULTS / "lbjs_units.csv", intervals=unit * np.array(pattern))


def test_low_recruitment_is_found():
    path = FAULTS / "lbjs_low_recruitment.csv"
    fit, paper = (mm.fit(mm.LBJS(**CONSTANT, paper_priors=flag), path, seed=1) for flag in (False, True))
    assert_mean(fit, "f", 0.014, 0.0005)
    assert_mean(paper, "f", 0.136, 0.0005)
    assert not fit.warnings and "override the data" in paper.warnings[0]
    assert paper.warnings[1].startswith("f hangs on the prior for beta_f") and len(paper.warnings) == 2
    weaker = mm.LBJS(**CONSTANT, paper_priors=True, priors={"beta_f": dist.Normal(0, np.sqrt(0.5))})
    refitted = mm.fit(weaker, path, seed=1).summary().loc["f"]
    # The reweighed draws are worth about 1,000.
    foretold = paper.prior_sensitivity().loc["f", "weakened"]
    assert abs(foretold - refitted["median"]) < Z * 1.25 * refitted["sd"] / np.sqrt(1000)


@pytest.mark.parametrize(
    ("model", "pattern", "units"),
    [
        (mm.LBJS(**CONSTANT), (1,) * 7, (14, 30, 365, 1 / 365)),
        (mm.LBJS(), (1, 1, 2, 1, 1, 4, 1), (1 / 8,)),
        (mm.CJS(phi="~time", fixed={"p": 0.4}), (1,) * 7, (365, 1 / 12)),
        (mm.JS(), (1,) * 7, (365,)),
    ],
    ids=["constant lbjs", "lbjs", "cjs", "js"],
)
@pytest.mark.slow
def test_the_unit_of_time_changes_nothing(model, pattern, units):
    def over_an_interval(unit):
        fit = mm.fit(model, spaced(unit, pattern), seed=1, draws=100)
        assert ("Rates are for one unit" in repr(fit)) == (unit != 1)
        draws = {
            stem: np.array([x for name, x in fit.draws.items() if name.split("[")[0] == stem])
            for stem in ("phi", "f", "lambda", "N")
        }
        if len(draws["f"]):
            assert np.allclose(draws["lambda"], draws["phi"] + draws["f"], rtol=1e-9, atol=0)
        return np.concatenate(
            [(draws["phi"] ** unit).ravel(), (draws["lambda"] ** unit).ravel(), draws["N"].ravel()]
        )

    expected = over_an_interval(1)
    for unit in units:
        assert np.allclose(over_an_interval(unit), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [mm.CJS(phi="~Age", p="~Time"), mm.Closed(p="~Time + I(Time^2)")], ids=["cjs", "closed"]
)
def test_nor_does_it_change_a_trend(model):
    usual, small = (mm.fit(model, spaced(unit), seed=1).summary() for unit in (1, 0.001))
    difference = usual.loc["beta_p[Time]", "mean"] - 0.001 * small.loc["beta_p[Time]", "mean"]
    assert abs(difference) < 4.5 * np.sqrt(2) * usual.loc["beta_p[Time]", "mcse"]
    assert 0.001 * small.loc["beta_p[Time]", "sd"] == pytest.approx(usual.loc["beta_p[Time]", "sd"], rel=0.1)


def test_fixed_values_predictions_and_checks_are_for_one_unit():
    model = mm.LBJS(phi="~Time", p="~1", f="~1", fixed={"phi[1]": 0.99})
    fit = mm.fit(model, spaced(14), seed=1)
    table = fit.summary()
    assert table.loc["phi[1]", "mean"] == pytest.approx(0.99)
    for name, row, new in (
        ("f", "f", None),
        ("f", "f", {"time": [29]}),
        ("phi", "phi[29]", {"time": [29], "Time": [-14]}),
    ):
        assert (
            abs(fit.predict(name, new)["estimate"].iloc[0] - table.loc[row, "mean"])
            < 0.1 * table.loc[row, "sd"]
        )
    growth = np.mean(
        [table.loc[f"lambda[{t}]", "mean"] - table.loc[f"phi[{t}]", "mean"] for t in range(1, 99, 14)]
    )
    assert table.loc["f", "mean"] == pytest.approx(growth, rel=0.02)
    assert fit.predictive_check(200).p_values["p_value"].min() > 0.01


def test_a_few_days_of_survey_each_year_are_fitted_by_the_year():
    data = spaced(1, (1, 1, 363, 1, 1, 363, 1))
    assert "are for 363 units" in repr(mm.fit(mm.JS(), data, seed=1, draws=10))


@pytest.mark.slow
def test_a_study_keeps_its_true_coefficients():
    def truths(model, values):
        options = {"occasions": 5, "intervals": [2] * 4, "datasets": 1, "seed": 1, "draws": 20}
        return (
            mm.study(model, {"N": 100, "phi": 0.9, "p": 0.5} | values, **options)
            .estimates()
            .set_index("parameter")["truth"]
        )

    assert truths(mm.CJS(phi="~Time"), {"beta_phi[Time]": -0.1})["beta_phi[Time]"] == pytest.approx(-0.1)
    found = truths(mm.LBJS(**CONSTANT), {"f": 0.2})
    assert expit(found["beta_phi[Intercept]"]) == pytest.approx(0.81)
    assert np.exp(found["beta_f[Intercept]"]) == pytest.approx(1.21 - 0.81)


def test_a_prior_of_the_users_keeps_its_meaning():
    prior = {"beta_phi": dist.Normal(3.0, 0.001)}
    fit = mm.fit(mm.JS(priors=prior), spaced(14), seed=1, draws=50)
    assert fit.draws["phi"].mean() == pytest.approx(expit(3), abs=1e-3) and "time_unit" not in str(
        fit.warnings
    )
    fit = mm.fit(mm.JS(priors=prior, time_unit=14), spaced(14), seed=1, draws=50)
    assert (fit.draws["phi"] ** 14).mean() == pytest.approx(expit(3), abs=1e-3)
    fit = mm.fit(mm.LBJS(**CONSTANT, priors=prior), spaced(14), seed=1, draws=50)
    assert any("beta_f may override the data" in warning for warning in fit.warnings)
    with pytest.raises(mm.InputError, match="positive number"):
        mm.CJS(time_unit=0)


@pytest.mark.parametrize("unit", [365, 1 / 365])
def test_nor_does_it_change_a_maximum(unit):
    usual, other = (mm.fit(mm.CJS(), spaced(each), method="mle") for each in (1, unit))
    assert other.converged and other.neg2loglik == pytest.approx(usual.neg2loglik)


@pytest.mark.parametrize(
    "model", [mm.Closed(), mm.CJS(), mm.JS(), mm.LBJS(**CONSTANT)], ids=lambda x: x.family
)
def test_data_without_a_recapture_draw_a_warning(model):
    fit = mm.fit(model, FAULTS / "no_recaptures.csv", seed=1, draws=50)
    assert any("no animal was seen twice" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("model", "data", "cause"),
    [
        (mm.Closed(), oracle.rows("100", "010", "200", "002", "030"), "no animal was seen twice"),
        (
            mm.Closed("~sex"),
            pd.DataFrame({"ch": ["110", "011", "100"], "sex": [*"FFM"]}),
            "no animal with sex=M",
        ),
        (mm.Closed("~c"), FAULTS / "runaway.csv", "the catches do not fall"),
        (mm.Sites(), mm.read_sites([[20, 16, 45]], protocol="removal"), "the catches do not fall"),
        (mm.Sites(), mm.read_sites([[4, 3, 0], [2, 5, 0]], protocol="double"), "no animal was seen twice"),
        (mm.Sites(), mm.read_sites([[45, 16, 8]], protocol="removal"), None),
        (mm.Sites(fixed={"p": 0.2}), mm.read_sites([[20, 16, 45]], protocol="removal"), None),
        (mm.Closed(), FAULTS / "runaway.csv", None),
    ],
)
def test_so_do_other_data_that_cannot_bound_n(model, data, cause):
    said = [each for each in mm.fit(model, data, seed=1, draws=50).warnings if "prior's answer" in each]
    assert [cause in each for each in said] == [True] * bool(cause)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["constant lbjs", "default lbjs", "cjs", "js"])
def test_intervals_cover_for_long_lived_animals(name):
    assert (field.measure(f"long-lived, {name}", 100)["coverage"] >= 0.85).all()
