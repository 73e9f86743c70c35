"""Capture-recapture from left and right histories that cannot be matched.

Names are imported when first used, so that `mmjax --help` and `mmjax check` start without JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmjax import installation as _installation  # noqa: F401 (it notes the source as it is now)
from mmjax.errors import DataNotice, FitWarning, InputError
from mmjax.version import __version__

if TYPE_CHECKING:
    from mmjax.data.histories import Histories
    from mmjax.data.read import read_histories
    from mmjax.data.sides import one_sided
    from mmjax.data.site_reading import read_sites
    from mmjax.data.sites import SiteData
    from mmjax.export import write_csv
    from mmjax.inference.batches import fit_many
    from mmjax.inference.combining import combine_sides
    from mmjax.inference.comparing import compare
    from mmjax.inference.design_data import design_data
    from mmjax.inference.fitting import extend, fit
    from mmjax.loading import load
    from mmjax.models.cjs import CJS
    from mmjax.models.closed import Closed
    from mmjax.models.js import JS
    from mmjax.models.lbjs import LBJS
    from mmjax.models.simulator import Simulation
    from mmjax.models.sites import Sites
    from mmjax.reporting.report import report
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
    "JS": "models.js",
    "LBJS": "models.lbjs",
    "PredictiveCheck": "results.predictive",
    "Simulation": "models.simulator",
    "SiteData": "data.sites",
    "Sites": "models.sites",
    "Study": "studies.result",
    "combine_sides": "inference.combining",
    "compare": "inference.comparing",
    "design_data": "inference.design_data",
    "extend": "inference.fitting",
    "fit": "inference.fitting",
    "fit_many": "inference.batches",
    "load": "loading",
    "one_sided": "data.sides",
    "read_histories": "data.read",
    "read_sites": "data.site_reading",
    "report": "reporting.report",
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
    "JS",
    "LBJS",
    "PredictiveCheck",
    "Simulation",
    "SiteData",
    "Sites",
    "Study",
    "__version__",
    "combine_sides",
    "compare",
    "design_data",
    "extend",
    "fit",
    "fit_many",
    "load",
    "one_sided",
    "read_histories",
    "read_sites",
    "report",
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
