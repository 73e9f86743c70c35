"""The options that describe a model, or a set of them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, make_dataclass
from typing import Annotated, Any

from cyclopts import Parameter

from mmjax.cli.options import Repeated, assignments, numbers, words
from mmjax.errors import InputError
from mmjax.families.card import Card, Option
from mmjax.families.listing import FAMILIES

# Every family's options are parsed, wherever they stand, so that one for another family gets its remedy.
OPTIONS = {option.flag: option for card in FAMILIES.values() for option in card.options}
_AS_TEXT = (list[float], list[str], float | str)
_BY_NAME = dict[str, str | float]  # the option is repeated, as NAME=VALUE


def _attribute(option: Option) -> str:
    return option.flag.removeprefix("--").replace("-", "_")


def _field(option: Option) -> tuple[str, Any, Any]:
    """Its name, type and default in a dataclass."""
    takes: Any = str if option.takes in (*_AS_TEXT, _BY_NAME) else option.takes
    hint: Any
    default: Any
    if option.varied or option.takes == _BY_NAME:
        hint, default = list[takes], field(default_factory=list)
    else:
        hint, default = (bool, False) if takes is bool else (takes | None, None)
    return _attribute(option), Annotated[hint, Parameter(negative="", show_default=False)], default


_OfFamilies: Any = make_dataclass("_OfFamilies", map(_field, OPTIONS.values()))


@Parameter(name="*", group="Model")
@dataclass
class Modelling(_OfFamilies):
    prior: Repeated = field(default_factory=list)
    'NAME=DISTRIBUTION, such as "beta_p=Normal(0, 1)".'
    fix: Repeated = field(default_factory=list)
    'A value that is not estimated, such as "p[3]=0".'
    design: Repeated = field(default_factory=list)
    "PARAMETER=FILE: a table of further variables, matched by the columns that the design data also have."

    def models(self, family: str) -> list[Any]:
        """One for each combination of the formulas given."""
        from mmjax.parameters.priors import parse_prior

        card, given = FAMILIES[family], self._given()
        kind, own = card.load(), [option for option in card.options if option.flag in given]
        for flag in given:
            if flag not in [option.flag for option in own]:
                raise InputError(
                    kind.absent.get(OPTIONS[flag].field, f"A {family} model has no {flag}. Leave it out.")
                )
        common = {option.field: _value(option, given[option.flag]) for option in own if not option.varied} | {
            "priors": {name: parse_prior(text) for name, text in assignments(self.prior, "--prior").items()},
            "fixed": {name: _one(text, name) for name, text in assignments(self.fix, "--fix").items()},
            "design": {name: _table(file) for name, file in assignments(self.design, "--design").items()},
        }
        return [kind(**each, **common) for each in _combinations(card, given)]

    def model(self, family: str) -> Any:
        for flag, values in self._given().items():
            if OPTIONS[flag].varied and len(values) > 1:
                raise InputError(f"{flag} is given {len(values)} times. Give it once, or use compare.")
        return self.models(family)[0]

    def _given(self) -> dict[str, Any]:
        found = {flag: getattr(self, _attribute(option)) for flag, option in OPTIONS.items()}
        return {flag: x for flag, x in found.items() if x is not None and x is not False and x != []}


def _value(option: Option, given: Any) -> Any:
    if option.takes == list[float]:
        return numbers(given, option.flag)
    if option.takes == list[str]:
        return words(given)
    if option.takes == _BY_NAME:
        return {name: _number_or_text(text) for name, text in assignments(given, option.flag).items()}
    if option.takes == float | str:
        return _number_or_text(given)
    return False if option.negated else given


def _number_or_text(text: str) -> float | str:
    return float(text) if text.replace(".", "", 1).isdigit() else text


def _combinations(card: Card, given: Mapping[str, Any]) -> list[dict[str, Any]]:
    varied = {
        option.field: given[option.flag] for option in card.options if option.varied and option.flag in given
    }
    sets = [dict(zip(varied, chosen)) for chosen in itertools.product(*varied.values())]
    for name, (other, *values) in ((option.field, option.needs) for option in card.options if option.needs):
        if set(values) & set(varied.get(other, ())):  # otherwise the model says what is lacking
            sets = [{k: x for k, x in each.items() if k != name or each[other] in values} for each in sets]
            sets = [each for at, each in enumerate(sets) if each not in sets[:at]]
    return sets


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
