"""The animals that the rows of a log name: none, one or several to a row."""

import re

import numpy as np
import pandas as pd

from mmjax.data.cells.table import MISSING, as_text, key
from mmjax.data.histories.histories import Histories
from mmjax.data.remarks import flag, option
from mmjax.data.roles.plan import Plan
from mmjax.data.selection import matching
from mmjax.data.similar import settle_similar
from mmjax.errors import InputError, listing

_NO_ID = {"", "na", "nan", "null", "none", "noid", "unknown", "unk", "unid", "unidentified", "unidentifiable"}
_NO_ID |= {"unassigned", "unmarked", "untagged", "unbanded", "unringed", "notidentified"}
_LISTS = ";,|&\n"  # marks that part the IDs in a list
_JOINS = ("/", "+", " ")  # marks that may as well join the parts of one ID
_SENTINELS = re.compile(r"0+|-\d+|9{2,}")


def read_ids(plan: Plan, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of these rows, those that name an animal, once for each animal; and the IDs."""
    *kinds, column = sorted(plan.all("id"), key=lambda each: len(each.labels))
    options, remarks = plan.options.log, plan.remarks
    separator = list_separator(plan, column.labels) if options.id_separator is None else options.id_separator
    if options.id_separator and not any(separator in value for value in column.values):
        raise InputError(
            f"id_separator: no ID holds {separator!r}. Leave it out, or give the mark between the IDs."
        )
    parts = [_parts(value, separator) for value in column.values]
    labels = list(dict.fromkeys(label for each in parts for label in each))
    nameless = nameless_labels(plan, labels)
    parts = [[label for label in each if label not in nameless] for each in parts]
    counts = np.array(list(map(len, parts)))
    named = (counts[column.index[rows]] > 0) & np.all([each.filled[rows] for each in kinds], axis=0)
    if not named.any():
        raise InputError(
            f"The IDs are blank: no row of the column {column.label!r} names an animal. Identify the animals first, "
            f"or name the column that holds them with {flag('id', 'NAME')}."
        )
    words = [label for label in labels if label in nameless and key(label)]
    remedy = f"If {words[0]!r} is an animal's ID, say so in identified (--identified)." if words else ""
    remarks.set_aside(plan.table, rows[~named], "with a blank ID or an unknown one", remedy)
    rows = rows[named]
    own = counts[column.index[rows]]
    rows, within = np.repeat(rows, own), np.arange(own.sum()) - np.repeat(own.cumsum() - own, own)
    flat = np.array([label for each in parts for label in each], object)
    starts = (counts.cumsum() - counts)[column.index[rows]]
    ids = flat[starts + within]
    index, labels = pd.factorize(ids)
    merged = settle_similar(labels, "IDs", plan.options.merge_similar, remarks)
    ids = np.array([merged.get(label, label) for label in labels], object)[index]
    for kind in kinds:
        ids = np.array(kind.values, object)[kind.index[rows]] + ":" + ids
    return rows, ids


def nameless_labels(plan: Plan, labels: list[str]) -> set[str]:
    """Those that name no animal."""
    blank = np.array([label.lower() in MISSING or key(label) in _NO_ID for label in labels], bool)
    for name, is_blank in (("unidentified", True), ("identified", False)):
        for label in getattr(plan.options.log, name) or ():
            blank[matching(labels, label, f"{name}: no row has the ID")] = is_blank
    return {label for label, is_blank in zip(labels, blank) if is_blank or not label}


def _parts(value: str, separator: str) -> list[str]:
    parts = (
        [as_text(part) for part in value.split(separator)]
        if separator and value.lower() not in MISSING
        else []
    )
    return [part for part in parts if part] or [value]


def list_separator(plan: Plan, labels: list[str]) -> str:
    """A cell is a list if what it holds are IDs that stand alone elsewhere. Colour rings, as in R,G;B, do not."""
    alone = {label for label in labels if not any(mark in label for mark in _LISTS)}
    shapes = set(map(_shape, alone))
    for mark in (*_LISTS, *_JOINS):
        lists = {label: parts for label in labels if mark in label and len(parts := _parts(label, mark)) > 1}
        known = [label for label, parts in lists.items() if alone.intersection(parts)]
        alike = [label for label, parts in lists.items() if all(_shape(part) in shapes for part in parts)]
        sure = all(re.search(r"\d", label) or alone.issuperset(parts) for label, parts in lists.items())
        usual = sure and 2 * len(lists) <= len(labels)
        if mark in _LISTS and known and len(alike) == len(lists) and usual:
            plan.remarks.note(
                f"{len(lists)} entries such as {known[0]!r} were read as several IDs. To read each as one, give an "
                'empty id_separator (--id-separator "").'
            )
            _doubt_lists(
                plan, [label for label in labels if re.search(f"[{_LISTS.replace(mark, '')}]", label)], ""
            )
            return mark
        suspects = list(lists) if mark in _LISTS else [label for label in known if label in alike]
        if suspects:
            _doubt_lists(plan, suspects, mark)
            return ""
    for label in labels:  # joined by a word, as in K01 und K02
        first, *between, last = [*label.split(), ""][: max(2, len(label.split()))]
        if between and {first, last} <= alone:
            _doubt_lists(plan, [label], f" {' '.join(between)} ")
            break
    return ""


def _doubt_lists(plan: Plan, labels: list[str], mark: str) -> None:
    if labels:
        way = f"give {option('id-separator', mark)}" if mark else "part them all with one mark"
        text = f"Each of {listing(map(repr, labels), 4)} was read as one ID. If they are several, {way}."
        plan.remarks.doubt("several-ids", text)


def _shape(label: str) -> str:
    """K01 and K112 have one shape, and Zoe and Max another."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", label))


def doubt_placeholders(
    plan: Plan, data: Histories, rows: np.ndarray, roams: np.ndarray | bool = True
) -> None:
    """A word for "not identified" looks unlike the IDs, or is seen far more often than any animal.

    `rows` is how many rows each history has. Where places are known, a resident among the stations is often seen too,
    so being seen often counts only against an ID that `roams`.
    """
    ids, seen = data.ids, np.count_nonzero(data.codes, axis=1)
    times = np.count_nonzero(data.codes.any(axis=0))
    if len(ids) < 5:
        return
    worded = np.array([not re.search(r"\d", label) for label in ids])
    odd = worded & (worded.sum() <= min(5, len(ids) / 4))
    numbered = np.mean([label.isdecimal() for label in ids]) > 0.5
    sentinel = np.array([bool(_SENTINELS.fullmatch(label)) for label in ids])
    odd |= sentinel & (rows > max(2, np.quantile(rows, 0.9)) if numbered else True)
    odd |= np.array(
        [label.endswith("?") or re.sub(r"[\W\d_]", "", label).lower() in _NO_ID - {"", "na"} for label in ids]
    )
    often = seen >= 0.8 * times
    if times >= 5 and 0 < often.sum() <= max(3, len(ids) / 100):
        odd |= often & roams & (seen > 2 * np.quantile(seen[~often], 0.95))
    told = {as_text(label).casefold() for label in plan.options.log.identified or ()}
    suspects = [at for at in np.flatnonzero(odd).tolist() if ids[at].casefold() not in told]
    if suspects:
        shown = listing(f"{ids[at]!r} (on {seen[at]} of {times} occasions)" for at in suspects)
        plan.remarks.doubt(
            "placeholder",
            f"These IDs are unlike the others, and were each read as one animal: {shown}. If one means that the animal "
            f"was not identified, give {option('unidentified', ids[suspects[0]])}.",
        )
