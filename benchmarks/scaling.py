"""Effective draws a second against the size of a simulated closed population, on one core."""

import tempfile
from pathlib import Path

import sampling
from matplotlib.figure import Figure

import mmjax as mm

# Animals: our target ESS, and the peer's iterations. Past 400 animals one run of the peer would take hours.
SIZES = {40: (200_000, 60_000), 130: (30_000, 12_000), 400: (6000, 3000), 1300: (1500, 0), 4000: (800, 0)}


def measure(data, repeats, only=""):
    with tempfile.TemporaryDirectory() as folder:
        cases = {}
        for size, lengths in SIZES.items():
            values = {"N": size, "p": 0.2, "delta_1": 0.4, "delta_2": 0.4}
            mm.write_csv(
                mm.simulate(mm.Closed(), values, occasions=10, seed=1).data.to_frame(), f"{folder}/{size}.csv"
            )
            cases[str(size)] = ("closed", size, "never", "~1", None, *lengths)
        return sampling.measure(Path(folder), repeats, only, cases)


def plot(table, path):
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes, sizes = figure.subplots(), table.index.astype(int)
    axes.loglog(sizes, table["mmjax ESS/s"], "o-", color="#0072b2", label="mmjax")
    axes.loglog(sizes, table["with compiling"], "o--", color="#0072b2", label="mmjax, with compilation")
    if "multimark ESS/s" in table:
        rate, failed = table["multimark ESS/s"], table["multimark converged"].eq(False).to_numpy()
        axes.loglog(sizes, rate, "o-", color="#d55e00", label="multimark")
        axes.loglog(
            sizes[failed], rate[failed], "o", color="#d55e00", markerfacecolor="white", label="not converged"
        )
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.set(xlabel="animals (10 occasions, p = 0.2)", ylabel="effective draws a second, worst parameter")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)
