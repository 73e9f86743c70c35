"""The survey that a simulation's options and true values ask for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpyro.distributions import Distribution

from mmjax.data.traps.detections import Detections
from mmjax.data.traps.template import detection_template
from mmjax.errors import InputError, choices
from mmjax.families.spatial.grids import AT_ONCE
from mmjax.families.spatial.hazard import Hazard
from mmjax.parameters.labels import split_name

_SURVEY = "occasions groups occasion_covariates traps spacing cameras mask units buffer cell_size"


def template_for(
    survey: Mapping[str, Any], values: Mapping[str, Any], hazard: Hazard
) -> tuple[Detections, dict[str, Any]]:
    """There are two flanks wherever cameras are spoken of, unless the data type is "single"."""
    options = dict(survey)
    data_type, types = options.pop("data_type", None), ("single", "never", "sometimes")
    for name in options.keys() - set(_SURVEY.split()):
        raise InputError(f"A spatial survey has no {name}. Leave it out.")
    if data_type not in (None, *types):
        raise InputError(
            f"{data_type!r} is not a data type of a spatial survey. {choices(str(data_type), types)}"
        )
    paired = any(split_name(name)[0] in AT_ONCE.values() for name in values)
    flanks = (
        data_type != "single" if data_type else bool("cameras" in options or paired or "linked" in values)
    )
    sigmas = [_typical(x) for name, x in values.items() if split_name(name)[0] == "sigma"]
    sigmas += [np.exp(_typical(x)) for name, x in values.items() if name == "beta_sigma[Intercept]"]
    shift = np.exp([0, *(_typical(x).max() for name, x in values.items() if _is_sigma_effect(name))])
    every = np.outer(np.concatenate([[], *sigmas]), _latent_factors(values)).ravel() * hazard.spread
    usable = len(every) and np.isfinite(every).all() and every.min() > 0
    span = (every.min() * shift.min(), every.max() * shift.max()) if usable else None
    data, shares = detection_template(span, flanks, **options)
    return data, {"row_shares": shares}


def _latent_factors(values: Mapping[str, Any]) -> np.ndarray:
    """Those by which the classes of `h2` multiply sigma, at either end of the usual range of its random terms."""
    spreads = [_typical(x).max() for name, x in values.items() if split_name(name)[0] == "sigma_sigma"]
    shifts = np.append(0, _typical(values.get("h2_sigma", 0)))
    return np.exp(np.add.outer(shifts, np.array([-2, 2]) * np.linalg.norm(spreads)))


def _is_sigma_effect(name: str) -> bool:
    return name.startswith("beta_sigma[") and name != "beta_sigma[Intercept]"


def _typical(value: Any) -> np.ndarray:
    """NaN for a value that is drawn afresh for each data set."""
    try:
        return np.array([np.nan]) if isinstance(value, Distribution) else np.ravel(np.array(value, float))
    except (TypeError, ValueError):
        return np.array([np.nan])
