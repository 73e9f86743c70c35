"""The card of the closed family."""

from dataclasses import replace

from mmjax.families.card import LINK, Card, Option, formula, history_options

CLOSED = Card(
    name="closed",
    model="mmjax.families.closed.model.Closed",
    summary="Abundance in a closed population.",
    reads="histories",
    options=(
        formula(
            "p", "detection", 'Its terms are time, Time, c, h or h2, and covariates, as in "~time + c + h".'
        ),
        *history_options("the default prior of Time"),
        Option("max_N", int, "An upper bound on N."),
        replace(LINK, more="By default logit."),
    ),
)
