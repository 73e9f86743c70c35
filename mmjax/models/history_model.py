"""What the families whose data are encounter histories share, as models."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from mmjax.data.histories import DATA_TYPES, Histories, has_matching
from mmjax.data.read import read_histories
from mmjax.data.sites import SiteData
from mmjax.data.table import stem
from mmjax.data.template import history_template
from mmjax.errors import InputError, choices
from mmjax.models.base import Model

_SURVEY = ("occasions", "data_type", "groups", "occasion_covariates", "intervals", "unsurveyed")


class HistoryModel(Model):
    def _read(self, data: Any) -> Histories:
        if isinstance(data, SiteData):
            raise InputError(
                "These are captures by site. Fit them with mm.Sites, or read them with read_histories."
            )
        data = data if isinstance(data, Histories) else read_histories(data)
        if not len(data.ids):
            raise InputError("No animal was seen in these data, so there is nothing to fit.")
        return data

    def _variables(self, data: Histories) -> list[str]:
        stems = Counter(stem(name) for name in data.covariates)
        names = [stem(name) if stems[stem(name)] > 1 else name for name in data.covariates]
        return list(data.groups if has_matching(data) else dict.fromkeys(names))

    def _template(self, survey: Mapping[str, Any], values: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        for name in survey:
            if name not in _SURVEY:
                raise InputError(f"A {self.family} survey has no {name}. Leave it out.")
        options = dict(survey)
        data_type = options.pop("data_type", None) or _implied_type(values)
        if data_type not in DATA_TYPES:
            raise InputError(f"{data_type!r} is not a data type. {choices(str(data_type), DATA_TYPES)}")
        data, shares = history_template(data_type, **options)
        return data, {"row_shares": shares}


def _implied_type(values: Mapping[str, Any]) -> str:
    if not {"delta", "delta_1", "delta_2", "alpha"} & set(values):
        return "single"
    alpha = values.get("alpha", 0)
    if isinstance(alpha, int | float) and alpha in (0, 1):
        return "always" if alpha else "never"
    return "sometimes"
