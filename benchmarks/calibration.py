"""Simulation-based calibration (Talts et al. 2018): python benchmarks/calibration.py [DATASETS [FAMILY]]

True values are drawn from the priors, and data from them. If the sampler is right, the share of the
posterior that lies below the truth is uniform. The priors are drawn here with NumPy, apart from the models.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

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
_MARKS, _ANIMALS = np.array([4.0, 4.0, 2.0]), 25.0


class Case(NamedTuple):
    model: Callable
    normals: dict  # the mean and sd of each coefficient's prior
    size: str  # the prior on the number of animals
    cohorts: int = 0
    survey: dict | None = None
    links: tuple[str, ...] = ()
    gammas: tuple[tuple[str, float, float], ...] = ()  # the name, shape and rate of other positive parameters
    betas: tuple[tuple[str, float, float], ...] = ()


def intercepts(**priors):
    return {f"beta_{name}[Intercept]": each for name, each in priors.items()}


_CJS, _PASSING = intercepts(phi=(0.8, 0.4), p=(0, 0.4)), intercepts(transients=(-1, 0.4))
_LBJS = intercepts(phi=(1, 0.5), p=(0, 0.5), f=(-1, 0.5))
_BY_STATE = ("phi[stateB]", "p[stateB]", "initial[stateB]", "psi[stateA:toB]", "psi[stateB:toA]")
_LINKING = (2.0, 12.0)  # the Beta prior of each link


def kinds(marks, together):
    """The priors of delta and alpha, with three marks or more."""
    alone = {f"beta_delta[type{mark}]": (0, 0.3) for mark in marks}
    joint = {f"beta_alpha[type{each}]": (0, 0.3) for each in together}
    return intercepts(delta=(-0.5, 0.4), alpha=(-2.5, 0.4)) | alone | joint


def several(model, normals, size, cohorts, marks, together, sampled, links):
    survey = {"marks": list(marks), "together": together, "sampled": sampled}
    return Case(model, normals | kinds(marks, together), size, cohorts, survey, links)


_THREE = (
    "abc",
    ["a+b", "b+c"],
    {"c": [1, 2, 4]},
    tuple(f"linked[{x}]" for x in ("a+b", "a+c", "b+c", "a+b+c")),
)
_FOUR = ("abcd", ["a+b", "b+c", "b+c+d"], {"d": [2, 3]}, ("linked",))
FAMILIES = {
    "closed": Case(partial(mm.Closed, "~c"), intercepts(p=(-0.5, 0.5)) | {"beta_p[c]": (0, 0.5)}, "Poisson"),
    "cjs": Case(mm.CJS, _CJS, "uniform", OCCASIONS),
    "lbjs": Case(partial(mm.LBJS, "~1", "~1", "~1"), _LBJS, "uniform"),
    "spatial": Case(
        mm.Spatial,
        intercepts(lambda0=(-2, 0.3))
        | {"beta_lambda0[both]": (-2.5, 0.3)}
        | intercepts(sigma=(-0.4, 0.15), density=(-0.3, 0.3)),
        "density",
        survey=STATIONS,
    ),
    "multistate": Case(
        mm.MultiState, _CJS | {f"beta_{name}": (-0.3, 0.4) for name in _BY_STATE}, "uniform", OCCASIONS
    ),
    "robust": Case(
        partial(mm.Robust, p="~c", emigration="markov"),
        intercepts(phi=(1.5, 0.5), p=(0, 0.4), gamma_leave=(-1, 0.5), gamma_stay=(0, 0.5))
        | {"beta_p[c]": (0, 0.4)},
        "1/n",
        3,
        {"occasions": 7, "intervals": [0, 1, 0, 0, 1, 0]},
    ),
    "cjs with departures": Case(
        partial(mm.CJS, p="~td", transients="~1"),
        _CJS | _PASSING | {"beta_p[td]": (0.3, 0.4)},
        "uniform",
        OCCASIONS,
    ),
    "js with transients": Case(
        partial(mm.JS, transients="~1"),
        intercepts(phi=(1, 0.5), p=(0, 0.5), pent=(-1, 0.5)) | _PASSING,
        "1/n",
    ),
    "lbjs with transients": Case(
        partial(mm.LBJS, "~1", "~1", "~1", transients="~1"), _LBJS | _PASSING, "uniform"
    ),
    "closed, three marks": several(mm.Closed, intercepts(p=(-0.3, 0.5)), "Poisson", 0, *_THREE),
    "closed, four marks": several(mm.Closed, intercepts(p=(-0.3, 0.5)), "Poisson", 0, *_FOUR),
    "cjs, three marks": several(mm.CJS, _CJS, "uniform", OCCASIONS, *_THREE),
    "closed, two classes": Case(
        partial(mm.Closed, "~h2", link="cloglog"),
        intercepts(p=(-1.3, 0.4)),
        "Poisson",
        gammas=(("h2_p", 6.0, 5.0),),
        betas=(("pmix", 3.0, 4.0),),
    ),
    "cjs, random times": Case(
        partial(mm.CJS, p="~(1|time)"), _CJS, "uniform", OCCASIONS, gammas=(("sigma_p[time]", 4.0, 8.0),)
    ),
    "js with heterogeneity": Case(
        partial(mm.JS, p="~h"),
        intercepts(phi=(1, 0.5), p=(0, 0.5), pent=(-1, 0.5)),
        "1/n",
        gammas=(("sigma_p", 4.0, 5.0),),
    ),
}


def truth_of(case, rng):
    coefficients = {name: rng.normal(*each) for name, each in case.normals.items()}
    coefficients |= {name: rng.gamma(shape, 1 / rate) for name, shape, rate in case.gammas}
    coefficients |= {name: rng.beta(a, b) for name, a, b in case.betas}
    if case.size == "density":
        return coefficients
    size = {"N": rng.poisson(_ANIMALS)} if case.size == "Poisson" else {"histories": ROWS}
    cohorts = {"cohorts": rng.dirichlet(np.ones(case.cohorts))} if case.cohorts else {}
    if case.links:
        return coefficients | size | cohorts | {name: rng.beta(*_LINKING) for name in case.links}
    return coefficients | size | cohorts | dict(zip(("delta_1", "delta_2"), rng.dirichlet(_MARKS)))


def model_of(case, shift=0.0):
    """A shift makes the prior of detection wrong."""
    detection = intercepts(p=None, lambda0=None)
    priors = {x: dist.Normal(mean + shift * (x in detection), sd) for x, (mean, sd) in case.normals.items()}
    priors |= {} if case.size == "density" or case.links else {"delta": dist.Dirichlet(_MARKS)}
    priors |= dict.fromkeys(case.links, dist.Beta(*_LINKING))
    priors |= {name: dist.Gamma(shape, rate) for name, shape, rate in case.gammas}
    priors |= {name: dist.Beta(a, b) for name, a, b in case.betas}
    return case.model(priors=priors | ({"N": dist.Poisson(_ANIMALS)} if case.size == "Poisson" else {}))


def is_kept(case, simulation, rng):
    """Adding animals until the catalogue has a set number of rows gives the posterior of a uniform prior on n, if the
    last animal does not overshoot. So data sets with one row more are left out; a choice that depends on the data alone
    cannot bias the ranks. Keeping the rest in proportion to 1/n gives that prior instead.
    """
    chance = ROWS / 2 / simulation.truth["n"] if case.size == "1/n" else 1
    return len(simulation.data.ids) == ROWS and rng.random() < chance


def uniformity(family, datasets, shift=0.0, **options):
    """For each parameter, the Kolmogorov-Smirnov p-value of its ranks, times the number of parameters."""
    case, rng = FAMILIES[family], np.random.default_rng(1)
    model, truth = model_of(case, shift), partial(truth_of, case)
    survey = {"occasions": OCCASIONS} | (case.survey or {})
    rows = mm.study(model, truth, datasets=datasets, seed=1, **survey, **options).estimates()
    if case.size in ("uniform", "1/n"):
        sets = (mm.simulate(model, truth, **survey, seed=1, index=at) for at in range(datasets))
        rows = rows[np.array([is_kept(case, each, rng) for each in sets])[rows["dataset"]]]
    ranks = rows.groupby("parameter", sort=False)["rank"]
    return (ranks.apply(lambda each: stats.kstest(each, "uniform").pvalue) * ranks.ngroups).clip(upper=1)


def main():
    datasets = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    passed = True
    for family in sys.argv[2:] or FAMILIES:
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
