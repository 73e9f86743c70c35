"""A spatial model meets its data: its parameters are declared, and then its density and its problem are built."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from mmjax.data.traps.detections import Detections
from mmjax.data.traps.movement import Scale, first_scale
from mmjax.families.spatial import checks, grids
from mmjax.families.spatial.hazard import Hazard
from mmjax.families.spatial.layout.assembly import Assembly
from mmjax.families.spatial.layout.blocks import Block, Reach, near_blocks, possible_pairs, whole_sessions
from mmjax.families.spatial.layout.stacking import Stack, stack
from mmjax.families.spatial.layout.units import Roster, Units, roster_of
from mmjax.families.spatial.likelihood.density import SpatialDensity
from mmjax.families.spatial.likelihood.pairing import Flanks
from mmjax.families.spatial.likelihood.pointwise import by_animal
from mmjax.families.spatial.places import Places
from mmjax.families.spatial.review import is_open_ended, review
from mmjax.families.spatial.simulation.simulator import SpatialSimulator
from mmjax.families.spatial.start import crude_guess, widest_range
from mmjax.families.spatial.totals import Totals
from mmjax.histories import linking
from mmjax.histories.profiles import Profiles
from mmjax.models.matching import Matching, build_matching
from mmjax.models.problem import Problem, Record, Report
from mmjax.parameters.declare import Draft
from mmjax.parameters.labels import PMIX, split_name
from mmjax.parameters.rates import report_rates

# The fall in log hazard past which a station is left out. A log likelihood is read to more digits than a posterior.
_FALL, _FALL_AT_MAXIMUM = 9.0, 13.0
_SURE = 3.0  # standard errors, by which sigma may exceed its first estimate
_VARIED = 1.5  # and the factor by which it may, where that estimate pools what a formula tells apart
_NUMBERS_A_LINK = 5  # that take as long as one link function


class Options(NamedTuple):
    peak: str  # "lambda0" or "g0"
    link: str  # its link
    hazard: Hazard
    detector: str
    conditional: bool
    linking: bool
    max_sigma: float | None


@dataclass(frozen=True)
class Binder:
    options: Options
    data: Detections
    draft: Draft
    lack: str

    def problem(self) -> Problem:
        options, data, draft = self.options, self.data, self.draft
        cautions = checks.check_detections(data, options.detector, options.conditional, draft.bayesian)
        habitat = self._declare()
        blocks, allowed = self._blocks()
        units = Units(self._roster, possible_pairs(blocks, self._roster), draft.batched)
        strata, membership, totals = _strata(data, self._profiles, self._roster)
        kinds = {name: grids.kinds_of(rate) for name, rate in draft.rates.items()}
        assembly = Assembly(
            data._survey,
            self._sensors,
            units,
            options.hazard,
            options.detector,
            kinds[options.peak],
            kinds["sigma"],
        )
        built = stack(assembly, assembly.parts(blocks, strata), kinds.get("density"), habitat, draft.bayesian)
        matching, rate = _matching(data, units), draft.rates.get("density")
        density = self._density(built, units, matching, membership)
        shown = draft.rates | ({"density": replace(rate, views={})} if rate else {})

        def report(record: Record, rng: np.random.Generator | None) -> Report:
            own = {linking.NAME: np.exp(record[linking.NAME][..., 0])} if linking.NAME in record else {}
            return totals.report(record, rng) | report_rates(shown, record, own)

        simulator = SpatialSimulator(
            draft.rates,
            data,
            self._profiles,
            self._sensors,
            options.hazard,
            options.detector,
            habitat,
            totals,
        )
        return Problem(
            density=density,
            layout=draft.layout,
            matching=matching,
            rates=draft.rates,
            report=report,
            records=len(data.ids),
            simulator=simulator,
            basis=self._basis(density),
            cautions=cautions + self._cautions(),
            effort=built.breadth // _NUMBERS_A_LINK,
            breadth=built.breadth,
            sample_size=len(data.ids),
            floors={name: float(x) for name, x in totals.counts(totals.known).items()},
            scatter=totals.scatter,
            meanings=self._meanings(),
            space=Places(data, density, units, built.cells, totals, rate, habitat),
            pointwise=partial(by_animal, density, data, units, strata),
            review=partial(review, density, simulator, allowed, self.lack),
        )

    @cached_property
    def _profiles(self) -> Profiles:
        return grids.sort_animals(self.data, self.draft, self.options.conditional)

    @cached_property
    def _sensors(self) -> grids.Sensors:
        return grids.lay_out(self.data, self._profiles, self.draft)

    @cached_property
    def _roster(self) -> Roster:
        return roster_of(self.data, self._profiles, self.options.detector == "count")

    @cached_property
    def _scale(self) -> Scale:
        """For the model's own shape."""
        sigma, error = first_scale(self.data)
        return Scale(sigma / self.options.hazard.spread, error)

    def _declare(self) -> np.ndarray:
        """Returns each cell's row in the grid of density."""
        options, draft, survey, sensors = self.options, self.draft, self.data._survey, self._sensors
        guess = crude_guess(survey, self._roster, options.hazard, self._scale.sigma, sensors.flanks)
        start = min(-np.expm1(-guess.hazard), 0.8) if options.hazard.probability else guess.hazard
        grids.declare_peak(draft, options.peak, options.link, sensors, start)
        grids.declare_sigma(draft, sensors, survey.spacing, self._scale.sigma)
        habitat = (
            survey.cell_session
            if options.conditional
            else grids.declare_density(draft, survey, guess.density)
        )
        if self._profiles.latent and len(self._profiles) > 1:
            draft.layout.simplex("shares", len(self._profiles))
        if options.linking:
            linking.declare_linking(draft.layout, self.data.histories)
        return habitat

    def _blocks(self) -> tuple[list[Block], float | None]:
        """With the largest sigma that they allow for, if they leave anything out."""
        survey, sigma = self.data._survey, self.options.max_sigma or self._largest_sigma()
        reach = sigma and Reach(sigma, _FALL if self.draft.bayesian else _FALL_AT_MAXIMUM)
        near = near_blocks(survey, self._roster, self.options.hazard, reach) if reach else None
        return (near, sigma) if near else (whole_sessions(survey, self._roster), None)

    def _largest_sigma(self) -> float | None:
        """None where the data alone do not bound it; or in a batch, whose data sets must share their shapes."""
        draft, (sigma, error) = self.draft, self._scale
        peak, own = draft.rates[self.options.peak], draft.rates["sigma"]
        given = [split_name(name)[0] for name in [*draft.layout.priors, *draft.layout.fixed]]
        steered = peak.fixed or own.fixed or any(name.endswith("_sigma") for name in given)
        if draft.batched or steered or not np.isfinite(error):
            return None
        varied = own.variables or {"c", "bk"} & set(peak.variables)
        pooled = float(sigma * np.exp(_SURE * error) * (_VARIED if varied or is_open_ended(own) else 1))
        if not is_open_ended(own):
            return pooled
        # A few animals that range far can be a class or a level of their own, which the pooled estimate hides.
        return max(pooled, widest_range(self.data._survey, self._roster) / self.options.hazard.spread)

    def _density(
        self, built: Stack, units: Units, matching: Matching | None, membership: np.ndarray
    ) -> SpatialDensity:
        roster, profiles = self._roster, self._profiles
        # The Poisson chance of n animals in a session has 1 / n!. A matching weighs them in no order.
        orders = 0 if self.options.conditional or matching else gammaln(np.bincount(roster.session) + 1).sum()
        return SpatialDensity(
            parameters=self.draft.layout.parameters(),
            slots=matching.slots if matching else None,
            count_power=0,
            patches=built.patches,
            animals=built.animals,
            pairing=built.pairing,
            is_whole=np.isin(np.arange(units.size), units.of_row[roster.whole]),
            session=units.by_unit(roster.session),
            group=None if profiles.mixture else units.by_unit(profiles.group[profiles.of_row]),
            stratum=built.stratum,
            membership=membership,
            linked=np.array(float(linking.count_linked(self.data.histories))),
            constant=np.array(-gammaln(roster.records.times + 1).sum() - orders),
            groups=int(profiles.group.max()) + 1,
            drawn=self.draft.bayesian,
        )

    def _cautions(self) -> list[str]:
        found = [] if self.options.linking else linking.cautions(linking.count_linked(self.data.histories))
        priors = self.draft.layout.priors
        common = (
            "beta_sigma" in priors
            and not priors["beta_sigma"].batch_shape
            and "beta_sigma[Intercept]" not in priors
        )
        if self.draft.bayesian and common and len(self.draft.rates["sigma"].design.columns) > 1:
            found.append(
                "The prior on beta_sigma holds for its intercept too, which is the log of a distance. If it is "
                "meant for the other coefficients, give beta_sigma[Intercept] its own."
            )
        return found

    def _meanings(self) -> dict[str, str]:
        """Class 2 ranges further, unless the peak has `h2` too and so names the classes."""
        shape = f"in a curve of power {self.options.hazard.power}"
        peak, sigma = (self.draft.formula(name).two_classes for name in (self.options.peak, "sigma"))
        named = f"with classes in the order of {'the peak' if peak else 'sigma'}"
        return (
            dict.fromkeys([*grids.AT_ONCE, *grids.AT_ONCE.values()], shape)
            | dict.fromkeys([PMIX, "h2_sigma"], named)
            | {"sigma": f"{shape}, {named}" if peak and sigma else shape}
        )

    def _basis(self, density: SpatialDensity) -> dict[str, str]:
        flat = self.draft.bayesian and self.draft.layout.used_priors.get("beta_density[Intercept]") == "flat"
        return self._profiles.basis | {
            "their detectors": self.options.detector,
            "whether they are conditional": str(self.options.conditional),
            "whether density has its flat prior": str(flat),
            "whether they model the chance of being linked": str(linking.NAME in density.parameters.names),
        }


def _strata(data: Detections, profiles: Profiles, roster: Roster) -> tuple[np.ndarray, np.ndarray, Totals]:
    """Each one's session and profile; their `membership`; and the classes."""
    survey, groups, sure = data._survey, int(profiles.group.max()) + 1, roster.fits.sum(axis=1) == 1
    seen = np.zeros((len(survey.sessions), len(profiles)))
    np.add.at(seen, (roster.session[sure], profiles.of_row[sure]), 1)
    counts = np.ones_like(seen) if profiles.latent else seen
    strata = np.argwhere(counts)
    membership = np.zeros((len(strata), len(seen) * groups))
    columns = strata[:, 0] * groups + profiles.group[strata[:, 1]]
    membership[np.arange(len(strata)), columns] = counts[counts > 0]
    known = seen @ np.eye(groups)[profiles.group]
    return strata, membership, Totals(survey.sessions, profiles.group_labels, survey.areas, known)


def _matching(data: Detections, units: Units) -> Matching | None:
    roster = units.roster
    if not len(roster.left):
        return None
    index = np.zeros(len(data.ids), np.int32)
    index[roster.left], index[roster.right] = np.arange(len(roster.left)), np.arange(len(roster.right))
    found = build_matching(
        Flanks(index),
        Flanks(np.array([-1], np.int32)),
        left_rows=roster.left,
        right_rows=roster.right,
        ruled_out=data.histories.ruled_out,
        coarse=units.coarse,
    )
    return replace(found, fitting=units.possible)
