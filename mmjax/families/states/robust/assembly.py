"""From a robust design's formulas and data to its problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from mmjax.data.histories.histories import Histories, first_occasion, primary_of, times_seen
from mmjax.errors import listing
from mmjax.families.states.robust.density import RobustDensity
from mmjax.families.states.robust.patterns import MOST_BITS
from mmjax.families.states.robust.periods import (
    by_primary,
    check_steady,
    detection_grid,
    secondary_of,
    starts_of,
)
from mmjax.families.states.robust.simulator import RobustSimulator
from mmjax.formula.grid import Grid, number_label
from mmjax.histories.abundance import report_totals, scatter_of_totals
from mmjax.histories.cohorts.first import declare_cohorts
from mmjax.histories.detection import declare_detection
from mmjax.histories.hidden.assembly import HiddenAssembly
from mmjax.histories.hidden.chain import Chain
from mmjax.histories.hidden.rates import plain_table
from mmjax.histories.profiles import MOST_GROUPS
from mmjax.histories.readings import packed
from mmjax.histories.spans import choose_timing
from mmjax.models.problem import Problem, Record, Report
from mmjax.parameters.labels import join_name, split_name
from mmjax.parameters.timing import Timing

GAMMAS = ("gamma_leave", "gamma_stay")


class RobustAssembly(HiddenAssembly):
    """The definition holds the rates between the primary periods."""

    @cached_property
    def steps(self) -> Histories:
        return by_primary(self.data)

    @cached_property
    def timing(self) -> Timing:
        timing = choose_timing(self.model, self.model.time_unit, self.steps, self.draft.bayesian)
        return replace(timing, durations=[*timing.durations, "Primary"])

    def grid(self, name: str) -> Grid:
        """Between the periods, `primary` is another name for `time`."""
        check_steady(self.data, self.steps, self.draft, name)
        grid = super().grid(name)
        names = {"primary": grid.variables["time"], "Primary": grid.variables["Time"]}
        return replace(
            grid, variables={**grid.variables, **names}, keys={**grid.keys, **dict.fromkeys(names, "time")}
        )

    def chain(self) -> Chain:
        chain, data = super().chain(), self.data
        column = self._occasions[:, None, :] + np.array([0, data.occasions])[None, :, None]
        p = plain_table(self.draft.rates["p"], column, int(data.surveyed.sum()), self.draft.bayesian)
        return replace(chain, rates=chain.rates | {"p": p})

    def whole(self, link: str) -> Problem:
        """`link` is that of detection."""
        data, steps, draft, profiles = self.data, self.steps, self.draft, self.profiles
        self._declare_rates(link)
        self.declare_marks()
        cohort, chain = declare_cohorts(draft.layout, profiles, steps.surveyed), self.chain()
        draft.layout.used_priors["N"] = "1/N"
        renewal, effort = self.plan(chain)
        primary, occasions = primary_of(data), self._occasions
        recapture = draft.rates["p"].compact.kind[data.occasions :][occasions]
        given, sizes = chain.rates["p"].given, np.bincount(primary)
        small = max(len(sizes), *sizes) <= MOST_BITS and len(profiles) <= MOST_GROUPS
        density = RobustDensity(
            **self.close(),
            count_power=0,
            chain=chain,
            cohort=cohort,
            renewal=renewal,
            conditioned=True,
            by_cohort=False,
            vague=0,
            first_mark=True,
            masks=packed(primary == np.arange(steps.occasions)[:, None]),
            primary=primary,
            place=primary * occasions.shape[1] + secondary_of(data),
            open=data.surveyed[occasions] & (np.diff(occasions, prepend=-1) > 0),
            group=np.eye(profiles.group.max() + 1)[profiles.group],
            steady=given is None and not draft.thinned and not np.ptp(recapture, axis=1).any(),
            losses=bool(data.lost.any()),
            sizes=tuple(sizes.tolist()) if small and draft.bayesian and not data.lost.any() else (),
        )
        problem = self.problem(
            density,
            self._report,
            self.simulator(RobustSimulator),
            basis=profiles.basis | {"whether they model the first encounter": str(profiles.latent)},
            cautions=self._cautions(),
            given=[first_occasion(steps) * (not profiles.latent)],
        )
        seen = (steps.codes > 0).T * data.freq @ density.group[profiles.of_row]
        tabulated = (len(sizes) << len(sizes)) + (len(sizes) << int(sizes.max())) if density.sizes else 0
        problem = replace(
            problem,
            effort=effort + chain.nodes * len(profiles) * (data.occasions + tabulated),
            sample_size=int(seen.sum(axis=1) @ np.bincount(primary, data.surveyed)),
            floors={
                name: float(x) for name, x in self._totals({"seen": seen, "missed": 0 * seen}, None).items()
            },
            scatter=lambda record: self._by_period(
                record, lambda x: scatter_of_totals(profiles.group_labels, x)
            ),
        )
        return self.completed(problem, density)

    @cached_property
    def _occasions(self) -> np.ndarray:
        """[step, secondary]. A short period repeats its last."""
        starts = starts_of(self.data)
        ends = np.append(starts[1:], self.data.occasions)
        return np.minimum(starts[:, None] + np.arange((ends - starts).max()), ends[:, None] - 1)

    @cached_property
    def _counted(self) -> np.ndarray:
        """The periods whose abundance can be told."""
        return np.asarray(self.steps.codes.any(axis=0))

    def _declare_rates(self, link: str) -> None:
        draft, rates = self.draft, self.definition.rates
        for name in rates:
            self.declare(name, GAMMAS if name == GAMMAS[0] and GAMMAS[1] not in rates else ())
        seen = self.data.freq @ times_seen(self.data), self.data.freq @ times_seen(self.steps)
        occasions = self.data.surveyed.sum() / self.steps.surveyed.sum()
        guess = float(np.clip((seen[0] / seen[1] - 0.95) / (occasions - 0.9), 0.02, 0.9))
        grid = detection_grid(self.data, self.steps, self.profiles, draft)
        timing = replace(self.timing, durations=["Primary"])
        declare_detection(draft, grid, link, None if draft.bayesian else guess, timing=timing)

    def _cautions(self) -> list[str]:
        empty = self.steps.times[self.steps.surveyed & ~self._counted]
        return [
            f"No animal was seen in the primary period {listing(map(number_label, empty))}, so its abundance is not "
            "estimated. If there was no survey, say so with unsurveyed (--unsurveyed)."
        ] * bool(len(empty))

    def _report(self, record: Record, rng: np.random.Generator | None) -> Report:
        found = self._totals(record, rng) | ({"n": record["n"]} if self.draft.bayesian else {})
        found |= self.report_parameters(record)
        if self.steps.occasions > 1 and GAMMAS[0] not in self.draft.rates:  # so that models can be averaged
            found |= dict.fromkeys(GAMMAS, np.zeros(record["n"].shape))
        return found

    def _totals(self, record: Record, rng: np.random.Generator | None) -> Report:
        return self._by_period(
            record, lambda each: report_totals(each, self.profiles.group_labels, rng, None)
        )

    def _by_period(self, record: Record, totals: Callable[[Record], Report]) -> Report:
        """The totals of a closed population, labelled by the period. One period alone needs no label."""
        found: Report = {}
        for at in np.flatnonzero(self._counted):
            own: Record = {
                name: record[name][..., at, :]
                for name in ("seen", "missed", "missed_squares")
                if name in record
            }
            counts, time = (
                {x: y for x, y in totals(own).items() if x != "n"},
                number_label(self.steps.times[at]),
            )
            found |= counts if self.steps.occasions == 1 else {}
            found |= {join_name("N", {"": time} | split_name(name)[1]): x for name, x in counts.items()}
        return found
