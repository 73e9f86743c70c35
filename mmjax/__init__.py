"""Capture-recapture from left and right histories that cannot be matched.

Names are imported when first used, so that `mmjax --help` and `mmjax check` start without JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmjax.errors import DataNotice, FitWarning, InputError
from mmjax.version import __version__

if TYPE_CHECKING:
    from mmjax.data.histories import Histories
    from mmjax.data.read import read_histories
    from mmjax.data.sides import one_sided
    from mmjax.export import write_csv
    from mmjax.inference.batches import fit_many
    from mmjax.inference.combining import combine_sides
    from mmjax.inference.comparing import compare
    from mmjax.inference.fitting import fit
    from mmjax.loading import load
    from mmjax.models.cjs import CJS
    from mmjax.models.closed import Closed
    from mmjax.models.lbjs import LBJS
    from mmjax.models.simulator import Simulation
    from mmjax.results.comparison import Comparison
    from mmjax.results.fit import Fit
    from mmjax.results.predictive import PredictiveCheck
    from mmjax.studies.result import Study
    from mmjax.studies.running import study
    from mmjax.studies.simulating import simulate

_HOMES = {
    "CJS": "models.cjs",
    "Closed": "models.closed",
    "Comparison": "results.comparison",
    "Fit": "results.fit",
    "Histories": "data.histories",
    "LBJS": "models.lbjs",
    "PredictiveCheck": "results.predictive",
    "Simulation": "models.simulator",
    "Study": "studies.result",
    "combine_sides": "inference.combining",
    "compare": "inference.comparing",
    "fit": "inference.fitting",
    "fit_many": "inference.batches",
    "load": "loading",
    "one_sided": "data.sides",
    "read_histories": "data.read",
    "simulate": "studies.simulating",
    "study": "studies.running",
    "write_csv": "export",
}

__all__ = [
    "CJS",
    "Closed",
    "Comparison",
    "DataNotice",
    "Fit",
    "FitWarning",
    "Histories",
    "InputError",
    "LBJS",
    "PredictiveCheck",
    "Simulation",
    "Study",
    "__version__",
    "combine_sides",
    "compare",
    "fit",
    "fit_many",
    "load",
    "one_sided",
    "read_histories",
    "simulate",
    "study",
    "write_csv",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mmjax' has no attribute {name!r}")
    return getattr(import_module(f"mmjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
