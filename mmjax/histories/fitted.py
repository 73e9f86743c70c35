"""The fitted probability and expected count of each history that was observed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from mmjax.data.covariates import to_frame
from mmjax.data.histories.histories import Histories, has_matching
from mmjax.data.histories.marks.sets import members, set_name
from mmjax.errors import InputError
from mmjax.histories.density import HistoryDensity
from mmjax.histories.profiles import Profiles, take_columns
from mmjax.histories.readings import has_unknown
from mmjax.histories.words import Animals, Labels, animals_of, history_columns, history_text
from mmjax.models.density import Right
from mmjax.models.evaluation import mean_at_draws
from mmjax.runtime.arrays import distinct_rows


def _probabilities(
    fixed: tuple[HistoryDensity, Animals, Array | None], position: Array, right: Right
) -> Array:
    density, animals, classes = fixed
    values, records = density.parameters.unpack(position)[0], density.catalogue.records
    log_p = density.log_histories(density.all_tables(values), animals)
    return jnp.exp(log_p + records.of_rows(values, classes, animals.profile) if records else log_p)


def described(data: Histories, rows: np.ndarray) -> list[str]:
    """Their codes; or, where there are states, those, with the codes of two marks in brackets."""
    codes = (
        history_text(data.codes[rows])
        if data._encounters is None
        else _in_words(data, data._encounters[rows])
    )
    if data._readings is None:
        return codes
    labels = np.array(["?", *data.states], object)[data._readings[rows].max(axis=2)]
    gap = " " * any(len(label) > 1 for label in data.states)
    states = [gap.join(each) for each in np.where(data.codes[rows] > 0, labels, "0")]
    return states if data.data_type == "single" else [f"{a} ({b})" for a, b in zip(states, codes)]


def _in_words(data: Histories, encounters: np.ndarray) -> list[str]:
    """Such as "0 left&fluke left+right": two marks seen apart, and then two at once."""
    words = {
        word: "&".join(set_name(x, data.marks) for x in members(word)) or "0"
        for word in np.unique(encounters)
    }
    return [" ".join(map(words.__getitem__, row)) for row in encounters]


def _tells_marks(density: HistoryDensity, data: Histories) -> bool:
    """Whether the probability of a history depends on its marks. Maximum likelihood mostly conditions on them."""
    return bool(density.catalogue.records) or "delta" in density.parameters.names or has_unknown(data)


def _as_one_mark(data: Histories) -> Histories:
    readings = None if data._readings is None else data.state_codes[..., None]
    codes = (data.codes > 0).astype(np.int8)
    return replace(data, codes=codes, data_type="single", _encounters=None, _readings=readings)


def history_tables(
    density: HistoryDensity, data: Histories, profiles: Profiles, given: Sequence[np.ndarray], labels: Labels
) -> dict[str, Callable[[np.ndarray], pd.DataFrame]]:
    """Probabilities are `given` these facts of each row, such as the occasion of its first capture."""

    def fitted(positions: np.ndarray) -> pd.DataFrame:
        if has_matching(data) or profiles.mixture:
            raise InputError(
                "Some rows are unmatched or of unknown group, so their true histories were not observed. "
                "Use predictive_check."
            )
        if profiles.measures:
            raise InputError("A history has no one probability beside a measurement. Use predictive_check.")
        shown = data if _tells_marks(density, data) else _as_one_mark(data)
        index, rows = distinct_rows(*history_columns(shown), profiles.of_row, data.lost)
        animals = animals_of(data, rows, profiles.of_row, profiles.allowed, labels)
        records = density.catalogue.records
        classes = records and np.stack([each[rows] for each in records.chances.classes(data)], axis=2)
        probability = mean_at_draws(_probabilities, (density, animals, classes), positions)
        modelled = {"shares", "cohorts"} & set(density.parameters.names)
        stratum = distinct_rows(profiles.of_row * (not modelled), *given)[0]
        table = to_frame(take_columns(profiles.covariates, profiles.of_row[rows]), len(rows))
        table.insert(0, "history", described(shown, rows), allow_duplicates=True)
        return table.assign(
            **({"lost": data.lost[rows]} if data.lost.any() else {}),
            observed=np.bincount(index, data.freq).astype(int),
            probability=probability,
            expected=probability * np.bincount(stratum, data.freq)[stratum[rows]],
        )

    return {"fitted": fitted}
