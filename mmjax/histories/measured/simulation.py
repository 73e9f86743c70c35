"""Simulated animals' true values of their measured covariates, and their rows' measurements."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mmjax.data.histories.histories import Histories
from mmjax.errors import InputError
from mmjax.histories.measured.measures import Errors
from mmjax.histories.profiles import Profiles


def with_measures(template: Histories, measured: Errors, values: Mapping[str, Any]) -> Histories:
    """With columns that have the true mean and standard deviation."""
    columns = {}
    for name, error in measured.items():
        mean, sd = values.get(f"mean_{name}"), values.get(f"sd_{name}")
        if not (isinstance(mean, Real) and isinstance(sd, Real) and float(sd) > 0):
            raise InputError(f"Set mean_{name} to a number, and sd_{name} to one above 0.")
        if isinstance(error, str):
            raise InputError(
                f'To simulate, give the error of {name} as a number, such as measured={{"{name}": 0.2}}.'
            )
        ranks = np.arange(len(template.ids), dtype=float)
        columns[name] = float(mean) + float(sd) * (ranks - ranks.mean()) / ranks.std()
    return replace(template, covariates=template.covariates.assign(**columns), _template=True)


def settable_measures(profiles: Profiles) -> tuple[str, ...]:
    return tuple(f"{stem}_{each.name}" for each in profiles.measures for stem in ("mean", "sd"))


def draw_values(
    rng: np.random.Generator, given: Mapping[str, Any], profiles: Profiles, profile: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each animal's true values [animal, covariate], and the profile in its group that is nearest to them."""
    group, found = profile // profiles.nodes, np.zeros((len(profile), len(profiles.measures)))
    for at, each in enumerate(profiles.measures):
        names = [f"mean_{each.name}[{label}]" for label in profiles.group_labels] or [""]
        means = np.array([given.get(name, given.get(f"mean_{each.name}")) for name in names], float)
        found[:, at] = rng.normal(means[group], given[f"sd_{each.name}"])
        if each.nodes is not None:
            nearest = np.rint(
                (found[:, at] - each.nodes[group, 0]) / (each.nodes[group, 1] - each.nodes[group, 0])
            )
            profile = group * profiles.nodes + nearest.clip(0, profiles.nodes - 1).astype(int)
    return found, profile


def measure(rng: np.random.Generator, profiles: Profiles, true: np.ndarray) -> dict[str, np.ndarray]:
    """Of rows whose animals have these values."""
    return {each.name: rng.normal(true[:, at], each.errors[0]) for at, each in enumerate(profiles.measures)}
