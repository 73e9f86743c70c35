"""The alder flycatcher analyses of the R package unmarked."""

import json
import re

import numpy as np
import pytest

import mmjax as mm

CASES = {
    "survey 1: lambda~1 p~1": mm.Sites(),
    "survey 1: lambda~1 p~interval-1": mm.Sites(p="~interval - 1"),
    "survey 1: lambda~1 p~time.1": mm.Sites(p="~time.1"),
    "survey 1: lambda~woody p~1": mm.Sites("~woody"),
    "all surveys: lambda~woody phi~1 p~time+date": mm.Sites("~woody", "~time + date"),
    "all surveys, negative binomial: lambda~1 phi~1 p~date": mm.Sites(p="~date", mixture="negative_binomial"),
}


def fitted(shared, model, primaries=(1,)):
    data = mm.read_sites(shared / "data" / "alfl.csv", shared / "data" / "alflCovs.csv", primaries=primaries)
    return mm.fit(model, data, method="mle")


@pytest.mark.parametrize("label", CASES)
def test_every_reference_fit(shared, label):
    references = json.loads((shared / "reference" / "alder_flycatcher.json").read_text())
    fit, expected = fitted(shared, CASES[label], None if label.startswith("all") else [1]), references[label]
    assert set(references) == set(CASES) and fit.converged and not fit.warnings
    assert fit.aic == pytest.approx(expected["AIC"], abs=0.001)
    for name, value in expected["estimate"].items():
        stem, column = re.fullmatch(r"(\w+)\((.*)\)", name).groups()
        stem = {"lambda": "abundance", "alpha": "dispersion"}.get(stem, stem)
        row = fit.summary().loc[f"beta_{stem}[{'Intercept' if column in ('Int', 'alpha') else column}]"]
        assert [row["estimate"], row["se"]] == pytest.approx([value, expected["se"][name]], abs=0.005)


def test_mb_and_its_profile_intervals(shared):
    fit = fitted(shared, mm.Sites(p="~c"))
    assert fit.aic == pytest.approx(260.0599, abs=0.001)
    expected = [[0.6490219, 0.8846530], [0.7290778, 0.8890318]]
    np.testing.assert_allclose(fit.profile(["p", "c"])[["lower", "upper"]], expected, atol=1e-4)


def test_mh(shared):
    fit = fitted(shared, mm.Sites("~woody", "~h"))
    sigma, mean = (fit.summary().loc[name] for name in ("sigma_p", "beta_p[Intercept]"))
    assert fit.aic == pytest.approx(242.3731, abs=0.001)
    found = [mean["estimate"], mean["se"], np.log(sigma["estimate"]), sigma["se"] / sigma["estimate"]]
    assert found == pytest.approx([1.637, 0.645, 0.841, 0.622], abs=0.005)


def test_cell_probabilities(shared):
    row = fitted(shared, mm.Sites("~woody")).cell_probabilities().iloc[0]
    assert row.iloc[1:].astype(float).round(2).tolist() == [0.03, 0.03, 0.13, 0.03, 0.13, 0.13, 0.53]
