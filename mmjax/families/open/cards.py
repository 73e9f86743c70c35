"""The cards of the open families."""

from dataclasses import replace

from mmjax.families.card import COHORT_OPTIONS, LINK, Card, Option, formula, history_options

_BY_TIME = 'Its terms are time, Time and covariates, as in "~Time + sex".'
_RANDOM = (
    'Its terms are time, Time, (1|time), groups and covariates of the occasions. By default "~(1|time)".'
)
_LINK = replace(LINK, more="It is that of phi, p and transients. By default logit.")
_PASSING = 'The share of the animals present that are there only then. "~1" is constant; "none" by default.'

CORMACK = Card(
    name="cjs",
    model="mmjax.families.open.cjs.CJS",
    summary="Apparent survival and detection in an open population.",
    reads="histories",
    options=(
        formula(
            "phi", "survival", "Its terms are time, Time, age, Age, cohort, Cohort, h, h2 and covariates."
        ),
        formula(
            "p", "detection", "It has the same terms, and td: seen on the occasion before (trap dependence)."
        ),
        *history_options("the coefficients of phi"),
        LINK,
        Option(
            "first_encounter",
            bool,
            "Use Eq. 1 of McClintock (2015) as printed, which is biased for two marks.",
            negated=True,
        ),
        *COHORT_OPTIONS,
        formula(
            "transients",
            "transients",
            'The share of the animals newly seen that never return. "~1" is constant; "none" by default.',
        ),
    ),
    has_states=True,
)
LINK_BARKER = Card(
    name="lbjs",
    model="mmjax.families.open.lbjs.LBJS",
    summary="Survival, recruitment, growth and abundance in an open population.",
    reads="histories",
    options=(
        formula("phi", "survival", _RANDOM),
        formula("p", "detection", "It has the same terms and default, and may have h or h2."),
        formula("f", "recruitment", "It has the terms and default of phi."),
        *history_options("the coefficients of phi and f"),
        Option("paper_priors", bool, "Use the priors of Bonner and Holmberg (2013)."),
        formula("transients", "transients", _PASSING),
        _LINK,
    ),
    methods=("mcmc",),
    has_states=True,
)
JOLLY_SEBER = Card(
    name="js",
    model="mmjax.families.open.js.JS",
    summary="Survival, entry and the size of the super-population.",
    reads="histories",
    options=(
        formula("abundance", "the number never caught", "Under MCMC it only names groups."),
        formula("phi", "survival", _BY_TIME),
        formula("p", "detection", "It has the same terms, and h or h2."),
        formula("pent", "entry", "It has the terms of phi."),
        *history_options("the coefficients of phi"),
        formula("transients", "transients", _PASSING),
        _LINK,
    ),
    has_states=True,
)
