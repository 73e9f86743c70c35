"""From a table with one row a history, whose columns have their roles, to histories."""

from dataclasses import replace

import numpy as np

from mmjax.data.cells import codes as coding
from mmjax.data.cells.codes import LEFT, RIGHT, TOGETHER
from mmjax.data.cells.levels import to_levels
from mmjax.data.cells.table import Table, refuse_totals
from mmjax.data.covariates import to_counts, to_covariate, to_flags, to_frame
from mmjax.data.histories import state_cells
from mmjax.data.histories.headings import with_spacing
from mmjax.data.histories.histories import Histories
from mmjax.data.histories.making import plain_histories
from mmjax.data.histories.primaries import with_primaries
from mmjax.data.remarks import flag
from mmjax.data.roles.plan import Plan
from mmjax.data.similar import spelt_alike
from mmjax.errors import InputError, listing


def read_matrix(plan: Plan) -> tuple[Histories, Table]:
    """The histories, with their data type still to be settled; and the table of their rows."""
    table = plan.table
    table.check_widths()
    refuse_total_row(plan)
    symbols, stated = _symbols(plan)
    codes, readings = coding.settle_letters(symbols, table, plan.options.both)
    plan.remarks.notices += readings
    plan.lettered = bool(np.isin(symbols, coding.SIDE_LETTERS).any())
    surveyed, occasions = (codes >= 0).any(axis=0), plan.all("occasion")
    for row, at in np.argwhere((codes < 0) & surveyed)[:1].tolist():
        raise InputError(
            f"{table.place(row)}, {occasions[at].label if occasions else f'occasion {at + 1}'}: '.' marks an "
            "occasion with no survey, so it must be in every row. Write 0 for an animal that was not seen."
        )
    traits = {
        column.label: to_covariate(column.cells, column.name, table)
        for column in plan.columns
        if plan.roles[column] in ("group", "covariate")
    }
    codes = _with_sides(plan, codes, traits)
    if plan.options.states is not None and stated is None:
        stated = state_cells.in_columns(plan, codes, plan.options.states)
    if plan.options.merge_similar:
        traits |= {
            name: spelt_alike(x, name, plan.remarks) for name, x in traits.items() if x.dtype == object
        }
    # Rows keep the numbers that they have in their file; but those of several files are numbered through.
    numbers = np.arange(len(table)) if table.rows is None or table.files is not None else table.rows
    ids = (numbers + 1).astype(str)
    for at, column in enumerate(plan.all("id")):
        own = np.array(column.values, object)[column.index]
        ids = ids + ":" + own if at else own
    flags = plan.one("known")
    known = to_flags(table, flags.cells, flags.label) if flags else np.zeros(len(table), bool)
    rows, freq, group = _frequencies(plan)
    traits = {name: values[rows] for name, values in traits.items()} | group
    data = plain_histories(
        np.maximum(codes, 0)[rows],
        "",
        ids=tuple(ids[rows].tolist()),
        known=known[rows],
        freq=np.abs(freq),
        lost=freq < 0,
        surveyed=surveyed,
        covariates=to_frame(traits, len(freq)),
    )
    if removed := plan.one("removed"):
        data = replace(data, lost=data.lost | (to_counts(table, removed.at, signed=True)[rows] != 0))
    if stated is not None:
        data = replace(data, states=stated.labels, _readings=state_cells.readings_of(stated, codes)[rows])
    return (with_primaries if plan.options.primary_periods else with_spacing)(plan, data), table.take(rows)


def refuse_total_row(plan: Plan) -> None:
    """The last row is one of totals by its label, or by being the sum of the others."""
    for column in plan.all("id", "history")[:1]:
        refuse_totals(plan.table, [column.values[at] for at in column.index])
    occasions = plan.all("occasion")
    summed = len(plan.table) > 5 and all(each.whole[-1] == np.nansum(each.whole[:-1]) for each in occasions)
    if summed and any(each.whole[-1] > (1 if plan.options.pool else TOGETHER) for each in occasions):
        raise InputError(f"{plan.table.place(len(plan.table) - 1)} is a row of totals. Remove it.")


def _symbols(plan: Plan) -> tuple[np.ndarray, state_cells.Stated | None]:
    """With the states, if these stood in their place."""
    table, options = plan.table, plan.options
    history, occasions = plan.one("history"), plan.all("occasion")
    check_codes(plan)
    symbols, stated = np.zeros((len(table), len(occasions)), np.int8), None
    if options.states is not None and plan.codes_are_states and (history or len(occasions) > 1):
        coding.check_occasions(*symbols.shape)
        symbols, stated = state_cells.in_codes(plan, options.states)
    elif history:
        symbols = coding.from_strings(table, history.at, options.pool)
    elif len(occasions) > 1:
        symbols = coding.from_columns(
            table, [each.at for each in occasions], options.pool, options.blank_as_zero
        )
    check_codes(plan, symbols.shape[1])
    return symbols, stated


def check_codes(plan: Plan, occasions: int = 2) -> None:
    if plan.all("history") and plan.all("occasion"):
        raise InputError(
            "The codes are in one column of histories or in a column for each occasion. Name only one."
        )
    if occasions < 2:
        raise InputError(
            f"Found {occasions} occasion{'' if occasions else 's'} in the columns "
            f"({listing(each.label for each in plan.columns)}). Capture-recapture needs at least two: give a column of "
            f"codes for each, or a column ch. Name them with {flag('occasion', 'FIRST:LAST')} or "
            f"{flag('history', 'NAME')}; for a sighting log, with {flag('id', 'NAME')} and {flag('date', 'NAME')}."
        )


def _with_sides(plan: Plan, codes: np.ndarray, traits: dict[str, np.ndarray]) -> np.ndarray:
    """A column of sides serves where the codes are only 0 and 1. Otherwise it is a covariate."""
    for column in plan.all("side"):
        if codes.max() > LEFT:
            if column in plan.given:
                raise InputError(
                    f"The codes already say which side was seen. Leave out {flag('side', column.label)}."
                )
            plan.assign(column, "covariate")
            traits[column.label] = to_covariate(column.cells, column.name, plan.table)
            continue
        sides = np.array([coding.side_of(value) for value in column.values])[column.index]
        for row in np.flatnonzero(~np.isin(sides, ("L", "R")))[:1]:
            raise InputError(
                f"{plan.table.place(row)}, {column.label}: {column.values[column.index[row]]!r} is neither left nor "
                "right. For both, put the sides in the codes (1 left, 2 right, 3 both apart, 4 both at once). If the "
                "column says nothing of the marks, name it in covariates (--covariate)."
            )
        if (right := sides == "R").any():
            plan.lettered = True
            codes = np.where(right[:, None] & (codes > 0), RIGHT, codes)
            plan.remarks.note(f"By the column {column.label!r}, {right.sum()} rows were read as right sides.")
    return codes


def _frequencies(plan: Plan) -> tuple[np.ndarray | slice, np.ndarray, dict[str, np.ndarray]]:
    """Several columns of frequencies are groups, and a row comes once for each in which it has animals."""
    columns = plan.all("frequency")
    counts = [to_counts(plan.table, each.at, signed=True).astype(np.int64) for each in columns]
    if len(columns) < 2:
        return slice(None), counts[0] if counts else np.ones(len(plan.table), np.int64), {}
    if plan.table.find({"group"}) is not None:
        raise InputError(
            "The columns of frequencies make a covariate named group, and there is one already. Rename it."
        )
    filled = np.stack(counts, axis=1) != 0
    filled[:, 0] |= ~filled.any(axis=1)
    rows, group = np.nonzero(filled)
    return (
        rows,
        np.stack(counts, axis=1)[rows, group],
        {"group": to_levels(group, [each.label for each in columns])},
    )
