"""The groups of options that commands share."""

import itertools
import re
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import mmjax as mm
from mmjax.errors import InputError
from mmjax.files import check_writable

Family = Literal["closed", "cjs", "lbjs"]
Method = Literal["mcmc", "mle"]
FORMULAS = ("phi", "p", "f", "abundance", "delta")
Flag = Annotated[bool, Parameter(negative="")]
Repeated = Annotated[list[str], Parameter(negative="", show_default=False)]


def assignments(items: list[str], option: str) -> dict[str, str]:
    """NAME=VALUE pairs. A name may hold "=" inside its brackets."""
    found = {}
    for item in items:
        start = item.find("]") if 0 <= item.find("[") < item.find("=") else 0
        at = item.find("=", start)
        if at < 1 or item[:at].strip() in found:
            raise InputError(f"{option} {item}: write NAME=VALUE, and give each name once.")
        found[item[:at].strip()] = item[at + 1 :].strip()
    return found


def words(text: str | None) -> list[str] | None:
    return None if text is None else [word.strip() for word in text.split(",")]


def numbers(text: str | None, option: str) -> Any:
    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option}: {text!r} must be a number, or numbers with commas between.") from None


@Parameter(name="*", group="Reading")
@dataclass
class Reading:
    data_type: Literal["single", "never", "sometimes", "always"] | None = None
    "Are both marks seen at once? Inferred by default."
    known: Repeated = field(default_factory=list)
    "ID of a row that is a whole animal. Repeat it, or use a column named known."
    covariate: Repeated = field(default_factory=list)
    "A column that is an individual covariate although it looks like codes."
    occasion_covariates: Path | None = None
    "A file with a header and one row an occasion."
    group: Repeated = field(default_factory=list)
    "A categorical column that splits the population. By default, one named sex or group."
    unsurveyed: str | None = None
    "Occasions with no survey, such as 3,7."
    intervals: str | None = None
    "The times between occasions, such as 1,2,1."
    first_time: float | None = None
    "The label of the first occasion, such as a year."
    rule_out: Repeated = field(default_factory=list)
    "LEFT_ID,RIGHT_ID: a pair that is not one animal."
    occasions: str | None = None
    "The occasions to use, such as 3-8; or for a log, how many there were."
    both: Literal["apart", "together"] | None = None
    "What the letter B means. By default, apart where S occurs too."
    sheet: str | None = None
    "The sheet of a workbook, or the object in an R file."
    encoding: str | None = None
    "Of a text file that is not Unicode, such as cp1250."
    mark_groups: str | None = None
    "The number of groups in a MARK file, or their names, such as Male,Female."
    column: Repeated = field(default_factory=list)
    "ROLE=NAME for a log: which column is the id, side, date, occasion, year, month or day."
    side_label: Repeated = field(default_factory=list)
    "LABEL=SIDE for a log, such as port=left."
    occasion_length: str | None = None
    'For a log: a number of days, or such as "2 weeks", month or year.'
    breaks: str | None = None
    "For a log: the dates on which occasions start, and the day after the last, with commas between."
    start: str | None = None
    "For a log: the date on which the first occasion starts."
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    "For a log whose dates leave it in doubt."
    separate_ids: Flag = False
    "The left and right catalogues of a log are numbered separately."

    def read(self, file: Path) -> Any:
        span = numbers(self.occasions and re.sub(r"(?<=\d)[-:]", ",", self.occasions), "--occasions")
        groups = self.mark_groups
        return mm.read_histories(
            file,
            data_type=self.data_type,
            known=self.known or None,
            covariates=self.covariate,
            occasion_covariates=self.occasion_covariates,
            groups=self.group or None,
            unsurveyed=numbers(self.unsurveyed, "--unsurveyed") or (),
            intervals=numbers(self.intervals, "--intervals"),
            first_time=self.first_time,
            ruled_out=[tuple(words(pair) or ()) for pair in self.rule_out],  # type: ignore[misc]
            occasions=span[0] if span and len(span) == 1 else span,
            both=self.both,
            sheet=self.sheet,
            encoding=self.encoding,
            mark_groups=int(groups) if groups and groups.isdecimal() else words(groups),
            columns=assignments(self.column, "--column") or None,
            side_labels=assignments(self.side_label, "--side-label") or None,
            occasion_length=self.occasion_length,
            breaks=words(self.breaks),
            start=self.start,
            date_order=self.date_order,
            separate_ids=self.separate_ids,
        )


@Parameter(name="*", group="Model")
@dataclass
class Modelling:
    p: Repeated = field(default_factory=list)
    'Formula for detection, such as "~time + c + h".'
    phi: Repeated = field(default_factory=list)
    "Formula for survival (open families)."
    f: Repeated = field(default_factory=list)
    "Formula for recruitment (lbjs)."
    abundance: Repeated = field(default_factory=list)
    "Formula for abundance."
    delta: Repeated = field(default_factory=list)
    '"~type" (left and right differ; the default) or "~1".'
    prior: Repeated = field(default_factory=list)
    'NAME=DISTRIBUTION, such as "beta_p=Normal(0, 1)".'
    max_n: int | None = None
    "An upper bound on N (closed)."
    link: Literal["probit", "logit"] | None = None
    "The link function (cjs)."
    ignore_first_encounter: Flag = False
    "Use Eq. 1 of McClintock (2015) as printed, which is biased for two marks (cjs)."
    age_bins: str | None = None
    "The edges of the age classes, such as 0,1,20 (cjs)."
    cohort_bins: str | None = None
    "The edges of the cohort classes (cjs)."
    initial_age: str | None = None
    "Age at first capture: a number or a column (cjs)."

    def models(self, family: str) -> list[Any]:
        """One for each combination of the formulas given."""
        from mmjax.models.families import FAMILIES
        from mmjax.models.priors import parse_prior

        kind, age = FAMILIES[family], self.initial_age
        formulas = {name: getattr(self, name) for name in FORMULAS if getattr(self, name)}
        options = {
            "priors": {name: parse_prior(text) for name, text in assignments(self.prior, "--prior").items()},
            "max_N": self.max_n,
            "link": self.link,
            "first_encounter": False if self.ignore_first_encounter else None,
            "age_bins": numbers(self.age_bins, "--age-bins"),
            "cohort_bins": numbers(self.cohort_bins, "--cohort-bins"),
            "initial_age": float(age) if age and age.replace(".", "", 1).isdigit() else age,
        }
        options = {name: value for name, value in options.items() if value is not None}
        for name in [*formulas, *options]:
            if name not in [each.name for each in fields(kind)]:
                option = f"--{name.lower().replace('_', '-')}".replace("--first", "--ignore-first")
                raise InputError(kind.absent.get(name, f"A {family} model has no {option}. Leave it out."))
        return [
            kind(**dict(zip(formulas, chosen)), **options) for chosen in itertools.product(*formulas.values())
        ]

    def model(self, family: str) -> Any:
        for name in FORMULAS:
            if len(getattr(self, name)) > 1:
                raise InputError(
                    f"--{name} is given {len(getattr(self, name))} times. Give it once, or use compare."
                )
        return self.models(family)[0]


@Parameter(name="*", group="Sampling")
@dataclass
class Sampling:
    seed: int | None = None
    "The same seed gives the same result."
    chains: int | None = None
    "By default from 4 to 64."
    draws: int | None = None
    "A fixed number of draws a chain, in place of running to the target."
    thin: int | None = None
    "Iterations for each draw kept."
    target_ess: int | None = None
    "Run until every parameter has this effective sample size. 4000 by default."
    max_iterations: int | None = None
    "The cap for each chain. 500000 by default."
    init: Repeated = field(default_factory=list)
    "An initial value, as NAME=VALUE."
    dtype: Literal["float64", "float32"] = "float64"
    "The precision of the sampler."

    def keywords(self) -> dict[str, Any]:
        init = {name: numbers(text, "--init") for name, text in assignments(self.init, "--init").items()}
        return asdict(self) | {"init": init}


@Parameter(name="*", group="Output")
@dataclass
class Output:
    json: Flag = False
    "Print one JSON object."
    quiet: Flag = False
    "Show no progress."
    csv: Path | None = None
    "A CSV file for the table."
    overwrite: Flag = False
    "Replace files that exist."

    def check(self, *others: Path | None) -> None:
        """Refuse before the work is done, not after."""
        paths = [path for path in (self.csv, *others) if path]
        if len({path.resolve() for path in paths}) < len(paths):
            raise InputError("Two options name the same file to write. Give each its own.")
        for path in paths:
            check_writable(path, self.overwrite)
