"""Draws as xarray data sets. All that differs between ArviZ 0.x and 1.x is here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr


def to_dataset(draws: Mapping[str, np.ndarray]) -> xr.Dataset:
    """`beta_p[c]` and its like become one variable `beta_p` with a labelled dimension."""
    families: dict[str, dict[str, np.ndarray]] = {}
    variables: dict[str, Any] = {}
    for name, values in draws.items():
        stem, bracket, label = name.partition("[")
        if bracket:
            families.setdefault(f"{stem}_by" if stem in draws else stem, {})[label[:-1]] = values
        else:
            variables[name] = (("chain", "draw"), values)
    chains, length = next(iter(draws.values())).shape
    coordinates: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(length)}
    for stem, members in families.items():
        variables[stem] = (("chain", "draw", f"{stem}_label"), np.stack(list(members.values()), axis=2))
        coordinates[f"{stem}_label"] = list(members)
    return xr.Dataset(variables, coordinates)


def to_arviz(groups: Mapping[str, Any]) -> Any:
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))
