"""Spatial models, beside SPIM and secr, and on surveys of growing area."""

import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from harness import installed, mmjax, rscript

import mmjax as mm
from mmjax import diagnostics

PEER_ITERATIONS = 20_000
LONG_ESS = 40_000
GRIDS = [(10, 5), (20, 10), (40, 20)]  # stations, 100 m apart


def command(folder, *more):
    tables = [folder / "detections.csv", "--traps", folder / "traps.csv", "--mask", folder / "mask.csv"]
    return ["fit", "spatial", *tables, "--json", *more]


def rates(result):
    """Effective draws a second of the worst parameter, with warm-up; without compilation and with it."""
    ess, seconds = min(row["ess_bulk"] for row in result["parameters"].values()), result["seconds"]
    running = seconds["warmup"] + seconds["sampling"]
    return ess / running, ess / (running + seconds["compile"])


def spim(folder, seed):
    with tempfile.TemporaryDirectory() as own:
        seconds = float(
            rscript("spim.R", folder, PEER_ITERATIONS, seed, Path(own) / "draws.csv").output.split()[-1]
        )
        return diagnostics.bulk(pd.read_csv(Path(own) / "draws.csv").to_numpy().T[:, None])[0].min() / seconds


def whole_process(data, repeats):
    runs = [mmjax(*command(data / "bobcat", "--units", "km", "--seed", seed + 1)) for seed in range(repeats)]
    return medians(
        [{"seconds": x.seconds, "MB": x.megabytes, "converged": x.json["converged"]} for x in runs]
    )


def bobcats(data, repeats):
    folder, found = data / "bobcat", []
    for seed in range(1, repeats + 1):
        words = command(folder, "--units", "km", "--seed", seed)
        runs = {"default": mmjax(*words, cores=1), "long": mmjax(*words, "--target-ess", LONG_ESS, cores=1)}
        peer = spim(folder, seed) if installed("SPIM") else np.nan
        row = {"peer ESS/s": peer, "converged": all(run.json["converged"] for run in runs.values())}
        for label, run in runs.items():
            alone, compiling = rates(run.json)
            row |= {f"{label} ESS/s": alone, f"{label} ratio": alone / peer}
            row[f"{label} ratio with compiling"] = compiling / peer
        found.append(row)
    return medians(found)


def likelihood(data, repeats):
    folder, found = data / "sim_large", []
    for _ in range(repeats):
        run = mmjax(*command(folder, "--g0", "~1", "--method", "mle"), cores=1)
        fitting = run.json["seconds"]["total"]
        row = {"seconds": run.seconds, "MB": run.megabytes, "converged": run.json["converged"]}
        if installed("secr"):
            peer = rscript("secr.R", folder)
            log_density, theirs = map(float, peer.output.split()[-2:])
            row |= {
                "peer seconds": peer.seconds,
                "ratio": peer.seconds / run.seconds,
                "ratio, fit alone": theirs / fitting,
            }
            row["ratio, without compiling"] = theirs / (fitting - run.json["seconds"]["compile"])
            row["log D over peer's"] = (
                run.json["parameters"]["beta_density[Intercept]"]["estimate"] - log_density
            )
        found.append(row)
    return medians(found)


def survey(wide, high):
    def case(data, repeats):
        y, x = np.divmod(np.arange(wide * high), wide)
        options = {
            "traps": pd.DataFrame({"x": 100.0 * x, "y": 100.0 * y}),
            "buffer": 300,
            "cell_size": 27,
            "cameras": 1,
        }
        found = []
        for seed in range(1, repeats + 1):
            made = mm.simulate(
                mm.Spatial(), {"D": 115, "lambda0": 0.07, "sigma": 69}, occasions=10, **options, seed=seed
            ).data
            with tempfile.TemporaryDirectory() as own:
                for name, table in (
                    ("detections", made.to_frame()),
                    ("traps", made.traps),
                    ("mask", made.mask),
                ):
                    table.to_csv(Path(own) / f"{name}.csv", index=False)
                run = mmjax(*command(Path(own), "--target-ess", 400, "--seed", seed))
            row = {
                "cells": len(made.mask),
                "flanks": len(made.ids),
                "seconds": run.seconds,
                "MB": run.megabytes,
            }
            running = run.json["seconds"]["warmup"] + run.json["seconds"]["sampling"]
            found.append(
                row
                | {
                    "iterations": run.json["draws"] * run.json["thin"],
                    "ms a cell": 1000 * running / len(made.mask),
                    "converged": run.json["converged"],
                }
            )
        return medians(found)

    return case


def medians(rows):
    return {name: (all if name == "converged" else median)([row[name] for row in rows]) for name in rows[0]}


CASES = {
    "default fit": whole_process,
    "bobcats (SPIM)": bobcats,
    "sim_large (secr)": likelihood,
    **{f"{wide * high} stations": survey(wide, high) for wide, high in GRIDS},
}


def measure(data, repeats, only=""):
    """The spatial data are in a folder beside the others."""
    rows = {label: case(data.parent / "spatial", repeats) for label, case in CASES.items() if only in label}
    return pd.DataFrame.from_dict(rows, orient="index")
