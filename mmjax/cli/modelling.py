"""The options that describe a model, or a set of them."""

import itertools
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from mmjax.cli.options import Flag, Repeated, assignments, numbers
from mmjax.errors import InputError

Mixture = Literal["poisson", "negative_binomial", "zero_inflated"]
VARIED = ("abundance", "phi", "p", "f", "pent", "zero_inflation", "delta", "mixture")


@Parameter(name="*", group="Model")
@dataclass
class Modelling:
    p: Repeated = field(default_factory=list)
    'Formula for detection, such as "~time + c + h".'
    phi: Repeated = field(default_factory=list)
    "Formula for survival (open families), or for availability (sites)."
    f: Repeated = field(default_factory=list)
    "Formula for recruitment (lbjs)."
    abundance: Repeated = field(default_factory=list)
    "Formula for abundance (sites), or for the number never caught (js)."
    pent: Repeated = field(default_factory=list)
    "Formula for entry (js)."
    mixture: Annotated[list[Mixture], Parameter(negative="", show_default=False)] = field(
        default_factory=list
    )
    "The distribution of abundance (sites); poisson by default."
    zero_inflation: Repeated = field(default_factory=list)
    "Formula for the share of inflated zeros (sites)."
    fix: Repeated = field(default_factory=list)
    'A value that is not estimated, such as "p[3]=0".'
    design: Repeated = field(default_factory=list)
    "PARAMETER=FILE: a table of further variables, matched by the columns that the design data also have."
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
    ignore_linking: Flag = False
    "Leave out the chance that an animal is linked without a code 4, which biases N upward."
    paper_priors: Flag = False
    "Use the priors of Bonner and Holmberg (2013) (lbjs)."
    time_unit: float | None = None
    "The span of time that coefficients and their priors are for, under MCMC. By default the median interval."
    age_bins: str | None = None
    "The edges of the age classes, such as 0,1,20 (cjs)."
    cohort_bins: str | None = None
    "The edges of the cohort classes (cjs)."
    initial_age: str | None = None
    "Age at first capture: a number or a column (cjs)."

    def models(self, family: str) -> list[Any]:
        """One for each combination of the formulas given."""
        from mmjax.families.listing import FAMILIES
        from mmjax.parameters.priors import parse_prior

        kind, age = FAMILIES[family], self.initial_age
        formulas = {name: getattr(self, name) for name in VARIED if getattr(self, name)}
        options = {
            "priors": {name: parse_prior(text) for name, text in assignments(self.prior, "--prior").items()},
            "fixed": {name: _one(text, name) for name, text in assignments(self.fix, "--fix").items()},
            "design": {name: _table(file) for name, file in assignments(self.design, "--design").items()},
            "max_N": self.max_n,
            "link": self.link,
            "first_encounter": False if self.ignore_first_encounter else None,
            "linking": False if self.ignore_linking else None,
            "paper_priors": self.paper_priors or None,
            "time_unit": self.time_unit,
            "age_bins": numbers(self.age_bins, "--age-bins"),
            "cohort_bins": numbers(self.cohort_bins, "--cohort-bins"),
            "initial_age": float(age) if age and age.replace(".", "", 1).isdigit() else age,
        }
        options = {name: value for name, value in options.items() if value is not None}
        for name in [*formulas, *options]:
            if name not in [each.name for each in fields(kind)]:
                option = "--" + "ignore-" * (options.get(name) is False) + name.lower().replace("_", "-")
                raise InputError(kind.absent.get(name, f"A {family} model has no {option}. Leave it out."))
        sets = [dict(zip(formulas, chosen)) for chosen in itertools.product(*formulas.values())]
        if "zero_inflated" in self.mixture:  # the other mixtures have no use for its formula
            for each in sets:
                if each["mixture"] != "zero_inflated":
                    each.pop("zero_inflation", None)
            sets = [each for at, each in enumerate(sets) if each not in sets[:at]]
        return [kind(**each, **options) for each in sets]

    def model(self, family: str) -> Any:
        for name in VARIED:
            if (count := len(getattr(self, name))) > 1:
                raise InputError(
                    f"--{name.replace('_', '-')} is given {count} times. Give it once, or use compare."
                )
        return self.models(family)[0]


def _one(text: str, name: str) -> float:
    values = numbers(text, f"--fix {name}")
    if len(values) > 1:
        raise InputError(f"--fix {name} takes one number. Repeat --fix for each occasion.")
    return values[0]


def _table(file: str) -> Any:
    from mmjax.data.covariates import to_covariate, to_frame
    from mmjax.data.tables.sources import to_table

    table = to_table(file).with_header()
    table.check_names()
    columns = zip(table.names or [], table.columns)
    return to_frame({name: to_covariate(cells, name, table) for name, cells in columns if name}, len(table))
