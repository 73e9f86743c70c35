"""The groups of options that commands share."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import mmjax as mm
from mmjax.errors import InputError

Family = Literal["closed"]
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


def numbers(text: str, option: str) -> list[float]:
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

    def read(self, file: Path) -> Any:
        return mm.read_histories(
            file,
            data_type=self.data_type,
            known=self.known or None,
            covariates=self.covariate,
            occasion_covariates=self.occasion_covariates,
        )


@Parameter(name="*", group="Model")
@dataclass
class Modelling:
    p: Repeated = field(default_factory=list)
    'Formula for detection, such as "~time + c + h".'
    delta: Repeated = field(default_factory=list)
    '"~type" (left and right differ; the default) or "~1".'
    prior: Repeated = field(default_factory=list)
    'NAME=DISTRIBUTION, such as "beta_p=Normal(0, 1)".'
    max_n: int | None = None
    "An upper bound on N."

    def model(self, family: str) -> Any:
        from mmjax.models.priors import parse_prior

        given = {"p": self.p, "delta": self.delta}
        for name, formulas in given.items():
            if len(formulas) > 1:
                raise InputError(f"--{name} is given {len(formulas)} times. Give it once.")
        priors = {name: parse_prior(text) for name, text in assignments(self.prior, "--prior").items()}
        formulas_given: dict[str, Any] = {name: formulas[0] for name, formulas in given.items() if formulas}
        return mm.Closed(**formulas_given, priors=priors, max_N=self.max_n)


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
