"""The families by name, for the command line and for saved files."""

from mmjax.models.base import Model
from mmjax.models.cjs import CJS
from mmjax.models.closed import Closed
from mmjax.models.js import JS
from mmjax.models.lbjs import LBJS
from mmjax.models.sites import Sites

FAMILIES: dict[str, type[Model]] = {family.family: family for family in (Closed, CJS, LBJS, JS, Sites)}
