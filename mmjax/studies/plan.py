"""What a study is to do: its scenarios and its analyses, checked before any work starts."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpyro.distributions import Distribution

from mmjax.data.histories.histories import SEVERAL
from mmjax.data.options import as_list
from mmjax.errors import InputError, choices
from mmjax.inference.methods import check_method
from mmjax.models.binding import bind
from mmjax.models.model import Model, check_model, title
from mmjax.models.problem import Binding, Problem
from mmjax.parameters.priors import in_words
from mmjax.parameters.timing import is_coefficient_of
from mmjax.results.files.saving import data_content, data_fingerprint, model_fingerprint
from mmjax.results.files.values import fingerprint
from mmjax.sampling.settings import Settings
from mmjax.studies.simulating import Source
from mmjax.studies.subsets import analysed
from mmjax.studies.values import TrueValues, named_values
from mmjax.version import __version__

SIDES = ("both", "left", "right", "combined")
TWO_MARKS = ("never", "sometimes", "always")
MOST_SCENARIOS = 10_000
Scenarios = Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]] | None


class Scenario(NamedTuple):
    label: dict[str, Any]  # what sets it apart, as numbers and text
    values: TrueValues
    survey: dict[str, Any]


class Analysis(NamedTuple):
    model: Model
    sides: str
    bayesian: bool


@dataclass(frozen=True)
class Plan:
    model: Model
    scenarios: list[Scenario]
    analyses: dict[str, Analysis]
    settings: Settings

    @property
    def bayesian(self) -> bool:
        """Whose coding the true coefficients are in."""
        return next(iter(self.analyses.values())).bayesian

    def source(self, scenario: int) -> Source:
        return Source(self.model, *self.scenarios[scenario][1:], self.bayesian)

    def try_out(self) -> str | None:
        """Refuse what could never work. Returns a fingerprint of all that decides the results, if that can be told.

        True values may be functions, which only their draws can tell apart: see `Source.values_digest`.
        """
        facts: list[Any] = [__version__, asdict(self.settings)]
        for number, scenario in enumerate(self.scenarios):
            source = self.source(number)
            for index in range(3):
                source.draw(self.settings.seed, index)
            for model, sides, bayesian in self.analyses.values():
                on_template(model, source.template, sides, bayesian)
            models = [self.model, *(each.model for each in self.analyses.values())]
            told = [model_fingerprint(model, source.template) for model in models]
            survey = data_fingerprint(data_content(source.template))
            facts.append(
                None if None in told else fingerprint([scenario.label, survey, source.constants, told])
            )
        analyses = [(label, each.sides, each.bayesian) for label, each in self.analyses.items()]
        return None if None in facts else fingerprint([facts, analyses])


def on_template(model: Model, template: Any, sides: str, bayesian: bool) -> Problem:
    two_marks = template.overview()["type"] in TWO_MARKS
    if template.overview()["type"] == SEVERAL:
        template = analysed(template, sides)
    elif sides not in (*SIDES, *getattr(template, "marks", ())):
        raise InputError(f"{sides!r} is not a choice of sides. {choices(str(sides), SIDES)}")
    elif sides != "both" and not two_marks:
        raise InputError(
            f"sides={sides!r} needs data with two marks. Set delta_1 and delta_2; or, in space, cameras."
        )
    if not bayesian and (sides == "combined" or (sides == "both" and two_marks)):
        raise InputError(
            "Both sides together need MCMC. With method 'mle', analyse the left or the right side."
        )
    return bind(model, model._read(template), Binding(bayesian))


def list_scenarios(values: TrueValues, survey: dict[str, Any], scenarios: Scenarios) -> list[Scenario]:
    if isinstance(scenarios, Mapping):
        lists = {name: as_list(each) for name, each in scenarios.items()}
        if np.prod([float(len(each)) for each in lists.values()]) > MOST_SCENARIOS:
            raise InputError(f"A study may have up to {MOST_SCENARIOS:,} scenarios. Vary fewer values.")
        scenarios = [dict(zip(lists, chosen)) for chosen in itertools.product(*lists.values())]
    changes = [{}] if scenarios is None else list(scenarios)
    if not changes or not all(isinstance(each, Mapping) for each in changes):
        raise InputError('scenarios must be a dict of lists, such as {"p": [0.1, 0.2]}, or a list of dicts.')
    found = []
    for change in changes:
        own = {name: value for name, value in change.items() if name not in survey and name != "name"}
        label = {name: _label(value) for name, value in change.items()}
        design = survey | {name: value for name, value in change.items() if name in survey}
        found.append(
            Scenario(
                {"name": label["name"]} if "name" in label else label, partial(_changed, values, own), design
            )
        )
    return found


def _changed(values: TrueValues, changes: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    return {**named_values(values, rng), **changes}


def _label(value: Any) -> Any:
    if isinstance(value, Distribution):
        return in_words(value)
    if callable(value):
        return getattr(value, "__name__", "function")
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return value if isinstance(value, int | float | str) else str(value)


def list_analyses(models: Any, sides: Any, methods: Any) -> dict[str, Analysis]:
    """Every combination, labelled by whatever differs among them."""
    if not isinstance(models, Mapping):
        listed = [check_model(each) for each in ([models] if isinstance(models, Model) else models)]
        titles = [title(each) for each in listed]
        models = {
            text + f" #{at + 1}" * (titles.count(text) > 1): listed[at] for at, text in enumerate(titles)
        }
    lists = [list(models), list(dict.fromkeys(as_list(sides))), list(dict.fromkeys(as_list(methods)))]
    if not all(lists):
        raise InputError("A study needs at least one model, one choice of sides and one method.")
    return {
        ", ".join(str(part) for part, each in zip(parts, lists) if len(each) > 1) or parts[1]: Analysis(
            check_model(models[parts[0]]), parts[1], check_method(parts[2])
        )
        for parts in itertools.product(*lists)
    }


def in_unit_of_truth(analyses: dict[str, Analysis], scenarios: list[Scenario]) -> dict[str, Analysis]:
    """True coefficients of phi and f are for one unit of time, so models that are to estimate them must be too."""
    names = {name for each in scenarios for name in named_values(each.values, np.random.default_rng(0))}
    rates = [rate for each in analyses.values() for rate in each.model._over_time]
    if not any(is_coefficient_of(name, rates) for name in names):
        return analyses
    models = {
        id(model): replace(model, time_unit=1.0) if getattr(model, "time_unit", 1) is None else model  # type: ignore[call-arg]
        for model, _, _ in analyses.values()
    }
    return {label: each._replace(model=models[id(each.model)]) for label, each in analyses.items()}
