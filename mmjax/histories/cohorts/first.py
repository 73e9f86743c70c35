"""First captures: the animals sorted by them, and their shares where the matching decides which comes first."""

import numpy as np

from mmjax.data.histories.histories import Histories, first_occasion
from mmjax.errors import InputError
from mmjax.histories.cohorts.grids import COHORT_TERMS, Ageing, Cohorts, by_cohort
from mmjax.histories.profiles import Profiles, build_profiles
from mmjax.parameters.declare import Draft
from mmjax.parameters.layout import Layout

NO_ABUNDANCE = (
    "A {} model conditions on first capture, so it says nothing about abundance. Use lbjs (mm.LBJS), "
    "which gives the super-population N and abundance by occasion."
)


def no_abundance(family: str) -> dict[str, str]:
    """A model's `absent`."""
    return dict.fromkeys(("N", "abundance", "max_N"), NO_ABUNDANCE.format(family))


def check_releases(data: Histories, last: str) -> None:
    if not (data.surveyed[::-1].cumsum()[::-1][first_occasion(data)] > 1).any():
        raise InputError(f"Every animal was first seen {last}, so none could be seen again.")


def follow(data: Histories, draft: Draft, ageing: Ageing) -> tuple[Profiles, Cohorts]:
    """The animals by their covariates; and by first capture too, where a formula has age or cohort."""
    check_releases(data, "on the last occasion")
    aged = any(name in draft.variables for name in COHORT_TERMS)
    extra = [ageing.initial_age] if isinstance(ageing.initial_age, str) and aged else []
    groups = build_profiles(data, [*draft.variables, *extra], draft, by_cohort=aged)
    profiles = by_cohort(groups, data.occasions) if aged and groups.latent else groups
    interval = np.arange(data.occasions - 1)
    at_risk = (interval >= profiles.first[:, None]) & (interval < profiles.last[:, None])
    at_risk &= data.surveyed[profiles.first][:, None] | (not aged)
    return groups, Cohorts(profiles, at_risk, ageing)


def declare_cohorts(
    layout: Layout, groups: Profiles, surveyed: np.ndarray, timed: bool = True
) -> np.ndarray | None:
    """The shares of the animals by group and, if `timed`, by first occasion; and which applies to each of those."""
    if not groups.latent:
        return None
    rank = np.maximum(surveyed.cumsum() - 1, 0) if timed else np.zeros(1, int)
    cohort = groups.group[:, None] * (rank.max() + 1) + rank
    if not cohort.any():
        return None
    layout.simplex("cohorts", cohort.max() + 1)
    return cohort
