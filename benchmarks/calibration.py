"""Simulation-based calibration (Talts et al. 2018): python benchmarks/calibration.py [DATASETS [FAMILY]]

True values are drawn from the priors, and data from them. If the sampler is right, the share of the
posterior that lies below the truth is uniform. The priors are drawn here with NumPy, apart from the models.
"""

import sys

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import stats

import mmjax as mm

OCCASIONS = 5
ROWS = 36
LEVEL = 0.001  # for all parameters of a family together
# A few chains of a set length; and many short ones, with an accelerator's settings, run to the stopping rule.
LONG = {"chains": 16, "draws": 256, "thin": 4, "target_ess": 50}
SHORT = {"chains": 256, "tuned_for": "gpu", "dtype": "float32"}
# Two of nine stations have two cameras. Centres are drawn anywhere, so the cells are on trial too.
_TRAPS = pd.DataFrame({"x": np.arange(9) % 3, "y": np.arange(9) // 3, "cameras": [2, 1, 1, 1, 2, 1, 1, 1, 1]})
STATIONS = {"traps": _TRAPS, "units": "km", "data_type": "sometimes", "buffer": 2.0, "cell_size": 0.4}


def marks(rng):
    delta = rng.dirichlet([4, 4, 2])
    return {"delta_1": delta[0], "delta_2": delta[1]}


def closed_truth(rng):
    coefficients = {"beta_p[Intercept]": rng.normal(-0.5, 0.5), "beta_p[c]": rng.normal(0, 0.5)}
    return {"N": rng.poisson(25), **coefficients, **marks(rng)}


# The open models put a uniform prior on n. Adding animals until the catalogue has a set number of rows
# gives that posterior, if the last animal does not overshoot. So data sets with one row more are left
# out; a choice that depends on the data alone cannot bias the ranks.
def cjs_truth(rng):
    coefficients = {"beta_phi[Intercept]": rng.normal(0.8, 0.4), "beta_p[Intercept]": rng.normal(0, 0.4)}
    return {"histories": ROWS, "cohorts": rng.dirichlet(np.ones(OCCASIONS)), **coefficients, **marks(rng)}


def lbjs_truth(rng):
    coefficients = {"beta_phi[Intercept]": rng.normal(1, 0.5), "beta_p[Intercept]": rng.normal(0, 0.5)}
    return {"histories": ROWS, "beta_f[Intercept]": rng.normal(-1, 0.5), **coefficients, **marks(rng)}


def spatial_truth(rng):
    priors = spatial_priors()
    return {name: rng.normal(*each) for name, each in priors.items()}


def spatial_priors(shift=0.0):
    return {
        "beta_lambda0[Intercept]": (shift - 2, 0.3),
        "beta_lambda0[both]": (-2.5, 0.3),
        "beta_sigma[Intercept]": (-0.4, 0.15),
        "beta_density[Intercept]": (-0.3, 0.3),
    }


def families(shift=0.0):
    """Each model, with its source of true values. A shift makes the prior of detection wrong."""
    delta = {"delta": dist.Dirichlet(np.array([4.0, 4.0, 2.0]))}
    closed = {
        "N": dist.Poisson(25.0),
        "beta_p[Intercept]": dist.Normal(shift - 0.5, 0.5),
        "beta_p": dist.Normal(0, 0.5),
    }
    cjs = {"beta_phi": dist.Normal(0.8, 0.4), "beta_p": dist.Normal(shift, 0.4)}
    lbjs = {
        "beta_phi": dist.Normal(1, 0.5),
        "beta_p": dist.Normal(shift, 0.5),
        "beta_f": dist.Normal(-1, 0.5),
    }
    spatial = {name: dist.Normal(*each) for name, each in spatial_priors(shift).items()}
    return {
        "closed": (mm.Closed("~c", priors=closed | delta), closed_truth),
        "cjs": (mm.CJS(priors=cjs | delta), cjs_truth),
        "lbjs": (mm.LBJS("~1", "~1", "~1", priors=lbjs | delta), lbjs_truth),
        "spatial": (mm.Spatial(priors=spatial), spatial_truth),
    }


def uniformity(family, datasets, shift=0.0, **options):
    """For each parameter, the Kolmogorov-Smirnov p-value of its ranks, times the number of parameters."""
    model, truth = families(shift)[family]
    options |= STATIONS if family == "spatial" else {}
    study = mm.study(model, truth, occasions=OCCASIONS, datasets=datasets, seed=1, **options)
    rows = study.estimates()
    if family in ("cjs", "lbjs"):
        sets = (mm.simulate(model, truth, occasions=OCCASIONS, seed=1, index=at) for at in range(datasets))
        rows = rows[np.array([len(each.data.ids) == ROWS for each in sets])[rows["dataset"]]]
    ranks = rows.groupby("parameter", sort=False)["rank"]
    return (ranks.apply(lambda each: stats.kstest(each, "uniform").pvalue) * ranks.ngroups).clip(upper=1)


def main():
    datasets = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    passed = True
    for family in sys.argv[2:] or families():
        table = pd.DataFrame(
            {
                "right": uniformity(family, datasets, **LONG),
                "right, short chains": uniformity(family, datasets, **SHORT),
                "wrong": uniformity(family, datasets, 0.75, **LONG),
            }
        )
        print(
            f"\n{family}: adjusted p-values, under the right prior and a wrong one\n{table.round(4)}",
            flush=True,
        )
        passed &= table.filter(like="right").min(axis=None) > LEVEL > table["wrong"].min()
    sys.exit(0 if passed else "Calibration failed.")


if __name__ == "__main__":
    main()
