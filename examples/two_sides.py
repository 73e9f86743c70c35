"""Table 2 of Bonner and Holmberg (2013): python examples/two_sides.py [DATASETS [FOLDER]]

One side, both sides, and two one-sided fits combined. With a folder, a stopped run goes on from it.
"""

import sys

import numpy as np

import mmjax as mm

OCCASIONS = 10
SCENARIOS = [
    {"name": "four events equally likely", "delta_1": 0.25, "delta_2": 0.25, "alpha": 0.5},
    {"name": "always both sides at once", "delta_1": 0.0, "delta_2": 0.0, "alpha": 1.0},
]


def truth(rng):
    def around(centre, count):
        return rng.normal(centre, 0.3, count)  # the paper's ".30" is read as a standard deviation

    phi, p = (1 / (1 + np.exp(-around(np.log(4), count))) for count in (OCCASIONS - 1, OCCASIONS))
    return {"histories": 200, "phi": phi, "p": p, "f": np.exp(around(np.log(0.25), OCCASIONS - 1))}


study = mm.study(
    mm.LBJS(paper_priors=True),
    truth,
    occasions=OCCASIONS,
    data_type="sometimes",
    scenarios=SCENARIOS,
    sides=["left", "both", "combined"],
    datasets=int(sys.argv[1]) if len(sys.argv) > 1 else 100,
    out=sys.argv[2] if len(sys.argv) > 2 else None,
    seed=1,
    memory_mb=4000,
)

# The paper pools the occasions, and gives the median width and the MSE relative to one side.
rows = study.estimates()
rows = rows.assign(parameter=rows["parameter"].str.extract(r"^(phi|f|lambda)\[")[0]).dropna(
    subset="parameter"
)
rows = rows.assign(
    mse=(rows["estimate"] - rows["truth"]) ** 2,
    width=rows["upper"] - rows["lower"],
    coverage=rows["truth"].between(rows["lower"], rows["upper"]),
)
keys = ["scenario", "parameter", "analysis"]
table = rows.groupby(keys, sort=False).agg({"mse": "mean", "width": "median", "coverage": "mean"})
table["mse"] /= table["mse"].groupby(keys[:2]).transform("first")
for number, scenario in enumerate(SCENARIOS):
    print(f"\n{scenario['name']}\n{table.loc[number].unstack(sort=False).round(2)}")
print(f"\n{study.outcomes()['status'].value_counts().to_dict()} in {study.seconds['total']:.0f} s")
