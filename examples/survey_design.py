"""How precise is density, by spacing, stations and cameras? python examples/survey_design.py [DATASETS [FOLDER]]

There are 12 cats to 100 km², and sigma is 1.5 km. The survey lasts twelve weeks. With a folder, a stopped run goes on.
"""

import sys

import mmjax as mm

DESIGNS = {"spacing": [1.5, 3.0], "traps": [16, 36], "cameras": [1, 2]}

study = mm.study(
    mm.Spatial(),
    {"D": 0.12, "sigma": 1.5, "lambda0": 0.07, "lambda_both": 0.05},
    occasions=12,
    units="km",
    buffer=5.5,
    cell_size=1.1,
    scenarios=DESIGNS,
    datasets=int(sys.argv[1]) if len(sys.argv) > 1 else 20,
    out=sys.argv[2] if len(sys.argv) > 2 else None,
    seed=1,
)

table = study.summary().query("parameter == 'D'").set_index(list(DESIGNS))
relative = table[["bias", "rmse", "rmse_mcse", "width"]].div(table["truth"], axis=0)
print(f"As shares of the true density:\n{relative.join(table[['coverage', 'unconverged']]).round(2)}")
print(f"{len(study.outcomes()):,} fits in {study.seconds['total']:.0f} s")
