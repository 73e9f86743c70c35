"""Fits of an earlier format: the options under which each is still the model that was fitted, and its faults."""

from dataclasses import replace
from typing import Any

import numpy as np

from mmjax.data.histories.histories import Histories, has_matching
from mmjax.errors import listing
from mmjax.histories.linking import count_linked
from mmjax.histories.spans import typical_interval
from mmjax.parameters.priors import normal
from mmjax.results.fit import Fit
from mmjax.results.wald import scale_of
from mmjax.sampling import pairs
from mmjax.sampling.warmup.guide import is_tight


def from_format_1(model: Any, data: Any, bayesian: bool) -> Any:
    """An option is set only where it matters, so that a call which is unaffected still finds its checkpoint."""
    if not bayesian or not isinstance(data, Histories):
        return model
    options: dict[str, Any] = {}
    if count_linked(data):
        options["linking"] = False
    if typical_interval(data) != 1:
        options["time_unit"] = 1.0
    if model.family == "lbjs":
        options["paper_priors"] = True
    if model.family == "js":
        options |= {"_uniform_n": has_matching(data), "priors": {"beta_pent": normal(1.75), **model.priors}}
    if model.family == "cjs" and model.link == "logit":
        options["priors"] = {"beta_phi": normal(1.0), "beta_p": normal(1.0), **model.priors}
    return replace(model, **options)


def doubts_of_format_1(fit: Fit) -> list[str]:
    """What its own verdict could not see."""
    table, run, found = fit.summary(), fit._run, []
    if run is None:
        names = [
            name
            for name, row in table.iterrows()
            if np.isnan(scale_of(fit._problem, str(name)).bounded(row["estimate"], row["se"]))
        ]
    else:
        names = [name for name in fit._problem.endless if name in table.index]
        apart = fit.converged and run.kept.match_error(pairs.LIMIT, run.settings.target_ess) > 1
        if apart and run.kept.states and is_tight(run.kept.states["partners"]):
            found.append("its chains are frozen in different matchings")
    return found + [f"{listing(names)} has no finite mean or estimate"] * bool(names)
