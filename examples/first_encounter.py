"""The bias of two-mark CJS when the first encounter is left out: python examples/first_encounter.py [DATASETS]"""

import sys

import mmjax as mm

study = mm.study(
    mm.CJS(),
    {"N": 120, "p": 0.5, "phi": 0.8, "delta_1": 0.4, "delta_2": 0.4, "cohorts": [1, 1, 1, 1, 1, 0]},
    occasions=6,
    models={"modelled": mm.CJS(), "left out": mm.CJS(first_encounter=False)},
    datasets=int(sys.argv[1]) if len(sys.argv) > 1 else 100,
    seed=1,
)
table = study.summary().query("parameter in ('p', 'phi')")
print(
    table[["analysis", "parameter", "truth", "bias", "bias_mcse", "coverage"]].round(3).to_string(index=False)
)
