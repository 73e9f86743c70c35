"""The cards of the families with hidden states."""

from dataclasses import replace
from typing import Literal

from mmjax.families.card import COHORT_OPTIONS, LINK, Card, Option, formula, history_options

_BETWEEN = "Its terms are time, Time, h or h2, and covariates."

MULTISTATE = Card(
    name="multistate",
    model="mmjax.families.states.multistate.MultiState",
    summary="Survival, detection and movement by state.",
    reads="histories",
    options=(
        formula("phi", "survival", 'Its terms are state and those of cjs. By default "~state".'),
        formula("p", "detection", "It has the same terms and default."),
        formula("psi", "movement", 'Its terms are state, to and those of cjs. By default "~-1 + state:to".'),
        *history_options("the coefficients of phi"),
        LINK,
        *COHORT_OPTIONS,
        Option("unobserved", list[str], "States in which no animal is ever seen, such as X,Y."),
        formula("initial", "the state at first capture", 'Where it is modelled. By default "~-1 + state".'),
        formula("recorded", "the chance that a sighting shows its state", 'By default "~1".'),
    ),
    has_states=True,
)
ROBUST = Card(
    name="robust",
    model="mmjax.families.states.robust.model.Robust",
    summary="Survival, temporary emigration and abundance in a robust design.",
    reads="histories",
    options=(
        formula("phi", "survival", _BETWEEN),
        formula(
            "p",
            "detection",
            'Its terms are primary, Primary, secondary, time, Time, c, h or h2, and covariates. By default "~primary".',
        ),
        Option(
            "emigration",
            Literal["none", "random", "markov"],
            "Temporary emigration: none, random (the default) or markov.",
            varied=True,
        ),
        replace(formula("gamma_leave", "leaving", _BETWEEN), needs=("emigration", "random", "markov")),
        replace(formula("gamma_stay", "staying away", _BETWEEN), needs=("emigration", "markov")),
        *history_options("the coefficients of phi"),
        formula(
            "transients",
            "transients",
            'The share of the animals newly seen that never return. "~1" is constant; "none" by default.',
        ),
        replace(LINK, more="By default logit."),
    ),
    has_states=True,
)
# It takes a function, so the command line does not offer it.
HIDDEN = Card(
    name="hidden",
    model="mmjax.families.states.hidden.Hidden",
    summary="Your own model with hidden states.",
    reads="histories",
    options=(),
    has_states=True,
)
