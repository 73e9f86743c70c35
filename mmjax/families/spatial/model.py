"""Spatial capture-recapture (Borchers and Efford 2008), with one flank or two (Royle 2015; Augustine et al. 2018)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx

from mmjax.data.traps.detections import Detections
from mmjax.data.traps.land.mask import check_length
from mmjax.errors import InputError, choices
from mmjax.families.spatial import checks, grids
from mmjax.families.spatial.binding import Binder, Options
from mmjax.families.spatial.card import SPATIAL
from mmjax.families.spatial.hazard import POWERS, Hazard
from mmjax.families.spatial.simulation.template import template_for
from mmjax.formula.parse import parse
from mmjax.models.model import Model
from mmjax.models.problem import Problem
from mmjax.parameters.declare import Draft

DETECTORS = ("proximity", "multi", "count")
LINKS = ("logit", "probit", "cloglog")


class Spatial(Model):
    """Density from detections at stations.

    Args:
        lambda0: Formula for the log of the hazard at distance 0, for a camera and a unit of effort: `time`,
            `Time`, `c`, `bk` (after a capture at that station), `side`, `trap`, `session`, `Session`, covariates,
            `h2` (two classes of animals) and, under MCMC, random terms such as `(1|trap)`.
        sigma: Formula for the log of the scale of movement, with the same terms.
        density: Formula for the log of the animals a km²: `session`, `Session`, `x`, `y`, the mask's covariates
            and random terms.
        g0: In place of lambda0, a formula for the probability at distance 0.
        link: That of g0: "logit" (the default), "probit" or "cloglog".
        detector: "proximity", "count", or "multi" for traps that hold what they catch.
        shape: "halfnormal" or "exponential".
        conditional: Condition on the animals seen. D is then derived, and individual covariates may be continuous.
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
    link: str | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        for name, value, allowed in (
            ("detector", self.detector, DETECTORS),
            ("shape", self.shape, tuple(POWERS)),
            ("link", "logit" if self.link is None else self.link, LINKS),
        ):
            if value not in allowed:
                raise InputError(f"{value!r} is not a {name}. {choices(str(value), allowed)}")
        if self.lambda0 is not None and self.g0 is not None:
            raise InputError(
                "Detection is a hazard (lambda0) or a probability (g0). Give a formula for one of them."
            )
        if self.link is not None and self.g0 is None:
            raise InputError(
                f"The link {self.link!r} is for a probability, but lambda0 is a hazard, whose link is the log. Give "
                'g0 a formula in its place (--g0 "~1"), or leave out the link.'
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
    def _suffix(self) -> str:
        return " exponential" * (self.shape == "exponential")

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
        """A simulation has no use for the likelihood, so every station is left out of that."""
        return replace(self, priors={}, fixed={}, conditional=False, max_sigma=1e-9)

    def _read(self, data: Any) -> Detections:
        if not isinstance(data, Detections):
            raise InputError(
                "A spatial model needs detections and their stations. Read them with read_detections."
            )
        if not len(data.ids):
            raise InputError("No animal was seen in these data, so there is nothing to fit.")
        return data

    def _variables(self, data: Detections) -> list[str]:
        return [*data.groups, *data._varying, "trap", "cameras", "c", "x", "y"]

    def _lack(self, data: Detections) -> str:
        return checks.lack_in_detections(data, self.fixed)

    def _template(self, survey: Mapping[str, Any], values: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        return template_for(survey, {**self.fixed, **values}, self._hazard)

    def _bind(self, data: Detections, draft: Draft) -> Problem:
        link = "log" if self.g0 is None else self.link or "logit"
        options = Options(
            self._peak, link, self._hazard, self.detector, self.conditional, self.linking, self.max_sigma
        )
        # The shapes follow the formulas in any case, so the models of a set share no program.
        return Binder(options, data, replace(draft, in_set=False), self._lack(data)).problem()
