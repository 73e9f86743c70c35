"""The state of each animal on each occasion: from one fit, or averaged over several."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mmjax.errors import InputError
from mmjax.models.problem import PLACES
from mmjax.results.state import FitState, some_states

_DRAWS = 1024  # each is already an average over the states


def posterior_states(fits: Sequence[FitState], weights: np.ndarray) -> pd.DataFrame:
    """A state that a model lacks has no weight in it."""
    tables = []
    for fit in fits:
        if fit._problem.states is None:
            raise InputError(
                f"These animals have no hidden states in a {fit.model.family} model. That takes an open population."
            )
        tables.append(fit._problem.states(*some_states(fit, _DRAWS)))
    names = list(dict.fromkeys(name for table in tables for name in table.columns[len(PLACES) :]))
    shares = [table.iloc[:, len(PLACES) :].reindex(columns=names, fill_value=0.0) for table in tables]
    mean = pd.DataFrame(np.tensordot(weights, shares, 1), columns=names)
    return pd.concat([tables[0].iloc[:, : len(PLACES)], mean], axis=1)
