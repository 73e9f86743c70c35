"""Whole commands as a user meets them: imports and compilation included, on all cores."""

import tempfile
from statistics import median

import pandas as pd
from harness import mmjax

# The command, and whether the compilation cache is warm.
CASES = {
    "default bobcat fit, empty cache": ("fit closed {}/bobcat.csv --json", False),
    "default bobcat fit, warm cache": ("fit closed {}/bobcat.csv --json", True),
    "closed_400, defaults": ("fit closed {}/closed_400.csv --json", False),
}


def measure(data, repeats, only=""):
    rows = {}
    for label, (command, warm) in CASES.items():
        if only not in label:
            continue
        words = [word.format(data) for word in command.split()]
        seeded = "--json" in words
        with tempfile.TemporaryDirectory() as cache:
            runs = [
                mmjax(*words, *(["--seed", seed] if seeded else []), cache_dir=cache if warm else None)
                for seed in range(1 - warm, repeats + 1)
            ][warm:]
        rows[label] = {
            "seconds": median(run.seconds for run in runs),
            "slowest": max(run.seconds for run in runs),
            "MB": max(run.megabytes for run in runs),
            "converged": all(run.json["converged"] for run in runs) if seeded else None,
        }
    return pd.DataFrame.from_dict(rows, orient="index")
