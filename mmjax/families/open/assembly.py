"""What the open families share as they are bound: rates by occasion, and the survival that phi and p make."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import numpyro.distributions as dist

from mmjax.errors import InputError
from mmjax.families.open.survival import Probability, Survival
from mmjax.histories.assembly import Assembly
from mmjax.histories.cohorts.crude import crude_rates
from mmjax.histories.cohorts.grids import Cohorts, open_grid
from mmjax.histories.spans import in_spans
from mmjax.parameters import quadrature
from mmjax.parameters.declare import RandomTerm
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
        prior: dist.Normal,
        random: Sequence[RandomTerm] = (),
        cohorts: Cohorts | None = None,
    ) -> Rate:
        """`prior` is its coefficients' default. Detection is not used where there was no survey.

        A rate that is offered `h` is offered `h2`.
        """
        data, draft, occasions = self.data, self.draft, np.arange(self.data.occasions)[columns]
        used = data.surveyed[occasions] | (name != "p")
        profiles, ageing = self.profiles, None
        if cohorts is not None:
            profiles, ageing, used = cohorts.profiles, cohorts.ageing, used & cohorts.at_risk
        grid = open_grid(data, profiles, name, occasions, used, draft.variables, draft.bayesian, ageing)
        # Under cloglog the likelihood is steep on one side and level on the other, so chains too start near the data.
        guess = self._guesses.get(name) if link == "cloglog" or not draft.bayesian else None
        return draft.rate(
            name,
            grid,
            link,
            prior,
            random=list(random),
            classes=any(each.term == "h" for each in random),
            guess=guess,
            timing=self.timing,
        )

    def survival(self) -> Survival:
        data, phi, p = in_spans(self.data, self.timing), self.draft.rates["phi"], self.draft.rates["p"]

        def probability(rate: Rate, length: int) -> Probability:
            nodes = quadrature.effect_count(
                rate.design.formula, data.occasions, rate.link, self.draft.bayesian
            )
            # Where p has no column for the first occasion, any value serves: it cancels.
            kind = np.pad(rate.compact.kind, (length - len(rate.compact.kind), 0))
            return Probability(rate.compact.predictor, kind, rate.link, nodes)

        survival = Survival(
            phi=probability(phi, data.occasions - 1),
            p=probability(p, data.occasions),
            surveyed=data.surveyed,
            intervals=None if (data.intervals == 1).all() else data.intervals,
            losses=bool(data.lost.any()),
            tied=phi.design.formula.two_classes and p.design.formula.two_classes,
        )
        varying = any(_by_profile(rate) for rate in self.draft.rates.values())
        cells = max(survival.p.nodes, 1) * max(survival.phi.nodes * data.occasions, 1) * data.occasions
        if cells * (len(phi.design.grid.used) if varying else 1) > MOST_TABLE_CELLS:
            raise InputError(
                "This model is too large: 'h' must be summed out for too many occasions and distinct animals. "
                "Drop 'h' or an individual covariate, or pool occasions."
            )
        return survival

    @cached_property
    def _guesses(self) -> dict[str, float]:
        return crude_rates(in_spans(self.data, self.timing))


def _by_profile(rate: Rate) -> bool:
    return rate.compact.predictor.own is not None or any(len(term.codes) > 1 for term in rate.random)
