"""The robust design as a model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from mmjax.data.histories.histories import Histories
from mmjax.data.histories.read import as_histories
from mmjax.errors import InputError, choices
from mmjax.families.states.cards import ROBUST
from mmjax.families.states.robust.assembly import GAMMAS, RobustAssembly
from mmjax.families.states.robust.density import between_periods
from mmjax.families.states.robust.periods import TERMS, by_primary
from mmjax.formula.parse import parse
from mmjax.histories.cohorts.first import check_releases
from mmjax.histories.cohorts.grids import Cohorts
from mmjax.histories.detection import check_link
from mmjax.histories.hidden.assembly import Definition
from mmjax.histories.hidden.chain import Process
from mmjax.histories.hidden.rates import Placing
from mmjax.histories.hidden.renewal import Renewal
from mmjax.histories.information import anchored, lack_in_histories
from mmjax.histories.model import OpenModel
from mmjax.histories.profiles import build_profiles
from mmjax.models.problem import Problem
from mmjax.parameters.declare import Draft
from mmjax.parameters.labels import rate_of

_GAMMAS = {"none": (), "random": GAMMAS[:1], "markov": GAMMAS}
_PLACINGS = {
    "phi": Placing("logit", "survival"),
    "gamma_leave": Placing("logit", "interval"),
    "gamma_stay": Placing("logit", "interval", lag=1),  # no animal is away at its first capture
    "transients": Placing("logit", "release"),
}


class Robust(OpenModel):
    """Survival, temporary emigration and abundance in a robust design.

    Intervals of 0 join the occasions of a primary period, in which the population is closed.

    Args:
        phi: Formula for survival over one unit of time: `time`, `Time`, `h` or `h2`, and covariates.
        p: Formula for detection: `primary`, `Primary`, `secondary`, `time` and `Time` (over all the
            occasions), `c` (seen before in this primary period), `h` or `h2`, and covariates.
        delta: Formula for which mark is seen alone: "~type" if the marks may differ, "~1" if not, or a longer one.
        alpha: Formula for marks being seen at once. By default each set of marks has one chance.
        measured: For each numeric covariate that rows measure, its standard error: a column or a number.
        emigration: "none"; "random", if being away does not depend on having been away; or "markov".
        gamma_leave: Formula for the chance of leaving, or under "random" of being away. By default "~1".
        gamma_stay: Under "markov", formula for the chance of staying away. By default "~1".
        transients: Formula for the share of the animals newly seen that never return. By default there are none.
        link: That of all these: "logit", "probit" or "cloglog".

    The other options are those of `JS`.
    """

    family: ClassVar[str] = ROBUST.name
    own_terms = TERMS
    source: ClassVar[str] = "robust-design model (Kendall et al. 1997)"
    _rates = ("phi", "p")
    phi: str = "~1"
    p: str = "~primary"
    delta: str = "~type"
    emigration: str = eqx.field(default="random", kw_only=True)
    gamma_leave: str | None = eqx.field(default=None, kw_only=True)
    gamma_stay: str | None = eqx.field(default=None, kw_only=True)
    link: str = eqx.field(default="logit", kw_only=True)

    def __check_init__(self) -> None:
        check_link(self.link)

    @property
    def _linear_formulas(self) -> dict[str, str]:
        if self.emigration not in tuple(_GAMMAS):
            raise InputError(
                f"emigration cannot be {self.emigration!r}. {choices(str(self.emigration), _GAMMAS)}"
            )
        own = _GAMMAS[self.emigration]
        self._refuse_spare([*(name for name in GAMMAS if getattr(self, name) is not None), *self.fixed])
        return super()._linear_formulas | {
            name: parse(getattr(self, name) or "~1", name).text for name in own
        }

    def _refuse_spare(self, names: Iterable[str]) -> None:
        for name in (rate_of(str(name)) for name in names):
            if name in GAMMAS and name not in _GAMMAS[self.emigration]:
                raise InputError(
                    f"With emigration '{self.emigration}' there is no {name}. Leave it out; 'markov' has both gammas."
                )

    def _template(self, survey: Mapping[str, Any], values: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        self._refuse_spare(values)
        return super()._template(survey, values)

    @property
    def _varied(self) -> list[str]:
        return list(dict.fromkeys([*super()._varied, "emigration", *GAMMAS]))

    @property
    def _suffix(self) -> str:
        return f" emigration {self.emigration}"

    @property
    def _remarks(self) -> str:
        kind = {"none": "no", "random": "random", "markov": "Markovian"}[self.emigration]
        return f"There was {kind} temporary emigration."

    def _lack(self, data: Histories) -> str:
        p = parse(self.formulas["p"] + " + primary" * bool(data.intervals.any()), "p")
        return "" if anchored(self.fixed) else lack_in_histories(data, p)

    def _histories(self, source: Any) -> Histories:
        return super()._histories(as_histories(source, primary_periods=True))

    def _timed(self, data: Histories) -> Histories:
        if data.intervals.all():
            raise InputError(
                "A robust design needs primary periods of several occasions, and these data have none. Give intervals "
                "of 0 within them (--intervals 0,0,1,0,0), or read them with primary_periods (--primary-periods)."
            )
        return data

    def _bind(self, data: Histories, draft: Draft) -> Problem:
        steps = by_primary(data)
        names = [name for name in _PLACINGS if name in draft.formulas and steps.occasions > 1]
        if names:
            check_releases(steps, "in the last primary period")
        profiles, interval = build_profiles(steps, draft.variables, draft), np.arange(steps.occasions - 1)
        at_risk = (interval >= profiles.first[:, None]) & (interval < profiles.last[:, None])
        passing = "transients" in names
        definition = Definition(
            Process(between_periods),
            ("here", *["away"] * (GAMMAS[0] in names), "dead", *["transient"] * passing),
            {name: replace(_PLACINGS[name], link=self.link) for name in names},
            Renewal((0,), blurred=passing),
            conditioned=True,
        )
        return RobustAssembly(
            self, data, draft, profiles, Cohorts(profiles, at_risk, None), definition
        ).whole(self.link)
