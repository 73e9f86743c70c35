"""Published data: exact posterior means, and the fits of secr 5.4.1."""

import json
import math

import numpy as np
import pytest
from scipy.special import gammaln, logit

import mmjax as mm
from tests.support import assert_mean

pytestmark = pytest.mark.slow

FORMULAS = {
    "deermouse_null": {},
    "deermouse_b": {"g0": "~c"},
    "deermouse_bk": {"g0": "~bk"},
    "deermouse_h2": {"g0": "~h2", "sigma": "~h2"},
    "deermouse_HHN": {},
    "deermouse_CL_sex": {"g0": "~sex", "sigma": "~sex"},
    "stoat_HN": {},
    "blackbear_EX": {},
    "blackbear_EX_Dedge": {"density": "~edge_km"},
    "ovenbird_null": {},
    "ovenbird_Dtrend": {"density": "~Session"},
    "tiger_count_poisson": {},
    "sim_large_null": {},
}
EXACT = {
    "bobcat": {"N": "57.00", "n": "33.570", "D": "0.2551", "sigma": "0.8175", "lambda0": "0.008528"},
    "ocelot": {"N": "41.92", "n": "23.191", "D": "0.07379", "sigma": "2.101", "lambda0": "0.004880"}
    | {"lambda_both": "0.002843"},
}


def read(shared, name, **options):
    folder = shared / "spatial" / name
    return mm.read_detections(
        folder / "detections.csv", folder / "traps.csv", **{"mask": folder / "mask.csv"} | options
    )


@pytest.mark.parametrize(("name", "sd"), [("bobcat", 7.79), ("ocelot", 7.72)])
def test_two_flanks_give_the_exact_posterior(shared, name, sd):
    cameras = shared / "spatial" / name / "cameras.csv" if name == "ocelot" else None
    fit = mm.fit(mm.Spatial(), read(shared, name, units="km", cameras=cameras), seed=1, target_ess=20_000)
    assert fit.converged and not fit.warnings
    for quantity, text in EXACT[name].items():
        assert_mean(fit, quantity, float(text), 10.0 ** -len(text.partition(".")[2]) / 12**0.5)
    assert fit.summary().loc["N", "sd"] == pytest.approx(sd, abs=0.2)


@pytest.mark.parametrize("name", FORMULAS)
def test_maximum_likelihood_gives_secr_s_fit(shared, name, monkeypatch):
    monkeypatch.setattr("mmjax.models.binding._STARTS_OF_A_MIXTURE", 1)  # the other starts only take time
    fits = json.loads((shared / "reference" / "secr.json").read_text())["fits"]
    assert fits.keys() == FORMULAS.keys()
    theirs, (peak, shape) = fits[name], fits[name]["detection"].split(", ")
    options = {
        peak: "~1",
        "shape": shape,
        "detector": theirs["detector"],
        "conditional": theirs["conditional"],
    }
    data = read(shared, theirs["data"], accept=["movement"])
    fit = mm.fit(mm.Spatial(**options | FORMULAS[name]), data, method="mle")
    table, constant = fit.summary(), theirs["constant"]
    assert fit.converged and fit.npar == len(theirs["beta"])
    # The buffer of 80 m is only 2.6 sigmas of the mice that range further.
    assert ["too small" in x and "h2=1" in x for x in fit.warnings] == [True] * (name == "deermouse_h2")
    for label, value in theirs["beta"].items():
        stem, _, term = label.partition(".")
        term = {"": "Intercept", "bTRUE": "c", "bkTRUE": "bk"}.get(term, term)
        if stem == "pmix":  # secr gives its logit
            share, error = table.loc["pmix", ["estimate", "se"]]
            row = {"estimate": logit(share), "se": error / share / (1 - share)}
        else:
            row = table.loc[f"h2_{stem}" if term == "h22" else f"beta_{stem.replace('D', 'density')}[{term}]"]
        assert row["estimate"] == pytest.approx(value + math.log(100) * (label == "D"), abs=0.005)
        assert row["se"] == pytest.approx(theirs["se"][label], abs=0.005)
    if theirs["occasions_collapsed"]:
        constant += collapsing(data, theirs["detector"])
    assert -fit.neg2loglik / 2 == pytest.approx(theirs["loglik"] - constant, abs=0.001)
    if "D" in theirs:
        assert table.loc["D", ["estimate", "se"]].tolist() == pytest.approx(
            [100 * x for x in theirs["D"].values()], 1e-3
        )
    if "expected_N_in_region" in theirs:
        region = fit.region_abundance(shared / "spatial" / theirs["data"] / "region.csv").loc[0]
        # secr gives the standard error of a log-normal.
        error = region["estimate"] * np.sqrt(np.expm1((region["se"] / region["estimate"]) ** 2))
        assert region["estimate"] == pytest.approx(theirs["expected_N_in_region"]["estimate"], 1e-4)
        assert region["se"] - 0.1 < theirs["expected_N_in_region"]["SE.estimate"] < error + 0.1


def collapsing(data, detector):
    """What the log likelihood gains if each animal's detections at a station are known only in total."""
    log, effort = data.to_frame(), data.traps.set_index("trap").filter(like="occ")
    totals = log.groupby(["animal", "trap"]).size()
    y, whole = totals.to_numpy(), effort.sum(axis=1)[totals.index.get_level_values("trap")].to_numpy()
    if detector == "proximity":
        return (gammaln(whole + 1) - gammaln(y + 1) - gammaln(whole - y + 1)).sum()
    each = log.groupby(["animal", "trap", "occasion"]).size()
    own = np.array([effort.loc[trap, f"occ{occasion}"] for _, trap, occasion in each.index])
    return (y * np.log(whole) - gammaln(y + 1)).sum() - (each * np.log(own) - gammaln(each + 1)).sum()


def test_a_chosen_mask_and_secr_s_own_files_give_the_same_density(shared):
    native = shared / "spatial" / "native"
    sources = [
        read(shared, "stoat"),
        read(shared, "stoat", mask=None),
        mm.read_detections(native / "stoatcapt.txt", native / "stoattrap.txt"),
    ]
    fits = [mm.fit(mm.Spatial(g0="~1"), data, method="mle") for data in sources]
    assert [fit.summary().loc["D", "estimate"] for fit in fits] == pytest.approx(
        [100 * math.exp(-3.7065)] * 3, 0.005
    )
    assert not any(fit.warnings for fit in fits)


def test_the_park_s_shapefile_is_the_habitat_and_a_region(shared):
    park = shared / "spatial" / "native" / "GSMboundary.shp"
    fit = mm.fit(mm.Spatial(g0="~1", shape="exponential"), read(shared, "blackbear", mask=park), method="mle")
    region = fit.region_abundance(park).loc[0]
    assert region["area"] == pytest.approx(2049, 0.01) and region["estimate"] == pytest.approx(1922, 0.03)
    assert len(fit.warnings) == 1 and "15 moves 16,700 m" in fit.warnings[0]
