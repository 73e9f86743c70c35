"""What ties the marks of a row together: encounters that showed them at once, or only the ID."""

import itertools

import numpy as np
import pandas as pd

from mmjax.data.histories.histories import Histories, marks_held, marks_seen
from mmjax.data.histories.logs.log import doubt_shared
from mmjax.data.histories.marks import sets
from mmjax.data.histories.marks.building import encounters_of
from mmjax.data.histories.marks.catalogues import row_label
from mmjax.data.roles.plan import Plan
from mmjax.errors import listing


def apart_by_mark(plan: Plan, ids: np.ndarray, ties: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Each line's label, where each mark is numbered by itself. `ties` are all the encounters of the line's ID."""
    names = plan.options.marks
    first = sets.unpacked(shown, len(names)).argmax(axis=1)
    piece = sets.reach(ties[:, None], len(names))[np.arange(len(ids)), first]
    index = pd.factorize(pd.factorize(ids)[0] * 64 + piece)[0]
    examples = np.unique(index, return_index=True)[1]
    own = np.where(sets.unpacked(piece[examples], len(names)), ids[examples, None], "")
    if linked := int((np.bitwise_count(piece[examples]) > 1).sum()):
        plan.remarks.note(
            f"{linked} IDs have marks that were seen at once, and link those. The rest were read as numbers in "
            "separate catalogues."
        )
    return np.array([row_label(each, names) for each in own], object)[index]


def doubt_links(plan: Plan, data: Histories, shown_together: np.ndarray | None = None) -> None:
    """`shown_together` are the sets that each row has on one line of a log, though perhaps apart."""
    count, encounters, seen = len(data.marks), encounters_of(data), marks_seen(data)
    if count < 2:
        return
    ever = np.bitwise_or.reduce(seen, axis=1)
    ties = encounters if shown_together is None else shown_together[:, None]
    if not plan.export and (plan.ticked or not plan.of_marks):
        _doubt_numbers(plan, data, (sets.reach(ties, count) != ever[:, None]).all(axis=1) & ~data.known)
    if plan.options.both or plan.options.log.together_within is not None:
        return
    tied, found, pairs = sets.reach(encounters, count), np.zeros(len(seen), bool), list[str]()
    for a, b in itertools.combinations(range(count), 2):
        pair = 1 << a | 1 << b
        rows = (seen & pair == pair).any(axis=1) & (tied[:, a] & pair != pair) & ~data.known
        if rows.any() and not any(each & pair == pair for each in sets.sets_in(encounters)):
            found, pairs = found | rows, [*pairs, f"{data.marks[a]} and {data.marks[b]}"]
    if pairs:
        coded = "put them on one line" if plan.is_log else "code them S"
        plan.remarks.doubt(
            "links",
            f"{found.sum():,} IDs ({listing(np.array(data.ids)[found], 4)}) have linked marks on one occasion "
            f"({'; '.join(pairs)}), but these are never seen at once. The links were taken to come from other "
            "evidence, whatever the history. If they came from seeing the marks at once, N will be biased: "
            f"{coded}, or set both to 'together' (--both together). If not, set it to 'apart'.",
        )


def _doubt_numbers(plan: Plan, data: Histories, shared: np.ndarray) -> None:
    """Where nothing but an ID links the marks, and it links many, the catalogues may be numbered apart."""
    held = marks_held(data)
    alone = [int((held == 1 << at).sum()) for at in range(len(data.marks))]
    if not shared.any() or shared.sum() < sorted(alone)[-2]:
        return
    ids = np.array(data.ids)[shared]
    text = (
        f"{len(ids)} IDs occur under several marks ({listing(ids, 4)}) and were linked, though no sighting ties all "
        "their marks. If each mark's catalogue is numbered separately, set separate_ids (--separate-ids)."
    )
    doubt_shared(plan, ids, text)
