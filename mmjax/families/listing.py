"""The families by name, for the command line and for saved files."""

from mmjax.families.closed.model import Closed
from mmjax.families.open.cjs import CJS
from mmjax.families.open.js import JS
from mmjax.families.open.lbjs import LBJS
from mmjax.families.sites.model import Sites
from mmjax.models.model import Model

FAMILIES: dict[str, type[Model]] = {family.family: family for family in (Closed, CJS, LBJS, JS, Sites)}
