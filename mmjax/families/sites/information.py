"""Captures that cannot tell how many animals were missed."""

import numpy as np

from mmjax.data.sites.sites import REMOVING, SiteData
from mmjax.formula.parse import Formula
from mmjax.histories.information import NO_RECAPTURE, falls


def lack_at_sites(data: SiteData, p: Formula) -> str:
    """The cause in words, or ""."""
    removing = data.protocol in REMOVING
    if data.protocol == "custom":
        return ""
    if not removing and ((data.codes > 0).sum(axis=1) < 2).all():
        return NO_RECAPTURE
    whole = data.surveyed[data.site, data.primary].all(axis=1)
    if list(p.term_labels) != ([] if removing else ["c"]) or not whole.any():
        return ""
    firsts = np.bincount((data.codes > 0).argmax(axis=1), data.freq * whole, data.occasions)
    return "" if falls(firsts) else "counting new animals only, " * (not removing) + "the catches do not fall"
