"""A look at the histories that came of a reading, for the signs of a wrong one."""

from collections import Counter

import numpy as np

from mmjax.data.cells.codes import LEFT, RIGHT
from mmjax.data.cells.other_kinds import CERTAIN, DOUBTFUL, KINDS, not_modelled, paired_with_deaths
from mmjax.data.histories.histories import Histories, linked_otherwise
from mmjax.data.remarks import flag, option
from mmjax.data.roles.plan import Plan
from mmjax.data.similar import doubt_slips, settle_similar
from mmjax.errors import listing

READ_AS_MARKS = "The codes were read as marks (1 left, 2 right, 3 both apart, 4 both at once)"
_FEW = 4  # with fewer histories, any pattern may be chance
_USUAL = 5  # where every other occasion has this many detections, one with none is hardly chance


def review(data: Histories, plan: Plan, span: tuple[int, int]) -> None:
    """`span` is the first and the last of the occasions that will be used."""
    remarks = plan.remarks
    if not plan.is_log and not (plan.by_mark and len(data.marks) > 1):
        _refuse_deaths(data, plan)
        _repeated_labels(data, plan)
    hashed = [label for label in data.ids if label.startswith("#")]
    if 0 < len(hashed) < len(data.ids) / 2:
        drop = option("drop", f"{plan.all('id')[-1].label}={hashed[0]}")
        text = (
            f"The rows of {listing(map(repr, hashed))} were read as data, though they may be commented out."
        )
        remarks.doubt("placeholder", f"{text} If so, leave them out, as in {drop}.")
    _recaptures(data, plan)
    _empty_occasions(data, plan, span)
    for name, values in data.covariates.items():
        labels = values.dropna().unique() if values.dtype == object else ()
        if len(labels) <= 30 and (name in data.groups or not plan.is_log):
            settle_similar(labels, f"values of {name}", False, remarks)
        if name in data.groups:
            doubt_slips(values.value_counts().to_dict(), name, remarks)


def unexplained_links(data: Histories) -> np.ndarray:
    """The rows that hold both marks with no code 4, unless the data flag the animals that are known."""
    return linked_otherwise(data) & (data.codes.max(axis=1) > 0) & (not data.known.any())


def doubt_codes(plan: Plan, data: Histories) -> None:
    """With two marks, a row has both only if they were seen at once or it is flagged. States and counts mix freely."""
    options, most = plan.options, data.codes.max()
    if options.data_type or options.both or plan.lettered or most <= LEFT or plan.all("state"):
        return
    if plan.table.program:
        cause = f"in a file of {plan.table.program} they are usually states"
    elif (mixed := unexplained_links(data)).any():
        cause = f"{data.freq @ mixed:,} histories hold both marks with no code 4 to link them"
    elif not np.isin(data.codes, (LEFT, RIGHT)).any() and data.freq.sum() >= _FEW:
        cause = "no mark was ever seen alone"
    else:
        return
    plan.remarks.doubt(
        "codes",
        f"{READ_AS_MARKS}, but {cause}. If they are states, fit the family multistate, or read them with states=True "
        "(--states auto). To take states or counts as just seen or not, use pool (--pool). If they are marks, "
        "confirm it with data_type (--data-type never, sometimes or always).",
    )


def _refuse_deaths(data: Histories, plan: Plan) -> None:
    if plan.options.data_type is not None or data.codes.max() > 1 or not data.surveyed.all():
        return
    if data.states not in ((), ("1",)) or not data.intervals.all():
        return
    kind, chance = paired_with_deaths(data.codes > 0, data.freq)
    evidence = (
        "A 1 in an even place is always the last of its row, as in MARK's pairs of a live and a dead place"
    )
    way = "If they are live recaptures after all, give data_type='single' (--data-type single)."
    if chance < CERTAIN:
        raise not_modelled(kind, evidence, way)
    if chance < DOUBTFUL:
        plan.remarks.doubt(
            "codes", f"{evidence}. These may be {KINDS[kind]}, which mmjax does not model. {way}"
        )


def _repeated_labels(data: Histories, plan: Plan) -> None:
    """A left and a right catalogue may share their numbers. Within one, an ID should come once."""
    remarks = plan.remarks
    repeated = [label for label, count in Counter(data.ids).items() if count > 1 and label]
    if not repeated:
        return
    kinds = data.covariates["group"] if "group" in data.covariates else [0] * len(data.ids)
    rows = Counter(zip(data.ids, data.right, kinds, data.lost))
    text = f"{len(repeated)} IDs are on more than one row ({listing(repeated)}). The rows were not merged: a label "
    if not plan.export and any(count > 1 and label for (label, *_), count in rows.items()):
        remarks.doubt(
            "repeated-rows",
            f"{text}links nothing, so each is an animal. If they are one, write them as one row; if each row is a "
            f"sighting, name the column of its time with {flag('occasion', 'NAME')} or {flag('date', 'NAME')}; if "
            f"they are no IDs, give {flag('id', 'none')}.",
        )
    else:
        remarks.note(
            f"{text}links nothing. If a left and a right row are known to be one animal, write them as one row."
        )


def _recaptures(data: Histories, plan: Plan) -> None:
    seen = data.codes[:, data.codes.any(axis=0)] > 0
    if data.freq.sum() < _FEW:
        return
    source = listing(repr(each.label) for each in plan.all("id"))
    if seen.sum(axis=1).max() == 1 and not (plan.is_log and plan.chose("id")):
        way = f"The ID was taken from {source}; name another with {flag('id', 'NAME')}."
        way = (
            way if plan.is_log else "Check that each row is an animal's whole history, and not one sighting."
        )
        plan.remarks.doubt("recaptures", f"No animal was seen twice. {way}")
    elif seen.all() and seen.size > 2 * _FEW:
        way = (
            f"If a column says in which rows it was seen, name it with {flag('detected', 'NAME')} or keep (--keep). If "
            f"{source} is not the ID, name it with {flag('id', 'NAME')}."
        )
        way = way if plan.is_log else "Check that 0 stands for not seen."
        plan.remarks.doubt("recaptures", f"Every animal was seen on every occasion. {way}")


def _empty_occasions(data: Histories, plan: Plan, span: tuple[int, int]) -> None:
    """An occasion with no survey is not one on which every animal was missed."""
    caught = data.freq @ (data.codes > 0)
    number = np.arange(data.occasions) + 1
    empty = data.surveyed & (caught == 0) & (span[0] <= number) & (number <= span[1])
    if not empty.any():
        return
    idle = [
        (name, where)
        for name, values in data.occasion_covariates.items()
        if values.dtype == float and (where := ~(values.to_numpy() > 0)).any() and not caught[where].any()
    ]
    name, where = next(
        ((name, where & empty) for name, where in idle if (where & empty).any()), (None, empty)
    )
    numbers = number[where].tolist()
    way = option("unsurveyed", ",".join(map(str, numbers)))
    text = (
        f"Occasion{'s' * (len(numbers) > 1)} {listing(numbers)} had no detection"
        + f" and no {name}" * bool(name)
        + f", and counted as surveyed. If there was no survey, say so in unsurveyed ({way})."
    )
    if name or np.median(caught[caught > 0]) >= 2 * _USUAL or caught[caught > 0].min() >= _USUAL:
        plan.remarks.doubt("empty-occasion", text)
    elif not plan.is_log:
        plan.remarks.note(text)
