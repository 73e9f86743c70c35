"""Spatial capture-recapture (Borchers and Efford 2008), with one flank or two (Royle 2015; Augustine et al. 2018)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from scipy.special import gammaln

from mmjax.data.traps.detections import Detections
from mmjax.data.traps.land.mask import check_length
from mmjax.data.traps.movement import Scale, first_scale
from mmjax.errors import InputError, choices
from mmjax.families.spatial import checks, grids
from mmjax.families.spatial.assembly import Assembly
from mmjax.families.spatial.blocks import Reach, near_blocks, possible_pairs, whole_sessions
from mmjax.families.spatial.card import SPATIAL
from mmjax.families.spatial.density import SpatialDensity
from mmjax.families.spatial.hazard import POWERS, Hazard
from mmjax.families.spatial.places import Places
from mmjax.families.spatial.simulator import SpatialSimulator, template_for
from mmjax.families.spatial.start import crude_guess
from mmjax.families.spatial.totals import Totals
from mmjax.families.spatial.units import Flanks, Roster, Units, roster_of
from mmjax.formula.parse import parse
from mmjax.histories import linking
from mmjax.histories.profiles import Profiles
from mmjax.models.matching import Matching, build_matching
from mmjax.models.model import Model
from mmjax.models.problem import Problem, Record, Report
from mmjax.parameters.declare import Draft
from mmjax.parameters.rates import report_rates

DETECTORS = ("proximity", "multi", "count")
# The fall in log hazard past which a station is left out. A log likelihood is read to more digits than a posterior.
_FALL, _FALL_AT_MAXIMUM = 9.0, 13.0
_SURE = 3.0  # standard errors, by which sigma may exceed its first estimate
_VARIED = 1.5  # and the factor by which it may, where that estimate pools what a formula tells apart
_NUMBERS_A_LINK = 5  # that take as long as one link function


class Spatial(Model):
    """Density from detections at stations.

    Args:
        lambda0: Formula for the log of the hazard at distance 0, for a camera and a unit of effort: `time`, `Time`, `c`,
            `bk` (after a capture at that station), `side`, `trap`, `session`, `Session` and covariates.
        sigma: Formula for the log of the scale of movement, with the same terms.
        density: Formula for the log of the animals a km²: `session`, `Session`, `x`, `y` and the mask's covariates.
        g0: In place of lambda0, a formula for the logit of the probability at distance 0.
        detector: "proximity", "count", or "multi" for traps that hold what they catch.
        shape: "halfnormal" or "exponential".
        conditional: Condition on the animals seen. Density is then derived, and individual covariates may be continuous.
        linking: False leaves out the chance that an animal is linked without both flanks being seen at once.
        max_sigma: The largest sigma for which distant stations can be left out. By default it follows a first estimate,
            and a fit says when that was too low.
        priors: NumPyro distributions by name, in place of the defaults.
        fixed: Values that are not estimated, by name: a rate such as `sigma`, or a coefficient.
        design: For a parameter, a table of further variables (see `design_data`).
    """

    family: ClassVar[str] = SPATIAL.name
    source: ClassVar[str] = (
        "spatial capture-recapture model (Borchers and Efford 2008; Augustine et al. 2018)"
    )
    own_terms: ClassVar[tuple[str, ...]] = grids.OWN_TERMS
    _rates = ("lambda0", "g0", "sigma", "density")
    lambda0: str | None = None
    sigma: str = "~1"
    density: str = "~1"
    g0: str | None = eqx.field(default=None, kw_only=True)
    detector: str = eqx.field(default="proximity", kw_only=True)
    shape: str = eqx.field(default="halfnormal", kw_only=True)
    conditional: bool = eqx.field(default=False, kw_only=True)
    linking: bool = eqx.field(default=True, kw_only=True)
    max_sigma: float | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        for name, value, allowed in (
            ("detector", self.detector, DETECTORS),
            ("shape", self.shape, tuple(POWERS)),
        ):
            if value not in allowed:
                raise InputError(f"{value!r} is not a {name}. {choices(str(value), allowed)}")
        if self.lambda0 is not None and self.g0 is not None:
            raise InputError(
                "Detection is a hazard (lambda0) or a probability (g0). Give a formula for one of them."
            )
        for name in ("conditional", "linking"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if self.conditional and parse(self.density, "density").term_labels:
            raise InputError(
                "The conditional likelihood has no formula for density. Leave out one of the two."
            )
        check_length("max_sigma", self.max_sigma)

    @property
    def _peak(self) -> str:
        return "lambda0" if self.g0 is None else "g0"

    @property
    def _hazard(self) -> Hazard:
        return Hazard(POWERS[self.shape], self.g0 is not None)

    @property
    def _linear_formulas(self) -> dict[str, str]:
        names = [self._peak, "sigma", *["density"] * (not self.conditional)]
        return {
            name: parse("~1" if (text := getattr(self, name)) is None else text, name).text for name in names
        }

    @property
    def _remarks(self) -> str:
        return (
            f"The detectors were of the type '{self.detector}', and the "
            f"{'probability' if self.g0 else 'hazard'} of detection fell with distance as "
            f"{'a half-normal' if self.shape == 'halfnormal' else 'an exponential'} curve. "
            + (
                "The likelihood was conditional on the animals seen, and density is the Horvitz-Thompson estimate."
                if self.conditional
                else "Activity centres were a Poisson process on the mask."
            )
        )

    def _unconstrained(self) -> Model:
        return replace(self, priors={}, fixed={}, conditional=False)

    def _read(self, data: Any) -> Detections:
        if not isinstance(data, Detections):
            raise InputError(
                "A spatial model needs detections and their stations. Read them with read_detections."
            )
        if not len(data.ids):
            raise InputError("No animal was seen in these data, so there is nothing to fit.")
        return data

    def _variables(self, data: Detections) -> list[str]:
        return [*data.groups, *data._varying, "trap", "c"]

    def _lack(self, data: Detections) -> str:
        return checks.lack_in_detections(data, self.fixed)

    def _template(self, survey: Mapping[str, Any], values: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        return template_for(survey, {**self.fixed, **values}, self._hazard)

    def _bind(self, data: Detections, draft: Draft) -> Problem:
        # The shapes follow the formulas in any case, so the models of a set share no program.
        draft, survey, hazard = replace(draft, in_set=False), data._survey, self._hazard
        cautions = checks.check_detections(data, self.detector, self.conditional, draft.bayesian)
        profiles, scale = grids.sort_animals(data, draft, self.conditional), first_scale(data)
        sensors, roster = (
            grids.lay_out(data, profiles, draft),
            roster_of(data, profiles, self.detector == "count"),
        )
        guess = crude_guess(survey, roster, hazard, scale.sigma / hazard.spread, sensors.effort.shape[1] > 1)
        start = min(-np.expm1(-guess.hazard), 0.8) if hazard.probability else guess.hazard
        peak = grids.declare_peak(draft, self._peak, sensors, start)
        sigma = grids.declare_sigma(draft, sensors, survey.spacing, scale.sigma / hazard.spread)
        rate, habitat = (
            (None, survey.cell_session)
            if self.conditional
            else grids.declare_density(draft, survey, guess.density)
        )
        if profiles.latent and len(profiles) > 1:
            draft.layout.simplex("shares", len(profiles))
        if self.linking:
            linking.declare_linking(draft.layout, data.histories)
        else:
            cautions += linking.cautions(data.histories)

        reach = self._reach(scale, draft, bool(peak.fixed or sigma.fixed))
        near = near_blocks(survey, roster, hazard, reach) if reach else None
        blocks = near or whole_sessions(survey, roster)
        units = Units(roster, possible_pairs(blocks, roster), draft.batched)
        strata, membership, totals = _strata(data, profiles, roster)
        kinds = grids.kinds_of(peak), grids.kinds_of(sigma), grids.kinds_of(rate) if rate else None
        built = Assembly(
            survey, sensors, units, hazard, self.detector, draft.bayesian, *kinds, habitat
        ).build(blocks, strata)
        matching = _matching(data, units)
        is_whole = np.zeros(units.size, bool)
        is_whole[units.of_row[roster.whole]] = True
        orders = 0 if self.conditional or matching else gammaln(np.bincount(roster.session) + 1).sum()
        density = SpatialDensity(
            parameters=draft.layout.parameters(),
            slots=matching.slots if matching else None,
            count_power=0,
            patches=built.patches,
            animals=built.animals,
            pairing=built.pairing,
            is_whole=is_whole,
            session=units.by_unit(roster.session),
            group=None if profiles.mixture else units.by_unit(profiles.group[profiles.of_row]),
            stratum=built.stratum,
            membership=membership,
            linked=np.array(float(linking.count_linked(data.histories))),
            constant=np.array(-gammaln(roster.records.times + 1).sum() - orders),
            groups=totals.known.shape[1],
            drawn=draft.bayesian,
        )
        shown = draft.rates | ({"density": replace(rate, views={})} if rate else {})

        def report(record: Record, rng: np.random.Generator | None) -> Report:
            own = {linking.NAME: np.exp(record[linking.NAME][..., 0])} if linking.NAME in record else {}
            return totals.report(record, rng) | report_rates(shown, record, own)

        simulator = SpatialSimulator(
            draft.rates, data, profiles, sensors, hazard, self.detector, habitat, totals
        )
        flat = draft.bayesian and draft.layout.used_priors.get("beta_density[Intercept]") == "flat"
        return Problem(
            density=density,
            layout=draft.layout,
            matching=matching,
            rates=draft.rates,
            report=report,
            records=len(data.ids),
            simulator=simulator,
            basis=profiles.basis
            | {"their detectors": self.detector, "whether they are conditional": str(self.conditional)}
            | {"whether density has its flat prior": str(flat)}
            | {
                "whether they model the chance of being linked": str(linking.NAME in density.parameters.names)
            },
            cautions=cautions,
            effort=built.breadth // _NUMBERS_A_LINK,
            breadth=built.breadth,
            sample_size=len(data.ids),
            floors={name: float(x) for name, x in totals.counts(totals.known).items()},
            scatter=totals.scatter,
            meanings=dict.fromkeys(["sigma", *grids.AT_ONCE, *grids.AT_ONCE.values()], self.shape),
            space=Places(data, density, units, built.cells, totals, rate, habitat),
            review=partial(
                checks.review, density, simulator, reach.sigma if reach and near else None, self._lack(data)
            ),
        )

    def _reach(self, scale: Scale, draft: Draft, fixed: bool) -> Reach | None:
        """None where nothing may be left out. The data sets of a batch must share their shapes."""
        fall = _FALL if draft.bayesian else _FALL_AT_MAXIMUM
        if self.max_sigma:
            return Reach(self.max_sigma, fall)
        steered = fixed or any("sigma" in name for name in [*self.priors, *self.fixed])
        if draft.batched or steered or not np.isfinite(scale.error):
            return None
        varied = draft.formula("sigma").term_labels or {"c", "bk"} & set(draft.formula(self._peak).variables)
        return Reach(
            scale.sigma / self._hazard.spread * np.exp(_SURE * scale.error) * _VARIED ** bool(varied), fall
        )


def _strata(data: Detections, profiles: Profiles, roster: Roster) -> tuple[np.ndarray, np.ndarray, Totals]:
    """Each one's session and profile; their `membership`; and the classes."""
    survey, groups, sure = data._survey, int(profiles.group.max()) + 1, roster.fits.sum(axis=1) == 1
    seen = np.zeros((len(survey.sessions), len(profiles)))
    np.add.at(seen, (roster.session[sure], profiles.of_row[sure]), 1)
    counts = np.ones_like(seen) if profiles.latent else seen
    strata = np.argwhere(counts)
    membership = np.zeros((len(strata), len(seen) * groups))
    membership[np.arange(len(strata)), strata[:, 0] * groups + profiles.group[strata[:, 1]]] = counts[
        counts > 0
    ]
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
