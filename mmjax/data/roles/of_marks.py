"""Where named marks are: in a column that names each row's mark, or in a column for each mark."""

import re

import numpy as np

from mmjax.data.cells.codes import side_of
from mmjax.data.cells.mark_labels import heading_fit, mark_of_heading, marks_in, parts_of
from mmjax.data.cells.names import LIKELY, OTHER, PLAIN, POSSIBLE, USUAL_MARKS, words
from mmjax.data.cells.table import Table, key
from mmjax.data.remarks import flag, option
from mmjax.data.roles.column import Column
from mmjax.data.roles.of_detections import is_ticked
from mmjax.data.roles.plan import Plan
from mmjax.errors import InputError, listing

_NAMES = ("mark", "marks", "marktype")
_MOST_LABELS = 200  # six marks make 63 sets, and each may be spelt in a few ways
_NEARLY_ALL = 0.9


def assign(plan: Plan) -> None:
    """A column of sides is then one of marks. With neither layout, the marks only name those of ordinary data."""
    names = plan.options.marks
    if not names:
        if plan.all("mark"):
            raise InputError(
                "The role mark needs the names of the marks. Give marks (--marks left,right,fluke)."
            )
        return
    plan.assign(plan.all("side"), "mark")
    if plan.all("mark") and plan.of_marks:
        raise InputError("Give one column that names the marks, or a column for each mark, but not both.")
    headed = {} if plan.all("mark") else _headed(plan)
    if len(headed) < len(names) and not plan.of_marks and plan.is_open("mark") and "side" not in plan.settled:
        plan.assign(_naming(plan), "mark")
    if not plan.all("mark") and headed:
        _assign_each(plan, headed)
    if plan.by_mark:
        plan.settled.add("side")
    elif len(names) > 2:
        raise InputError(
            f"No column holds the marks {listing(names)}; the columns are {_all(plan)}. "
            f"Name the one that says each row's mark with {flag('mark', 'NAME')}, or those of each mark's IDs, as in "
            f"{flag(names[0], 'NAME')}."
        )


def _all(plan: Plan) -> str:
    return listing((each.label for each in plan.columns), 20)


def _naming(plan: Plan) -> list[Column]:
    """The column whose values name the most marks. Unless its own name speaks for it, they must spell them out."""
    names, found = plan.options.marks, []
    for column in (each for each in plan.free() if len(each.labels) <= _MOST_LABELS):
        named = key(column.name) in _NAMES or column.hint("side") >= POSSIBLE
        labels = (
            column.labels
            if named
            else [x for label in column.labels for x in parts_of(label) if key(x) in map(key, names)]
        )
        count = int(np.bitwise_or.reduce([0, *(marks_in(label, names) for label in labels)])).bit_count()
        plain = key(column.name) in _NAMES or column.hint("side") == PLAIN
        mapped = named and plan.options.log.side_labels
        if plain or mapped or count >= (1 if named else min(2, len(names))):
            found.append((count, plain, named, -column.at, column))
    return [max(found, key=lambda each: each[:4])[-1]] if found else []


def _headed(plan: Plan) -> dict[str, Column]:
    found = dict(plan.of_marks)
    for name in (each for each in plan.options.marks if each not in found):
        fits = {each: heading_fit(each.name, name) for each in plan.free()}
        best = [each for each, fit in fits.items() if fit == max(*fits.values(), 1)]
        best = [each for each in best if not is_ticked(each)] or best
        if len(best) > 1:
            raise InputError(
                f"The IDs of the mark {name} may be in {listing(repr(each.label) for each in best)}. Choose with "
                f"{flag(name, best[0].label)}."
            )
        if best and best[0] not in found.values():
            found[name] = best[0]
    return found


def _assign_each(plan: Plan, headed: dict[str, Column]) -> None:
    """The columns hold each mark's IDs; or ticks, beside one ID for the animal."""
    for name in (each for each in plan.options.marks if each not in headed):
        raise InputError(
            f"No column is named for the mark {name}; they are {_all(plan)}. Name "
            f"it with {flag(name, 'NAME')}, or leave the mark out."
        )
    plan.of_marks, plan.is_log = {name: headed[name] for name in plan.options.marks}, True
    named = plan.all("id") or [
        x for x in plan.free() if x.hint("id") >= POSSIBLE and x not in headed.values()
    ]
    plan.ticked = bool(named) and all(map(is_ticked, headed.values()))
    for name, column in headed.items():
        plan.assign(column, "mark" if plan.ticked else f"id of {name}")
    if others := [each for each in plan.free() if mark_of_heading(each.name) and each.labels]:
        plan.assign(others, "unused")
        plan.remarks.note(
            f"These columns look like marks that are not among {listing(headed)}, and were set aside: "
            f"{listing(each.label for each in others)}. "
            + (
                "An ID still links all its marks."
                if plan.ticked
                else "Links that run only through them are not used."
            )
        )
    if not plan.ticked:
        _assign_animal(plan)


def _assign_animal(plan: Plan) -> None:
    """A column of animals links too. Each row's first ID stands for its animal while the other roles are decided."""
    again = [x for x in plan.free() if x.hint("id") >= LIKELY and x.counts[x.present].max(initial=0) > 1]
    again = sorted(again, key=lambda each: -each.hint("id")) if plan.is_open("id") else []
    chosen = plan.all("id") or [each for each in again[:1] if each.hint("id") == PLAIN]
    if len(chosen) > 1:
        raise InputError(
            "Beside a column of IDs for each mark, only one column can be the animal's ID. Name one."
        )
    if chosen:
        plan.assign(chosen, "id of animal")
    elif again:
        plan.remarks.doubt(
            "id",
            f"Only IDs on one line were linked, but the column {again[0].label!r} may name the animal. Choose with "
            f"{flag('id', again[0].label)} or {flag('id', 'none')}.",
        )
    first = np.full(len(plan.table), "", object)
    for name, column in reversed(plan.of_marks.items()):
        first = np.where(
            column.filled, np.array([f"{name}:{x}" for x in column.values], object)[column.index], first
        )
    animal = Column(len(plan.columns), listing(each.label for each in plan.of_marks.values()), first)
    plan.assign(animal, "id")
    plan.given.add(animal)
    plan.settled.add("id")


def unasked(table: Table, ids: list[str], sides: list[str]) -> str:
    """What to say of a table that seems to hold named marks, where none were given. Its ID and sides were so named."""
    columns = [
        Column(at, name, cells) for at, (name, cells) in enumerate(zip(table.names or [], table.columns))
    ]
    for column in columns:
        plain = key(column.name) in _NAMES
        hinted = column.hint("side") >= POSSIBLE or {"method", "source", "feature"} & set(words(column.name))
        sided = column.label in sides or column.hint("side") == PLAIN and any(map(side_of, column.labels))
        if (plain or hinted and not sided) and (names := _values_as_marks(column, plain)):
            return f"The column {column.label!r} names the marks {listing(names)}. {_ask(names)}"
    headed = {x: name for x in columns if (name := mark_of_heading(x.name)) and x.labels}
    if len(headed) < 3 or not all(map(is_ticked, headed)):
        headed = _catalogues(columns, headed, ids)
    if not headed:
        return ""
    labels = listing(each.label for each in headed)
    return f"The columns {labels} look like one for each mark. {_ask(list(headed.values()))}"


def _ask(names: list[str]) -> str:
    return f"To read them so, give marks ({option('marks', ','.join(names))})."


def _values_as_marks(column: Column, plain: bool) -> list[str]:
    if len(column.labels) > _MOST_LABELS or column.is_whole:
        return []
    parts = [part for label in column.labels for part in parts_of(label)]
    names = list(dict.fromkeys({"L": "left", "R": "right"}.get(side_of(x), x.lower()) for x in parts))
    names = [name for name in names if side_of(name) in ("", "L", "R")]
    usual = set(names) & USUAL_MARKS
    if not all(re.match(r"[^\W\d_]", name) for name in names):
        return []
    return names if (plain and 2 < len(names) <= 6) or (len(usual) > 1 and usual != {"left", "right"}) else []


def _catalogues(columns: list[Column], headed: dict[Column, str], ids: list[str]) -> dict[Column, str]:
    """Columns of IDs that each have gaps, and that fill each other's."""
    endings = {
        each: re.sub(r"(?i)[\W_]*id$", "", each.name).lower()
        for each in columns
        if key(each.name).endswith("id") and len(key(each.name)) > 2 and OTHER < each.hint("id") < PLAIN
    }
    found = {x: name for x, name in (endings | headed).items() if len(x.labels) > 1 and not x.filled.all()}
    found = {x: name for x, name in found.items() if not is_ticked(x) and not x.is_measured}
    if (
        len(found) < 2 + bool(set(found) - set(headed))
        or not np.any([x.filled for x in found], axis=0).mean() > _NEARLY_ALL
    ):
        return {}
    return found if len(found) > 2 or not ids or set(ids) & {each.label for each in found} else {}
