"""From the definition of a model with hidden states, and data, to its problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from mmjax.data.histories.histories import Histories, first_occasion
from mmjax.errors import InputError
from mmjax.formula.grid import Grid
from mmjax.histories.assembly import Assembly
from mmjax.histories.cohorts.crude import crude_rates, releases
from mmjax.histories.cohorts.first import declare_cohorts
from mmjax.histories.cohorts.grids import Cohorts
from mmjax.histories.cohorts.model import VARIANCES, individual_effect
from mmjax.histories.density import HistoryDensity
from mmjax.histories.hidden.chain import Chain, Process
from mmjax.histories.hidden.density import RECORDED, HiddenDensity
from mmjax.histories.hidden.posterior import OUTSIDE
from mmjax.histories.hidden.rates import Placing, grid_for, table_for
from mmjax.histories.hidden.redundancy import with_review
from mmjax.histories.hidden.renewal import Renewal
from mmjax.histories.hidden.simulator import HiddenSimulator
from mmjax.histories.hidden.support import check_rows
from mmjax.histories.readings import has_unknown
from mmjax.histories.spans import in_spans
from mmjax.models.problem import Problem, Record, Report, StateTable
from mmjax.parameters import shares
from mmjax.parameters.priors import normal

STARTS = 8  # of the search for a maximum
MOST_CELLS = 50_000_000  # in the matrices of one evaluation
_VARIANCES = VARIANCES | {shares.LINK: VARIANCES["logit"], "log": 9.0}
_GUESSED = (("phi", "survival"), ("p", "recapture"), ("p", "return"))  # these start at their crude estimates
_LOG = 20  # a logarithm takes about as long as this many products


@dataclass(frozen=True)
class Definition:
    process: Process
    states: tuple[str, ...]
    rates: Mapping[str, Placing]
    renewal: Renewal | None = None  # if every recapture shows the state
    conditioned: bool = False  # on the first event
    trusted: bool = True  # it allows every history unless values are fixed


@dataclass(frozen=True)
class HiddenAssembly(Assembly):
    cohorts: Cohorts
    definition: Definition

    @cached_property
    def steps(self) -> Histories:
        """The data, with an occasion for each step of the chain."""
        return self.data

    def grid(self, name: str) -> Grid:
        return grid_for(name, self.definition.rates[name], self.steps, self.cohorts, self.draft)

    def declare(self, name: str, views: Sequence[str] = ()) -> None:
        """`views` are the names under which it is reported, if not its own alone."""
        draft, placing = self.draft, self.definition.rates[name]
        grid, usual = self.grid(name), not draft.bayesian and (name, placing.at) in _GUESSED
        individual = placing.link in VARIANCES and name != RECORDED
        draft.rate(
            name,
            grid,
            placing.link,
            normal(_VARIANCES[placing.link]),
            random=individual_effect() if individual else None,
            classes=individual,
            views=dict.fromkeys(views, grid.used),
            guess=crude_rates(self.steps)[name] if usual and placing.link in VARIANCES else None,
            timing=self.timing,
        )

    def chain(self) -> Chain:
        """Of the rates that have been declared."""
        steps, draft = in_spans(self.steps, self.timing), self.draft
        tables = {
            name: table_for(draft.rates[name], placing, steps, draft.bayesian)
            for name, placing in self.definition.rates.items()
        }
        returning = next((name for name, x in self.definition.rates.items() if x.at == "return"), None)
        return Chain(tables, steps.surveyed, self.definition.process, draft.thinned, returning)

    def plan(self, chain: Chain) -> tuple[Renewal | None, int]:
        """Renewal if it is the cheaper way, and the effort of an evaluation."""
        tables, renewal, rows = chain.rates.values(), self.definition.renewal, len(self.data.ids)
        varying = any(
            x.predictor.own is not None or (x.given is not None and len(x.given) > 1) for x in tables
        )
        profiles, steps, states = (
            len(self.cohorts.profiles) if varying else 1,
            self.steps.occasions,
            len(self.definition.states),
        )
        if (
            chain.nodes * max(profiles, rows * varying) * steps * states**2 > MOST_CELLS
            or chain.nodes * rows * steps * states > MOST_CELLS
        ):
            raise InputError(
                "This model is too large: it has too many states, occasions and distinct animals, or 'h' must be "
                "summed out for too many. Drop 'h' or an individual covariate, or pool occasions or states."
            )
        work = steps * max(rows, 64) * (states**2 + _LOG)
        if renewal is not None:
            events = len(renewal.shown)
            own = profiles * (1 + renewal.blurred) * steps**2 * events * (states**2 + _LOG * events)
            renewal, work = (renewal, own) if own < work else (None, work)
        return renewal, chain.nodes * work // _LOG + 4 * steps

    def follow(self, *, first_encounter: bool = True, cautions: Sequence[str] = ()) -> Problem:
        """The whole problem, for a model that follows animals from their first capture and counts none."""
        data, draft, groups, definition = self.data, self.draft, self.profiles, self.definition
        for name in definition.rates:
            self.declare(name)
        self.declare_marks()
        cohort, chain = declare_cohorts(draft.layout, groups, data.surveyed, first_encounter), self.chain()
        renewal, effort = self.plan(chain)
        density = HiddenDensity(
            **self.close(),
            count_power=1,
            chain=chain,
            cohort=cohort,
            renewal=renewal,
            conditioned=definition.conditioned,
            by_cohort=self.cohorts.profiles is not groups,
            vague=has_unknown(data) * max(len(data.marks), 2),
            first_mark=first_encounter,
        )

        def report(record: Record, rng: np.random.Generator | None) -> Report:
            return ({"n": record["n"]} if draft.bayesian else {}) | self.report_parameters(record)

        modelled = groups.latent and first_encounter, draft.bayesian and first_encounter
        basis = groups.basis | {"whether they model the first encounter": str(modelled)}
        if data.states:
            basis["whether they condition on the first state"] = str(definition.conditioned)
        first = first_occasion(data)
        opening = data.state_codes[np.arange(len(first)), first]
        simulator = self.simulator(
            partial(
                HiddenSimulator, chain=chain, vague=bool(density.vague), conditioned=definition.conditioned
            )
        )
        problem = self.problem(
            density,
            report,
            simulator,
            basis=basis,
            cautions=cautions,
            given=[first * (not modelled[0]), opening * definition.conditioned],
        )
        return self.completed(replace(problem, effort=effort, sample_size=releases(data)), density)

    def states_of(self, density: HistoryDensity, cohort: np.ndarray | None) -> StateTable:
        """For a density of this same model that has no use for the chain but this."""

        def table(positions: np.ndarray, right: np.ndarray | None) -> pd.DataFrame:
            same = HiddenDensity(
                **{
                    name: getattr(density, name)
                    for name in ("catalogue", "slots", "parameters", "count_power")
                },
                chain=self.chain(),
                cohort=cohort,
                renewal=None,
                conditioned=False,
                by_cohort=self.cohorts.profiles is not self.profiles,
                vague=0,
                first_mark=True,
            )
            return self.state_table(same, (*self.definition.states, *OUTSIDE), self.data.times)(
                positions, right
            )

        return table

    def completed(self, problem: Problem, density: HiddenDensity) -> Problem:
        """With the checks and tables that every such model has."""
        definition = self.definition
        sure = self.data._template or (
            definition.trusted and not any(x.fixed for x in problem.rates.values())
        )
        of_sightings = [
            name for name, placing in definition.rates.items() if placing.at not in ("interval", "survival")
        ]
        return replace(
            with_review(problem, self.data, self.profiles),
            starts=STARTS,
            check=(lambda: None) if sure else partial(check_rows, problem, self.data, self.profiles),
            states=self.state_table(density, (*definition.states, *OUTSIDE), self.steps.times),
            of_one_side=tuple(name for name in of_sightings if name != RECORDED),
        )
