"""The options of a family that follows animals from their first capture: its link, and its classes of age."""

from functools import cache

import equinox as eqx
import numpyro.distributions as dist

from mmjax.data.histories.histories import Histories
from mmjax.errors import InputError
from mmjax.histories.cohorts.grids import COHORT_TERMS, Ageing, Bins
from mmjax.histories.detection import check_link
from mmjax.histories.model import HistoryModel
from mmjax.parameters.declare import RandomTerm

# Of the coefficients' default priors. Each gives a probability a prior that is flat, or nearly.
VARIANCES = {"probit": 1.0, "logit": 3.0, "cloglog": 1.65}


@cache
def individual_effect() -> RandomTerm:
    return RandomTerm("h", dist.InverseGamma(1.0, 0.01, validate_args=False), on_variance=True)


class AgedModel(HistoryModel):
    age_bins: Bins = eqx.field(default=None, kw_only=True)
    cohort_bins: Bins = eqx.field(default=None, kw_only=True)
    initial_age: float | str = eqx.field(default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        for name, bins in (("age_bins", self.age_bins), ("cohort_bins", self.cohort_bins)):
            if isinstance(bins, dict) and not set(bins) <= set(self._rates):
                raise InputError(f"The keys of {name} must be {' and '.join(map(repr, self._rates))}.")

    @property
    def _ageing(self) -> Ageing:
        return Ageing(self.age_bins, self.cohort_bins, self.initial_age)

    def _variables(self, data: Histories) -> list[str]:
        return [*COHORT_TERMS, *super()._variables(data)]


class CohortModel(AgedModel):
    link: str | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.link is not None:
            check_link(self.link)

    def _link_for(self, bayesian: bool) -> str:
        return self.link or ("probit" if bayesian else "logit")
