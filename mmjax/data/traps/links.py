"""Which rows are whole animals, and which pairs are ruled out. An ID holds for every session."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mmjax.data.histories.histories import Histories
from mmjax.data.histories.making import take_rows
from mmjax.data.histories.read import known_rows
from mmjax.data.histories.survey import with_ruled_out
from mmjax.data.options import as_list
from mmjax.data.roles.plan import Plan
from mmjax.data.traps.detections import Detections, session_of_rows
from mmjax.data.traps.encounters import Sightings
from mmjax.errors import listing


def with_links(plan: Plan, data: Detections, seen: Sightings, known: Any, pairs: Sequence[Any]) -> Histories:
    histories, identity = data.histories, np.zeros(len(data.ids), int)
    identity[seen.animal] = seen.identity
    _, first, identity = np.unique(identity, return_index=True, return_inverse=True)
    once = np.isin(np.arange(len(identity)), first)  # one row of each identity
    position = (once.cumsum() - 1)[first][identity]
    if known is not None:
        by_name = all(isinstance(item, str) for item in as_list(known))
        flags = known_rows(take_rows(histories, once) if by_name else histories, plan.table, as_list(known))
        histories = replace(histories, known=histories.known | (flags[position] if by_name else flags))
    left, right, linked = (
        np.bincount(identity, x) > 0 for x in (histories.left, histories.right, histories.linked)
    )
    joined = (linked | left & right)[identity] & ~histories.linked
    if joined.any() and histories.data_type != "single":
        say = (
            plan.remarks.note if linked[identity[joined]].all() else partial(plan.remarks.doubt, "reused-ids")
        )
        say(
            "These IDs show one flank in a session, and are whole animals there by what other sessions show: "
            f"{listing(dict.fromkeys(np.array(data.ids)[joined].tolist()))}. If IDs start afresh in each, make "
            "them distinct."
        )
        histories = replace(histories, known=histories.known | joined)
    session = session_of_rows(data)
    barred = [
        (a, b)
        for each in with_ruled_out(take_rows(histories, once), pairs).ruled_out
        for a in np.flatnonzero(position == each[0])
        for b in np.flatnonzero((position == each[1]) & (session == session[a]))
    ]
    return replace(histories, ruled_out=np.array(sorted(barred), int).reshape(-1, 2))
