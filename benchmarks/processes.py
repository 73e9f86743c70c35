"""Whole commands as a user meets them: imports and compilation included, on all cores."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import pandas as pd
from harness import HERE, mmjax

import mmjax as mm

STUDY = "study closed --occasions 8 --set N=36 --set p=0.21 --set delta_1=0.4 --set delta_2=0.41 --json --datasets"
SIXTEEN = " ".join(
    f"--p ~{terms}" for terms in ("1", "c", "h", "time", "c+h", "time+c", "time+h", "time+c+h")
)
INTERVALS = ([0, 0, 0, 0, 1] * 6)[:-1]  # 6 primary periods of 5 occasions
PERIODS = f"--intervals {','.join(map(str, INTERVALS))}"
ROBUST = (0.15, 0.25, 0.35)  # values of p
# The command, whether the compilation cache is warm, and the most repeats.
CASES = {
    "help": ("--help", False, 9),
    "check": ("check {data}/bobcat.csv", False, 9),
    "default bobcat fit, empty cache": ("fit closed {data}/bobcat.csv --json", False, 9),
    "default bobcat fit, warm cache": ("fit closed {data}/bobcat.csv --json", True, 9),
    "16 bobcat models and weights": (
        f"compare closed {{data}}/bobcat.csv {SIXTEEN} --delta ~1 --delta ~type --json",
        False,
        9,
    ),
    "whale-shark-like lbjs, defaults": ("fit lbjs {examples}/sharks.csv --json", False, 9),
    "closed_400 to ESS 1,000": ("fit closed {data}/closed_400.csv --target-ess 1000 --json", False, 9),
    "closed_4000, defaults": ("fit closed {data}/closed_4000.csv --json", False, 9),
    "40,000 animals to ESS 400": ("fit closed {vast} --target-ess 400 --json", False, 9),
    "2,000 histories of 100 occasions to ESS 400": ("fit closed {long} --target-ess 400 --json", False, 1),
    "40 animals of 30 occasions, defaults": ("fit closed {tight} --json", False, 9),
    **{
        f"robust design, 300 animals, p = {p}": (f"fit robust {{robust{at}}} {PERIODS} --json", False, 9)
        for at, p in enumerate(ROBUST)
    },
    "study of 1,000 sets": (f"{STUDY} 1000", False, 9),
    "study of 10,000 sets": (f"{STUDY} 10000", False, 1),
}


SIMULATED = {
    "long": partial(mm.simulate, mm.Closed(), {"histories": 2000, "p": 0.08, "delta": 0.4}, occasions=100),
    "vast": partial(mm.simulate, mm.Closed(), {"N": 40_000, "p": 0.2, "delta": 0.4}, occasions=10),
    "tight": partial(mm.simulate, mm.Closed(), {"N": 40, "p": 0.6, "delta": 0.15}, occasions=30),
} | {
    f"robust{at}": partial(
        mm.simulate,
        mm.Robust(),
        {"N": 300, "phi": 0.85, "gamma_leave": 0.2, "p": p, "delta": 0.4},
        occasions=30,
        intervals=INTERVALS,
    )
    for at, p in enumerate(ROBUST)
}


def simulated(name, folder):
    path = Path(folder) / f"{name}.csv"
    mm.write_csv(SIMULATED[name](seed=1).data.to_frame(), path)
    return path


def measure(data, repeats, only=""):
    rows = {}
    for label, (command, warm, most) in CASES.items():
        if only not in label:
            continue
        with tempfile.TemporaryDirectory() as folder:
            files = {name: simulated(name, folder) for name in SIMULATED if f"{{{name}}}" in command}
            words = [
                word.format(data=data, examples=HERE.parent / "examples", **files) for word in command.split()
            ]
            seeded = "--json" in words
            runs = [
                mmjax(*words, *(["--seed", seed] if seeded else []), cache_dir=folder if warm else None)
                for seed in range(1 - warm, min(repeats, most) + 1)
            ][warm:]
        rows[label] = {
            "runs": len(runs),
            "seconds": median(run.seconds for run in runs),
            "slowest": max(run.seconds for run in runs),
            "MB": max(run.megabytes for run in runs),
            "converged": all(run.json["converged"] for run in runs) if seeded else None,
        }
        print(label, rows[label], file=sys.stderr)
    return pd.DataFrame.from_dict(rows, orient="index")
