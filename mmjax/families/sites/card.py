"""The card of the sites family."""

from dataclasses import replace
from typing import Literal

from mmjax.families.card import LINK, Card, Option, formula

SITES = Card(
    name="sites",
    model="mmjax.families.sites.model.Sites",
    summary="Abundance at many sites, from captures, removals or two observers.",
    reads="sites",
    options=(
        formula("abundance", "a site's abundance", "It may have an offset()."),
        formula("phi", "being present in a primary period"),
        formula("p", "detection", "Its terms are interval, Interval, primary, c, h or h2, and covariates."),
        replace(formula("zero_inflation", "the share of inflated zeros"), needs=("mixture", "zero_inflated")),
        Option(
            "mixture",
            Literal["poisson", "negative_binomial", "zero_inflated"],
            "The distribution of abundance; poisson by default.",
            varied=True,
        ),
        replace(LINK, more="It is that of p, phi and zero_inflation; by default logit."),
    ),
)
