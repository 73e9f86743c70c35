"""The one list of the families, for the package's names, the command line and saved files. It imports no JAX."""

from typing import TYPE_CHECKING

from mmjax.families.closed.card import CLOSED
from mmjax.families.open.cards import CORMACK, JOLLY_SEBER, LINK_BARKER
from mmjax.families.sites.card import SITES
from mmjax.families.spatial.card import SPATIAL
from mmjax.families.states.cards import HIDDEN, MULTISTATE, ROBUST

FAMILIES = {
    card.name: card
    for card in (CLOSED, CORMACK, LINK_BARKER, JOLLY_SEBER, MULTISTATE, ROBUST, SITES, SPATIAL)
}
MODELS = FAMILIES | {HIDDEN.name: HIDDEN}  # with those that only Python can write
CLASSES = {card.class_name: card.model for card in MODELS.values()} | {
    "Rate": "mmjax.families.states.rate.Rate"
}

if TYPE_CHECKING:  # editors cannot read the cards
    from mmjax.families.closed.model import Closed as Closed
    from mmjax.families.open.cjs import CJS as CJS
    from mmjax.families.open.js import JS as JS
    from mmjax.families.open.lbjs import LBJS as LBJS
    from mmjax.families.sites.model import Sites as Sites
    from mmjax.families.spatial.model import Spatial as Spatial
    from mmjax.families.states.hidden import Hidden as Hidden
    from mmjax.families.states.multistate import MultiState as MultiState
    from mmjax.families.states.rate import Rate as Rate
    from mmjax.families.states.robust.model import Robust as Robust
