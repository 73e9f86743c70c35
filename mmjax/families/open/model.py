"""What the open families share as models: each may have transients."""

import equinox as eqx

from mmjax.errors import InputError
from mmjax.formula.parse import parse
from mmjax.histories.model import HistoryModel


class OpenModel(HistoryModel):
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
