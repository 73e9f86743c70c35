"""The card of the spatial family."""

from dataclasses import replace
from typing import Literal

from mmjax.families.card import LINK, LINKING, Card, Option, formula

SPATIAL = Card(
    name="spatial",
    model="mmjax.families.spatial.model.Spatial",
    summary="Density from detections at stations.",
    reads="detections",
    options=(
        formula(
            "lambda0",
            "the hazard of detection at distance 0",
            "Its terms are time, Time, c, bk, side, trap, session, Session, covariates, h2 and (1|factor).",
        ),
        formula("g0", "the probability of detection at distance 0", "Give it in place of --lambda0."),
        formula("sigma", "the scale of movement", "It has the terms of --lambda0."),
        formula(
            "density",
            "density",
            "Its terms are session, Session, x, y, the mask's covariates and (1|factor).",
        ),
        Option(
            "detector",
            Literal["proximity", "multi", "count"],
            "proximity (seen or not at each station; the default), multi (held in one trap an occasion) or count.",
        ),
        Option(
            "shape",
            Literal["halfnormal", "exponential"],
            "How detection falls with distance; halfnormal by default.",
            varied=True,
        ),
        Option("conditional", bool, "Condition on the animals seen, which allows any individual covariate."),
        replace(LINK, more="It is for --g0, and logit by default."),
        LINKING,
        Option("max_sigma", float, "The largest sigma to allow for, where a fit asks for it."),
    ),
)
