"""Bias and coverage on data that arise as they do in the field: python benchmarks/field.py [DATASETS [NAME]]

The animals, collars, cameras and catalogues are simulated here with NumPy, apart from the package.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import mmjax as mm

ANIMALS, NIGHTS = 60, 8


def collared(rng):
    """Half the animals were collared before the survey, and both their flanks are on file."""
    rows, known = [], []
    for animal in range(ANIMALS):
        codes = rng.choice(4, NIGHTS, p=[0.8, 0.08, 0.08, 0.04])
        own = [codes] if animal < ANIMALS // 2 else [codes & 1, codes & 2]
        rows += [row for row in own if row.any()]
        known += [len(own) == 1 for row in own if row.any()]
    return mm.read_histories(np.array(rows), known=known), {"N": ANIMALS}


def photographed(rng, dates_alone=False):
    """Animals pass stations at night, any number of times. Each of a station's two cameras may fail to fire.

    The catalogue joins an animal's flanks only if one passage gave both.
    """
    log = []
    for animal in range(ANIMALS):
        nights = np.repeat(np.arange(NIGHTS), rng.poisson(0.35, NIGHTS))
        times = pd.Timestamp("2031-03-01") + pd.to_timedelta(
            nights + rng.uniform(0.75, 0.99, len(nights)), "D"
        )
        fired = rng.random((len(nights), 2)) < 0.4
        for passage, side in np.argwhere(fired):
            name = f"cat{animal}" if fired.all(axis=1).any() else f"{'LR'[side]}{animal}"
            time = times[passage] + pd.Timedelta(seconds=rng.uniform(0, 20))
            log.append((name, time.strftime("%Y-%m-%d" + " %H:%M:%S" * (not dates_alone)), "LR"[side]))
    table = pd.DataFrame(log, columns=["id", "datetime", "side"])
    options = {"both": "together"} if dates_alone else {}
    data = mm.read_histories(table, occasion_length=1, start="2031-03-01", occasions=NIGHTS, **options)
    return data, {"N": ANIMALS}


def long_lived(rng, phi=0.95, f=0.05, p=0.4, founders=80, years=6):
    """Each year every animal survives or not, and has a Poisson number of recruits. phi + f is 1."""
    alive = [np.ones(founders, bool)]
    for _ in range(years - 1):
        recruits = np.ones(rng.poisson(f * alive[-1].sum()), bool)
        alive.append(np.append(alive[-1] & (rng.random(len(alive[-1])) < phi), recruits))
    present = np.column_stack([np.pad(each, (0, len(alive[-1]) - len(each))) for each in alive])
    seen = present & (rng.random(present.shape) < p)
    truth = {"phi": phi, "f": f, "pent": f / (1 + f * (years - 1))} | {
        f"{name}[{t + 1}]": x for name, x in (("phi", phi), ("f", f)) for t in range(years)
    }
    return mm.read_histories(1 * seen[seen.any(axis=1)]), truth | {
        f"N[{t + 1}]": count for t, count in enumerate(present.sum(axis=0))
    }


CONSTANT = {"phi": "~1", "p": "~1", "f": "~1"}
turnover = partial(long_lived, phi=0.8, f=0.2, p=0.6, founders=140)
# The source of the data, the model, the method and the parameters to judge.
STUDIES = {
    "collars": (collared, mm.Closed(), "mcmc", ["N"]),
    "collars, linking left out": (collared, mm.Closed(linking=False), "mcmc", ["N"]),
    "paired cameras": (photographed, mm.Closed(), "mcmc", ["N"]),
    "paired cameras, dates alone": (partial(photographed, dates_alone=True), mm.Closed(), "mcmc", ["N"]),
    "long-lived, constant lbjs": (long_lived, mm.LBJS(**CONSTANT), "mcmc", ["phi", "f"]),
    "long-lived, default lbjs": (long_lived, mm.LBJS(), "mcmc", ["phi", "f"]),
    "long-lived, the paper's priors": (
        long_lived,
        mm.LBJS(**CONSTANT, paper_priors=True),
        "mcmc",
        ["phi", "f"],
    ),
    "long-lived, cjs": (long_lived, mm.CJS(), "mcmc", ["phi"]),
    "long-lived, js": (long_lived, mm.JS(), "mcmc", ["phi", "pent"]),
    "turnover, js by mle": (turnover, mm.JS(pent="~time"), "mle", ["N"]),
}


def measure(name, datasets):
    """A row for each parameter; its occasions are pooled. Estimates and intervals are those that a fit prints."""
    source, model, method, stems = STUDIES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data, truths = zip(*(source(np.random.default_rng([1, at])) for at in range(datasets)))
        options = {"target_ess": 400} if method == "mcmc" else {}
        fits = mm.fit_many(model, data, method=method, seed=1, **options)
    rows = [
        (
            at,
            label.partition("[")[0],
            row.iloc[0] / truth[label] - 1,
            row["lower"] <= truth[label] <= row["upper"],
        )
        for at, (fit, truth) in enumerate(zip(fits, truths))
        for label, row in fit.summary().iterrows()
        if label in truth and label.partition("[")[0] in stems
    ]
    each = (
        pd.DataFrame(rows, columns=["set", "parameter", "bias", "coverage"])
        .groupby(["parameter", "set"])
        .mean()
    )
    table = each.groupby("parameter").agg(["mean", "sem"])
    table.columns = ["relative bias", "±bias", "coverage", "±coverage"]
    return table.assign(converged=np.mean([fit.converged for fit in fits]))


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    for name in (name for name in STUDIES if "".join(sys.argv[2:3]) in name):
        print(f"\n{name}\n{measure(name, count).round(3).to_string()}", flush=True)
