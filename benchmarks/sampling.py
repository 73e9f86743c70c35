"""Effective draws a second of the worst parameter, on one core, beside multimark."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from harness import installed, mmjax, rscript

from mmjax import diagnostics

# family, file, data type, p, phi, our target ESS, the peer's iterations
CASES = {
    "bobcat ~1": ("closed", "bobcat", "never", "~1", None, 400_000, 400_000),
    "bobcat ~time": ("closed", "bobcat", "never", "~time", None, 100_000, 200_000),
    "bobcat ~h": ("closed", "bobcat", "never", "~h", None, 100_000, 200_000),
    "bobcat ~c+h": ("closed", "bobcat", "never", "~c+h", None, 100_000, 200_000),
    "cjs_100 constant": ("cjs", "cjs_100", "sometimes", "~1", "~1", 100_000, 30_000),
    "cjs_100 phi ~h": ("cjs", "cjs_100", "sometimes", "~1", "~h", 30_000, 30_000),
}


def ours(data, case, seed, cores=1, skip=0):
    family, name, _, p, phi, target, _ = case
    formulas = ["--p", p] + (["--phi", phi] if phi else [])
    result = mmjax(
        "fit",
        family,
        data / f"{name}.csv",
        *formulas,
        "--target-ess",
        target,
        "--seed",
        seed,
        "--json",
        cores=cores,
        skip=skip,
    ).json
    ess, seconds = min(row["ess_bulk"] for row in result["parameters"].values()), result["seconds"]
    running = seconds["warmup"] + seconds["sampling"]
    return ess / running, ess / (running + seconds["compile"]), result["converged"]


def peer(data, case, seed):
    family, name, data_type, p, phi, _, iterations = case
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "draws.csv"
        run = rscript(
            "multimark.R", family, data / f"{name}.csv", data_type, p, phi or "~1", iterations, seed, file
        )
        return pd.read_csv(file).to_numpy().T, float(run.output.split()[-1])


def measure(data, repeats, only="", cases=CASES):
    """Both sides count their warm-up. The peer's repeats serve as its chains in judging its convergence."""
    rows = {}
    for label, case in cases.items():
        if only not in label:
            continue
        fits, chains = [], []
        for seed in range(1, repeats + 1):
            fits.append(ours(data, case, seed))
            chains += [peer(data, case, seed)] if installed("multimark") and case[-1] else []
        rate, with_compiling = (median(fit[at] for fit in fits) for at in (0, 1))
        row = {
            "mmjax ESS/s": rate,
            "with compiling": with_compiling,
            "converged": all(fit[2] for fit in fits),
        }
        if chains:
            theirs = median(diagnostics.bulk(draws[:, None])[0].min() / seconds for draws, seconds in chains)
            ess, rhat = diagnostics.bulk(np.stack([draws for draws, _ in chains], axis=1))
            row |= {
                "multimark ESS/s": theirs,
                "multimark converged": bool(rhat.max() < 1.01 and ess.min() > 400),
            }
            row |= {"ratio": rate / theirs, "ratio with compiling": with_compiling / theirs}
        rows[label] = row
    return pd.DataFrame.from_dict(rows, orient="index")


def measure_cores(data, repeats, only=""):
    """The same draws on one core and on two, in turn; and, as the machine's own limit, twice at once on a core each."""
    rows = {}
    for label in (label for label in CASES if only in label):
        rates = []
        for seed in range(1, repeats + 1):
            fit = partial(ours, data, CASES[label], seed)
            one, two = fit(1)[0], fit(2)[0]
            with ThreadPoolExecutor(2) as pool:
                apart = sum(each[0] for each in pool.map(partial(fit, 1), (0, 1)))
            rates.append((one, two, two / one, apart / one))
        rows[label] = np.median(rates, axis=0)
    columns = ["one core ESS/s", "two cores ESS/s", "ratio", "ratio of two processes"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)
