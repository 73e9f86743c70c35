"""Three marks against any two, marks that were not always sampled, and measurements.

    python benchmarks/marks.py [DATASETS [NAME]]

Whales and their sighting logs are simulated here with NumPy, apart from the package and from its model. A whale that
is met on an occasion is approached once or more, and each approach shows some of its marks. A log has a line an
approach, and an ID for each mark that it showed.
"""

import itertools
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import mmjax as mm

MARKS = ("left", "right", "fluke")
WHALES, OCCASIONS, P = 100, 8, 0.3
FURTHER = 0.5  # approaches after the first, on average
SHOWS = {"left": 0.32, "right": 0.28, "fluke": 0.3, "left+fluke": 0.05, "right+fluke": 0.05}
HALF = [1, 2, 3, 4]  # the occasions on which flukes are sampled, where they are not always


def sighting_log(rng, whales=WHALES, occasions=OCCASIONS, p=P):
    whale, occasion = np.nonzero(rng.random((whales, occasions)) < p)
    approaches = 1 + rng.poisson(FURTHER, len(whale))
    whale, occasion = whale.repeat(approaches), occasion.repeat(approaches)
    shown = rng.choice(list(SHOWS), len(whale), p=list(SHOWS.values()))
    log = pd.DataFrame({"occasion": occasion + 1})
    for mark in MARKS:
        ids = np.char.add(mark[0].upper(), rng.permutation(whales)[whale].astype(str))
        log[mark] = np.where(np.char.find(shown, mark) >= 0, ids, None)
    return log


def read(log, marks=MARKS, half=False, as_zeros=False, occasions=OCCASIONS):
    if half:
        log = log.assign(fluke=log["fluke"].where(log["occasion"].isin(HALF)))
    log = log[["occasion", *marks]].dropna(subset=list(marks), how="all")
    sampled = {"fluke": HALF} if half and "fluke" in marks and not as_zeros else None
    return mm.read_histories(log, marks=marks, sampled=sampled, occasions=occasions)


def judged(model, data, truth=WHALES, also=(), singly=False):
    options = {"seed": 1, "target_ess": 400}
    fits = (
        [mm.fit(model, each, **options) for each in data] if singly else mm.fit_many(model, data, **options)
    )
    summaries = [fit.summary() for fit in fits]
    table = pd.DataFrame([each.loc["N"] for each in summaries])
    bias = table["mean"] / truth - 1
    return {
        "relative bias": bias.mean(),
        "±": bias.sem(),
        "coverage": ((table["lower"] <= truth) & (truth <= table["upper"])).mean(),
        "width": (table["upper"] - table["lower"]).mean(),
        "converged": np.mean([fit.converged for fit in fits]),
    } | {name: np.mean([each.loc[name, "mean"] for each in summaries]) for name in also}


def against_two(datasets, half):
    logs = [sighting_log(np.random.default_rng([1, at])) for at in range(datasets)]
    for marks in (MARKS, *itertools.combinations(MARKS, 2)):
        yield "+".join(marks), judged(mm.Closed(), [read(log, marks, half) for log in logs])


def as_zeros(datasets):
    logs = [sighting_log(np.random.default_rng([1, at])) for at in range(datasets)]
    for p, zeros in (("~1", True), ("~c", False), ("~c", True)):
        data = [read(log, half=True, as_zeros=zeros) for log in logs]
        also = ["delta[type=fluke]", "beta_p[c]" if p == "~c" else "p"]
        yield f"p{p}, {'zeros' if zeros else 'declared'}", judged(mm.Closed(p), data, also=also)


def measured_sides(rng):
    """Longer whales are seen more. Four rows in five have a length, whose error is a tenth to a third of the spread."""
    length = rng.normal(12, 1.5, WHALES)
    seen = rng.random((WHALES, OCCASIONS)) < expit(-1 + 0.5 * (length - 12))[:, None]
    codes = seen * rng.choice([1, 2, 3], seen.shape, p=[0.42, 0.42, 0.16])
    rows = np.vstack([codes & 1, codes & 2])
    table = pd.DataFrame(rows, columns=[f"occ{t + 1}" for t in range(OCCASIONS)])
    error = np.where(rng.random(len(rows)) < 0.8, rng.uniform(0.15, 0.5, len(rows)), np.nan)
    table = table.assign(length=np.tile(length, 2) + error * rng.standard_normal(len(rows)), length_se=error)
    return mm.read_histories(table[rows.any(axis=1)], data_type="never")


def lengths(datasets):
    """A tenth as many sets, one at a time: these fits are dear, and differ much in length."""
    data = [measured_sides(np.random.default_rng([1, at])) for at in range(max(datasets // 10, 2))]
    yield "ignored", judged(mm.Closed(), data)
    model = mm.Closed("~I(length - 12)", measured={"length": "length_se"})
    yield "p~length", judged(model, data, also=["beta_p[I(length-12)]"], singly=True)


def timed(datasets):
    """At the defaults, with any compilation."""
    for at in range(min(datasets, 5)):
        data = read(sighting_log(np.random.default_rng([2, at]), 200, 10), occasions=10)
        start = time.perf_counter()
        fit = mm.fit(mm.Closed(), data, seed=1)
        seconds = time.perf_counter() - start
        yield str(at), {"rows": len(data.ids), "seconds": seconds, "converged": fit.converged} | fit.seconds


STUDIES = {
    "200 whales": timed,
    "three marks": lambda datasets: against_two(datasets, half=False),
    "flukes on half the occasions": lambda datasets: against_two(datasets, half=True),
    "those coded as zeros": as_zeros,
    "lengths": lengths,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    for name in sys.argv[2:] or STUDIES:
        table = pd.DataFrame(dict(STUDIES[name](count))).T.astype(float)
        print(f"\n{name}\n{table.round(3).to_string()}", flush=True)
