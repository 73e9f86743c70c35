"""The roles of a table's columns while they are being decided. A role that the user gave is never guessed."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from mmjax.data.cells.table import Table, stem, unnamed
from mmjax.data.options import Options, as_list
from mmjax.data.remarks import Remarks
from mmjax.data.roles.column import Column
from mmjax.errors import InputError, choices, listing

WHEN = ("date", "occasion", "year", "month", "day")
CLOCK = ("time", "hour", "minute")
OF_LOGS = ("date", "year", "month", "day", *CLOCK, "detected", "primary")
OF_HISTORIES = ("history", "frequency", "removed")
ROLES = (
    "id",
    "side",
    "mark",
    "state",
    "occasion",
    *OF_LOGS,
    *OF_HISTORIES,
    "known",
    "group",
    "covariate",
    "unused",
)
_SEVERAL = ("id", "side", "mark", "state", "primary", "occasion", "frequency", "group", "covariate", "unused")


@dataclass
class Plan:
    table: Table
    options: Options
    remarks: Remarks
    columns: list[Column]
    roles: dict[Column, str] = field(default_factory=dict)
    given: set[Column] = field(default_factory=set)  # by the user
    settled: set[str] = field(default_factory=set)  # roles that the user or the format gave, or took away
    is_log: bool = False
    lettered: bool = False  # the sides of the histories were written as left and right, and not as digits
    export: str = ""  # the program that wrote the table
    of_marks: dict[str, Column] = field(default_factory=dict)  # in a log with a column for each named mark
    ticked: bool = False  # those columns say whether the mark was seen, and do not hold its IDs

    @property
    def by_mark(self) -> bool:
        """Whether the table tells named marks apart."""
        return bool(self.of_marks or self.all("mark"))

    @property
    def log_options(self) -> list[str]:
        """Those that were given, and that only a log can take."""
        shared = ("side_labels", "separate_ids") if self.by_mark else ()
        return [name for name in self.options.log.given if name not in shared]

    @property
    def headless(self) -> bool:
        return all(column.name == unnamed(column.at + 1)[-1] for column in self.columns[:3])

    @cached_property
    def in_series(self) -> set[Column]:
        """Columns such as wind1, wind2, wind3, which hold one kind of value and so no ID or occasion."""
        numbered = [each for each in self.columns if stem(each.name) != each.name and not self.headless]
        sizes = Counter(stem(each.name) for each in numbered)
        return {each for each in numbered if sizes[stem(each.name)] > 2}

    @property
    def codes_are_states(self) -> bool:
        """In a table of histories: whether states stand in the place of the codes."""
        marks = self.all("state") or (self.options.two_marks and not self.all("side", "mark"))
        return self.options.states is not None and not marks and "state" not in self.settled

    def all(self, *roles: str) -> list[Column]:
        return [column for column, role in self.roles.items() if role in roles]

    def when(self) -> list[Column]:
        """The columns of a log that together tell one time from another."""
        return self.all("primary") + (self.all("occasion") or self.all(*WHEN))

    def one(self, role: str) -> Column | None:
        return next(iter(self.all(role)), None)

    def free(self) -> list[Column]:
        return [column for column in self.columns if column not in self.roles]

    def is_open(self, role: str) -> bool:
        return role not in self.settled and not self.all(role)

    def chose(self, *roles: str) -> bool:
        return any(column in self.given for column in self.all(*roles))

    def assign(self, columns: Column | Iterable[Column], role: str) -> None:
        self.roles |= dict.fromkeys([columns] if isinstance(columns, Column) else columns, role)

    def shown(self) -> dict[str, str]:
        """Every column, with its role."""
        found = {column.label: self.roles.get(column, "unused") for column in self.columns}
        return found | dict.fromkeys(self.table.nested, "unused")


def plan_from_options(table: Table, options: Options, remarks: Remarks) -> Plan:
    columns = [
        Column(at, name, cells, options.states is not None, bool(options.marks))
        for at, (name, cells) in enumerate(zip(table.names or [], table.columns))
    ]
    plan = Plan(table, options, remarks, columns)
    for role, wanted in options.columns.items():
        if role not in (*ROLES, *options.marks):
            raise InputError(
                f"There is no role {role!r} for a column. {choices(role, (*ROLES, *options.marks))}"
            )
        found = [column for each in as_list(wanted) for column in _named(plan, each)]
        if len(found) > 1 and role not in _SEVERAL:
            raise InputError(
                f"Only one column can be the {role}, not {listing(each.label for each in found)}."
            )
        _give(plan, found, role if role in ROLES else f"id of {role}")
        if found and role not in ROLES:
            plan.of_marks[role] = found[0]
        plan.settled.add(role)
    for role, names in (("group", options.groups or ()), ("covariate", options.covariates)):
        for name in names:
            family = [
                column for column in columns if stem(column.name) == name != column.name and role != "group"
            ]
            exact = [column for column in columns if column.name == name]
            found = exact + family or _named(plan, name, f" to use as a {role}")
            _give(plan, [each for each in found if plan.roles.get(each) not in ("group", "covariate")], role)
    return plan


def _give(plan: Plan, columns: list[Column], role: str) -> None:
    for column in columns:
        if plan.roles.get(column, role) != role and {plan.roles[column], role} != {"date", "time"}:
            raise InputError(
                f"The column {column.label!r} cannot be both {plan.roles[column]} and {role}. Choose one."
            )
        plan.assign(column, "date" if plan.roles.get(column) == "date" else role)
        plan.given.add(column)


def _named(plan: Plan, text: Any, purpose: str = "") -> list[Column]:
    """A name; or else "none", names with commas between, or a range such as "Mar:Jul"."""
    labels = [column.label for column in plan.columns]
    if text is None or text == "":
        return []
    if text in labels:
        return [plan.columns[labels.index(text)]]
    try:
        return [plan.columns[plan.table.find((), str(text)) or 0]]
    except InputError:
        text = str(text)
    if text.lower() == "none":
        return []
    if "," in text:
        return [column for part in text.split(",") for column in _named(plan, part.strip(), purpose)]
    ends = [_named(plan, part.strip(), purpose) for part in text.split(":")] if text.count(":") == 1 else []
    if ends and all(ends) and ends[0][0].at <= ends[1][0].at:
        return plan.columns[ends[0][0].at : ends[1][0].at + 1]
    raise InputError(f"There is no column {text!r}{purpose}. {choices(text, labels)}")
