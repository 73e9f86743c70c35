"""A model from an earlier format, with the options under which it is still the model that was fitted."""

from dataclasses import replace
from typing import Any

from mmjax.data.histories import Histories, has_matching
from mmjax.models.linking import count_linked
from mmjax.models.priors import normal
from mmjax.models.timing import typical_interval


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
