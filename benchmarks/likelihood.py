"""Maximum likelihood beside marked and unmarked: whole processes on one core."""

import itertools
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from harness import installed, mmjax, rscript

import mmjax as mm

PHI = ["~1", "~weight+Age", "~sex+weight", "~sex+weight+Age", "~time+weight", "~region+weight+Age"]
PHI += ["~region+sex+weight", "~region+time+weight"]
P = ["~1", "~time", "~sex", "~td", "~td+sex", "~td+sex+Age", "~region+sex+Age"]


def dippers(data, folder):
    """Our command, and a function that gives the peer's seconds, its values of -2 log L and its fit's seconds."""
    file, models = data / "dipper_x20.csv", folder / "models.csv"
    pd.DataFrame(itertools.product(PHI, P), columns=["phi", "p"]).to_csv(models, index=False)

    def peer():
        seconds = rscript("marked.R", file, models, folder / "fits.csv").seconds
        return seconds, pd.read_csv(folder / "fits.csv")["neg2loglik"].to_numpy(), np.nan

    formulas = [
        word for name, texts in (("--phi", PHI), ("--p", P)) for text in texts for word in (name, text)
    ]
    return ["compare", "cjs", file, *formulas], peer if installed("marked") else None


def geese(data, folder):
    def peer():
        run = rscript("multistate.R", data / "geese.inp")
        neg2loglik, fitting = map(float, run.output.split()[-2:])
        return run.seconds, neg2loglik, fitting

    return ["fit", "multistate", data / "geese.inp"], peer if installed("marked") else None


def sites(data, folder):
    rng, count, file = np.random.default_rng(1), 5000, folder / "sites.csv"
    table = pd.DataFrame(
        {"woody": rng.random(count), **{f"date.{t}": rng.normal(size=count) for t in (1, 2, 3)}}
    )
    values = {"abundance": 2, "beta_abundance[woody]": 1, "phi": 0.5, "p": 0.5, "beta_p[date]": -0.4}
    survey = {"occasions": 3, "sites": table, "primaries": 3, "protocol": "removal"}
    rows = mm.simulate(mm.Sites("~woody", "~date"), values, **survey, seed=1).data.to_frame()
    rows = rows.astype(dict.fromkeys(["site", "primary", "pass1", "pass2", "pass3"], int))
    visits = rows.groupby(["site", "primary"], as_index=False)[["pass1", "pass2", "pass3"]].sum()
    visits["woody"], visits["date"] = (
        table["woody"].to_numpy().repeat(3),
        table.iloc[:, 1:].to_numpy().ravel(),
    )
    visits.to_csv(file, index=False)

    def peer():
        run = rscript("unmarked.R", file)
        aic, fitting = map(float, run.output.split()[-2:])
        return run.seconds, aic - 2 * 5, fitting

    command = ["fit", "sites", file, "--abundance", "~woody", "--p", "~date"]
    return command, peer if installed("unmarked") else None


def animals(count):
    def case(data, folder):
        rng, file = np.random.default_rng(1), folder / "animals.csv"
        mass, first = rng.normal(size=(count, 19)).round(4), rng.integers(19, size=(count, 1))
        dies = (rng.random(mass.shape) > 1 / (1 + np.exp(-1.5 - 0.5 * mass))) & (np.arange(19) >= first)
        alive = (np.arange(20) >= first) & (np.pad(dies.cumsum(axis=1), ((0, 0), (1, 0))) == 0)
        seen = alive & ((rng.random(alive.shape) < 0.5) | (np.arange(20) == first))
        table = pd.DataFrame(mass, columns=[f"mass{t + 1}" for t in range(19)])
        table.assign(ch=["".join(row) for row in seen.astype(int).astype(str)]).to_csv(file, index=False)
        return ["fit", "cjs", file, "--phi", "~mass"], None

    return case


CASES = {
    "56 CJS models, 5,880 dippers (marked)": dippers,
    "geese, 3 states (marked)": geese,
    "5,000 sites, 3 periods (unmarked)": sites,
    **{f"CJS, {count:,} animals, 20 occasions": animals(count) for count in (25_000, 50_000, 100_000)},
}


def measure(data, repeats, only=""):
    rows = {}
    for label in (label for label in CASES if only in label):
        with tempfile.TemporaryDirectory() as folder:
            (words, peer), cold, warm, theirs = CASES[label](data, Path(folder)), [], [], []
            for repeat in range(repeats):
                for runs in (cold, warm):
                    runs.append(
                        mmjax(*words, "--method", "mle", "--json", cores=1, cache_dir=f"{folder}/{repeat}")
                    )
                theirs += [peer()] if peer else []
        seconds, result = [median(run.seconds for run in runs) for runs in (cold, warm)], cold[0].json
        row = dict(zip(("seconds", "warm cache"), seconds))
        row |= {"MB": max(run.megabytes for run in cold), "converged": result["converged"]}
        if theirs:
            ours, time = (
                [each["neg2loglik"] for each in result.get("models", [result])],
                median(each[0] for each in theirs),
            )
            row |= {"peer seconds": time, "ratio": time / seconds[0], "ratio, warm": time / seconds[1]}
            fitting = median(
                run.json["seconds"]["total"] for run in cold
            )  # with compilation, without imports
            row["ratio, fit alone"] = median(each[2] for each in theirs) / fitting
            row["-2 log L over peer's, at most"] = np.max(ours - np.asarray(theirs[0][1]))
        rows[label] = row
    return pd.DataFrame.from_dict(rows, orient="index")
