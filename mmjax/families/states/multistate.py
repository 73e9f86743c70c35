"""The multi-state model of Arnason (1973) and Schwarz et al. (1993): survive in one state, and then move."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from string import ascii_uppercase
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mmjax.data.histories.histories import Histories, first_occasion
from mmjax.data.histories.read import as_histories
from mmjax.data.histories.states import as_states
from mmjax.errors import InputError, listing, whole_number
from mmjax.families.states.cards import MULTISTATE
from mmjax.families.states.hidden import Hidden, ignores_intervals, sets_recorded
from mmjax.families.states.observations import as_template, relabelled
from mmjax.families.states.rate import Rate, labels
from mmjax.histories.cohorts.first import follow, no_abundance
from mmjax.histories.cohorts.grids import COHORT_TERMS
from mmjax.histories.cohorts.model import CohortModel
from mmjax.histories.hidden.assembly import HiddenAssembly
from mmjax.models.problem import Problem
from mmjax.parameters.declare import Draft
from mmjax.parameters.labels import split_name

_UNEQUAL = (
    "The intervals differ in length, but psi is the chance of a move over one interval, however long. If moves are "
    "likelier over the longer ones, add time or the interval's length to its formula."
)


def _matrices(
    phi: Float[Array, " state"],
    p: Float[Array, " observed"],
    psi: Float[Array, "state to"] | float = 1.0,
    initial: Float[Array, " observed"] | None = None,
) -> tuple[Array, Array, Array]:
    """The states that can be observed come first, and death last."""
    dead = jnp.eye(len(phi) + 1, dtype=phi.dtype)[-1]
    transition = jnp.vstack([jnp.column_stack([phi[:, None] * psi, 1 - phi]), dead])
    unseen = (0, len(dead) - len(p))
    seen = jnp.pad(jnp.diag(p), (unseen, (0, 0)))
    shares = jnp.full_like(p, 1 / len(p)) if initial is None else initial
    return jnp.pad(shares, unseen), transition, jnp.column_stack([1 - jnp.pad(p, unseen), seen])


class MultiState(CohortModel):
    """Survival, detection and movement by state.

    Args:
        phi: Formula for survival over one unit of time, in the state that is left: `state` and the terms of `CJS`.
        p: Formula for detection, with the same terms.
        psi: Formula for the multinomial logit of moving from `state` `to` another, against staying.
        delta: Formula for which mark is seen alone: "~type" if the marks may differ, "~1" if not, or a longer one.
        alpha: Formula for marks being seen at once. By default each set of marks has one chance.
        measured: For each numeric covariate that rows measure, its standard error: a column or a number.
        unobserved: States in which no animal is ever seen.
        initial: Formula for the multinomial logit of the state at first capture. That is modelled with two marks
            under MCMC, or where it is not always known; otherwise it is taken as given.
        recorded: Formula for the chance that a sighting shows its state, where some do not.
        fixed: Values that are not estimated, such as `{"psi[state=B, to=A]": 0}` for a move that is impossible.

    The other options are those of `CJS`.
    """

    family: ClassVar[str] = MULTISTATE.name
    own_terms = (*COHORT_TERMS, "state", "to")
    source: ClassVar[str] = "multi-state model (Arnason 1973; Schwarz et al. 1993)"
    absent: ClassVar[dict[str, str]] = no_abundance(MULTISTATE.name)
    _rates = ("phi", "p", "psi", "initial", "recorded")
    phi: str = "~state"
    p: str = "~state"
    psi: str = "~-1 + state:to"
    delta: str = "~type"
    unobserved: Sequence[str] = eqx.field(default=(), kw_only=True)
    initial: str = eqx.field(default="~-1 + state", kw_only=True)
    recorded: str = eqx.field(default="~1", kw_only=True)

    def __check_init__(self) -> None:
        labels(self.unobserved, "unobserved", 0)

    @property
    def _unobserved(self) -> tuple[str, ...]:
        return labels(self.unobserved, "unobserved", 0)

    @property
    def _remarks(self) -> str:
        return f"No animal could be seen in the state {listing(self._unobserved)}." * bool(self._unobserved)

    def _histories(self, source: Any) -> Histories:
        data = as_states(as_histories(source, states=True))
        respelt = {label.casefold() for label in self._unobserved if label not in data.states}
        observed = [x for x in data.states if x not in self._unobserved and x.casefold() not in respelt]
        return relabelled(data, observed, "was seen, but it is listed as unobserved. Correct one of the two.")

    def _template(self, survey: Mapping[str, Any], values: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        others = {name: value for name, value in survey.items() if name != "states"}
        data, constants = super()._template(others, values)
        states = _survey_states(survey.get("states"), [*values, *self.fixed], self._unobserved)
        return as_template(data, states, sets_recorded(values)), constants

    def _bind(self, data: Histories, draft: Draft) -> Problem:
        groups, cohorts = follow(data, draft, self._ageing)
        first = data.state_codes[np.arange(len(data.ids)), first_occasion(data)]
        modelled = data._template or not first.all() or (draft.bayesian and data.data_type != "single")
        definition = self._as_hidden(data, draft, modelled)._define(data, "state")
        definition = replace(definition, conditioned=not modelled, trusted=True)
        cautions = [_UNEQUAL] * ("psi" in definition.rates and ignores_intervals(data, draft, ["psi"]))
        return HiddenAssembly(self, data, draft, groups, cohorts, definition).follow(cautions=cautions)

    def _as_hidden(self, data: Histories, draft: Draft, first_state: bool) -> Hidden:
        link, states = self._link_for(draft.bayesian), (*data.states, *self._unobserved)
        rates = {
            "phi": Rate(self.phi, link=link, at="survival", by={"state": states}),
            "p": Rate(self.p, link=link, at="recapture", by={"state": data.states}),
        }
        if len(states) > 1:
            rates["psi"] = Rate(self.psi, link="mlogit", at="interval", by={"state": states, "to": states})
        if first_state and len(data.states) > 1:
            rates["initial"] = Rate(self.initial, link="mlogit", at="first", by={"state": data.states})
        dead = next(name for name in ("dead", "dead or gone") if name not in states)
        return Hidden(_matrices, (*states, dead), rates, observations=data.states)


def _survey_states(given: Any, names: Sequence[str], unobserved: Sequence[str]) -> list[str]:
    """Those that can be seen. By default, those that the true values name; or else A and B."""
    if isinstance(given, int | np.integer):
        given = list(ascii_uppercase[: whole_number("states", given, 1, 20)])
    if given is None:
        named = {x for name in names for key, x in split_name(name)[1].items() if key in ("state", "to")}
        given = sorted(named) if len(named) > 1 else ["A", "B"]
        if not named <= {*given, *unobserved}:
            raise InputError(
                f"The true values name the state {listing(named)} alone. List all in states (--states)."
            )
    found = [label for label in labels(given, "states") if label not in unobserved]
    if not found:
        raise InputError("Every state is unobserved. List one that can be seen in states (--states).")
    return found
