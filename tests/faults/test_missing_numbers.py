"""Means that are infinite, and estimates that are unbounded, are not printed or averaged."""

import json

import numpy as np
import pytest
from scipy import stats

import mmjax as mm
from mmjax.results.summary import means
from mmjax.results.tails import pareto_shape
from mmjax.results.wald import weighted_mean
from tests.support import FAULTS

UNSURVEYED = mm.read_histories(FAULTS / "lbjs_last_unsurveyed.csv", unsurveyed=[5])


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.slow
def test_abundance_after_the_last_survey_has_no_mean(seed):
    fit = mm.fit(mm.LBJS(paper_priors=True), UNSURVEYED, seed=seed)
    table = fit.summary()
    assert {"N", "N[5]", "f[4]", "lambda[4]"} == set(table.index[table["mean"].isna()])
    assert table.loc["N", ["sd", "mcse"]].isna().all() and abs(table.loc["N", "median"] - 138) <= 5
    assert any("no survey after occasion 4" in warning for warning in fit.warnings)
    assert json.loads(json.dumps(fit.to_dict()))["parameters"]["N"]["mean"] is None
    assert fit.predict("f")["estimate"].isna().tolist() == [False, False, False, True]


@pytest.mark.slow
def test_nor_is_it_averaged_or_reported(tmp_path):
    found = mm.compare(
        mm.LBJS("~1", "~1"), UNSURVEYED, formulas={"f": ["~1", "~(1|time)"]}, seed=1, target_ess=400
    )
    row = found.summary().loc["N"]
    assert np.isnan(row["mean"]) and row["lower"] < row["median"] < row["upper"]
    assert np.isfinite(found.summary().loc["N[3]", "mean"]) and any(
        "no average of N" in x for x in found.warnings
    )
    mm.report(found, tmp_path / "report.html")
    assert "no survey after" in (tmp_path / "report.html").read_text()


def test_recruitment_before_the_first_survey_has_none_either():
    data = mm.read_histories(UNSURVEYED.codes[:, ::-1], unsurveyed=[1])
    fit = mm.fit(mm.LBJS(paper_priors=True), data, seed=1, draws=100)
    assert np.isnan(fit.summary().loc["f[1]", "mean"]) and np.isfinite(fit.summary().loc["N", "mean"])
    assert any("no survey before occasion 2" in warning for warning in fit.warnings)


def test_long_tails_are_told_from_the_draws():
    rng = np.random.default_rng(1)
    shape = (100, 4000)
    for draws in (stats.pareto.rvs(0.9, size=shape, random_state=rng), np.abs(rng.standard_cauchy(shape))):
        assert np.isnan(means(np.sort(draws))).mean() > 0.9
    for draws in (
        rng.lognormal(0, 1, shape),
        rng.poisson(0.2, shape),
        rng.beta(0.01, 5, shape),
        rng.normal(size=shape),
    ):
        assert np.isfinite(means(np.sort(draws))).all()
    excess = np.sort(stats.genpareto.rvs(0.5, size=10_000, random_state=rng))
    assert pareto_shape(excess) == pytest.approx(0.5, abs=4.5 * 1.5 / 100)


@pytest.mark.parametrize(
    ("model", "data", "cause"),
    [
        (mm.Closed(), FAULTS / "no_recaptures_counted.csv", "no animal was seen twice"),
        (mm.Closed("~time"), FAULTS / "no_recaptures.csv", "no animal was seen twice"),
        (mm.JS(fixed={"phi": 0.8}), FAULTS / "no_recaptures.csv", "no animal was seen twice"),
        (mm.Closed("~c"), FAULTS / "runaway.csv", "the catches do not fall"),
        (
            mm.Sites(),
            mm.read_sites(FAULTS / "no_depletion.csv", protocol="removal"),
            "the catches do not fall",
        ),
        (mm.Sites(), mm.read_sites([[20, 20, 20]], protocol="removal"), "the catches do not fall"),
        (mm.Sites(), mm.read_sites([[4, 3, 0], [2, 5, 0]], protocol="double"), "no animal was seen twice"),
    ],
)
def test_an_unbounded_n_is_no_number(model, data, cause):
    fit = mm.fit(model, data, method="mle")
    assert fit.summary().loc["N"].isna().all() and not fit.converged
    assert "unbounded" in fit.warnings[0] and cause in fit.warnings[0]
    assert not (fit.summary()["estimate"].abs() > 100).any()


def test_nor_is_it_averaged_in(tmp_path):
    found = mm.compare(mm.Closed(), FAULTS / "runaway.csv", formulas={"p": ["~1", "~c"]}, method="mle")
    assert found.summary().loc["N"].isna().all() and not found.converged
    assert any("p(~c)" in each and "the catches do not fall" in each for each in found.warnings)
    for result in (found, found.fits[1]):
        mm.report(result, tmp_path / "report.html", overwrite=True)
        assert "unbounded" in (tmp_path / "report.html").read_text()
    values = np.array([[10.0], [np.nan]])
    assert weighted_mean(np.array([0.999, 0.001]), values) == pytest.approx(10)


def test_a_study_counts_them():
    study = mm.study(mm.Closed(), {"N": 25, "p": 0.1}, occasions=3, datasets=20, method="mle", seed=1)
    sizes = study.estimates().query("parameter == 'N'")["estimate"]
    assert sizes.max() < 1000 and sizes.isna().any()
    assert any(
        f"{sizes.isna().sum()} of 20 fits have no finite estimate of N" in each for each in study.warnings
    )
