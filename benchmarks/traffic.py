"""What would limit an accelerator, whatever the device: sequential steps, visits to the host, bytes and Python.

Each row is measured in a process of its own: python benchmarks/traffic.py fit FILE OPTIONS, or study FILE OPTIONS.
"""

import json
import sys
import time
import warnings

import pandas as pd
from harness import timed

ACCELERATOR = {"tuned_for": "gpu", "dtype": "float32"}
FITS = {
    "bobcat, defaults": ("bobcat", {}),
    "bobcat, 4,096 chains": ("bobcat", {"chains": 4096}),
    "bobcat, an accelerator's settings": ("bobcat", ACCELERATOR),
    "closed_400, 16,384 chains": ("closed_400", {"chains": 16384}),
    "closed_4000, defaults": ("closed_4000", {}),
}
BOBCAT_SIZED = {"N": 36, "p": 0.21, "delta_1": 0.4, "delta_2": 0.41}
DATASETS, LONG_ESS = 1024, 400_000


def one_fit(file, options):
    import mmjax as mm
    from mmjax.runtime.traffic import metered

    with metered() as traffic:
        fit = mm.fit(mm.Closed(), file, **options)
    run, row = fit._run, fit.summary().loc["N"]
    return {
        "chains": run.chains,
        "iterations": run.iteration,
        "after warm-up": run.sampled,
        "visits": traffic.visits,
        "MB copied": traffic.bytes / 1e6,
        "copied / kept": traffic.bytes / run.kept.nbytes,
        "N": row["mean"],
        "its error": row["mcse"],
        "converged": fit.converged,
    }


def one_study(file, options):
    """The second of two like studies has nothing to compile. Between them comes a long fit of the bobcats."""
    import mmjax as mm
    from mmjax.runtime.traffic import metered

    def study():
        return mm.study(mm.Closed(), BOBCAT_SIZED, occasions=8, datasets=DATASETS, **options)

    study()
    fit = mm.fit(mm.Closed(), file, target_ess=LONG_ESS, seed=options["seed"])
    rate = fit.summary()["ess_bulk"].min() / (fit.seconds["warmup"] + fit.seconds["sampling"])
    with metered() as traffic:
        start = time.perf_counter()
        converged = study().converged
        each = (time.perf_counter() - start) / DATASETS
    return {
        "ms a set": 1e3 * each,
        "outside programs": 1e3 * (each - traffic.seconds / DATASETS),
        "long fit ESS/s": rate,
        "share of that rate": 400 / each / rate,
        "visits a set": traffic.visits / DATASETS,
        "kB a set": traffic.bytes / DATASETS / 1e3,
        "converged": converged,
    }


def in_a_process(what, file, options, cores=None):
    run = timed([sys.executable, __file__, what, file, json.dumps(options | {"seed": 1})], cores=cores)
    return run.json | {"seconds": run.seconds, "MB": run.megabytes}


def measure_fits(data, repeats, only=""):
    """Counts, which a repeat would not change."""
    rows = {
        label: in_a_process("fit", data / f"{name}.csv", options)
        for label, (name, options) in FITS.items()
        if only in label
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def measure_study(data, repeats, only=""):
    """On one core, so that the study stays in the process that is metered."""
    runs = [in_a_process("study", data / "bobcat.csv", {}, 1) for _ in range(repeats * (only in "study"))]
    return pd.DataFrame(runs).median().to_frame("study").T


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps({"fit": one_fit, "study": one_study}[sys.argv[1]](sys.argv[2], json.loads(sys.argv[3]))))
