"""The options of an MCMC run, checked and completed."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mmjax.errors import InputError, whole_number

TARGET_ESS = 4000
ENOUGH_ESS = 400  # for a run of fixed length to count as converged
MAX_ITERATIONS = 500_000


@dataclass(frozen=True)
class Settings:
    seed: int
    chains: int | None = None  # None: chosen from the target, the size of the data and the device
    draws: int | None = None  # a chain; None: run to the target
    thin: int | None = None
    target_ess: int = TARGET_ESS
    max_iterations: int = MAX_ITERATIONS
    dtype: str = "float64"
    init: Mapping[str, Any] = field(default_factory=dict)
    tuned_for: str | None = None  # "cpu" or "gpu"; None: the kind of device that the run starts on


def check_seed(seed: int | None) -> int:
    return secrets.randbelow(2**31) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def make_settings(
    seed: int | None,
    chains: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    target_ess: int | None = None,
    max_iterations: int | None = None,
    dtype: Any = "float64",
    init: Mapping[str, Any] | None = None,
    tuned_for: str | None = None,
) -> Settings:
    def count(name: str, value: int | None, least: int, most: int) -> int | None:
        return None if value is None else whole_number(name, value, least, most)

    dtype = getattr(dtype, "__name__", str(dtype))
    if dtype not in ("float64", "float32"):
        raise InputError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")
    if tuned_for not in (None, "cpu", "gpu"):
        raise InputError(
            f"tuned_for must be 'cpu' or 'gpu', not {tuned_for!r}. Leave it out to suit the device."
        )
    if (draws or 1) * (thin or 1) > 10**9:
        raise InputError("draws times thin must be at most 1,000,000,000. Ask for more chains instead.")
    return Settings(
        seed=check_seed(seed),
        chains=count("chains", chains, 1, 16384),
        draws=count("draws", draws, 4, 10**9),
        thin=count("thin", thin, 1, 2**20),
        target_ess=count("target_ess", target_ess, 1, 10**7) or (ENOUGH_ESS if draws else TARGET_ESS),
        max_iterations=count("max_iterations", max_iterations, 4, 10**9) or MAX_ITERATIONS,
        dtype=dtype,
        init=dict(init or {}),
        tuned_for=tuned_for,
    )
