"""The one list of the families, for the package's names, the command line and saved files. It imports no JAX."""

from typing import TYPE_CHECKING

from mmjax.families.closed.card import CLOSED
from mmjax.families.open.cards import CORMACK, JOLLY_SEBER, LINK_BARKER
from mmjax.families.sites.card import SITES
from mmjax.families.spatial.card import SPATIAL

FAMILIES = {card.name: card for card in (CLOSED, CORMACK, LINK_BARKER, JOLLY_SEBER, SITES, SPATIAL)}

if TYPE_CHECKING:  # editors cannot read the cards
    from mmjax.families.closed.model import Closed as Closed
    from mmjax.families.open.cjs import CJS as CJS
    from mmjax.families.open.js import JS as JS
    from mmjax.families.open.lbjs import LBJS as LBJS
    from mmjax.families.sites.model import Sites as Sites
    from mmjax.families.spatial.model import Spatial as Spatial
