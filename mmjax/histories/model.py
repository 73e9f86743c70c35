"""What the families whose data are encounter histories share, as models."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import equinox as eqx

from mmjax.data.cells.table import stem
from mmjax.data.histories.histories import DATA_TYPES, SEVERAL, Histories, has_matching
from mmjax.data.histories.marks.sets import mark_names
from mmjax.data.histories.read import as_histories
from mmjax.data.histories.template import history_template
from mmjax.data.sites.sites import SiteData
from mmjax.data.traps.detections import Detections
from mmjax.errors import InputError, choices, listing
from mmjax.formula.parse import parse
from mmjax.histories.information import anchored, lack_in_histories
from mmjax.histories.marks import PLAIN, marks_formula
from mmjax.histories.measured.measures import check_option
from mmjax.histories.measured.simulation import with_measures
from mmjax.histories.simulation.several import named_marks
from mmjax.models.model import Model
from mmjax.parameters.labels import split_name

_SURVEY = (
    "occasions",
    "data_type",
    "groups",
    "occasion_covariates",
    "intervals",
    "unsurveyed",
    "marks",
    "together",
    "sampled",
)


class HistoryModel(Model):
    """Each family has the field `delta`, after its other formulas."""

    alpha: str | None = eqx.field(default=None, kw_only=True)
    measured: Mapping[str, str | float] = eqx.field(default_factory=dict, kw_only=True)
    linking: bool = eqx.field(default=True, kw_only=True)
    time_unit: float | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        check_option(self.measured)
        if self.linking not in (True, False):
            raise InputError(f"linking must be True or False, not {self.linking!r}.")
        unit = self.time_unit
        if unit is not None and not (isinstance(unit, Real) and 0 < float(unit) < math.inf):
            raise InputError(
                f"time_unit must be a positive number, in the units of the intervals, not {unit!r}."
            )

    @property
    def formulas(self) -> dict[str, str]:
        return super().formulas | self._of_marks

    @property
    def _linear_formulas(self) -> dict[str, str]:
        return super()._linear_formulas | self._linear_of_marks

    @property
    def _linear_of_marks(self) -> dict[str, str]:
        return {name: text for name, text in self._of_marks.items() if text not in PLAIN}

    @property
    def _of_marks(self) -> dict[str, str]:
        given = {"delta": self.delta} | ({} if self.alpha is None else {"alpha": self.alpha})  # type: ignore[attr-defined]
        return {name: marks_formula(text, name) for name, text in given.items()}

    @property
    def _varied(self) -> list[str]:
        return list(dict.fromkeys([*(name for name in super()._varied if name != "alpha"), "alpha"]))

    def _lack(self, data: Histories) -> str:
        return "" if anchored(self.fixed) else lack_in_histories(data, parse(self.formulas["p"], "p"))

    def _unconstrained(self) -> Model:
        return replace(self, priors={}, fixed={}, time_unit=1.0)

    def _read(self, data: Any) -> Histories:
        if isinstance(data, SiteData):
            raise InputError(
                "These are captures by site. Fit them with mm.Sites, or read them with read_histories."
            )
        if isinstance(data, Detections):
            raise InputError(
                "These are detections at stations. Fit them with mm.Spatial; or, to ignore their places, give "
                "data.histories."
            )
        if isinstance(data, Histories) and not len(data.ids):
            raise InputError("No animal was seen in these data, so there is nothing to fit.")
        return self._timed(self._histories(data))

    def _histories(self, source: Any) -> Histories:
        """With the states that this family models: by default none."""
        data = as_histories(source)
        if not data.states:
            return data
        pooled = [
            f"A {self.family} model has no states, so {listing(data.states)} were pooled. To keep them apart, use "
            "multistate (mm.MultiState)."
        ] * (len(data.states) > 1)
        return replace(data, states=(), _readings=None, doubts=(*data.doubts, *pooled))

    def _timed(self, data: Histories) -> Histories:
        """With intervals that this family can take."""
        if not data.intervals.all():
            raise InputError(
                f"Intervals of 0 mean a robust design, which a {self.family} model cannot take. Use robust "
                "(mm.Robust), or give intervals above 0."
            )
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
        if "together" not in options and len(mark_names(options.get("marks"))) > 2:
            labels = [label for stem, label in map(split_name, values) if stem == "alpha"]
            options["together"] = list(filter(None, map(named_marks, labels)))
        data, shares = history_template(data_type, **options)
        data = replace(data, _template=True) if data.data_type == SEVERAL or self._linear_of_marks else data
        data = with_measures(data, self.measured, values) if self.measured else data
        return self._timed(data), {"row_shares": shares}


class OpenModel(HistoryModel):
    """A family that may have transients."""

    transients: str | bool | None = eqx.field(default=None, kw_only=True)

    @property
    def _linear_formulas(self) -> dict[str, str]:
        given = self.transients
        if not (given is None or isinstance(given, str | bool)):
            raise InputError(f'transients must be a formula such as "~1", or "none"; not {given!r}.')
        if not given or str(given).strip().lower() == "none":
            return super()._linear_formulas
        text = "~1" if given is True else given
        return super()._linear_formulas | {"transients": parse(text, "transients").text}

    @property
    def _varied(self) -> list[str]:
        return list(dict.fromkeys([*super()._varied, "transients"]))


def _implied_type(values: Mapping[str, Any]) -> str:
    names = {name: split_name(name)[0].removeprefix("beta_") for name in values}
    if not {"delta", "delta_1", "delta_2", "alpha"} & set(names.values()):
        return "single"
    varies = any(stem == "alpha" != name for name, stem in names.items())
    alpha = None if varies else values.get("alpha", 0)
    if isinstance(alpha, int | float) and alpha in (0, 1):
        return "always" if alpha else "never"
    return "sometimes"
