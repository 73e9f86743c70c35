"""The histories of one data set, parted into whole animals and the rows that are to be matched."""

import numpy as np
from jaxtyping import Float

from mmjax.data.histories.histories import Histories, has_matching, place
from mmjax.errors import InputError
from mmjax.histories import linking
from mmjax.histories.profiles import Profiles
from mmjax.histories.words import Animals, animals_of, history_columns, match_histories
from mmjax.models.matching import Matching
from mmjax.parameters.declare import Draft
from mmjax.runtime.arrays import AnyArray, distinct_rows, padded_size
from mmjax.runtime.trees import Node, static

MOST_UNMATCHED = 200_000


class Catalogue(Node):
    whole: Animals | None  # the rows that need no matching
    freq: Float[AnyArray, " row"] | None
    linked: Float[AnyArray, ""]  # rows that are whole without a code 4 (see `linking`)
    groups: int = static()  # 1 unless groups are latent
    mixture: bool = static()


def build_catalogue(data: Histories, profiles: Profiles, draft: Draft) -> tuple[Catalogue, Matching | None]:
    matching, whole, freq = None, None, None
    rows = np.arange(len(data.ids))
    if has_matching(data) and not draft.bayesian:
        raise InputError(
            f"These data have {data.left.sum()} left-only and {data.right.sum()} right-only rows that may be "
            "the same animals. Their likelihood is a sum over every way of matching them, which only MCMC "
            "can explore: use method 'mcmc', or analyse one side alone."
        )
    for row in np.flatnonzero(data.lost & ~data.linked & has_matching(data))[:1]:
        raise InputError(
            f"{place(data, row)} is a loss on capture, but it is not a whole animal. Flag it as known if it is "
            "one; a loss of an animal whose other side may be another row cannot be modelled."
        )
    single = data.freq[~data.linked].sum() * has_matching(data) + data.freq.sum() * profiles.mixture
    if single > MOST_UNMATCHED:
        raise InputError(
            f"There are more than {MOST_UNMATCHED:,} histories that are unmatched or may be of an unknown "
            "group, which is the limit. Check the freq column, or analyse part of the data."
        )
    groups = len(profiles) if profiles.latent else 1
    if has_matching(data):
        matching, rows = match_histories(data, profiles.allowed, groups, draft.batched), rows[data.linked]
    if len(rows) or (draft.batched and data.data_type != "never"):
        whole, freq = _whole_animals(
            data,
            rows,
            profiles.of_row,
            profiles.allowed,
            collapse=not profiles.mixture,
            coarse=draft.batched,
        )
    catalogue = Catalogue(
        whole=whole,
        freq=freq,
        linked=np.array(float(linking.count_linked(data))),
        groups=groups,
        mixture=profiles.mixture,
    )
    return catalogue, matching


def _whole_animals(
    data: Histories, rows: np.ndarray, profile: np.ndarray, allowed: np.ndarray, collapse: bool, coarse: bool
) -> tuple[Animals, np.ndarray]:
    """Rows that need no matching, and how many animals each stands for."""
    if collapse:
        index, examples = distinct_rows(
            *history_columns(data, rows), profile[rows], allowed[rows], data.lost[rows]
        )
        rows, freq = rows[examples], np.bincount(index, data.freq[rows]).astype(float)
    else:
        rows = np.repeat(rows, data.freq[rows])
        freq = np.ones(len(rows))
    spare = padded_size(len(rows), coarse) - len(rows)
    rows, freq = np.pad(rows, (0, spare), mode="edge" if len(rows) else "constant"), np.pad(freq, (0, spare))
    return animals_of(data, rows, profile, allowed), freq
