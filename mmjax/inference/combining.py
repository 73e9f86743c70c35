"""The "combined inference" that Bonner and Holmberg (2013) compare with a two-sided model."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mmjax.errors import FitWarning, InputError
from mmjax.results.fit import Fit
from mmjax.results.state import sampled_run
from mmjax.results.summary import summarise


def combine_sides(left: Fit, right: Fit) -> pd.DataFrame:
    """Average the draws of two one-sided fits, weighting each by the inverse of its posterior variance.

    This treats the sides as independent. They are the same animals, so the intervals are too narrow and
    cover the truth less often than they claim. It is here for comparison; report a two-sided fit.
    """
    if (left.model.family, left.model.formulas) != (right.model.family, right.model.formulas):
        raise InputError("Fit the same model to both sides before combining them.")
    if {fit.data.overview()["type"] for fit in (left, right)} != {"single"}:
        raise InputError("Combine fits to one side each: see one_sided.")
    draws = combined_draws(left.draws, right.draws)
    caution = "Combined inference ignores that both sides are the same animals: its intervals are too narrow."
    if not (left.converged and right.converged):
        caution += " NOT CONVERGED: one of the two fits has not converged."
    warnings.warn(caution, FitWarning, stacklevel=2)
    nested = min(sampled_run(fit, "draws").nested for fit in (left, right))
    return summarise(list(draws), np.stack(list(draws.values())), superchains=nested)


def combined_draws(left: Mapping[str, np.ndarray], right: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    found = {}
    for name in left:
        if name in right and name != "n":
            a, b = left[name], right[name]
            chains, length = np.minimum(a.shape, b.shape)
            weight = b.var() / (a.var() + b.var()) if a.var() + b.var() > 0 else 0.5
            # Opposite ends are paired, in case the two fits shared a seed and so their random numbers.
            found[name] = weight * a[:chains, :length] + (1 - weight) * b[::-1, ::-1][:chains, :length]
    return found
