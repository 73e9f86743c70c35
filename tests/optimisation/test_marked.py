"""The dipper analyses of the R package marked."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import mmjax as mm
from tests.support import Z

CASES = {
    "cjs phi~1 p~1": (mm.CJS(), {}),
    "cjs phi~sex p~1": (mm.CJS("~sex"), {}),
    "cjs phi~time p~1": (mm.CJS("~time"), {}),
    "cjs phi~sex p~sex": (mm.CJS("~sex", "~sex"), {}),
    "cjs phi~time p~sex": (mm.CJS("~time", "~sex"), {}),
    "cjs phi~1 p~1 intervals 1,2,1,0.5,1,1": (mm.CJS(), {"intervals": [1, 2, 1, 0.5, 1, 1]}),
    "cjs phi~Age p~Time": (mm.CJS("~Age", "~Time"), {}),
    "js phi~1 p~1 pent~1 N~1": (mm.JS(), {}),
    "js groups sex phi~1 p~1 pent~time N~sex": (mm.JS(pent="~time", abundance="~sex"), {"groups": ["sex"]}),
}


@pytest.fixture(scope="module")
def dippers(shared):
    return mm.read_histories(shared / "data" / "dipper.csv")


@pytest.mark.parametrize("label", CASES)
def test_every_reference_fit(shared, label):
    references = json.loads((shared / "reference" / "dipper.json").read_text())
    (model, options), expected = CASES[label], references[label]
    fit = mm.fit(model, mm.read_histories(shared / "data" / "dipper.csv", **options), method="mle")
    assert set(references) == set(CASES) and fit.converged and not fit.warnings
    assert [fit.neg2loglik, fit.aic] == pytest.approx([expected["neg2lnl"], expected["AIC"]], abs=0.001)
    for name, value in expected["estimate"].items():
        stem, column = re.sub(r"[()]", "", name).split(".")
        row = fit.summary().loc[f"beta_{ {'Phi': 'phi', 'N': 'abundance'}.get(stem, stem) }[{column}]"]
        assert [row["estimate"], row["se"]] == pytest.approx([value, expected["se"][name]], abs=0.005)


@pytest.mark.slow
def test_the_56_models(shared):
    reference = pd.read_csv(shared / "reference" / "dipper_x20_models.csv")
    models = [mm.CJS(phi, p) for phi, p in zip(reference["phi"], reference["p"])]
    table = mm.compare(models, shared / "data" / "dipper_x20.csv", method="mle").weights()
    assert table["converged"].all() and list(table["npar"]) == list(reference["npar"])
    difference = table["neg2loglik"].to_numpy() - reference["neg2lnl"]
    assert difference.max() < 0.01 and abs(difference.median()) < 0.01


@pytest.mark.slow
def test_the_probit_flood_model(dippers):
    flood = pd.DataFrame({"time": range(1, 7), "Flood": [0, 1, 1, 0, 0, 0]})
    fit = mm.fit(mm.CJS("~Flood", "~time + sex", design={"phi": flood}), dippers, seed=1)
    assert fit.converged
    assert list(fit.predict("phi")["estimate"]) == pytest.approx([0.614, 0.467], abs=0.01)


def test_confounded_parameters_are_named_and_get_no_standard_error(dippers):
    with pytest.warns(mm.FitWarning, match=r"Confounded: phi\[6\], p\[7\]"):
        fit = mm.fit(mm.CJS("~time", "~time"), dippers, method="mle")
    errors = fit.summary()["se"]
    assert set(errors.index[errors.isna()]) == {"phi[6]", "p[7]", "beta_phi[time6]", "beta_p[time7]"}
    pinned = mm.fit(mm.CJS("~time", "~time", fixed={"p[7]": 1}), dippers, method="mle")
    product = fit.summary().loc[["phi[6]", "p[7]"], "estimate"].prod()
    assert not pinned.warnings and pinned.npar == 11 and pinned.neg2loglik == pytest.approx(fit.neg2loglik)
    assert pinned.summary().loc["phi[6]", "estimate"] == pytest.approx(product)
    assert pinned.summary().loc["phi[3]", "se"] == pytest.approx(errors["phi[3]"], rel=1e-4)


def test_bayesian_js_agrees_with_maximum_likelihood(dippers):
    data = mm.read_histories(dippers.codes)
    best, fit = mm.fit(mm.JS(), data, method="mle").summary(), mm.fit(mm.JS(), data, seed=1)
    assert fit.converged
    for name in ("phi", "p", "N", "N[4]"):
        row = fit.summary().loc[name]
        assert row["lower"] < best.loc[name, "estimate"] < row["upper"]
    assert fit.summary().loc["phi", "sd"] == pytest.approx(best.loc["phi", "se"], rel=Z / np.sqrt(4000))
