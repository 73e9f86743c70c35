"""The 16-model analysis of McClintock (2015): python examples/sixteen_models.py [FILE]

With no file, it runs on the simulated cats beside it.
"""

import sys
from pathlib import Path

import mmjax as mm

DETECTION = ["~1", "~c", "~h", "~time", "~c + h", "~time + c", "~time + h", "~time + c + h"]

data = mm.read_histories(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("cats.csv"))
comparison = mm.compare(mm.Closed(), data, formulas={"p": DETECTION, "delta": ["~1", "~type"]}, seed=1)
print(comparison)

print("\nThe pairs of photographs most worth a second look:")
print(comparison.matches().head(10).to_string(index=False))

best = comparison.fits[comparison.weights()["weight"].argmax()]
print(f"\nThe best model. {best.predictive_check()}")
