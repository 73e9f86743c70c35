"""What the open families share as they are bound: rates by occasion, and the survival that phi and p make."""

from functools import cached_property

import numpy as np

from mmjax.errors import InputError
from mmjax.families.open.survival import Probability, Survival
from mmjax.histories.assembly import Assembly
from mmjax.histories.cohorts.crude import crude_rates
from mmjax.histories.cohorts.grids import Cohorts, open_grid
from mmjax.histories.spans import in_spans
from mmjax.parameters import quadrature
from mmjax.parameters.declare import RandomTerm
from mmjax.parameters.priors import normal
from mmjax.parameters.rates import Rate

MOST_TABLE_CELLS = 50_000_000

# The occasions that label the columns of a rate. One that spans an interval takes its start or its end.
OCCASIONS, STARTS, ENDS = slice(None), slice(-1), slice(1, None)


class OpenAssembly(Assembly):
    def rate(
        self,
        name: str,
        columns: slice,
        link: str,
        variance: float,
        random: RandomTerm | None = None,
        cohorts: Cohorts | None = None,
    ) -> Rate:
        """`variance` is that of its coefficients' default prior. Detection is not used where there was no survey."""
        data, draft, occasions = self.data, self.draft, np.arange(self.data.occasions)[columns]
        used = data.surveyed[occasions] | (name != "p")
        profiles, ageing = self.profiles, None
        if cohorts is not None:
            profiles, ageing, used = cohorts.profiles, cohorts.ageing, used & cohorts.at_risk
        grid = open_grid(data, profiles, name, occasions, used, draft.variables, draft.bayesian, ageing)
        guess = self._guesses.get(name)
        return draft.rate(name, grid, link, normal(variance), random=random, guess=guess, timing=self.timing)

    def survival(self) -> Survival:
        data, phi, p = in_spans(self.data, self.timing), self.draft.rates["phi"], self.draft.rates["p"]

        def probability(rate: Rate, length: int) -> Probability:
            nodes = quadrature.node_count(data.occasions, rate.link, self.draft.bayesian)
            # Where p has no column for the first occasion, any value serves: it cancels.
            kind = np.pad(rate.compact.kind, (length - len(rate.compact.kind), 0))
            return Probability(
                rate.compact.predictor, kind, rate.link, nodes * rate.design.formula.heterogeneity
            )

        survival = Survival(
            phi=probability(phi, data.occasions - 1),
            p=probability(p, data.occasions),
            surveyed=data.surveyed,
            intervals=None if (data.intervals == 1).all() else data.intervals,
            losses=bool(data.lost.any()),
        )
        varying = survival.phi.predictor.own is not None or survival.p.predictor.own is not None
        cells = max(survival.p.nodes, 1) * max(survival.phi.nodes * data.occasions, 1) * data.occasions
        if cells * (len(phi.design.grid.used) if varying else 1) > MOST_TABLE_CELLS:
            raise InputError(
                "This model is too large: 'h' must be summed out for too many occasions and distinct animals. "
                "Drop 'h' or an individual covariate, or pool occasions."
            )
        return survival

    @cached_property
    def _guesses(self) -> dict[str, float]:
        return {} if self.draft.bayesian else crude_rates(self.data)
