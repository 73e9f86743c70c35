"""What the verbs share before any work starts: the method, its options, and a checked problem."""

from collections.abc import Mapping
from typing import Any

from mmjax.errors import InputError
from mmjax.models.binding import bind
from mmjax.models.evaluation import check_fixed
from mmjax.models.model import Model
from mmjax.models.problem import Binding, Problem
from mmjax.sampling.settings import Settings, make_settings


def check_method(method: str) -> bool:
    """Whether a method is Bayesian."""
    if method not in ("mcmc", "mle"):
        raise InputError(f"method must be 'mcmc' or 'mle', not {method!r}.")
    return method == "mcmc"


def settings_for(
    method: str,
    seed: int | None,
    chains: int | None,
    draws: int | None,
    thin: int | None,
    target_ess: int | None,
    max_iterations: int | None,
    dtype: str,
    init: Mapping[str, Any] | None,
    tuned_for: str | None,
) -> Settings:
    settings = make_settings(seed, chains, draws, thin, target_ess, max_iterations, dtype, init, tuned_for)
    given: dict[str, Any] = {"chains": chains, "draws": draws, "thin": thin, "target_ess": target_ess}
    given |= {"max_iterations": max_iterations, "dtype": settings.dtype != "float64", "tuned_for": tuned_for}
    for name, value in given.items() if not check_method(method) else ():
        if value:
            raise InputError(f"{name} is an option of MCMC. Leave it out, or use method 'mcmc'.")
    return settings


def prepare(model: Model, data: Any, binding: Binding) -> Problem:
    problem = bind(model, data, binding)
    if problem.check:
        problem.check()
    else:
        check_fixed(problem)
    return problem
