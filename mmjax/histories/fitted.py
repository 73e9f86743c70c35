"""The fitted probability and expected count of each history that was observed."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from mmjax.data.covariates import to_frame
from mmjax.data.histories.histories import Histories, first_occasion, has_matching
from mmjax.errors import InputError
from mmjax.histories.density import HistoryDensity
from mmjax.histories.profiles import Profiles, take_columns
from mmjax.histories.words import Animals, history_text, to_animals
from mmjax.models.density import Right
from mmjax.models.evaluation import mean_at_draws
from mmjax.runtime.arrays import distinct_rows


def _probabilities(fixed: tuple[HistoryDensity, Animals], position: Array, right: Right) -> Array:
    density, animals = fixed
    return jnp.exp(density.log_histories(density.all_tables(density.parameters.unpack(position)[0]), animals))


def history_tables(
    density: HistoryDensity, data: Histories, profiles: Profiles, by_first: bool
) -> dict[str, Callable[[np.ndarray], pd.DataFrame]]:
    """With `by_first`, probabilities are given the occasion of first capture."""

    def fitted(positions: np.ndarray) -> pd.DataFrame:
        if has_matching(data) or profiles.mixture:
            raise InputError(
                "Some rows are unmatched or of unknown group, so their true histories were not observed. "
                "Use predictive_check."
            )
        index, rows = distinct_rows(*data.codes.T, profiles.of_row, data.lost)
        animals = to_animals(data.codes[rows], profiles.of_row[rows], profiles.allowed[rows], data.lost[rows])
        probability = mean_at_draws(_probabilities, (density, animals), positions)
        modelled = {"shares", "cohorts"} & set(density.parameters.names)
        stratum = distinct_rows(profiles.of_row * (not modelled), first_occasion(data) * by_first)[0]
        table = to_frame(take_columns(profiles.covariates, profiles.of_row[rows]), len(rows))
        table.insert(0, "history", history_text(data.codes[rows]), allow_duplicates=True)
        return table.assign(
            **({"lost": data.lost[rows]} if data.lost.any() else {}),
            observed=np.bincount(index, data.freq).astype(int),
            probability=probability,
            expected=probability * np.bincount(stratum, data.freq)[stratum[rows]],
        )

    return {"fitted": fitted}
