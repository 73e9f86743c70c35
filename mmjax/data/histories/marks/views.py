"""The marks that each row of a log or a table shows."""

from collections import Counter
from difflib import get_close_matches

import numpy as np

from mmjax.data.cells.codes import APART, meaning_of_b, side_of
from mmjax.data.cells.mark_labels import marks_in, parts_of
from mmjax.data.cells.table import key
from mmjax.data.histories.logs.views import viewpoint
from mmjax.data.histories.marks import sets
from mmjax.data.remarks import flag, option
from mmjax.data.roles.of_detections import is_seen
from mmjax.data.roles.plan import Plan
from mmjax.data.selection import matching
from mmjax.data.similar import bare
from mmjax.errors import InputError, listing

_NEAR = 0.75  # lfet and left are this alike


def read_marks(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Each row's set of marks, which is empty if it shows none of them; and whether those were seen apart."""
    both, columns = plan.options.both, plan.all("mark")
    if plan.ticked:
        shown = sets.packed(np.stack([is_seen(each) for each in plan.of_marks.values()], axis=1))
        plan.remarks.set_aside(plan.table, np.flatnonzero(shown == 0), "that show none of the marks")
        return shown, np.full(len(shown), both == "apart")
    labels = list(dict.fromkeys(value for column in columns for value in column.values))
    meant = _meanings(plan, labels)
    found = {label: marks_in(text, plan.options.marks) for label, text in meant.items()}
    sides = {
        label: side_of(text)
        for label, text in meant.items()
        if len(parts_of(text)) == 1 < found[label].bit_count()
    }
    code, readings = meaning_of_b("B" in sides.values(), "S" in sides.values(), both)
    plan.remarks.notices += readings
    parted = {label for label, side in sides.items() if side == "3" or side == "B" and code == APART}
    each = np.array(
        [np.array([found[x] for x in column.values], np.uint8)[column.index] for column in columns]
    )
    shown = np.bitwise_or.reduce(each)
    apart = np.any([np.isin(column.values, list(parted))[column.index] for column in columns], axis=0)
    _remark(plan, found, meant, shown)
    return shown, apart | (shown != each.max(axis=0)) & (both == "apart")


def _meanings(plan: Plan, labels: list[str]) -> dict[str, str]:
    """Each label, or what the user says that it stands for."""
    meant, names = {label: viewpoint(label, plan.export) for label in labels}, plan.options.marks
    for label, marks in (plan.options.log.side_labels or {}).items():
        if key(str(marks)) != "other" and not all(marks_in(x, names) for x in parts_of(str(marks)) or [""]):
            raise InputError(
                f"side_labels: {label!r} must map to one or more of {listing(names)}, or to other, not to {marks!r}."
            )
        found = matching(labels, label, f"side_labels: no row has {plan.all('mark')[0].label} =")
        alike = {each.casefold() for each, same in zip(labels, found) if same}
        meant |= {each: str(marks) for each in labels if each.casefold() in alike}
    return meant


def _remark(plan: Plan, found: dict[str, int], meant: dict[str, str], shown: np.ndarray) -> None:
    names, column, remarks = plan.options.marks, plan.all("mark")[0], plan.remarks
    for name in (name for at, name in enumerate(names) if not (shown >> at & 1).any()):
        held = listing(column.labels, 20) or "nothing"
        raise InputError(
            f"No row shows the mark {name}: the column {column.label!r} holds {held}. Correct "
            f"marks (--marks), say which label it is with {option('side-label', f'LABEL={name}')}, or name another "
            f"column with {flag('mark', 'NAME')}."
        )
    spelt = {key(name) for name in names}
    guessed = {
        x: marks
        for x, marks in found.items()
        for part in parts_of(x)
        if key(part) not in spelt and marks_in(part, names)
    }
    if guessed:
        read = (f"{label} = {sets.set_name(marks, names)}" for label, marks in guessed.items())
        remarks.note(f"The marks were read as: {listing(read, 20)}.")
    others, unmapped = Counter[str](), 0
    for label, count in zip(column.values, column.counts):
        mapped = key(meant[label]) == "other"
        others.update(
            {
                x: count
                for x in parts_of(label if mapped else meant[label]) or ["blank"]
                if mapped or not marks_in(x, names)
            }
        )
        unmapped += count * (not mapped and not found[label])
    rows = np.flatnonzero(shown == 0)
    if len(rows):
        remarks.aside["of other marks"] = plan.table.spans(rows)
    if others and (len(rows) or len(plan.all("mark")) == 1):
        text = (
            f"Set aside what is not among the marks: {listing(f'{x} ({count})' for x, count in others.items())}; "
            f"{len(rows):,} rows show nothing else. To use one, add it to marks (--marks) or map it (--side-label)."
            + " An ID still links its other marks; to link only those seen at once, give separate_ids (--separate-ids)."
            * (len(names) > 1 and not plan.options.log.separate_ids)
        )
        if slips := [
            x for x in others if x in meant.values() and get_close_matches(bare(x), spelt, 1, _NEAR)
        ]:
            remarks.doubt("set-aside", f"{text} But {listing(map(repr, slips))} may be misspelt.")
        elif 2 * unmapped > len(shown) and len(names) > 2:
            remarks.doubt("set-aside", text)
        else:
            remarks.note(text)
